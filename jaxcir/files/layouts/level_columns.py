"""Columns that stay level while the catches fall, as a measurement does under a heading that we do not know."""

from collections.abc import Sequence

import numpy as np

from jaxcir.files.layouts.class_columns import CHANCE_WORTH_ASKING, ask_about_suspects
from jaxcir.files.roles.columns import Column
from jaxcir.files.roles.sheet import Sheet

# Smaller catches often fail to fall by chance.
_LEVEL_SHOWS_FROM = 10
# A class that is hard to catch stays level too, and may well be the commonest, so only an extreme one is asked about.
_TIMES_THE_CATCHES = 10


def check_level_columns(sheet: Sheet, columns: Sequence[Column], groups: np.ndarray, times: np.ndarray) -> None:
    """For removals of equal effort. Asks about those that are hardly counts, and warns of the others."""
    middles = _group_means(times, groups)
    early, late = times < middles, times > middles
    if not early.any() or not late.any():
        return
    first = {column: column.values[early].mean() for column in columns}
    last = {column: column.values[late].mean() for column in columns}
    large = [column for column in columns if first[column] >= _LEVEL_SHOWS_FROM]
    falling = [column for column in large if last[column] < first[column] / 2]
    level = [column for column in large if falling and last[column] > 0.75 * first[column]]

    suspects = {}
    for column in level:
        stays_level = f"it does not fall as {falling[0].name} does"
        if last[column] > _TIMES_THE_CATCHES * sum(first[other] for other in falling):
            suspects[column] = f"{stays_level}, and is far larger"
        elif column.has_fractions and not any(other.has_fractions for other in falling):
            suspects[column] = f"{stays_level}, and holds fractions"
        elif _chance_of_so_steady(column.values, groups) < CHANCE_WORTH_ASKING:
            suspects[column] = f"{stays_level}, and varies less than counts do"
    ask_about_suspects(sheet, columns, suspects)
    for column in level:
        sheet.doubt(
            f"Column {column.name} was counted as a class, though it does not fall as {falling[0].name} does. If it "
            "is no count, name the classes (classes=, --classes)."
        )


def _group_means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """At each row, its group's mean."""
    return np.bincount(groups, values)[groups] / np.bincount(groups)[groups]


def _chance_of_so_steady(values: np.ndarray, groups: np.ndarray) -> float:
    """That Poisson counts vary so little within their groups: the lower tail of the index of dispersion."""
    from scipy.special import chdtr

    means = _group_means(values, groups)
    counted = means > 0
    df = counted.sum() - len(np.unique(groups[counted]))
    # Whole numbers often tie, which the 1/12 of a rounding error allows for.
    dispersion = np.sum(((values - means)[counted] ** 2 + 1 / 12) / means[counted])
    return float(chdtr(df, dispersion))
