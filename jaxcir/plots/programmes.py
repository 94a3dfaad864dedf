"""Pictures of many sites that were fitted together."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxcir.inference.model import Model
from jaxcir.models.programmes.covariates import as_label, is_text
from jaxcir.models.programmes.effects import effect_of
from jaxcir.models.programmes.sites import Sites
from jaxcir.models.programmes.totals import groups_of, totals
from jaxcir.plots.drawing import axes_or_new, flag, in_plain_figures, plain
from jaxcir.results.estimate import Estimate, Fit

_MOST_NAMED = 100
_DATA: dict[str, Any] = {"color": "0.55", "alpha": 0.5, "linewidths": 0, "zorder": 1}


def sites(
    fit: Estimate,
    name: str = "site_N",
    *,
    per: float = 1,
    across: bool = False,
    confidence_level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """`site_N` or `site_density` from `models.sites`, with each site's interval, from the least to the greatest.

    It also draws a quantity of `totals`. Values are multiplied by `per`. With `across`, the names run down the side.

    >>> jc.plots.sites(jc.fit(jc.models.sites(), jc.read_sites("examples/data/streams.csv"))).get_ylabel()
    'site_N'
    """
    if len(fit.layout.shape(name)) != 1 or np.ndim(fit.status):
        raise ValueError(f"{name} must have one number for each site, in a single fit")
    ax, order = axes_or_new(ax), np.argsort(np.asarray(fit.value[name]), kind="stable")
    value, low, high = (per * np.asarray(x)[order] for x in (fit.value[name], *fit.interval(name, confidence_level)))
    places, is_named = np.arange(len(order)), len(order) <= _MOST_NAMED
    of_sites, of_values = (ax.yaxis, ax.xaxis) if across else (ax.xaxis, ax.yaxis)
    lines = ax.hlines if across else ax.vlines
    lines(places, low, high, color="C0", linewidth=1.2 if is_named else 0.4, alpha=1 if is_named else 0.5)
    ax.plot(*((value, places) if across else (places, value)), "o", color="C0", markersize=3 if is_named else 1)
    of_values.set_label_text(plain(name))
    if is_named and (names := fit.layout.named_axes.get(name, [None])[0]):
        of_sites.set_ticks(places, [plain(names[i]) for i in order], rotation=0 if across else 90, fontsize=7 + across)
    if across:
        ax.set_ylim(-0.7, len(order) - 0.3)
        ax.grid(color="0.93")
    else:
        ax.set_xlabel(f"{len(order):,} sites, in order")
    if (positive := value[(value > 0) & (value < np.inf)]).size and positive.max() > 10 * np.median(positive):
        (ax.set_xscale if across else ax.set_yscale)(
            "symlog", linthresh=10 ** np.ceil(np.log10(np.quantile(positive, 0.05)))
        )
    limits = ax.set_xlim if across else ax.set_ylim
    limits(max(of_values.get_view_interval()[0], 0), None)
    in_plain_figures(of_values)
    flag(ax, fit)
    return ax


def effect(
    model: Model,
    fit: Fit,
    sites: Sites,
    name: str,
    *,
    side: str | None = None,
    per: float = 1,
    confidence_level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Mean abundance or capture probability from `models.sites` against one covariate, with its Wald interval.

    Other numbers are at their means, factors at their commonest levels, and random intercepts at 0. Pale points are the
    sites' own abundances, brought to those values; a density is for `per` units of area. `side` is "abundance" or
    "capture", for a covariate that is in both formulas. Capture is for one unit of effort or, under the cloglog link,
    for the mean effort of a pass.

    >>> model, streams = jc.models.sites(capture="~ depth"), jc.read_sites("examples/data/streams.csv")
    >>> jc.plots.effect(model, jc.fit(model, streams), streams, "depth").get_ylabel()
    'capture probability'
    """
    ax, found = axes_or_new(ax), effect_of(model, fit, sites, name, side, confidence_level)
    scale = per if found.side == "abundance" and sites.area is not None else 1
    estimate, low, high = scale * found.estimate, scale * found.low, scale * found.high
    if found.side == "abundance":
        _show_data(ax, found.points[0], scale * found.points[1], high)
    if is_text(found.values):
        places = np.arange(len(found.values))
        ax.vlines(places, low, high)
        ax.plot(places, estimate, "o")
        ax.set_xticks(places, list(map(plain, found.values)), rotation=90 if len(places) > 4 else 0)
        ax.set_xlim(-0.5, len(places) - 0.5)
        ax.tick_params(axis="x", labelsize=10 if len(places) <= 12 else 6)
    else:
        ax.fill_between(found.values, low, high, alpha=0.25, linewidth=0)
        ax.plot(found.values, estimate)
        _whole_ticks(ax, np.asarray(sites.covariates.find(name).values))
    if found.side == "abundance":
        label = "abundance" if sites.area is None else "density"
    else:
        unit = ", per unit of effort" if found.effort == 1 else f", for an effort of {found.effort:.3g}"
        label = "capture probability" + ("" if sites.effort is None else unit)
    ax.set(xlabel=plain(name), ylabel=label, ylim=(0, None))
    ax.set_title(plain(", ".join(found.levels)), fontsize="medium")
    in_plain_figures(ax.yaxis)
    flag(ax, fit)
    return ax


