"""Cells that a crew left blank, where the visit's other rows show what they would hold."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxcir.files.counts.areas import has_a_kind_twice
from jaxcir.files.counts.frame import Frame
from jaxcir.files.counts.witnesses import Rows
from jaxcir.files.layouts.groups import combined
from jaxcir.files.roles.columns import Column, guess_role
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.sources.cells import Row


def settle_blanks(sheet: Sheet, frame: Frame, witnesses: Sequence[Row]) -> None:
    if frame.has_passes_across:
        _give_empty_visits_a_pass(sheet, frame)
    if frame.has_places and (frame.kinds or witnesses):
        rows = Rows(sheet, frame, witnesses)
        # A place and time that has a kind twice may be several visits.
        is_plain = ~has_a_kind_twice(rows.visits[rows.is_own], rows.kinds[rows.is_own]) | (not frame.has_passes_across)
        for column in (column for column in _areas(sheet, rows) if not column.is_filled.all()):
            _settle_blank_areas(sheet, rows, is_plain, column)
        if frame.has_passes_across:
            _settle_blank_passes(sheet, frame, rows, is_plain)


def _give_empty_visits_a_pass(sheet: Sheet, frame: Frame) -> None:
    """With passes in columns, a row that says "no fish" was fished, though its passes may be blank."""
    is_empty = np.any([np.zeros(len(sheet.lines), bool), *(column.says_nothing_caught for column in frame.kinds)], 0)
    is_empty &= ~np.any([column.is_filled for column in frame.counts], 0)
    if is_empty.any():
        frame.counts[0].rewrite(_with(frame.counts[0], dict.fromkeys(np.flatnonzero(is_empty).tolist(), "0")))
        lines = sheet.in_lines(np.flatnonzero(is_empty))
        sheet.doubt(f"Rows that say nothing was caught, and give no passes, were taken as one pass of 0: {lines}.")


def _areas(sheet: Sheet, rows: Rows) -> list[Column]:
    """Where the chosen animals' rows are all blank, only the others' show that a column is the area."""
    blank = [column for column in sheet.unused() if not (column.filled or column.is_named)]
    known = [column for column in sheet.columns if column.role == "area"]
    return known or [column for column in blank if guess_role(rows.columns[column]) == "area"]


def _settle_blank_areas(sheet: Sheet, rows: Rows, is_plain: np.ndarray, column: Column) -> None:
    """A kind that gives none has that of the others, if they agree."""
    whole, studies = rows.columns[column], combined(rows.visits, rows.kinds)
    given: dict[int, set[str]] = {}
    for row in np.flatnonzero(whole.is_filled).tolist():
        given.setdefault(rows.visits[row], set()).add(whole.cells[row])
    lacking = np.flatnonzero(is_plain & ~np.isin(studies, studies[whole.is_filled & rows.is_own])[rows.is_own])
    if changes := {row: min(x) for row in lacking.tolist() if len(x := given.get(rows.visits[row], set())) == 1}:
        column.rewrite(_with(column, changes))
        column.role = "area"
        lines = sheet.in_lines(changes)
        sheet.doubt(f"Rows with no {column.name} were given that of the others at their visit: {lines}.")


def _settle_blank_passes(sheet: Sheet, frame: Frame, rows: Rows, is_plain: np.ndarray) -> None:
    """With passes in columns, a blank may be a 0 if another kind's row shows that the pass was made."""
    if any(column.role == "n_passes" for column in sheet.columns):
        return
    is_filled = np.stack([rows.columns[column].is_filled for column in frame.counts], 1)
    lasts = np.max(is_filled * np.arange(1, len(frame.counts) + 1), 1)
    fullest = np.zeros(rows.visits.max() + 1, int)
    fullest[rows.visits[np.argsort(lasts, kind="stable")]] = np.argsort(lasts, kind="stable")
    own, witnesses = np.flatnonzero(rows.is_own), fullest[rows.visits]
    is_short = (lasts > 0)[own] & (lasts < lasts[witnesses])[own] & is_plain
    if not is_short.any():
        return
    short = own[is_short]
    blanks = f"Some rows are blank on a pass that other animals show was made ({sheet.in_lines(short, 6)})"
    if not sheet.options.fill_zeros:
        sheet.doubt(
            f"{blanks}, and were taken to end before it. If it caught none of them, say so (fill_zeros=, "
            "--fill-zeros): without those zeros, their estimates are too high."
        )
        return
    sheet.doubt(f"{blanks}, and were given a 0 there.")
    for place, column in enumerate(frame.counts):
        column.rewrite(_with(column, {row: "0" for row in short if lasts[row] <= place < lasts[witnesses[row]]}))
    for column in (column for column in sheet.columns if column.role == "effort"):
        shown = rows.columns[column].cells
        column.rewrite(_with(column, {row: shown[witnesses[row]] for row in short if not column.is_filled[row]}))


def _with(column: Column, changes: Mapping[int, str]) -> list[str]:
    return [changes.get(row, cell) for row, cell in enumerate(column.cells)]
