"""The picture that each command draws. Matplotlib loads only when one is asked for."""

import io
import math
import os
import re
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from jax import Array

import jaxcir as jc
from jaxcir.inference.model import Model
from jaxcir.inference.profile import curve_of
from jaxcir.inference.request import Request
from jaxcir.models.closed.study import Study
from jaxcir.models.programmes.sites import Sites
from jaxcir.models.stocks.series import StockSeries
from jaxcir.reports.analysis import Analysis
from jaxcir.reports.control import is_in_doubt
from jaxcir.reports.report import Report
from jaxcir.reports.wording import Verdict
from jaxcir.results.estimate import Estimate
from jaxcir.results.meanings import Role
from jaxcir.results.replicates import Bootstrap

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# More groups than this go unnamed.
MAX_GROUPS = 100
# More places than this have no panels of their own.
_MOST_PANELS = 12


class Picture(NamedTuple):
    figure: "Figure"
    caption: str


def can_draw() -> bool:
    return find_spec("matplotlib") is not None


def check_destination(path: str, source: str) -> None:
    """Fail before the work, and not after it."""
    try:
        from matplotlib.backend_bases import FigureCanvasBase
    except ImportError:
        raise ValueError("--plot needs Matplotlib: install jaxcir with its extra, [plot]") from None
    kinds = sorted(FigureCanvasBase.get_supported_filetypes().keys() - {"pgf"})
    if Path(path).suffix[1:].lower() not in kinds:
        raise ValueError(f"--plot {path}: the name must end in one of {', '.join(kinds)}")
    if not Path(path).parent.is_dir():
        raise ValueError(f"--plot {path}: there is no such folder")
    if os.path.exists(path) and os.path.exists(source) and os.path.samefile(path, source):
        raise ValueError(f"--plot {path}: that would overwrite the data")


def save(picture: Picture, path: str) -> None:
    with _glyphs_missed() as missed:
        picture.figure.savefig(path, dpi=110)
    if missed:
        advice = "Set font.family in matplotlibrc to a font that has them; or --format html shows any script."
        print(f"jaxcir: warning: the picture's font lacks {len(missed)} of its characters. {advice}", file=sys.stderr)


@contextmanager
def _glyphs_missed() -> Iterator[set[str]]:
    """Matplotlib warns of each, every time that it is drawn."""
    missed: set[str] = set()
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield missed
    for warning in caught:
        if glyph := re.match(r"Glyph (\d+)|Matplotlib currently does not support", str(warning.message)):
            missed.update(filter(None, glyph.groups()))
        else:
            warnings.warn(warning.message, stacklevel=3)


def as_svg(picture: Picture) -> bytes:
    """The same bytes for the same picture. Its text stays text, so that a browser can show any script."""
    from matplotlib import rc_context

    width, height = picture.figure.get_size_inches()
    picture.figure.set_size_inches(width, min(height, 1.3 * width))  # the shape of a page
    svg = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "jaxcir"}), _glyphs_missed():
        picture.figure.savefig(svg, format="svg", metadata={"Date": None})
    return svg.getvalue()


def of_study(model: Model, request: Request, analysis: Analysis, boot: Bootstrap | None) -> Picture:
    differ = bool(analysis.report.layout.having(Role.HETEROGENEITY))
    figure, axes = _panels(3 + differ + (boot is not None))
    level = analysis.report.confidence_level
    assert analysis.goodness_of_fit is not None
    jc.plots.fitted(analysis.goodness_of_fit, ax=axes[0])
    jc.plots.residuals(analysis.goodness_of_fit, ax=axes[1])
    curve, cutoff = curve_of(model, request, analysis.fit, "N"), float(analysis.fit.deviance_cutoff(level))
    jc.plots.profile(curve, "N", confidence_level=level, cutoff=None if math.isnan(cutoff) else cutoff, ax=axes[2])
    if analysis.report.verdict == Verdict.NO_UPPER_LIMIT:
        axes[2].set_title("no upper limit", color="C1", fontsize="medium")
    caption = (
        "The counts against the fitted model; their residuals, of which most should lie in the grey band; and the "
        "profile likelihood of the population, N, whose profile interval is where the curve is below the dashed line."
    )
    if differ:
        jc.plots.heterogeneity(model, request.data, confidence_level=level, ax=axes[3])
        caption += " Then N, with its interval, against how much the animals differ."
    if boot is not None:
        jc.plots.bootstrap(boot, confidence_level=level, ax=axes[3 + differ])
        caption += " The last panel shows the bootstrap's estimates."
    return Picture(figure, caption)


