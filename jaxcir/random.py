"""Exact samplers in float64. JAX's own Poisson sampler works in float32, which spoils large rates.

JAX's generator gives each element a 64-bit seed, and the element draws as many uniforms as it needs
from a SplitMix64 stream. So a draw depends on its key and position alone, and never on the batch.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcir.compiling import Fixed, compiled, rowwise
from jaxcir.numerics import densities
from jaxcir.numerics.inputs import Inputs, require_x64
from jaxcir.numerics.types import Numbers

__all__ = ["binomial", "hypergeometric", "multinomial", "poisson"]

# Below this mean, walking up the distribution function is quicker than rejection.
_SMALL = 10.0
# That walk stops at a probability this small, in case rounding has left the sum just short of 1.
_NEVER = 1e-20
# A rejection sampler accepts most trials. If it refuses so many, its numbers are too large for their digits.
_MOST_TRIALS = 10_000
_STRIDE = 0x9E3779B97F4A7C15  # of a stream


def poisson(key: Array, rate: Numbers) -> Array:
    """Poisson counts, as float64, one for each entry of `rate`; NaN for a bad traced rate.

    P(k) = rate^k e^(−rate)/k!, drawn by inversion or by transformed rejection (Hörmann 1993, PTRS).

    >>> jc.random.poisson(jax.random.key(0), [0.0, 1e12]).round(-8).tolist()
    [0.0, 1000000000000.0]
    """
    return _elementwise(_poisson, key, Inputs().take("rate", rate))


def binomial(key: Array, n: Numbers, p: Numbers) -> Array:
    """Successes in `n` trials of probability `p`, as float64, elementwise; NaN for bad traced values.

    P(k) = C(n, k) p^k (1 − p)^(n − k), drawn by inversion or transformed rejection (Hörmann 1993, BTRS).

    >>> jc.random.binomial(jax.random.key(0), 7, [0.0, 1.0]).tolist()
    [0.0, 7.0]
    """
    inputs = Inputs()
    return _elementwise(_binomial, key, _whole(inputs, "n", n), inputs.take("p", p, high=1))


def multinomial(key: Array, n: Numbers, weights: Numbers) -> Array:
    """`n` items shared out over the last axis in proportion to `weights`, as a chain of binomials.

    Impossible traced values give NaN for the whole draw.

    >>> jc.random.multinomial(jax.random.key(0), 5, [0.0, 2.0, 0.0]).tolist()
    [0.0, 5.0, 0.0]
    """
    inputs = Inputs()
    count, shares = _whole(inputs, "n", n), inputs.take("weights", weights)
    total = _total("weights", shares)
    possible = (total < np.inf) & ((total > 0) | (count == 0))
    inputs.require("weights", None, possible, "finite in sum, and not all 0 unless n is 0")
    return _share_out(Fixed(_binomial_share), key, count, shares, possible)


def hypergeometric(key: Array, n: Numbers, sizes: Numbers) -> Array:
    """How many of each class are in a sample of `n`, taken without replacement from classes of `sizes`.

    P(k) = ∏ C(sizes, k) / C(Σ sizes, n), drawn by the ratio of uniforms (Stadlober 1990). Impossible traced values
    give NaN for the whole draw, and so may sizes past 2⁵³, which float64 cannot count.

    >>> jc.random.hypergeometric(jax.random.key(0), 7, [3, 4]).tolist()
    [3.0, 4.0]
    """
    inputs = Inputs()
    count, classes = _whole(inputs, "n", n), _whole(inputs, "sizes", sizes)
    possible = (count <= _total("sizes", classes)) & (classes == classes.round()).all(-1)
    inputs.require("n", None, possible, "at most the sum of sizes")
    return _share_out(Fixed(_hypergeometric_share), key, count, classes, possible)


def _whole(inputs: Inputs, name: str, x: Numbers) -> Array:
    x = inputs.take(name, x)
    inputs.require(name, x, x == x.round(), "a whole number")
    return x


def _total(name: str, by_class: Array) -> Array:
    if by_class.shape[-1:] in ((), (0,)):
        raise ValueError(f"{name} must have one or more classes along its last axis; got shape {by_class.shape}")
    with np.errstate(over="ignore"):
        return by_class.sum(-1)


def _binomial_share(key: Array, left: Array, weight: Array, rest: Array) -> Array:
    return binomial(key, left, jnp.where(rest > 0, weight / (weight + rest), 1))


def _hypergeometric_share(key: Array, left: Array, size: Array, rest: Array) -> Array:
    return _elementwise(_hypergeometric, key, left, size, rest)


@compiled
def _share_out(draw: Fixed, key: Array, n: Array, weights: Array, possible: Array) -> Array:
    """Each class in turn takes its share of what is left, against the weight of those after it."""
    require_x64()
    possible &= (n >= 0) & (n < np.inf) & (n == n.round()) & jnp.all((weights >= 0) & (weights < np.inf), -1)
    n, weights = jnp.broadcast_arrays(n[..., None], weights)
    weights = jnp.moveaxis(weights, -1, 0)
    rest = lax.cumsum(weights[1:], reverse=True)

    def take(left: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        taken = draw.value(row[0], left, row[1], row[2])
        return left - taken, taken

    last, taken = lax.scan(take, n[..., 0], (jax.random.split(key, len(rest)), weights[:-1], rest))
    return jnp.where(possible[..., None], jnp.moveaxis(jnp.concatenate([taken, last[None]]), 0, -1), jnp.nan)


def _elementwise(sampler: Callable[..., Array], key: Array, *parameters: Array) -> Array:
    require_x64()
    return _draw(Fixed(sampler), key, *parameters)


@compiled
def _draw(sampler: Fixed, key: Array, *parameters: Array) -> Array:
    arrays = jnp.broadcast_arrays(*lax.stop_gradient(parameters))
    seeds = jax.random.bits(key, (arrays[0].size,), jnp.uint64)
    return jax.vmap(rowwise(sampler.value))(seeds, *(x.ravel() for x in arrays)).reshape(arrays[0].shape)


def _uniform(state: Array) -> tuple[Array, Array]:
    """The stream's next state, and a number strictly between 0 and 1."""
    state = state + np.uint64(_STRIDE)
    bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits = bits ^ (bits >> np.uint64(31))
    return state, ((bits >> np.uint64(12)).astype(jnp.int64).astype(float) + 0.5) * 2.0**-52


