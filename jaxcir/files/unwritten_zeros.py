"""Crews seldom write down what they did not catch. One study can bear that, but a model of many sites cannot."""

from collections.abc import Sequence

import numpy as np

from jaxcir.files.counts.frame import Frame
from jaxcir.files.counts.tallies import AnimalRows
from jaxcir.files.layouts.groups import group_codes
from jaxcir.files.layouts.layout import TableLayout
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.sources.cells import listing
from jaxcir.files.studies import Group

# After a pass that caught fewer, the next may well catch none.
_FEW = 5
# So many visits whose end is in doubt, and this share of them all, would bias capture far beyond its error.
_MANY_UNSURE, _SHARE_UNSURE = 10, 0.2


def vet_tally(rows: AnimalRows) -> None:
    """A table that has a row for some empty pass is taken to have one for each."""
    if rows.no_animal.any():
        return
    sheet, visits = rows.sheet, rows.visits.codes
    totals, lasts = np.bincount(visits, rows.weights), np.zeros(visits.max() + 1)
    np.fmax.at(lasts, visits, rows.times)
    on_last_pass = np.bincount(visits, rows.weights * (rows.times == lasts[visits]))
    n_unsure = np.sum((lasts < lasts.max()) & (on_last_pass > 0) & (on_last_pass < _FEW))
    is_stated = rows.order.role != "pass" or rows.layout.n_passes
    if not is_stated and n_unsure >= max(_MANY_UNSURE, _SHARE_UNSURE * len(lasts)):
        sheet.fail(
            f"{n_unsure:,} of {len(lasts):,} visits end before pass {lasts.max():g}, on so few animals that a further "
            "pass may have been made and caught none. Taking them to have ended sooner would make abundance far too "
            "high. Give each visit's number of passes, in a column 'passes'"
        )
    if len(totals) >= _MANY_UNSURE and 0 < totals.min() < _FEW:
        sheet.doubt(
            "Some visits caught very few, and one that caught none has no row. If there were any, give each a row that "
            "says 'no fish': without them a formula for abundance is too high."
        )


def doubt_absent_kinds(sheet: Sheet, layout: TableLayout, frame: Frame, sites: Sequence[tuple[Group, str]]) -> None:
    """Each site is a group and the name of one of its classes."""
    if sheet.options.fill_zeros:
        return
    traits = [column for column in frame.kinds if column is not layout.kinds]
    visits, kinds = group_codes(sheet, frame.visit_labels()).tolist(), group_codes(sheet, traits).tolist()
    seen = {(visits[group.rows[0]], (kinds[group.rows[0]], name)) for group, name in sites}
    n_visits, n_kinds = (len(set(column)) for column in zip(*seen, strict=True))
    names = [
        c.name for c in (*traits, layout.kinds) if c and (layout.row == "animal" or c.role in ("species", "class"))
    ]
    if names and len(seen) < n_visits * n_kinds:
        sheet.doubt(
            f"{n_visits * n_kinds - len(seen):,} of the {n_visits * n_kinds:,} combinations of a place and a "
            f"{listing(names)} have no row, and were not taken as catches of 0. If they were fished for, say so "
            "(fill_zeros=, --fill-zeros): without them a formula for abundance is too high."
        )
