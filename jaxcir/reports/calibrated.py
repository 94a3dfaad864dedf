"""Putting calibrated intervals into reports, in place of the profiles."""

from collections.abc import Sequence

import numpy as np
from jax import Array

from jaxcir.inference.model import Model
from jaxcir.inference.request import Request
from jaxcir.reports.diagnosing import OF_PRECISION, of_precision
from jaxcir.reports.report import Report
from jaxcir.reports.wording import is_of_a_population
from jaxcir.results.diagnostics import Kind
from jaxcir.results.estimate import Fit
from jaxcir.results.intervals import Interval
from jaxcir.results.meanings import Role
from jaxcir.results.status import Status
from jaxcir.simulation.calibration import N_RESAMPLES, calibrate_each


def calibrate_reports(key: Array, model: Model, request: Request, fits: Fit, reports: Sequence[Report]) -> None:
    """For a stack of data sets, their fits and their reports: the first quantity, and abundance by class."""
    layout, level = fits.layout, reports[0].confidence_level
    is_closed, by_class = is_of_a_population(layout), layout.having(Role.POPULATION_BY_CLASS)
    names = [layout.names[0], *([by_class] if by_class and layout.shape(by_class) != (1,) else [])]
    found = {name: calibrate_each(key, model, request, fits, name, level, N_RESAMPLES) for name in names}
    intervals = {name: calibration.interval for name, calibration in found.items()}
    if is_closed:
        intervals = _with_what_follows(intervals, request, fits)
    subject = ", ".join(intervals)
    if is_closed:
        subject = (
            "abundance and the share removed"
            if layout.having(Role.SHARE_REMOVED) in intervals
            else "abundance at the start"
        )
    method = f"Calibrated intervals for {subject}, from {N_RESAMPLES:,} simulations."

    for row, report in enumerate(reports):
        if report.status > Status.UNBOUNDED:
            continue
        for name, (low, high) in intervals.items():
            report.set_limits(name, low[row], high[row])
        own = {x.kind: x for calibration in found.values() for x in calibration.diagnose(row)}
        outdated = OF_PRECISION | Kind.FEW_ANIMALS | Kind.BIASED
        report.diagnose(*of_precision(report), *own.values(), without=outdated, first=True)
        report.summary[0] = f"{method} For the rest: {report.summary[0]}"
        report.statistics["calibration_replicates"] = N_RESAMPLES


def _with_what_follows(intervals: dict[str, Interval], request: Request, fits: Fit) -> dict[str, Interval]:
    """The abundance of a lone class; and, from exact removals, what is left and the share removed."""
    named, study = fits.layout.having, request.data
    N, by_class = np.array(intervals[fits.layout.names[0]]), named(Role.POPULATION_BY_CLASS)
    X = np.array(intervals[by_class]) if by_class in intervals else N[..., None]
    ends = {Role.POPULATION: N, Role.POPULATION_BY_CLASS: X}
    if study.removals_var is None:
        removed = np.asarray(study.removals).sum(1)
        with np.errstate(invalid="ignore"):
            ends |= {Role.LEFT: N - removed.sum(1), Role.SHARE_REMOVED: removed.sum(1) / N[::-1]}
        ends[Role.LEFT_BY_CLASS] = X - removed
    return {name: Interval(*pair) for role, pair in ends.items() if (name := named(role))}
