"""Putting a sheet's rows in time order, as [occasion, class], whether the sheet is wide or long."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcir.files.numbers import readings
from jaxcir.files.sheet import Column, Sheet, listing

_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T][\d:]+)?")
_HINT = "if the rows are of different populations, name the column that says which (read_studies, --by)"


class Grid(NamedTuple):
    """One population's rows: `rows[occasion][class]`. A wide sheet has a single row for each occasion."""

    rows: list[list[int]]
    classes: tuple[str, ...]


def split_groups(sheet: Sheet, by: Sequence[Column]) -> dict[tuple[str, ...], list[int]]:
    """The rows of each group, in file order. Refuses a group that spans several places."""
    labelled = [sheet.labels(column) for column in by]
    keys = list(zip(*([names[code] for code in codes.tolist()] for names, codes in labelled), strict=True))
    groups: dict[tuple[str, ...], list[int]] = {}
    for row in range(len(sheet.lines)):
        groups.setdefault(keys[row] if by else (), []).append(row)
    for column in (column for column in sheet.unused() if column.role in ("place", "region")):
        for rows in groups.values():
            named = [row for row in rows if column.cells[row]]
            for row in named:
                if column.cells[row].casefold() != column.cells[named[0]].casefold():
                    cause = (
                        f"{column.cells[row]!r} follows {column.cells[named[0]]!r}, and one study is of one population"
                    )
                    sheet.fail(f"{cause}: group by this column (read_studies, --by), or delete it", row, column)
    return groups


def value_columns(sheet: Sheet, names: Sequence[str] | None) -> list[Column]:
    """The columns of a wide sheet that hold counts: those named, or all that are neither text nor labels."""
    if names is not None:
        if shared := [column for column in map(sheet.named, names) if column.role in ("event", "effort")]:
            sheet.fail("this column cannot be a class", None, shared[0])
        return [sheet.named(name) for name in names]
    others = [column for column in sheet.unused() if column.role not in ("place", "region", "time", "label")]
    found = [column for column in others if column.role == "count" or column.has_numbers()]
    found = [column for column in found if column.role != "total"] or found
    for column in others:
        if column not in found and column.role != "total" and all(re.match(r"\W*\d", cell) for cell in column.cells):
            sheet.doubt(f"Column {column.name} was taken as text, as none of its cells is a plain number.")
    if len(found) > 1 and all(re.fullmatch(r"(pass|catch|run)\W*_?\d+", c.name.casefold()) for c in found):
        sheet.fail("these columns are passes, not classes: give each pass its own row, as in site,pass,catch")
    return [sheet.use(column) for column in found] or sheet.fail("there is no column of counts")


def check_totals(sheet: Sheet, values: np.ndarray) -> None:
    """Refuse a last row of unlabelled totals, and a column of totals that does not add up."""
    for column in sheet.unused():
        if column.role == "total" and values.shape[1] > 1 and all(map(readings, column.cells)):
            wrong = ~np.isclose(sheet.numbers([column])[:, 0], values.sum(1))
            sheet.refuse(
                wrong, "{} is not the sum of the classes; correct it, or choose them (classes=, --classes)", column
            )
    if len(values) > 2 and values[-1].any() and np.allclose(values[:-1].sum(0), values[-1], rtol=1e-12):
        for column in sheet.columns:
            cells = column.cells
            stands_out = not cells[-1] or (all(map(readings, cells[:-1])) and not readings(cells[-1]))
            if all(cells[:-1]) and stands_out:
                sheet.fail("this is a row of totals; delete it", len(values) - 1, column)
        if not any(column.role in ("pass", "occasion", "event", "time") for column in sheet.columns):
            sheet.doubt(f"Line {sheet.lines[-1]} is the sum of the lines above it. If it holds totals, delete it.")


