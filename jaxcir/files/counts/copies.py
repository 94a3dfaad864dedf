"""Rows that were pasted or exported twice, and whose animals would be counted again."""

from collections.abc import Sequence

import numpy as np

from jaxcir.files.layouts.groups import group_codes, tells_rows_apart
from jaxcir.files.roles.columns import Column
from jaxcir.files.roles.sheet import Sheet

# With more of the batches alike than this, a crew counts in round numbers or writes small ones as they come.
_MOST_ALIKE = 0.25
_CHANCE_OF_PAIRS = 1e-3


def originals(sheet: Sheet, labels: Sequence[Column]) -> np.ndarray:
    """For each row, the first that is the same in all but the number of its record, unless that is among `labels`."""
    alike = group_codes(sheet, [c for c in sheet.columns if c in labels or not _numbers_the_records(sheet, c)])
    return np.unique(alike, return_index=True)[1][alike]


def doubt_copies(sheet: Sheet, rows: np.ndarray) -> None:
    if rows.size:
        sheet.doubt(f"Some rows are copies of earlier ones, and were counted again: {sheet.in_lines(rows)}.")


def copies_in_a_tally(sheet: Sheet, by: Sequence[Column], visits: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Single animals are often alike. Batches seldom are, and no visit has all of its many rows in pairs."""
    firsts, visits, weights = (x[: sheet.n_written] for x in (originals(sheet, by), visits, weights))
    is_original, n_alike = firsts == np.arange(len(firsts)), np.bincount(firsts)[firsts]
    is_odd = is_original & (n_alike % 2 == 1)
    share_in_pairs = min(1 - is_odd.sum() / is_original.sum(), 0.5)
    chances = (visits.max() + 1) * share_in_pairs ** np.bincount(visits, is_original)
    is_doubled = ((np.bincount(visits, is_odd) == 0) & (chances < _CHANCE_OF_PAIRS))[visits]
    is_batch = weights > 1
    if is_batch.any() and np.mean(n_alike[is_batch & is_original] > 1) < _MOST_ALIKE:
        is_doubled |= is_batch
    return np.flatnonzero(is_doubled & ~is_original & (weights > 0))


def _numbers_the_records(sheet: Sheet, column: Column) -> bool:
    is_code = column.role == "id" or (column.role is None and column is sheet.columns[0])
    return is_code and tells_rows_apart(column.codes[: sheet.n_written])
