"""What the plots share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator

from jaxcir.results.estimate import Estimate
from jaxcir.results.status import Status
from jaxcir.results.table import format_number

GUIDE: dict[str, Any] = {"color": "0.4", "linewidth": 0.8, "linestyle": "--"}


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def plain(text: object) -> str:
    """Matplotlib would read a name between dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def by_occasion(ax: Axes, ylabel: str) -> Axes:
    ax.set(xlabel="occasion", ylabel=ylabel)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x + 1:g}"))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    n_series = len(ax.get_legend_handles_labels()[1])
    if 0 < n_series <= 12:
        ax.legend(
            fontsize="small", frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3 - (n_series == 4)
        )
    return ax


def number_axis(ax: Axes, values: np.ndarray) -> None:
    finite = values[np.isfinite(values)]
    if not finite.size:
        ax.set_title("no estimate", fontsize="medium")
    elif finite.max() > 30 * finite.min() > 0:
        ax.set_xscale("log")
    else:
        ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: format_number(int(x) if x == int(x) else float(x))))


def in_plain_figures(axis: Axis) -> None:
    """With no exponent, and no factor in a corner."""
    axis.set_major_formatter(FuncFormatter(lambda x, _: np.format_float_positional(x, 6, fractional=False, trim="-")))


def flag(ax: Axes, estimate: Estimate) -> None:
    if not estimate.ok:
        ax.set_title(f"{Status(int(estimate.status)).name}: not an estimate", color="C3", y=0.9)
