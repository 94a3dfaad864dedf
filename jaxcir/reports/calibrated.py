"""Putting calibrated intervals into reports, in place of the profiles."""

from collections.abc import Sequence

import numpy as np
from jax import Array

from jaxcir.inference.model import Model
from jaxcir.inference.request import Request
from jaxcir.reports.cautions import of_precision
from jaxcir.reports.report import Report
from jaxcir.reports.wording import is_closed_population
from jaxcir.results.doubts import Doubt, describe
from jaxcir.results.estimate import Fit
from jaxcir.results.intervals import Interval
from jaxcir.results.status import Status
from jaxcir.simulation.calibration import N_RESAMPLES, calibrate_each


def calibrate_reports(key: Array, model: Model, request: Request, fits: Fit, reports: Sequence[Report]) -> None:
    """For a stack of data sets, their fits and their reports: the first quantity, and abundance by class."""
    layout, level = fits.layout, reports[0].confidence_level
    is_closed = is_closed_population(layout)
    names = [layout.names[0], *(["X"] if is_closed and "X" in layout.names and layout.shape("X") != (1,) else [])]
    found = {name: calibrate_each(key, model, request, fits, name, level, N_RESAMPLES) for name in names}
    intervals = {name: calibration.interval for name, calibration in found.items()}
    if is_closed:
        intervals = _with_what_follows(intervals, request, fits)
    subject = ", ".join(intervals)
    if is_closed:
        subject = "abundance and the share removed" if "exploitation" in intervals else "abundance at the start"
    method = f"Calibrated intervals for {subject}, from {N_RESAMPLES:,} simulations."

    for row, report in enumerate(reports):
        if report.status > Status.UNBOUNDED:
            continue
        outdated = {*of_precision(report), *describe(Doubt.FEW_ANIMALS | Doubt.BIASED)}
        for name, (low, high) in intervals.items():
            report.set_limits(name, low[row], high[row])
        doubts = dict.fromkeys(filter(None, (calibration.doubt(row) for calibration in found.values())))
        report.cautions = [*of_precision(report), *doubts, *(x for x in report.cautions if x not in outdated)]
        report.summary[0] = f"{method} For the rest: {report.summary[0]}"
        report.statistics["calibration_replicates"] = N_RESAMPLES


def _with_what_follows(intervals: dict[str, Interval], request: Request, fits: Fit) -> dict[str, Interval]:
    """The abundance of a lone class; and, from exact removals, what is left and the share removed."""
    N, study = np.array(intervals["N"]), request.data
    ends = {"N": N}
    if "X" in fits.layout.names:
        ends["X"] = np.array(intervals["X"]) if "X" in intervals else N[..., None]
    if study.removals_var is None:
        removed = np.asarray(study.removals).sum(1)
        with np.errstate(invalid="ignore"):
            ends |= {"N_final": N - removed.sum(1), "exploitation": removed.sum(1) / N[::-1]}
        if "X" in ends:
            ends["X_final"] = ends["X"] - removed
    return {name: Interval(*pair) for name, pair in ends.items()}
