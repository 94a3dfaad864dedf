"""One report for people: the estimate in a sentence, and then each other fact once."""

import math

import numpy as np

from jaxcir.reports import control, sites, wording
from jaxcir.reports.figures import Figures
from jaxcir.reports.wording import Verdict
from jaxcir.results.diagnostics import Kind
from jaxcir.results.meanings import DENSITIES, OF_A_POPULATION, Role
from jaxcir.results.status import Status
from jaxcir.results.table import Row, Table

# With unequal efforts each occasion has its own capture probability, and a long list of them says little.
_MOST_OCCASIONS_LISTED = 6


def brief(report: Figures, lead: str = "") -> Table:
    """A `lead` takes the place of the sentence that gives the total of sites, which then has a row."""
    has_numbers = report.verdict != Verdict.NO_ESTIMATE
    has_formulas = sites.is_of_sites(report.layout) or control.is_of_control(report.layout)
    facts = (sites.facts if has_formulas else _facts)(report) if has_numbers else []
    if has_numbers and sites.is_of_sites(report.layout):
        facts = [*sites.totals(report, is_in_lead=not lead), *facts]
    rows = [_row(report, name, label, place) for name, label, place in facts]
    below = ["Status: OK."] if status_word(report) == "OK" else []
    if report.status in (Status.BOUNDARY, Status.UNBOUNDED):
        below.append(explanation(report) if report.status == Status.UNBOUNDED else f"BOUNDARY: {explanation(report)}")
    in_lead = {str(x) for x in report.diagnostics if x.kind == Kind.NO_UPPER_LIMIT}
    below += [f"Caution: {text}" for text in report.cautions if text not in in_lead]
    below += [*report.summary, *report.assumptions.values(), *report.if_animals_differ]
    marked = {i for i, (name, _, at) in enumerate(facts) if _verdict_on(report, name, at) == Verdict.NO_UPPER_LIMIT}
    return Table(rows, [lead or _lead(report), ""], ["", *below] if rows else below, marked)


def explanation(report: Figures) -> str:
    """The status in words, without its name."""
    is_usual = wording.is_of_a_population(report.layout) and not report.layout.having(Role.HETEROGENEITY)
    if is_usual and report.status in wording.STATUS_OF_A_STUDY:
        return wording.STATUS_OF_A_STUDY[report.status]
    return report.explanation.removeprefix(f"{report.status.name}: ")


def status_word(report: Figures) -> str:
    """The status, unless that would let an open-ended estimate pass for a good one."""
    is_open = report.verdict == Verdict.NO_UPPER_LIMIT and report.status != Status.UNBOUNDED
    return "NO UPPER LIMIT" if is_open else report.status.name


def _lead(report: Figures) -> str:
    if report.verdict == Verdict.NO_ESTIMATE:
        return f"{report.status.name}: {explanation(report)}"
    name, percent = report.layout.headline, f"{100 * report.confidence_level:g}%"
    if report.layout.shape(name):
        return f"Estimates, with their {percent} intervals:"
    meaning = report.layout.meaning(name)
    is_population, subject = meaning.role == Role.POPULATION, wording.plain_labels(report.layout, name)[0]
    subject = "The population at the start" if meaning == OF_A_POPULATION["N"] else subject
    is_total = sites.is_of_sites(report.layout)
    subject = sites.headline(report) if is_total else subject
    subject = control.headline(report) if control.is_of_control(report.layout) else subject
    is_of_fished = sites.leads_with_fished(report)
    place = report.layout.span(report.layout.having(Role.TOTAL_OF_FISHED) or "").start if is_of_fished else 0
    numbers = {key: column[place] for key, column in report.columns.items()}
    shown = wording.animals if Role(meaning.role).counts_animals else wording.figure
    said = {key: shown(x).removesuffix(".0") if x.is_integer() else shown(x) for key, x in numbers.items()}
    if report.verdict == Verdict.NO_UPPER_LIMIT:
        return f"{status_word(report)}: {_open_ended(subject, percent, numbers, said)}"
    details = [f"{percent} interval {said['low']} to {said['high']}"]
    if report.verdict == Verdict.NO_INTERVAL:
        details = ["with no interval" if said["low"] == said["high"] else details[0].replace(" -", " unknown")]
    if not math.isnan(numbers["se"]):
        details.append(f"standard error {said['se']}")
    lead = f"{subject} is estimated at {said['value']} ({'; '.join(details)})."
    if is_population and report.of_role(Role.LEFT) == 0 and (left := report.of_role(Role.LEFT, "high")) >= 1:
        lead += f" That is the number removed, but as many as {left:,.0f} may be left."
    if "bootstrap_se" in numbers:
        limits = f"{said['bootstrap_low']} to {said['bootstrap_high']}"
        lead += f" The bootstrap gives {limits} (standard error {said['bootstrap_se']})."
    return f"{lead} {control.answers(report)}" if control.is_of_control(report.layout) else lead


