"""What each command does."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from itertools import product
from typing import Any

import jaxcir as jc
from jaxcir.cli import pictures
from jaxcir.cli.cache import use_cache
from jaxcir.cli.output import Entry, render
from jaxcir.cli.plans import Plan, plan_studies
from jaxcir.files.series import habitat_in, stock_in
from jaxcir.files.sheet import Sheet
from jaxcir.numerics.inputs import require_count
from jaxcir.results.table import Table


def run(options: Namespace) -> str:
    jc.enable_x64()
    use_cache(not options.no_cache)
    if getattr(options, "bootstrap", None) is not None:
        require_count("--bootstrap", options.bootstrap, 2)
    if getattr(options, "plot", None) is not None:
        pictures.check_destination(options.plot, options.file)
    sheet = Sheet(options.file, sheet=options.sheet, encoding=options.encoding, decimal=options.decimal)
    with warnings.catch_warnings(action="ignore", category=jc.EstimationWarning):  # the report says it all
        entries = _COMMANDS[options.command](options, sheet)
    if options.format == "csv":  # which has no place for them
        print("\n".join(sheet.notes), file=sys.stderr)
    return render(options.format, sheet.name, sheet.notes, entries)


def _fit(options: Namespace, sheet: Sheet) -> list[Entry]:
    plans = plan_studies(sheet, options)
    settings = {"confidence_level": options.confidence_level, "dispersion": options.dispersion}
    reports = {}
    for parts in dict.fromkeys(plan.parts for plan in plans):
        model = jc.models.combined(parts, survey=options.survey, removal=options.removal)
        studies = {i: plan.study for i, plan in enumerate(plans) if plan.parts == parts}
        if len(plans) == 1:
            reports[0] = jc.analyze(model, studies[0], **settings).report
        else:
            reports |= jc.analyze_groups(model, studies, **settings)
        boots = {i: _bootstrap(options, model, study, reports[i]) for i, study in studies.items()}
    entries = [Entry(p.group, p.describe(options.survey, options.removal), reports[i]) for i, p in enumerate(plans)]
    if options.plot and len(plans) == 1:
        pictures.of_study(options.plot, model, plans[0].study, reports[0], boots[0], options.dispersion)
    elif options.plot:
        pictures.of_groups(options.plot, {", ".join(plan.group.values()): reports[i] for i, plan in enumerate(plans)})
    return entries


def _bootstrap(options: Namespace, model: Any, data: Any, report: Any) -> Any:
    if options.bootstrap is None:
        return None
    if report.status > jc.Status.BOUNDARY:
        report.cautions.append("There is no bootstrap, as there is no estimate to simulate from.")
        return None
    import jax

    boot = jc.bootstrap(jax.random.key(options.seed), model, data, n_resamples=options.bootstrap)
    report.add_bootstrap(boot)
    return boot


def _compare(options: Namespace, sheet: Sheet) -> list[Entry]:
    return [Entry(plan.group, plan.describe(), _ranking(plan, options)) for plan in plan_studies(sheet, options)]


def _ranking(plan: Plan, options: Namespace) -> Table:
    by_class = plan.study.removals.shape[1] > 1 and plan.parts != ("index",)
    usual = ["constant", "class" if by_class else "first"]
    surveys = options.survey or usual if plan.parts != ("removal",) else ["constant"]
    removals = options.removal or usual if "removal" in plan.parts else ["constant"]
    fits = {
        plan.structure(survey, removal): jc.fit(
            jc.models.combined(plan.parts, survey=survey, removal=removal), plan.study
        )
        for survey, removal in product(surveys, removals)
    }
    estimates = {name: {"N": float(fit.value["N"]), "se": float(fit.se["N"])} for name, fit in fits.items()}
    return Table([dict(row) | estimates[row["model"]] for row in jc.aic_table(fits).rows])


def _habitat(options: Namespace, sheet: Sheet) -> list[Entry]:
    arguments = habitat_in(sheet)
    survival = options.survival[0] if options.survival and len(options.survival) == 1 else options.survival
    estimate = jc.habitat_use(**arguments, survival=survival)
    report = jc.Report.of(estimate, options.confidence_level)
    if "var" not in arguments:
        report.cautions.append("There are no standard errors without a column of variance or se, in a long table.")
    elif "determinant" in estimate.value:
        report.summary.append("Wald intervals.")
        if 2 * estimate.se["determinant"] > abs(estimate.value["determinant"]):
            report.cautions.append("The determinant may be 0: the animals moved too little for a reliable estimate.")
    else:
        [test] = jc.habitat_closure_test(arguments["cpue"], var=arguments["var"], survival=survival).to_records()
        report.statistics = {"chi_square": test["statistic"], "df": test["df"], "pvalue": test["pvalue"]}
        report.summary.append(
            "Wald intervals. Closure: chi-square {statistic:.2f} on {df} df, p = {pvalue:.2g}.".format(**test)
        )
        if test["pvalue"] < 0.05:
            report.cautions.append("The population may not be closed, or the gear's efficiency may have changed.")
    if options.plot:
        pictures.of_habitat(options.plot, estimate, options.confidence_level)
    return [Entry({}, "habitat use", report)]


def _catch_survey(options: Namespace, sheet: Sheet) -> list[Entry]:
    series = stock_in(sheet, options.natural_mortality, options.catch_timing, options.prerecruit_ratio)
    model = jc.models.catch_survey(options.process_error)
    analysis = jc.analyze(model, series, confidence_level=options.confidence_level)
    _bootstrap(options, model, series, analysis.report)
    if options.plot:
        pictures.of_stock(options.plot, analysis, series)
    errors = "process and observation" if options.process_error else "observation"
    return [Entry({}, f"catch-survey analysis with {errors} error", analysis.report)]


_COMMANDS: dict[str, Callable[[Namespace, Sheet], list[Entry]]] = {
    "fit": _fit,
    "compare": _compare,
    "habitat": _habitat,
    "catch-survey": _catch_survey,
}
