"""Open-population index-removal as a linear regression, with all error in next year's index."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.estimators.closed_form import Arguments, ClosedForm, Prepared
from jaxcir.estimators.regression import regress
from jaxcir.inference.delta import Ratio
from jaxcir.models.records import require_record
from jaxcir.models.stocks.series import AgeSeries, StockSeries
from jaxcir.numerics.inputs import require_option
from jaxcir.results.diagnostics import Kind
from jaxcir.results.estimate import Estimate
from jaxcir.results.layout import Range
from jaxcir.results.meanings import OF_A_STOCK
from jaxcir.results.status import Status


def catch_survey_regression(series: StockSeries) -> Estimate:
    """The least-squares form of catch-survey analysis, for `q` and the abundances index/q.

        n[t+1] − (n[t] + p[t]/prerecruit_ratio) e^(−M) = −q C[t] e^(−M (1 − timing)) + error

    Hoenig & Pollock (1998, eqs. 2–4). The errors of the abundances reflect q alone. Years that lack an index
    have no abundance, and are left out of the regression. Error in the indices biases it: prefer
    `models.catch_survey`.

    >>> series = jc.StockSeries(recruited=[100, 110, 90], prerecruits=[20, 10], catch=[100, 300], natural_mortality=0)
    >>> round(float(jc.catch_survey_regression(series).value["q"]), 6)
    0.1
    """
    args = Arguments()
    args.valid = require_record(series, StockSeries)
    return _CATCH_SURVEY(args, series)


def walters_collie(series: AgeSeries, *, estimate_survival: bool = False) -> Estimate:
    """Its age-structured form, along cohorts, for `q` and `abundance` [year, age]. With u = index/selectivity,

        u[t+1, a+1] = S u[t, a] − q S^(1 − timing) C[t, a] + error

    in the manner of Walters & Collie (1989), as Hoenig & Pollock (1998) describe it; the equation is this
    package's own. S is e^(−M), or with `estimate_survival` a second coefficient, reported as `survival`.
    Residuals differ in size and are correlated along a cohort, so the errors are those of a jackknife over cohorts.

    >>> series = jc.AgeSeries(index=[[50, 30], [40, 45], [60, 30]], catch=[[50, 0], [100, 0]], natural_mortality=0)
    >>> round(float(jc.walters_collie(series).value["q"]), 6)
    0.1
    """
    require_option("estimate_survival", estimate_survival, (True, False))
    args = Arguments()
    args.valid = require_record(series, AgeSeries)
    if estimate_survival:
        timing = series.catch_timing
        args.require("catch_timing", None, (timing == timing[0]).all(), "the same in every year to estimate survival")
    return (_FREE_SURVIVAL if estimate_survival else _KNOWN_SURVIVAL)(args, series)


def _cohort_of(steps: Array) -> np.ndarray:
    """A label for each entry of [year, age]."""
    year, age = np.indices(steps.shape)
    return (year - age).ravel()


def _fit_q(shortfall: Array, catch: Array, indices: dict[str, Array], clusters: np.ndarray | None = None) -> Prepared:
    return regress(shortfall.ravel(), catch.reshape(-1, 1), ~jnp.isnan(shortfall.ravel()), clusters), indices


def _two_stages(series: StockSeries) -> Prepared:
    entering = series.prerecruits[:-1] / series.prerecruit_ratio
    shortfall = (series.recruited[:-1] + entering) * series.survival - series.recruited[1:]
    return _fit_q(shortfall, series.catch_at_year_end, {"recruited": series.recruited, "prerecruits": entering})


def _cohorts(series: AgeSeries) -> Prepared:
    index = series.index / series.selectivity[None, :]
    shortfall = index[:-1, :-1] * series.survival - index[1:, 1:]
    return _fit_q(shortfall, series.catch_at_year_end, {"abundance": index}, _cohort_of(shortfall))


def _cohorts_and_survival(series: AgeSeries) -> Prepared:
    index = series.index / series.selectivity[None, :]
    before, after = index[:-1, :-1].ravel(), index[1:, 1:].ravel()
    catch = series.catch[:-1, :-1]
    line = regress(after, jnp.stack([-catch.ravel(), before], 1), ~jnp.isnan(before + after), _cohort_of(catch))
    return line, {"abundance": index}, series.catch_timing[0]


def _formula(line: Array, indices: dict[str, Array], timing: Array | None = None) -> dict[str, Ratio | Array]:
    survival = {} if timing is None else {"survival": line[1]}
    q = line[0] if timing is None else line[0] / jnp.abs(line[1]) ** (1 - timing)
    abundances = {name: Ratio(index, q) for name, index in sorted(indices.items(), reverse=True)}
    status = jnp.where(jnp.isnan(q), Status.NOT_IDENTIFIABLE, jnp.where(q == 0, Status.UNBOUNDED, Status.OK))
    return {"q": q} | survival | abundances | {"status": status}


def _form(prepare: Callable[..., Prepared], model: str, kind: Kind = Kind.NONE) -> ClosedForm:
    def bounds(line: Array, indices: dict[str, Array], *timing: Array) -> dict[str, Range]:
        return dict.fromkeys(["q", *indices], (0, np.inf)) | ({"survival": (0, 1)} if timing else {})

    cause = "The indices do not fall with the catches: the catches may be too small, or mortality misjudged."
    return ClosedForm(
        _formula,
        bounds,
        cause,
        targets=("q",),
        prepare=prepare,
        meanings=OF_A_STOCK,
        optional=("recruited", "prerecruits", "abundance"),
        instead=(f"profile_interval with models.{model}()",),
        diagnose=lambda *_: jnp.asarray(kind),
    )


_CATCH_SURVEY, _KNOWN_SURVIVAL = _form(_two_stages, "catch_survey"), _form(_cohorts, "age_structured")
# Last year's index is then a regressor, and its error flattens the line however long the series.
_FREE_SURVIVAL = _form(_cohorts_and_survival, "age_structured", Kind.BIASED)
