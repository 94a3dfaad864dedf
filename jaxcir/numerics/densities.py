"""Log-probabilities with all their constants, for counts that need not be whole."""

from collections.abc import Callable
from functools import wraps

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxcir.numerics.guards import divide, xlog
from jaxcir.numerics.special import digamma_rise, log_factorial, log_rising, series, stirling_error

# With less clumping than this, counts are Poisson to the last digit.
_LEAST_CLUMPING = 1e-30
# With less than this, in itself and times a residual, a few terms of a series in the clumping are enough.
_NEAR_POISSON = 1e-3
# Stands for a count of 0 in a divisor, where the quotient is then multiplied by 0.
_TINY = 1e-100


@jax.custom_jvp
def _poisson(count: Array, mean: Array) -> Array:
    # Written around the saturated fit, so that rounding error grows with the misfit and not the count.
    # A count or a mean below 0 gives NaN.
    gap, smaller = mean - count, jnp.minimum(mean, count)
    log_ratio = jnp.log1p(jnp.abs(gap) / (smaller + jnp.where(count > 0, 0, _TINY)))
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


def multinomial(counts: Array, shares: Array, n: Array) -> Array:
    """Counts over the last axis, given their total `n`: independent Poisson counts, conditioned on it."""
    total = counts.sum(-1)
    constant = jnp.where(is_total(total, n), stirling_error(total), -jnp.inf)
    return poisson(counts, total[..., None] * shares).sum(-1) + constant


def is_total(total: Array, n: Array) -> Array:
    """But for rounding error."""
    return jnp.abs(total - n) <= 1e-13 * n


def _differentiated_as(plain: Callable[..., Array]) -> Callable[[Callable[..., Array]], Callable[..., Array]]:
    """For a density in the saddle-point form of Loader (2000), with a `plain` form of the same.

    With huge counts the first keeps the digits of the value, and the second those of the derivatives.
    """

    def decorate(saddle_point: Callable[..., Array]) -> Callable[..., Array]:
        density = jax.custom_jvp(saddle_point)

        def derivative(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
            changes = {i: change for i, change in enumerate(tangents) if not isinstance(change, SymbolicZero)}

            def of_moving(moving: dict[int, Array]) -> Array:
                return plain(*(moving.get(i, x) for i, x in enumerate(primals)))

            return density(*primals), jax.jvp(of_moving, ({i: primals[i] for i in changes},), (changes,))[1]

        density.defjvp(derivative, symbolic_zeros=True)
        return wraps(saddle_point)(lambda *arrays: density(*arrays))

    return decorate


def log_choose(n: Array, k: Array) -> Array:
    """The log of the binomial coefficient."""
    return log_rising(n - k + 1, k) - log_factorial(k)


def _plain_binomial(k: Array, n: Array, p: Array) -> Array:
    return log_choose(n, k) + xlog(k, p) + (n - k) * jnp.log1p(-jnp.where((n == k) & (p == 1), 0, p))


@_differentiated_as(_plain_binomial)
def binomial(k: Array, n: Array, p: Array) -> Array:
    """For arrays of one shape."""
    return jnp.where(k > n, -jnp.inf, _poisson(k, n * p) + _poisson(n - k, n * (1 - p)) + stirling_error(n))


@jax.custom_jvp
def _negative_binomial(count: Array, mean: Array, clumping: Array) -> Array:
    clumping = jnp.maximum(clumping, _LEAST_CLUMPING)
    size, odds = 1 / clumping, mean * clumping
    failures = (size + count) / (1 + odds)
    conditioning = stirling_error(size + count) - jnp.log1p(count * clumping)
    return _poisson(size, failures) + _poisson(count, failures * odds) + conditioning


def _clumped_in_count(change: Array, _: Array, count: Array, mean: Array, clumping: Array) -> Array:
    size = 1 / jnp.maximum(clumping, _LEAST_CLUMPING)

    def terms(count: Array) -> Array:
        return log_rising(size, count) + xlog(count, mean / (size + mean)) - log_factorial(count)

    return jax.jvp(terms, (count,), (change,))[1]


def _clumped_in_mean(change: Array, value: Array, count: Array, mean: Array, clumping: Array) -> Array:
    return _in_mean(change, value, count, mean) * _reciprocal(1 + mean * clumping)


def _in_clumping(change: Array, _: Array, count: Array, mean: Array, clumping: Array) -> Array:
    """Near the Poisson, terms in 1/clumping² cancel and leave only rounding error. Stirling's series has none."""
    residual = (count - mean) * _reciprocal(1 + mean * clumping)
    u, damping = clumping * residual, _reciprocal(1 + count * clumping)
    near = residual**2 * series([1 / 2, -1 / 3, 1 / 4, -1 / 5], u) - count * damping / 2 + (damping**2 - 1) / 12
    is_near = jnp.abs(u) + clumping < _NEAR_POISSON
    size = _reciprocal(jnp.where(is_near, 1, clumping))
    far = size * (residual + size * (jnp.log1p(mean * clumping) - digamma_rise(size, count)))
    return change * jnp.where(is_near, near, far)


_negative_binomial.defjvps(_clumped_in_count, _clumped_in_mean, _in_clumping)


def negative_binomial(count: Array, mean: Array, clumping: Array) -> Array:
    """A count with variance mean + clumping × mean²; the Poisson at a clumping of 0."""
    return _negative_binomial(*jnp.broadcast_arrays(count, mean, jnp.where(clumping < 0, jnp.nan, clumping)))


def dirichlet_multinomial(counts: Array, shares: Array, n: Array, correlation: Array) -> Array:
    """Counts over the last axis that add up to `n`: independent negative binomials, conditioned on their total."""
    clumping = correlation / (1 - correlation)
    each = negative_binomial(counts, n[..., None] * shares, clumping[..., None] / jnp.where(shares == 0, 1, shares))
    return each.sum(-1) - negative_binomial(n, n, clumping)


@_differentiated_as(lambda counts, sizes: log_choose(sizes, counts).sum(-1) - log_choose(sizes.sum(-1), counts.sum(-1)))
def hypergeometric(counts: Array, sizes: Array) -> Array:
    """Counts over the last axis, drawn without replacement: independent binomials, conditioned on their total."""
    total, whole = counts.sum(-1), sizes.sum(-1)
    share = jnp.clip(divide(total, whole), 0, 1)
    # Rounding may put a class at its lower limit a little below what was seen of it.
    sizes = jnp.where(is_total(sizes, counts), counts, sizes)
    each = binomial(counts, sizes, jnp.broadcast_to(share[..., None], counts.shape))
    return each.sum(-1) - binomial(total, jnp.maximum(whole, total), share)


def normal(x: Array, mean: Array, variance: Array) -> Array:
    return -0.5 * ((x - mean) ** 2 / variance + jnp.log(2 * jnp.pi * variance))
