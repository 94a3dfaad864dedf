"""Age-structured catch-survey analysis: each cohort followed through the years."""

from dataclasses import dataclass
from functools import cache

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcir.inference.model import Model
from jaxcir.models.records import require_record
from jaxcir.models.stocks.log_errors import LogErrors, filled, of_a_stock
from jaxcir.models.stocks.series import AgeSeries
from jaxcir.numerics.inputs import Inputs, require_option
from jaxcir.numerics.types import Truth
from jaxcir.results.layout import Labels
from jaxcir.statements.interpreter import Interpreter


def age_structured(process_error: bool = False, *, process_weight: float = 1.0) -> Model:
    """Catch-survey analysis of an `AgeSeries`, for `q`, `abundance` [year, age], its yearly `total`, and `sigma`.

        N[t+1, a+1] = (N[t, a] e^(−M_a) − C[t, a] e^(−M_a (1 − timing))) e^ε
        index[t, a] = q selectivity[a] N[t, a] e^κ
        SS = process_weight Σ ε² + Σ κ²,   sigma² = SS/(residuals − parameters)

    It is in the manner of Collie & Sissenwine (1983), but the equations are this package's own. Without
    `process_error`, ε is 0 and each cohort is worked back from its last appearance, in `last_year` [age] or
    `oldest_age` [year]. The pieces for `vary` are `removed` and `mortality`, for each year and age but the last, and
    `survey_catchability` [year, age]; and the distributions of the logarithms of `index` and any `process`.

    >>> index = [[52, 30, 19], [41, 33, 16], [60, 24, 21], [47, 41, 11]]
    >>> series = jc.AgeSeries(index=index, catch=[[110, 100, 50], [120, 70, 40], [90, 110, 60]], natural_mortality=0.2)
    >>> round(float(jc.fit(jc.models.age_structured(), series).value["q"]), 2)
    0.1
    """
    require_option("process_error", process_error, (True, False))
    return _model(_Cohorts(process_error, float(Inputs().take("process_weight", process_weight, (), positive=True))))


@cache
def _model(statement: "_Cohorts") -> Model:
    return of_a_stock(
        age_structured,
        statement,
        ("abundance",) if statement.process_error else ("last_year", "oldest_age"),
        observes="indices by age" + "+process" * statement.process_error,
        biased=lambda params, series: {"q": 0},
    )


@dataclass(frozen=True)
class _Cohorts:
    process_error: bool
    process_weight: float

    @property
    def pieces(self) -> list[str]:
        return ["removed", "mortality", "survey_catchability", "index", *["process"] * self.process_error]

    def __call__(self, m: Interpreter, series: AgeSeries) -> None:
        removed = m.piece("removed", series.catch[:-1, :-1])
        survival = jnp.exp(-m.piece("mortality", jnp.broadcast_to(series.natural_mortality[:-1], removed.shape)))
        lost = removed * survival ** (1 - series.catch_timing[:-1, None])  # of those that would have lived

        # The start is the indices over a q small enough that no catch takes more than half of its cohort.
        index = filled(series.index) / series.selectivity[None, :]
        pressure = jnp.max(lost / (index[:-1, :-1] * survival))
        start = jnp.where(pressure > 0, 0.5 / pressure, 1)
        if self.process_error:
            N = m.parameter("abundance", index / start, low=0, target=True)
        else:
            last = m.parameter("last_year", index[-1] / start, low=0, target=True)
            oldest = m.parameter("oldest_age", index[:-1, -1] / start, low=0, target=True)
            N = jnp.concatenate([lax.scan(_back, last, (lost, survival, oldest), reverse=True)[1], last[None]])
        q, errors = m.parameter("q", start, low=0), LogErrors(m)

        if self.process_error:
            predicted, later = N[:-1, :-1] * survival - lost, (slice(1, None),) * 2
            errors.observe("process", predicted, self.process_weight, of="abundance", at=later)
        seen = m.piece("survey_catchability", jnp.broadcast_to(q * series.selectivity, N.shape))
        errors.observe("index", seen * N)
        errors.allow_for_parameters(N)

        m.report("q", q)
        m.report("total", N.sum(1), low=0)
        m.report("abundance", N, low=0)

    def keys(self, key: Array, design: AgeSeries) -> dict[str, Array]:
        return dict(zip(("process", "index"), jax.random.split(key), strict=True))

    def check(self, series: AgeSeries) -> Truth:
        return require_record(series, AgeSeries)

    def labels(self, series: AgeSeries) -> Labels:
        return {"total": [series.years], "abundance": [series.years, None], "index": [series.years, None]}


def _back(after: Array, year: tuple[Array, Array, Array]) -> tuple[Array, Array]:
    lost, survival, oldest = year
    return (jnp.append((after[1:] + lost) / survival, oldest),) * 2
