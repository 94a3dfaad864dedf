"""The report of many sites that were fitted together."""

import math
from typing import TYPE_CHECKING

import numpy as np

from jaxcir.models.programmes.sites import Sites
from jaxcir.reports import wording
from jaxcir.results.doubts import PROFILE, Doubt, describe
from jaxcir.results.layout import Layout
from jaxcir.results.status import Status
from jaxcir.results.table import Figure, Row, Table
from jaxcir.results.verdicts import GoodnessOfFit, HypothesisTest

if TYPE_CHECKING:
    from jaxcir.reports.report import Report

_TITLES = {
    "density": "Density",
    "abundance_coef": "Abundance (log)",
    "capture_coef": "Capture (logit)",
    "abundance_sd": "SD of log abundance",
    "capture_sd": "SD of logit capture",
    "clumping": "Clumping",
}
_MISFITS = {
    "totals": "Abundance varies among the sites more than the model allows, so its intervals are too narrow, and sites "
    "with few passes are pulled toward the mean. Add covariates or (1 | site){clump}.",
    "removals": "The catches decline in ways that the model does not explain, so its intervals are too narrow. Capture "
    "may vary: add covariates, later_pass or (1 | site) to its formula (--capture).",
}
_CLUMP = ', or use distribution="negative_binomial" (--distribution)'
_ROUGH_TEST = "Many expected counts are below 5, so the p-value of the test of fit is only a rough guide."
_METHOD = "Wald intervals for coefficients; for abundances, prediction intervals in whole animals."


def is_of_sites(layout: Layout) -> bool:
    return {"N", "site_N", "capture_coef"} <= set(layout.names) and not layout.shape("N")


def describe_sites(report: "Report", test: GoodnessOfFit, doubts: list[Doubt], sites: Sites) -> None:
    """Put what holds for sites in place of the cautions about one study."""
    if report.status > Status.UNBOUNDED:
        return
    report.summary[0] = (
        _METHOD
        if report.summary[0] == "Wald intervals."
        else report.summary[0].replace("Wald intervals for the rest", "Wald or prediction intervals for the rest")
    )
    kept = [text for text in report.cautions if isinstance(text, wording.Caution)]
    said = [
        describe(doubt, PROFILE if doubt == Doubt.SKEWED else "more or larger samples") for doubt in doubts if doubt
    ]
    report.cautions = kept + said + _misfits(report, test)
    report.cautions += [_ROUGH_TEST] if test.is_sparse else []
    if sites.effort is None:
        report.assumptions = {"removal": "Equal effort was assumed for every pass at every site."}


def headline(report: "Report") -> str:
    [n_sites] = report.layout.shape("site_N")
    return f"The total at the {n_sites:,} sites" if n_sites > 1 else "The number at the one site"


def facts(report: "Report") -> list[tuple[str, str, int]]:
    """(quantity, label, place in the columns) for all that is not of one site."""
    layout = report.layout
    return [
        (name, f"{_TITLES[name]}: {label[len(name) + 1 : -1]}" if layout.shape(name) else _TITLES[name], place)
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


def _misfits(report: "Report", test: GoodnessOfFit) -> list[str]:
    """The totals and the passes are judged apart, so that neither hides the other, and each has its own remedy."""
    residuals = test.layout.unflatten(np.asarray(test.residuals))
    n_cells = {name: np.sum(~np.isnan(x)) for name, x in residuals.items()}
    n_cells["removals"] -= np.sum(~np.isnan(residuals["removals"]).all(1))
    dispersion = report.statistics["dispersion"]
    return [
        _MISFITS[name].format(clump="" if "clumping" in report.layout.names else _CLUMP)
        for name, x in residuals.items()
        if HypothesisTest(np.nansum(x**2) / dispersion, n_cells[name]).pvalue < 0.05 / len(residuals)
    ]
