"""The picture that each command draws. Matplotlib loads only when one is asked for."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jaxcir as jc

MAX_GROUPS = 100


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


def of_study(path: str, model: Any, study: Any, report: Any, boot: Any, dispersion: Any) -> None:
    with _panels(path, 3 + (boot is not None)) as axes:
        test = jc.goodness_of_fit(model, study)
        jc.plots.fitted(test, ax=axes[0])
        jc.plots.residuals(test, ax=axes[1])
        curve = jc.profile_curve(model, study, "N", dispersion=dispersion)
        jc.plots.profile(curve, "N", confidence_level=report.confidence_level, ax=axes[2])
        if boot is not None:
            jc.plots.bootstrap(boot, confidence_level=report.confidence_level, ax=axes[3])


def of_groups(path: str, reports: Mapping[str, Any]) -> None:
    with _panels(path, 1, (7, 1.5 + 0.2 * min(len(reports), MAX_GROUPS))) as axes:
        jc.plots.estimates(reports, ax=axes[0])
        if len(reports) > MAX_GROUPS:
            axes[0].set(yticks=[], ylabel=f"{len(reports):,} groups, in file order")


def of_habitat(path: str, estimate: Any, confidence_level: float) -> None:
    with _panels(path, 1, (7, 4)) as axes:
        jc.plots.habitat(estimate, confidence_level=confidence_level, ax=axes[0])


def of_stock(path: str, analysis: Any, series: Any) -> None:
    with _panels(path, 2, (7, 4)) as axes:
        jc.plots.trajectory(analysis, series, ax=axes[0])
        jc.plots.residuals(analysis.goodness_of_fit, ax=axes[1])


@contextmanager
def _panels(path: str, n: int, size: tuple[float, float] = (5, 3.8)) -> Iterator[Any]:
    from matplotlib.figure import Figure

    n_rows, n_columns = (2, 2) if n == 4 else (1, n)
    figure = Figure(figsize=(size[0] * n_columns, size[1] * n_rows), layout="constrained")
    yield figure.subplots(n_rows, n_columns, squeeze=False).ravel()
    figure.savefig(path, dpi=110)
