"""A column of passes under a heading that says nothing, known by the catches that fall along it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from jaxcir.files.layouts.groups import combined, has_clock
from jaxcir.files.options import Refusal, with_role
from jaxcir.files.roles.columns import Column, could_be_the_pass
from jaxcir.files.roles.sheet import Sheet

# Of the first pass's catch, at most this much is the last's.
_FALLING = 0.8


@contextmanager
def suspected(sheet: Sheet, groups: np.ndarray, kinds: Column | None, counts: Sequence[Column]) -> Iterator[None]:
    """Ask about such a column first, if the table is refused within, or is being read as advice."""
    series = combined(groups, kinds.codes) if kinds else groups
    try:
        yield
    except Refusal:
        _ask(sheet, series, counts)
        raise
    if sheet.options.given and not has_clock(sheet, series):
        _ask(sheet, series, counts)


def _ask(sheet: Sheet, series: np.ndarray, counts: Sequence[Column]) -> None:
    found = [column for column in sheet.unused() if could_be_the_pass(column) and _acts(sheet, column, series, counts)]
    if found:
        cause = "the catches fall along this, as if it were the pass; give it that role, or 'ignore' (--column)"
        sheet.fail(cause, None, found[0], [with_role("pass", column.name) for column in found])


def _acts(sheet: Sheet, column: Column, series: np.ndarray, counts: Sequence[Column]) -> bool:
    """Whether some count falls along it, and the other labels leave each of its values once in a group."""
    first, last = column.values == 1, column.values == np.nanmax(column.values)
    others = [c for c in counts if c is not column]
    falling = [
        c
        for c in others
        if np.nansum(c.values[last]) / last.sum() < _FALLING * np.nansum(c.values[first]) / first.sum()
    ]
    labels = [c for c in sheet.unused() if c is not column and c not in falling and 2 * len(c.texts) <= len(c.cells)]
    codes = combined(series, column.codes, *(label.codes for label in labels))
    return bool(falling) and bool(np.mean(np.bincount(codes)[codes] == 1) > 0.9)
