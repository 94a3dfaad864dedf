"""How far Newton's method may step, and when it must go back."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.search.elimination import MAX_STEP

# A point this little below the best, plus so many times the rounding error, is as good.
_LEVEL, NOISE_ALLOWANCE = 1e-6, 10
# Steps that may lose ground in a row. In a narrow curved valley they repay it many times over.
_MAX_LOSSES = 5
# The radius grows by this after a good step, and shrinks by that on going back.
_GROWTH, _SHRINKAGE = 2, 4
# A step that was cut by less than this factor still counts as Newton's own.
_NEARLY_WHOLE = 1.5
# With a smaller radius than this the search is stuck.
_LEAST_RADIUS = 1e-9


class Trust(NamedTuple):
    best_point: Array
    best_log_likelihood: Array
    radius: Array  # the longest step allowed in any coordinate
    losses: Array  # steps since the best point; −1 on coming back to it
    took_whole_step: Array

    @classmethod
    def at(cls, start: Array) -> "Trust":
        return cls(
            best_point=start,
            best_log_likelihood=jnp.asarray(np.float64(-np.inf)),
            radius=jnp.asarray(np.float64(MAX_STEP)),
            losses=jnp.asarray(np.int64(0)),
            took_whole_step=jnp.asarray(False),
        )

    @property
    def is_stuck(self) -> Array:
        return self.radius < _LEAST_RADIUS

    def accepts(self, log_likelihood: Array, noise: Array) -> Array:
        return log_likelihood >= self.best_log_likelihood - _LEVEL - NOISE_ALLOWANCE * noise

    def move(
        self, point: Array, log_likelihood: Array, step: Array, length: Array, accepted: Array, finite: Array
    ) -> tuple[Array, "Trust"]:
        """The next point: along `step`, whose `length` is cut to the radius, or back at the best point."""
        goes_back = ~accepted & (~finite | (self.losses >= _MAX_LOSSES))
        radius = jnp.where(accepted & (self.losses >= 0), jnp.minimum(_GROWTH * self.radius, MAX_STEP), self.radius)
        ahead = point + step * (radius / jnp.maximum(length, radius))
        return jnp.where(goes_back, self.best_point, ahead), Trust(
            best_point=jnp.where(accepted, point, self.best_point),
            best_log_likelihood=jnp.where(
                accepted, jnp.maximum(log_likelihood, self.best_log_likelihood), self.best_log_likelihood
            ),
            radius=jnp.where(goes_back, radius / _SHRINKAGE, radius),
            losses=jnp.where(accepted, 0, jnp.where(goes_back, -1, self.losses + 1)),
            took_whole_step=~goes_back & (length < _NEARLY_WHOLE * radius),
        )
