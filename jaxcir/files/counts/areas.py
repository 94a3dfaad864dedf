"""The area of each group, and which groups share one, as the species of a visit do."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from jaxcir.files.counts.copies import doubt_copies, originals
from jaxcir.files.counts.frame import Frame
from jaxcir.files.layouts.groups import Key, combined, first_change, group_codes
from jaxcir.files.layouts.layout import TableLayout
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.sources.cells import listing


def areas_of(sheet: Sheet, layout: TableLayout, groups: Mapping[Key, list[int]]) -> dict[Key, float]:
    """NaN for a group without exactly one area."""
    if layout.area is None:
        return dict.fromkeys(groups, np.nan)
    factors = list(filter(None, [layout.area, layout.width]))
    values = np.prod([np.maximum(sheet.lenient_numbers(column), 0) for column in factors], 0).tolist()
    is_given = np.any([column.is_filled for column in factors], 0).tolist()
    given = [{values[row] for row in rows if is_given[row]} for rows in groups.values()]
    return {key: min(x) if len(x) == 1 and min(x) > 0 else np.nan for key, x in zip(groups, given, strict=True)}


def visits_of(
    sheet: Sheet, layout: TableLayout, frame: Frame, rows: Sequence[int], classes: Sequence[str], areas: np.ndarray
) -> np.ndarray:
    """For each site, given by its first row. A kind that a place and time seem to have twice is of another visit."""
    firsts, sizes = np.array(rows), np.unique(np.nan_to_num(areas), return_inverse=True)[1]
    visits = group_codes(sheet, frame.visit_labels())[firsts]
    traits = group_codes(sheet, [column for column in frame.kinds if column is not layout.kinds])
    kinds = combined(traits[firsts], np.unique(classes, return_inverse=True)[1])
    visits = combined(visits, sizes * (has_a_kind_twice(visits, kinds) | (not frame.visit)))
    seen: Counter[tuple[int, int]] = Counter()
    repeats = np.zeros(len(firsts), int)
    for i, key in enumerate(zip(visits.tolist(), kinds.tolist(), strict=True)):
        repeats[i] = seen[key]
        seen[key] += 1

    if frame.has_places and repeats.any():
        _doubt_repeats(sheet, layout, frame, firsts[repeats > 0])
    if (uneven := _has_several(visits, sizes)).any():
        sheet.doubt(
            f"Rows of one visit differ in {layout.area_name}, and a total of several kinds takes the largest: "
            f"{sheet.in_lines(dict.fromkeys(firsts[uneven].tolist()))}. If they are other places, give each its name."
        )
    return combined(visits, repeats)


def has_a_kind_twice(visits: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """At each entry, whether its visit does; which then may be several."""
    pairs = combined(visits, kinds)
    return np.isin(visits, visits[np.bincount(pairs)[pairs] > 1])


def _has_several(visits: np.ndarray, codes: np.ndarray) -> np.ndarray:
    pairs = combined(visits, codes)
    return np.bincount(pairs)[pairs] < np.bincount(visits)[visits]


def _doubt_repeats(sheet: Sheet, layout: TableLayout, frame: Frame, rows: np.ndarray) -> None:
    """Parts of one catch would each bring the whole area, and a copy would be counted twice."""
    is_copy = originals(sheet, frame.visit)[rows] < rows
    doubt_copies(sheet, rows[is_copy & np.any([column.values[rows] > 0 for column in layout.counts], 0)])
    if layout.area and not is_copy.all():
        studies = group_codes(sheet, [*frame.visit_labels(), *frame.kinds])
        differing = listing((c.name for c in sheet.unused() if first_change(c, studies)), 6)
        sheet.doubt(
            "Some rows repeat the place, time, kind and area of an earlier one, and were taken as other visits, each "
            f"with its own area: {sheet.in_lines(rows[~is_copy])}. If they are parts of one catch, such as sizes, give "
            f"the role 'species' to a column that tells them apart{f' ({differing})' if differing else ''}."
        )
