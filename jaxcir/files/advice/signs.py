"""What a column's values show it could be, for the rules. None needs a known heading, though one may help."""

from collections.abc import Sequence

import numpy as np

from jaxcir.files.layouts.groups import combined, first_change, steps
from jaxcir.files.layouts.layout import TableLayout
from jaxcir.files.roles import vocabulary as known
from jaxcir.files.roles.columns import LABELS, Column
from jaxcir.files.roles.headings import words_of
from jaxcir.files.roles.sheet import Sheet

# A label has this many rows for each value, where a measurement has many values.
_ROWS_OF_A_VALUE, _FEW_VALUES = 4, 12
_SHORTEST_RUN, _FEWEST_CODED_ROWS = 3, 4
_MOST_PASSES = 20
# A catch in grams is many times its number, and the mean weight changes little from pass to pass.
_LEAST_WEIGHT, _SPREAD_OF_WEIGHTS = 10, 2
# Any common class is many times a rare one.
_FEWEST_WEIGHED = 20
# A later catch over an earlier one, where so many animals leave little to chance.
_FALLING, LEVEL, _MANY_ANIMALS = 0.6, 0.85, 100


def could_be_a_label(column: Column) -> bool:
    if column.role is None:
        return not column.is_numeric or not column.has_fractions or _repeats(column, _ROWS_OF_A_VALUE)
    return column.role in (*LABELS, "pass", "occasion") and column.role != "ignore"


def holds_notes(column: Column) -> bool:
    return column.role == "remark" and not known.NOTES.isdisjoint(words_of(column.name))


def is_mostly_unique(column: Column) -> bool:
    return not _repeats(column, 1.5)


def comes_in_series(column: Column, groups: np.ndarray) -> bool:
    """Whether most rows share their value with another of their group. Numbers must also keep to their own rows."""
    codes = combined(groups, column.codes)
    is_shared = np.mean(np.bincount(codes)[codes] > 1) > 0.5
    if column.is_numeric and column.role is None:
        return bool(is_shared) and (is_a_code(column) or comes_in_blocks(column, groups))
    return bool(is_shared)


def comes_in_blocks(column: Column, groups: np.ndarray) -> bool:
    """Whether it changes down the rows of a group less than half as often as it would if they were shuffled."""
    rows = np.flatnonzero(column.is_filled)
    groups, codes = groups[rows], combined(groups, column.codes)[rows]
    by_chance = np.sum(1 - np.bincount(codes)[codes] / np.bincount(groups)[groups])
    return bool(2 * np.count_nonzero(steps(codes, groups)) < by_chance)


def parts_visits(column: Column, groups: np.ndarray, times: np.ndarray) -> bool:
    """Whether each value has one block of rows to itself, which begins with the first pass."""
    if not all(column.texts) or is_mostly_unique(column):
        return False
    codes = combined(groups, column.codes)
    changes = steps(codes, groups) != 0
    later = times[np.argsort(groups, kind="stable")][1:][np.diff(np.sort(groups)) == 0]
    is_in_one_block = changes.sum() == codes.max() - groups.max()
    return bool(is_in_one_block and np.mean(later[changes] == np.nanmin(times)) > 0.75)


def keeps_passes(column: Column, groups: np.ndarray, times: np.ndarray) -> bool:
    """Whether most rows would still be in groups of several passes, if it parted them."""
    codes = combined(groups, column.codes)
    n_passes = np.bincount(codes[np.unique(np.stack([codes, np.nan_to_num(times)]), axis=1, return_index=True)[1]])
    return all(column.texts) and bool(np.mean(n_passes[codes] > 1) > 0.75)


def could_part_groups(sheet: Sheet, column: Column, groups: np.ndarray, layout: TableLayout) -> bool:
    """Whether a label of animals could be their species, place or time, where no other column is known to be that."""
    order = layout.order
    assert order is not None
    passes, roles = combined(groups, order.codes), {other.role for other in sheet.columns}
    if not could_be_a_label(column) or is_mostly_unique(column) or not first_change(column, passes):
        return False
    if column.is_numeric and is_a_code(column):
        return True
    is_few = len(column.filled) <= _FEW_VALUES and (bool(layout.counts) or _repeats(column, _ROWS_OF_A_VALUE))
    is_coded = not column.is_numeric or is_few
    has_place = not roles.isdisjoint({"site", "place"})
    if is_coded and not (has_place and "species" in roles) and np.mean(column.is_filled) > 0.5:
        return True
    if not comes_in_blocks(order, groups):  # the order of the rows then shows nothing
        return is_coded or _repeats(column, _ROWS_OF_A_VALUE) or comes_in_blocks(column, groups)
    # Each pass may go through all the units of a site, which together are one population.
    return comes_in_blocks(column, groups) and not has_place


def falling_and_level(labels: np.ndarray, first: np.ndarray, second: np.ndarray) -> tuple[list[str], list[str]]:
    """The labels under which second catches are clearly fewer than first ones, and those under which they are not."""
    falling, level = [], []
    for label in filter(None, dict.fromkeys(labels.tolist())):
        before, after = first[labels == label].sum(), second[labels == label].sum()
        if before + after >= _MANY_ANIMALS:
            falling += [label] * bool(after < _FALLING * before)
            level += [label] * bool(after > LEVEL * before)
    return falling, level


