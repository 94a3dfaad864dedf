"""Putting a group's rows in time order, as [occasion, class], whether the sheet is wide or long."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcir.files.layouts.groups import group_codes
from jaxcir.files.roles.columns import ISO_DATE, Column
from jaxcir.files.roles.headings import numbered
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.sources.cells import is_lost, listing
from jaxcir.files.sources.numbers import readings


class Grid(NamedTuple):
    """One population's rows: `rows[occasion][class]`. A wide sheet has a single row for each occasion."""

    rows: list[list[int]]
    classes: tuple[str, ...]


class Classes(NamedTuple):
    """The names in a column of classes, and which of them each row has; −1 for a class that was not chosen."""

    names: list[str]
    codes: np.ndarray


def classes_in(sheet: Sheet, column: Column | None, chosen: Sequence[str] = ()) -> Classes:
    if column is None:
        return Classes([""], np.zeros(len(sheet.lines), int))
    sheet.flag(~column.each(bool), "the cell is empty; every row needs its own", column)
    names = sheet.labels(column)
    if not chosen:
        return Classes(names, column.codes)
    wanted, found = [name.casefold() for name in chosen], [name.casefold() for name in names]
    if absent := [name for name in chosen if name.casefold() not in found]:
        sheet.fail(f"there is no class {listing(absent)}; there are {listing(names)}", None, column)
    if "" in found:
        sheet.check([column.cells.index("")])
    if others := [name for name in names if name.casefold() not in wanted]:
        sheet.notes.append(f"Ignored the classes {listing(others)}.")
    places = np.array([wanted.index(name) if name in wanted else -1 for name in found])
    return Classes([names[found.index(name)] for name in wanted], places[column.codes])


def times_in(sheet: Sheet, column: Column) -> np.ndarray:
    """From numbers, numbers with one common word ("Pass 2"), ordinals, or dates like 2024-06-30. NaN at a fault."""
    if column.role != "pass" and all(map(ISO_DATE.fullmatch, column.texts)):
        ranks = {text: float(rank) for rank, text in enumerate(sorted(column.texts))}
        return column.each(ranks.__getitem__)
    found = {text: numbered(text) for text in column.texts if not readings(text)}
    stems = Counter(one.stem for text in column.cells if (one := found.get(text))) if found else Counter()
    is_named_otherwise = found and not any(map(readings, column.texts)) and len(stems) != 1
    if column.role != "pass" and is_named_otherwise and all(column.texts):
        sheet.flag(column.each(is_lost), "{} is no occasion", column)
        sheet.doubt(f"The occasions in column {column.name} were taken in the order in which they first appear.")
        places = [label for label in map(sheet.lookup, sheet.options.by) if label.role not in ("species", "trait")]
        occasions = group_codes(sheet, [*places, column])
        return np.unique(occasions, return_index=True)[1][occasions].astype(float)
    usual = stems.most_common(1)[0][0] if stems else ()
    numbers = {text: float(one.number) for text, one in found.items() if one and one.stem == usual}
    others = sheet.numbers(column, missing={text.casefold() for text in numbers})
    return np.where(np.isnan(others), column.each(lambda text: numbers.get(text, np.nan)), others)


class Arranger:
    """Orders rows by the `order` column, if there is one, and spreads a long sheet's `kinds` across."""

    def __init__(self, sheet: Sheet, order: Column | None, kinds: Column | None, chosen: Sequence[str] = ()) -> None:
        self.sheet, self.order, self.kinds = sheet, order, kinds
        self.times: list[float] = times_in(sheet, order).tolist() if order else []
        self.names, codes = classes_in(sheet, kinds, chosen)
        self.codes: list[int] = codes.tolist()
        self._clocks = [] if order else sheet.having("time")[:1]

    def grid(self, rows: list[int]) -> Grid:
        self.sheet.check(rows)
        present = sorted({self.codes[row] for row in rows})
        occasions: dict[float, dict[int, int]] = {}
        for place, row in enumerate(rows):
            cells = occasions.setdefault(self.times[row] if self.times else place // len(present), {})
            if (earlier := cells.setdefault(self.codes[row], row)) != row:
                what = f"{self.names[self.codes[row]]!r} on this occasion" if self.kinds else "this occasion"
                self.sheet.fail(
                    f"{what} is a repeat of line {self.sheet.lines[earlier]}", row, self.order or self.kinds
                )
        ordered = sorted(occasions.items())
        for _, cells in ordered:
            if len(cells) < len(present):
                absent = listing(self.names[code] for code in present if code not in cells)
                cause = f"this occasion has no row for {absent}; if none were caught, tally the rows (tally=, --tally)"
                self.sheet.fail(cause, min(cells.values()), self.kinds, {"tally": True} if self.order else None)
        grid = [[cells[code] for code in present] for _, cells in ordered]
        if self.order and self.order.role == "pass":
            self._check_passes([time for time, _ in ordered], grid)
        self._check_clock(rows)
        return Grid(grid, tuple(self.names[code] for code in present))

    def _check_passes(self, passes: list[float], grid: list[list[int]]) -> None:
        """Closing up a gap would credit the later catches to earlier passes."""
        for expected, (number, rows) in enumerate(zip(passes, grid, strict=True), int(passes[0] > 0)):
            if number > expected:
                self.sheet.fail(f"{missing_pass(expected)}; or is a label misspelt?", rows[0], self.order)

    def _check_clock(self, rows: list[int]) -> None:
        for column in self._clocks:
            cells = [column.cells[row] for row in rows]
            times: list = [float(cell) for cell in cells] if all(map(str.isdecimal, cells)) else cells
            if (times is not cells or all(map(ISO_DATE.fullmatch, cells))) and times != sorted(times):
                self.sheet.doubt(f"Column {column.name} is out of order, but the rows were taken to be in time order.")
                self._clocks = []


def missing_pass(number: int) -> str:
    return f"pass {number} is missing: give its catch if it was made, or else renumber the passes that were"


def shared_value(sheet: Sheet, rows: Sequence[int], values: np.ndarray, column: Column, why: str) -> None:
    """Refuse rows that disagree on something that they share, such as their occasion's effort."""
    first = values[rows[0]]
    for row in rows[1:]:
        if values[row] != first and (first == first or values[row] == values[row]):
            sheet.fail(f"{column.cells[row]!r} differs from line {sheet.lines[rows[0]]}, {why}", row, column)
