"""Removals that are themselves estimates, such as a harvest known from a survey of hunters.

Where a study has `removals_var`, each true removal is a parameter, and its estimate is normal around it with that
variance.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.distributions import Normal
from jaxcir.numerics.types import PyTree
from jaxcir.statements.interpreter import Interpreter

TRUE, ESTIMATES = "true_removals", "removal_estimates"
# An error below this share of a removal changes no result, and its curvature would swamp all others in rounding.
_NEGLIGIBLE = 1e-5


def true_removals(m: Interpreter, study: PyTree) -> Array:
    """For a study with `removals` and `removals_var`."""
    if study.removals_var is None:
        return study.removals
    recorded, variance = m.design.removals, study.removals_var
    is_estimated = variance > (_NEGLIGIBLE * recorded) ** 2
    low, high = (jnp.where(is_estimated, end, recorded) for end in (0, np.inf))
    true = m.parameter(TRUE, recorded, low=low, high=high)
    m.observe(ESTIMATES, _Estimates(true, variance, is_estimated), key="removals")
    return true


class _Estimates(Normal):
    """An estimate below 0 is given as 0."""

    def __init__(self, true: Array, variance: Array, is_estimated: Array) -> None:
        super().__init__(true, jnp.where(is_estimated, jnp.sqrt(jnp.where(is_estimated, variance, 1)), 0))
        self._stated = variance

    @property
    def entrywise(self) -> tuple[Array, Array]:
        return self.mean, self._stated

    def sample(self, key: Array) -> Array:
        return jnp.maximum(Normal(self.mean, jnp.sqrt(self._stated)).sample(key), 0)