def of_depletion(study: Study, report: Report) -> Picture:
    figure, [ax] = _panels(1, (5, 3))
    N, q, chance = (report.of_role(role) for role in (Role.POPULATION, Role.INDEX_SCALE, Role.CAPTURE_PROBABILITY))
    q = q if report.layout.having(Role.INDEX_SCALE) else chance / float(study.removal_effort.max())
    jc.plots.depletion(study, math.nan if report.verdict == Verdict.NO_ESTIMATE else N, q, ax=ax)
    if report.verdict in (Verdict.NO_UPPER_LIMIT, Verdict.NO_ESTIMATE):
        ax.set_title(report.verdict, color="C1", fontsize="medium")
    return Picture(figure, "The catch rate as animals were removed. The line reaches 0 at the estimated population.")


def of_groups(reports: Mapping[str, Report]) -> Picture:
    is_named = len(reports) <= MAX_GROUPS
    figure, [ax] = _panels(1, (8, 1.2 + 0.18 * len(reports) if is_named else 8))
    jc.plots.estimates(reports, ax=ax)
    ax.tick_params(axis="y", labelsize=8 if len(reports) <= 60 else 6)
    ax.grid(axis="x", color="0.9")
    ax.set_xlabel("population at the start, N")
    if not is_named:
        ax.set(yticks=[], ylabel=f"{len(reports):,} groups, in file order")
    return Picture(figure, "Each estimate with its interval. A dashed line and an arrow mark one with no upper limit.")


def of_control(model: Model, analysis: Analysis, sites: Sites, forecast: Array | None) -> Picture:
    from jaxcir.models.control.futures import programme_of

    names = programme_of(model).periods(sites).place_names
    places = [None, *(names if 1 < len(names) <= _MOST_PANELS else ())]
    n_rows, level = -(-(len(places) - 1) // 3), analysis.report.confidence_level
    figure, [first] = _panels(1, (9, 4.2 + 2.4 * n_rows))
    grid = figure.add_gridspec(1 + n_rows, 3, height_ratios=[4.2, *[2.4] * n_rows])
    first.remove()
    for i, place in enumerate(places):
        ax = figure.add_subplot(grid[0, :] if place is None else grid[1 + (i - 1) // 3, (i - 1) % 3])
        jc.plots.control(model, analysis.fit, sites, forecast, place=place, confidence_level=level, ax=ax)
        if place is not None and (legend := ax.get_legend()):
            legend.remove()
    if is_in_doubt(analysis.report):
        figure.suptitle("Not to be relied on: see the cautions", color="C1", fontsize="medium")
    caption = "The number left after each period, with its interval, and the catches."
    return Picture(figure, caption + ("" if forecast is None else " The dashed line is the median of the forecast."))


def of_habitat(estimate: Estimate, confidence_level: float) -> Picture:
    figure, [ax] = _panels(1, (7, 4))
    jc.plots.habitat(estimate, confidence_level=confidence_level, ax=ax)
    return Picture(figure, "The share of the population in each region, with its interval.")


def of_stock(analysis: Analysis, series: StockSeries) -> Picture:
    figure, axes = _panels(2, (5.5, 3.8))
    assert analysis.goodness_of_fit is not None
    jc.plots.trajectory(analysis, series, ax=axes[0])
    jc.plots.residuals(analysis.goodness_of_fit, ax=axes[1])
    return Picture(figure, "The stock by year, with its intervals and the survey indices over q; and the residuals.")


def _panels(n: int, size: tuple[float, float] | None = None) -> tuple["Figure", Any]:
    from matplotlib.figure import Figure

    (n_rows, n_columns), size = (-(-n // 2), 2) if n > 3 else (1, n), size or ((3.6, 3.2) if n == 3 else (5, 3.8))
    figure = Figure(figsize=(size[0] * n_columns, size[1] * n_rows), layout="constrained")
    return figure, [figure.add_subplot(n_rows, n_columns, i + 1) for i in range(n)]
