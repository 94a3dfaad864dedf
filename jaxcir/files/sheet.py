"""`Sheet`: a table under its header, which locates every fault and keeps account of what was read."""

import re
import shlex
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from jaxcir.files import numbers
from jaxcir.files.cells import MISSING, Row, Source, clean, is_lost, listing, why_lost
from jaxcir.files.columns import LABELS, Column, guess_role
from jaxcir.files.options import ReadOptions, Refusal

_TOTAL = re.compile(r"(.* |sub-?)?totals?:?|totals? .*|sum:?", re.IGNORECASE)


class Sheet:
    """`notes` say what was used and ignored. `doubts` are the notes that deserve a warning.

    `fail` refuses the whole table. `flag` only marks rows as faulty, so that all the faults can be reported
    at once, and `check` then raises the first among some rows.
    """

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
        self._used: list[Column] = []
        self._faults: dict[int, tuple[str, Column]] = {}
        self._excused: set[tuple[int, Column]] = set()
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

    def flag(self, wrong: np.ndarray, cause: str, column: Column) -> None:
        """Mark every row that is `wrong` as faulty. In `cause`, {} stands for its cell."""
        for row in np.flatnonzero(wrong).tolist():
            if (row, column) not in self._excused:
                self._faults.setdefault(row, (cause, column))

    def excuse(self, rows: np.ndarray, columns: Sequence[Column]) -> None:
        """These columns need hold nothing in the rows that are True, so no fault of theirs there counts."""
        self._excused |= {(row, column) for row in np.flatnonzero(rows).tolist() for column in columns}

    def check(self, rows: Iterable[int] | None = None) -> None:
        """Fail at the first faulty row among these, or among all."""
        if self._faults and (
            faulty := [row for row in (self._faults if rows is None else rows) if row in self._faults]
        ):
            cause, column = self._faults[row := min(faulty)]
            cell = column.cells[row]
            self.fail(why_lost(cell) if is_lost(cell) else cause.replace("{}", repr(cell)), row, column)

    def doubt(self, note: str) -> None:
        if note not in self.doubts:
            self.notes.append(note)
            self.doubts.append(note)

    def doubt_unused_effort(self, remark: str = "") -> None:
        if names := [column.name for column in self.having("exertion", "effort") if column.has_numbers]:
            advice = f"If it is the effort, say so: --column {shlex.quote(f'effort={names[0]}')} (columns=)."
            self.doubt(f"Not used, though it looks like effort: {listing(names)}. {advice} {remark}".rstrip())

    def warn(self) -> None:
        """Of the doubts, at the line that called a reader."""
        for doubt in self.doubts:
            warnings.warn(f"{self.name}: {doubt}", stacklevel=3)

    def assign_roles(self, allowed: Sequence[str], synonyms: Mapping[str, str]) -> None:
        """Give the columns the roles that the user named."""
        for role, heading in self.options.columns:
            if role not in (*allowed, *synonyms, "ignore"):
                roles = listing([*allowed, "ignore"])
                raise ValueError(f"{role!r} is not a role that a column can have here; the roles are {roles}")
            column = self.lookup(heading)
            if column.is_named and column.role != synonyms.get(role, role):
                self.fail(f"it cannot be both {column.role} and {role}", None, column)
            column.role, column.is_named = synonyms.get(role, role), True

    def lookup(self, name: str) -> Column:
        """The column with this heading, in any letter case."""
        for column in self.columns:
            if column.name.casefold() == clean(str(name)).casefold():
                return column
        self.fail(f"there is no column {name!r}; there are {listing(column.name for column in self.columns)}")

    def named(self, name: str) -> Column:
        return self.use(self.lookup(name))

    def having(self, *roles: str | None) -> list[Column]:
        """The columns, not yet used, that have any of these roles."""
        return [column for column in self.unused() if column.role in roles]

    def find_all(self, *roles: str) -> list[Column]:
        """The same, but only those that the user named, if there are any."""
        found = self.having(*roles)
        return [column for column in found if column.is_named] or found

    def find(self, *roles: str) -> Column | None:
        """The one column that has any of these roles, which is then used."""
        found = self.find_all(*roles)
        if len(found) > 1:
            first, names = found[0], listing(column.name for column in found)
            mend = None if first.is_named else {"columns": [(first.role, first.name)]}
            self.fail(f"the columns {names} have the same meaning; name one (columns=, --column)", mend=mend)
        return self.use(found[0]) if found else None

    def use(self, column: Column) -> Column:
        self._used.append(column)
        return column

    def unused(self) -> list[Column]:
        return [column for column in self.columns if column not in self._used]

    def account(self) -> None:
        """Note which columns were used, and which were not."""
        used = listing((column.name for column in self.columns if column in self._used), 40)
        ignored = listing((column.name for column in self.unused()), 40)
        if lost := [column.name for column in self.unused() if any(map(is_lost, column.texts))]:
            self.doubt(f"Unused columns hold a spreadsheet's errors, or formulas with no value: {listing(lost)}.")
        self.notes.insert(0, f"Columns used: {used}. Ignored: {ignored or 'none'}.")

    def labels(self, column: Column) -> list[str]:
        """The text that each of a column's `codes` stands for."""
        spellings: dict[str, list[str]] = {}
        for text in column.texts:
            spellings.setdefault(text.casefold(), []).append(text)
        if merged := [texts for texts in spellings.values() if len(texts) > 1]:
            self.doubt(f"In column {column.name}, took {listing(' = '.join(texts) for texts in merged)}.")
        return [str(texts[0]) for texts in spellings.values()]

    def numbers(
        self, column: Column, missing: Collection[str] = (), empty: str = "the cell is empty or NA"
    ) -> np.ndarray:
        """Finite and not negative. The texts in `missing` give NaN, and so does any other fault, which is flagged."""
        values = self._parsed(column, ask=True)
        unreadable = np.isnan(values) & ~column.each(lambda cell: cell.casefold() in missing)
        self.flag(unreadable & column.each(lambda cell: cell.casefold() in MISSING), empty, column)
        self.flag(unreadable, "{} is not a number", column)
        self.flag(values < 0, "{} is negative", column)
        self.flag(np.isinf(values), "{} is too large", column)
        return np.where((values < 0) | np.isinf(values), np.nan, values)

    def lenient_numbers(self, column: Column) -> np.ndarray:
        """NaN for whatever is not plainly a number, for a column that the estimates do not need."""
        return self._parsed(column, ask=False)

    def _parsed(self, column: Column, ask: bool) -> np.ndarray:
        marks = {self.options.decimal} if self.options.decimal else self._decimal_marks(column)
        comma_separated = self.source.delimiter == "," and not self.options.decimal

        def value(cell: str) -> float:
            try:
                return numbers.parse(cell, marks, comma_separated)
            except ValueError as cause:
                if ask and isinstance(cause, numbers.AmbiguousNumber):
                    self.fail(str(cause), column.cells.index(cell), column, {"decimal": cause.mark})
                return np.nan

        return column.each(value)

    def _decimal_marks(self, column: Column) -> set[str]:
        numeric = {column, *(other for other in self._used if other.role not in (*LABELS, "area"))}
        return set().union(*(other.decimal_marks for other in numeric))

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
            self.refuse(~np.isnan(column.values), "{} is in a column with no heading", column)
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
