"""Change in ratio with natural mortality."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcir.distributions import Multinomial, Poisson
from jaxcir.inference.model import Model, built_in
from jaxcir.models.observation.catchability import Catchability, Gear, as_catchability
from jaxcir.models.observation.estimated_removals import ESTIMATES, TRUE, true_removals
from jaxcir.models.observation.surveys import effort_of_counts
from jaxcir.models.records import require_record
from jaxcir.models.seasonal.open_study import OpenStudy
from jaxcir.numerics.guards import divide
from jaxcir.numerics.inputs import require_option
from jaxcir.numerics.types import PyTree
from jaxcir.results.layout import Labels
from jaxcir.results.meanings import OF_A_POPULATION
from jaxcir.statements.define import define
from jaxcir.statements.interpreter import Interpreter


def cir_mortality(
    removal: str = "pulse", *, parts: Iterable[str] = ("cir",), survey: str | Catchability = "constant"
) -> Model:
    """Change in ratio for an `OpenStudy`. Over a season of length d, with m = M d, each class follows

        "pulse":       X′ = (X e^(−m θ) − R) e^(−m (1 − θ)),   with θ the removal_timing
        "continuous":  X′ = X e^(−F − m),   R = X F (1 − e^(−F − m))/(F + m)   (Baranov)

    and surveys are as in `combined`, with parts ("cir",) or ("cir", "index"). It is in the manner of Chapman
    & Murphy (1965), but the equations are this package's own. The parameter is `X_final`, from which `X`
    and `N` are worked back, with `survival` (N_final/N) and `exploitation` (removed/N). A `natural_mortality`
    left to be estimated is common to the classes, and in practice needs the index part and three surveys.
    The pieces for `vary` are `removed`, `mortality` [season, class], `available`, `survey_catchability` and `counts`.

    >>> study = jc.OpenStudy(counts=[[500, 500], [300, 500]], removals=[[400, 0]], natural_mortality=0.2)
    >>> round(float(jc.fit(jc.models.cir_mortality(), study).value["N"]))
    2210
    """
    require_option("removal", removal, ("pulse", "continuous"))
    chosen = tuple(sorted({parts} if isinstance(parts, str) else set(parts)))
    require_option("parts", chosen, [("cir",), ("cir", "index")])
    return _model(_OpenPopulation(removal, chosen, as_catchability("survey", survey)))


@cache
def _model(statement: "_OpenPopulation") -> Model:
    model = define(
        statement,
        pieces=("removed", "mortality", "available", "survey_catchability", "counts", ESTIMATES),
        keys=_keys,
        missing=False,
        check=lambda study: require_record(study, OpenStudy),
        labels=statement.labels,
        meanings={**OF_A_POPULATION, **statement.gear.meanings},
        observes="+".join(statement.parts),
        measured=(TRUE,),
        residuals={"counts": "observations"},
    )
    return built_in(model, cir_mortality, vars(statement), repr(statement), targets=("X_final",))


@dataclass(frozen=True)
class _OpenPopulation:
    removal: str
    parts: tuple[str, ...]
    survey: Catchability

    def __call__(self, m: Interpreter, study: OpenStudy) -> None:
        removed = m.piece("removed", true_removals(m, study))
        total = removed.sum(0)
        final = m.parameter("X_final", jnp.where(total > 0, total, total.mean() + 1), low=0, target=True)
        rate = study.natural_mortality
        if rate is None:
            rate = m.parameter("natural_mortality", 0.2 / study.duration.sum(), low=0)
        mortality = m.piece("mortality", study.duration[:, None] * jnp.broadcast_to(rate, removed.shape))

        # Worked back from the end, so that no trial value can be too small for the removals.
        earlier = lax.scan(self._back, final, (removed, mortality, study.removal_timing), reverse=True)[1]
        available, sizes = m.piece("available", jnp.concatenate([earlier, final[None]])), m.design.counts.sum(1)
        effort = study.survey_effort if "index" in self.parts else sizes / available.sum(1)
        q = self.gear.catchability(m, m.design.counts, effort[:, None] * available, study.survey_effort)
        effort, made = effort_of_counts(m, study.survey_effort)
        means = m.piece("survey_catchability", q) * available * effort
        m.observe("counts", Poisson(means) if "index" in self.parts else Multinomial(sizes, means), where=made)

        N = m.report("N", earlier[0].sum(), low=total.sum())
        m.report("X", earlier[0], low=total)
        m.report("N_final", final.sum(), low=0)
        m.report("X_final", final)
        m.report("survival", final.sum() / N, low=0, high=1)
        m.report("exploitation", divide(total.sum(), N), low=0, high=1)
        self.gear.report(m, len(final))

    @property
    def gear(self) -> Gear:
        return Gear("survey", self.survey, relative="index" not in self.parts)

    def labels(self, study: OpenStudy) -> Labels:
        classes = study.classes or [str(i) for i in range(study.removals.shape[1])]
        by_time = dict.fromkeys(("observations", TRUE, ESTIMATES), (None, classes))
        return {"X": (classes,), "X_final": (classes,), **by_time, **self.gear.labels(len(study.counts), classes)}

    def _back(self, after: Array, season: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        removed, m, timing = season
        if self.removal == "continuous":
            return (_before_fishing(after, removed, m),) * 2
        return (after * jnp.exp(m) + removed * jnp.exp(m * timing),) * 2


def _keys(key: Array, design: OpenStudy) -> dict[str, Array]:
    if design.removals_var is None:
        return {"counts": key}
    return dict(zip(("counts", ESTIMATES), jax.random.split(key), strict=True))


def _before_fishing(after: Array, removed: Array, m: Array) -> Array:
    ratio = jnp.where(removed > 0, removed, after) / after
    return after * jnp.exp(jnp.where(removed > 0, _fishing_mortality(ratio, m), 0) + m)


def _baranov(F: Array, m: Array) -> Array:
    """The catch for each survivor."""
    return F * jnp.expm1(F + m) / (F + m)


@jax.custom_jvp
def _fishing_mortality(ratio: Array, m: Array) -> Array:
    """The F at which `_baranov` is `ratio`. From the mid-season value, a few Newton steps reach rounding error."""

    def improve(_: int, F: Array) -> Array:
        value, slope = jax.jvp(lambda F: _baranov(F, m), (F,), (F,))
        return F * (ratio / value) ** (value / slope)

    return lax.fori_loop(0, 6, improve, jnp.log1p(ratio * jnp.exp(-m / 2)))


@_fishing_mortality.defjvp
def _implicit(primals: PyTree, tangents: PyTree) -> tuple[Array, Array]:
    (ratio, m), F = primals, _fishing_mortality(*primals)
    by_m = jax.jvp(lambda m: _baranov(F, m), (m,), (tangents[1],))[1]
    return F, (tangents[0] - by_m) / jax.jvp(lambda F: _baranov(F, m), (F,), (jnp.ones_like(ratio),))[1]
