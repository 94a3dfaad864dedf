"""Catch-survey analysis: a stock of recruited animals and prerecruits, followed through the years."""

from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcir import random
from jaxcir.inference.model import Model, Params, built_in
from jaxcir.models.records import require_record
from jaxcir.models.stocks.log_residuals import SIGMA_RANGE, LogResiduals, Term, filled, with_error
from jaxcir.models.stocks.series import StockSeries
from jaxcir.numerics.inputs import Inputs, require_option
from jaxcir.numerics.special import one_minus_exp
from jaxcir.numerics.types import Truth
from jaxcir.results.layout import Labels, Range
from jaxcir.results.status import Status

# A catch's error also moves every later stock. In simulations that adds about this many sigma² to the bias of log q.
_CATCH_BIAS = 1 / 3
ADVICE = {
    Status.UNBOUNDED: "The indices do not fall when catches are large, so the catches say nothing of the stock's "
    "size. Check the natural mortality and the relative catchabilities; profile_interval gives a lower limit."
}


def catch_survey(
    process_error: bool = False,
    *,
    random_catch: bool = False,
    process_weight: float = 1.0,
    prerecruit_weight: float = 1.0,
    catch_weight: float = 1.0,
) -> Model:
    """Catch-survey analysis of a `StockSeries` (Collie & Sissenwine 1983; Hoenig & Pollock 1998, eqs. 2–7).

        N[t+1] = ((N[t] + P[t]) e^(−M) − C[t] e^(−M (1 − timing))) e^ε
        indices:  n[t] = q N[t] e^κ,   p[t] = q prerecruit_ratio P[t] e^δ
        SS = process_weight Σ ε² + Σ κ² + prerecruit_weight Σ δ²,   sigma² = SS/(residuals − parameters)

    It reports `q`, the abundances `recruited` (N) and `prerecruits` (P, one year fewer), `exploitation`
    (C/(N + P)) and `sigma`.

    Args:
        process_error: False sets ε to 0 (Collie & Kruse 1998); N then follows from `initial_recruited`.
        random_catch: adds catch_weight Σ ξ², where C[t] = (N[t] + P[t]) e^(−M timing) (1 − e^(−fishing_q
            effort[t])) e^ξ. This extension is the package's own.

    >>> series = jc.StockSeries(
    ...     recruited=[52, 61, 38, 47, 30, 44], prerecruits=[41, 22, 35, 19, 33],
    ...     catch=[180, 350, 140, 310, 90], natural_mortality=0.2,
    ... )
    >>> round(float(jc.fit(jc.models.catch_survey(), series).value["q"]), 2)
    0.1
    """
    require_option("process_error", process_error, (True, False))
    require_option("random_catch", random_catch, (True, False))
    given = {"process_weight": process_weight, "prerecruit_weight": prerecruit_weight, "catch_weight": catch_weight}
    weights = (float(Inputs().take(name, x, (), positive=True)) for name, x in given.items())
    return _model(_TwoStages(process_error, random_catch, *weights))


@cache
def _model(hooks: "_TwoStages") -> Model:
    errors = LogResiduals(hooks.terms)
    model = Model(
        errors.log_likelihood,
        hooks.start,
        bounds=hooks.bounds,
        derived=hooks.derived,
        simulate=hooks.simulate,
        moments=errors.moments,
        check=hooks.check,
        targets=(hooks.stock,),
        observes="indices" + ("+process" if hooks.process_error else "") + ("+catches" if hooks.random_catch else ""),
        expected=partial(hooks.simulate, None),
        labels=hooks.labels,
        estimates_variance=True,
        advice=ADVICE,
        biased=lambda params, series: {"q": _CATCH_BIAS * params["sigma"] ** 2 if hooks.random_catch else 0},
        redrawn=lambda series: ("recruited", "exploitation") if hooks.process_error or hooks.random_catch else (),
    )
    return built_in(model, repr(hooks))


