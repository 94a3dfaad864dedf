"""What a careful analyst would point out about a fit, in plain words."""

import math

import numpy as np
from jax.typing import ArrayLike

from jaxcir.models.closed.study import Study
from jaxcir.numerics.types import PyTree
from jaxcir.reports.report import Report
from jaxcir.reports.wording import Caution
from jaxcir.results.doubts import CALIBRATE, SPARSE_TEST, Doubt, describe
from jaxcir.results.status import Status
from jaxcir.results.table import Row


def cautions(report: Report, doubt: Doubt, is_sparse: bool = False, instead: str = CALIBRATE) -> list[str]:
    """About the first quantity, which is the model's headline, and about the fit as a whole."""
    if report.status > Status.UNBOUNDED:
        return []
    found = of_precision(report) + describe(doubt, instead) + _of_fit(report.statistics)
    return [*found, SPARSE_TEST] if is_sparse else found


def equal_efforts(report: Report, data: PyTree) -> dict[str, str]:
    """For each gear whose effort matters to the model, but is only the default of 1, a line that says so."""
    if not isinstance(data, Study):
        return {}
    efforts = {gear: getattr(data, f"{gear}_effort") for gear in ("survey", "removal")}
    return {
        gear: equal_effort(gear)
        for gear, effort in efforts.items()
        if f"{gear}_q" in report.layout.names and effort is not None and has_default_effort(effort)
    }


def has_default_effort(effort: ArrayLike) -> bool:
    return set(np.ravel(effort).tolist()) <= {0, 1}


def equal_effort(gear: str) -> str:
    return f"Equal effort was assumed for every {gear}."


def of_precision(report: Report) -> list[str]:
    value, low, high = (report.columns[key] for key in ("value", "low", "high"))
    entries, found = report.layout.entries(), list[str]()
    name = report.layout.printed(entries)[0][1]
    if math.isfinite(value[0]) and high[0] == math.inf:
        text = f"The data set no upper limit on {name}: quote its lower limit, and not the estimate."
        found.append(Caution(text, repeats_verdict=True))
    elif math.isfinite(value[0]) and high[0] > 3 * low[0] > 0:
        text = f"{name} is poorly known: its upper limit is {{}} times its lower limit."
        found.append(Caution(text.replace("{}", f"{high[0] / low[0]:,.1f}"), text.replace("{}", "over 3")))
    if ("exploitation", "exploitation") in entries and report.status != Status.UNBOUNDED:
        share = value[entries.index(("exploitation", "exploitation"))]
        if share < 0.2:
            risk = (
                "of the population was removed, so slight migration, mortality or change in catchability would bias "
                "the estimate greatly."
            )
            found.append(Caution(f"Only {share:.1%} {risk}", f"Under 20% {risk}"))
    if report.status == Status.OK:
        ends = zip(entries, low, high, strict=True)
        lost = [label for (_, label), lower, upper in ends if math.isnan(lower) or math.isnan(upper)]
        if lost:
            names = ", ".join(lost[:8]) + (", ..." if len(lost) > 8 else "")
            found.append(Caution(f"No limit could be found for {names}.", "Some limits could not be found."))
    return found


def _of_fit(statistics: Row) -> list[str]:
    if "df" not in statistics:
        return []
    if statistics["df"] == 0:
        return ["There are as many parameters as observations, so the data cannot show whether the model fits."]
    if not statistics["pvalue"] < 0.05:
        return []
    found = ["The model fits poorly: catchability may vary, or the population may not be closed."]
    if statistics["dispersion"] == 1:
        found.append(
            "If the counts are merely clumped, the intervals are too narrow: scale them with "
            'dispersion="estimate" (--dispersion estimate).'
        )
    return found
