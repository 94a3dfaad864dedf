"""From a group's rows to its counts by occasion, for each kind of row that a table can have."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from jaxcir.files.counts.visits import Visits
from jaxcir.files.layouts.class_columns import check_total_column, check_total_row
from jaxcir.files.layouts.groups import Key, group_codes, rows_in_order, split_groups
from jaxcir.files.layouts.layout import TableLayout
from jaxcir.files.layouts.level_columns import check_level_columns
from jaxcir.files.layouts.occasions import Arranger, missing_pass, shared_value
from jaxcir.files.layouts.removal_variances import read_variances
from jaxcir.files.options import with_role
from jaxcir.files.roles.columns import Column, event_of
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.sources.cells import MISSING, listing

NO_COUNT = "the cell is empty or NA: give the count or, if this occasion did not take place, delete its row"


class Catches(NamedTuple):
    """One study's numbers, in time order. An effort that was not given is NaN."""

    counts: np.ndarray  # [occasion, class]
    schedule: str
    efforts: np.ndarray
    classes: tuple[str, ...]
    variances: np.ndarray | None = None  # like `counts`, if the removals are estimates


class RowReader(Protocol):
    """`catches` raises a `Refusal` for a faulty group, which need not stop the others.

    `rows_by_pass` gives, for one class of a sound group, each row that speaks of it: the row, its pass or −1 for all of
    them, and whether it is the class's own.
    """

    by: Sequence[str]
    groups: dict[Key, list[int]]
    catches: Callable[[list[int]], Catches]
    rows_by_pass: Callable[[list[int], int], list[tuple[int, int, bool]]]


class OccasionRows:
    """A row for each occasion or, in a long table, for each class on each occasion."""

    def __init__(self, sheet: Sheet, layout: TableLayout) -> None:
        self.sheet, self.layout, self.by = sheet, layout, sheet.options.by
        self.counts = np.stack([sheet.numbers(column, empty=NO_COUNT) for column in layout.counts], 1)
        if not sheet.options.classes:
            check_total_column(sheet, layout.counts, self.counts)
        check_total_row(sheet, self.counts, bool(layout.order or layout.event or sheet.having("time")))
        doubt_fractions(sheet, self.counts)
        self._check_empty_rows()
        self.events, self.efforts = events_and_efforts(sheet, layout, self.counts.sum(1) > 0)
        self.variances = (
            read_variances(sheet, layout.variances, self.events, self.efforts) if layout.variances else None
        )
        self.groups = split_groups(sheet, layout.by)
        self.arranger = Arranger(sheet, layout.order, layout.kinds, sheet.options.classes)
        self.groups = with_chosen_classes(sheet, self.groups, self.arranger.codes)
        if len(layout.counts) > 1 and not (layout.event or layout.efforts or sheet.options.classes):
            times = np.nan_to_num(self.arranger.times or np.arange(len(sheet.lines)))
            check_level_columns(sheet, layout.counts, group_codes(sheet, layout.by), times)
        is_by_pass = layout.order is not None and layout.order.role == "pass"
        self.visits = Visits(sheet, layout, np.array(self.arranger.times)) if is_by_pass else None
        if self.visits and sheet.options.given and not layout.event and np.all(self.counts.sum(1) > 0):
            self.visits.check_unknown_labels(self.counts.sum(1))  # as such a table may leave out its zeros

    def catches(self, rows: list[int]) -> Catches:
        self.sheet.check(rows)
        if self.visits:
            self.visits.require_every_pass(rows)
        grid = self.arranger.grid(rows)
        if self.layout.kinds:
            for occasion in grid.rows:
                require_one_occasion(self.sheet, self.layout, occasion, self.events, self.efforts)
        firsts = [occasion[0] for occasion in grid.rows]
        classes = grid.classes if self.layout.kinds else tuple(column.name for column in self.layout.counts)
        counts = self.counts[grid.rows].reshape(len(firsts), -1)
        variances = None if self.variances is None else self.variances[grid.rows].reshape(counts.shape)
        return Catches(counts, "".join(self.events[firsts].tolist()), self.efforts[firsts], classes, variances)

    def rows_by_pass(self, rows: list[int], kind: int) -> list[tuple[int, int, bool]]:
        grid = self.arranger.grid(rows).rows
        return [(occasion[kind if self.layout.kinds else 0], number, True) for number, occasion in enumerate(grid)]

    def _check_empty_rows(self) -> None:
        """Where only its place says which occasion a row is, an empty one may be an occasion that was lost."""
        sheet = self.sheet
        lines = sorted(sheet.lines[: sheet.n_written] + [one.row.line for one in sheet.unchosen])
        if self.layout.order or (self.layout.event and not sheet.source.n_frame_rows) or sheet.having("time"):
            return
        if (n_rows := sheet.source.n_frame_rows) and len(lines) < n_rows:
            line = min(set(range(2, n_rows + 2)) - set(lines))
            raise ValueError(f"{sheet.name}, line {line}: {self.layout.counts[0].name} is missing, with the whole row")
        steps = np.diff(lines)
        if not self.by and steps.size and steps.max() > steps.min():
            line = lines[np.argmax(steps > steps.min())] + 1
            sheet.doubt(f"Line {line} has no counts, and the rows around it were taken as successive occasions.")


