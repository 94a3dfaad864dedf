"""Checks that each group of a table is one study. Each refusal names the options that would make it so."""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from jaxcir.files.layouts.groups import (
    POPULATION_ROLES,
    are_mostly_single,
    are_torn,
    ask_to_group,
    combined,
    first_change,
    group_codes,
    has_clock,
    label_columns,
    separating,
    steps,
    tells_rows_apart,
    varying,
)
from jaxcir.files.layouts.occasions import times_in
from jaxcir.files.layouts.pass_columns import ask_if_passes, fall_like_passes, families
from jaxcir.files.options import with_role
from jaxcir.files.roles.columns import Column, could_be_the_pass, holds_passes
from jaxcir.files.roles.headings import words_of
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.sources.cells import listing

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
        numbers = [c for c in labels if c.role in (None, "id") and c.is_numeric and np.ptp(np.bincount(c.codes))]
        labels = [column for column in labels if column not in numbers or _mostly_repeats_last_row(column)]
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
            if is_suspect and not has_clock(sheet, groups):
                cause = "this could number the passes, or be a class; name its role, or the classes"
                sheet.fail(cause, None, column, with_role("pass", column.name))
    series = combined(groups, kinds.codes) if kinds else groups
    found = varying(sheet.having(*POPULATION_ROLES), groups)
    if not has_clock(sheet, series):
        labels = [column for column in label_columns(sheet) if column not in counts and _may_split_studies(column)]
        found = varying([*found, *(c for c in labels if _parts_into_studies(c, series))], groups)
        longest = np.bincount(combined(series, *(column.codes for column in found))).max()
        if not is_survey and longest >= _MANY_UNMARKED_ROWS and not sheet.options.classes:
            _ask_if_rows_are_animals(sheet, counts)
        if len(found) > 1 and not is_survey:
            _ask_which_is_the_clock(sheet, found, series)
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
        if [column.role for column in found] == ["time"] and are_torn(split, groups, times):
            _ask_if_passes_took_days(sheet, found[0], may_part=not are_mostly_single(split, order))
        # Each pass may go through all of a site's units. Where the passes begin again, the places are apart.
        places = places if np.any(steps(times, split) < 0) else []
        places += [c for c in label_columns(sheet) if c.role in (None, "id") and _begins_passes_anew(c, split, times)]
    found += varying(places, split)
    # Dates are asked about last, as they matter only if no year, say, has parted the visits.
    finer = sorted((column for column in found if column.role == "time"), key=lambda column: len(column.texts))[1:]
    found = [column for column in found if column not in finer]
    if found:
        ask_to_group(sheet, found, groups)


def _ask_if_passes_took_days(sheet: Sheet, date: Column, may_part: bool) -> NoReturn:
    cause = (
        "one pass has several of these, yet some have no first pass of their own. If a visit could take more than "
        "one, give this column the role 'ignore' (columns=, --column); if not, group by it (by=, --by)"
    )
    sheet.fail(cause, None, date, [with_role("ignore", date.name), {"by": [date.name]}][: 1 + may_part])


def _ask_what_differs(sheet: Sheet, columns: list[Column], groups: np.ndarray, has_classes: bool) -> None:
    """In surveys with a single count, a column such as sex holds the classes whose ratio changes."""
    kinds = [column for column in columns if column.role in ("trait", None)]
    if not has_classes and kinds and not any(column.role in ("site", "region") for column in columns):
        cause = "this column could hold the classes, or tell studies apart; give it the role 'class', or group by it"
        sheet.fail(cause, None, kinds[-1], with_role("class", kinds[-1].name))
    ask_to_group(sheet, columns if has_classes else [c for c in columns if c not in kinds] or columns, groups)


