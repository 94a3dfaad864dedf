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
_ROUNDING = 1e-10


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

    Of several, the one with the fewest degrees of freedom speaks for all, so that no interval is too short.
    The parameters that are `paid_for` elsewhere cost no degrees of freedom here.
    """

    def moments(point: Array) -> tuple[Array, Array]:
        found = problem.moments(point, "fit")
        return jnp.stack([found.means, found.variances]), found.variances

    point, free = lax.stop_gradient(point), problem.space.free
    (of_means, of_variances), variances = jacobian(moments, point)
    counts = (variances > 0)[:, None] & free[None, :]
    # The mean of a correlated observation, given the others, moves with their common scale by rounding error.
    moves_mean = counts & (jnp.abs(of_means) * jnp.sqrt(variances)[:, None] > _ROUNDING * jnp.abs(of_variances))
    of_variance = free & ~moves_mean.any(0)
    scales = counts & (of_variances != 0) & of_variance[None, :]  # [observation, parameter]
    paying = (moves_mean & jnp.broadcast_to(jnp.logical_not(paid_for), moves_mean.shape)).astype(float)
    each = jnp.where(scales.any(0), scales.sum(0) - jnp.sum(scales.T.astype(float) @ paying > 0, 1), np.inf)
    each -= totals(problem.data) if (totals := problem.model.structure.scaled_totals) else 0
    is_fewest = (each == each.min()) & (jnp.cumsum(each == each.min()) == 1)
    scaled = jnp.any(scales & is_fewest[None, :], 1)
    # Other observations may help to set those means, and so leave more than that.
    df = jnp.maximum(each.min(), jnp.clip(problem.degrees_of_freedom(point, "fit") + of_variance.sum(), 0, 1))
    # Whatever divisor the likelihood gives the sum of squares, the squared residuals add up to it.
    divisor = jnp.sum(jnp.where(scaled, pearson_residuals(problem, point, "fit"), 0) ** 2)
    divisor = jnp.where(jnp.any(of_variance & ~interior), scaled.sum(), lax.stop_gradient(divisor))
    return EstimatedVariance(df, divisor)
