"""The totals and trends that `jaxcir sites` adds to its fit."""

from argparse import Namespace
from functools import partial

import numpy as np

import jaxcir as jc
from jaxcir.files.roles.columns import Column
from jaxcir.files.roles.dates import NO_YEARS
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.shells import as_command
from jaxcir.files.sites import SitesRead
from jaxcir.files.sources.cells import split_at_commas
from jaxcir.inference.model import Model
from jaxcir.models.programmes.effects import has_levels, yearly_steps
from jaxcir.models.programmes.formulas import Formula
from jaxcir.models.programmes.likelihood import hooks_of
from jaxcir.models.programmes.sites import Sites
from jaxcir.models.programmes.totals import groups_of
from jaxcir.reports import programme as words
from jaxcir.reports.analysis import Analysis
from jaxcir.reports.programme import GroupFigures, Programme
from jaxcir.reports.wording import Verdict
from jaxcir.results.meanings import Meaning, Role

# A page has room for so many totals that were not asked for.
_MOST_UNASKED = 150
# The share of the variance in time that lies between sites.
_CONFOUNDED = 0.1
# The share of rows that are not at their site's mean time.
_MOSTLY_REVISITED = 0.4


def described(read: SitesRead) -> Programme:
    sites, named, labels = read.sites, read.labelling, read.labels

    def covariates(columns: list[Column]) -> list[str]:
        return [c.name for c in columns if c.name in sites.covariates and sites.covariates[c.name].ndim == 1]

    spelt = {name.casefold(): texts for name, texts in labels.items()}
    shown = {c.name: spelt[c.name.casefold()] for c in named.shown if c is not read.layout.kinds}
    classes = {"class": labels["class"]} if "class" in labels and "class" in sites.covariates else {}
    kinds = covariates([column for column in named.kinds if column is not read.layout.kinds]) + list(classes)
    shown |= classes
    if len(set(zip(*shown.values(), strict=True))) < len(sites.removals):
        shown |= {"line": labels["line"]} if "line" in labels else {"site": list(sites.names or ())}
    year = next(iter(covariates([named.year] if named.year else [])), None)
    return Programme(labels, shown, covariates(named.places), covariates(named.all_places), kinds, year)


def check(options: Namespace, sheet: Sheet, model: Model, sites: Sites, programme: Programme) -> None:
    """Fail before the fit at what could not be reported after it; and point out species that would share a mean."""
    formula = hooks_of(model).formulas.abundance
    used = {name.casefold() for name in formula.names} if formula else set()
    if "year" in used | {name.casefold() for name in (*_total_by(options, sites), options.trend or "")}:
        _require_years(sheet, sites)
    groups_of(sites, _total_by(options, sites))
    if options.trend:
        yearly_steps(model, sites, options.trend)
    if formula and (pooled := [name for name in programme.kinds if name.casefold() not in used]):
        caught = np.sum(sites.caught, 1)  # a fixed level needs a catch
        terms = " + ".join(as_term(x, np.bincount(groups_of(sites, x).codes, caught).min() > 0) for x in pooled)
        advice = as_command(["--abundance", f"{options.abundance} + {terms}".replace("~ 1 + ", "~ ")])
        sheet.doubt(
            f"Every {' and '.join(pooled)} has the same mean abundance in this model. To keep them apart: {advice}"
        )


def doubt_trend(sheet: Sheet, model: Model, sites: Sites, programme: Programme) -> None:
    """Where some sites were visited early and others late, their differences would pass for a trend."""
    formula = hooks_of(model).formulas.abundance
    if not (formula and programme.trends and programme.places):
        return
    times = sites.covariates.find(programme.trend_in).values[sites.is_fished]

    def mean_times(names: list[str]) -> np.ndarray:
        places = groups_of(sites, names).codes[sites.is_fished]
        return np.bincount(places, times)[places] / np.bincount(places)[places]

    # A term for places that were each visited once takes up none of their differences. One for a wider place may.
    wider = sorted(([name] for name in programme.all_places), key=lambda names: -_n_groups(sites, *names))
    revisited = [(np.mean(~np.isclose(mean_times(x), times, rtol=1e-9)), x) for x in (programme.places, *wider)]
    share, names = next((pair for pair in revisited if pair[0] > _MOSTLY_REVISITED), revisited[0])
    if not share:
        sheet.doubt("No site was visited at two times, so the trend holds only if early and late ones are alike.")
    elif mean_times(names).var() > _CONFOUNDED * times.var() and not _has_places(model, formula, sites, names):
        sheet.doubt(
            "Some sites were visited earlier than others, so part of the trend may be only that they differ. Add "
            f"(1 | {':'.join(map(_as_name, names))}) to --abundance."
        )


