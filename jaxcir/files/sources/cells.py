"""Cells as clean text, in rows that know their line: the form to which every kind of source is brought."""

import math
import re
import unicodedata
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from typing import NamedTuple

from jaxcir.files.sources.numbers import Native

MAX_BYTES = 200_000_000
TOO_LARGE = f"over the limit of {MAX_BYTES // 10**6} MB"
# What people write, in lower case, for a value that there is none of.
MISSING = frozenset({"", "na", "n/a", "n.a.", "nan", "<na>", "null", "nd", "-", "--", "–", "—", "."})
# Stands for a formula whose result the workbook does not hold.
UNCALCULATED = "#FORMULA!"
# No label is longer, and an array of texts is as wide as its longest.
_LONGEST_TEXT = 500
_ERROR_CODE = re.compile(r"#[A-Z/0_]+[!?]|#N/A|Err:\d{3}")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, place: int) -> str:
        return self.cells[place] if place < len(self.cells) else ""


@dataclass
class Source:
    """The rows that are not empty, and which of them is the header."""

    name: str
    rows: list[Row]
    header: int = 0
    delimiter: str | None = None
    guessed_encoding: str | None = None
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    n_frame_rows: int | None = None  # of a data frame, where an empty row is no mere spacing
    categoricals: dict[str, tuple[str, ...]] = field(default_factory=dict)  # a data frame's, with any declared levels
    merged: set[tuple[int, int]] = field(default_factory=set)  # a workbook's cells, by line and place from 1
    rival_sheets: list[str] = field(default_factory=list)  # this one and the other tables, if the user chose none


def is_lost(cell: str) -> bool:
    """Whether the cell holds a spreadsheet's error, such as #REF!, or a formula with no value."""
    return _ERROR_CODE.fullmatch(cell) is not None


def why_lost(cell: str) -> str:
    if cell == UNCALCULATED:
        return "this formula has no stored value; recalculate the workbook in a spreadsheet program, and save it"
    return f"the spreadsheet's error {cell} stands where a value should be"


@lru_cache(4096)
def clean(cell: str) -> str:
    """One form for each accent, digit and space, and nothing invisible that could steer a terminal."""
    cell = re.sub(r"[\x00-\x08\x0e-\x1f\x7f-\x9f\u200b\ufeff\u202a-\u202e]", "", re.sub(r"\x1b\[[\d;]*m", "", cell))
    narrow = re.sub("[！-～]", lambda wide: chr(ord(wide[0]) - 0xFEE0), unicodedata.normalize("NFC", cell))
    text = " ".join(re.sub("_x000[9AD]_", " ", narrow).split())  # as a workbook's line breaks come through pandas
    if len(text) > _LONGEST_TEXT:
        return f"{text[: _LONGEST_TEXT // 2]}... ({zlib.crc32(text.encode(errors='replace')):08x})"
    return text


def rows_of(values: Iterable[Iterable[object]]) -> list[Row]:
    """From the values of a workbook or a data frame."""
    rows = (Row(line, list(map(as_text, row))) for line, row in enumerate(values, 1))
    return [row for row in rows if any(row.cells)]


def as_text(value: object) -> str:
    if isinstance(value, str):
        return clean(value).removesuffix(" 00:00:00")
    if value is None or value != value:
        return ""
    if isinstance(value, int | float | Real | Decimal) and not isinstance(value, bool) and math.isfinite(value):
        return Native(math.floor(value) if value == math.floor(value) else float(value))
    return as_text(str(value))


def split_at_commas(words: Iterable[str], wholes: Iterable[str]) -> list[str]:
    """Commas part the names in a list, unless the word is one of the `wholes`, which may hold them."""
    known = {whole.casefold() for whole in wholes}
    return [part.strip() for word in words for part in ([word] if word.casefold() in known else word.split(","))]


def without_stray_signs(text: str) -> str:
    return " ".join(text.strip(" .,;:?!*").split())


def listing(names: Iterable[str], most: int = 12) -> str:
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
