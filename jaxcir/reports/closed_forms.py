"""Reports of the removal estimators that agencies ask for, for one study or many."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxcir.estimators.catch_effort import delury, leslie
from jaxcir.estimators.passes import carle_strub
from jaxcir.models.parts import removal
from jaxcir.models.study import Study
from jaxcir.reports.cautions import cautions, equal_effort
from jaxcir.reports.groups import report_groups
from jaxcir.reports.report import Report
from jaxcir.results.estimate import Estimate
from jaxcir.results.status import Status
from jaxcir.simulation.batch import batch

METHODS = {"carle-strub": "Carle-Strub", "leslie": "Leslie", "delury": "DeLury"}
# A regression's variance from fewer degrees of freedom is too rough for normal limits.
_FEW_DF = 10
_FALL_TO_ZERO = ("exploitation", "capture_probability", "q")


def closed_form_reports(method: str, studies: Mapping[Any, Study], confidence_level: float) -> dict[Any, Report]:
    """A report for each study of removals of one class. One that the method does not suit has that as its status."""
    reports, by_length = dict[Hashable, Report](), dict[int, dict[Hashable, np.ndarray]]()
    for key, study in studies.items():
        made = np.asarray(study.removal_effort) > 0
        catch, effort = np.asarray(study.removals)[made, 0], np.asarray(study.removal_effort)[made]
        if failure := _why_unsuited(method, catch, effort):
            reports[key] = Report.of_failure(*failure, confidence_level)
        else:
            by_length.setdefault(len(catch), {})[key] = np.stack([catch, effort])
    open_ended = set()
    for members in by_length.values():
        results = jax.tree.map(np.asarray, batch(_Row(method, confidence_level), np.stack(list(members.values()))))
        reports |= dict(zip(members, Report.of_each(results[0], confidence_level), strict=True))
        open_ended |= {key for key, is_open in zip(members, results[1], strict=True) if is_open}
    estimated = {key: studies[key] for key, report in reports.items() if report.status <= Status.UNBOUNDED}
    if method == "carle-strub" and estimated:
        # Its limit is finite whatever the catches, so only the likelihood can tell when the data set none.
        profiled = report_groups(removal(), estimated, profile=("N",), confidence_level=confidence_level)
        open_ended = {key for key, report in profiled.items() if report.columns["high"][0] == math.inf}
    for key, study in estimated.items():
        _finish(reports[key], method, np.asarray(study.removal_effort), key in open_ended)
    return {key: reports[key] for key in studies}


@dataclass(frozen=True)
class _Row:
    method: str
    level: float

    def __call__(self, data: Array) -> tuple[Estimate, Array | bool]:
        """The estimate and, for a regression, whether its slope may be 0."""
        if self.method == "carle-strub":
            return carle_strub(data[0]), False
        estimate = (leslie if self.method == "leslie" else delury)(data[0], data[1])
        return estimate, estimate.interval("N", self.level, method="fieller").high == np.inf


def _why_unsuited(method: str, catch: np.ndarray, effort: np.ndarray) -> tuple[Status, str] | None:
    if len(catch) < 2 or not catch.any():
        return Status.NOT_IDENTIFIABLE, "There is no estimate from a single pass, or where nothing was caught."
    if method == "carle-strub" and np.ptp(effort) > 0:
        return Status.INVALID_DATA, "Carle-Strub needs passes of equal effort; use the likelihood, or Leslie's method."
    if method == "delury" and not catch.all():
        return Status.INVALID_DATA, "DeLury's method takes the logarithm of each catch, and one is 0; use Leslie's."
    return None


def _finish(report: Report, method: str, efforts: Sequence[float] | np.ndarray, is_open_ended: bool) -> None:
    if is_open_ended:
        for place, (name, _) in enumerate(report.layout.entries()):
            key, end = ("low", 0.0) if name in _FALL_TO_ZERO else ("high", math.inf)
            report.columns[key][place] = end
    errors = "Zippin's standard errors" if method == "carle-strub" else "the regression's standard errors"
    report.summary = [f"Wald intervals, on a scale that keeps N above the catch, from {errors}."]
    report.cautions = cautions(report)
    df = int(np.count_nonzero(efforts)) - 2
    if method != "carle-strub" and df == 0:
        report.cautions.append("A line through two points has no standard error, and so no interval.")
    elif method != "carle-strub" and df < _FEW_DF and not is_open_ended:
        report.cautions.append(f"A regression on under {_FEW_DF + 2} occasions gives intervals that are too narrow.")
    if set(np.asarray(efforts).tolist()) <= {0, 1}:
        report.assumptions["removal"] = equal_effort("removal")
