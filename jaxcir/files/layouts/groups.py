"""Which rows belong to one population, and which columns would tell several apart."""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from jaxcir.files.roles.columns import Column
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.sources.cells import is_lost

Key = tuple[str, ...]
# Two values of one of these are never one population.
POPULATION_ROLES = ("site", "species", "region")
# Of the rows, the share that a true grouping may still leave repeated, or without a first pass.
_TOLERATED_FAULTS = 0.25


def group_codes(sheet: Sheet, columns: Sequence[Column]) -> np.ndarray:
    """A number for each row, from 0, which is equal where all of these columns are."""
    return combined(np.zeros(len(sheet.lines), int), *(column.codes for column in columns))


def combined(codes: np.ndarray, *others: np.ndarray) -> np.ndarray:
    for other in others:
        codes = np.unique(codes * (other.max() + 1) + other, return_inverse=True)[1]
    return codes


def tells_rows_apart(codes: np.ndarray) -> bool:
    return len(np.unique(codes)) == len(codes)


def has_clock(sheet: Sheet, groups: np.ndarray) -> bool:
    """Whether a column of times has another value on each row of a group."""
    return any(tells_rows_apart(combined(groups, column.codes)) for column in sheet.having("time"))


def split_groups(sheet: Sheet, by: Sequence[Column], may_be_empty: Sequence[Column] = ()) -> dict[Key, list[int]]:
    """The rows of each group, in file order.

    A row with no label could be any group's missing pass, so it stops them all, unless its column `may_be_empty`.
    """
    for column in by:
        unlabelled = column.each(lambda text: not text or is_lost(text)) & ~sheet.is_replaced
        sheet.flag(unlabelled, "the cell is empty; every row needs its own", column)
        if column not in may_be_empty:
            sheet.check(np.flatnonzero(unlabelled)[:1].tolist())
    rows_by_code: dict[int, list[int]] = {}
    codes = group_codes(sheet, by).tolist()
    for row in rows_in_order(sheet):
        rows_by_code.setdefault(codes[row], []).append(row)
    labels = [(sheet.labels(column), column.codes) for column in by]
    return {tuple(names[codes[rows[0]]] for names, codes in labels): rows for rows in rows_by_code.values()}


def rows_in_order(sheet: Sheet) -> list[int]:
    """As in the file, with any added zeros beside their visit."""
    rows = np.argsort(sheet.lines, kind="stable")
    return rows[~sheet.is_replaced[rows]].tolist()


def steps(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The change from each row to the next of its own group."""
    rows = np.argsort(groups, kind="stable")
    return np.diff(values[rows])[np.diff(groups[rows]) == 0]


def first_change(column: Column, groups: np.ndarray) -> tuple[int, int] | None:
    """Two rows of one group that differ in this column, if any do. Cells that name nothing are passed over."""
    rows = np.flatnonzero(column.each(bool) & ~column.says_nothing_caught)
    _, firsts, group_of_row = np.unique(groups[rows], return_index=True, return_inverse=True)
    earlier = rows[firsts][group_of_row]
    changed = np.flatnonzero(column.codes[rows] != column.codes[earlier])
    return (int(earlier[changed[0]]), int(rows[changed[0]])) if changed.size else None


def varying(columns: Sequence[Column], groups: np.ndarray) -> list[Column]:
    """Those of the columns that split a group, but for any that only repeats the split of those before it."""
    found = []
    for column in columns:
        if first_change(column, groups):
            found.append(column)
            groups = combined(groups, column.codes)
    return found


def ask_to_group(sheet: Sheet, columns: Sequence[Column], groups: np.ndarray) -> NoReturn:
    """Refuse a group that holds several values of the first column."""
    column = columns[0]
    earlier, row = first_change(column, groups) or (0, 0)
    sheet.fail(
        f"{column.cells[row]!r} follows {column.cells[earlier]!r}, and one study is of one population: group by this "
        "column (by=, --by) or, if the rows do belong together, give it the role 'ignore' (columns=, --column)",
        row,
        column,
        {"by": [one.name for one in sheet.columns if one in columns]},
    )


def label_columns(sheet: Sheet, counts: Sequence[Column] = ()) -> list[Column]:
    """The unused columns that could tell groups apart: full ones, of names or whole numbers."""
    known = sheet.having(*POPULATION_ROLES, "place", "time", "trait", "id", "pass", "occasion", "remark")
    unknown = [c for c in sheet.having(None) if [c] != list(counts) and not c.has_fractions]
    return [column for column in known + unknown if all(column.texts) and len(column.texts) > 1]


def separating(columns: Sequence[Column], groups: np.ndarray, times: np.ndarray, kinds: np.ndarray) -> list[Column]:
    """Some of the columns that, added to the groups, leave each occasion once in each; none if no choice does.

    A column that changes from pass to pass also ends the repeats, but by tearing the studies apart.
    """
    order = np.unique(np.nan_to_num(times), return_inverse=True)[1]
    occasions, allowance = combined(order, kinds), _TOLERATED_FAULTS * len(groups)

    def n_repeats(groups: np.ndarray) -> int:
        return len(groups) - 1 - int(combined(groups, occasions).max())

    def n_torn(split: np.ndarray) -> int:
        """The rows of groups that begin later than the group that they came from."""
        return int(np.sum(_least(order, split) > _least(order, groups)))

    def has_series(split: np.ndarray) -> bool:
        return bool(np.mean(_least(order, split) < -_least(-order, split)) >= _TOLERATED_FAULTS)

    chosen: list[Column] = []
    current, left = groups, n_repeats(groups)
    while left:
        splits = {column: combined(current, column.codes) for column in columns if column not in chosen}
        sound = {c: n_repeats(x) + n_torn(x) for c, x in splits.items() if n_torn(x) <= allowance and has_series(x)}
        best = min(sound, key=sound.__getitem__, default=None)
        if best is None or sound[best] >= left + n_torn(current):
            break
        chosen.append(best)
        current, left = splits[best], n_repeats(splits[best])
    return chosen if left <= _TOLERATED_FAULTS * n_repeats(groups) else []


def are_mostly_single(groups: np.ndarray, order: Column) -> bool:
    """Whether most of the groups have just one pass."""
    return bool(2 * (combined(groups, order.codes).max() + 1) < 3 * (groups.max() + 1))


def are_torn(split: np.ndarray, groups: np.ndarray, times: np.ndarray) -> bool:
    """Whether some part of a group begins later than the group does."""
    return bool(np.any(_least(np.nan_to_num(times), split) > _least(np.nan_to_num(times), groups)))


def _least(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """At each row, the least value of its group."""
    least = np.full(groups.max() + 1, values.max())
    np.minimum.at(least, groups, values)
    return least[groups]
