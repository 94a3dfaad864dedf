"""Logarithms and exponentials that work on whole vector registers. XLA's may call the C library for each number.

Each is within two units of the last place. Like XLA's, they take subnormal numbers to be 0.
"""

from math import factorial

import numpy as np
from jax import Array, lax

# log 2 in two parts. The first ends in zero bits, so that its product with any exponent is exact.
_LOG_2 = np.floor(np.log(2) * 2**32) / 2**32
_LOG_2_REST = 1.9082149292705877e-10
_FRACTION_BITS, _BIAS = np.int64(52), np.int64(1023)
# Those of (2 atanh s − 2s)/s³ in s², for |s| ≤ 0.172; and of (eʳ − 1 − r)/r² in r, for |r| ≤ 0.347.
_LOG_SERIES = [2 / (2 * k + 3) for k in range(10)]
_EXP_SERIES = [1 / factorial(k + 2) for k in range(12)]
# Beyond these the exponential is 0 or infinite, and its power of two still fits in two factors.
_LEAST, _MOST = -750.0, 750.0


def _series(coefficients: list[float], x: Array) -> Array:
    """Even and odd terms apart, so that the processor can work on both at once."""
    square, (even, odd) = lax.mul(x, x), (lax.full_like(x, c) for c in coefficients[-2:])
    for k in range(len(coefficients) - 4, -1, -2):
        even, odd = (lax.add(lax.mul(total, square), coefficients[k + i]) for i, total in enumerate((even, odd)))
    return lax.add(even, lax.mul(odd, x))


def _where(condition: Array, value: float, otherwise: Array) -> Array:
    return lax.select(condition, lax.full_like(otherwise, value), otherwise)


def _split(x: Array) -> tuple[Array, Array]:
    """(k, m) such that x = 2ᵏ m, with m between √½ and √2."""
    bits = lax.bitcast_convert_type(x, np.int64)
    power = lax.shift_right_arithmetic(lax.sub(bits, np.sqrt(0.5).view(np.int64)), _FRACTION_BITS)
    return power, lax.bitcast_convert_type(lax.sub(bits, lax.shift_left(power, _FRACTION_BITS)), np.float64)


def _log_of_parts(x: Array, power: Array, f: Array) -> Array:
    """log x, where x = 2ᵏ (1 + f)."""
    s, k = f / (2 + f), power.astype(np.int32).astype(np.float64)
    result = k * _LOG_2 + (f - (s * (f - s * s * _series(_LOG_SERIES, s * s)) - k * _LOG_2_REST))
    return _where(x == 0, -np.inf, _where(x == np.inf, np.inf, _where(~(x >= 0), np.nan, result)))


def log(x: Array) -> Array:
    power, mantissa = _split(x)
    return _log_of_parts(x, power, mantissa - 1)


def log1p(x: Array) -> Array:
    power, mantissa = _split(1 + x)
    # For small powers 2⁻ᵏ − 1 is exact, so nothing of x is lost as it is in 1 + x.
    scale = _power_of_two(-power)
    f = lax.select(power == 0, x, lax.select((power > -2) & (power < 53), x * scale + (scale - 1), mantissa - 1))
    return lax.select(x == 0, x, _log_of_parts(1 + x, power, f))


def _power_of_two(k: Array) -> Array:
    return lax.bitcast_convert_type(lax.shift_left(lax.add(k, _BIAS), _FRACTION_BITS), np.float64)


def _exp_of_parts(x: Array) -> tuple[Array, Array, Array]:
    """(a, b, t) such that eˣ = a b (1 + t), with a and b powers of two."""
    x = lax.clamp(_LEAST, x, _MOST)
    k = lax.floor(x * (1 / np.log(2)) + 0.5)
    r = (x - k * _LOG_2) - k * _LOG_2_REST
    power = k.astype(np.int32).astype(np.int64)
    half = lax.shift_right_arithmetic(power, np.int64(1))
    return _power_of_two(half), _power_of_two(power - half), r + r * r * _series(_EXP_SERIES, r)


def exp(x: Array) -> Array:
    a, b, t = _exp_of_parts(x)
    return (1 + t) * a * b


def expm1(x: Array) -> Array:
    a, b, t = _exp_of_parts(x)
    return lax.select(x == 0, x, lax.select(x > 40, (1 + t) * a * b, a * b * t + (a * b - 1)))
