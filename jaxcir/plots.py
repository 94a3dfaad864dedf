"""Pictures of results. Each function draws on the Matplotlib axes `ax`, or on new ones, and returns them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jax import Array

from jaxcir.inference.model import Model
from jaxcir.inference.profile import ProfileCurve
from jaxcir.models.closed.study import Study
from jaxcir.models.programmes.effects import effect_of
from jaxcir.models.programmes.sites import Sites
from jaxcir.models.stocks.series import StockSeries
from jaxcir.numerics.types import Key
from jaxcir.reports.analysis import Analysis
from jaxcir.reports.brief import status_word
from jaxcir.reports.report import Report
from jaxcir.reports.wording import Verdict
from jaxcir.results.estimate import Estimate, Fit, count_statuses
from jaxcir.results.hypothesis_tests import GoodnessOfFit
from jaxcir.results.intervals import critical_value
from jaxcir.results.replicates import Bootstrap
from jaxcir.results.status import Status
from jaxcir.results.table import format_number
from jaxcir.simulation.planning import Precision

try:
    from matplotlib.axes import Axes
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator
except ImportError as error:
    raise ImportError("jaxcir.plots needs Matplotlib: install jaxcir with its extra, [plot]") from error

_GUIDE: dict[str, Any] = {"color": "0.4", "linewidth": 0.8, "linestyle": "--"}
_MOST_NAMED = 60


def fitted(test: GoodnessOfFit, *, ax: Axes | None = None) -> Axes:
    """Each series of observations as points, with its fitted means as a line.

    >>> jc.plots.fitted(jc.goodness_of_fit(jc.models.removal(), jc.Study(removals=[77, 50, 37]))).get_ylabel()
    'observed (points) and fitted (lines)'
    """
    ax, series = _axes(ax), _series(test)
    for label, (observed, expected, _) in series.items():
        [points] = ax.plot(observed, "o", label=label)
        ax.plot(expected, color=points.get_color())
    seen = np.concatenate([observed[observed == observed] for observed, _, _ in series.values()])
    if seen.size and seen.max() > 30 * seen.min() > 0:
        ax.set_yscale("log")
    return _by_occasion(ax, "observed (points) and fitted (lines)")


def residuals(test: GoodnessOfFit, *, ax: Axes | None = None) -> Axes:
    """Pearson residuals, (observed − fitted)/√variance. About 95% should lie within ±2.

    >>> jc.plots.residuals(jc.goodness_of_fit(jc.models.removal(), jc.Study(removals=[77, 50, 37]))).get_ylabel()
    'Pearson residual'
    """
    ax = _axes(ax)
    ax.axhspan(-2, 2, color="0.93")
    ax.axhline(0, **_GUIDE)
    for label, (_, _, values) in _series(test).items():
        ax.plot(values, "o", label=label)
    return _by_occasion(ax, "Pearson residual")


def profile(
    curve: ProfileCurve,
    name: str = "N",
    *,
    confidence_level: float = 0.95,
    cutoff: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A `profile_curve`. The interval is where it lies below the dashed line.

    That is at χ²₁(confidence_level). With an estimated variance, pass the fit's `deviance_cutoff` as `cutoff`.

    >>> jc.plots.profile(jc.profile_curve(jc.models.removal(), jc.Study(removals=[77, 50, 37]), "N")).get_xlabel()
    'N'
    """
    ax, (value, deviance) = _axes(ax), map(np.asarray, curve)
    cutoff = float(critical_value(confidence_level) ** 2 if cutoff is None else cutoff)
    ax.plot(value, deviance)
    ax.axhline(cutoff, **_GUIDE, label=f"{100 * confidence_level:g}% limit")
    ax.set(xlabel=_plain(name), ylabel="profile deviance", ylim=(0, 2.8 * cutoff))
    _number_axis(ax, value)
    ax.legend(loc="upper center")
    return ax


