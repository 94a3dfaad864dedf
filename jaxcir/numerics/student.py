"""The quantile of Student's t, which JAX lacks, in operations that the tuned path can write out."""

from types import ModuleType

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcir.numerics.inputs import numpy_for

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
# The density is followed until its logarithm has fallen by this, past what float64 can add to a sum.
_FALL = 36.0
_NEWTON_STEPS = 5
# With more degrees of freedom than this, t is the normal to eleven digits.
_AS_NORMAL = 1e12


def t_quantile(level: ArrayLike, z: ArrayLike, df: ArrayLike) -> Array:
    """The t for which P(|T| ≤ t) = level, from the normal's own quantile z. NaN unless df is above 0.

    With T = √df sinh(u), the density of u is proportional to cosh(u)^−df. Its tail is found by quadrature, and is
    nearly a straight line on a log scale, so Newton's method needs few steps.
    """
    numpy = numpy_for((level, z, df))
    usable = numpy.asarray(df) > 0
    df = numpy.where(usable, numpy.minimum(df, _AS_NORMAL), 1.0)
    wanted = numpy.log((1 - numpy.asarray(level)) * _tail_over_density(numpy, 0 * df, df))
    u = _with_fall(numpy, numpy.asarray(z) ** 2 / 2, df)
    for _ in range(_NEWTON_STEPS):
        ratio = _tail_over_density(numpy, u, df)
        u = u + ratio * (numpy.log(ratio) - _fall(numpy, u, df) - wanted)
    return numpy.where(usable, numpy.sqrt(df) * _sinh(numpy, u), np.nan)


def _tail_over_density(numpy: ModuleType, u: Array, df: Array) -> Array:
    fall = _fall(numpy, u, df)
    half = (_with_fall(numpy, fall + _FALL, df) - u) / 2
    nodes, weights = (x.reshape((-1,) + (1,) * np.ndim(u)) for x in (_NODES, _WEIGHTS))
    falls = _fall(numpy, u[None] + half[None] * (1 + nodes), df[None])
    return half * numpy.sum(weights * numpy.exp(fall[None] - falls), 0)


def _fall(numpy: ModuleType, u: Array, df: Array) -> Array:
    """df log cosh(u): how far the log density is below its peak."""
    return df / 2 * numpy.log1p(_sinh(numpy, u) ** 2)


def _with_fall(numpy: ModuleType, fall: Array, df: Array) -> Array:
    """The inverse of `_fall`."""
    return fall / df + numpy.log1p(numpy.sqrt(-numpy.expm1(-2 * fall / df)))


def _sinh(numpy: ModuleType, u: Array) -> Array:
    # Not from expm1(u) and expm1(−u), whose difference JAX 0.10.2 compiles to 0 inside a large sum.
    rise = numpy.expm1(u)
    return (rise + rise / (1 + rise)) / 2
