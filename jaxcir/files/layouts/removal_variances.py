"""The columns that give the variances of estimated removals."""

from collections.abc import Sequence

import numpy as np

from jaxcir.files.roles.columns import Column
from jaxcir.files.roles.headings import Words, words_of
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.sources.cells import MISSING, listing

ROLE = "removals_var"
_VARIANCE = frozenset({"var", "variance"})
_REMOVAL = frozenset({"removal", "removals", "removed", "harvest", "kill"})


def variance_columns(sheet: Sheet) -> tuple[Column, ...]:
    """Those so named by the user, in that order; or else those like `removals_var`, and `male_var` beside `male`."""
    if named := sheet.options.headings().get(ROLE):
        return tuple(map(sheet.named, named))
    chosen = set(map(sheet.lookup, sheet.options.classes)) if not sheet.having("class") else set()
    classes = {words_of(column.name) for column in (*chosen, *sheet.having(None))}

    def is_variance(column: Column) -> bool:
        words = set(words_of(column.name))
        return bool(words & _VARIANCE) and (bool(words & _REMOVAL) or _subject(column) in classes)

    return tuple(sheet.use(x) for x in sheet.unused() if is_variance(x) and not x.is_named and x not in chosen)


def in_order_of(sheet: Sheet, counts: Sequence[Column], variances: Sequence[Column]) -> tuple[Column, ...]:
    """One for each column of counts. Their headings pair them, or else the order that the user gave."""
    by_subject = {_subject(column): column for column in variances}
    wanted = [words_of(column.name) for column in counts]
    if len(by_subject) == len(variances) and all(words in by_subject for words in wanted):
        return tuple(by_subject[words] for words in wanted)
    is_plain = len(counts) == 1 and all(not _subject(column) or not sheet.options.classes for column in variances)
    if not (len(variances) == len(counts) and (is_plain or variances[0].is_named)):
        sheet.fail(
            f"each of {listing(column.name for column in counts)} needs its own column of variances, such as "
            f"{counts[0].name}_var, with 0 where its removals are exact; or name them in that order "
            f"(columns=, --column {ROLE}=HEADING)",
            None,
            variances[0],
        )
    return tuple(variances)


def read_variances(sheet: Sheet, columns: Sequence[Column], events: np.ndarray, efforts: np.ndarray) -> np.ndarray:
    """[row, column], with 0 for a survey."""
    variances = []
    for column in columns:
        values, blank = sheet.numbers(column, MISSING), ~column.is_filled
        sheet.flag(blank & (events == "R"), "the cell is empty; give 0 for a removal that is exact", column)
        sheet.flag((values > 0) & (events == "S"), "{} is on a survey's row, but only removals have a variance", column)
        sheet.flag((values > 0) & (efforts == 0), "an effort of 0 means no occasion, but it has a variance", column)
        variances.append(np.nan_to_num(values))
    return np.stack(variances, 1)


def _subject(column: Column) -> Words:
    """What it is the variance of."""
    return tuple(word for word in words_of(column.name) if word not in _VARIANCE | _REMOVAL | {"of"})