class SiteRows:
    """A row for each study, with its passes across. Without `by`, a row is known by its line and its labels."""

    def __init__(self, sheet: Sheet, layout: TableLayout) -> None:
        self.sheet, self.layout = sheet, layout
        self.counts = np.stack([sheet.numbers(column, MISSING) for column in layout.counts], 1)
        if not sheet.options.passes:
            check_total_column(sheet, layout.counts, self.counts)
        check_total_row(sheet, self.counts, rows_are_marked=True)
        doubt_fractions(sheet, self.counts)
        self.efforts = np.full(self.counts.shape, np.nan)
        for place, column in enumerate(layout.efforts):
            self.efforts[:, place] = sheet.numbers(column, MISSING)
        self.n_passes = layout.n_passes.values if layout.n_passes else np.full(len(sheet.lines), np.nan)
        self.by: Sequence[str] = sheet.options.by
        if self.by:
            self.groups = split_groups(sheet, layout.by, may_be_empty=layout.by)
        else:
            labels = [sheet.use(column) for column in row_labels(sheet, layout)]
            self.by = ["file line" if any(c.name == "line" for c in labels) else "line", *(c.name for c in labels)]
            keys = list(zip(map(str, sheet.lines), *(map(str, column.cells) for column in labels), strict=True))
            self.groups = {keys[row]: [row] for row in rows_in_order(sheet)}

    def catches(self, rows: list[int]) -> Catches:
        sheet, row = self.sheet, rows[0]
        sheet.check(rows)
        if len(rows) > 1:
            sheet.fail(f"this study is a repeat of line {sheet.lines[row]}; leave out `by` to take each row", rows[1])
        n_made = self._n_made(row)
        counts, efforts = self.counts[row, :n_made], self.efforts[row, :n_made]
        if np.isnan(counts).any():
            place = int(np.argmax(np.isnan(counts)))
            sheet.fail(missing_pass(place + 1), row, self.layout.counts[place])
        unusable = (np.isnan(efforts) & ~np.isnan(efforts).all()) | ((efforts == 0) & (counts > 0))
        if unusable.any():
            sheet.fail("this pass has a catch, but no effort", row, self.layout.efforts[int(np.argmax(unusable))])
        return Catches(counts[:, None], "R" * n_made, efforts, ("catch",))

    def rows_by_pass(self, rows: list[int], kind: int) -> list[tuple[int, int, bool]]:
        return [(rows[0], -1, True)]

    def _n_made(self, row: int) -> int:
        """Empty last passes were not made; nor were zeros beyond the number that the row says there were."""
        counts, stated = self.counts[row], self.n_passes[row]
        given = np.flatnonzero(counts > 0 if stated >= 1 else ~np.isnan(counts))
        n_given = int(given[-1]) + 1 if given.size else 0
        if stated >= 1 and not n_given <= stated <= len(counts):
            self.sheet.fail(f"the row does not have {stated:g} passes", row, self.layout.n_passes)
        return int(stated) if stated >= 1 else max(n_given, 1)