def _open_ended(subject: str, percent: str, numbers: dict[str, float], said: dict[str, str]) -> str:
    if numbers["high"] < math.inf:  # a catchability that may be 0
        return f"{subject} may be as low as 0, so the data set no upper limit on abundance."
    text = f"{subject} was at least {said['low']} (the lower {percent} limit), and the data set no upper limit."
    if math.isnan(numbers["low"]):
        text = f"{subject} has no upper limit in these data."
    if math.isfinite(numbers["value"]):
        text += f" Do not quote the estimate, {said['value']}, or the values in brackets."
    return text


def _facts(report: Figures) -> list[tuple[str, str, int]]:
    """(quantity, label, place in the columns) for each entry that says something new."""
    layout, facts = report.layout, []
    repeats = _repeats(report)
    for name in layout.names:
        if name in repeats:
            continue
        role = layout.meaning(name).role
        if role == Role.CAPTURE_PROBABILITY and _has_removal_part(report):
            facts += _capture_probabilities(report, name)
            continue
        labels, first = wording.plain_labels(layout, name), layout.span(name).start
        # A ratio of two gears says the same as its inverse.
        is_new = np.triu(np.ones(layout.shape(name)), 1) if role == Role.RECIPROCAL_PAIRS else np.ones(len(labels))
        facts += [(name, labels[i], first + i) for i in np.flatnonzero(is_new).tolist()]
    return sorted(facts, key=lambda fact: layout.meaning(fact[0]).role != Role.DENSITY)


def _repeats(report: Figures) -> set[str]:
    """The quantities that only say again what others do."""
    layout = report.layout
    repeats = set() if layout.shapes[0] else {layout.headline}  # which the sentence gives
    repeats |= set(layout.unprinted)
    roles = {Role.DETAIL}
    if (by_class := layout.having(Role.POPULATION_BY_CLASS)) and layout.shape(by_class) == (1,):
        roles |= {Role.POPULATION_BY_CLASS, Role.LEFT_BY_CLASS}
    if _has_removal_part(report):
        is_short = len(_distinct_occasions(_chances(report))) <= _MOST_OCCASIONS_LISTED
        roles.add(Role.REMOVAL_CATCHABILITY if is_short else Role.CAPTURE_PROBABILITY)
    return repeats | {name for name, meaning in layout.meanings if meaning.role in roles}


def _has_removal_part(report: Figures) -> bool:
    chances = report.layout.having(Role.CAPTURE_PROBABILITY)
    return bool(chances and report.layout.having(Role.REMOVAL_CATCHABILITY) and len(report.layout.shape(chances)) == 2)


def _chances(report: Figures) -> np.ndarray:
    """[occasion, class, column]: each capture probability with its limits, which differ even where it is 0 or 1."""
    return np.stack([report.of_role(Role.CAPTURE_PROBABILITY, key) for key in ("value", "low", "high")], -1)


def _distinct_occasions(chances: np.ndarray) -> list[list[int]]:
    """Those that took place, in sets of equal capture probability."""
    sets: dict[bytes, list[int]] = {}
    for occasion, row in enumerate(chances):
        if np.nan_to_num(row).any() or not chances.any():
            sets.setdefault(np.nan_to_num(row).round(6).tobytes(), []).append(occasion)
    return list(sets.values())


def _capture_probabilities(report: Figures, name: str) -> list[tuple[str, str, int]]:
    chances = _chances(report)
    sets, n_classes = _distinct_occasions(chances), chances.shape[1]
    classes = report.layout.named_axes.get(name, [None, None])[1] or [f"class {i + 1}" for i in range(n_classes)]
    is_shared = np.allclose(chances, chances[:, :1], rtol=1e-6, equal_nan=True)
    facts = []
    for occasions in sets:
        numbers = [str(i + 1) for i in occasions]
        when = [] if len(sets) == 1 else ["removal " + "+".join(numbers if len(numbers) < 5 else [*numbers[:2], "..."])]
        for kind in range(1 if is_shared else n_classes):
            label = ", ".join(
                [report.layout.meaning(name).title or name, *when, *([] if is_shared else [classes[kind]])]
            )
            facts.append((name, label, report.layout.span(name).start + occasions[0] * n_classes + kind))
    return facts


def _verdict_on(report: Figures, name: str, place: int) -> Verdict:
    is_of_a_class = report.layout.meaning(name).role in (Role.POPULATION_BY_CLASS, Role.LEFT_BY_CLASS)
    return wording.verdict_on_class(report.verdict, report.columns["high"][place]) if is_of_a_class else report.verdict


def _row(report: Figures, name: str, label: str, place: int) -> Row:
    role = Role(report.layout.meaning(name).role)
    numbers = {key: column[place] for key, column in report.columns.items()}
    usual = wording.animals if role.counts_animals else wording.figure
    shown = wording.decimals_for([numbers["value"] / 10]) if role in DENSITIES else usual
    percent = f"{100 * report.confidence_level:g}%"
    headings = {"value": "estimate", "low": f"{percent} low", "high": f"{percent} high"}
    cells = {key: shown(x) for key, x in numbers.items()}
    cells["value"] = wording.estimate_cell(cells["value"], numbers["value"], _verdict_on(report, name, place))
    label = f"{label}, {report.per_area}" if role in DENSITIES and report.area_name else label
    return {"": label} | {headings.get(key, key.replace("_", " ")): text for key, text in cells.items()}