@dataclass(frozen=True)
class _TwoStages:
    process_error: bool
    random_catch: bool
    process_weight: float
    prerecruit_weight: float
    catch_weight: float

    @property
    def stock(self) -> str:
        return "recruited" if self.process_error else "initial_recruited"

    def recruited(self, params: Params, series: StockSeries) -> Array:
        if self.process_error:
            return params["recruited"]
        return _project(
            params["initial_recruited"], params["prerecruits"] * series.survival - series.catch_at_year_end, series
        )

    def terms(self, params: Params, series: StockSeries) -> dict[str, Term]:
        q, N, P = params["q"], self.recruited(params, series), params["prerecruits"]
        terms = {
            "recruited": Term(series.recruited, q * N),
            "prerecruits": Term(series.prerecruits[:-1], q * series.prerecruit_ratio * P, self.prerecruit_weight),
        }
        if self.process_error:
            predicted = (N[:-1] + P) * series.survival - series.catch_at_year_end
            terms["process"] = Term(jnp.ones_like(P), predicted / N[1:], self.process_weight)
        if self.random_catch:
            fished = series.catch[:-1] > 0
            expected = jnp.where(fished, (N[:-1] + P) * _share_caught(params, series), 1)
            terms["catch"] = Term(jnp.where(fished, series.catch[:-1], jnp.nan), expected, self.catch_weight)
        return terms

    def simulate(self, key: Array | None, params: Params, design: StockSeries) -> StockSeries:
        """The stock runs forward from its first year, with fresh process errors if the model has them."""
        sigma, P, (process_key, catch_key, *survey_keys) = (
            params["sigma"],
            params["prerecruits"],
            random.split(key, 4),
        )
        shocks = with_error(process_key if self.process_error else None, jnp.ones_like(P), sigma, self.process_weight)
        shares = (
            with_error(catch_key, _share_caught(params, design), sigma, self.catch_weight) if self.random_catch else P
        )

        def year(N: Array, given: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
            entering, share, catch, survival, timing, shock = given
            catch = (N + entering) * share if self.random_catch else catch
            N = ((N + entering) * survival - catch * survival ** (1 - timing)) * shock
            return N, (N, catch)

        first = params[self.stock].ravel()[0]
        later, catch = lax.scan(
            year, first, (P, shares, design.catch[:-1], design.survival, design.catch_timing[:-1], shocks)
        )[1]
        n = with_error(survey_keys[0], params["q"] * jnp.append(first, later), sigma)
        p = with_error(survey_keys[1], params["q"] * design.prerecruit_ratio * P, sigma, self.prerecruit_weight)
        return design.replace(
            recruited=jnp.where(jnp.isnan(design.recruited), jnp.nan, n),
            prerecruits=jnp.where(jnp.isnan(design.prerecruits), jnp.nan, jnp.append(p, design.prerecruits[-1])),
            catch=jnp.where(jnp.all(later > 0), jnp.append(catch, design.catch[-1]), jnp.nan),
        )

    def start(self, series: StockSeries) -> Params:
        """The indices over a q small enough that the catches never take more than half of the stock."""
        n, p = filled(series.recruited), filled(series.prerecruits[:-1]) / series.prerecruit_ratio
        unfished, lost = _project(n[0], p * series.survival, series), _project(0.0, series.catch_at_year_end, series)
        pressure = jnp.maximum(
            jnp.max(lost / unfished), jnp.max(series.catch_at_year_end / ((n[:-1] + p) * series.survival))
        )
        q = jnp.where(pressure > 0, 0.5 / pressure, 1)
        params = {self.stock: (n if self.process_error else n[0]) / q, "prerecruits": p / q, "q": q}
        if self.random_catch:
            effort: Any = series.effort
            params["fishing_q"] = q * series.catch[:-1].sum() / jnp.sum(effort[:-1] * (n[:-1] + p))
        return params | {"sigma": jnp.array(1.0)}

    def derived(self, params: Params, series: StockSeries) -> Params:
        N, P = self.recruited(params, series), params["prerecruits"]
        return {"q": params["q"], "recruited": N, "prerecruits": P, "exploitation": series.catch[:-1] / (N[:-1] + P)}

    def bounds(self, series: StockSeries) -> dict[str, Range]:
        positive = ["q", "recruited", "prerecruits", self.stock]
        if self.random_catch:
            positive.append("fishing_q")
        return dict.fromkeys(positive, (0, np.inf)) | {"exploitation": (0, 1), "sigma": SIGMA_RANGE}

    def check(self, series: StockSeries) -> Truth:
        inputs, valid = Inputs(), require_record(series, StockSeries)
        if self.random_catch:
            if series.effort is None:
                raise ValueError("random_catch=True needs the series' effort")
            catch = series.catch[:-1]
            inputs.require("catch", catch, (catch > 0) == (series.effort[:-1] > 0), "above 0 just where effort is")
        return valid & inputs.valid

    def labels(self, series: StockSeries) -> Labels:
        if series.years is None:
            return {}
        earlier = dict.fromkeys(("prerecruits", "exploitation", "process", "catch"), (series.years[:-1],))
        return {"recruited": [series.years]} | earlier


def _project(first: ArrayLike, inflow: Array, series: StockSeries) -> Array:
    """x[t+1] = x[t] e^(−M) + inflow[t], as one product, which differentiates faster than a loop."""
    elapsed = jnp.append(0.0, jnp.cumsum(series.natural_mortality[:-1]))
    return jnp.tril(jnp.exp(jnp.minimum(elapsed[None, :] - elapsed[:, None], 0))) @ jnp.append(first, inflow)


def _share_caught(params: Params, series: Any) -> Array:
    return series.survival ** series.catch_timing[:-1] * one_minus_exp(params["fishing_q"] * series.effort[:-1])
