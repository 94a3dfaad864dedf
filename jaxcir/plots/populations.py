"""Pictures of the estimates for closed populations."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from jaxcir.inference.model import Model
from jaxcir.models.closed.study import Study
from jaxcir.models.programmes.sites import Sites
from jaxcir.numerics.inputs import Inputs
from jaxcir.numerics.types import Key
from jaxcir.plots.drawing import axes_or_new, by_occasion, flag, number_axis, plain
from jaxcir.reports.brief import status_word
from jaxcir.reports.heterogeneity import by_catchability_cv
from jaxcir.reports.report import Report
from jaxcir.reports.wording import Verdict
from jaxcir.results.estimate import Estimate


def estimates(reports: Mapping[Key, Report], name: str = "N", *, ax: Axes | None = None) -> Axes:
    """One number and its interval for each report of `analyze_groups`.

    Where the data set no upper limit, the line is dashed and ends in an arrow, and any estimate is hollow.

    >>> sites = {"Upper": jc.Study(removals=[60, 31, 14]), "Weir": jc.Study(removals=[5, 7])}
    >>> [x.get_text() for x in jc.plots.estimates(jc.analyze_groups(jc.models.removal(), sites)).get_yticklabels()]
    ['Upper', 'Weir (UNBOUNDED)']
    """
    if any(report.layout.shape(name) != () for report in reports.values()):
        raise ValueError(f"{name} must be one number")
    ax, rows = axes_or_new(ax), np.arange(len(reports))
    table = np.array([[report.named(key)[name] for key in ("value", "low", "high")] for report in reports.values()])
    table[[report.verdict == Verdict.NO_ESTIMATE for report in reports.values()]] = np.nan
    (value, low, high), edge = table.T, 1.3 * np.max(table, where=np.isfinite(table), initial=0)
    is_open = np.isinf(high)
    ax.hlines(rows, low, np.where(is_open, np.nan, high))
    ax.plot(np.where(is_open, np.nan, value), rows, "o", color="C0", markersize=4)
    ax.hlines(rows[is_open], low[is_open], edge, color="C1", linestyle="--", linewidth=1)
    ax.plot(value[is_open], rows[is_open], "o", color="C1", markersize=4, markerfacecolor="white")
    ax.plot(np.where(is_open, edge, np.nan), rows, ">", color="C1")
    words = map(status_word, reports.values())
    labels = [str(key) if word == "OK" else f"{key} ({word})" for key, word in zip(reports, words, strict=True)]
    if len(labels) <= 500:
        ax.set_yticks(rows, [plain(label) for label in labels])
    ax.set(xlabel=plain(name), ylim=(len(rows) - 0.5, -0.5))
    number_axis(ax, table)
    return ax


def depletion(study: Study, N: float, q: float, *, ax: Axes | None = None) -> Axes:
    """Catch per unit of effort against the catch K taken before it, with the line q (N − K) of Leslie & Davis (1939).

    >>> jc.plots.depletion(jc.Study(removals=[77, 50, 37]), 233, 0.33).get_xlabel()
    'animals already removed'
    """
    ax, effort = axes_or_new(ax), np.asarray(study.removal_effort)
    catch, effort = np.asarray(study.removals).sum(1)[effort > 0], effort[effort > 0]
    ax.plot(catch.cumsum() - catch, catch / effort, "o")
    if np.isfinite(N) and q > 0:
        ax.plot([0, N], [q * N, 0], color="C0")
    ax.set(xlabel="animals already removed", ylabel="catch per unit of effort", ylim=(0, None))
    return ax


def habitat(estimate: Estimate, *, confidence_level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The share of the population in each region on each occasion, from `habitat_use`, with intervals.

    >>> len(jc.plots.habitat(jc.habitat_use(**jc.datasets.striped_bass())).patches)
    9
    """
    ax, (n_times, n_regions) = axes_or_new(ax), estimate.layout.shape("proportion")
    shares, low, high = map(
        np.asarray, (estimate.value["proportion"], *estimate.interval("proportion", confidence_level))
    )
    names = estimate.layout.named_axes.get("proportion", [None, None])[1] or range(n_regions)
    for j, name in enumerate(names):
        places = np.arange(n_times) + 0.8 * (j + 0.5 - n_regions / 2) / n_regions
        ax.bar(places, shares[:, j], 0.8 / n_regions, label=plain(name))
        ax.vlines(places, low[:, j], high[:, j], color="0.2", linewidth=1)
    flag(ax, estimate)
    return by_occasion(ax, "share of the population")


def heterogeneity(
    model: Model,
    data: Study | Sites,
    cvs: Sequence[float] | np.ndarray = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0),
    *,
    confidence_level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """N against the CV of the animals' catchabilities, for a model with `heterogeneity="gamma"`.

    The band is the interval if that CV were known: a profile for a `Study`, and a prediction for `Sites`.

    >>> darters = jc.Study(removals=[180, 115, 94, 84, 75, 58, 60])
    >>> round(jc.plots.heterogeneity(jc.models.removal(heterogeneity="gamma"), darters).lines[0].get_ydata()[7])
    1114
    """
    ax, cvs = axes_or_new(ax), np.asarray(Inputs().take("cvs", cvs, (None,)))
    value, low, high = by_catchability_cv(model, data, cvs, confidence_level)
    top = 1.1 * np.max([value, low, high], where=np.isfinite([value, low, high]), initial=1)
    top = min(top, 3 * np.max(value, where=np.isfinite(value), initial=0) or top)
    ax.plot(cvs, value)
    ax.fill_between(cvs, low, np.minimum(high, top), alpha=0.25, linewidth=0)
    ax.set(xlabel="CV of catchability among the animals", ylabel="N", ylim=(0, top))
    return ax
