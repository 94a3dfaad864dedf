"""Log-probabilities with all their constants, for counts that need not be whole."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcir.numerics.guards import xlog
from jaxcir.numerics.special import log_factorial, log_rising, stirling_error


@jax.custom_jvp
def _poisson(count: Array, mean: Array) -> Array:
    # Written around the saturated fit, so that rounding error grows with the misfit and not the count.
    gap, smaller = mean - count, jnp.minimum(mean, count)
    log_ratio = jnp.log1p(jnp.abs(gap) / jnp.where(count > 0, smaller, 1))
    return count * jnp.where(gap < 0, -log_ratio, log_ratio) - gap - stirling_error(count)


@jax.custom_jvp
def _reciprocal(x: Array) -> Array:
    return 1 / x


_reciprocal.defjvps(lambda change, result, _: -change * (result * result))


def _in_count(change: Array, _: Array, count: Array, mean: Array) -> Array:
    return jax.jvp(lambda count: xlog(count, mean) - log_factorial(count), (count,), (change,))[1]


def _in_mean(change: Array, _: Array, count: Array, mean: Array) -> Array:
    return change * (count * _reciprocal(mean + jnp.where(mean == 0, 1.0, 0.0)) - 1)


_poisson.defjvps(_in_count, _in_mean)


def poisson(count: Array, mean: Array) -> Array:
    """count log(mean) − mean − log(count!)."""
    return _poisson(*jnp.broadcast_arrays(count, mean))


def multinomial(counts: Array, shares: Array) -> Array:
    """Counts over the last axis, given their total: independent Poisson counts, conditioned on it."""
    total = counts.sum(-1)
    return poisson(counts, total[..., None] * shares).sum(-1) + stirling_error(total)


def negative_binomial(count: Array, mean: Array, clumping: Array) -> Array:
    """A count with variance mean + clumping × mean²; the Poisson as clumping → 0."""
    size = 1 / clumping
    spread = (size + count) * jnp.log1p(mean * clumping)
    return log_rising(size, count) - log_factorial(count) + xlog(count, mean * clumping) - spread


def log_choose(n: Array, k: Array) -> Array:
    """The log of the binomial coefficient."""
    return log_rising(n - k + 1, k) - log_factorial(k)


def normal(x: Array, mean: Array, variance: Array) -> Array:
    return -0.5 * ((x - mean) ** 2 / variance + jnp.log(2 * jnp.pi * variance))
