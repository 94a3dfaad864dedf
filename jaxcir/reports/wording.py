"""Plain words for quantities, statuses and numbers, for readers who do not use the library."""

import math
from enum import StrEnum
from itertools import product

from jaxcir.results.layout import Layout
from jaxcir.results.status import Status
from jaxcir.results.table import Figure, format_number


class Verdict(StrEnum):
    """What may be quoted. A status of `OK` alone does not say, as its interval may have no upper end."""

    ESTIMATE = "estimate"
    NO_UPPER_LIMIT = "no upper limit"
    NO_INTERVAL = "no interval"
    NO_ESTIMATE = "no estimate"


class Caution(str):
    """A caution about one study, with the `general` words that serve for all that have its kind."""

    general: str
    repeats_verdict: bool

    def __new__(cls, text: str, general: str | None = None, repeats_verdict: bool = False) -> "Caution":
        caution = super().__new__(cls, text)
        caution.general, caution.repeats_verdict = general or text, repeats_verdict
        return caution


_NAMES = {
    "N": "Population at the start",
    "X": "At the start",
    "N_final": "Left at the end",
    "X_final": "Left at the end",
    "true_removals": "Truly removed",
    "density": "Density",
    "exploitation": "Share removed",
    "capture_probability": "Capture probability",
    "q": "Catchability",
    "removal_q": "Catchability per unit of effort",
    "removal_class_ratio": "Relative catchability",
    "removal_time_ratio": "Relative catchability",
    "survey_q": "Share seen per unit of survey effort",
    "survey_class_ratio": "Relative visibility",
    "survey_time_ratio": "Relative visibility",
    "recruited": "Recruited animals",
    "prerecruits": "Prerecruits",
    "sigma": "Survey error (log scale)",
    "proportion": "Share of the population",
    "abundance_index": "Catch rate if all were there",
    "gear_efficiency": "Relative gear efficiency",
    "determinant": "Determinant",
}
# A model with all of one of these sets is one of ours, or means by its names what ours do.
_FAMILIES = ({"N", "N_final", "exploitation"}, {"q", "recruited", "prerecruits"}, {"proportion", "abundance_index"})
COUNTS_OF_ANIMALS = ("N", "X", "N_final", "X_final", "true_removals", "recruited", "prerecruits")

STATUS_OF_A_STUDY = {
    Status.BOUNDARY: "The best estimate is at the edge of what is possible, most often the number caught. It has no "
    "standard error there, and the interval shows how many more animals there may have been.",
    Status.UNBOUNDED: "The catches or surveys changed too little to set an upper limit, so there is only a lower one. "
    "Too few were removed, the population was not closed, or catchability changed.",
    Status.NOT_IDENTIFIABLE: "These data cannot give an estimate: there was a single pass, nothing of some class was "
    "caught, or the model has too many parameters for them.",
    Status.NOT_CONVERGED: "The search found no estimate. The model may not suit these data.",
}


def too_few(value: float | None = None) -> str:
    """What INFEASIBLE means for removals: of one study, with its value, or of any."""
    given = "" if value is None else f"{animals(value)}, "
    return (
        f"The formula gives {given}fewer than were caught, so there is no estimate. That happens where the catches do "
        "not fall, or where each pass takes a large share; the likelihood copes with both."
    )


def is_closed_population(layout: Layout) -> bool:
    return _FAMILIES[0].issubset(layout.names) and not _is_pooled(layout)


def _is_pooled(layout: Layout) -> bool:
    """Its first axes are then data sets, for which the plain names have no words."""
    shapes = dict(zip(layout.names, layout.shapes, strict=True))
    return len(shapes.get("recruited", ())) > 1 or bool(shapes.get("N_final"))


def plain_labels(layout: Layout, name: str) -> list[str]:
    """One for each entry of a quantity, with occasions counted from 1."""
    if name not in _NAMES or _is_pooled(layout) or not any(family.issubset(layout.names) for family in _FAMILIES):
        return [label for quantity, label in layout.entries() if quantity == name]
    step = "survey" if name.startswith("survey") else "removal" if is_closed_population(layout) else "occasion"
    step = "year" if "recruited" in layout.names else step
    ticks = []
    for axis, length in zip(layout.axes[layout.names.index(name)], layout.shape(name), strict=True):
        if axis is None:
            ticks.append([f"{step} {i + 1}" for i in range(length)])
        elif name.endswith("time_ratio"):
            ticks.append([f"{step} " + "+".join(str(int(i) + 1) for i in group.split("+")) for group in axis])
        else:
            ticks.append(list(axis))
    return [", ".join([_NAMES[name], *place]) for place in product(*ticks)]


def animals(x: float) -> Figure:
    """A number of animals: to a tenth, or whole from 1,000 up."""
    return figure(x, f"{x:.1f}" if 0.1 <= abs(x) < 999.95 else f"{x:,.0f}" if 1 <= abs(x) < 1e15 else None)


def figure(x: float, text: str | None = None) -> Figure:
    if math.isinf(x):
        return Figure("no limit")
    return Figure("-" if math.isnan(x) else text or format_number(x))


def verdict_on_class(verdict: Verdict, high: float) -> Verdict:
    """One class may be well known though another, and so the total, has no upper limit."""
    return Verdict.ESTIMATE if verdict == Verdict.NO_UPPER_LIMIT and high < math.inf else verdict


def estimate_cell(text: Figure, x: float, verdict: Verdict) -> Figure:
    """A value that is not to be quoted must not look like one that is."""
    if verdict == Verdict.NO_ESTIMATE or not math.isfinite(x):
        return Figure("-")
    return Figure(f"({text})") if verdict == Verdict.NO_UPPER_LIMIT else text
