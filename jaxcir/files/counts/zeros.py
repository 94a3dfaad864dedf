"""Rows for the catches of 0 that crews do not write down, and that choosing one species would lose."""

import numpy as np

from jaxcir.files.counts.blanks import settle_blanks
from jaxcir.files.counts.covariates import doubt_twin_levels
from jaxcir.files.counts.frame import PLACES, Frame
from jaxcir.files.counts.witnesses import Rows, of_other_animals
from jaxcir.files.roles.headings import numbered
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.sources.cells import listing

_MOST_ZERO_ROWS = 2_000_000


def add_zeros(sheet: Sheet, frame: Frame) -> None:
    """With `fill_zeros`, every kind gets each pass of every visit. Without it, `where` must still lose no pass."""
    _require_first_passes(sheet, frame)
    witnesses, fills = of_other_animals(sheet, frame), sheet.options.fill_zeros
    settle_blanks(sheet, frame, witnesses)
    if not fills and not witnesses:
        return
    if fills and not (frame.kinds or sheet.having("species") or witnesses):
        sheet.fail("fill_zeros needs a column of species: give it that role (columns=, --column), and group by it")
    rows = Rows(sheet, frame, witnesses)
    of_kinds, of_passes = _firsts(rows.kinds, rows.is_animal), _firsts(rows.passes, rows.shows_a_pass)
    if len(of_kinds) * len(of_passes) > _MOST_ZERO_ROWS:
        sheet.fail(f"{len(of_kinds):,} kinds at {len(of_passes):,} passes are too many to fill; choose some (--where)")
    written, present = rows.kinds_at(rows.passes), rows.kinds_at(rows.visits)
    absent = [
        (row, example)
        for row in of_passes
        for example in of_kinds
        if (rows.passes[row], rows.kinds[example]) not in written
        and (fills or (rows.visits[row], rows.kinds[example]) in present)
    ]
    if not fills and (
        n_lost := len(set(rows.visits[rows.shows_a_pass].tolist()) - set(rows.visits[rows.is_own].tolist()))
    ):
        sheet.doubt(
            f"{n_lost:,} of the visits caught only animals that were not chosen, and were left out. If the chosen ones "
            "were fished for, say so (fill_zeros=, --fill-zeros): without those zeros, a mean is too high."
        )
    if not fills and not frame.order:
        return
    if absent and not fills and not frame.are_tallied:
        cause = (
            f"the pass of line {rows.lines[absent[0][0]]} caught others, and has no row for the animals that were "
            "chosen. If it caught none of these, say so (fill_zeros=, --fill-zeros)"
        )
        sheet.fail(cause, None, frame.order, {"fill_zeros": True})
    if fills:
        _require_plain_visits(sheet, frame, rows)
        for column in (*frame.visit, *frame.kinds):  # a slip in a name would make a visit, or a species, of zeros
            doubt_twin_levels(sheet, column, column.filled)
        is_empty = ~rows.is_animal & ~rows.holds_a_catch()
        sheet.is_replaced = (is_empty & np.isin(rows.visits, rows.visits[rows.shows_a_pass]))[rows.is_own]
        _note_filling(sheet, frame, len({(rows.visits[row], rows.kinds[kind]) for row, kind in absent} - present))
    sheet.append([rows.lines[row] for row, _ in absent], {c: rows.cells(c, absent) for c in sheet.columns})


def _require_plain_visits(sheet: Sheet, frame: Frame, rows: Rows) -> None:
    """Zeros would be made up at a visit that is none."""
    places = [column for column in frame.visit if column.role in PLACES]
    is_nameless = ~np.any([np.zeros(len(sheet.lines), bool), *(column.is_filled for column in places)], 0)
    if not is_nameless.all():
        sheet.refuse(is_nameless, "the cell is empty; to fill in zeros, every row needs its own", places[0])
    if frame.has_passes_across and (n_twice := rows.is_animal.sum() - len(rows.kinds_at(rows.visits))):
        sheet.doubt(
            f"A kind of animal is repeated at its visit, in {n_twice:,} of the rows. If those are other visits, name "
            "the columns that tell them apart (by=, --by), or some zeros are missing."
        )


def _require_first_passes(sheet: Sheet, frame: Frame) -> None:
    """A tally would take a pass that was left out for one that caught nothing."""
    if frame.order is None or frame.order.role != "pass":
        return
    if rows := [one.row for one in sheet.unchosen if one.failed == {frame.order.name}]:
        numbers = sheet.columns_with(rows)[frame.order].each(lambda x: one.number if (one := numbered(x)) else -1)
        kept, lost = numbers[: len(sheet.lines)], numbers[len(sheet.lines) :]
        if np.any((lost >= 1) & (lost < kept.max())):
            sheet.fail("only the last passes can be left out, as each removal changes the next", None, frame.order)
        sheet.last_pass = kept.max() if np.any(lost >= 1) else np.inf


def _firsts(codes: np.ndarray, among: np.ndarray) -> list[int]:
    rows = np.flatnonzero(among)
    return sorted(rows[np.unique(codes[rows], return_index=True)[1]].tolist())


def _note_filling(sheet: Sheet, frame: Frame, n_filled: int) -> None:
    kinds, visit = listing(c.name for c in frame.kinds) or "chosen animal", listing(c.name for c in frame.visit)
    sheet.notes.append(
        f"Filled in {n_filled:,} series of zeros, for each {kinds} with no row at a visit. "
        + (f"Visits were told apart by {visit}." if visit else "The table is of one visit.")
    )
