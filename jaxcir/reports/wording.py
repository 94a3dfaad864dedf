"""Plain words for quantities, statuses and numbers, for readers who do not use the library."""

import math
from collections.abc import Callable, Mapping, Sequence
from enum import StrEnum
from itertools import product

from jaxcir.results.layout import Layout
from jaxcir.results.meanings import Role
from jaxcir.results.status import Status
from jaxcir.results.table import Figure, Row, format_number


class Verdict(StrEnum):
    """What may be quoted. A status of `OK` alone does not say, as its interval may have no upper end."""

    ESTIMATE = "estimate"
    NO_UPPER_LIMIT = "no upper limit"
    NO_INTERVAL = "no interval"
    NO_ESTIMATE = "no estimate"


# Reports that were pickled hold their cautions under this name.
Caution = type("Caution", (str,), {"__module__": __name__})

ANIMALS_DIFFER = "Animals that differ in catchability make a removal estimate too low"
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


def is_of_a_population(layout: Layout) -> bool:
    """Whether it has a population at the start, and what is left of it after removals."""
    return bool(layout.having(Role.POPULATION) and layout.having(Role.LEFT))


def plain_labels(layout: Layout, name: str) -> list[str]:
    """One for each entry of a quantity, with occasions counted from 1."""
    meaning = layout.meaning(name)
    if not meaning.title:
        return [label for quantity, label in layout.entries() if quantity == name]
    ticks = []
    for i, (axis, length) in enumerate(zip(layout.axes[layout.names.index(name)], layout.shape(name), strict=True)):
        if axis is None:
            ticks.append([f"{meaning.step} {place + 1}" if i == 0 else str(place + 1) for place in range(length)])
        elif meaning.numbered:
            ticks.append([f"{meaning.step} " + "+".join(str(int(x) + 1) for x in group.split("+")) for group in axis])
        else:
            ticks.append(list(axis))
    return [", ".join([meaning.title, *place]) for place in product(*ticks)]


def animals(x: float) -> Figure:
    """A number of animals: to a tenth, or whole from 1,000 up."""
    return figure(x, f"{x:.1f}" if 0.1 <= abs(x) < 999.95 else f"{x:,.0f}" if 1 <= abs(x) < 1e15 else None)


def tenths(x: float) -> Figure:
    """An expected number at one site, whose smaller fractions mean nothing."""
    return Figure("<0.1") if 0 < x < 0.05 else figure(x, f"{x:.1f}") if x < 1 else animals(x)


def decimals_for(values: Sequence[float]) -> Callable[[float], Figure]:
    """For a column: the places that give its usual value three figures, and never an exponent."""
    positive = sorted(x for x in values if 0 < x < math.inf)
    places = max(2 - math.floor(math.log10(positive[3 * len(positive) // 4])), 0) if positive else 0

    def shown(x: float) -> Figure:
        return Figure(f"<{10**-places:.{places}f}") if 0 < x < 10**-places / 2 else figure(x, f"{x:,.{places}f}")

    return shown


def labelled(labels: Mapping[str, str], results: Row, prefix: str = "group ") -> Row:
    """A label with the name of a result gets the `prefix`."""
    return {prefix + name if name in results else name: text for name, text in labels.items()} | results


def whole(x: float) -> Figure:
    return figure(x, f"{x:,.0f}" if abs(x) < 1e15 else None)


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
