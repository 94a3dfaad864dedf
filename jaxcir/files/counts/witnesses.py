"""What other animals' rows show of a visit, though `where` may have left them out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxcir.files.counts.frame import Frame
from jaxcir.files.counts.visits import is_trait
from jaxcir.files.layouts.groups import combined, first_change
from jaxcir.files.roles.columns import Column, guess_role
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.sources.cells import Row, listing


class Rows:
    """The sheet's rows and then some that `where` left out, with a code for each one's visit, pass and kind."""

    def __init__(self, sheet: Sheet, frame: Frame, others: Sequence[Row]) -> None:
        self.frame, self.columns = frame, sheet.columns_with(others)
        self.lines = sheet.lines + [row.line for row in others]
        self.is_own = np.arange(len(self.lines)) < len(sheet.lines)
        self.visits = self._codes(frame.visit_labels(self.columns))
        self.kinds = self._codes([self.columns[column] for column in frame.kinds])
        self.passes = combined(self.visits, self.columns[frame.order].codes) if frame.order else self.visits
        # False for another species' row, and for one that only says that nothing was caught.
        self.is_animal = self.is_own & ((self._n_filled(frame.kinds) > 0) | (not frame.kinds))
        for column in [*frame.kinds, *sheet.having("species")]:
            self.is_animal &= ~self.columns[column].says_nothing_caught
        self.shows_a_pass = np.ones(len(self.lines), bool)
        if frame.order is None:  # with passes in columns, the row with the most speaks for its visit
            n_made, most = self._n_filled(frame.counts), np.zeros(self.visits.max() + 1, int)
            np.maximum.at(most, self.visits, n_made)
            self.shows_a_pass = (n_made == most[self.visits]) & (n_made > 0)

    def kinds_at(self, codes: np.ndarray) -> set[tuple[int, int]]:
        """The pairs of a visit or a pass, and a kind, that have a row."""
        return set(zip(codes[self.is_animal].tolist(), self.kinds[self.is_animal].tolist(), strict=True))

    def holds_a_catch(self) -> np.ndarray:
        """A row with no species may still count animals, or measure one."""
        found = np.zeros(len(self.lines), bool)
        for column, whole in self.columns.items():
            is_measure = self.frame.are_tallied and column.role == "measure"
            if column in self.frame.counts or (is_measure and not _is_constant(whole, self.passes, whole.is_filled)):
                found |= whole.values > 0
        return found

    def cells(self, column: Column, absent: Sequence[tuple[int, int]]) -> list[str]:
        """Of new rows, each given as a row of its pass and one of its kind. They describe no single animal."""
        frame, whole = self.frame, self.columns[column]
        if column in frame.counts:
            return ["" if frame.has_passes_across and not whole.is_filled[row] else "0" for row, _ in absent]
        if column.role == "total":
            return ["0"] * len(absent)
        if column in frame.stamps:  # all the passes of a kind keep one, and so stay one group
            own = {(self.visits[row], self.kinds[row]): row for row in np.flatnonzero(self.is_animal).tolist()}
            firsts = np.unique(self.visits, return_index=True)[1][self.visits]
            return [whole.cells[own.get((self.visits[row], self.kinds[kind]), firsts[row])] for row, kind in absent]
        is_given = whole.each(bool)
        is_of_pass = column in frame.visit or column is frame.order or _is_constant(whole, self.passes, is_given)
        is_of_kind = column in frame.kinds or column.role == "species"
        if is_of_kind or (not is_of_pass and _is_constant(whole, self.kinds, self.is_animal)):
            return [whole.cells[example] for _, example in absent]
        if is_of_pass:
            rows = dict(zip(self.passes[is_given].tolist(), np.flatnonzero(is_given).tolist(), strict=True))
            return [whole.cells[rows.get(self.passes[row], row)] for row, _ in absent]
        return [whole.cells[row] if column.role in ("area", "effort", "n_passes") else "" for row, _ in absent]

    def _codes(self, columns: Sequence[Column]) -> np.ndarray:
        return combined(np.zeros(len(self.lines), int), *(column.codes for column in columns))

    def _n_filled(self, columns: Sequence[Column]) -> np.ndarray:
        return sum((self.columns[column].is_filled for column in columns), np.zeros(len(self.lines), int))


def of_other_animals(sheet: Sheet, frame: Frame) -> list[Row]:
    """The rows that `where` left out for their species, stage or the like, which still show what was fished."""
    if not sheet.unchosen:
        return []
    rows, chosen_by = (
        Rows(sheet, frame, [one.row for one in sheet.unchosen]),
        {x for one in sheet.unchosen for x in one.failed},
    )
    traits, unknown = set(), set()
    for column in (rows.columns[c] for c in sheet.columns if c.name in chosen_by and c is not frame.order):
        guessed = replace(column, role=guess_role(column)) if column.role == "ignore" else column
        differs_at_a_visit = first_change(column, rows.visits) is not None
        if guessed.role in ("species", "class") or (is_trait(guessed) and differs_at_a_visit):
            traits.add(column.name)
        elif guessed.role in (None, "id") and differs_at_a_visit:
            unknown.add(column.name)
    is_unsure = np.array([bool(one.failed & unknown) and one.failed <= traits | unknown for one in sheet.unchosen])
    visits, passes = rows.visits[~rows.is_own][is_unsure], rows.passes[~rows.is_own][is_unsure]
    lacks_passes = np.any(np.isin(visits, rows.visits[rows.is_own]) & ~np.isin(passes, rows.passes[rows.is_own]))
    if lacks_passes or (sheet.options.fill_zeros and not np.all(np.isin(visits, rows.visits[rows.is_own]))):
        sheet.doubt(
            f"Rows that were left out by their {listing(sorted(unknown))} show passes that the others lack. If that "
            "names kinds of animal, give it the role 'species' (columns=, --column), so that those are catches of 0."
        )
    return [one.row for one in sheet.unchosen if one.failed <= traits]


def _is_constant(column: Column, groups: np.ndarray, among: np.ndarray) -> bool:
    return len(np.unique(combined(groups, column.codes)[among])) == len(np.unique(groups[among]))
