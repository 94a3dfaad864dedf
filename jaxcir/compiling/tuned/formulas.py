"""Functions of one number that JAX has as primitives, from the machine's common operations.

XLA's own gamma functions cost several times as much. Every profile needs the hyperbolic ones.
"""

from collections.abc import Callable
from math import factorial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.numerics import special

# From here on the leading term is all that counts, and the others would overflow.
_HUGE = 1e100
# Before JAX 0.12, XLA's digamma is NaN at 0, and its trigamma at infinity. These follow it.
_XLA_TAKES_LIMITS = jax.__version_info__ >= (0, 12)
# Those of sin(πr)/(πr) and cos(πr) in (πr)²; enough for |r| ≤ ½.
_SINE, _COSINE = ([(-1) ** k / factorial(2 * k + odd) for k in range(11)] for odd in (1, 0))


def _reflected(z: Array) -> tuple[Array, Array, Array]:
    """A positive argument, and sin πz and cos πz up to one sign, for Euler's reflection formula."""
    angle = np.pi * (z - jnp.rint(z))
    sine, cosine = angle * special.series(_SINE, angle * angle), special.series(_COSINE, angle * angle)
    return jnp.where(z > 0, z, 1 - z), sine, cosine


def _log_gamma(z: Array) -> Array:
    positive, sine, _ = _reflected(z)
    value = jnp.where(positive < _HUGE, special.log_gamma(positive), positive * (jnp.log(positive) - 1))
    return jnp.where(jnp.isinf(z), np.inf, jnp.where(z > 0, value, np.log(np.pi) - jnp.log(jnp.abs(sine)) - value))


def _digamma(z: Array) -> Array:
    positive, sine, cosine = _reflected(z)
    value = jnp.where(positive < _HUGE, special.digamma(positive), jnp.log(positive))
    at_pole = jnp.where(z == 0, -1 / z, np.nan) if _XLA_TAKES_LIMITS else np.nan
    return jnp.where(z > 0, value, jnp.where(sine == 0, at_pole, value - np.pi * cosine / sine))


def _trigamma(z: Array) -> Array:
    positive, sine, _ = _reflected(z)
    value = jnp.where(positive < _HUGE, special.trigamma(positive), 1 / positive)
    is_direct = z > 0 if _XLA_TAKES_LIMITS else (z > 0) & (z < np.inf)
    return jnp.where(is_direct, value, (np.pi / sine) ** 2 - value)


def _sinh(x: Array) -> Array:
    # With halves, nothing overflows before the result does.
    half = jnp.expm1(jnp.abs(x) / 2)
    return jnp.sign(x) * (half / 2 * (1 + 1 / (half + 1))) * (half + 1 + 1 / (half + 1))


def _asinh(x: Array) -> Array:
    size = jnp.abs(x)
    is_huge = size > _HUGE
    grown = jnp.where(is_huge, size, size + size * size / (1 + jnp.sqrt(1 + size * size)))
    return jnp.sign(x) * (jnp.log1p(grown) + jnp.where(is_huge, np.log(2), 0))


FORMULAS: dict[str, Callable[[Array], Array]] = {
    "lgamma": _log_gamma,
    "digamma": _digamma,
    "polygamma": _trigamma,
    "sinh": _sinh,
    "asinh": _asinh,
}
