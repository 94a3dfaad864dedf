"""The report of many sites that were fitted together."""

import math
from typing import TYPE_CHECKING

import numpy as np

from jaxcir.models.programmes.sites import Sites
from jaxcir.reports import wording
from jaxcir.results.layout import Layout
from jaxcir.results.table import Figure, Row, Table

if TYPE_CHECKING:
    from jaxcir.reports.report import Report

_TITLES = {
    "density": "Density",
    "abundance_coef": "Abundance (log)",
    "capture_coef": "Capture ({link})",
    "abundance_sd": "SD of log abundance",
    "capture_sd": "SD of {link} capture",
    "clumping": "Clumping",
}


def is_of_sites(layout: Layout) -> bool:
    return {"N", "site_N", "capture_coef"} <= set(layout.names) and not layout.shape("N")


def headline(report: "Report") -> str:
    [n_sites] = report.layout.shape("site_N")
    return f"The total at the {n_sites:,} sites" if n_sites > 1 else "The number at the one site"


def facts(report: "Report") -> list[tuple[str, str, int]]:
    """(quantity, label, place in the columns) for all that is not of one site."""
    layout, titles = report.layout, {name: title.format(link=report.link) for name, title in _TITLES.items()}
    return [
        (name, f"{titles[name]}: {label[len(name) + 1 : -1]}" if layout.shape(name) else titles[name], place)
        for place, (name, label) in enumerate(layout.entries())
        if name in _TITLES
    ]


def site_table(report: "Report", sites: Sites) -> Table:
    """A row for each site."""
    percent, made = f"{100 * report.confidence_level:g}%", np.asarray(sites.made)
    named = {key: report.named(key) for key in ("value", "low", "high")}
    rows = []
    for i, name in enumerate(sites.names or map(str, range(len(made)))):
        value, low, high = (column["site_N"][i] for column in named.values())
        catches = ", ".join(f"{x:.10g}" for x in np.asarray(sites.removals)[i, made[i]].tolist())
        row: Row = {"site": name, "catches": catches or "not fished", "N": wording.animals(value)}
        row |= {f"{percent} low": _whole(low), f"{percent} high": _whole(high)}
        if sites.area is not None:
            densities = (wording.figure(column["site_density"][i]) for column in named.values())
            row |= dict(zip(("density", "density low", "density high"), densities, strict=True))
        rows.append(row)
    key = "N is the expected number at the start, given the site's catches and what the other sites show."
    return Table(rows, below=["", key], marked={i for i, x in enumerate(named["high"]["site_N"]) if not x < math.inf})


def _whole(x: float) -> Figure:
    return wording.figure(x, f"{x:,.0f}" if abs(x) < 1e15 else None)
