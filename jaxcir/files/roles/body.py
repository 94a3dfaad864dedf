"""`Body`: the columns under a table's header, without the titles, units and remarks around them."""

import re
from collections.abc import Iterable, Sequence
from typing import NoReturn

import numpy as np

from jaxcir.files.options import Mend, ReadOptions, Refusal, with_role
from jaxcir.files.roles.columns import Column, guess_role
from jaxcir.files.roles.selection import Unchosen, select
from jaxcir.files.sources import numbers
from jaxcir.files.sources.cells import Row, Source, listing

_TOTAL = re.compile(r"(.* |sub-?)?totals?:?|totals? .*|sum:?", re.IGNORECASE)


class Body:
    """`lines` has each row's line in the file. `notes` say how it was read, and `doubts` are those worth a warning.

    The first `n_written` rows are the file's, and any others are zeros that were added. `left_out` counts, by its
    reason, what is not among them.
    """

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.name, self.options, self.source = source.name, options, source
        self.notes, self.doubts = source.notes + source.doubts, list(source.doubts)
        if not source.rows:
            raise Refusal(f"{self.name}: it is empty")
        if source.rival_sheets and options.given:
            cause = f"{self.name}: other sheets hold tables too; choose one (sheet=, --sheet)"
            raise Refusal(cause, [{"sheet": title} for title in source.rival_sheets])
        self._header = header = source.rows[source.header]
        if all(numbers.readings(cell) for cell in header.cells if cell) and not options.passes:
            self.fail("there is no header: the table must begin with the names of its columns")
        self._skip(source.rows[: source.header], "above the header")
        rows = self._body(source.rows[source.header + 1 :])
        self.left_out = {"titles, units or remarks": len(source.rows) - 1 - len(rows)}
        self.unchosen: list[Unchosen] = []
        rows = self._chosen(rows) if options.where else rows
        self.lines, self.n_written = [row.line for row in rows], len(rows)
        self._places: dict[Column, int] = {}
        self.columns = self._columns(rows)
        if source.guessed_encoding and not all("".join(row.cells).isascii() for row in (header, *rows)):
            self.doubt(
                f"The file is not plain UTF-8, and was read as {source.guessed_encoding}. If names look wrong, "
                "give its encoding (encoding=, --encoding)."
            )

    def fail(
        self,
        cause: str,
        row: int | None = None,
        column: Column | None = None,
        mend: Mend | Sequence[Mend] | None = None,
    ) -> NoReturn:
        """Raise a `Refusal` for a row of the data or, by default, for the header."""
        line = self._header.line if row is None else self.lines[row]
        raise Refusal(f"{self.name}, line {line}{f', column {column.name!r}' if column else ''}: {cause}", mend)

    def refuse(self, wrong: np.ndarray, cause: str, column: Column, mend: Mend | None = None) -> None:
        """Fail at the first row that is `wrong`. In `cause`, {} stands for its cell."""
        for row in np.flatnonzero(wrong)[:1]:
            self.fail(cause.replace("{}", repr(column.cells[row])), row, column, mend)

    def doubt(self, note: str) -> None:
        if note not in self.doubts:
            self.notes.append(note)
            self.doubts.append(note)

    def in_lines(self, rows: Iterable[int], most: int = 12) -> str:
        return listing((f"line {self.lines[row]}" for row in rows), most)

    def columns_with(self, rows: Sequence[Row]) -> dict[Column, Column]:
        """For each column, a copy that has these rows as well."""
        return {
            column: Column(column.name, [*column.cells, *(row.cell(place) for row in rows)], column.role)
            for column, place in self._places.items()
        }

    def _chosen(self, rows: list[Row]) -> list[Row]:
        try:
            rows, self.unchosen, doubts = select(self._header.cells, rows, self.options.where)
        except ValueError as cause:
            self.fail(str(cause))
        for doubt in doubts:
            self.doubt(doubt)
        self.left_out[f"by the choice of {' '.join(map(str, self.options.where))}"] = len(self.unchosen)
        return rows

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
                self._places[column] = place
        for column in columns:
            if totals := [cell for cell in column.texts if _is_total(cell, column)]:
                cause = "this is a row of totals; delete it, or leave it out (where=, --where)"
                self.fail(cause, column.cells.index(totals[0]), column)
        return columns

    def _unnamed(self, place: int, cells: Sequence[str]) -> Column:
        column = Column(f"(no name, number {place})", cells, "remark")
        row_numbers = place == 1 and all(map(str.isdecimal, cells)) and len(column.texts) == len(cells)
        if not row_numbers and ("ignore", column.name) not in self.options.columns:
            # A column that is mostly filled is more likely under a header of two rows.
            mend = with_role("ignore", column.name) if np.mean(column.is_filled) < 0.1 else None
            self.refuse(
                ~np.isnan(column.values), "{} is in a column with no heading; a header is one row", column, mend
            )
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