def _invert(seed: Array, first: Array, ratio: Callable[[Array], Array]) -> Array:
    """Walk up from P(0) = `first`, with P(k + 1) = P(k) ratio(k)."""

    def walk(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        k, mass, left = state
        return k + 1, mass * ratio(k), left - mass

    def short(state: tuple[Array, Array, Array]) -> Array:
        k, mass, left = state
        return (left > mass) & (mass * ratio(k) > _NEVER)

    return lax.while_loop(short, walk, (jnp.zeros(()), first, _uniform(seed)[1]))[0]


def _reject(seed: Array, propose: Callable[[Array, Array], tuple[Array, Array]], wanted: Array) -> Array:
    """Repeat `propose(u, v)` until it accepts, or give NaN. Under a plain `vmap` the unwanted branch runs too."""
    last = seed + np.uint64(2 * _MOST_TRIALS * _STRIDE % 2**64)

    def trial(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        stream, u = _uniform(state[0])
        stream, v = _uniform(stream)
        return stream, *propose(u, v)

    _, k, accepted = lax.while_loop(lambda x: ~x[2] & (x[0] != last), trial, (seed, jnp.zeros(()), ~wanted))
    return jnp.where(accepted, k, jnp.nan)


def _transformed(
    u: Array, v: Array, hat: tuple[Array, ...], largest: ArrayLike, log_density: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """One trial of Hörmann's transformed rejection. Most are accepted without the density."""
    a, b, centre, height, squeeze = hat
    edge = 0.5 - jnp.abs(u - 0.5)
    k = jnp.floor((2 * a / edge + b) * (u - 0.5) + centre)

    def exact() -> Array:
        return (k >= 0) & (k <= largest) & (jnp.log(v * height / (a / edge**2 + b)) <= log_density(k))

    return k, lax.cond((edge >= 0.07) & (v <= squeeze), lambda: jnp.array(True), exact)


def _poisson(seed: Array, rate: Array) -> Array:
    valid = (rate >= 0) & (rate < jnp.inf)
    large = valid & (rate >= _SMALL)

    def by_rejection() -> Array:
        b = 0.931 + 2.53 * jnp.sqrt(rate)
        hat = (-0.059 + 0.02483 * b, b, rate + 0.43, 1.1239 + 1.1328 / (b - 3.4), 0.9277 - 3.6224 / (b - 2))
        density = partial(densities.poisson, mean=rate)
        return _reject(seed, partial(_transformed, hat=hat, largest=jnp.inf, log_density=density), large)

    def by_inversion() -> Array:
        return _invert(seed, jnp.exp(-rate), lambda k: jnp.where(large | ~valid, 0, rate / (k + 1)))

    return jnp.where(valid, lax.cond(large, by_rejection, by_inversion), jnp.nan)


def _binomial(seed: Array, n: Array, p: Array) -> Array:
    valid = (n >= 0) & (n < jnp.inf) & (n == jnp.floor(n)) & (p >= 0) & (p <= 1)
    rare = jnp.minimum(p, 1 - p)
    large = valid & (n * rare >= _SMALL)

    def log_weight(k: Array) -> Array:
        return densities.poisson(k, n * rare) + densities.poisson(n - k, n * (1 - rare))

    def by_rejection() -> Array:
        deviation, mode = jnp.sqrt(n * rare * (1 - rare)), jnp.floor((n + 1) * rare)
        b = 1.15 + 2.53 * deviation
        a = -0.0873 + 0.0248 * b + 0.01 * rare
        hat = (a, b, n * rare + 0.5, (2.83 + 5.1 / b) * deviation, 0.92 - 4.2 / b)
        propose = partial(_transformed, hat=hat, largest=n, log_density=lambda k: log_weight(k) - log_weight(mode))
        return _reject(seed, propose, large)

    def by_inversion() -> Array:
        odds = jnp.where(large | ~valid, 0, rare / (1 - rare))
        return _invert(seed, jnp.exp(n * jnp.log1p(-rare)), lambda k: odds * (n - k) / (k + 1))

    k = lax.cond(large, by_rejection, by_inversion)
    return jnp.where(valid, jnp.where(p > 0.5, n - k, k), jnp.nan)


def _hypergeometric(seed: Array, n: Array, good: Array, bad: Array) -> Array:
    total = good + bad
    whole = (n == jnp.floor(n)) & (good == jnp.floor(good)) & (bad == jnp.floor(bad))
    valid = whole & (n >= 0) & (good >= 0) & (bad >= 0) & (n <= total) & (total < jnp.inf)
    least, most = jnp.maximum(n - bad, 0), jnp.minimum(n, good)
    share, sampled = good / total, n / total
    variance = n * share * (1 - share) * (total - n) / (total - 1)
    width = 2 * np.sqrt(2 / np.e) * jnp.sqrt(variance + 0.5) + 3 - 2 * np.sqrt(3 / np.e)
    mode = jnp.floor((n + 1) * (good + 1) / (total + 2))

    def log_weight(k: Array) -> Array:
        cells = jnp.stack([k, good - k, n - k, bad - n + k])
        means = jnp.stack([good * sampled, good * (1 - sampled), bad * sampled, bad * (1 - sampled)])
        return densities.poisson(cells, means).sum()

    def propose(u: Array, v: Array) -> tuple[Array, Array]:
        k = jnp.floor(n * share + 0.5 + width * (v - 0.5) / u)
        return k, (k >= least) & (k <= most) & (2 * jnp.log(u) <= log_weight(k) - log_weight(mode))

    k = _reject(seed, propose, valid & (least < most))
    return jnp.where(valid, jnp.where(least < most, k, least), jnp.nan)
