"""Functions of one number that JAX has as primitives, from a tape's operations.

XLA's own gamma functions cost several times as much. Every profile needs the hyperbolic ones.
"""

from collections.abc import Callable
from functools import cache
from math import factorial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import Polynomial

from jaxcir.numerics import special

# From here on the leading term is all that counts, and the others would overflow.
_HUGE = 1e100
POLYGAMMA_ORDERS = range(1, 9)
# Before JAX 0.12, XLA's digamma is NaN at 0, and its trigamma at infinity. These follow it.
_XLA_TAKES_LIMITS = jax.__version_info__ >= (0, 12)
# Older releases round x² in erf_inv(x), which moves a draw far out in the tail.
_XLA_KEEPS_TAILS = getattr(jax.config, "jax_accurate_erf_inv", False)
# Those of sin(πr)/(πr) and cos(πr) in (πr)²; enough for |r| ≤ ½.
_SINE, _COSINE = ([(-1) ** k / factorial(2 * k + odd) for k in range(11)] for odd in (1, 0))
_GILES = (
    """1.6536545626831027 0.24015818242558962 -0.006033670871430149 -0.000740702534166267 0.00018673420803405714
    -1.3882523362786469e-05 -1.3654692000834679e-06 4.2347877827932404e-07 -2.9070369957882005e-08
    -4.112633980346984e-09 1.0512122733215323e-09 -5.415412054294628e-11 -1.2975133253453532e-11
    2.6335093153082323e-12 -8.151934197605472e-14 -4.054566272975207e-14 6.637638134358324e-15
    2.0972767875968562e-17 -1.333171662854621e-16 1.1157877678025181e-17 1.28584807152564e-18
    -1.6850591381820166e-19 -3.64441206401782e-21""",
    """3.0838856104922208 1.0052589676941592 0.005370914553590064 -0.003751208507569241 0.002491442096107851
    -0.0016882755560235047 0.0009532893797373805 -0.0003550375203628475 2.4031110387097894e-05
    6.828485145957318e-05 -4.7318229009055734e-05 1.2475304481671779e-05 2.9234449089955446e-06
    -4.013867526981546e-06 1.5027403968909828e-06 1.8239629214389228e-08 -2.7517406297064545e-07
    9.075656193888539e-08 2.2137376921775787e-09""",
    """4.849906401408584 1.0103004648645344 -0.00013871931833623122 -0.00021503011930044477 7.599527703001776e-05
    -1.968177810553167e-05 4.526062597223154e-06 -9.9298272942317e-07 2.2900482228026655e-07
    -6.771199775845234e-08 2.914795345090108e-08 -1.496002662714924e-08 7.61570120807834e-09
    -3.789465440126737e-09 1.5076572693500548e-09 -2.555641816996525e-10 -2.7109920616438573e-11""",
)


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


@cache
def polygamma(order: int) -> Callable[[Array], Array]:
    """Laplace's method takes up to the third of a log Γ, and each derivative of a fit one more."""
    # That derivative of cot πz, as a polynomial in it.
    in_cotangent = Polynomial([0, 1])
    for _ in range(order):
        in_cotangent = -np.pi * Polynomial([1, 0, 1]) * in_cotangent.deriv()

    def formula(z: Array) -> Array:
        positive, sine, cosine = _reflected(z)
        value = special.polygamma(order, positive)
        return jnp.where(z > 0, value, (-1) ** order * value - np.pi * special.series(in_cotangent.coef, cosine / sine))

    return _trigamma if order == 1 else formula


def _sinh(x: Array) -> Array:
    # With halves, nothing overflows before the result does.
    half = jnp.expm1(jnp.abs(x) / 2)
    return jnp.sign(x) * (half / 2 * (1 + 1 / (half + 1))) * (half + 1 + 1 / (half + 1))


def _asinh(x: Array) -> Array:
    size = jnp.abs(x)
    is_huge = size > _HUGE
    grown = jnp.where(is_huge, size, size + size * size / (1 + jnp.sqrt(1 + size * size)))
    return jnp.sign(x) * (jnp.log1p(grown) + jnp.where(is_huge, np.log(2), 0))


def _erf_inv(x: Array) -> Array:
    """By the polynomials of Giles (2011), as in XLA, so that a key gives the same normal draws."""
    w = -jnp.log((1 - x) * (1 + x)) if _XLA_KEEPS_TAILS else -jnp.log1p(-x * x)
    shifted = w - 3.125, jnp.sqrt(w) - 3.25, jnp.sqrt(w) - 5
    near, middle, far = map(special.series, (np.array(text.split(), float) for text in _GILES), shifted)
    return x * jnp.where(jnp.abs(x) == 1, np.inf, jnp.where(w < 6.25, near, jnp.where(w < 16, middle, far)))


FORMULAS: dict[str, Callable[[Array], Array]] = {
    "lgamma": _log_gamma,
    "digamma": _digamma,
    "sinh": _sinh,
    "asinh": _asinh,
    "erf_inv": _erf_inv,
}
