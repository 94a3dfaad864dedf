"""Checks that each group of a table is one study. Each refusal names the options that would make it so."""

from collections.abc import Sequence

import numpy as np

from jaxcir.files.cells import listing
from jaxcir.files.columns import Column
from jaxcir.files.groups import (
    POPULATION_ROLES,
    ask_to_group,
    combined,
    first_change,
    group_codes,
    label_columns,
    separating,
    steps,
    tells_rows_apart,
    varying,
)
from jaxcir.files.headings import words_of
from jaxcir.files.occasions import times_in
from jaxcir.files.pass_columns import ask_if_passes, fall_like_passes, families
from jaxcir.files.sheet import Sheet

# A study of so many occasions would have dates or efforts.
_MANY_UNMARKED_ROWS = 20
ROWS_ARE_ANIMALS = "each occasion has many rows, as if they were single animals; if so, tally them (tally=, --tally)"


def require_each_occasion_once(
    sheet: Sheet, groups: np.ndarray, order: Column, kinds: Column | None, counts: Sequence[Column], is_survey: bool
) -> None:
    """For rows that have a column of passes or occasions."""
    times, classes = times_in(sheet, order), kinds.codes if kinds else np.zeros_like(groups)
    places = varying(sheet.having(*POPULATION_ROLES), groups)
    split = combined(groups, *(column.codes for column in places))
    n_repeats = len(split) - 1 - combined(split, order.codes, classes).max()
    are_measured_singly = _is_mostly_one(counts) and sheet.having("measure") and _are_many(n_repeats, split)
    if n_repeats and (not counts or are_measured_singly):
        sheet.fail(ROWS_ARE_ANIMALS, mend={"tally": True})
    labels = label_columns(sheet, counts)
    if counts and counts[0].role not in ("count", "total"):  # or numbering each pass's animals would tell them apart
        labels = [c for c in labels if c.role not in (None, "id") or not c.is_numeric or _comes_in_blocks(c)]
    others = separating(labels, split, times, classes) if n_repeats else []
    if not others and _are_many(n_repeats, split) and _could_be_animals(sheet, counts):
        sheet.fail(ROWS_ARE_ANIMALS, mend={"tally": True})
    if places or others:
        _ask_what_differs(sheet, places + others, groups, has_classes=not is_survey or bool(kinds) or len(counts) > 1)


def require_rows_in_sequence(
    sheet: Sheet, groups: np.ndarray, kinds: Column | None, counts: Sequence[Column], is_survey: bool
) -> None:
    """For rows whose order in the file is all that says which came first."""
    if not is_survey and len(counts) > 1 and not sheet.options.classes:
        _ask_if_rows_are_sites(sheet, groups, counts)
        for column in counts:
            is_suspect = column.is_serial and (column.values.max() > 2 or column is sheet.columns[0])
            if is_suspect and not _has_clock(sheet, groups):
                cause = "this could number the passes, or be a class; name its role, or the classes"
                sheet.fail(cause, None, column, {"columns": [("pass", column.name)]})
    series = combined(groups, kinds.codes) if kinds else groups
    found = varying(sheet.having(*POPULATION_ROLES), groups)
    if not _has_clock(sheet, series):
        labels = [column for column in label_columns(sheet) if column not in counts and _may_split_studies(column)]
        found = varying([*found, *(c for c in labels if _comes_in_series(c, series))], groups)
        longest = np.bincount(combined(series, *(column.codes for column in found))).max()
        if not is_survey and longest >= _MANY_UNMARKED_ROWS and not sheet.options.classes:
            _ask_if_rows_are_animals(sheet, counts)
    if found:
        _ask_what_differs(sheet, found, groups, has_classes=not is_survey or bool(kinds) or len(counts) > 1)


def require_a_row_each(sheet: Sheet, by: Sequence[Column]) -> None:
    """For passes in columns. Where no column tells the rows of a group apart, each such group is at fault by itself."""
    groups = group_codes(sheet, by)
    labels = [column for column in label_columns(sheet) if column.role is not None or not column.is_numeric]
    if by and (others := varying([column for column in labels if column.role != "remark"], groups)):
        ask_to_group(sheet, others, groups)