def _ask_which_is_the_clock(sheet: Sheet, labels: list[Column], series: np.ndarray) -> None:
    """Where the labels together name each row, one of them gives the order, and the others the studies."""
    if not tells_rows_apart(combined(series, *(column.codes for column in labels))):
        return
    mends = []
    for clock in labels:
        others = [column for column in labels if column is not clock]
        is_rising = np.all(steps(clock.values, combined(series, *(column.codes for column in others))) > 0)
        if clock.role == "time" or (clock.role is None and is_rising):
            role = {} if clock.role else with_role("pass" if holds_passes(clock) else "occasion", clock.name)
            mends.append({"by": [column.name for column in sheet.columns if column in others], **role})
    if mends:
        cause = f"each row has its own {listing(c.name for c in labels)}; group by those that tell studies apart (--by)"
        sheet.fail(cause, mend=mends)


def _ask_if_rows_are_sites(sheet: Sheet, groups: np.ndarray, counts: Sequence[Column]) -> None:
    """Where a name tells each row from the others, and several columns could be its passes."""
    names = [c for c in label_columns(sheet) if c not in counts and c.role not in ("time", "remark")]
    if not names or not tells_rows_apart(combined(groups, *(column.codes for column in names))):
        return
    names_places = any(column.role in POPULATION_ROLES and first_change(column, groups) for column in names)
    if has_clock(sheet, groups) and not names_places:
        return
    is_numbered = any(family.counts_from_one for family in families(counts))
    if fall_like_passes(counts) and not is_numbered:
        ask_if_passes(sheet, counts)
    changing = varying(names, groups)
    if changing and not names_places and not any(_parts_into_studies(column, groups) for column in changing):
        cause = (
            "nothing shows whether these are occasions or separate places. If occasions, name the classes "
            "(classes=, --classes); if places, the passes (passes=, --passes)"
        )
        headings = tuple(column.name for column in counts)
        sheet.fail(cause, None, changing[0], [{"classes": headings}, {"passes": headings}])


def _ask_if_rows_are_animals(sheet: Sheet, counts: Sequence[Column]) -> None:
    is_the_count = counts[0].role in ("count", "total")
    if _is_mostly_one(counts) if is_the_count else not any(column.role == "effort" for column in sheet.columns):
        cause = (
            "nothing marks these many rows as occasions. If they are, name the classes (classes=, --classes); if each "
            "is one animal, tally them (tally=, --tally)"
        )
        has_days = any(len(column.texts) > 1 for column in sheet.having("time"))
        has_passes = any(map(could_be_the_pass, sheet.unused()))
        sheet.fail(cause, mend={"tally": True} if has_days or has_passes else None)


def _may_split_studies(column: Column) -> bool:
    """Several hauls in a day are one study, but several in each year are hardly so."""
    return column.role != "remark" and not (
        column.role == "time" and {"day", "night", "week", "time"} & {*words_of(column.name)}
    )


def _parts_into_studies(column: Column, groups: np.ndarray) -> bool:
    """Whether each of the column's values has rows enough to be a study. A place may have a single one."""
    sizes = np.bincount(combined(groups, column.codes))
    return bool(np.mean(sizes > 1) > 0.5) if column.role != "place" else sizes.max() > 1


def _begins_passes_anew(column: Column, groups: np.ndarray, times: np.ndarray) -> bool:
    """Whether, down the rows of a group, the passes mostly begin again just where this column changes."""
    changes = steps(column.codes, groups) != 0
    return bool(changes.any() and np.mean(steps(times, groups)[changes] < 0) > 0.5)


def _mostly_repeats_last_row(column: Column) -> bool:
    return bool(np.mean(np.diff(column.codes) == 0) >= 0.5)


def _are_many(n_repeats: int, groups: np.ndarray) -> bool:
    """Too many to be slips."""
    return 3 * n_repeats >= len(groups) > 3


def _could_be_animals(sheet: Sheet, counts: Sequence[Column]) -> bool:
    is_the_count = counts[0].role in ("count", "total")
    return not is_the_count or _is_mostly_one(counts) or bool(sheet.having("measure", "amount", "ignore"))


def _is_mostly_one(counts: Sequence[Column]) -> bool:
    return len(counts) == 1 and bool(np.mean(counts[0].values == 1) > 0.5)
