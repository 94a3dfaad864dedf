"""Change in ratio with natural mortality."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.inference.model import Model, Params, built_in
from jaxcir.models.observation import surveys
from jaxcir.models.observation.catchability import Catchability, Rates, as_catchability
from jaxcir.models.observation.estimated_removals import with_estimated_removals
from jaxcir.models.records import require_record
from jaxcir.models.seasonal.open_study import OpenStudy
from jaxcir.numerics.guards import divide
from jaxcir.numerics.inputs import require_option
from jaxcir.numerics.types import PyTree
from jaxcir.results.layout import Labels, Range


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

    >>> study = jc.OpenStudy(counts=[[500, 500], [300, 500]], removals=[[400, 0]], natural_mortality=0.2)
    >>> round(float(jc.fit(jc.models.cir_mortality(), study).value["N"]))
    2210
    """
    require_option("removal", removal, ("pulse", "continuous"))
    chosen = tuple(sorted({parts} if isinstance(parts, str) else set(parts)))
    require_option("parts", chosen, [("cir",), ("cir", "index")])
    return _model(_OpenPopulation(removal == "continuous", "index" in chosen, as_catchability("survey", survey)))


@cache
def _model(hooks: "_OpenPopulation") -> Model:
    model = Model(
        lambda params, study: hooks.surveys(params, study).log_probability(study.counts),
        hooks.start,
        bounds=hooks.bounds,
        derived=hooks.derived,
        simulate=hooks.simulate,
        moments=lambda params, study: (study.counts, *hooks.surveys(params, study).moments(study.counts)),
        check=lambda study: require_record(study, OpenStudy),
        targets=("X_final",),
        observes="cir+index" if hooks.indexed else "cir",
        constraints=lambda study: 0 if hooks.indexed else jnp.sum(study.counts.sum(1) > 0),
        labels=hooks.labels,
    )
    return built_in(with_estimated_removals(model), repr(hooks))


@dataclass(frozen=True)
class _OpenPopulation:
    continuous: bool
    indexed: bool
    survey: Catchability

    def rates(self, study: OpenStudy) -> Rates:
        return Rates("survey", self.survey, study.counts.shape, relative=not self.indexed)

    def present(self, params: Params, study: OpenStudy) -> Array:
        """[survey, class], worked back from the end, so that no trial value can be too small for the removals."""
        rate = params["natural_mortality"] if study.natural_mortality is None else study.natural_mortality

        def back(after: Array, season: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            removed, m, timing = season[0], rate * season[1], season[2]
            before = (
                _before_fishing(after, removed, m)
                if self.continuous
                else after * jnp.exp(m) + removed * jnp.exp(m * timing)
            )
            return before, before

        earlier = lax.scan(
            back, params["X_final"], (study.removals, study.duration, study.removal_timing), reverse=True
        )[1]
        return jnp.concatenate([earlier, params["X_final"][None]])

    def surveys(self, params: Params, study: OpenStudy) -> surveys.Poisson:
        expected = self.rates(study).matrix(params) * self.present(params, study) * study.survey_effort[:, None]
        return (surveys.Poisson if self.indexed else surveys.Multinomial)(expected, params)

    def simulate(self, key: Array | None, params: Params, design: OpenStudy) -> OpenStudy:
        return design.replace(counts=self.surveys(params, design).generate(key, design.counts))

    def start(self, study: OpenStudy) -> Params:
        removed = study.removals.sum(0)
        params = {"X_final": jnp.where(removed > 0, removed, removed.mean() + 1)}
        if study.natural_mortality is None:
            params["natural_mortality"] = 0.2 / study.duration.sum()
        present = self.present(params, study)
        effort = study.survey_effort if self.indexed else study.counts.sum(1) / present.sum(1)
        return params | self.rates(study).start(study.counts, effort[:, None] * present)

    def derived(self, params: Params, study: OpenStudy) -> Params:
        X, final = self.present(params, study)[0], params["X_final"]
        shares = {"survival": final.sum() / X.sum(), "exploitation": divide(study.removals.sum(), X.sum())}
        return (
            {"N": X.sum(), "X": X, "N_final": final.sum(), "X_final": final}
            | shares
            | self.rates(study).derived(params)
        )

    def bounds(self, study: OpenStudy) -> dict[str, Range]:
        removed = study.removals.sum(0)
        positive = ["X_final", "N_final"]
        if study.natural_mortality is None:
            positive.append("natural_mortality")
        bounds: dict[str, Range] = {
            "N": (removed.sum(), np.inf),
            "X": (removed, np.inf),
            "survival": (0, 1),
            "exploitation": (0, 1),
        }
        return bounds | dict.fromkeys(positive, (0, np.inf)) | self.rates(study).bounds(study.survey_effort)

    def labels(self, study: OpenStudy) -> Labels:
        classes = study.classes or [str(i) for i in range(study.removals.shape[1])]
        by_class = {"X": (classes,), "X_final": (classes,), "observations": (None, classes)}
        return {**by_class, **self.rates(study).labels(classes)}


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
