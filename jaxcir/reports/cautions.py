"""What a careful analyst would point out about a fit, in plain words."""

import math
from typing import Any

from jaxcir.reports.report import Report
from jaxcir.results.status import Status


def cautions(report: Report) -> list[str]:
    """About the first quantity, which is the model's headline, and about the fit as a whole."""
    if report.status > Status.UNBOUNDED:
        return []
    return _of_precision(report) + _of_fit(report.statistics)


def _of_precision(report: Report) -> list[str]:
    value, low, high = (report.columns[key] for key in ("value", "low", "high"))
    entries, found = report.layout.entries(), []
    name = entries[0][1]
    if math.isfinite(value[0]) and high[0] == math.inf:
        found.append(f"The data set no upper limit on {name}: quote its lower limit, and not the estimate.")
    elif math.isfinite(value[0]) and high[0] > 3 * low[0] > 0:
        found.append(f"{name} is poorly known: its upper limit is {high[0] / low[0]:,.1f} times its lower limit.")
    if ("exploitation", "exploitation") in entries and report.status != Status.UNBOUNDED:
        share = value[entries.index(("exploitation", "exploitation"))]
        if share < 0.2:
            found.append(
                f"Only {share:.1%} of the population was removed, so slight migration, mortality or change in "
                "catchability would bias the estimate greatly."
            )
    if report.status == Status.OK:
        lost = [
            label
            for (_, label), *ends in zip(entries, low, high, strict=True)
            if math.isnan(ends[0]) or math.isnan(ends[1])
        ]
        found += [f"No limit could be found for {', '.join(lost[:8])}{', ...' * (len(lost) > 8)}."] * bool(lost)
    return found


def _of_fit(statistics: dict[str, Any]) -> list[str]:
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