class Arranger:
    """Orders rows by the `order` column, if there is one, and spreads a long sheet's `kinds` across."""

    def __init__(self, sheet: Sheet, order: Column | None, kinds: Column | None) -> None:
        self.sheet, self.order, self.kinds = sheet, order, kinds
        self.times = _times(sheet, order) if order else None
        self.names, codes = sheet.labels(kinds) if kinds else ([""], np.zeros(len(sheet.lines), int))
        self.codes: list[int] = codes.tolist()
        self._clocks = [] if order else [column for column in sheet.unused() if column.role == "time"][:1]

    def grid(self, rows: list[int]) -> Grid:
        present = sorted({self.codes[row] for row in rows})
        occasions: dict[float, dict[int, int]] = {}
        for place, row in enumerate(rows):
            cells = occasions.setdefault(self.times[row] if self.times else place // len(present), {})
            if (earlier := cells.setdefault(self.codes[row], row)) != row:
                what = f"{self.names[self.codes[row]]!r} on this occasion" if self.kinds else "this occasion"
                cause = f"{what} is a repeat of line {self.sheet.lines[earlier]}; {_HINT}"
                self.sheet.fail(cause, row, self.order or self.kinds)
        ordered = sorted(occasions.items())
        for _, cells in ordered:
            if len(cells) < len(present):
                absent = listing(self.names[code] for code in present if code not in cells)
                cause = f"this occasion has no row for {absent}; if there were none, add a row with 0"
                self.sheet.fail(cause, min(cells.values()), self.kinds)
        grid = [[cells[code] for code in present] for _, cells in ordered]
        if self.order and self.order.role == "pass":
            self._check_passes([time for time, _ in ordered], grid)
        self._check_clock(rows)
        return Grid(grid, tuple(self.names[code] for code in present))

    def _check_passes(self, passes: list[float], grid: list[list[int]]) -> None:
        """Closing up a gap would credit the later catches to earlier passes."""
        for expected, (number, rows) in enumerate(zip(passes, grid, strict=True), int(passes[0] > 0)):
            if number > expected:
                cause = (
                    f"pass {expected} is missing, or its site is misspelt; give it a row, with a catch of 0 if it "
                    "caught nothing, and an effort of 0 if it did not take place"
                )
                self.sheet.fail(cause, rows[0], self.order)

    def _check_clock(self, rows: list[int]) -> None:
        for column in self._clocks:
            cells = [column.cells[row] for row in rows]
            times: list = [float(cell) for cell in cells] if all(map(str.isdecimal, cells)) else cells
            if (times is not cells or all(map(_DATE.fullmatch, cells))) and times != sorted(times):
                self.sheet.doubt(f"Column {column.name} is out of order, but the rows were taken to be in time order.")
                self._clocks = []


def per_occasion(
    sheet: Sheet, grids: Sequence[Grid], values: np.ndarray, column: Column, why: str = "on the same occasion"
) -> None:
    """Refuse an occasion whose rows disagree on something that they share, such as its effort."""
    pairs = np.array([(rows[0], row) for grid in grids for rows in grid.rows for row in rows[1:]], int).reshape(-1, 2)
    first, other = values[pairs.T]
    for earlier, row in pairs[(first != other) & ((first == first) | (other == other))][:1]:
        sheet.fail(f"{column.cells[row]!r} differs from line {sheet.lines[earlier]}, {why}", row, column)


def _times(sheet: Sheet, column: Column) -> list[float]:
    """From numbers, numbers after one common word ("Pass 2"), or dates like 2024-06-30."""
    distinct = set(column.cells)
    if column.role != "pass" and all(map(_DATE.fullmatch, distinct)):
        ranks = {cell: rank for rank, cell in enumerate(sorted(distinct))}
        return [float(ranks[cell]) for cell in column.cells]
    words = {re.sub(r"\d+$", "", cell).casefold() for cell in distinct}
    if len(words) == 1 and (word := words.pop()).rstrip(" _-#").isalpha():
        column = Column(column.name, column.role, [cell[len(word) :] or cell for cell in column.cells])
    return sheet.numbers([column])[:, 0].tolist()