def require_one_visit(sheet: Sheet, groups: np.ndarray, order: Column) -> None:
    """For animals, whose passes repeat by right, so that only the labels can show two studies run together."""
    found = varying(sheet.having(*POPULATION_ROLES), groups)
    split, places = combined(groups, *(column.codes for column in found)), sheet.having("place")
    if order.role in ("pass", "occasion"):
        dates = [column for column in sheet.having("time") if "time" not in words_of(column.name)]
        found += varying(dates, combined(split, order.codes))
        split, times = combined(groups, *(column.codes for column in found)), times_in(sheet, order)
        # Each pass may go through all of a site's units. Where the passes begin again, the places are apart.
        places = places if np.any(steps(times, split) < 0) else []
        places += [c for c in label_columns(sheet) if c.role in (None, "id") and _begins_passes_anew(c, split, times)]
    found += varying(places, split)
    if found:
        ask_to_group(sheet, found, groups)
    pooled = [c for c in sheet.having(None, "trait", "place") if c.role or not c.has_numbers]
    if pooled := [column for column in pooled if first_change(column, groups)]:
        note = f"Animals were counted together whatever their {listing(column.name for column in pooled)}."
        if all(column.role == "trait" for column in pooled):
            sheet.notes.append(note)
        else:
            sheet.doubt(note + " If one of these tells populations apart, group by it (by=, --by).")


def _ask_what_differs(sheet: Sheet, columns: list[Column], groups: np.ndarray, has_classes: bool) -> None:
    """In surveys with a single count, a column such as sex holds the classes whose ratio changes."""
    kinds = [column for column in columns if column.role in ("trait", None)]
    if not has_classes and kinds and not any(column.role in ("site", "region") for column in columns):
        cause = "this column could hold the classes, or tell studies apart; give it the role 'class', or group by it"
        sheet.fail(cause, None, kinds[-1], {"columns": [("class", kinds[-1].name)]})
    ask_to_group(sheet, columns if has_classes else [c for c in columns if c not in kinds] or columns, groups)


def _ask_if_rows_are_sites(sheet: Sheet, groups: np.ndarray, counts: Sequence[Column]) -> None:
    """Where a name tells each row from the others, and several columns could be its passes."""
    names = [c for c in label_columns(sheet) if c not in counts and c.role not in ("time", "remark")]
    if not names or not tells_rows_apart(combined(groups, *(column.codes for column in names))):
        return
    names_places = any(column.role in POPULATION_ROLES and first_change(column, groups) for column in names)
    if _has_clock(sheet, groups) and not names_places:
        return
    is_numbered = any(family.counts_from_one for family in families(counts))
    if fall_like_passes(counts) and not is_numbered:
        ask_if_passes(sheet, counts)
    changing = varying(names, groups)
    if changing and not names_places and not any(_comes_in_series(column, groups) for column in changing):
        cause = (
            "nothing shows whether these are occasions or separate places. If occasions, name the classes "
            "(classes=, --classes); if places, the passes (passes=, --passes)"
        )
        sheet.fail(cause, None, changing[0], {"classes": tuple(column.name for column in counts)})


def _ask_if_rows_are_animals(sheet: Sheet, counts: Sequence[Column]) -> None:
    is_the_count = counts[0].role in ("count", "total")
    if _is_mostly_one(counts) if is_the_count else not any(column.role == "effort" for column in sheet.columns):
        cause = (
            "nothing marks these many rows as occasions. If they are, name the classes (classes=, --classes); if each "
            "is one animal, tally them (tally=, --tally)"
        )
        has_days = any(len(column.texts) > 1 for column in sheet.having("time"))
        sheet.fail(cause, mend={"tally": True} if has_days else None)


def _has_clock(sheet: Sheet, groups: np.ndarray) -> bool:
    return any(tells_rows_apart(combined(groups, column.codes)) for column in sheet.having("time"))


def _may_split_studies(column: Column) -> bool:
    """Several hauls in a day are one study, but several in each year are hardly so."""
    return column.role != "remark" and not (
        column.role == "time" and {"day", "night", "week", "time"} & {*words_of(column.name)}
    )


def _comes_in_series(column: Column, groups: np.ndarray) -> bool:
    """Whether each of the column's values has rows enough to be a study. A place may have a single one."""
    sizes = np.bincount(combined(groups, column.codes))
    return bool(np.mean(sizes > 1) > 0.5) if column.role != "place" else sizes.max() > 1


def _begins_passes_anew(column: Column, groups: np.ndarray, times: np.ndarray) -> bool:
    """Whether, down the rows of a group, the passes mostly begin again just where this column changes."""
    changes = steps(column.codes, groups) != 0
    return bool(changes.any() and np.mean(steps(times, groups)[changes] < 0) > 0.5)


def _comes_in_blocks(column: Column) -> bool:
    return bool(np.mean(np.diff(column.codes) == 0) >= 0.5)


def _are_many(n_repeats: int, groups: np.ndarray) -> bool:
    """Too many to be slips."""
    return 3 * n_repeats >= len(groups) > 3


def _could_be_animals(sheet: Sheet, counts: Sequence[Column]) -> bool:
    is_the_count = counts[0].role in ("count", "total")
    return not is_the_count or _is_mostly_one(counts) or bool(sheet.having("measure", "amount", "ignore"))


def _is_mostly_one(counts: Sequence[Column]) -> bool:
    return len(counts) == 1 and bool(np.mean(counts[0].values == 1) > 0.5)
