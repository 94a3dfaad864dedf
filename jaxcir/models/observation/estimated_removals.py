"""Removals that are themselves estimates, such as a harvest known from a survey of hunters.

Where a study has `removals_var`, each true removal is a parameter, and its estimate is normal around it with that
variance. The model itself then sees the study with its true removals.
"""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir import random
from jaxcir.inference.model import Model, Params
from jaxcir.numerics import densities
from jaxcir.numerics.types import Numbers, PyTree
from jaxcir.results.layout import Bounds, Labels

TRUE = "true_removals"
# An error below this share of a removal changes no result, and its curvature would swamp all others in rounding.
_NEGLIGIBLE = 1e-5


def with_estimated_removals(model: Model) -> Model:
    """For a model of studies with `removals` and `removals_var`. It is unchanged where the latter is None."""
    hooks = _Hooks(model)
    return replace(
        model,
        log_likelihood=hooks.log_likelihood,
        start=hooks.start,
        bounds=hooks.bounds,
        floors=hooks.floors,
        derived=lambda params, study: model.hook("derived", "this")(params, _actual(params, study)),
        simulate=hooks.simulate,
        expected=lambda params, design: hooks.simulate(None, params, design),
        moments=hooks.moments,
        labels=hooks.labels,
        measured=(TRUE,),
    )


@dataclass(frozen=True)
class _Hooks:
    exact: Model

    def log_likelihood(self, params: Params, study: PyTree) -> Array:
        total = self.exact.log_likelihood(params, _actual(params, study))
        if study.removals_var is None:
            return total
        estimated = _is_estimated(study)
        errors = densities.normal(study.removals, params[TRUE], jnp.where(estimated, study.removals_var, 1))
        return total + jnp.sum(jnp.where(estimated, errors, 0))

    def start(self, study: PyTree) -> dict[str, Numbers]:
        return {**self.exact.start(study)} | ({} if study.removals_var is None else {TRUE: study.removals})

    def bounds(self, study: PyTree) -> Bounds:
        """Only the removals that are exact set a fixed limit."""
        if study.removals_var is None:
            return self._exact_bounds(study)
        estimated = _is_estimated(study)
        least, most = (jnp.where(estimated, end, study.removals) for end in (0, np.inf))
        return {**self._exact_bounds(_actual({TRUE: least}, study)), TRUE: (least, most)}

    def floors(self, params: Params, study: PyTree) -> Params:
        """The population holds at least what was truly removed."""
        if study.removals_var is None:
            return {}
        bounds = self._exact_bounds(_actual(params, study))
        return {name: jnp.asarray(bounds[name][0]) for name in self.exact.targets or ()}

    def simulate(self, key: Array | None, params: Params, design: PyTree) -> PyTree:
        simulate = self.exact.hook("simulate", "this")
        if design.removals_var is None:
            return simulate(key, params, design)
        study_key, error_key = random.split(key, 2)
        study = simulate(study_key, params, _actual(params, design))
        errors = 0 if error_key is None else jax.random.normal(error_key, study.removals.shape)
        estimates = jnp.maximum(study.removals + errors * jnp.sqrt(design.removals_var), 0)
        return study.replace(removals=estimates, removals_var=design.removals_var)

    def moments(self, params: Params, study: PyTree) -> tuple[PyTree, ...]:
        moments = self.exact.hook("moments", "this")
        observed, means, variances = moments(params, _actual(params, study))
        if study.removals_var is None:
            return observed, means, variances
        # An observation may not depend on a parameter, so a true removal that the model explains moves its mean.
        given = moments(params, study)[0]
        means = jax.tree.map(lambda mean, datum, truth: mean + datum - truth, means, given, observed)
        own = study.removals, params[TRUE], jnp.where(_is_estimated(study), study.removals_var, 0)
        rows = (x if isinstance(x, dict) else {"observations": x} for x in (given, means, variances))
        return tuple(row | {"removal_estimates": x} for row, x in zip(rows, own, strict=True))

    def labels(self, study: PyTree) -> Labels:
        by_class = None, study.classes or [str(i) for i in range(study.removals.shape[1])]
        return {**self.exact.hook("labels", "this")(study), TRUE: by_class, "removal_estimates": by_class}

    def _exact_bounds(self, study: PyTree) -> Bounds:
        return self.exact.hook("bounds", "this")(study)


def _actual(params: Params, study: PyTree) -> PyTree:
    return study if study.removals_var is None else study.replace(removals=params[TRUE], removals_var=None)


def _is_estimated(study: PyTree) -> Array:
    return study.removals_var > (_NEGLIGIBLE * study.removals) ** 2
