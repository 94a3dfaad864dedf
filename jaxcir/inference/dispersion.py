"""Pearson residuals, the dispersion by which quasi-likelihood scales a covariance, and its degrees of freedom."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.compiling import jacobian
from jaxcir.inference.posing import Posed
from jaxcir.inference.problem import Problem
from jaxcir.numerics.types import Truth
from jaxcir.results.variance import EstimatedVariance
from jaxcir.search.optimum import Optimum

_TOOL = 'dispersion="estimate"'


def pearson_residuals(problem: Posed, point: Array, tool: str) -> Array:
    """(observation − mean)/√variance, flat; NaN for an observation that was not made."""
    observed, means, variances, _ = problem.moments(point, tool)
    made = variances > 0
    return jnp.where(made, jnp.where(made, observed - means, 0) / jnp.sqrt(jnp.where(made, variances, 1)), jnp.nan)


def dispersion_factor(problem: Posed, point: Array) -> Array:
    """The given factor, or χ²/df. A few observations can fit too well by luck, so that is at least 1."""
    if problem.request.dispersion is not None:
        return jnp.asarray(problem.request.dispersion)
    residuals, df = pearson_residuals(problem, point, _TOOL), problem.degrees_of_freedom(point, _TOOL)
    statistic = jnp.sum(jnp.where(jnp.isnan(residuals), 0, residuals) ** 2)
    return jnp.where(df > 0, jnp.maximum(statistic / jnp.maximum(df, 1), 1), jnp.nan)


def estimated_variance(problem: Problem, optimum: Optimum) -> EstimatedVariance | None:
    """None if the model states its variances, and no dispersion was estimated."""
    if problem.request.dispersion is None:
        return EstimatedVariance(jnp.maximum(problem.degrees_of_freedom(optimum.point, _TOOL), 0).astype(float))
    is_fitted = problem.declared("estimates_variance") and problem.model.moments
    return fitted_variance(problem, optimum.point, optimum.interior) if is_fitted else None


def fitted_variance(problem: Problem, point: Array, interior: Array, paid_for: Truth = False) -> EstimatedVariance:
    """A parameter that moves no mean is one of variance. It is estimated from the observations that it scales.

    The parameters that are `paid_for` elsewhere cost no degrees of freedom here.
    """

    def moments(point: Array) -> tuple[Array, Array]:
        found = problem.moments(point, "fit")
        return jnp.stack([found.means, found.variances]), found.variances > 0

    point, free = lax.stop_gradient(point), problem.space.free
    slopes, made = jacobian(moments, point)
    moves_mean, moves_variance = (made[:, None] & free[None, :] & (x != 0) for x in slopes)
    of_variance = free & ~moves_mean.any(0)
    scaled = jnp.any(moves_variance & of_variance[None, :], 1)
    df = scaled.sum() - jnp.sum(jnp.any(moves_mean & scaled[:, None], 0) & np.logical_not(paid_for))
    # Other observations may help to set those means, and so leave more than that.
    df = jnp.maximum(df, jnp.clip(problem.degrees_of_freedom(point, "fit") + of_variance.sum(), 0, 1))
    # Whatever divisor the likelihood gives the sum of squares, the squared residuals add up to it.
    divisor = jnp.sum(jnp.where(scaled, pearson_residuals(problem, point, "fit"), 0) ** 2)
    divisor = jnp.where(jnp.any(of_variance & ~interior), scaled.sum(), lax.stop_gradient(divisor))
    return EstimatedVariance(jnp.where(scaled.any(), df, np.inf), divisor)
