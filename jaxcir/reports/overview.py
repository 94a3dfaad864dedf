"""Many reports for people: a row for each study, and each kind of caution once below."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from string import ascii_lowercase
from typing import NamedTuple

import numpy as np

from jaxcir.models.closed.study import Study
from jaxcir.reports import wording
from jaxcir.reports.brief import explanation, status_word
from jaxcir.reports.figures import IF_ANIMALS_DIFFER
from jaxcir.reports.report import Report
from jaxcir.reports.wording import Verdict, labelled
from jaxcir.results.diagnostics import Diagnostic, Kind
from jaxcir.results.meanings import Role
from jaxcir.results.status import Status
from jaxcir.results.table import Figure, Row, Table

_MOST_CATCHES_LISTED, _MOST_CLASSES_LISTED = 6, 4
_IF_DIFFERING = "N if CV 0.5"
NO_UPPER_LIMIT = (
    "NO UPPER LIMIT: The data allow any larger population. Quote the lower limit, and not the values in brackets."
)


class Member(NamedTuple):
    """A study among many; None if it could not be read."""

    labels: Mapping[str, str]
    study: Study | None
    report: Report


class Footnotes:
    """Gives each text a letter."""

    def __init__(self) -> None:
        self.letters: dict[str, str] = {}

    def marks(self, diagnostics: Sequence[Diagnostic]) -> str:
        texts = [x.general for x in diagnostics if x.kind != Kind.NO_UPPER_LIMIT]  # which the status says
        for text in texts:
            round_, place = divmod(len(self.letters), len(ascii_lowercase))
            self.letters.setdefault(text, ascii_lowercase[place] * (round_ + 1))
        return " ".join(sorted(self.letters[text] for text in texts))

    def lines(self) -> list[str]:
        return [f"Caution {letter}: {text}" for text, letter in self.letters.items()]


def overview(members: Sequence[Member]) -> Table:
    reports, footnotes = [member.report for member in members], Footnotes()
    classes = _classes_to_list(members)
    of_density = wording.decimals_for([x.of_role(Role.DENSITY) for x in reports if x.verdict == Verdict.ESTIMATE])
    results = [
        _results(member, classes, of_density) | {"cautions": footnotes.marks(member.report.diagnostics)}
        for member in members
    ]
    unused = {heading for heading in results[0] if all(row[heading] in ("", "-") for row in results)} - {"N"}
    rows = [
        labelled(member.labels, {heading: cell for heading, cell in row.items() if heading not in unused})
        for member, row in zip(members, results, strict=True)
    ]
    assumed = dict.fromkeys(line for report in reports for line in report.assumptions.values())
    below = [
        "",
        _key(results[0].keys() - unused, reports),
        *statuses_explained(reports),
        *footnotes.lines(),
        *_methods(reports),
        *assumed,
        *[f"{wording.ANIMALS_DIFFER}: the column {_IF_DIFFERING} shows by how much."] * (_IF_DIFFERING not in unused),
    ]
    return Table(rows, [tally(reports), ""], below, unquotable_rows(reports))


def tally(reports: Sequence[Report]) -> str:
    counts = Counter(map(status_word, reports))
    return f"{len(reports):,} groups: " + ", ".join(f"{n:,} {word}" for word, n in counts.items()) + "."


def unquotable_rows(reports: Sequence[Report]) -> set[int]:
    return {i for i, report in enumerate(reports) if report.verdict != Verdict.ESTIMATE}


def statuses_explained(reports: Sequence[Report]) -> list[str]:
    """Each status once, but every fault in the data, as each has its own line and cause."""
    lines: dict[str, None] = {}
    for report in sorted(reports, key=lambda report: report.status):
        word = status_word(report)
        if word != "OK":
            meaning = wording.too_few() if report.status == Status.INFEASIBLE else explanation(report)
            lines[f"{word}: {meaning}" if word == report.status.name else NO_UPPER_LIMIT] = None
    return list(lines)


def estimate_cells(report: Report) -> dict[str, Figure]:
    """N and its interval."""
    value, low, high = (report.columns[key][0] for key in ("value", "low", "high"))
    percent = f"{100 * report.confidence_level:g}%"
    if report.verdict == Verdict.NO_ESTIMATE:
        low = high = math.nan
    N = wording.estimate_cell(wording.animals(value), value, report.verdict)
    return {"N": N, f"{percent} low": wording.animals(low), f"{percent} high": wording.animals(high)}


def _results(member: Member, classes: Sequence[str], of_density: Callable[[float], Figure]) -> Row:
    report = member.report

    def cell(x: float, text: Figure) -> Figure:
        return wording.estimate_cell(text, x, report.verdict)

    row: Row = {"catches": _catches(member.study)} | estimate_cells(report)
    differing = report.statistics.get(IF_ANIMALS_DIFFER, math.nan)
    row[_IF_DIFFERING] = cell(differing, wording.animals(differing))
    left = report.of_role(Role.LEFT)
    row["left"] = cell(left, wording.tenths(left))
    row |= {f"N {name}": _class_cell(member, name) for name in classes}
    for key in "low", "high":
        row[f"bootstrap {key}"] = wording.animals(report.columns.get(f"bootstrap_{key}", [math.nan])[0])
    chances = [] if report.status == Status.UNBOUNDED else _first_capture_probabilities(report)
    row["p"] = Figure(" ".join(cell(p, Figure(f"{p:.2f}" if p >= 0.1 else f"{p:.2g}")) for p in chances) or "-")
    q, density = report.of_role(Role.INDEX_SCALE), report.of_role(Role.DENSITY)
    row["q"] = cell(q, Figure(f"{q:.3g}"))
    row["density"] = cell(density, of_density(density))
    return row | {"status": status_word(report)}


def _class_cell(member: Member, name: str) -> Figure:
    report, classes = member.report, member.study.classes if member.study else None
    if not classes or name not in classes or not report.layout.having(Role.POPULATION_BY_CLASS):
        return Figure("-")
    value, high = (report.of_role(Role.POPULATION_BY_CLASS, key)[classes.index(name)] for key in ("value", "high"))
    return wording.estimate_cell(wording.animals(value), value, wording.verdict_on_class(report.verdict, high))


def _first_capture_probabilities(report: Report) -> list[float]:
    chances = report.of_role(Role.CAPTURE_PROBABILITY, otherwise=[])
    if not isinstance(chances, list):
        return [chances]
    made = [row for row in chances if any(p > 0 for p in row)]
    return made[0] if made and len(made[0]) <= _MOST_CLASSES_LISTED else []


def _catches(study: Study | None) -> str:
    if study is None:
        return "-"
    catches = np.asarray(study.removals).sum(1)[np.asarray(study.removal_effort) > 0].tolist()
    if len(catches) > _MOST_CATCHES_LISTED:
        return f"{sum(catches):.10g} in {len(catches)}"
    return ", ".join(f"{catch:.10g}" for catch in catches)


def _classes_to_list(members: Sequence[Member]) -> list[str]:
    by_class = [
        member.study for member in members if member.study and member.report.layout.having(Role.POPULATION_BY_CLASS)
    ]
    names = list(dict.fromkeys(name for study in by_class for name in study.classes or ()))
    return names if 1 < len(names) <= _MOST_CLASSES_LISTED else []


def _methods(reports: Sequence[Report]) -> list[str]:
    lines = list(dict.fromkeys(report.summary[0] for report in reports if report.summary))
    if any(report.statistics.get("dispersion", 1) != 1 for report in reports if report.summary):
        lines.append("Each interval is scaled by its study's dispersion, and is missing where that is unknown.")
    if n_resamples := max(report.statistics.get("bootstrap_replicates", 0) for report in reports):
        lines.append(f"The bootstrap's limits are percentiles of {n_resamples:,} replicates.")
    return lines


def _key(headings: Collection[str], reports: Sequence[Report]) -> str:
    has_classes = any(
        x.layout.shape(name) != (1,) for x in reports if (name := x.layout.having(Role.POPULATION_BY_CLASS))
    )
    meanings = {
        "N": "N is the population at the start.",
        "left": "Left is N less all that were removed.",
        "p": f"p is the capture probability on the first pass{', for each class in turn' if has_classes else ''}.",
        "q": "q is the catchability of a unit of effort.",
        "density": f"Density is N {reports[0].per_area}.",
    }
    return " ".join(text for heading, text in meanings.items() if heading in headings)
