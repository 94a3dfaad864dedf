"""`Sheet`: a table under its header, which locates every fault and keeps account of what was read."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from jaxcir.files import numbers
from jaxcir.files.headings import role
from jaxcir.files.sources import Row, clean, load

_NAMES = ("place", "region", "class", "time", "label")
_TOTAL = re.compile(r"(.* |sub-?)?totals?:?|totals? .*|sum:?", re.IGNORECASE)


@dataclass(eq=False)
class Column:
    name: str
    role: str | None
    cells: Sequence[str]

    def has_numbers(self) -> bool:
        return any(map(numbers.readings, set(self.cells)))


class Sheet:
    """`notes` say what was used and ignored. `doubts` are the notes that deserve a warning."""

    def __init__(
        self, source: Any, *, sheet: str | None = None, encoding: str | None = None, decimal: str | None = None
    ) -> None:
        if decimal not in (None, ".", ","):
            raise ValueError(f'decimal must be "." or ","; got {decimal!r}')
        loaded = load(source, sheet, encoding)
        self.name, self.notes, self.doubts = loaded.name, loaded.notes, list[str]()
        self._decimal, self._comma_separated = decimal, loaded.delimiter == ","
        if not loaded.rows:
            raise ValueError(f"{self.name}: it is empty")
        self._header = header = loaded.rows[loaded.header]
        if all(numbers.readings(cell) for cell in header.cells if cell):
            self.fail("there is no header: the table must begin with the names of its columns")
        self._skip(loaded.rows[: loaded.header], "above the header")
        rows = self._body(loaded.rows[loaded.header + 1 :])
        self.lines = [row.line for row in rows]
        self.columns = self._columns(rows)
        self._used: list[Column] = []
        if loaded.guessed_encoding and not all("".join(row.cells).isascii() for row in (header, *rows)):
            self.doubt(
                f"The file is not plain UTF-8, and was read as {loaded.guessed_encoding}. If names look wrong, "
                "give its encoding (encoding=, --encoding)."
            )

    def fail(self, cause: str, row: int | None = None, column: Column | None = None) -> NoReturn:
        """Raise `ValueError` for a row of the data or, by default, for the header."""
        line = self._header.line if row is None else self.lines[row]
        raise ValueError(f"{self.name}, line {line}{f', column {column.name!r}' if column else ''}: {cause}")

    def refuse(self, wrong: Any, cause: str, column: Column) -> None:
        """Fail at the first row that is `wrong`. In `cause`, {} stands for its cell."""
        for row in np.flatnonzero(wrong)[:1]:
            self.fail(cause.replace("{}", repr(column.cells[row])), row, column)

    def doubt(self, note: str) -> None:
        self.notes.append(note)
        self.doubts.append(note)

    def named(self, name: str) -> Column:
        """The column with this heading, in any letter case."""
        for column in self.columns:
            if column.name.casefold() == clean(str(name)).casefold():
                return self.use(column)
        self.fail(f"there is no column {name!r}; there are {listing(column.name for column in self.columns)}")

    def find(self, *roles: str) -> Column | None:
        """The one column, not yet used, that has any of these roles."""
        found = [column for column in self.unused() if column.role in roles]
        if len(found) > 1:
            self.fail(f"the columns {listing(column.name for column in found)} have the same meaning; keep one")
        return self.use(found[0]) if found else None

    def require(self, wanted: str) -> Column:
        return self.find(wanted) or self.fail(f"there is no column {wanted!r}")

    def use(self, column: Column) -> Column:
        self._used.append(column)
        return column

    def unused(self) -> list[Column]:
        return [column for column in self.columns if column not in self._used]

    def account(self) -> None:
        """Note which columns were used, and which were not."""
        used = listing(column.name for column in self.columns if column in self._used)
        self.notes.insert(0, f"Columns used: {used}. Ignored: {listing(c.name for c in self.unused()) or 'none'}.")

    def labels(self, column: Column) -> tuple[list[str], np.ndarray]:
        """The distinct texts of a column, in order and in any letter case, and which of them each row has."""
        spellings: dict[str, list[str]] = {}
        for cell in dict.fromkeys(column.cells):
            spellings.setdefault(cell.casefold(), []).append(cell)
        if "" in spellings:
            self.fail("the cell is empty; every row needs its own", column.cells.index(""), column)
        if merged := [cells for cells in spellings.values() if len(cells) > 1 and column.role != "event"]:
            self.doubt(f"In column {column.name}, took {listing(' = '.join(cells) for cells in merged)}.")
        codes = {cell: code for code, cells in enumerate(spellings.values()) for cell in cells}
        return [str(cells[0]) for cells in spellings.values()], np.array([codes[cell] for cell in column.cells])

    def numbers(self, columns: Sequence[Column], missing: Iterable[str] = ()) -> np.ndarray:
        """[row, column], finite and not negative. The texts in `missing` give NaN."""
        numeric = {*columns, *(column for column in self._used if column.role not in _NAMES)}
        evidence = (cell for column in numeric for cell in column.cells)
        marks = {self._decimal} if self._decimal else numbers.decimal_marks(evidence)
        table, missing = np.empty((len(self.lines), len(columns))), set(missing)
        for place, column in enumerate(columns):
            values = {}
            for cell in dict.fromkeys(column.cells):
                try:
                    absent = cell.casefold() in missing
                    values[cell] = (
                        np.nan if absent else numbers.parse(cell, marks, self._comma_separated and not self._decimal)
                    )
                except ValueError as cause:
                    self.fail(str(cause), column.cells.index(cell), column)
            table[:, place] = [values[cell] for cell in column.cells]
            self.refuse(table[:, place] < 0, "{} is negative", column)
            self.refuse(np.isinf(table[:, place]), "{} is too large", column)
        return table

    def _skip(self, rows: list[Row], why: str) -> None:
        if rows:
            self.notes.append(f"Skipped {why}: {listing(f'line {row.line}' for row in rows)}.")

    def _body(self, rows: list[Row]) -> list[Row]:
        heading = [cell.casefold() for cell in self._header.cells]
        repeats = [
            row
            for row in rows
            if row.cells[0].casefold() == heading[0] and [c.casefold() for c in row.cells] == heading
        ]
        self._skip(repeats, "a repeat of the header")
        rows = [row for row in rows if row not in repeats] if repeats else rows
        if rows and all(re.fullmatch(r"-*|\(\D*\)|\[\D*\]", cell) for cell in rows[0].cells):
            self._skip(rows[:1], "a row of units")
            rows = rows[1:]
        # A remark below the table is a lone text, set off by an empty line or by a mark.
        end = len(rows)
        while end > 1 and len(heading) > 1 and _is_lone_text(rows[end - 1]):
            end -= 1
        if end < len(rows) and (rows[end].line > rows[end - 1].line + 1 or rows[end].cells[0].startswith(("#", "`"))):
            self._skip(rows[end:], "below the table")
            self.doubts.append(self.notes[-1])
            rows = rows[:end]
        return rows or self.fail("there are no rows below the header")

    def _columns(self, rows: list[Row]) -> list[Column]:
        width = len(self._header.cells)
        for i, row in enumerate(rows):
            if len(row.cells) > width and any(row.cells[width:]):
                self.fail(f"there are more cells than the header's {width}; does a number hold the separator?", i)
        padded = (row.cells[:width] + [""] * (width - len(row.cells)) for row in rows)
        columns: list[Column] = []
        for place, (name, cells) in enumerate(zip(self._header.cells, zip(*padded, strict=True), strict=True), 1):
            column = Column(str(name), role(name), cells)
            if not name or re.fullmatch(r"Unnamed: \d+", name):
                column = self._unnamed(place, cells)
            elif name.casefold() in (earlier.name.casefold() for earlier in columns):
                self.fail("two columns have this name", None, column)
            if name or any(cells):
                columns.append(column)
        for column in columns:
            if totals := [cell for cell in set(column.cells) if _is_total(cell, column)]:
                self.fail("this is a row of totals; delete it", min(map(column.cells.index, totals)), column)
        return columns

    def _unnamed(self, place: int, cells: Sequence[str]) -> Column:
        column = Column(f"(no name, number {place})", "label", cells)
        row_numbers = place == 1 and all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)
        if not row_numbers and column.has_numbers():
            self.refuse([bool(numbers.readings(cell)) for cell in cells], "{} is in a column with no heading", column)
        return column


def listing(names: Iterable[str], most: int = 12) -> str:
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def _is_total(cell: str, column: Column) -> bool:
    """In free text the word must stand alone, as a remark may speak of a total."""
    return bool(_TOTAL.fullmatch(cell)) and (
        column.role not in ("label", None) or " " not in cell.casefold().removeprefix("grand ")
    )


def _is_lone_text(row: Row) -> bool:
    return (
        not any(row.cells[1:])
        and (" " in row.cells[0] or not row.cells[0][0].isalnum())
        and not numbers.readings(row.cells[0])
    )
