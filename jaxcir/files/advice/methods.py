"""Rows that their catches show to be of another method than the rest, such as marking, or a single pass."""

from collections.abc import Sequence

import numpy as np

from jaxcir.files.advice import signs
from jaxcir.files.layouts.groups import group_codes
from jaxcir.files.layouts.layout import TableLayout
from jaxcir.files.options import Condition, with_role
from jaxcir.files.roles.columns import Column
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.sources.cells import listing
from jaxcir.files.yields import Series

_MOST_METHODS = 8
# Where the other series lead one to expect so many on a second pass, it would hardly catch none.
_MANY_EXPECTED = 15


def check_methods(sheet: Sheet, layout: TableLayout, series: Sequence[Series]) -> None:
    """Rule 2, for a label that tells removals from other sampling."""
    caught = [(one.rows[0], one.counts.sum(1)) for one in series if one.counts is not None and len(one.counts) > 1]
    if layout.event or not caught:
        return
    labels = [c for c in sheet.columns if c.role in (None, "id", "remark") and c not in layout.by]
    labels = [c for c in labels if 1 < len(c.filled) <= _MOST_METHODS and not (c.has_numbers or signs.holds_notes(c))]
    rows = np.array([row for row, _ in caught])
    first, second, later = np.array([(x[0], x[1], x[1:].sum()) for _, x in caught]).T
    if not layout.efforts:  # with efforts, a pass of 0 is known to have been made
        _doubt_padded_passes(sheet, labels, rows, first * second.sum() / max(first.sum(), 1), later == 0)
    _doubt_level_catches(sheet, labels, rows, first, second)


def _doubt_level_catches(
    sheet: Sheet, labels: Sequence[Column], rows: np.ndarray, first: np.ndarray, second: np.ndarray
) -> None:
    """As in marking, where the animals are put back."""
    found = {c: signs.falling_and_level(np.array(c.cells)[rows], first, second) for c in labels}
    for column, (falling, level) in found.items():
        if falling and level:
            cause = (
                f"catches fall where {column.name} is {listing(falling)}, but not where it is {listing(level)}. If "
                "those are not removals, leave them out (where=, --where)"
            )
            if sheet.options.given:
                leave_out = {"where": [Condition(column.name, tuple(level), excludes=True)]}
                sheet.fail(
                    cause, None, column, [leave_out, with_role("ignore", *(c.name for c in found if all(found[c])))]
                )
            sheet.doubt(f"{cause[0].upper()}{cause[1:]}.")
        elif column.role == "remark" and signs.comes_in_series(column, group_codes(sheet, [])):
            sheet.doubt(
                f"Rows were taken as removals whatever their {column.name}: {listing(column.filled)}. If some are "
                "not, leave them out (where=, --where)."
            )


def _doubt_padded_passes(
    sheet: Sheet, labels: Sequence[Column], rows: np.ndarray, expected: np.ndarray, ends_at_once: np.ndarray
) -> None:
    """Zeros for passes that were not made would show that the first took every animal."""
    is_unlikely = ends_at_once & (expected >= _MANY_EXPECTED)
    remedy = "If those passes were not made, their zeros make the estimates too low: leave them blank"
    for column in labels:
        texts = np.array(column.cells)[rows]
        padded = [x for x in column.filled if ends_at_once[texts == x].all()]
        if padded := [x for x in padded if expected[texts == x].sum() >= _MANY_EXPECTED]:
            cause = f"nothing was caught after the first pass wherever {column.name} is {listing(padded)}. {remedy}"
            cause += ", or leave the rows out (where=, --where)"
            if sheet.options.given:
                sheet.fail(cause, None, column, {"where": [Condition(column.name, tuple(padded), excludes=True)]})
            sheet.doubt(f"{cause[0].upper()}{cause[1:]}.")
            is_unlikely &= ~np.isin(texts, padded)
    if is_unlikely.any():
        lines = sheet.in_lines(rows[is_unlikely])
        sheet.doubt(f"Some first passes caught many, and the later ones none ({lines}). {remedy}.")
