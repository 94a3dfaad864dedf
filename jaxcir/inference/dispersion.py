"""Pearson residuals, and the dispersion by which quasi-likelihood scales a covariance."""

import jax.numpy as jnp
from jax import Array

from jaxcir.inference.problem import Problem


def pearson_residuals(problem: Problem, point: Array, tool: str) -> Array:
    """(observation − mean)/√variance, flat; NaN for an observation that was not made."""
    observed, means, variances, _ = problem.moments(point, tool)
    made = variances > 0
    return jnp.where(made, jnp.where(made, observed - means, 0) / jnp.sqrt(jnp.where(made, variances, 1)), jnp.nan)


def dispersion_factor(problem: Problem, point: Array) -> Array:
    """The given factor, or χ²/df. A few observations can fit too well by luck, so that is at least 1."""
    if problem.request.dispersion is not None:
        return jnp.asarray(problem.request.dispersion)
    tool = 'dispersion="estimate"'
    residuals, df = pearson_residuals(problem, point, tool), problem.degrees_of_freedom(point, tool)
    statistic = jnp.sum(jnp.where(jnp.isnan(residuals), 0, residuals) ** 2)
    return jnp.where(df > 0, jnp.maximum(statistic / jnp.maximum(df, 1), 1), jnp.nan)
