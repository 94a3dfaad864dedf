"""Reading closed-population studies."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcir.files.catches import Catches, OccasionRows, RowReader, SiteRows
from jaxcir.files.cells import MISSING, listing
from jaxcir.files.groups import Key, describe
from jaxcir.files.layout import TableLayout, find_layout
from jaxcir.files.options import Names, ReadOptions, Refusal
from jaxcir.files.reading import read_table
from jaxcir.files.sheet import Sheet
from jaxcir.files.sources import TableSource
from jaxcir.files.tallies import AnimalRows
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

    def refused(self, sheet: Sheet, refusal: Refusal) -> "Group":
        return self._replace(study=None, refusal=refusal, fault=str(refusal).removeprefix(f"{sheet.name}, "))


class Reading(NamedTuple):
    """Every group of a sheet, in file order."""

    groups: list[Group]
    layout: TableLayout


def read_study(
    path: TableSource,
    *,
    classes: Names | None = None,
    columns: Mapping[str, Names] | None = None,
    passes: Names | None = None,
    tally: bool = False,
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
            "n_passes", "site", "species", "removals_var" and "ignore", such as `{"effort": "Time (s)"}`.
        passes: the columns that are the passes, in order.
        tally: True if each row is one animal, or as many as its count.
        sheet, encoding, decimal: for a file that leaves its worksheet, code page or decimal mark in doubt.

    >>> study = jc.read_study("examples/data/snow_crab.csv")
    >>> study.schedule, study.classes
    ('SRRS', ('sublegal', 'legal'))
    """
    options = ReadOptions.of(
        classes=classes, columns=columns, passes=passes, tally=tally, sheet=sheet, encoding=encoding, decimal=decimal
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
    named: dict[str, Any] = {"by": by, "classes": classes, "columns": columns, "passes": passes}
    options = ReadOptions.of(
        **named, tally=tally, keep_going=keep_going, sheet=sheet, encoding=encoding, decimal=decimal
    )
    table, reading = read_table(path, options, studies_in)
    if faulty := [group for group in reading.groups if group.study is None]:
        table.doubt(list_faults(faulty, len(reading.groups), "were left out", len(faulty)))
    table.warn()
    keyed = {tuple(group.labels.values()): group.study for group in reading.groups if group.study is not None}
    return {key[0]: study for key, study in keyed.items()} if isinstance(by, str) else keyed


def studies_in(sheet: Sheet) -> Reading:
    _, groups, layout = groups_in(sheet)
    require_sound(sheet, groups)
    if layout.area and (lines := [f"line {sheet.lines[group.rows[0]]}" for group in groups if np.isnan(group.area)]):
        # Python's readers give no density, so this is no cause for a warning.
        sheet.notes.append(f"There is no density where {layout.area.name} is not one number above 0: {listing(lines)}.")
    sheet.account()
    return Reading([group._replace(area=np.nan) if group.refusal else group for group in groups], layout)


def groups_in(sheet: Sheet) -> tuple[RowReader, list[Group], TableLayout]:
    """Each with its study, or its refusal."""
    layout = find_layout(sheet)
    reader: RowReader = _READERS[layout.row](sheet, layout)
    areas, build, groups = _areas(sheet, layout, reader.groups), _Builder(), []
    for key, rows in reader.groups.items():
        group = Group(dict(zip(reader.by, key, strict=True)), None, rows, area=areas[key])
        try:
            catches = reader.catches(rows)
        except Refusal as refusal:
            groups.append(group.refused(sheet, refusal))
        else:
            known = {event for event, effort in zip(catches.schedule, catches.efforts, strict=True) if effort == effort}
            groups.append(
                group._replace(study=build(catches), has_survey_effort="S" in known, has_removal_effort="R" in known)
            )
    return reader, groups, layout


def require_sound(sheet: Sheet, groups: list[Group]) -> None:
    """Refuse all the faulty groups at once, unless the others are to be read."""
    faulty = [group for group in groups if group.refusal]
    refusals = [group.refusal for group in faulty if group.refusal]
    if not faulty or (sheet.options.keep_going and len(faulty) < len(groups)):
        return
    if len(groups) == 1:
        raise refusals[0]
    message = f"{sheet.name}: {list_faults(faulty, len(groups), 'cannot be read', _FAULTS_SHOWN)}"
    mend = next((refusal.mend for refusal in refusals if refusal.mend), None)
    if len(faulty) < len(groups):
        message += "\nCorrect them, or go on with the others (keep_going=, --keep-going)."
        mend = mend or {"keep_going": True}
    raise Refusal(message, mend)


def list_faults(faulty: list[Group], n_groups: int, outcome: str, most: int) -> str:
    lines = [f"{len(faulty):,} of {n_groups:,} groups {outcome}:"]
    lines += [f"{group.fault} ({describe(group.labels)})" for group in faulty[:most]]
    if len(faulty) > most:
        lines.append(f"and {len(faulty) - most:,} more")
    return "\n  ".join(lines)


def _areas(sheet: Sheet, layout: TableLayout, groups: dict[Key, list[int]]) -> dict[Key, float]:
    """NaN for a group without exactly one area."""
    if layout.area is None:
        return dict.fromkeys(groups, np.nan)
    values = sheet.lenient_numbers(layout.area).tolist()
    blank = layout.area.each(lambda text: text.casefold() in MISSING).tolist()
    areas = {}
    for key, rows in groups.items():
        given = {values[row] for row in rows if not blank[row]}
        areas[key] = given.pop() if len(given) == 1 and min(given) > 0 else np.nan
    return areas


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