def doubt_shared_visits(sheet: Sheet, model: Model, sites: Sites, programme: Programme) -> None:
    """Sizes or stages of one species rise and fall together, and each would pass for more evidence of its trend."""
    formula = hooks_of(model).formulas.abundance
    if not (formula and programme.trends and programme.places and sites.visits):
        return
    species = [c.name for c in sheet.columns if c.role == "species" and c.name in programme.kinds][:1]
    pooled = [name for name in programme.kinds if name not in (*programme.trends[0].group, *species)]
    of_sites = [name for name in sites.covariates if sites.covariates[name].ndim == 1]
    shared = [name for name in programme.shown if name in of_sites and name not in pooled]
    n_groups = partial(_n_groups, sites)
    if not pooled or n_groups(*shared) == len(sites.removals):
        return
    groupings, n_visits = (term.grouping for term in formula.random), len(set(sites.visits))
    if not any(n_groups(*x, *shared) == n_groups(*shared) and 2 * n_groups(*x) > n_visits for x in groupings):
        for name in shared[::-1]:  # the shortest way to write it
            others = [other for other in shared if other != name]
            shared = others if others and n_groups(*others) == n_groups(*shared) else shared
        sheet.doubt(
            f"Rows of one visit that differ in {' and '.join(pooled)} were taken as independent, so the trend's "
            f"interval may be too narrow. Add (1 | {':'.join(map(_as_name, shared))}) to --abundance."
        )


def _require_years(sheet: Sheet, sites: Sites) -> None:
    dates = [column for column in sheet.columns if column.role == "time" and not column.is_numeric]
    if dates and "year" not in map(str.casefold, sites.covariates):
        sheet.fail(f"this {NO_YEARS}", None, dates[0])


def _has_places(model: Model, formula: Formula, sites: Sites, places: list[str]) -> bool:
    """Under their names, or as a random term of a code that tells about as many apart."""
    wanted = {name.casefold() for name in places}
    factors = [name for name in formula.covariates if name.casefold() in wanted and has_levels(model, sites, name)]
    factors += [name for term in formula.random for name in term.grouping]
    if wanted <= {name.casefold() for name in factors}:
        return True
    n_groups = partial(_n_groups, sites)
    groupings = (term.grouping for term in formula.random)
    return any(n_groups(*names, *places) == n_groups(*names) <= 2 * n_groups(*places) for names in groupings)


def summarize(options: Namespace, model: Model, analysis: Analysis, sites: Sites, programme: Programme) -> str:
    """Add the totals and trends to the programme. Returns the first sentence, if the usual one will not do."""
    fit, report = analysis.fit, analysis.report
    report.subject = words.subject(programme, sites)
    if sites.visits:  # the model's own densities take each row's area apart
        roles: dict[str, str] = {
            Role.DENSITY: "Mean density of one kind",
            Role.DENSITY_OF_FISHED: "Mean density of one kind where fished",
        }
        titles = {name: Meaning(roles[x.role], x.role) for name, x in report.layout.meanings if x.role in roles}
        report.layout = report.layout.with_meanings(dict(report.layout.meanings) | titles)

    def figures(by: list[str]) -> list[GroupFigures]:
        found = jc.totals(fit, sites, by)
        programme.are_totals_skewed = found.is_skewed("N")
        return GroupFigures.of_each(found, groups_of(sites, by).labels, report.confidence_level, report.per)

    first, last = programme.years(sites)
    is_for_people, has_years = options.format in ("text", "html"), last > first
    _add_trends(options, model, analysis, sites, programme)
    lead = ""
    if has_years and is_for_people and report.verdict == Verdict.ESTIMATE:
        by_year = {one.group[str(programme.year)]: one for one in figures([str(programme.year)])}
        lead = words.lead(programme, report, sites, by_year[f"{last:.12g}"])
    if by := _total_by(options, sites) or (_usual_totals(programme, sites, has_years) if is_for_people else []):
        programme.totals, programme.rows_of_totals = figures(by), groups_of(sites, by).codes
    return lead


def as_term(heading: str, is_fixed: bool) -> str:
    return f"C({_as_name(heading)})" if is_fixed else f"(1 | {_as_name(heading)})"


def _n_groups(sites: Sites, *names: str) -> int:
    return len(groups_of(sites, names).labels)


def _as_name(heading: str) -> str:
    """In a formula."""
    return heading if heading.isidentifier() else f"`{heading}`"


def _total_by(options: Namespace, sites: Sites) -> list[str]:
    return split_at_commas(options.total_by or [], sites.covariates)


def _usual_totals(programme: Programme, sites: Sites, has_years: bool) -> list[str]:
    year = [str(programme.year)] if has_years else []
    choices = [*programme.kinds, *year], year, programme.kinds
    return next((by for by in choices if by and _n_groups(sites, *by) <= _MOST_UNASKED), [])


def _add_trends(options: Namespace, model: Model, analysis: Analysis, sites: Sites, programme: Programme) -> None:
    """In the column that was named or else, if the formula has it as a number, in the year."""
    formula = hooks_of(model).formulas.abundance
    years = {"year", programme.year.casefold()} if programme.year else set()
    written = [x for x in (formula.covariates if formula else ()) if x.casefold() in years]
    for time in [options.trend] if options.trend else written[:1]:
        try:
            labels = yearly_steps(model, sites, time)[1]
        except ValueError:  # each year has its own level
            return
        found = jc.trend(model, analysis.fit, sites, time)
        spelt = {name.casefold(): name for name in sites.covariates}
        labels = [{spelt.get(name.casefold(), name): x for name, x in group.items()} for group in labels]
        programme.trends = GroupFigures.of_each(found, labels, analysis.report.confidence_level)
        programme.trend_in = programme.year if programme.year and time.casefold() in years else time
