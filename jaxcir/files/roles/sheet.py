"""`Sheet`: a table being read, which locates every fault and keeps account of the columns used."""

import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from jaxcir.files.options import ReadOptions, with_role
from jaxcir.files.roles.body import Body
from jaxcir.files.roles.columns import LABELS, Column
from jaxcir.files.shells import as_command
from jaxcir.files.sources import numbers
from jaxcir.files.sources.cells import MISSING, Source, clean, is_lost, listing, why_lost
from jaxcir.files.yields import Yield


class Sheet(Body):
    """`fail` refuses the whole table. `flag` only marks rows as faulty, so that all the faults can be reported at
    once, and `check` then raises the first among some rows.
    """

    def __init__(self, source: Source, options: ReadOptions) -> None:
        super().__init__(source, options)
        self._used: list[Column] = []
        self._faults: dict[int, tuple[str, Column]] = {}
        self._excused: set[tuple[int, Column]] = set()
        self.yielded: Yield | None = None
        # Rows that only say that nothing was caught, where zeros for each kind now say so.
        self.is_replaced = np.zeros(self.n_written, bool)
        self.last_pass = np.inf  # after which the user left passes out

    def append(self, lines: Sequence[int], cells: Mapping[Column, Sequence[str]]) -> None:
        """Add rows of zeros, each under the line that shows its pass."""
        self.lines = [*self.lines, *lines]
        self.is_replaced = np.append(self.is_replaced, np.zeros(len(lines), bool))
        for column in self.columns:
            column.rewrite([*column.cells, *cells[column]])

    def flag(self, wrong: np.ndarray, cause: str, column: Column) -> None:
        """Mark every row that is `wrong` as faulty. In `cause`, {} stands for its cell."""
        for row in np.flatnonzero(wrong).tolist():
            if (row, column) not in self._excused:
                self._faults.setdefault(row, (cause, column))

    def flag_merged(self, counts: Sequence[Column]) -> None:
        """A count in a merged cell may be that of each of its rows and passes, or of them all."""
        for column in counts if self.source.merged else ():
            is_merged = [(line, self._places[column] + 1) in self.source.merged for line in self.lines]
            self.flag(np.array(is_merged), "this count is in a merged cell; give each row and pass its own", column)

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

    def doubt_unused_effort(self, remark: str = "", n_needed: int = 1) -> None:
        if names := [column.name for column in self.having("exertion", "effort") if column.has_numbers]:
            words = as_command(f"effort={name}" for name in names[: n_needed if len(names) == n_needed else 1])
            advice = f"If it is the effort, say so: --column {words} (columns=)."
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
            mend = [with_role(str(column.role), column.name) for column in found if not first.is_named]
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
