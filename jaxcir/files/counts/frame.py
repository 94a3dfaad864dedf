"""Which of a table's labels tell its visits apart, and which the kinds of animal that were caught together."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxcir.files.counts.catches import row_labels
from jaxcir.files.counts.visits import is_trait, without_other_dates
from jaxcir.files.layouts.groups import combined, first_change, group_codes, tells_rows_apart
from jaxcir.files.layouts.layout import TableLayout
from jaxcir.files.roles import vocabulary as known
from jaxcir.files.roles.columns import Column
from jaxcir.files.roles.dates import day_in, days_of
from jaxcir.files.roles.headings import words_of
from jaxcir.files.roles.sheet import Sheet

PLACES = ("site", "place", "region")
# A correlation of ranks, on so many rows, that a code would hardly have with the catches.
_FOLLOWING, _FEWEST_TO_FOLLOW = 0.7, 15


class Frame(NamedTuple):
    """The columns that say at which `visit`, and on which pass, how many of which `kinds` were caught.

    `unsure` are those among the first two whose headings do not show which they are. `stamps` are dates of the
    visit that also hold the time at which each kind was written down.
    """

    visit: Sequence[Column]
    kinds: Sequence[Column]
    order: Column | None
    counts: Sequence[Column]
    are_tallied: bool = False
    unsure: Sequence[Column] = ()
    stamps: Sequence[Column] = ()

    def visit_labels(self, longer: Mapping[Column, Column] | None = None) -> list[Column]:
        """What the rows of a visit share, from the columns or from `longer` copies of them."""
        columns = {column: longer[column] if longer else column for column in self.visit}
        return [days_of(whole) if column in self.stamps else whole for column, whole in columns.items()]

    @property
    def has_passes_across(self) -> bool:
        return self.order is None and len(self.counts) > 1

    @property
    def has_places(self) -> bool:
        return any(column.role in PLACES for column in self.visit)


def frame_of(sheet: Sheet, layout: TableLayout) -> Frame:
    are_rows_studies = layout.row == "site" and not layout.by
    labels = row_labels(sheet, layout) if are_rows_studies else layout.by
    kinds, others = list(filter(is_trait, labels)), [column for column in labels if not is_trait(column)]
    visit = [column for column in others if _is_a_place_or_day(column) or holds_years(sheet, column)]
    others = [column for column in others if column not in visit]
    if are_rows_studies:
        # The number of each record, under a heading such as SURVEY_SPECIES_ID, names no kind.
        repeating = [column for column in kinds if column.is_named or not tells_rows_apart(column.codes)]
        kinds = repeating or sorted(kinds, key=lambda column: column.is_numeric)[:1]
        unknown = [c for c in sheet.having(None) if c not in labels and not _follows_the_catch(c, layout.counts)]
        visit += [column for column in unknown if holds_years(sheet, column)]
        others = _needed(sheet, [*others, *(column for column in unknown if column not in visit)], visit, kinds)
    else:  # rows that `where` left out may be of other visits, which the chosen ones do not show
        groups = group_codes(sheet, layout.by)
        visit += [c for c in filter(_is_a_place_or_day, sheet.unused()) if all(c.texts) and not first_change(c, groups)]
    if not any(column.role in PLACES for column in visit):
        visit, others = visit + others[:1], others[1:]
    days = _days_of_stamps(sheet, visit, kinds)
    visit = [days.get(column, column) for column in visit]
    visits = group_codes(sheet, visit)
    unknown = [column for column in others if column.role in (None, "id") and first_change(column, visits)]
    has_one_area = not (layout.area and first_change(layout.area, visits))
    # A species' code or family goes with its name.
    kinds += [c for c in unknown if kinds and has_one_area and not first_change(c, group_codes(sheet, kinds))]
    unsure = [column for column in unknown if column not in kinds] + list(filter(_may_be_a_place, kinds))
    kinds += [c for c in unknown if c not in kinds and _shares_areas(c, visits, layout.area)]
    visit += [column for column in others if column not in kinds]
    visit = without_other_dates(sheet, visit, kinds, layout.by)
    # A "group" or an "age" may be that of the site.
    visits = group_codes(sheet, visit)
    of_sites = [c for c in kinds if c.role not in ("species", "class") and not first_change(c, visits)]
    kinds = [column for column in kinds if column not in of_sites] + list(filter(None, [layout.kinds]))
    unsure = [column for column in unsure if column not in of_sites]
    stamps = {day: stamp for stamp, day in days.items() if day in visit}
    visit = [stamps.get(column, column) for column in visit + of_sites]
    return Frame(visit, kinds, layout.order, layout.counts, layout.row == "animal", unsure, [*stamps.values()])


def _days_of_stamps(sheet: Sheet, labels: Sequence[Column], kinds: Sequence[Column]) -> dict[Column, Column]:
    """For each label whose times of day part the kinds of a visit, and not two visits on one day."""
    days = {c: days_of(c) for c in labels if c.role == "time" and any(day_in(text) != text for text in c.filled)}
    if not (days and kinds):
        return {}
    visits, of_kinds = group_codes(sheet, [days.get(c, c) for c in labels]), group_codes(sheet, kinds)
    return {column: day for column, day in days.items() if _only_parts_kinds(column, visits, of_kinds)}


def _only_parts_kinds(column: Column, visits: np.ndarray, kinds: np.ndarray) -> bool:
    """Whether, in most of the visits that it would split, each kind has just one of its values."""

    def n_split(codes: np.ndarray) -> int:
        parts = combined(codes, column.codes)
        return len(np.unique(visits[np.bincount(parts)[parts] < np.bincount(codes)[codes]]))

    return 2 * n_split(combined(visits, kinds)) < n_split(visits)


def _may_be_a_place(kind: Column) -> bool:
    """As a "habitat class" is, and a "group" may be."""
    words = words_of(kind.name)
    return kind.role == "trait" and (words == ("group",) or any(known.ROLE_OF_WORD.get(x) in PLACES for x in words))


def _is_a_place_or_day(column: Column) -> bool:
    """The time of day may be that at which each species was written down."""
    is_clock = all(":" in text and len(text) < 12 for text in column.filled) and "date" not in words_of(column.name)
    return column.role in (*PLACES, "pass", "occasion") or (column.role == "time" and not is_clock)


def holds_years(sheet: Sheet, column: Column) -> bool:
    """Under a heading that says nothing, they must be recent, and change at one place, as an elevation would not."""
    if column.role not in (None, "time") or not column.is_numeric or column.has_fractions:
        return False
    first, last = np.nanmin(column.values), np.nanmax(column.values)
    if column.role == "time":
        return bool(first >= 1800 and last <= 2200)
    places = [other for other in sheet.columns if other.role in PLACES]
    return bool(first >= 1940 and last <= 2060 and first_change(column, group_codes(sheet, places)))


def _follows_the_catch(column: Column, counts: Sequence[Column]) -> bool:
    """As an earlier estimate does, which tells most rows apart but names no visit."""
    is_known = column.values >= 0
    values, caught = column.values[is_known], sum(np.nan_to_num(one.values[is_known]) for one in counts)
    if len(values) < _FEWEST_TO_FOLLOW or not np.ptp(values) or not np.ptp(caught):
        return False
    ranks = [np.unique(x, return_inverse=True)[1] for x in (values, caught)]
    return bool(np.min(np.corrcoef(ranks)) > _FOLLOWING)


def _needed(sheet: Sheet, columns: list[Column], visit: Sequence[Column], kinds: Sequence[Column]) -> list[Column]:
    """Those that name the place, or without which a visit would have one kind twice. Others may describe the kind."""
    of_kinds = group_codes(sheet, kinds)
    columns = [c for c in columns if not c.has_fractions and (not kinds or first_change(c, of_kinds))]
    found = []
    if not any(column.role in PLACES for column in visit):
        found = [column for column in columns if not tells_rows_apart(column.codes)][:1] or columns[:1]
    while not tells_rows_apart(codes := group_codes(sheet, [*visit, *found, *kinds])):
        visits, splitting = group_codes(sheet, [*visit, *found]), [c for c in columns if first_change(c, codes)]
        # The number of each record would part every visit, for the sake of a few rows that repeat.
        splitting = [c for c in splitting if not (tells_rows_apart(c.codes) and _only_parts_kinds(c, visits, of_kinds))]
        if not splitting:
            break
        # The one that leaves the fewest rows alike, and of those the plainest.
        found.append(min(splitting, key=lambda c: (-combined(codes, c.codes).max(), len(c.texts))))
    return found


def _shares_areas(column: Column, visits: np.ndarray, area: Column | None) -> bool:
    """Whether its values are met at several visits, and always on one area, as species are and reaches are not."""
    if area is None or column.is_numeric or first_change(area, visits):
        return False
    return combined(visits, column.codes).max() > column.codes.max()