def bootstrap(boot: Bootstrap, name: str = "N", *, confidence_level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The replicates of one number, with its estimate and percentile limits. The title counts the rest.

    >>> boot = jc.bootstrap(jax.random.key(0), jc.models.removal(), jc.Study(removals=[540, 260, 90]))
    >>> jc.plots.bootstrap(boot).get_title()
    '2,000 OK'
    """
    if boot.estimate.layout.shape(name) != ():
        raise ValueError(f"{name} must be one number")
    ax, values = _axes(ax), np.asarray(boot.replicates[name])
    values = values[np.isfinite(values)]
    low, high = np.quantile(values, [0.1, 0.9]) if values.size else (0, 0)
    shown = values[abs(values - (low + high) / 2) <= 4 * (high - low)]
    ax.hist(shown, 50, color="C0", alpha=0.7)
    ax.axvline(float(boot.estimate.value[name]), color="C3", label="estimate")
    ends = [float(end) for end in boot.interval(name, confidence_level)]
    for i, end in enumerate(end for end in ends if np.isfinite(end)):
        ax.axvline(end, **_GUIDE, label=None if i else f"{100 * confidence_level:g}% limits")
    beyond = f"; {values.size - shown.size:,} off the scale" if shown.size < values.size else ""
    ax.set(xlabel=_plain(name), ylabel="bootstrap replicates")
    ax.set_title(count_statuses(boot.status) + beyond, fontsize="medium")
    _number_axis(ax, shown)
    ax.legend()
    return ax


def estimates(reports: Mapping[Key, Report], name: str = "N", *, ax: Axes | None = None) -> Axes:
    """One number and its interval for each report of `analyze_groups`.

    Where the data set no upper limit, the line is dashed and ends in an arrow, and any estimate is hollow.

    >>> sites = {"Upper": jc.Study(removals=[60, 31, 14]), "Weir": jc.Study(removals=[5, 7])}
    >>> [x.get_text() for x in jc.plots.estimates(jc.analyze_groups(jc.models.removal(), sites)).get_yticklabels()]
    ['Upper', 'Weir (UNBOUNDED)']
    """
    if any(report.layout.shape(name) != () for report in reports.values()):
        raise ValueError(f"{name} must be one number")
    ax, rows = _axes(ax), np.arange(len(reports))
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
        ax.set_yticks(rows, [_plain(label) for label in labels])
    ax.set(xlabel=_plain(name), ylim=(len(rows) - 0.5, -0.5))
    _number_axis(ax, table)
    return ax


def sites(fit: Fit, name: str = "site_N", *, confidence_level: float = 0.95, ax: Axes | None = None) -> Axes:
    """`site_N` or `site_density` from `models.sites`, with each site's interval, from the least to the greatest.

    >>> jc.plots.sites(jc.fit(jc.models.sites(), jc.read_sites("examples/data/streams.csv"))).get_ylabel()
    'site_N'
    """
    if len(fit.layout.shape(name)) != 1 or np.ndim(fit.status):
        raise ValueError(f"{name} must have one number for each site, in a single fit")
    ax, order = _axes(ax), np.argsort(np.asarray(fit.value[name]), kind="stable")
    value, low, high = (np.asarray(x)[order] for x in (fit.value[name], *fit.interval(name, confidence_level)))
    places, is_named = np.arange(len(order)), len(order) <= _MOST_NAMED
    ax.vlines(places, low, high, color="C0", linewidth=1.2 if is_named else 0.4, alpha=1 if is_named else 0.5)
    ax.plot(places, value, "o", color="C0", markersize=3 if is_named else 1)
    ax.set(xlabel=f"{len(order):,} sites, in order", ylabel=_plain(name))
    if is_named and (names := fit.layout.named_axes.get(name, [None])[0]):
        ax.set_xticks(places, [_plain(names[i]) for i in order], rotation=90, fontsize=7)
    if (positive := value[(value > 0) & (value < np.inf)]).size and positive.max() > 10 * np.median(positive):
        ax.set_yscale("symlog", linthresh=np.quantile(positive, 0.05))
    _flag(ax, fit)
    return ax


def effect(
    model: Model,
    fit: Fit,
    sites: Sites,
    name: str,
    *,
    side: str | None = None,
    confidence_level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Mean abundance or capture probability from `models.sites` against one covariate, with its Wald interval.

    Other numbers are at their means, factors at their commonest levels, and random intercepts at 0. `side` is
    "abundance" or "capture", for a covariate that is in both formulas. Capture is for one unit of effort or, under the
    cloglog link, for the mean effort of a pass.

    >>> model, streams = jc.models.sites(capture="~ depth"), jc.read_sites("examples/data/streams.csv")
    >>> jc.plots.effect(model, jc.fit(model, streams), streams, "depth").get_ylabel()
    'capture probability'
    """
    ax, found = _axes(ax), effect_of(model, fit, sites, name, side, confidence_level)
    if found.values.dtype.kind == "U":
        places = np.arange(len(found.values))
        ax.vlines(places, found.low, found.high)
        ax.plot(places, found.estimate, "o")
        ax.set_xticks(places, list(map(_plain, found.values)), rotation=90 if len(places) > 4 else 0)
        ax.set_xlim(-0.5, len(places) - 0.5)
    else:
        ax.fill_between(found.values, found.low, found.high, alpha=0.25, linewidth=0)
        ax.plot(found.values, found.estimate)
    if found.side == "abundance":
        label = "abundance" if sites.area is None else "density"
    else:
        per = ", per unit of effort" if found.effort == 1 else f", for an effort of {found.effort:.3g}"
        label = "capture probability" + ("" if sites.effort is None else per)
    ax.set(xlabel=_plain(name), ylabel=label, ylim=(0, None))
    _flag(ax, fit)
    return ax


def depletion(study: Study, N: float, q: float, *, ax: Axes | None = None) -> Axes:
    """Catch per unit of effort against the catch K taken before it, with the line q (N − K) of Leslie & Davis (1939).

    >>> jc.plots.depletion(jc.Study(removals=[77, 50, 37]), 233, 0.33).get_xlabel()
    'animals already removed'
    """
    ax, effort = _axes(ax), np.asarray(study.removal_effort)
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
    ax, (n_times, n_regions) = _axes(ax), estimate.layout.shape("proportion")
    shares, low, high = map(
        np.asarray, (estimate.value["proportion"], *estimate.interval("proportion", confidence_level))
    )
    names = estimate.layout.named_axes.get("proportion", [None, None])[1] or range(n_regions)
    for j, name in enumerate(names):
        places = np.arange(n_times) + 0.8 * (j + 0.5 - n_regions / 2) / n_regions
        ax.bar(places, shares[:, j], 0.8 / n_regions, label=_plain(name))
        ax.vlines(places, low[:, j], high[:, j], color="0.2", linewidth=1)
    _flag(ax, estimate)
    return _by_occasion(ax, "share of the population")


def trajectory(result: Estimate | Analysis, series: StockSeries | None = None, *, ax: Axes | None = None) -> Axes:
    """A stock's abundance by year, with 95% bands or an analysis's own. `series` adds its indices, over q.

    >>> series = jc.read_stock("examples/data/stock.csv", natural_mortality=0.25)
    >>> jc.plots.trajectory(jc.fit(jc.models.catch_survey(), series), series).get_ylabel()
    'abundance'
    """
    ax, fit = _axes(ax), result.fit if isinstance(result, Analysis) else result
    names = ["total"] if "total" in fit.value else ["prerecruits", "recruited"]
    for name in names:
        ticks = np.arange(fit.layout.shape(name)[0])
        [line] = ax.plot(ticks, fit.value[name], label=name)
        low, high = result.intervals[name] if isinstance(result, Analysis) else fit.interval(name)
        ax.fill_between(ticks, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
        if isinstance(series, StockSeries) and fit.ok:
            q = fit.value["q"] * (series.prerecruit_ratio if name == "prerecruits" else 1)
            ax.plot(getattr(series, name) / q, "o", color=line.get_color(), markersize=4)
    _flag(ax, fit)
    _by_occasion(ax, "abundance").set(xlabel="year", ylim=(0, None))
    if years := fit.layout.named_axes.get(names[-1], [None])[0]:
        ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: _plain(years[int(x)]) if 0 <= x < len(years) else ""))
    return ax


