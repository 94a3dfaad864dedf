"""The pictures of many sites: each kind of animal over the years, each site, and each effect."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import jaxcir as jc
from jaxcir.cli.pictures import Picture
from jaxcir.inference.model import Model
from jaxcir.models.programmes.effects import effects_of
from jaxcir.models.programmes.sites import Sites
from jaxcir.models.programmes.totals import groups_of
from jaxcir.reports.analysis import Analysis
from jaxcir.reports.programme import Programme
from jaxcir.results.estimate import Estimate
from jaxcir.results.status import Status

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

_WIDTH, _ACROSS = 9, 3
# Only the commonest kinds get a panel, and more sites than this go unnamed.
_MOST_KINDS, _MOST_NAMED = 9, 100


class _Section(NamedTuple):
    """Panels that share a caption, and the height of each row of them."""

    panels: list[Callable[["Axes"], object]]
    height: float
    caption: str

    @property
    def shape(self) -> tuple[int, int]:
        n_columns = 2 if len(self.panels) == 4 else min(len(self.panels), _ACROSS)
        return -(-len(self.panels) // n_columns), n_columns

    def draw(self, figure: "FigureBase") -> None:
        for i, panel in enumerate(self.panels, 1):
            panel(figure.add_subplot(*self.shape, i))


def of_sites(model: Model, analysis: Analysis, sites: Sites, programme: Programme, apart: bool) -> list[Picture]:
    """One picture or, for a page, a picture for each section."""
    from matplotlib.figure import Figure

    has_numbers = analysis.report.status <= Status.UNBOUNDED
    first, last = programme.years(sites)
    has_years = has_numbers and last > first
    sections = [_years(analysis, sites, programme)] if has_years else []
    sections.append(_places(analysis, sites, programme, has_years))
    drawn = ("abundance", programme.year) if has_years and programme.trends else None
    if effects := [pair for pair in effects_of(model) if has_numbers and pair != drawn]:
        sections.append(_effects(model, analysis, sites, effects))
    pictures = []
    for some in [[section] for section in sections] if apart else [sections]:
        heights = [section.height * section.shape[0] for section in some]
        figure = Figure(figsize=(_WIDTH, sum(heights)), layout="constrained")
        for section, part in zip(
            some, figure.subfigures(len(some), height_ratios=heights, squeeze=False)[:, 0], strict=True
        ):
            section.draw(part)
        pictures.append(Picture(figure, " ".join(section.caption for section in some)))
    return pictures


def _years(analysis: Analysis, sites: Sites, programme: Programme) -> _Section:
    report, kinds = analysis.report, groups_of(sites, programme.kinds)
    what = _what_is_drawn(analysis, sites)
    caught = np.bincount(kinds.codes, np.sum(sites.caught, 1))
    shown = sorted(i for i in np.argsort(-caught, kind="stable")[:_MOST_KINDS] if caught[i] > 0)

    def panel(kind: dict[str, str], ax: "Axes") -> None:
        trends = [one for one in programme.trends if one.group.items() <= kind.items()]
        percent = trends[0].of("percent")[0] if trends and programme.trend_in == programme.year else None
        settings = {"per": report.per, "confidence_level": report.confidence_level}
        jc.plots.over_time(analysis.fit, sites, str(programme.year), where=kind, percent=percent, ax=ax, **settings)
        # A label that names the column of areas is too long for a panel, and is in the caption.
        ax.set(xlabel="year", ylabel="density" if " of " in what else what)

    caption = f"Each year's mean {what}, with its interval. The pale points are single visits."
    caption += " A line is a trend." * (programme.trend_in == programme.year)
    caption += f" These are the {len(shown)} commonest of {len(caught)} kinds." * (len(shown) < len(caught))
    return _Section([partial(panel, kinds.labels[i]) for i in shown], 3.6 if len(shown) == 1 else 2.8, caption)


def _what_is_drawn(analysis: Analysis, sites: Sites) -> str:
    return "number at a visit" if sites.area is None else f"density {analysis.report.per_area}"


def _places(analysis: Analysis, sites: Sites, programme: Programme, has_years: bool) -> _Section:
    report = analysis.report
    estimate: Estimate = analysis.fit
    what = _what_is_drawn(analysis, sites)
    quantity, over = "site_N" if sites.area is None else "site_density", ""
    if programme.places and (has_years or programme.kinds):
        # With an area of 1 for each visit, a density is the mean number at one.
        visits = sites.unchecked(area=np.ones(len(sites.removals))) if sites.area is None else sites
        estimate = jc.totals(analysis.fit, visits, programme.places)
        quantity, over = "density" if sites.is_fished.all() else "fished_density", ", over all of its visits"
    [n_places] = estimate.layout.shape(quantity)
    is_named = n_places <= _MOST_NAMED

    def panel(ax: "Axes") -> None:
        level = report.confidence_level
        jc.plots.sites(estimate, quantity, per=report.per, across=is_named, confidence_level=level, ax=ax)
        (ax.set_xlabel if is_named else ax.set_ylabel)(what.replace("$", r"\$"))

    caption = f"Each site's {what}{over}{' and kinds' * bool(over and programme.kinds)}, with its interval."
    return _Section([panel], 1 + 0.13 * n_places + min(0.1 * n_places, 1) if is_named else 4, caption)


def _effects(model: Model, analysis: Analysis, sites: Sites, effects: list[tuple[str, str]]) -> _Section:
    def panel(side: str, name: str, ax: "Axes") -> None:
        level, per = analysis.report.confidence_level, analysis.report.per
        jc.plots.effect(model, analysis.fit, sites, name, side=side, per=per, confidence_level=level, ax=ax)

    caption = (
        "Each covariate's effect, with other numbers at their means and factors at their commonest. Pale points are "
        "the sites' own estimates, brought to those values."
    )
    return _Section([partial(panel, *pair) for pair in effects], 3, caption)
