"""The other columns of a table as covariates, of each site or of each of its passes."""

from itertools import chain
from typing import NamedTuple

import numpy as np

from jaxcir.files.layouts.pass_columns import families
from jaxcir.files.roles.columns import LABELS, Column
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.sources.cells import MISSING, is_lost, listing, without_stray_signs
from jaxcir.models.programmes.covariates import Covariate, is_missing


class Places(NamedTuple):
    """Pairs of a row and a site that it speaks of, with the pass; −1 for all of them."""

    rows: np.ndarray
    sites: np.ndarray
    passes: np.ndarray
    is_own: np.ndarray  # False for another species' row that stands for a pass which caught none of this one


def covariates_in(sheet: Sheet, columns: list[Column], places: Places, shape: tuple[int, int]) -> dict[str, Covariate]:
    found, varying = {}, []
    cells, size = places.sites * shape[1] + np.maximum(places.passes, 0), shape[0] * shape[1]
    for column in columns:
        # Free text that differs from animal to animal is no covariate, and its spelling is no concern.
        if (
            column.role == "remark"
            and _one_row_each(np.where(column.is_filled, column.codes, -1), places.rows, cells, size) is None
        ):
            varying.append(column.name)
            continue
        values, absent = _values(sheet, column)
        codes = np.where(is_missing(values), -1, np.unique(values, return_inverse=True)[1])
        rows = _one_row_each(codes, places.rows[places.is_own], places.sites[places.is_own], shape[0])
        if rows is None and places.passes.min() >= 0:
            rows = _one_row_each(codes, places.rows, cells, size)
            rows = None if rows is None else rows.reshape(shape)
        if rows is None:
            varying.append(column.name)
        else:
            found[column.name] = Covariate(np.where(rows >= 0, values[rows], absent), _declared(sheet, column))
    if varying:
        sheet.notes.append(f"Not covariates, as they change within a pass: {listing(varying)}.")
    return found | _by_pass_across(columns, found, shape[1]) if places.passes.max() < 0 else found


def _values(sheet: Sheet, column: Column) -> tuple[np.ndarray, str | float]:
    """For each row, and what stands for a missing one. A few words among numbers are slips, and not levels."""
    is_blank = column.each(lambda text: text.casefold() in MISSING or is_lost(text))
    numbers, is_label = sheet.lenient_numbers(column), column.role in LABELS or column.name in sheet.options.by
    unread = ~is_blank & ~np.isfinite(numbers)
    # Labels such as 1.1 and 1.10 must stay apart.
    are_names = is_label and (
        unread.any() or len(np.unique(numbers[~is_blank])) < len(np.unique(column.codes[~is_blank]))
    )
    if (
        are_names
        or column.name in sheet.source.categoricals
        or 2 * np.sum(~is_blank & np.isnan(column.values)) > np.sum(~is_blank)
    ):
        texts = np.where(is_blank, "", np.array(sheet.labels(column))[column.codes])
        doubt_twin_levels(sheet, column, np.unique(texts[~is_blank]).tolist())
        return texts, ""
    if unread.any():
        cells = (f"{column.cells[row]!r} on line {sheet.lines[row]}" for row in np.flatnonzero(unread).tolist())
        sheet.doubt(
            f"In column {column.name}, these are not plainly numbers, and count as missing: {listing(cells, 4)}."
        )
    return np.where(unread, np.nan, numbers), np.nan


def _declared(sheet: Sheet, column: Column) -> tuple[str, ...] | None:
    """The levels of a data frame's categorical, spelt as in its rows."""
    if column.name not in sheet.source.categoricals:
        return None
    spellings = {text.casefold(): text for text in sheet.labels(column)}
    declared = (level.casefold() for level in sheet.source.categoricals[column.name])
    return tuple(dict.fromkeys(spellings[level] for level in declared if level in spellings))


def doubt_twin_levels(sheet: Sheet, column: Column, levels: list[str]) -> None:
    """A stray full stop would give one site a coefficient of its own."""
    first: dict[str, str] = {}
    firsts = {level: first.setdefault(without_stray_signs(level), level) for level in levels}
    if twins := [f"{other!r} and {level!r}" for level, other in firsts.items() if other != level]:
        sheet.doubt(f"In column {column.name}, these are nearly alike, but are different levels: {listing(twins, 4)}.")


def _one_row_each(codes: np.ndarray, rows: np.ndarray, cells: np.ndarray, n_cells: int) -> np.ndarray | None:
    """For each cell, a row that has its value, or −1 if none has any. None if the rows of some cell disagree."""
    given = codes[rows] >= 0
    chosen = np.full(n_cells, -1)
    chosen[cells[given]] = rows[given]
    return chosen if np.all(codes[chosen[cells[given]]] == codes[rows[given]]) else None


def _by_pass_across(columns: list[Column], found: dict[str, Covariate], n_passes: int) -> dict[str, Covariate]:
    """With passes in columns, such as temp1, temp2 and temp3 are also the one covariate temp."""
    joined = {}
    for family in families(columns):
        names = [column.name for column in family.columns]
        stem = names[0].replace("1", "").strip(" _.-")
        is_alike = len({found[name].values.dtype.kind for name in names}) == 1
        if family.counts_from_one and len(names) == n_passes and is_alike and stem and stem not in found:
            declared = [found[name].levels for name in names]
            levels = tuple(dict.fromkeys(chain(*filter(None, declared)))) if all(declared) else None
            joined[stem] = Covariate(np.stack([found[name].values for name in names], 1), levels)
    return joined
