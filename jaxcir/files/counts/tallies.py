"""Counting a table of animals by pass. A pass that caught none of a species is a catch of 0."""

import numpy as np

from jaxcir.files.counts.catches import NO_COUNT, Catches, doubt_fractions, events_and_efforts, with_chosen_classes
from jaxcir.files.counts.copies import copies_in_a_tally, doubt_copies
from jaxcir.files.counts.visits import Visits
from jaxcir.files.layouts.groups import Key, combined, split_groups
from jaxcir.files.layouts.layout import TableLayout
from jaxcir.files.layouts.occasions import classes_in, missing_pass, times_in
from jaxcir.files.roles.columns import Column
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.sources.cells import MISSING

# More passes in a row with no animal at all are more likely a slip in a pass's number.
_MOST_EMPTY_PASSES = 2
# The same, at the end of a visit whose number of passes is stated.
_MOST_EMPTY_LAST_PASSES = 50


class AnimalRows:
    """A row for each animal or, with a column of counts, for each batch of them."""

    def __init__(self, sheet: Sheet, layout: TableLayout) -> None:
        assert layout.order is not None
        self.sheet, self.layout, self.order, self.by = sheet, layout, layout.order, sheet.options.by
        self.times = times_in(sheet, layout.order)
        self.visits = Visits(sheet, layout, self.times)
        is_added = np.arange(len(sheet.lines)) >= sheet.n_written
        no_animal = self._rows_of_empty_passes(is_added)
        self.weights = np.where(no_animal | is_added, 0, self._batch_sizes())
        self.events, self.efforts = events_and_efforts(sheet, layout, self.weights > 0)
        self.class_names, self.class_codes = classes_in(sheet, layout.kinds, sheet.options.classes)
        groups = split_groups(sheet, layout.by, may_be_empty=self.visits.traits)
        self.groups = with_chosen_classes(sheet, self._with_animals(groups, no_animal), self.class_codes.tolist())
        self.no_animal = no_animal
        self._disagreements = self._find_disagreements()
        self.visits.check_unknown_labels()
        self._doubt_short_visits()
        doubt_copies(sheet, copies_in_a_tally(sheet, layout.by, self.visits.codes, self.weights))

    def catches(self, rows: list[int]) -> Catches:
        self.sheet.check(rows)
        if disagreement := self._disagreements.get(int(self.visits.codes[rows[0]])):
            self.sheet.fail(*disagreement)
        witnesses = self.visits.occasions_of(rows[0])
        times = self._occasions(witnesses, rows[0])
        # A pass that no row speaks of was a removal, of unknown effort.
        events = "".join(self.events[witnesses[time]] if time in witnesses else "R" for time in times)
        efforts = np.array([self.efforts[witnesses[time]] if time in witnesses else np.nan for time in times])
        caught = np.array(rows)[~self.no_animal[rows]] if self.layout.kinds else np.array(rows)
        present, kinds = np.unique(self.class_codes[caught], return_inverse=True)
        counts = np.zeros((len(times), max(len(present), 1)))
        np.add.at(counts, (np.searchsorted(times, self.times[caught]), kinds), self.weights[caught])
        classes = tuple(self.class_names[code] for code in present) if self.layout.kinds else ()
        return Catches(counts, events, efforts, classes or ("catch",))

    def rows_by_pass(self, rows: list[int], kind: int) -> list[tuple[int, int, bool]]:
        witnesses = self.visits.occasions_of(rows[0])
        numbers = {time: number for number, time in enumerate(self._occasions(witnesses, rows[0]))}
        if self.layout.kinds and (
            present := sorted({self.class_codes[row] for row in rows if not self.no_animal[row]})
        ):
            rows = [row for row in rows if self.class_codes[row] == present[kind] and not self.no_animal[row]]
        others = witnesses.keys() - set(self.times[rows].tolist())
        own = [(row, numbers[self.times[row]], True) for row in rows]
        return own + [(witnesses[time], numbers[time], False) for time in others]

    def _occasions(self, witnesses: dict[float, int], row: int) -> list[float]:
        """A visit's passes run from the first to the last that a row, or a column of their number, speaks of."""
        seen = sorted(witnesses)
        if self.order.role != "pass":
            return seen
        last = np.fmax(seen[-1], self.visits.stated[row])
        for earlier, later in zip([min(seen[0], 1) - 1, *seen], [*seen, last + 1], strict=True):
            n_empty = later - earlier - 1
            most = _MOST_EMPTY_PASSES if later in witnesses else _MOST_EMPTY_LAST_PASSES
            if n_empty % 1 or n_empty > most or (n_empty and self.layout.efforts):
                self.sheet.fail(missing_pass(int(earlier) + 1), witnesses.get(later, row), self.order)
            if n_empty and later in witnesses:
                self.sheet.doubt("Where a later pass has animals and an earlier one has none, that was a catch of 0.")
        return np.arange(min(seen[0], 1), last + 1).tolist()

    def _batch_sizes(self) -> np.ndarray:
        if not self.layout.counts:
            return np.ones(len(self.times))
        [column] = self.layout.counts
        sizes = self.sheet.numbers(column, MISSING)
        doubt_fractions(self.sheet, sizes[:, None])
        self.sheet.notes.append(f"Each row stands for as many animals as its {column.name}.")
        # Crews count their batches, and leave the count of a measured animal empty.
        is_measured = np.zeros(len(sizes), bool)
        for measure in self.sheet.having("measure"):
            is_measured |= ~np.isnan(measure.values)
        self.sheet.flag(np.isnan(sizes) & ~is_measured, NO_COUNT, column)
        if np.any(np.isnan(sizes) & is_measured):
            self.sheet.doubt(f"A measured animal with no {column.name} was counted as one.")
        return np.nan_to_num(sizes, nan=1)

    def _rows_of_empty_passes(self, is_added: np.ndarray) -> np.ndarray:
        """Those that say "no fish" or the like, and those alone in their pass that describe no animal."""
        sheet = self.sheet
        details = [c for c in sheet.columns if c.role in ("species", "trait", "class", "measure", "count")]
        said, blank = np.zeros(len(sheet.lines), bool), np.full(len(sheet.lines), bool(details))
        for column in details or sheet.having("remark"):
            said |= column.says_nothing_caught
            blank &= ~column.is_filled
        passes = combined(self.visits.codes, self.order.codes)
        empty = (said | (blank & (np.bincount(passes, ~is_added)[passes] == 1)) | sheet.is_replaced) & ~is_added
        if empty.any():
            lines = sheet.in_lines(np.flatnonzero(empty))
            sheet.doubt(f"Taken as a pass that caught nothing, and not as an animal: {lines}.")
            sheet.excuse(empty, details)
        return empty

    def _with_animals(self, groups: dict[Key, list[int]], no_animal: np.ndarray) -> dict[Key, list[int]]:
        """The row of an empty pass makes no group of its own, unless it is all that there is of its visit."""
        visited = set(self.visits.codes[~no_animal].tolist())
        return {
            key: rows
            for key, rows in groups.items()
            if not no_animal[rows].all() or int(self.visits.codes[rows[0]]) not in visited
        }

    def _find_disagreements(self) -> dict[int, tuple[str, int, Column]]:
        """By visit, a row whose event or effort is not that of the first row of its occasion."""
        found = {}
        passes = combined(self.visits.codes, np.unique(np.nan_to_num(self.times), return_inverse=True)[1])
        firsts = np.unique(passes, return_index=True)[1][passes]
        shared = [(column, np.nan_to_num(self.efforts)) for column in self.layout.efforts]
        shared += [(self.layout.event, self.events)] if self.layout.event else []
        for column, values in shared:
            for row in np.flatnonzero(values != values[firsts])[::-1].tolist():
                cause = f"{column.cells[row]!r} differs from line {self.sheet.lines[firsts[row]]}, on the same occasion"
                found[int(self.visits.codes[row])] = cause, row, column
        return found

    def _doubt_short_visits(self) -> None:
        lasts = {visit: max(occasions) for visit, occasions in self.visits.occasions.items()}
        latest = max(lasts.values(), default=0)
        n_short = sum(last < latest for last in lasts.values())
        if n_short and self.order.role == "pass" and not self.layout.n_passes:
            self.sheet.doubt(
                f"{n_short:,} of {len(lasts):,} visits have no animal as late as pass {latest:g}, and were "
                "taken to have ended sooner. For a last pass that caught nothing, add a row that says 'no fish'."
            )
