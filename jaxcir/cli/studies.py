"""The commands for closed populations, `fit` and `compare`, on one study or many."""

from argparse import Namespace
from collections.abc import Callable, Mapping
from functools import partial
from itertools import product

import jax

from jaxcir.cli import pictures, pointers
from jaxcir.cli.outcome import Entry, Outcome
from jaxcir.cli.plans import Plan, plan_studies
from jaxcir.cli.reading import read_file
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.studies import Group, Reading, studies_in
from jaxcir.inference.model import Model
from jaxcir.inference.request import Given, make_request
from jaxcir.models.closed.combined import combined
from jaxcir.models.closed.study import Study
from jaxcir.models.observation.heterogeneity import CV
from jaxcir.numerics.inputs import Inputs, as_stack
from jaxcir.numerics.types import PyTree
from jaxcir.reports.analysis import Analysis, analyze
from jaxcir.reports.calibrated import calibrate_reports
from jaxcir.reports.groups import Resampling, report_groups
from jaxcir.reports.rankings import Ranking
from jaxcir.reports.report import Report
from jaxcir.results.replicates import Bootstrap
from jaxcir.results.status import Status
from jaxcir.simulation.bootstrap import bootstrap_of

Drawing = Callable[[], pictures.Picture] | None
# The options of the likelihood, with their defaults.
_NOT_FOR_CLOSED_FORMS = {
    "parts": None,
    "survey": "constant",
    "removal": "class",
    "dispersion": 1.0,
    "bootstrap": None,
    "interval": "profile",
    "heterogeneity": None,
    "catchability_cv": None,
}


def fit(options: Namespace) -> Outcome:
    if options.interval == "calibrated" and options.dispersion != 1:
        raise ValueError("--interval calibrated simulates the model as it is, and so cannot go with --dispersion")
    sheet, reading = read_file(options, studies_in)
    groups, picture = reading.groups, None
    require_areas(options, any(group.area > 0 for group in groups))
    if options.method != "likelihood":
        groups = _one_class_each(sheet, groups, options)
        entries, picture = _by_closed_form(groups, options)
    elif len(groups) == 1:
        entries, picture = _one_study(plan_studies(sheet, reading, options)[0], groups[0], options)
    else:
        entries = _many_studies(plan_studies(sheet, reading, options), groups, options)
    finished = _finished(groups, entries, options.confidence_level)
    _add_densities(reading, groups, finished)
    give_densities_per(options, sheet, [entry.reports[0] for entry in finished])
    pointers.point_to_sites(sheet, reading, finished, options)
    pointers.point_to_control(sheet, reading, groups, finished, options)
    named = {", ".join(filter(None, entry.group.values())): entry.reports[0] for entry in finished}
    title = "Population estimate" if len(groups) == 1 else "Population estimates"
    return Outcome(title, sheet, finished, picture or partial(pictures.of_groups, named))


def compare(options: Namespace) -> Outcome:
    sheet, reading = read_file(options, studies_in)
    plans = plan_studies(sheet, reading, options)
    candidates = {i: _candidates(plan, options) for i, plan in plans.items()}
    studies: dict[Model, dict[int, Study]] = {}
    for i, models in candidates.items():
        for model in models.values():
            studies.setdefault(model, {})[i] = plans[i].study
    if len(reading.groups) == 1:
        reports = {model: {0: analyze(model, one[0], profile="N").report} for model, one in studies.items()}
    else:
        reports = {model: report_groups(model, some, profile=("N",)) for model, some in studies.items()}
    entries = {}
    for i, group in enumerate(reading.groups):
        if i in plans:
            ranking = Ranking.of({name: reports[model][i] for name, model in candidates[i].items()})
            entries[i] = Entry(group.labels, plans[i].describe(), ranking, group.study)
        else:
            entries[i] = Entry(group.labels, "", Ranking.of({"": _unread(group, 0.95)}))
    return Outcome("Models compared", sheet, _finished(reading.groups, entries, 0.95))


def calibrate(options: Namespace, model: Model, data: PyTree, analysis: Analysis, fixed: Given | None = None) -> None:
    if options.interval == "calibrated":
        request = make_request(model, data, fixed=fixed)
        stacked, fits = as_stack((request.data, analysis.fit))
        calibrate_reports(jax.random.key(options.seed), model, request._replace(data=stacked), fits, [analysis.report])


def add_bootstrap(
    options: Namespace, model: Model, data: PyTree, analysis: Analysis, fixed: Given | None = None
) -> Bootstrap | None:
    if options.bootstrap is None:
        return None
    boot, request = None, make_request(model, data, fixed=fixed)
    if analysis.fit.ok:
        boot = bootstrap_of(jax.random.key(options.seed), model, request, analysis.fit, options.bootstrap)
    analysis.report.add_bootstrap(boot)
    return boot


def require_areas(options: Namespace, has_areas: bool) -> None:
    if options.per is not None and not has_areas:
        raise ValueError(
            "--per needs a column of areas; name it with --column area=HEADING, or --column area=LENGTH area=WIDTH"
        )


def give_densities_per(options: Namespace, sheet: Sheet, reports: list[Report]) -> None:
    if options.per is None:
        return
    for report in reports:
        report.give_densities_per(options.per)
    sheet.notes.append(f"Densities are {reports[0].per_area}.")


def heterogeneity_of(options: Namespace) -> str | None:
    return options.heterogeneity if options.catchability_cv is None else "gamma"


def held_by(options: Namespace) -> Given:
    return {} if options.catchability_cv is None else {CV: Inputs().take("--catchability-cv", options.catchability_cv)}


