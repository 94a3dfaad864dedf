"""Reading closed-population studies."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcir.files.advice import rules
from jaxcir.files.advice.methods import check_methods
from jaxcir.files.advice.reading import read_table
from jaxcir.files.advice.subtotals import doubt_subtotals
from jaxcir.files.counts.areas import areas_of
from jaxcir.files.counts.catches import Catches, OccasionRows, RowReader, SiteRows
from jaxcir.files.counts.frame import Frame, frame_of
from jaxcir.files.counts.tallies import AnimalRows
from jaxcir.files.counts.zeros import add_zeros
from jaxcir.files.layouts.groups import ask_to_group, first_change, group_codes, varying
from jaxcir.files.layouts.layout import TableLayout, find_layout, with_area
from jaxcir.files.options import Names, ReadOptions, Refusal, Where, with_role
from jaxcir.files.roles.columns import Column
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.sources.loading import TableSource
from jaxcir.files.yields import Series, Yield, describe
from jaxcir.models.closed.study import Study

_READERS: dict[str, Any] = {"occasion": OccasionRows, "site": SiteRows, "animal": AnimalRows}
_FAULTS_SHOWN = 5


class Group(NamedTuple):
    """One study of a table or, with `keep_going`, the fault that there is in its place."""

    labels: dict[str, str]
    study: Study | None
    rows: list[int]
    refusal: Refusal | None = None
    fault: str = ""
    area: float = np.nan
    has_survey_effort: bool = False
    has_removal_effort: bool = False
    counts: np.ndarray | None = None  # as they were read, [occasion, class]

    def refused(self, sheet: Sheet, refusal: Refusal) -> "Group":
        return self._replace(study=None, refusal=refusal, fault=str(refusal).removeprefix(f"{sheet.name}, "))


class Reading(NamedTuple):
    """Every group of a sheet, in file order."""

    groups: list[Group]
    layout: TableLayout
    frame: Frame


def read_study(
    path: TableSource,
    *,
    classes: Names | None = None,
    columns: Mapping[str, Names] | None = None,
    passes: Names | None = None,
    tally: bool = False,
    where: Where | None = None,
    fill_zeros: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Study:
    """A `Study` from a CSV, TSV or xlsx file, or from a pandas or Polars data frame.

    A row may be an occasion (`pass,catch`, or `event,effort` and a column for each class), a class on an
    occasion (`occasion,event,class,count`), a whole study (`pass1,pass2,pass3`) or an animal. Without `event`
    every occasion is a removal, and without `effort` each has an effort of 1. A fault, or a table that could be
    read in two ways, raises `ValueError` with its line, its cause and any arguments that would read it. What is
    only doubtful, such as an unused column that looks like effort, gives a `UserWarning`.

    Args:
        classes: the classes to read, in order: columns, or the texts in a column of classes.
        columns: a heading for any of the roles "count", "pass", "occasion", "event", "class", "effort", "area",
            "n_passes", "site", "species", "removals_var" and "ignore", such as `{"effort": "Time (s)"}`. Two for
            "area" are a length and a width.
        passes: the columns that are the passes, in order.
        tally: True if each row is one animal, or as many as its count.
        where: only the rows with these values are read, as in `{"method": "depletion", "pass": [1, 2]}`; or with
            none of them, as in `{"pass!=": "extra"}`.
        fill_zeros: True if a species with no row at a visit was fished for, and not caught.
        sheet, encoding, decimal: for a file that leaves its worksheet, code page or decimal mark in doubt.

    >>> study = jc.read_study("examples/data/snow_crab.csv")
    >>> study.schedule, study.classes
    ('SRRS', ('sublegal', 'legal'))
    """
    named: dict[str, Any] = {"classes": classes, "columns": columns, "passes": passes, "where": where}
    options = ReadOptions.of(
        **named, tally=tally, fill_zeros=fill_zeros, sheet=sheet, encoding=encoding, decimal=decimal
    )
    table, reading = read_table(path, options, studies_in)
    if len(reading.groups) > 1:
        raise ValueError(f"{table.name}: each of its {len(reading.groups):,} rows is a study, so use read_studies")
    table.warn()
    assert reading.groups[0].study is not None
    return reading.groups[0].study


def read_studies(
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
) -> dict[Any, Study]:
    """As `read_study`, but with a study for each text in the column `by`, in file order.

    With a list of columns, the keys are tuples. With passes in columns and no `by`, each row is a study, and its
    key is a tuple of its line and its labels. With `keep_going`, faulty groups are left out, and one warning gives
    the line and cause of each.

    >>> {site: study.schedule for site, study in jc.read_studies("examples/data/stream_sites.csv", by="site").items()}
    {'Upper': 'RRR', 'Middle': 'RRRR', 'Lower': 'RR', 'Weir': 'RRR'}
    """
    named: dict[str, Any] = {"by": by, "classes": classes, "columns": columns, "passes": passes, "where": where}
    options = ReadOptions.of(
        **named,
        tally=tally,
        fill_zeros=fill_zeros,
        keep_going=keep_going,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
    )
    table, reading = read_table(path, options, studies_in)
    if faulty := [group for group in reading.groups if group.study is None]:
        table.doubt(list_faults(faulty, len(reading.groups), "were left out", len(faulty)))
    table.warn()
    keyed = {tuple(group.labels.values()): group.study for group in reading.groups if group.study is not None}
    return {key[0]: study for key, study in keyed.items()} if isinstance(by, str) else keyed


def studies_in(sheet: Sheet) -> Reading:
    _, (groups, layout, frame) = groups_in(sheet)
    require_sound(sheet, groups, layout)
    if layout.area and (lines := sheet.in_lines(group.rows[0] for group in groups if np.isnan(group.area))):
        # Python's readers give no density, so this is no cause for a warning.
        sheet.notes.append(f"There is no density where {layout.area_name} is not one number above 0: {lines}.")
    sheet.account()
    account_for_groups(sheet, groups, layout)
    return Reading([group._replace(area=np.nan) if group.refusal else group for group in groups], layout, frame)


def groups_in(sheet: Sheet) -> tuple[RowReader, Reading]:
    """Each with its study, or its refusal."""
    layout = find_layout(sheet)
    rules.enforce(sheet, layout)
    sheet.flag_merged(layout.counts)
    doubt_subtotals(sheet, frame := frame_of(sheet, layout))
    add_zeros(sheet, frame)
    if not layout.area:  # other animals' rows may now have given one
        layout = with_area(sheet, layout)
    if sheet.options.fill_zeros:
        rules.doubt_visits(sheet, frame)
    groups_now = group_codes(sheet, layout.by)
    if (layout.by or layout.row != "site") and (others := varying(frame.visit, groups_now)):  # which only zeros show
        ask_to_group(sheet, others, groups_now)
    reader: RowReader = _READERS[layout.row](sheet, layout)
    areas, build, groups = areas_of(sheet, layout, reader.groups), _Builder(), []
    for key, rows in reader.groups.items():
        group = Group(dict(zip(reader.by, key, strict=True)), None, rows, area=areas[key])
        try:
            catches = reader.catches(rows)
        except Refusal as refusal:
            groups.append(group.refused(sheet, refusal))
        else:
            known = {event for event, effort in zip(catches.schedule, catches.efforts, strict=True) if effort == effort}
            group = group._replace(study=build(catches), counts=catches.counts)
            groups.append(group._replace(has_survey_effort="S" in known, has_removal_effort="R" in known))
    return reader, Reading(groups, layout, frame)


def account_for_groups(sheet: Sheet, groups: list[Group], layout: TableLayout) -> None:
    source = rules.in_words(layout.counts)
    series = [Series(group.labels, group.counts if group.study else None, group.rows) for group in groups]
    sheet.yielded = Yield(series, source, rules.rests_on_a_guess(sheet, layout), rules.other_counts(sheet, layout))
    check_methods(sheet, layout, series)
    n_faulty = sum(row < sheet.n_written for group in groups if group.refusal for row in group.rows)
    n_unchosen = 0
    if layout.kinds and (chosen := {name.casefold() for name in sheet.options.classes}):
        n_unchosen = sum(text.casefold() not in chosen for text in layout.kinds.cells[: sheet.n_written])
    left_out = {"in groups with a fault": n_faulty, "of other classes": n_unchosen}
    rules.account_for(sheet, f"{sum(x.sum() for x in sheet.yielded.counts):,.10g} animals", source, left_out)


def require_sound(sheet: Sheet, groups: list[Group], layout: TableLayout) -> None:
    """Refuse all the faulty groups at once, unless the others are to be read."""
    faulty = [group for group in groups if group.refusal]
    refusals = [group.refusal for group in faulty if group.refusal]
    if not faulty or (sheet.options.keep_going and len(faulty) < len(groups)):
        return
    if len(groups) == 1:
        raise refusals[0]
    message = f"{sheet.name}: {list_faults(faulty, len(groups), 'cannot be read', _FAULTS_SHOWN)}"
    mend = next((refusal.mends for refusal in refusals if refusal.mends), None)
    if len(faulty) < len(groups):
        message += "\nCorrect them, or go on with the others (keep_going=, --keep-going)."
        if not mend and (effort := _needless_effort(sheet, layout, faulty)):
            message += f" As {effort.name} is the same on all the passes of a group, it can also be ignored."
            mend = [with_role("ignore", effort.name)]
        mend = mend or [{"keep_going": True}]
    raise Refusal(message, mend)


def _needless_effort(sheet: Sheet, layout: TableLayout, faulty: list[Group]) -> Column | None:
    """One whose blanks would lose whole groups, though no group's estimate depends on it."""
    if layout.event or layout.row == "site" or not layout.efforts or layout.efforts[0].is_named:
        return None
    [effort] = layout.efforts
    is_lacking = any(not effort.is_filled[group.rows].any() for group in faulty)
    return effort if is_lacking and not first_change(effort, group_codes(sheet, layout.by)) else None


