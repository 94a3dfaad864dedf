"""Removals as a pure death process: R ~ binomial(animals left, 1 − exp(−hazard)) (Chen et al. 1998, §3.2)."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcir import random
from jaxcir.numerics.guards import xlog
from jaxcir.numerics.special import log_factorial, log_rising, one_minus_exp

# Past this, the chance of escape would underflow, and an observation would pass for one that was not made.
_MAX_HAZARD = 500


def capture_probability(hazard: Array) -> Array:
    return one_minus_exp(hazard)


def log_probability(removals: Array, survivors: Array, hazard: Array) -> Array:
    """L₃, given the animals left after each removal. The binomial coefficients telescope."""
    orderings = log_rising(survivors[-1] + 1, removals.sum(0)).sum() - log_factorial(removals).sum()
    return orderings + jnp.sum(xlog(removals, capture_probability(hazard)) - hazard * survivors)


def moments(removals: Array, survivors: Array, hazard: Array) -> tuple[Array, Array]:
    """The mean and variance of each removal, given those before it."""
    exposed = survivors + removals
    means = exposed * capture_probability(hazard)
    # A sliver of an animal is not sure to be caught, or a pass of empty water would count as a misfit.
    return means, means * jnp.maximum(jnp.exp(-jnp.minimum(hazard, _MAX_HAZARD)), 1 - exposed)


def sample(key: Array | None, initial: Array, hazard: Array) -> Array:
    """Random removals or, with no key, their means."""
    if key is None:
        return initial[None, :] * jnp.exp(hazard - hazard.cumsum(0)) * capture_probability(hazard)

    def remove(left: Array, occasion: tuple[Array, Array]) -> tuple[Array, Array]:
        caught = random.binomial(occasion[0], left, occasion[1])
        return left - caught, caught

    return lax.scan(remove, initial, (jax.random.split(key, len(hazard)), capture_probability(hazard)))[1]
