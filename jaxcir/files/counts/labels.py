"""What the rows of a table of many sites are: which place, in which year, and of which animals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcir.files.counts.frame import PLACES, Frame, holds_years
from jaxcir.files.layouts.groups import first_change, group_codes, varying
from jaxcir.files.roles.columns import Column
from jaxcir.files.roles.dates import holds_dates, plainest_first, years_of
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.sources.cells import listing


class Labelling(NamedTuple):
    """Columns: the few that tell the rows apart, those of them that name a site or the animals, and the year.

    `all_places` has the wider ones too, such as the stream of a reach.
    """

    shown: list[Column]
    places: list[Column]
    all_places: list[Column]
    kinds: list[Column]
    year: Column | None


def labelling(sheet: Sheet, frame: Frame, groups: np.ndarray) -> Labelling:
    """`groups` has the number of each row's study."""
    shared = [c for c in sheet.columns if (c.role == "time" or c in frame.visit) and not first_change(c, groups)]
    year = _year(sheet, shared)
    names = [column for column in frame.visit if column.role in (None, "id") and column is not year]
    all_places = [column for column in frame.visit if column.role in PLACES] or names[:1]
    all_places = [column for column in all_places if not _holds_its_year(column, year)] or all_places
    places, kinds = _enough(sheet, all_places), _enough(sheet, frame.kinds)
    shown = _enough(sheet, [*frame.visit], before=[*places, *filter(None, [year]), *kinds])
    return Labelling([c for c in shown if c not in kinds] + kinds, places, all_places, kinds, year)


def _holds_its_year(column: Column, year: Column | None) -> bool:
    """A code such as ARIK.20160412.01 names a visit, and not the site that is visited again."""
    if year is None or len(year.filled) < 2:
        return False
    return bool(np.mean([text in cell for text, cell in zip(year.cells, column.cells, strict=True) if text]) > 0.9)


def _enough(sheet: Sheet, columns: Sequence[Column], before: Sequence[Column] = ()) -> list[Column]:
    """Those that tell rows apart when the others do not. Names come before codes, and sites before their basins."""
    ordered = sorted(columns, key=lambda c: (c.is_numeric, c.role not in ("site", "species")))
    found = [*before, *varying(ordered, group_codes(sheet, before))]
    return found if before else [column for column in columns if column in found]


def _year(sheet: Sheet, columns: Sequence[Column]) -> Column | None:
    """That of the plainest column of years or dates. From dates it is a new column, unless one has the name."""
    of_years = [column for column in columns if holds_years(sheet, column)]
    is_taken = any(column.name.casefold() == "year" for column in sheet.columns)
    sources = plainest_first(of_years + ([] if is_taken else list(filter(holds_dates, columns))))
    if not sources:
        return None
    years = {c: c if c in of_years else Column("year", years_of(c), "time") for c in sources}
    rivals = [c for c in sources[1:] if np.any(np.abs(years[c].values - years[sources[0]].values) > 0)]
    chosen = next((column for column in sources if column in of_years and column not in rivals), sources[0])
    if rivals and not is_taken:
        sheet.doubt(f"The year is that of {chosen.name}, and differs from that of {listing(c.name for c in rivals)}.")
    elif not is_taken:
        sheet.notes.append(f"The covariate year is that of {chosen.name}.")
    return years[chosen]
