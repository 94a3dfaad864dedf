"""Reading closed-population studies."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcir.files.occasions import Arranger, Grid, check_totals, per_occasion, split_groups, value_columns
from jaxcir.files.sheet import Column, Sheet, listing
from jaxcir.files.sources import clean
from jaxcir.models.study import Study

_EVENTS = {"survey": "S", "surveys": "S", "s": "S", "removal": "R", "removals": "R", "harvest": "R", "r": "R"}


class Reading(NamedTuple):
    """Every study in a sheet, by the texts of its grouping columns."""

    studies: dict[tuple[str, ...], Study]
    has_removal_effort: bool


def read_study(
    path: Any,
    *,
    classes: Sequence[str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Study:
    """A `Study` from a CSV, TSV or xlsx file, or from a pandas or Polars data frame.

    A wide table has `event` (survey or removal), `effort` and a column for each class; a long one has
    `occasion`, `event`, `effort`, `class` and `count`. Effort is optional, and without `event` every row is
    a removal. A fault raises `ValueError` with its line, column and cause. What is only doubtful, such as
    fractional counts, gives a `UserWarning`.

    Args:
        classes: the classes to read, in order; by default, every column of numbers that is not a label.
        sheet, encoding, decimal: for a file that leaves its worksheet, code page or decimal mark in doubt.

    >>> study = jc.read_study("examples/data/snow_crab.csv")
    >>> study.schedule, study.classes
    ('SRRS', ('sublegal', 'legal'))
    """
    table = Sheet(path, sheet=sheet, encoding=encoding, decimal=decimal)
    return warned(table, studies_in(table, (), classes).studies[()])


def read_studies(
    path: Any,
    *,
    by: str | Sequence[str],
    classes: Sequence[str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> dict[Any, Study]:
    """As `read_study`, but with a study for each text in the column `by`, in file order.

    With a list of columns, the keys are tuples.

    >>> {site: study.schedule for site, study in jc.read_studies("examples/data/stream_sites.csv", by="site").items()}
    {'Upper': 'RRR', 'Middle': 'RRRR', 'Lower': 'RR', 'Weir': 'RRR'}
    """
    table = Sheet(path, sheet=sheet, encoding=encoding, decimal=decimal)
    studies = studies_in(table, _names("by", by), classes).studies
    return warned(table, {key[0] if isinstance(by, str) else key: study for key, study in studies.items()})


def warned(sheet: Sheet, result: Any) -> Any:
    for doubt in sheet.doubts:
        warnings.warn(f"{sheet.name}: {doubt}", stacklevel=3)
    return result


def studies_in(sheet: Sheet, by: Sequence[str], classes: Sequence[str] | None) -> Reading:
    grouping, chosen = [sheet.named(name) for name in by], None if classes is None else _names("classes", classes)
    event, effort, order, kinds = (
        sheet.find(*roles.split()) for roles in ("event", "effort", "occasion pass", "class")
    )
    columns = value_columns(sheet, None if kinds else chosen)
    if kinds and len(columns) > 1:
        sheet.fail(f"with a column of classes there must be one of counts; found {listing(c.name for c in columns)}")
    counts = sheet.numbers(columns)
    check_totals(sheet, counts if chosen is None else counts.sum(1, keepdims=True))
    events = _events(sheet, event)
    efforts = _efforts(sheet, effort, events, counts)

    groups, arranger = split_groups(sheet, grouping), Arranger(sheet, order, kinds)
    if kinds and chosen:
        groups = _with_classes(sheet, groups, arranger, chosen)
    grids = [arranger.grid(rows) for rows in groups.values()]
    for column, values in (event, events), (effort, efforts):
        if kinds and column:
            per_occasion(sheet, grids, values, column)
    if not (events == "R").any():
        sheet.fail("there is no removal, and these methods need one", None, event)
    if fractional := np.flatnonzero((counts % 1).any(1)).tolist():
        lines = listing((f"line {sheet.lines[row]}" for row in fractional), 3)
        sheet.doubt(f"Some counts are fractional ({lines}). Standard errors assume that they count animals.")
    sheet.account()

    build = _Builder(counts, events, np.nan_to_num(efforts, nan=1), None if kinds else tuple(c.name for c in columns))
    studies = {key: build(grid) for key, grid in zip(groups, grids, strict=True)}
    return Reading(studies, not np.isnan(efforts[events == "R"]).any())


def _names(argument: str, given: str | Sequence[str]) -> list[str]:
    names = [clean(str(name)) for name in ([given] if isinstance(given, str) else given)]
    if not names or len({name.casefold() for name in names}) < len(names):
        raise ValueError(f"{argument} must hold one or more different names; got {given!r}")
    return names


def _events(sheet: Sheet, column: Column | None) -> np.ndarray:
    if column is None:
        for other in sheet.unused():
            if {_EVENTS.get(cell.casefold()) for cell in other.cells if len(cell) > 1} == {"S", "R"}:
                sheet.fail("this column tells surveys from removals, so call it 'event'", None, other)
        return np.full(len(sheet.lines), "R")
    words, codes = sheet.labels(column)
    events = np.array([_EVENTS.get(word.casefold().rstrip("."), "?") for word in words])[codes]
    sheet.refuse(events == "?", "{} is neither survey nor removal", column)
    return events


def _efforts(sheet: Sheet, column: Column | None, events: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """NaN where unknown, which must be for all surveys or none, and likewise for removals."""
    if column is None:
        return np.full(len(events), np.nan)
    efforts = sheet.numbers([column], missing=[""])[:, 0]
    for letter, kind in ("S", "survey"), ("R", "removal"):
        unknown = np.isnan(efforts) & (events == letter)
        if unknown.sum() < (events == letter).sum():
            sheet.refuse(unknown, f"the cell is empty, but other {kind}s have an effort", column)
        elif unknown.any():
            sheet.doubt(f"No {kind} has an effort, so a model that needs it takes them all as equal.")
    sheet.refuse((efforts == 0) & counts.any(1), "an effort of 0 means no occasion, but animals were counted", column)
    return efforts


def _with_classes(sheet: Sheet, groups: dict[Any, list[int]], arranger: Arranger, chosen: list[str]) -> Any:
    """Keep a long sheet's rows of the chosen classes, and put the classes in that order."""
    wanted, found = [name.casefold() for name in chosen], [name.casefold() for name in arranger.names]
    if absent := [name for name in chosen if name.casefold() not in found]:
        sheet.fail(f"there is no class {listing(absent)}; there are {listing(arranger.names)}", None, arranger.kinds)
    if others := [name for name in arranger.names if name.casefold() not in wanted]:
        sheet.notes.append(f"Ignored the classes {listing(others)}.")
    arranger.codes = [wanted.index(found[code]) if found[code] in wanted else -1 for code in arranger.codes]
    arranger.names = [arranger.names[found.index(name)] for name in wanted]
    kept = {key: [row for row in rows if arranger.codes[row] >= 0] for key, rows in groups.items()}
    if empty := [" ".join(key) for key, rows in kept.items() if not rows]:
        sheet.doubt(f"Left out {listing(empty)}, which have none of these classes.")
    return {key: rows for key, rows in kept.items() if rows}


