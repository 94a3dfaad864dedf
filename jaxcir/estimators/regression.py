"""Ordinary least squares as the input of a closed form, which then has the usual regression errors."""

import jax.numpy as jnp
from jax import Array

from jaxcir.estimators.closed_form import Measured

# With columns of unit length, a pivot or a term below these shares of the whole is rounding error.
_COLLINEAR, _NO_EFFECT = 1e-12, 1e-13


def regress(y: Array, design: Array, used: Array) -> Measured:
    """The coefficients, with covariance s² (XᵀX)⁻¹, from the rows that are `used`."""
    y, design = jnp.where(used, y, 0), jnp.where(used[:, None], design, 0)
    scale = jnp.linalg.norm(design, axis=0)
    basis, triangle = jnp.linalg.qr(design / scale[None, :])
    determined = jnp.all(jnp.abs(jnp.diag(triangle)) > _COLLINEAR) & (used.sum() >= design.shape[1])
    influence = jnp.where(determined, jnp.linalg.inv(triangle) @ basis.T / scale[:, None], jnp.nan)
    coefficients, df = influence @ y, used.sum() - design.shape[1]
    variance = jnp.where(df > 0, jnp.sum((y - design @ coefficients) ** 2) / jnp.maximum(df, 1), 0)
    # A slope that is only rounding error must read as no slope, and not as a huge population.
    coefficients = jnp.where(jnp.abs(coefficients) * scale < _NO_EFFECT * jnp.linalg.norm(y), 0, coefficients)
    return Measured(coefficients, variance * influence @ influence.T)
