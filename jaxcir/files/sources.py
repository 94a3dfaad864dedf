"""From a text file, a workbook or a data frame to rows of clean text, each with its line number."""

import csv
import io
import math
import os
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from numbers import Real
from typing import Any, NamedTuple

from jaxcir.files.encodings import decode
from jaxcir.files.headings import role
from jaxcir.files.numbers import Native, readings

MAX_BYTES = 200_000_000
# How far down the header may be.
_TOP = 50
_TOO_LARGE = f"over the limit of {MAX_BYTES // 10**6} MB"


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass
class Source:
    """The rows that are not empty, and which of them is the header."""

    name: str
    rows: list[Row]
    header: int = 0
    delimiter: str | None = None
    guessed_encoding: str | None = None
    notes: list[str] = field(default_factory=list)


def load(source: Any, sheet: str | None, encoding: str | None) -> Source:
    if hasattr(source, "columns"):
        return _from_frame(source)
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"the source must be a path, or a pandas or Polars data frame; got {type(source).__name__}")
    name = os.fspath(source)
    with open(name, "rb") as file:
        # A pipe has no size, so its length is checked as well.
        if os.fstat(file.fileno()).st_size > MAX_BYTES or len(raw := file.read(MAX_BYTES + 1)) > MAX_BYTES:
            raise ValueError(f"{name}: the file is {_TOO_LARGE}")
    if raw.startswith(b"PK\x03\x04"):
        return _from_workbook(raw, name, sheet)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{name}: this is an xls workbook, or one with a password; save it as xlsx or CSV")
    if sheet is not None:
        raise ValueError(f"{name}: this is not a workbook, so it has no sheet {sheet!r}")
    return _from_text(raw, name, encoding)


@lru_cache(4096)
def clean(cell: str) -> str:
    """One form for each accent, digit and space, and nothing invisible that could steer a terminal."""
    cell = re.sub(r"[\x00-\x08\x0e-\x1f\x7f-\x9f\u200b\ufeff\u202a-\u202e]", "", re.sub(r"\x1b\[[\d;]*m", "", cell))
    narrow = re.sub("[！-～]", lambda wide: chr(ord(wide[0]) - 0xFEE0), unicodedata.normalize("NFC", cell))
    return " ".join(narrow.split())


def _from_text(raw: bytes, name: str, encoding: str | None) -> Source:
    text, guessed = decode(raw, name, encoding)
    declared = re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text, re.IGNORECASE)
    text = text[declared.end() :] if declared else text

    def merit(delimiter: str) -> tuple[int, float]:
        top = list(islice(_split(text[:200_000], name, delimiter, strict=False), _TOP))
        widths = Counter(len(row.cells) for row in top if len(row.cells) > 1)
        return _known(top), max(widths.values(), default=0)

    delimiter = declared[1] if declared else max(",;\t|", key=merit)
    rows = list(_split(text, name, delimiter, strict=True))
    return Source(name, rows, _find_header(rows), delimiter, guessed)


def _split(text: str, name: str, delimiter: str, strict: bool) -> Iterator[Row]:
    # A space after a closing quote is only a stray space.
    text = re.sub(rf'" +(?=[{re.escape(delimiter)}\r\n]|\Z)', '"', text)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for cells in reader:
            cells = [cell if cell.isalnum() and cell.isascii() else clean(cell) for cell in cells]
            if any(cells):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise ValueError(
                f"{name}, line {line}: a quotation mark is out of place, or this is not a table ({error})"
            ) from None


def _from_workbook(raw: bytes, name: str, chosen: str | None) -> Source:
    sheets = {title: rows for title, rows in _worksheets(raw, name).items() if rows}
    fitting = [title for title in sheets if title.casefold() == (chosen or title).casefold()]
    if chosen is None and len(fitting) > 1:
        fitting = [title for title in fitting if _known(sheets[title]) > 1]
    if not sheets:
        return Source(name, [])
    if len(fitting) != 1:
        raise ValueError(f"{name}: choose one of the sheets with data (sheet=, --sheet): {', '.join(sheets)}")
    [title], others = fitting, [title for title in sheets if title not in fitting]
    source = Source(f"{name}, sheet {title!r}", sheets[title], _find_header(sheets[title]))
    source.notes += [f"Ignored the sheets {', '.join(others)}."] * bool(others)
    return source


def _worksheets(raw: bytes, name: str) -> dict[str, list[Row]]:
    import openpyxl

    sheets = {}
    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist())
        if unpacked > MAX_BYTES:
            raise ValueError(f"unpacked, it is {_TOO_LARGE}")
        with warnings.catch_warnings(action="ignore"):  # of styles and charts that openpyxl does not keep
            for sheet in openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some programs record them wrongly
                sheets[clean(sheet.title)] = _rows_of(sheet.iter_rows(values_only=True))
    except Exception as error:  # a damaged workbook can fail in the zip, XML or spreadsheet layer
        raise ValueError(f"{name}: this cannot be read as an xlsx workbook: {error}") from None
    return sheets


def _from_frame(frame: Any) -> Source:
    if hasattr(frame, "iter_rows"):
        values = frame.iter_rows()
    else:
        named = [name for name in frame.index.names if name is not None and name not in frame.columns]
        frame = frame.reset_index(named) if named else frame
        values = frame.astype(object).where(frame.notna(), None).itertuples(index=False)
    return Source("the data frame (whose header is line 1)", _rows_of([frame.columns, *values]))


def _rows_of(values: Iterable[Iterable[Any]]) -> list[Row]:
    rows = (Row(line, list(map(_as_text, row))) for line, row in enumerate(values, 1))
    return [row for row in rows if any(row.cells)]


def _as_text(value: Any) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        return Native(math.floor(value) if value == math.floor(value) else float(value))
    return clean(str(value)).removesuffix(" 00:00:00")


def _n_known(row: Row) -> int:
    return sum(role(cell) is not None for cell in row.cells)


def _known(rows: list[Row]) -> int:
    return max(map(_n_known, rows[:_TOP]), default=0)


def _find_header(rows: list[Row]) -> int:
    """The row with the most known headings, among those that span the table; the first, if none has any."""
    top = rows[:_TOP]
    widths = [sum(map(bool, row.cells)) for row in top]
    numbers = [sum(bool(readings(cell)) for cell in row.cells) for row in top]
    spans = max([width for width, n in zip(widths, numbers, strict=True) if n] or widths or [0])

    def merit(i: int) -> tuple[int, bool, int, bool]:
        known = _n_known(top[i])
        return known * (known > 1 or 2 * widths[i] > spans), widths[i] >= spans, -i * (not known), not numbers[i]

    return max(range(len(top)), key=merit, default=0)
