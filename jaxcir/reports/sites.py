"""The report of many sites that were fitted together."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from jaxcir.models.programmes.sites import Sites
from jaxcir.reports import wording
from jaxcir.reports.figures import Figures
from jaxcir.results.layout import Layout
from jaxcir.results.meanings import DENSITIES, OF_CONTROL, Role
from jaxcir.results.table import Row, Table

_APART = {Role.TOTAL_OF_SITES, Role.TOTAL_OF_FISHED, Role.SITE_POPULATION, Role.SITE_DENSITY, Role.DETAIL, Role.LEFT}
_APART |= OF_CONTROL


def is_of_sites(layout: Layout) -> bool:
    return bool(layout.having(Role.TOTAL_OF_SITES) and layout.having(Role.SITE_POPULATION))


def leads_with_fished(report: Figures) -> bool:
    return bool(report.layout.having(Role.TOTAL_OF_FISHED)) and report.verdict != wording.Verdict.NO_UPPER_LIMIT


def headline(report: Figures) -> str:
    if report.layout.having(Role.TOTAL_OF_FISHED):
        fished = report.subject or "The total at the sites that were fished"
        return fished if leads_with_fished(report) else "The total, with the sites that were only predicted,"
    [n_sites] = report.layout.shape(report.layout.having(Role.SITE_POPULATION) or "")
    return report.subject or (f"The total at the {n_sites:,} sites" if n_sites > 1 else "The number at the one site")


def totals(report: Figures, is_in_lead: bool) -> list[tuple[str, str, int]]:
    """Like `facts`, for the totals that the first sentence does not give."""
    everything, fished = report.layout.headline, report.layout.having(Role.TOTAL_OF_FISHED)
    titles = (
        {fished: "Sum of all visits", everything: "Total with the predicted rows"}
        if fished
        else {everything: "Sum of all visits"}
    )
    said = (fished if leads_with_fished(report) else everything) if is_in_lead else None
    return [(name, title, report.layout.span(name).start) for name, title in titles.items() if name != said]


def facts(report: Figures) -> list[tuple[str, str, int]]:
    """(quantity, label, place in the columns) for all that is not of one site, or in a sentence or table of its own."""
    layout = report.layout
    titles = {
        name: layout.meaning(name).title or name for name in layout.names if layout.meaning(name).role not in _APART
    }
    found = [
        (name, f"{titles[name]}: {label[len(name) + 1 : -1]}" if layout.shape(name) else titles[name], place)
        for place, (name, label) in enumerate(layout.entries())
        if name in titles and name not in layout.unprinted
    ]
    return sorted(found, key=lambda fact: layout.meaning(fact[0]).role not in DENSITIES)


def site_tables(report: Figures, sites: Sites, labels: Mapping[str, Sequence[str]]) -> dict[str, Table]:
    """A row for each site, with its `labels`; and apart from those, the ones that were only predicted."""
    percent, made, removals = f"{100 * report.confidence_level:g}%", np.asarray(sites.made), np.asarray(sites.removals)
    animals, densities = (
        [report.of_role(role, key) for key in ("value", "low", "high")]
        for role in (Role.SITE_POPULATION, Role.SITE_DENSITY)
    )
    of_density = wording.decimals_for(densities[0]) if sites.area is not None else None

    def table(places: Sequence[int], key: str) -> Table:
        rows = []
        for i in places:
            value, low, high = (column[i] for column in animals)
            row: Row = {"catches": ", ".join(f"{x:.10g}" for x in removals[i, made[i]].tolist()) or "not fished"}
            row |= {
                "N": wording.tenths(value),
                f"{percent} low": wording.whole(low),
                f"{percent} high": wording.whole(high),
            }
            if of_density:
                row |= zip(
                    ("density", "density low", "density high"), (of_density(x[i]) for x in densities), strict=True
                )
            rows.append(wording.labelled({name: texts[i] for name, texts in labels.items()}, row))
        key += f" Density is N {report.per_area}." if of_density else ""
        return Table(rows, below=["", key], marked={n for n, i in enumerate(places) if not animals[2][i] < math.inf})

    fished, others = (np.flatnonzero(x).tolist() for x in (sites.is_fished, ~sites.is_fished))
    key = "N is the expected number at the start, given the site's catches and what the other sites show."
    tables = {"Sites": table(fished, key)}
    return tables | (
        {"Only predicted": table(others, "These have no catches: N is from the formula alone.")} if others else {}
    )
