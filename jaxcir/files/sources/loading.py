"""From a text file, a workbook or a data frame to rows of clean text, each with its line number."""

import csv
import io
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice
from typing import Any, Protocol

from jaxcir.files.sources.cells import MAX_BYTES, TOO_LARGE, Row, Source, clean
from jaxcir.files.sources.encodings import decode
from jaxcir.files.sources.frames import from_frame, is_frame
from jaxcir.files.sources.header import TOP, find_header, most_known_headings
from jaxcir.files.sources.workbooks import from_workbook
from jaxcir.files.sources.xlsx import worksheets


class DataFrame(Protocol):
    """A pandas `DataFrame`, or a Polars `DataFrame` or `LazyFrame`."""

    @property
    def columns(self) -> Any: ...


TableSource = str | os.PathLike[str] | DataFrame


def loader(source: TableSource) -> Callable[[str | None, str | None], Source]:
    """A function from a sheet and an encoding to the rows. The file is read once, as it may be a pipe."""
    if is_frame(source):
        return cache(lambda sheet, encoding: from_frame(source))
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"the source must be a path, or a pandas or Polars data frame; got {type(source).__name__}")
    name = os.fspath(source)
    with open(name, "rb") as file:
        # A pipe has no size, so its length is checked as well.
        if os.fstat(file.fileno()).st_size > MAX_BYTES or len(raw := file.read(MAX_BYTES + 1)) > MAX_BYTES:
            raise ValueError(f"{name}: the file is {TOO_LARGE}")
    if raw.startswith(b"PK\x03\x04"):
        sheets = worksheets(raw, name)
        return cache(lambda sheet, encoding: from_workbook(sheets, name, sheet))
    return cache(lambda sheet, encoding: _from_bytes(raw, name, sheet, encoding))


def _from_bytes(raw: bytes, name: str, sheet: str | None, encoding: str | None) -> Source:
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{name}: this is an xls workbook, or one with a password; save it as xlsx or CSV")
    if sheet is not None:
        raise ValueError(f"{name}: this is not a workbook, so it has no sheet {sheet!r}")
    usual = csv.field_size_limit(MAX_BYTES)  # a cell may hold the outline of a lake
    try:
        return _from_text(raw, name, encoding)
    finally:
        csv.field_size_limit(usual)


def _from_text(raw: bytes, name: str, encoding: str | None) -> Source:
    text, guessed = decode(raw, name, encoding)
    declared = re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text, re.IGNORECASE)
    text = text[declared.end() :] if declared else text

    def merit(delimiter: str) -> tuple[int, float]:
        top = list(islice(_split(text[:200_000], name, delimiter, strict=False), TOP))
        widths = Counter(len(row.cells) for row in top if len(row.cells) > 1)
        return most_known_headings([row for row in top if len(row.cells) > 1]), max(widths.values(), default=0)

    delimiter = declared[1] if declared else max(",;\t|", key=merit)
    rows = list(_split(text, name, delimiter, strict=True))
    return Source(name, rows, find_header(rows), delimiter, guessed)


def _split(text: str, name: str, delimiter: str, strict: bool) -> Iterator[Row]:
    # A space after a closing quote is only a stray space.
    text = re.sub(rf'" +(?=[{re.escape(delimiter)}\r\n]|\Z)', '"', text)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for cells in reader:
            cells = [cell if len(cell) < 99 and cell.isalnum() and cell.isascii() else clean(cell) for cell in cells]
            if any(cells):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise ValueError(
                f"{name}, line {line}: a quotation mark is out of place, or this is not a table ({error})"
            ) from None