def animals_described(options: Namespace) -> str:
    given = "an estimated CV" if options.catchability_cv is None else f"a given CV of {options.catchability_cv:g}"
    return f", and gamma heterogeneity of {given}" if heterogeneity_of(options) else ""


def _model(parts: tuple[str, ...], options: Namespace) -> Model:
    return combined(parts, survey=options.survey, removal=options.removal, heterogeneity=heterogeneity_of(options))


def _entry(plan: Plan, group: Group, report: Report, options: Namespace) -> Entry:
    described = plan.describe(options.survey, options.removal) + animals_described(options)
    return Entry(group.labels, described, report, group.study)


def _one_study(plan: Plan, group: Group, options: Namespace) -> tuple[dict[int, Entry], Drawing]:
    model, fixed = _model(plan.parts, options), held_by(options)
    analysis = analyze(
        model, plan.study, confidence_level=options.confidence_level, fixed=fixed, dispersion=options.dispersion
    )
    calibrate(options, model, plan.study, analysis, fixed)
    boot = add_bootstrap(options, model, plan.study, analysis, fixed)
    request = make_request(model, plan.study, fixed=fixed, dispersion=options.dispersion)
    entry = _entry(plan, group, analysis.report, options)
    return {0: entry}, partial(pictures.of_study, model, request, analysis, boot)


def _many_studies(plans: Mapping[int, Plan], groups: list[Group], options: Namespace) -> dict[int, Entry]:
    settings = {
        "confidence_level": options.confidence_level,
        "dispersion": options.dispersion,
        "fixed": held_by(options),
    }
    calibrates = options.interval == "calibrated"
    resampling = (
        Resampling(jax.random.key(options.seed), options.bootstrap, calibrates)
        if options.bootstrap or calibrates
        else None
    )
    reports: dict[int, Report] = {}
    for parts in dict.fromkeys(plan.parts for plan in plans.values()):
        studies = {i: plan.study for i, plan in plans.items() if plan.parts == parts}
        reports |= report_groups(_model(parts, options), studies, **settings, resampling=resampling)
    return {i: _entry(plan, groups[i], reports[i], options) for i, plan in plans.items()}


def _by_closed_form(groups: list[Group], options: Namespace) -> tuple[dict[int, Entry], Drawing]:
    from jaxcir.reports.closed_forms import METHODS, closed_form_reports

    studies = {i: group.study for i, group in enumerate(groups) if group.study is not None}
    reports = closed_form_reports(options.method, studies, options.confidence_level)
    if all(report.status == Status.INVALID_DATA for report in reports.values()):
        raise ValueError(next(iter(reports.values())).explanation.removeprefix("INVALID_DATA: "))
    entries = {i: Entry(groups[i].labels, METHODS[options.method], reports[i], study) for i, study in studies.items()}
    return entries, partial(pictures.of_depletion, studies[0], reports[0]) if len(groups) == 1 else None


def _one_class_each(sheet: Sheet, groups: list[Group], options: Namespace) -> list[Group]:
    """A closed form takes one series of catches, so each class becomes a group."""
    for name, default in _NOT_FOR_CLOSED_FORMS.items():
        if getattr(options, name) != default:
            raise ValueError(
                f"--{name.replace('_', '-')} is for the likelihood, and cannot go with --method {options.method}"
            )
    studies = [group.study for group in groups if group.study is not None]
    if any(study.counts is not None for study in studies):
        sheet.fail(f"--method {options.method} is for removals alone, and this table has surveys; leave it out")
    if any(study.removals_var is not None for study in studies):
        sheet.fail(
            f"--method {options.method} needs exact removals, and this table gives their variances; leave it out"
        )
    if all(study.removals.shape[1] == 1 for study in studies):
        return groups
    heading = "counted class" if "class" in groups[0].labels else "class"
    split = []
    for group in groups:
        if group.study is None:
            split.append(group._replace(labels=group.labels | {heading: ""}))
            continue
        for place, name in enumerate(group.study.classes or ()):
            study = group.study.replace(removals=group.study.removals[:, place], classes=(name,))
            split.append(group._replace(labels=group.labels | {heading: name}, study=study))
    return split


def _candidates(plan: Plan, options: Namespace) -> dict[str, Model]:
    by_class = plan.study.removals.shape[1] > 1 and plan.parts != ("index",)
    usual = ["constant", "class" if by_class else "first"]
    surveys = options.survey or usual if plan.parts != ("removal",) else ["constant"]
    removals = options.removal or usual if "removal" in plan.parts else ["constant"]
    return {
        plan.structure(survey, removal): combined(plan.parts, survey=survey, removal=removal)
        for survey, removal in product(surveys, removals)
    }


def _finished(groups: list[Group], entries: Mapping[int, Entry], level: float) -> list[Entry]:
    """In file order, with the groups that could not be read, and no talk of assuming an effort that was given."""
    finished = []
    for i, group in enumerate(groups):
        finished.append(entries.get(i) or Entry(group.labels, "", _unread(group, level)))
        for report, gear in product(finished[-1].reports, ("survey", "removal")):
            if getattr(group, f"has_{gear}_effort"):
                report.assumptions.pop(gear, None)
    return finished


def _unread(group: Group, level: float) -> Report:
    return Report.of_failure(Status.INVALID_DATA, group.fault, level)


def _add_densities(reading: Reading, groups: list[Group], entries: list[Entry]) -> None:
    if reading.layout.area and any(group.area > 0 for group in groups):
        for group, entry in zip(groups, entries, strict=True):
            entry.reports[0].add_density(group.area, reading.layout.area_name)
