"""Symmetric elimination in plain JAX, which the tuned path can write out, unlike a LAPACK call."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.compiling import masked, sparse

# No direction is given a longer step than this; in a logarithm, a factor of e².
MAX_STEP = 2.0
# Curvature below FLAT + ROUNDING × (the terms that cancelled to give it) is rounding error.
FLAT, ROUNDING = 1e-12, 4e-15
# Turns 0/0 into 0, and changes nothing else.
_TINY = 1e-300


class Directions(NamedTuple):
    """A quadratic split into independent one-dimensional problems, one for each row of `basis`."""

    basis: Array
    slope: Array
    curvature: Array  # positive at a maximum
    variance: Array  # 1/curvature, lowered where needed to give a safe uphill step; 0 where flat
    magnitude: Array  # what the curvature would be if nothing cancelled
    induced_curvature: Array  # how much of the curvature may be due to slope that is left, along a bending ridge
    flat: Array

    @property
    def newton(self) -> Array:
        """The length of Newton's step in each direction."""
        return self.slope * self.variance

    def combined(self, lengths: Array) -> Array:
        """The step in the coordinates that goes so far in each direction."""
        return jnp.sum(lengths[:, None] * self.basis, 0)

    def covariance(self, counted: Array) -> Array:
        """The inverse curvature over the directions that are `counted`."""
        return (self.basis * jnp.where(counted, self.variance, 0)[:, None]).T @ self.basis


def diagonal_of(matrix: Array) -> Array:
    return masked(np.eye(len(matrix), dtype=bool), matrix).sum(1)


def split(gradient: Array, information: Array, free: Array) -> Directions:
    """A modified LDLᵀ factorization that leaves a positive-definite matrix as it is.

    It works from the last coordinate to the first, so nuisance parameters should come last.
    """
    size, gradient = gradient.size, masked(free, gradient)
    information = masked(free[:, None] & free[None, :], information)
    diagonal, steepness = jnp.abs(diagonal_of(information)), jnp.abs(gradient)

    def eliminate(state: tuple[Array, Array, Array], k: Array) -> tuple[tuple[Array, Array, Array], Directions]:
        matrix, slopes, basis = state
        row, slope, direction = (_entry(x, k) for x in state)
        curvature, coupling = _entry(row, k), masked(np.arange(size) < k, row)
        magnitude, induced_curvature = (jnp.sum(direction * direction * x) for x in (diagonal, steepness))
        # A pivot smaller than this would let the multipliers grow without limit.
        stable = jnp.max(coupling * coupling / (diagonal + jnp.abs(coupling) + _TINY))
        damped = jnp.maximum(jnp.maximum(jnp.abs(curvature), jnp.abs(slope) * (1 / MAX_STEP)), stable)
        flat = damped < FLAT + ROUNDING * magnitude
        variance = jnp.where(flat, 0, 1 / damped)
        multipliers = coupling * variance
        rest = (
            matrix - multipliers[:, None] * coupling[None, :],
            slopes - multipliers * slope,
            basis - multipliers[:, None] * direction[None, :],
        )
        return rest, Directions(direction, slope, curvature, variance, magnitude, induced_curvature, flat)

    return lax.scan(eliminate, (information, gradient, sparse(np.eye(size))), jnp.arange(size), reverse=True)[1]


def _entry(x: Array, k: Array) -> Array:
    return lax.dynamic_index_in_dim(x, k, keepdims=False, allow_negative_indices=False)