class _Builder:
    """Makes studies of values already checked. `Study` checks the first of each shape, for its limits."""

    def __init__(self, counts: np.ndarray, events: np.ndarray, efforts: np.ndarray, classes: Any) -> None:
        # The extra row is an occasion that did not take place, for a group that has no removal.
        self.counts, self.efforts = np.vstack([counts, 0 * counts[:1]]), np.append(efforts, 0)
        self.events, self.classes = [*events.tolist(), "R"], classes
        self.structures: dict[Any, Any] = {}

    def __call__(self, grid: Grid) -> Study:
        rows, classes = grid.rows, self.classes or grid.classes
        if all(self.events[occasion[0]] == "S" for occasion in rows):
            rows = [*rows, [-1] * len(rows[0])]
        schedule, arrays = "".join(self.events[occasion[0]] for occasion in rows), dict[str, Any]()
        for letter, name, effort in ("S", "counts", "survey_effort"), ("R", "removals", "removal_effort"):
            if letter in schedule:
                chosen = np.array([occasion for occasion, event in zip(rows, schedule, strict=True) if event == letter])
                arrays |= {name: self.counts[chosen].reshape(len(chosen), -1), effort: self.efforts[chosen[:, 0]]}
        if (schedule, classes) not in self.structures:
            leaves, structure = jax.tree.flatten_with_path(Study(**arrays, schedule=schedule, classes=classes))
            self.structures[schedule, classes] = structure, [path[0].name for path, _ in leaves]
        structure, names = self.structures[schedule, classes]
        return jax.tree.unflatten(structure, [arrays[name] for name in names])