def could_state_passes(column: Column, rows_differ: bool) -> bool:
    """Small whole numbers from 1, under the word "pass", or on rows that something else tells apart."""
    values = np.unique(column.values[~np.isnan(column.values)])
    are_passes = len(values) <= _MOST_PASSES and np.array_equal(values, np.arange(1, len(values) + 1))
    is_in_order = np.all((np.diff(column.values) >= 0) | (column.values[1:] == 1))
    return are_passes and ("pass" in words_of(column.name) or (rows_differ and bool(is_in_order)))


def numbers_each_group(column: Column, groups: np.ndarray) -> bool:
    """Whether each group has 1, 2, 3 and so on, in any order."""
    rows, sizes = np.lexsort([column.values, groups]), np.bincount(groups)
    places = np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[groups[rows]]
    return sizes.max() >= _SHORTEST_RUN and np.array_equal(column.values[rows], places + 1)


def is_a_run(column: Column, groups: np.ndarray, fewest: int) -> bool:
    """Whether it goes up by 1 on each row of a group."""
    changes = steps(column.values, groups)
    return len(changes) >= fewest - 1 and bool(np.all(changes == 1))


def orders_a_decline(column: Column, counts: Sequence[Column], groups: np.ndarray) -> bool:
    """Whether it is a run out of order, along which the counts mostly fall, and more often than down the rows."""
    rows = np.argsort(column.values, kind="stable")
    if not counts or np.bincount(groups).max() < _SHORTEST_RUN or np.any(steps(column.values[rows], groups[rows]) != 1):
        return False
    totals = np.sum([other.values for other in counts], 0)
    along, down = (np.mean(steps(totals[order], groups[order]) < 0) for order in (rows, np.arange(len(rows))))
    return bool(column.values.min() > 0 and along > down and along > 0.75)


def is_a_code(column: Column) -> bool:
    """Whether a few numbers repeat as counts would not: large ones exactly, in blocks, or all equally often."""
    values, sizes = np.unique(column.values, return_counts=True)
    if len(column.cells) < _FEWEST_CODED_ROWS or len(values) < 2 or sizes.min() < 2 or not values.min() > 0:
        return False
    is_in_blocks = np.count_nonzero(np.diff(column.values)) == len(values) - 1
    rises_in_blocks = is_in_blocks and column.values[-1] > column.values[0]
    is_even = sizes.min() == sizes.max() and sizes.min() > 2
    return bool(2 * len(values) < np.sqrt(values.min()) or rises_in_blocks or is_even)


def could_weigh(column: Column, count: Column, groups: np.ndarray) -> bool:
    """Whether, on nearly all rows, it is many times the count, by a factor that is steady within the row's group."""
    is_caught = count.values > 0
    if is_caught.sum() < 2 or np.nansum(count.values) < _FEWEST_WEIGHED or np.any(column.values[~is_caught] > 0):
        return False
    weights, groups = column.values[is_caught] / count.values[is_caught], groups[is_caught]
    spreads = weights * np.bincount(groups)[groups] / np.maximum(np.bincount(groups, weights)[groups], 1)
    is_steady = (spreads < _SPREAD_OF_WEIGHTS) & (spreads > 1 / _SPREAD_OF_WEIGHTS)
    return bool(np.mean(is_steady & (weights >= _LEAST_WEIGHT)) > 0.75)


def could_count_rows(column: Column, groups: np.ndarray, passes: np.ndarray) -> bool:
    """Whole numbers, unless they number the rows, or are what all the many rows of a pass share."""
    values, n_rows = column.values[~np.isnan(column.values)], np.bincount(passes)[passes]
    if not column.is_numeric or column.has_fractions or values.min() < 0 or np.all(values == 1):
        return False
    if len(values) > 2 and np.mean(np.diff(column.values) == 1) > 0.5:
        return False
    return first_change(column, groups if np.mean(n_rows > 1) < 0.5 else passes) is not None


def rows_are_sums(sheet: Sheet, count: Column, passes: np.ndarray) -> bool:
    """Whether labels leave hardly two rows of a pass alike, as they would many single animals."""
    labels = [c for c in sheet.unused() if c is not count and could_be_a_label(c) and not is_mostly_unique(c)]
    labels = [c for c in labels if not c.is_numeric or is_a_code(c)]
    labels += [c for c in sheet.having("trait", "species") if c not in labels and not c.is_numeric]
    codes = combined(passes, *(column.codes for column in labels))
    return bool(np.mean(np.bincount(codes)[codes] == 1) > 0.9)


def is_headed_like_a_count(column: Column) -> bool:
    return column.role == "total" or not known.COUNT.isdisjoint(words_of(column.name))


def is_like_batches(column: Column, times: np.ndarray, is_advice: bool) -> bool:
    """A count falls from pass to pass, or is often 1 and sometimes far more, as no measurement is."""
    values, is_first = column.values, times == np.nanmin(times)
    first, later = (x[~np.isnan(x)] for x in (values[is_first], values[~is_first]))
    if is_headed_like_a_count(column):
        return True
    if min(first.size, later.size) > 1:
        error = np.sqrt(first.var() / first.size + later.var() / later.size)
        if later.mean() < min(0.75 * first.mean(), first.mean() - 2 * error) and first.min() >= later.min():
            return np.nanmin(values) < _FEW_VALUES or is_advice
    return bool(np.mean(values == 1) > (0.1 if is_advice else 0.5) and np.nanmax(values) > (1 if is_advice else 9))


def _repeats(column: Column, times: float) -> bool:
    """Whether its values are each on so many rows, on average."""
    return np.sum(column.is_filled) >= times * max(len(column.filled), 1)
