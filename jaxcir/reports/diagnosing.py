"""What a careful analyst would point out about a fit."""

import math

import numpy as np
from jax.typing import ArrayLike

from jaxcir.models.closed.study import Study
from jaxcir.numerics.types import PyTree
from jaxcir.reports.report import Report
from jaxcir.results.diagnostics import CALIBRATE, Diagnostic, Kind, each_of
from jaxcir.results.meanings import Role
from jaxcir.results.status import Status, abridged
from jaxcir.results.table import Row

# The kinds that `of_precision` gives.
OF_PRECISION = Kind.NO_UPPER_LIMIT | Kind.IMPRECISE | Kind.FEW_REMOVED | Kind.MISSING_LIMIT


def diagnostics(report: Report, kinds: int, is_sparse: bool = False, instead: str = CALIBRATE) -> list[Diagnostic]:
    """About the first quantity, which is the model's headline, and about the fit as a whole."""
    if report.status > Status.UNBOUNDED:
        return []
    of_fit = _of_fit(report.statistics)
    if of_fit and Kind.FITTED_SPREAD in Kind(kinds):
        of_fit = [Diagnostic(Kind.FITTED_SPREAD)]
    found = of_precision(report) + each_of(Kind(kinds) & ~Kind.FITTED_SPREAD, [instead]) + of_fit
    return [*found, Diagnostic(Kind.SPARSE_TEST)] if is_sparse else found


def equal_efforts(report: Report, data: PyTree) -> dict[str, str]:
    """For each gear whose effort matters to the model, but is only the default of 1, a line that says so."""
    if not isinstance(data, Study):
        return {}
    efforts = {"survey": data.survey_effort, "removal": data.removal_effort}
    roles = {"survey": Role.SURVEY_CATCHABILITY, "removal": Role.REMOVAL_CATCHABILITY}
    return {
        gear: equal_effort(gear)
        for gear, effort in efforts.items()
        if report.layout.having(roles[gear]) and effort is not None and has_default_effort(effort)
    }


def has_default_effort(effort: ArrayLike) -> bool:
    return set(np.ravel(effort).tolist()) <= {0, 1}


def equal_effort(gear: str) -> str:
    return f"Equal effort was assumed for every {gear}."


def of_precision(report: Report) -> list[Diagnostic]:
    value, low, high = (report.columns[key] for key in ("value", "low", "high"))
    layout, found = report.layout, list[Diagnostic]()
    name = layout.printed(layout.entries())[0][1]
    if math.isfinite(value[0]) and high[0] == math.inf:
        found.append(Diagnostic(Kind.NO_UPPER_LIMIT, name))
    elif math.isfinite(value[0]) and high[0] > 3 * low[0] > 0:
        found.append(Diagnostic(Kind.IMPRECISE, name, figures={"ratio": high[0] / low[0]}))
    removed = layout.having(Role.SHARE_REMOVED)
    share = value[layout.span(removed).start] if removed and not layout.shape(removed) else math.nan
    if share < 0.2 and report.status != Status.UNBOUNDED:
        found.append(Diagnostic(Kind.FEW_REMOVED, removed, figures={"share": share}))
    if report.status == Status.OK:
        ends = zip(layout.entries(), low, high, strict=True)
        if lost := [label for (_, label), lower, upper in ends if math.isnan(lower) or math.isnan(upper)]:
            found.append(Diagnostic(Kind.MISSING_LIMIT, abridged(lost)))
    return found


def _of_fit(statistics: Row) -> list[Diagnostic]:
    if "df" not in statistics:
        return []
    if statistics["df"] == 0:
        return [Diagnostic(Kind.SATURATED)]
    if not statistics["pvalue"] < 0.05:
        return []
    return [Diagnostic(Kind.POOR_FIT), *[Diagnostic(Kind.OVERDISPERSED)] * (statistics["dispersion"] == 1)]
