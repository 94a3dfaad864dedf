"""Whether a table keeps its passes in columns, and which columns they are."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple, NoReturn

import numpy as np

from jaxcir.files.layouts.groups import POPULATION_ROLES, group_codes, steps, tells_rows_apart
from jaxcir.files.roles import vocabulary as known
from jaxcir.files.roles.columns import ISO_DATE, Column, event_of
from jaxcir.files.roles.headings import Numbered, meaning, numbered, words_of
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.sources.cells import listing

# With a row for each site, these can hardly be anything but passes: 1, 2, 3; P1, P2, P3; C1, C2, C3.
_USUAL_STEMS = ((), ("p",), ("c",))
_DAYS_BETWEEN_OCCASIONS = 7


class Family(NamedTuple):
    """Columns whose headings differ only in a number, in its order."""

    first: Numbered
    numbers: list[int]
    columns: list[Column]

    @property
    def has_pass_word(self) -> bool:
        return bool(known.PASS.intersection(self.first.stem))

    @property
    def counts_from_one(self) -> bool:
        return len(self.numbers) > 1 and self.numbers == list(range(1, len(self.numbers) + 1))


def families(columns: Sequence[Column]) -> list[Family]:
    members: dict[tuple[str, ...], list[tuple[Numbered, Column]]] = {}
    for column in columns:
        if (found := numbered(column.name)) and not found.of_class:
            members.setdefault(found.stem, []).append((found, column))
    ordered = [sorted(pairs, key=lambda pair: pair[0].number) for pairs in members.values()]
    return [Family(pairs[0][0], [one.number for one, _ in pairs], [column for _, column in pairs]) for pairs in ordered]


def pass_columns(sheet: Sheet, by: Sequence[Column]) -> list[Column]:
    """The passes in order, or none if the rows are occasions. Asks where numbered columns could be classes too."""
    if sheet.options.passes:
        return [sheet.named(name) for name in sheet.options.passes]
    if sheet.options.classes or sheet.options.tally or _rows_are_passes(sheet):
        return []
    found = [family for family in families(sheet.having(None)) if _could_be_passes(family)]
    named = [family for family in found if family.first.names_a_pass]
    found = [family for family in named if not family.first.qualifier] or named or found
    if not found:
        return []
    family = found[0]
    if len(family.columns) == 1 and len(alike := _named_passes(sheet)) > 1:
        ask_if_passes(sheet, alike)
    if named:
        is_sure = bool(known.SURE_PASS.intersection(family.first.stem))
        is_likely = not family.first.qualifier or _rows_are_sites(sheet, by)
        is_plain = is_sure or (is_likely and not _rows_are_numbered(sheet, by))
    else:
        is_plain = family.first.stem in _USUAL_STEMS and _rows_are_sites(sheet, by)
        rows_are_occasions = _rows_are_numbered(sheet, by) or _rows_are_near_dates(sheet, by)
        could_be_passes = not sheet.having("count") and any(_begins_largest(other.columns) for other in found)
        if rows_are_occasions or not (is_plain or could_be_passes):
            return []
    if len(found) > 1 or not is_plain:
        ask_if_passes(sheet, *(other.columns for other in found))
    if gaps := set(range(1, min(family.numbers[-1], len(family.numbers) + 1))) - set(family.numbers):
        sheet.fail(f"there is no column for pass {min(gaps)}; if none is missing, name the passes (passes=, --passes)")
    if len(set(family.numbers)) < len(family.numbers):
        sheet.fail(f"two of {listing(c.name for c in family.columns)} are the same pass; name them (passes=, --passes)")
    return [sheet.use(column) for column in family.columns]


def _named_passes(sheet: Sheet) -> list[Column]:
    """Headings such as "Pass1.M" and "Pass2.C", which name one pass each, but differ in more than the number."""
    found = [(one.number, c) for c in sheet.having(None) if (one := numbered(c.name)) and one.names_a_pass]
    found.sort(key=lambda pair: pair[0])
    return [column for _, column in found] if [n for n, _ in found] == list(range(1, len(found) + 1)) else []


def ask_if_passes(sheet: Sheet, columns: Sequence[Column], *others: Sequence[Column]) -> NoReturn:
    names = [column.name for column in columns]
    also = f", and so could {listing(column.name for other in others for column in other)}" if others else ""
    sheet.fail(
        f"{listing(names)} could be passes, with a study in each row{also}. Or they could be classes, with an "
        "occasion in each row. Name the passes (passes=, --passes) or the classes (classes=, --classes)",
        mend=[{"passes": tuple(column.name for column in each)} for each in (columns, *others)],
    )


def fall_like_passes(columns: Sequence[Column]) -> bool:
    totals = [np.nansum(column.values) for column in columns]
    return len(columns) > 2 and bool(np.all(np.diff(totals) < 0))


def _begins_largest(columns: Sequence[Column]) -> bool:
    """Passes that did not would give no estimate, so there is then only one reading to speak of."""
    return bool(np.nansum(columns[0].values) > np.nansum(columns[-1].values))


def _could_be_passes(family: Family) -> bool:
    if family.has_pass_word:
        return any(column.has_numbers for column in family.columns) and family.numbers[0] <= len(family.numbers)
    holds_counts = all(column.has_numbers or not column.filled for column in family.columns)
    # In "age0_p1" the age has a number of its own.
    numbers_classes = known.CLASS.intersection(family.first.stem) and "p" not in family.first.stem
    return holds_counts and family.counts_from_one and not numbers_classes


def _rows_are_passes(sheet: Sheet) -> bool:
    said = any(column.is_named for column in sheet.having("pass", "occasion", "count", "class"))
    has_events = any(event_of(text) for column in sheet.having("event") for text in column.texts)
    return said or has_events or any("pass" in words_of(column.name) for column in sheet.having("pass"))


def _rows_are_numbered(sheet: Sheet, by: Sequence[Column]) -> bool:
    """Runs and days follow one another within a study."""
    orders = [c for c in sheet.having("pass", "occasion") if meaning(c.name).is_whole or "haul" in words_of(c.name)]
    days = [c for c in sheet.having("time") if {"day", "night", "week", "doy"}.intersection(words_of(c.name))]
    return bool(orders or days) and not tells_rows_apart(_populations(sheet, by))


def _rows_are_near_dates(sheet: Sheet, by: Sequence[Column]) -> bool:
    """Years and far dates may as well be visits, each with its own passes."""
    groups = _populations(sheet, by)
    for column in sheet.having("time"):
        if all(map(ISO_DATE.fullmatch, column.texts)) and not tells_rows_apart(groups):
            with suppress(ValueError):  # a date that is not in the calendar
                days = column.each(lambda text: np.datetime64(text[:10]).astype(int))
                return bool(np.median(np.abs(steps(days, groups))) <= _DAYS_BETWEEN_OCCASIONS)
    return False


def _populations(sheet: Sheet, by: Sequence[Column]) -> np.ndarray:
    return group_codes(sheet, [*by, *sheet.having(*POPULATION_ROLES)])


def _rows_are_sites(sheet: Sheet, by: Sequence[Column]) -> bool:
    """Whether some name, and not only the time, changes from row to row."""
    names = [*by, *sheet.having(*POPULATION_ROLES, "place", "trait", "id")]
    names += [column for column in sheet.having(None) if column.filled and not column.has_numbers]
    if not names or (len(sheet.lines) > 1 and not group_codes(sheet, names).any()):
        return False
    return tells_rows_apart(group_codes(sheet, names if by else [*names, *sheet.having("time")]))
