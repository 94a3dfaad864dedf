"""Catch-survey analysis: a stock of recruited animals and prerecruits, followed through the years."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcir.inference.model import Model
from jaxcir.models.records import require_record
from jaxcir.models.stocks.log_errors import LogErrors, filled, of_a_stock
from jaxcir.models.stocks.series import StockSeries
from jaxcir.numerics.inputs import Inputs, require_option
from jaxcir.numerics.special import one_minus_exp
from jaxcir.numerics.types import Truth
from jaxcir.results.layout import Labels
from jaxcir.statements.interpreter import Interpreter

# A catch's error also moves every later stock. In simulations that adds about this many sigma² to the bias of log q.
_CATCH_BIAS = 1 / 3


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
    (C/(N + P)) and `sigma`. The pieces for `vary` are `removed` and `mortality`, for each year but the last, and
    `survey_catchability` [year]; and the distributions of the logarithms of `recruited`, `prerecruits`, and any
    `process` and `catch`.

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
def _model(statement: "_TwoStages") -> Model:
    is_caught = statement.random_catch
    return of_a_stock(
        catch_survey,
        statement,
        (statement.stock,),
        observes="indices" + "+process" * statement.process_error + "+catches" * is_caught,
        biased=lambda params, series: {"q": _CATCH_BIAS * params["sigma"] ** 2 if is_caught else 0},
        redrawn=lambda series: ("recruited", "exploitation") if is_caught else (),
    )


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

    @property
    def pieces(self) -> list[str]:
        optional = ["process"] * self.process_error + ["catch"] * self.random_catch
        return ["removed", "mortality", "survey_catchability", "recruited", "prerecruits", *optional]

    def __call__(self, m: Interpreter, series: Any) -> None:
        removed, mortality = m.piece("removed", series.catch[:-1]), m.piece("mortality", series.natural_mortality[:-1])
        survival, timing = jnp.exp(-mortality), series.catch_timing[:-1]
        lost = removed * survival ** (1 - timing)  # of those that would have lived to the next survey

        # The start is the indices over a q small enough that the catches never take more than half of the stock.
        n, p = filled(series.recruited), filled(series.prerecruits[:-1]) / series.prerecruit_ratio
        depleted = _project(0.0, lost, mortality) / _project(n[0], p * survival, mortality)
        pressure = jnp.maximum(depleted.max(), jnp.max(lost / ((n[:-1] + p) * survival)))
        start = jnp.where(pressure > 0, 0.5 / pressure, 1)
        stock = m.parameter(self.stock, (n if self.process_error else n[0]) / start, low=0, target=True)
        P, q = m.parameter("prerecruits", p / start, low=0), m.parameter("q", start, low=0)
        if self.random_catch:
            effort = series.effort[:-1]
            fishing_q = m.parameter("fishing_q", start * removed.sum() / jnp.sum(effort * (n[:-1] + p)), low=0)
        errors = LogErrors(m)

        N = stock if self.process_error else _project(stock, P * survival - lost, mortality)
        if self.process_error:
            errors.observe(
                "process", (N[:-1] + P) * survival - lost, self.process_weight, of="recruited", at=slice(1, None)
            )
        if self.random_catch:
            caught = jnp.where(effort > 0, (N[:-1] + P) * survival**timing * one_minus_exp(fishing_q * effort), 1)
            errors.observe("catch", caught, self.catch_weight, at=slice(-1))
        seen = m.piece("survey_catchability", jnp.full(len(N), q))
        errors.observe("recruited", seen * N)
        errors.observe("prerecruits", seen[:-1] * series.prerecruit_ratio * P, self.prerecruit_weight, at=slice(-1))
        errors.allow_for_parameters(N)

        m.report("q", q)
        m.report("recruited", N, low=0)
        m.report("prerecruits", P)
        m.report("exploitation", removed / (N[:-1] + P), low=0, high=1)

    def keys(self, key: Array, design: StockSeries) -> dict[str, Array]:
        return dict(zip(("process", "catch", "recruited", "prerecruits"), jax.random.split(key, 4), strict=True))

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


def _project(first: ArrayLike, inflow: Array, mortality: Array) -> Array:
    """x[t+1] = x[t] e^(−M) + inflow[t], as one product, which differentiates faster than a loop."""
    elapsed = jnp.append(0.0, jnp.cumsum(mortality))
    return jnp.tril(jnp.exp(jnp.minimum(elapsed[None, :] - elapsed[:, None], 0))) @ jnp.append(first, inflow)
