"""The cautions in a report of many sites. Each offers only remedies that the model lacks, and the data allow."""

import numpy as np

from jaxcir.inference.model import Model
from jaxcir.models.programmes.covariates import is_missing, is_text
from jaxcir.models.programmes.design import Formulas
from jaxcir.models.programmes.diagnostics import varying_capture
from jaxcir.models.programmes.likelihood import ManySites
from jaxcir.models.programmes.sites import Sites
from jaxcir.reports import wording
from jaxcir.reports.findings import Workings
from jaxcir.reports.report import Report
from jaxcir.results.doubts import PROFILE, Doubt, describe
from jaxcir.results.hypothesis_tests import GoodnessOfFit, HypothesisTest
from jaxcir.results.status import Status, abridged

# Variation that is far from significant still biases the total, and a needless random term costs little.
_VARIES = 0.2
_VARYING_CAPTURE = (
    "Capture may vary between sites (p = {p:.2g}). Even slight variation makes the total too low and its interval too "
    "narrow, so add {term} to the capture formula (--capture), unless a covariate can explain it."
)
_VARYING_ABUNDANCE = (
    "Abundance varies among the sites more than the model allows, so its intervals are too narrow, and sites with few "
    "passes are pulled toward the mean. Add covariates{term} to the abundance formula{clump}."
)
_CLUMP = ', or use distribution="negative_binomial" (--distribution)'
_ODD_DECLINE = (
    "The catches decline in ways that the model does not explain, so its intervals are too narrow. Add "
    "covariates{later} to the capture formula (--capture){scale}."
)
_SCALE = ', or else widen the intervals with dispersion="estimate" (--dispersion estimate)'
_BEYOND = (
    "At {n:,} of the sites that were not fished, {names} is outside the range of those that were, so their abundances "
    "and the total rest on the shape of the formula there."
)
_ROUGH_TEST = "Many expected counts are below 5, so the p-value of the test of fit is only a rough guide."
_METHOD = "Wald intervals for coefficients; for abundances, prediction intervals in whole animals."


def describe_sites(report: Report, model: Model, workings: Workings, sites: Sites) -> None:
    """Put what holds for sites in place of the cautions about one study."""
    fit, test = workings.fit, workings.goodness_of_fit
    # A model that was joined or altered no longer says what its formulas are.
    hooks = model.regression if isinstance(model.regression, ManySites) else None
    report.link = hooks.link if hooks else "link"
    if report.status > Status.UNBOUNDED or test is None:
        return
    report.summary[0] = (
        _METHOD
        if report.summary[0] == "Wald intervals."
        else report.summary[0].replace("Wald intervals for the rest", "Wald or prediction intervals for the rest")
    )
    found: list[str] = [text for text in report.cautions if isinstance(text, wording.Caution)]
    found += describe(Doubt(int(workings.findings.doubt)), "more or larger samples")
    if "N" not in workings.findings.profiled.names and fit.ok and fit._is_skewed("N"):
        found += describe(Doubt.SKEWED, PROFILE)
    formulas = hooks.formulas if hooks else None
    if formulas and fit.ok and (term := _term_for_each_site(formulas, "capture", sites)):
        p = float(varying_capture(model, fit.interior_params, sites).pvalue)
        found += [_VARYING_CAPTURE.format(p=p, term=term)] if p < _VARIES else []
    found += _misfits(report, test, formulas, sites)
    found += _extrapolations(formulas, sites) if formulas and formulas.abundance else []
    report.cautions = [*found, _ROUGH_TEST] if test.is_sparse else found
    if sites.effort is None:
        report.assumptions = {"removal": "Equal effort was assumed for every pass at every site."}


def _term_for_each_site(formulas: Formulas, side: str, sites: Sites) -> str | None:
    """The random term that gives each its own intercept; None if the formula has one, or no name will serve."""
    n_sites, is_fished = len(sites.removals), np.asarray(sites.made).any(1)
    groupings = formulas.predictors(sites)[side].groupings
    if is_fished.sum() < 2 or any(np.bincount(x.codes[is_fished]).max() == 1 for x in groupings):
        return None
    for name in "site", "row":
        values = sites.covariates.find(name).values
        if values.ndim == 1 and len(np.unique(values)) == n_sites and not is_missing(values).any():
            return "(1 | site)" if name == "site" else "(1 | row), as (1 | site) would join the rows of one site,"
    return None


def _misfits(report: Report, test: GoodnessOfFit, formulas: Formulas | None, sites: Sites) -> list[str]:
    """The totals and the passes are judged apart, so that neither hides the other, and each has its own remedy."""
    residuals = test.layout.unflatten(np.asarray(test.residuals))
    n_cells = {name: np.sum(~np.isnan(x)) for name, x in residuals.items()}
    n_cells["removals"] -= np.sum(~np.isnan(residuals["removals"]).all(1))
    dispersion, found = report.statistics["dispersion"], []
    poor = [
        name
        for name, x in residuals.items()
        if HypothesisTest(np.nansum(x**2) / dispersion, n_cells[name]).pvalue < 0.05 / len(residuals)
    ]
    if "removals" in poor:
        has_three = np.any((np.sum(sites.made, 1) > 2) & (np.sum(sites.caught, 1) > 0))
        is_new = formulas and not {"pass", "later_pass"} & set(formulas.capture.covariates)
        later = " or later_pass" if has_three and is_new else ""
        found.append(_ODD_DECLINE.format(later=later, scale=_SCALE if dispersion == 1 else ""))
    if "totals" in poor:
        term = formulas and _term_for_each_site(formulas, "abundance", sites)
        clump = _CLUMP if term and "clumping" not in report.layout.names else ""
        found.append(_VARYING_ABUNDANCE.format(term=f" or {term}" if term else "", clump=clump))
    return found


def _extrapolations(formulas: Formulas, sites: Sites) -> list[str]:
    table = formulas.predictors(sites)["abundance"].table
    numbers = {name: x.values for name, x in table.columns.items() if not is_text(x.values)}
    outside = {name: (x < x[table.fitted].min()) | (x > x[table.fitted].max()) for name, x in numbers.items()}
    names = [name for name, rows in outside.items() if rows.any()]
    return [_BEYOND.format(n=np.any([*outside.values()], 0).sum(), names=abridged(names))] if names else []