def over_time(
    fit: Fit,
    sites: Sites,
    time: str,
    *,
    where: Mapping[str, str | float] | None = None,
    percent: float | None = None,
    per: float = 1,
    confidence_level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """The density of the fished sites at each `time`, from `totals`, with its interval; and that of each visit.

    `where` chooses rows by their covariates, such as `{"species": "eel"}`. A `percent` from `trend` is drawn as a line
    through the mean of the data. Without areas, it shows the mean number at a visit.

    >>> visits = jc.Sites(removals=[[64, 32], [32, 16], [16, 8]], covariates={"year": [2021, 2022, 2023]})
    >>> jc.plots.over_time(jc.fit(jc.models.sites("~ year"), visits), visits, "year", percent=-50).get_xlabel()
    'year'
    """
    chosen = {name: as_label(value) for name, value in (where or {}).items()}
    groups, times = groups_of(sites, [time, *chosen]), np.asarray(sites.covariates.find(time).values)
    shown = [i for i, labels in enumerate(groups.labels) if chosen.items() <= labels.items()]
    rows = np.isin(groups.codes, shown) & sites.is_fished
    if is_text(times) or not rows.any():
        raise ValueError(f"{time} must hold numbers" if rows.any() else f"no site that was fished has {chosen}")
    if sites.area is None:
        sites, per = sites.unchecked(area=np.ones(len(rows))), 1
        label = "number at a visit"
    else:
        label = "density"
    ax, found, area = axes_or_new(ax), totals(fit, sites, [time, *chosen]), np.asarray(sites.area)
    name = "fished_density" if "fished_density" in found.value else "density"
    value, low, high = (
        per * np.asarray(x)[shown] for x in (found.value[name], *found.interval(name, confidence_level))
    )
    at, numbers = [float(groups.labels[i][time] or "nan") for i in shown], np.asarray(fit.value["site_N"])[rows]
    ax.vlines(at, low, high, color="C0")
    ax.plot(at, value, "o", color="C0", markersize=4)
    _show_data(ax, times[rows], per * numbers / area[rows], high)
    ax.set_ylim(0, None)  # before the trend, which may run far from the data
    if percent is not None:
        grid, rate = np.linspace(times[rows].min(), times[rows].max(), 60), np.log1p(percent / 100)
        level = numbers.sum() / np.sum(area[rows] * np.exp(rate * (times[rows] - grid[0])))
        ax.plot(grid, per * level * np.exp(rate * (grid - grid[0])), color="C1")
    ax.set(xlabel=plain(time), ylabel=label)
    ax.set_title(plain(", ".join(chosen.values())), fontsize="medium")
    _whole_ticks(ax, times)
    in_plain_figures(ax.yaxis)
    flag(ax, fit)
    return ax


def _show_data(ax: Axes, x: np.ndarray, y: np.ndarray, high: np.ndarray) -> None:
    """A few far points would flatten the rest, and are shown as arrows at the top."""
    top = 3 * np.max(high, where=np.isfinite(high), initial=0) or np.inf
    ax.scatter(x[y <= top], y[y <= top], 9, **_DATA)
    ax.scatter(x[y > top], np.full(np.sum(y > top), top), 25, marker="^", **_DATA)


def _whole_ticks(ax: Axes, values: np.ndarray) -> None:
    """Years have no halves."""
    if not np.any(values % 1 > 0):
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        ax.ticklabel_format(axis="x", useOffset=False, style="plain")
