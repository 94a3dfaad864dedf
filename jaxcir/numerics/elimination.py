"""Symmetric elimination in plain JAX, which the tuned path can unroll, unlike a LAPACK call."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

# No direction is given a longer step than this; in a logarithm, a factor of e².
MAX_STEP = 2.0
# Curvature below FLAT + ROUNDING × (the terms that cancelled to give it) is rounding error.
FLAT, ROUNDING = 1e-12, 4e-15


class Directions(NamedTuple):
    """A quadratic split into independent one-dimensional problems, one for each row of `basis`."""

    basis: Array
    slope: Array
    curvature: Array  # positive at a maximum
    variance: Array  # 1/curvature, lowered where needed to give a safe uphill step; 0 where flat
    magnitude: Array  # what the curvature would be if nothing cancelled
    taint: Array  # how much of the curvature may be due to slope that is left, along a bending ridge
    flat: Array


def split(gradient: Array, information: Array, free: Array) -> Directions:
    """A modified LDLᵀ factorization that leaves a positive-definite matrix as it is.

    It works from the last coordinate to the first, so nuisance parameters should come last.
    """
    size, gradient = gradient.size, jnp.where(free, gradient, 0)
    information = jnp.where(free[:, None] & free[None, :], information, 0)
    diagonal = jnp.abs(jnp.where(jnp.eye(size, dtype=bool), information, 0).sum(1))

    def eliminate(state: tuple[Array, Array, Array], k: Array) -> tuple[tuple[Array, ...], Directions]:
        matrix, slopes, basis = state
        row, slope, direction = matrix[k], slopes[k], basis[k]
        curvature, coupling = row[k], jnp.where(jnp.arange(size) < k, row, 0)
        magnitude, taint = (jnp.sum(direction * direction * x) for x in (diagonal, jnp.abs(gradient)))
        # A pivot smaller than this would let the multipliers grow without limit.
        stable = jnp.max(coupling * coupling / (diagonal + jnp.abs(coupling) + 1e-300))
        damped = jnp.maximum(jnp.maximum(jnp.abs(curvature), jnp.abs(slope) * (1 / MAX_STEP)), stable)
        flat = damped < FLAT + ROUNDING * magnitude
        variance = jnp.where(flat, 0, 1 / damped)
        multipliers = coupling * variance
        state = (
            matrix - multipliers[:, None] * coupling[None, :],
            slopes - multipliers * slope,
            basis - multipliers[:, None] * direction[None, :],
        )
        return state, Directions(direction, slope, curvature, variance, magnitude, taint, flat)

    start = (information, gradient, jnp.eye(size))
    return lax.scan(eliminate, start, jnp.arange(size), reverse=True)[1]  # type: ignore[arg-type]


def inverse(matrix: Array, kept: Array) -> Array:
    """The inverse of the `kept` block of a positive-definite matrix, with zeros around it."""
    size, block = kept.size, kept[:, None] & kept[None, :]

    def sweep(matrix: Array, k: Array) -> tuple[Array, None]:
        here = jnp.arange(size) == k
        row = jnp.where(here, -1, matrix[k])
        rest = jnp.where(here[:, None] | here[None, :], 0, matrix)
        return rest - row[:, None] * (row / matrix[k, k])[None, :], None

    return jnp.where(block, -lax.scan(sweep, jnp.where(block, matrix, jnp.eye(size)), jnp.arange(size))[0], 0)