def list_faults(faulty: list[Group], n_groups: int, outcome: str, most: int) -> str:
    lines = [f"{len(faulty):,} of {n_groups:,} groups {outcome}:"]
    lines += [f"{group.fault} ({describe(group.labels)})" for group in faulty[:most]]
    if len(faulty) > most:
        lines.append(f"and {len(faulty) - most:,} more")
    return "\n  ".join(lines)


class _Builder:
    """Makes studies of values already checked. `Study` checks the first of each shape, for its limits."""

    def __init__(self) -> None:
        self.structures: dict[Any, Any] = {}

    def __call__(self, catches: Catches) -> Study:
        counts, schedule, efforts, classes, variances = catches
        efforts = np.where(np.isnan(efforts), 1.0, efforts)
        if "R" not in schedule:  # a study needs a removal, so it gets one that did not take place
            counts, schedule, efforts = np.vstack([counts, 0 * counts[:1]]), schedule + "R", np.append(efforts, 0)
        arrays: dict[str, Any] = {"removals": counts, "removal_effort": efforts}
        if "S" in schedule:
            surveyed = np.array([event == "S" for event in schedule])
            arrays = {"removals": counts[~surveyed], "removal_effort": efforts[~surveyed]}
            arrays |= {"counts": counts[surveyed], "survey_effort": efforts[surveyed]}
        if variances is not None:
            is_removal = [event == "R" for event in catches.schedule]
            arrays["removals_var"] = variances[is_removal] if any(is_removal) else 0 * counts[:1]
        if (schedule, classes) not in self.structures:
            leaves, structure = jax.tree.flatten_with_path(Study(**arrays, schedule=schedule, classes=classes))
            self.structures[schedule, classes] = structure, [path[0].name for path, _ in leaves]
        structure, names = self.structures[schedule, classes]
        return jax.tree.unflatten(structure, [arrays[name] for name in names])
