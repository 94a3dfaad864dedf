"""`Body`: the columns under a table's header, without the titles, units and remarks around them."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from jaxcir.files import numbers
from jaxcir.files.cells import Row, Source, listing
from jaxcir.files.columns import Column, guess_role
from jaxcir.files.options import ReadOptions, Refusal

_TOTAL = re.compile(r"(.* |sub-?)?totals?:?|totals? .*|sum:?", re.IGNORECASE)


class Body:
    """`lines` has each row's line in the file. `notes` say how it was read, and `doubts` are those worth a warning."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.name, self.options, self.source = source.name, options, source
        self.notes, self.doubts = source.notes + source.doubts, list(source.doubts)
        if not source.rows:
            raise Refusal(f"{self.name}: it is empty")
        self._header = header = source.rows[source.header]
        if all(numbers.readings(cell) for cell in header.cells if cell) and not options.passes:
            self.fail("there is no header: the table must begin with the names of its columns")
        self._skip(source.rows[: source.header], "above the header")
        rows = self._body(source.rows[source.header + 1 :])
        self.lines = [row.line for row in rows]
        self.columns = self._columns(rows)
        if source.guessed_encoding and not all("".join(row.cells).isascii() for row in (header, *rows)):
            self.doubt(
                f"The file is not plain UTF-8, and was read as {source.guessed_encoding}. If names look wrong, "
                "give its encoding (encoding=, --encoding)."
            )

    def fail(
        self, cause: str, row: int | None = None, column: Column | None = None, mend: Mapping[str, Any] | None = None
    ) -> NoReturn:
        """Raise a `Refusal` for a row of the data or, by default, for the header."""
        line = self._header.line if row is None else self.lines[row]
        raise Refusal(f"{self.name}, line {line}{f', column {column.name!r}' if column else ''}: {cause}", mend)

    def refuse(self, wrong: np.ndarray, cause: str, column: Column, mend: Mapping[str, Any] | None = None) -> None:
        """Fail at the first row that is `wrong`. In `cause`, {} stands for its cell."""
        for row in np.flatnonzero(wrong)[:1]:
            self.fail(cause.replace("{}", repr(column.cells[row])), row, column, mend)

    def doubt(self, note: str) -> None:
        if note not in self.doubts:
            self.notes.append(note)
            self.doubts.append(note)

    def _skip(self, rows: list[Row], why: str) -> None:
        if rows:
            self.notes.append(f"Skipped {why}: {listing(f'line {row.line}' for row in rows)}.")

    def _body(self, rows: list[Row]) -> list[Row]:
        heading = [cell.casefold() for cell in self._header.cells]
        # Under a header of numbers alone, an equal row is data.
        if not all(map(numbers.readings, filter(None, heading))):
            alike = (row for row in rows if row.cells[0].casefold() == heading[0])
            repeats = {row.line: row for row in alike if [cell.casefold() for cell in row.cells] == heading}
            self._skip(list(repeats.values()), "a repeat of the header")
            rows = [row for row in rows if row.line not in repeats]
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
        padded = [row.cells if len(row.cells) >= width else row.cells + [""] * width for row in rows]
        columns: list[Column] = []
        for place, name in enumerate(self._header.cells):
            column = Column(str(name), [cells[place] for cells in padded])
            if not name or re.fullmatch(r"Unnamed: \d+", name):
                column = self._unnamed(place + 1, column.cells)
            elif name.casefold() in (earlier.name.casefold() for earlier in columns):
                self.fail("two columns have this name", None, column)
            else:
                column.role = guess_role(column)
            if name or any(column.texts):
                columns.append(column)
        for column in columns:
            if totals := [cell for cell in column.texts if _is_total(cell, column)]:
                self.fail("this is a row of totals; delete it", column.cells.index(totals[0]), column)
        return columns

    def _unnamed(self, place: int, cells: Sequence[str]) -> Column:
        column = Column(f"(no name, number {place})", cells, "remark")
        row_numbers = place == 1 and all(map(str.isdecimal, cells)) and len(column.texts) == len(cells)
        if not row_numbers:
            self.refuse(~np.isnan(column.values), "{} is in a column with no heading; a header is one row", column)
        if place == 1 and not row_numbers:  # the names of the rows, as R and pandas write them
            column.role = guess_role(Column("", cells))
        return column


def _is_total(cell: str, column: Column) -> bool:
    """In free text the word must stand alone, as a remark may speak of a total."""
    if not _TOTAL.fullmatch(cell):
        return False
    names_rows = column.role in ("site", "species", "region", "class", "time", "event", "pass", "occasion")
    return names_rows or " " not in cell.casefold().removeprefix("grand ")


def _is_lone_text(row: Row) -> bool:
    return (
        not any(row.cells[1:])
        and (" " in row.cells[0] or not row.cells[0][0].isalnum())
        and not numbers.readings(row.cells[0])
    )
