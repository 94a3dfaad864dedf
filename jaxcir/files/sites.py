"""Reading many sites, to be fitted together."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxcir.files.advice.reading import in_python, read_table
from jaxcir.files.advice.rules import doubt_visits
from jaxcir.files.counts.areas import visits_of
from jaxcir.files.counts.catches import RowReader
from jaxcir.files.counts.covariates import Places, covariates_in
from jaxcir.files.counts.labels import Labelling, labelling
from jaxcir.files.counts.tallies import AnimalRows
from jaxcir.files.layouts.groups import tells_rows_apart
from jaxcir.files.layouts.layout import TableLayout
from jaxcir.files.options import Names, ReadOptions, Refusal, Where
from jaxcir.files.roles.columns import Column
from jaxcir.files.roles.headings import words_of
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.sources.cells import MISSING, listing
from jaxcir.files.sources.loading import TableSource
from jaxcir.files.studies import Group, account_for_groups, groups_in, list_faults, require_sound
from jaxcir.files.unwritten_zeros import doubt_absent_kinds, vet_tally
from jaxcir.models.programmes.covariates import Covariate
from jaxcir.models.programmes.sites import Sites


class SitesRead(NamedTuple):
    sites: Sites
    layout: TableLayout
    labelling: Labelling
    labels: dict[str, list[str]]  # each site's text in the columns that name it, and in those of the `labelling`


class _Site(NamedTuple):
    group: Group
    kind: int  # which of the group's classes


def read_sites(
    path: TableSource,
    *,
    by: Names | None = None,
    classes: Names | None = None,
    columns: Mapping[str, Names] | None = None,
    passes: Names | None = None,
    tally: bool = False,
    where: Where | None = None,
    fill_zeros: bool = False,
    keep_going: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Sites:
    """`Sites` from any table of removals that `read_studies` reads, with the same options.

    Each study is a site; or each of its classes is, under the covariate `class`. Every other column is a covariate,
    of the site or of each pass. With passes in columns, a row that has no catches at all is a site to predict for.

    >>> sites = jc.read_sites("examples/data/streams.csv")
    >>> sites.removals.shape, list(sites.covariates)
    ((24, 3), ['stream', 'reach', 'area', 'depth', 'cover'])
    """
    options = ReadOptions.of(
        by=by,
        classes=classes,
        columns=columns,
        passes=passes,
        tally=tally,
        where=where,
        fill_zeros=fill_zeros,
        keep_going=keep_going,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
    )
    table, found = read_table(path, options, sites_in, in_python("read_sites"))
    table.warn()
    return found.sites


def sites_in(sheet: Sheet) -> SitesRead:
    reader, (groups, layout, frame) = groups_in(sheet)
    if layout.variances or any(group.study and group.study.counts is not None for group in groups):
        sheet.fail("sites are fitted together from exact removals alone, and this table has surveys or variances")
    has_effort = any(group.has_removal_effort for group in groups)
    groups = [_vetted(sheet, layout, group, has_effort) for group in groups]
    require_sound(sheet, groups, layout)
    if faulty := [group for group in groups if group.refusal]:
        sheet.doubt(list_faults(faulty, len(groups), "were left out", len(faulty)))
    sound = [group for group in groups if not group.refusal]
    if unfished := [group.rows[0] for group in sound if group.study is None]:
        sheet.doubt(
            "Rows with no catches were taken as not fished. They are predicted, and count in N but not in fished_N: "
            f"{sheet.in_lines(unfished)}."
        )

    sites = [_Site(group, kind) for group in sound for kind in range(len(_classes(group)))]
    removals, effort = _catches(sites)
    kinds = [_classes(group)[kind] for group, kind in sites]
    others = [c for c in sheet.columns if c not in (*layout.counts, layout.order, layout.event) and c.role != "ignore"]
    studies = np.arange(len(sheet.lines))
    for group in groups:
        studies[group.rows] = group.rows[0]
    named = labelling(sheet, frame, studies)
    if named.year and all(column.name.casefold() != "year" for column in sheet.columns):
        others.append(replace(named.year, name="year"))
    covariates = covariates_in(sheet, others, _places(reader, sites), removals.shape)
    if len(set(kinds)) > 1:
        covariates = {"class": Covariate(np.array(kinds))} | covariates
    doubt_absent_kinds(sheet, layout, frame, [(site.group, kind) for site, kind in zip(sites, kinds, strict=True)])
    if layout.area:
        doubt_visits(sheet, frame)
        _doubt_numbered_areas(sheet, layout.area)
    _doubt_nameless(sheet, named.places)
    if has_effort:
        _doubt_effort_of_a_visit(sheet, layout, effort)
    if isinstance(reader, AnimalRows):
        vet_tally(reader)
    efforts = f" Effort: {listing(column.name for column in layout.efforts)}." if has_effort else ""
    counts = listing(column.name for column in layout.counts) or "rows"
    sheet.notes.insert(0, f"Counts: {counts}.{efforts} Covariates: {listing(covariates, 40) or 'none'}.")
    account_for_groups(sheet, groups, layout)
    firsts, areas = [group.rows[0] for group, _ in sites], np.array([group.area for group, _ in sites])
    visits = visits_of(sheet, layout, frame, firsts, kinds, areas)
    found = Sites(
        removals=removals,
        effort=effort if has_effort else None,
        area=areas if layout.area else None,
        covariates=covariates,
        names=_names(sheet, layout, sites, kinds),
        visits=visits.tolist() if (frame.kinds or len(set(kinds)) > 1) and not tells_rows_apart(visits) else None,
    )
    labels = {name: [group.labels[name] for group, _ in sites] for name in sites[0].group.labels}
    spelt = {name.casefold() for name in labels}
    labels |= {
        c.name: [c.cells[row] for row in firsts]
        for c in named.shown
        if c.name.casefold() not in spelt and c is not layout.kinds
    }
    return SitesRead(found, layout, named, labels | ({"class": kinds} if len(set(kinds)) > 1 else {}))


def _doubt_nameless(sheet: Sheet, places: Sequence[Column]) -> None:
    if places and (rows := np.flatnonzero(~np.any([column.is_filled for column in places], 0))).size:
        lines = sheet.in_lines(rows)
        sheet.doubt(f"Some rows have no {places[0].name}, and were not taken as of the site above them: {lines}.")


def _doubt_numbered_areas(sheet: Sheet, area: Column) -> None:
    """Districts are often called areas, and numbered. A size would hardly take each value from 1 up."""
    n_values = len(area.filled)
    are_numbered = 2 < n_values < sheet.n_written and set(area.filled) == {str(x + 1) for x in range(n_values)}
    if are_numbered and len(words_of(area.name)) == 1 and not area.is_named:
        sheet.doubt(
            f"Column {area.name} was taken as the size of each site, though it runs from 1 to {n_values}. If it "
            "numbers places, give it the role 'site' (columns=, --column)."
        )


def _doubt_effort_of_a_visit(sheet: Sheet, layout: TableLayout, effort: np.ndarray) -> None:
    least, most = np.fmin.reduce(effort, 1), np.fmax.reduce(effort, 1)
    is_of_sites = np.nanmax(most) > np.nanmin(least) and not np.any(least < most)
    if is_of_sites and len(layout.efforts) == 1 and not layout.efforts[0].is_named:
        sheet.doubt(
            f"Column {layout.efforts[0].name} differs between sites but never between passes, and capture was taken to "
            "rise with it. If it only follows a site's size, give it the role 'ignore' (columns=, --column)."
        )


def _vetted(sheet: Sheet, layout: TableLayout, group: Group, has_effort: bool) -> Group:
    """Alone, a site could do without an area or an effort. Among others it could not be compared."""
    row = group.rows[0]
    if layout.row == "site" and len(group.rows) == 1 and all(c.cells[row].casefold() in MISSING for c in layout.counts):
        group = group._replace(study=None, refusal=None)
    try:
        if not group.refusal and layout.area and np.isnan(group.area):
            cause = "a site needs one area above 0; to do without areas, give the column the role 'ignore' (--column)"
            is_in_width = layout.width and layout.area.values[row] > 0 and not layout.width.values[row] > 0
            sheet.fail(cause, row, layout.width if is_in_width else layout.area)
        if group.study and has_effort and not group.has_removal_effort:
            sheet.fail("this site has no effort, but others have", row, layout.efforts[0])
    except Refusal as refusal:
        return group.refused(sheet, refusal)
    return group


def _classes(group: Group) -> tuple[str, ...]:
    return (group.study and group.study.classes) or ("catch",)


def _catches(sites: list[_Site]) -> tuple[np.ndarray, np.ndarray]:
    n_passes = max((len(group.study.removals) for group, _ in sites if group.study), default=1)
    removals, effort = np.full((2, len(sites), n_passes), np.nan)
    for i, (group, kind) in enumerate(sites):
        if group.study:
            made = len(group.study.removals)
            removals[i, :made], effort[i, :made] = group.study.removals[:, kind], group.study.removal_effort
    return removals, effort


def _places(reader: RowReader, sites: list[_Site]) -> Places:
    found = [
        (row, i, number, is_own)
        for i, (group, kind) in enumerate(sites)
        for row, number, is_own in reader.rows_by_pass(group.rows, kind)
    ]
    rows, numbers, passes, is_own = np.array(found).T
    return Places(rows, numbers, passes, is_own > 0)


def _names(sheet: Sheet, layout: TableLayout, sites: list[_Site], kinds: list[str]) -> list[str]:
    """The labels, with a line where those alone would repeat."""
    has_line, has_kinds = layout.row == "site" and not layout.by, len(set(kinds)) > 1
    names = [
        " ".join(filter(None, [*list(group.labels.values())[has_line:], kind if has_kinds else ""]))
        for (group, _), kind in zip(sites, kinds, strict=True)
    ]
    if all(names) and len(set(names)) == len(names):
        return names
    lines = [f"line {sheet.lines[group.rows[0]]}" for group, _ in sites]
    return [f"{name} ({line})" if name else line for name, line in zip(names, lines, strict=True)]
