"""The report of habitat use."""

from collections.abc import Mapping
from typing import Any

from jax.typing import ArrayLike

from jaxcir.estimators.habitat_design import habitat_closure_test
from jaxcir.reports.report import Report
from jaxcir.results.diagnostics import Diagnostic, Kind
from jaxcir.results.estimate import Estimate


def habitat_report(
    estimate: Estimate, arguments: Mapping[str, Any], survival: ArrayLike | None, confidence_level: float
) -> Report:
    """Of `habitat_use(**arguments, survival=survival)`, with the test of closure where there are occasions to spare."""
    report = Report.of(estimate, confidence_level)
    if "var" not in arguments:
        report.diagnose(Diagnostic(Kind.NO_ERRORS))
    elif "determinant" in estimate.value:
        report.summary.append("Wald intervals.")
        if 2 * estimate.se["determinant"] > abs(estimate.value["determinant"]):
            report.diagnose(Diagnostic(Kind.LITTLE_MOVEMENT, "determinant"))
    else:
        [test] = habitat_closure_test(arguments["cpue"], var=arguments["var"], survival=survival).to_records()
        report.statistics = {"chi_square": test["statistic"], "df": test["df"], "pvalue": test["pvalue"]}
        report.summary.append(
            "Wald intervals. Closure: chi-square {statistic:.2f} on {df} df, p = {pvalue:.2g}.".format(**test)
        )
        if test["pvalue"] < 0.05:
            report.diagnose(Diagnostic(Kind.NOT_CLOSED))
    return report