def row_labels(sheet: Sheet, layout: TableLayout) -> list[Column]:
    """Names wherever they stand, and other columns of text or whole numbers that come before the passes."""
    first_pass = min(map(sheet.columns.index, layout.counts))
    names = sheet.having("site", "species", "region", "place", "trait", "class", "time", "id", "pass", "occasion")
    return [c for c in sheet.unused() if c in names or (sheet.columns.index(c) < first_pass and _is_a_label(c, sheet))]


def _is_a_label(column: Column, sheet: Sheet) -> bool:
    is_first = column is sheet.columns[0]
    if column.role == "remark":  # the unnamed column of a table's row names
        return is_first and not column.is_numeric
    return column.role is None and (not column.is_numeric or (is_first and not column.is_mostly_fractional))


def events_and_efforts(sheet: Sheet, layout: TableLayout, has_animals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row. The effort is NaN where unknown, which must be for all surveys or none, and so for removals."""
    events, efforts = np.full(len(sheet.lines), "R"), np.full(len(sheet.lines), np.nan)
    if layout.event:
        events = layout.event.each(lambda text: event_of(text) or "?")
        sheet.flag(events == "?", "{} is neither survey nor removal", layout.event)
        if layout.row == "animal" and np.all(events == "?"):
            cause = "this tells no surveys from removals; if every row is a removal, give it the role 'ignore'"
            sheet.fail(cause, None, layout.event, with_role("ignore", layout.event.name))
        if "R" not in events:
            sheet.check(np.flatnonzero(events == "?").tolist())
            sheet.fail("there is no removal, and these methods need one", None, layout.event)
    for column in layout.efforts:
        efforts, blank = sheet.numbers(column, MISSING), ~column.is_filled
        for letter, kind in ("S", "survey"), ("R", "removal"):
            if np.any(~blank & (events == letter)):
                sheet.flag(blank & (events == letter), f"the cell is empty, but other {kind}s have an effort", column)
            elif letter in events:
                sheet.doubt(f"No {kind} has an effort, so a model that needs it takes them all as equal.")
        sheet.flag((efforts == 0) & has_animals, "an effort of 0 means no occasion, but animals were counted", column)
    return events, efforts


def require_one_occasion(
    sheet: Sheet, layout: TableLayout, rows: Sequence[int], events: np.ndarray, efforts: np.ndarray
) -> None:
    if layout.event:
        shared_value(sheet, rows, events, layout.event, "on the same occasion")
    for column in layout.efforts:
        shared_value(sheet, rows, efforts, column, "on the same occasion")


def with_chosen_classes(sheet: Sheet, groups: dict[Key, list[int]], codes: Sequence[int]) -> dict[Key, list[int]]:
    kept = {key: [row for row in rows if codes[row] >= 0] for key, rows in groups.items()}
    if empty := [" ".join(key) for key, rows in kept.items() if not rows]:
        sheet.doubt(f"Left out {listing(empty)}, which have none of these classes.")
    return {key: rows for key, rows in kept.items() if rows}


def doubt_fractions(sheet: Sheet, counts: np.ndarray) -> None:
    if fractional := np.flatnonzero((counts % 1 > 0).any(1)).tolist():
        lines = sheet.in_lines(fractional, 3)
        sheet.doubt(f"Some counts are fractional ({lines}). Standard errors assume that they count animals.")