def design(
    precision: Precision,
    sizes: Sequence[float] | np.ndarray | Array,
    name: str = "N",
    *,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The coefficient of variation against a study's size, from `expected_precision` mapped over `sizes`.

    >>> model, truth, efforts = jc.models.index_removal(), {"N": 3000, "survey_q": 0.1}, np.array([1.0, 4, 16])
    >>> plan = lambda f: jc.expected_precision(model, truth, jc.Study(counts=[1, 1], removals=[2000], survey_effort=f))
    >>> jc.plots.design(jax.vmap(plan)(efforts), efforts).get_ylabel()
    'CV of N'
    """
    if precision.estimate.layout.shape(name) != () or precision.cv[name].shape != np.shape(sizes):
        raise ValueError(f"precision must hold one number {name} for each of sizes")
    ax = _axes(ax)
    ax.loglog(sizes, precision.cv[name], label=label)
    ax.set(xlabel="size of the study", ylabel=f"CV of {_plain(name)}")
    ax.grid(True, color="0.92")
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")
    if label:
        ax.legend()
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def _plain(text: object) -> str:
    """Matplotlib would read a name between dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def _series(test: GoodnessOfFit) -> dict[str, np.ndarray]:
    """[observed, expected or residual; occasion] for each class of each kind of observation."""
    table = np.array([test.observed, test.expected, test.residuals])
    table[:, np.isnan(table[2]) & ~np.isnan(table[1])] = np.nan
    series = {}
    for name, block in test.layout.unflatten(table).items():
        columns = block.reshape(3, block.shape[1] if block.ndim > 1 else 1, -1).transpose(2, 0, 1)
        classes = test.layout.named_axes.get(name, [None])[1:]
        for kind, column in zip(classes[0] if classes and classes[0] else range(len(columns)), columns, strict=True):
            series[_plain(f"{name}, {kind}" if len(columns) > 1 else name)] = column
    return series


def _by_occasion(ax: Axes, ylabel: str) -> Axes:
    ax.set(xlabel="occasion", ylabel=ylabel)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x + 1:g}"))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    n_series = len(ax.get_legend_handles_labels()[1])
    if 0 < n_series <= 12:
        ax.legend(
            fontsize="small", frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3 - (n_series == 4)
        )
    return ax


def _number_axis(ax: Axes, values: np.ndarray) -> None:
    finite = values[np.isfinite(values)]
    if not finite.size:
        ax.set_title("no estimate", fontsize="medium")
    elif finite.max() > 30 * finite.min() > 0:
        ax.set_xscale("log")
    else:
        ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: format_number(int(x) if x == int(x) else float(x))))


def _flag(ax: Axes, estimate: Estimate) -> None:
    if not estimate.ok:
        ax.set_title(f"{Status(int(estimate.status)).name}: not an estimate", color="C3", y=0.9)
