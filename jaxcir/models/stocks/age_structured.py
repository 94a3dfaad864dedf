"""Age-structured catch-survey analysis: each cohort followed through the years."""

from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir import random
from jaxcir.inference.model import Model, Params, built_in
from jaxcir.models.records import require_record
from jaxcir.models.stocks.catch_survey import ADVICE
from jaxcir.models.stocks.log_residuals import SIGMA_RANGE, LogResiduals, Term, filled, with_error
from jaxcir.models.stocks.series import AgeSeries
from jaxcir.numerics.inputs import Inputs, require_option


def age_structured(process_error: bool = False, *, process_weight: float = 1.0) -> Model:
    """Catch-survey analysis of an `AgeSeries`, for `q`, `abundance` [year, age], its yearly `total`, and `sigma`.

        N[t+1, a+1] = (N[t, a] e^(−M_a) − C[t, a] e^(−M_a (1 − timing))) e^ε
        index[t, a] = q selectivity[a] N[t, a] e^κ
        SS = process_weight Σ ε² + Σ κ²,   sigma² = SS/(residuals − parameters)

    It is in the manner of Collie & Sissenwine (1983), but the equations are this package's own. Without
    `process_error`, ε is 0 and each cohort is worked back from its last appearance, in `last_year` [age] or
    `oldest_age` [year].

    >>> index = [[52, 30, 19], [41, 33, 16], [60, 24, 21], [47, 41, 11]]
    >>> series = jc.AgeSeries(index=index, catch=[[110, 100, 50], [120, 70, 40], [90, 110, 60]], natural_mortality=0.2)
    >>> round(float(jc.fit(jc.models.age_structured(), series).value["q"]), 2)
    0.1
    """
    require_option("process_error", process_error, (True, False))
    return _model(_Cohorts(process_error, float(Inputs().take("process_weight", process_weight, (), positive=True))))


@cache
def _model(hooks: "_Cohorts") -> Model:
    errors = LogResiduals(hooks.terms)
    stock = ("abundance",) if hooks.process_error else ("last_year", "oldest_age")
    model = Model(
        errors.log_likelihood,
        hooks.start,
        bounds=lambda series: dict.fromkeys(("q", "total", "abundance", *stock), (0, np.inf)) | {"sigma": SIGMA_RANGE},
        derived=hooks.derived,
        simulate=hooks.simulate,
        moments=errors.moments,
        check=lambda series: require_record(series, AgeSeries),
        targets=stock,
        observes="indices by age+process" if hooks.process_error else "indices by age",
        expected=partial(hooks.simulate, None),
        labels=lambda series: {
            "total": [series.years],
            "abundance": [series.years, None],
            "index": [series.years, None],
        },
        estimates_variance=True,
        advice=ADVICE,
        biased=lambda params, series: {"q": 0},
        redrawn=lambda series: ("abundance", "total") if hooks.process_error else (),
    )
    return built_in(model, repr(hooks))


@dataclass(frozen=True)
class _Cohorts:
    process_error: bool
    process_weight: float

    def abundance(self, params: Params, series: AgeSeries) -> Array:
        if self.process_error:
            return params["abundance"]

        def back(after: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
            before = jnp.append((after[1:] + year[0]) / series.survival[0], year[1])
            return before, before

        earlier = lax.scan(back, params["last_year"], (series.catch_at_year_end, params["oldest_age"]), reverse=True)[1]
        return jnp.concatenate([earlier, params["last_year"][None]])

    def terms(self, params: Params, series: AgeSeries) -> dict[str, Term]:
        N = self.abundance(params, series)
        terms = {"index": Term(series.index, params["q"] * series.selectivity[None, :] * N)}
        if self.process_error:
            predicted = N[:-1, :-1] * series.survival - series.catch_at_year_end
            terms["process"] = Term(jnp.ones_like(predicted), predicted / N[1:, 1:], self.process_weight)
        return terms

    def simulate(self, key: Array | None, params: Params, design: AgeSeries) -> AgeSeries:
        """Each cohort runs forward from its first appearance, with fresh process errors if the model has them."""
        N, (process_key, survey_key) = self.abundance(params, design), random.split(key, 2)
        if self.process_error:

            def forward(before: Array, year: tuple[Array, Array, Array]) -> tuple[Array, Array]:
                after = jnp.append(year[0], (before[:-1] * design.survival[0] - year[1]) * year[2])
                return after, after

            shocks = with_error(process_key, jnp.ones_like(N[1:, 1:]), params["sigma"], self.process_weight)
            N = jnp.concatenate([N[:1], lax.scan(forward, N[0], (N[1:, 0], design.catch_at_year_end, shocks))[1]])
        index = with_error(survey_key, params["q"] * design.selectivity[None, :] * N, params["sigma"])
        return design.replace(
            index=jnp.where(jnp.isnan(design.index), jnp.nan, index),
            catch=jnp.where(jnp.all(N > 0), design.catch, jnp.nan),
        )

    def start(self, series: AgeSeries) -> Params:
        """The indices over a q small enough that no catch takes more than half of its cohort."""
        index = filled(series.index) / series.selectivity[None, :]
        pressure = jnp.max(series.catch_at_year_end / (index[:-1, :-1] * series.survival))
        q = jnp.where(pressure > 0, 0.5 / pressure, 1)
        N = index / q
        stock: dict[str, Any] = (
            {"abundance": N} if self.process_error else {"last_year": N[-1], "oldest_age": N[:-1, -1]}
        )
        return stock | {"q": q, "sigma": jnp.array(1.0)}

    def derived(self, params: Params, series: AgeSeries) -> Params:
        N = self.abundance(params, series)
        return {"q": params["q"], "total": N.sum(1), "abundance": N}
