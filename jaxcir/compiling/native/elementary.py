"""Logarithms and exponentials that work on whole vector registers. The C library's take one number at a time.

Each is within two units of the last place. Like XLA's, they take subnormal numbers to be 0.
"""

import numpy as np

from jaxcir.compiling.native.ir import FLOAT, INT, Value

# log 2 in two parts. The first ends in zero bits, so that its product with any exponent is exact.
_LOG_2 = np.floor(np.log(2) * 2**32) / 2**32
_LOG_2_REST = 1.9082149292705877e-10
_FRACTION_BITS, _BIAS = 52, 1023
# Added to a small float, this rounds it, and leaves the whole number in the last bits.
_ROUNDER = 1.5 * 2.0**_FRACTION_BITS
# Chebyshev fits of (2 atanh s − 2s)/s³ in s², for |s| ≤ 0.172; and of (eʳ − 1 − r)/r² in r, for |r| ≤ 0.347.
_LOG_SERIES = """0.666666666666667 0.39999999999899505 0.28571428625975487 0.2222221113479508 0.18182889125261723
    0.15331721600556042 0.14616449685043406"""
_EXP_SERIES = """0.5000000000000001 0.16666666666666669 0.041666666666624164 0.008333333333330065 0.0013888888917196719
    1.9841269863040545e-4 2.4801521322368692e-5 2.7557268480310024e-6 2.7620075879983367e-7 2.5100375832561234e-8"""
# Beyond these the exponential is 0 or infinite, and its power of two still fits in two factors.
_LEAST, _MOST = -750.0, 750.0


def _bits(x: float) -> int:
    return int(np.float64(x).view(np.int64))


def _times_plus(x: Value, y: Value | float, z: Value | float) -> Value:
    return x.intrinsic("fmuladd", y, z)


def _series(coefficients: str, x: Value) -> Value:
    """By Estrin's scheme, so that the processor can work on several terms at once."""
    terms = [x.like(float(c)) for c in coefficients.split()]
    while len(terms) > 1:
        pairs = [_times_plus(odd, x, even) for even, odd in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


def to_float(x: Value) -> Value:
    """By halves, each set in the last bits of a float. Before AVX-512 no vector instruction does this."""
    high, low = (x >> 32) ^ (_bits(2.0**84) + 2**31), (x & (2**32 - 1)) | _bits(2.0**52)
    return (high.view(FLOAT) - (2.0**84 + 2.0**63 + 2.0**52)) + low.view(FLOAT)


def _power_of_two(k: Value) -> Value:
    return ((k + (_ROUNDER + _BIAS)).view(INT) << _FRACTION_BITS).view(FLOAT)


def _split(x: Value) -> tuple[Value, Value]:
    """(k, m) such that x = 2ᵏ m, with m between √½ and √2."""
    moved = x.view(INT) + (_bits(1) - _bits(np.sqrt(0.5)))
    k = ((moved >> _FRACTION_BITS) | _bits(_ROUNDER)).view(FLOAT) - (_ROUNDER + _BIAS)
    return k, ((moved & (2**_FRACTION_BITS - 1)) + _bits(np.sqrt(0.5))).view(FLOAT)


def _log_of_parts(x: Value, k: Value, f: Value) -> Value:
    """log x, where x = 2ᵏ (1 + f)."""
    s = f / (f + 2)
    square = s * s
    loss = _times_plus(s, _times_plus(-square, _series(_LOG_SERIES, square), f), k * -_LOG_2_REST)
    result = (x < np.inf).select(_times_plus(k, _LOG_2, f - loss), x)
    # A mask of ones is a NaN.
    return ((x <= 0).select(-np.inf, result).view(INT) | (x < 0)).view(FLOAT)


def log(x: Value) -> Value:
    k, mantissa = _split(x)
    return _log_of_parts(x, k, mantissa - 1)


def log1p(x: Value) -> Value:
    k, mantissa = _split(x + 1)
    # For small powers 2⁻ᵏ − 1 is exact, so nothing of x is lost as it is in 1 + x.
    scale = _power_of_two(-k)
    f = ((k > -2) & (k < 53)).select(_times_plus(x, scale, scale - 1), mantissa - 1)
    return x.equals(0).select(x, _log_of_parts(x + 1, k, f))


def _exp_of_parts(x: Value) -> tuple[Value, Value, Value]:
    """(a, b, t) such that eˣ = a b (1 + t), with a and b powers of two."""
    x = (x < _LEAST).select(_LEAST, (x > _MOST).select(_MOST, x))
    k = _times_plus(x, 1 / np.log(2), _ROUNDER) - _ROUNDER
    r = _times_plus(k, -_LOG_2_REST, _times_plus(k, -_LOG_2, x))
    half = (k * 0.5).intrinsic("floor")
    return _power_of_two(half), _power_of_two(k - half), _times_plus(r * r, _series(_EXP_SERIES, r), r)


def exp(x: Value) -> Value:
    a, b, t = _exp_of_parts(x)
    return (t + 1) * a * b


def expm1(x: Value) -> Value:
    a, b, t = _exp_of_parts(x)
    return x.equals(0).select(x, (x > 40).select((t + 1) * a * b, _times_plus(a * b, t, a * b - 1)))
