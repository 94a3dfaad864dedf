"""Ordinary least squares as the input of a closed form, with the regression's errors and degrees of freedom."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.estimators.closed_form import Measured
from jaxcir.results.variance import EstimatedVariance

# With columns of unit length, a pivot or a term below these shares of the whole is rounding error.
_COLLINEAR, _NO_EFFECT = 1e-12, 1e-13


def regress(y: Array, design: Array, used: Array, clusters: np.ndarray | None = None) -> Measured:
    """The coefficients from the rows that are `used`, with covariance s² (XᵀX)⁻¹.

    With `clusters`, a label for each row, the covariance is that of `_jackknife`.
    """
    y, design = jnp.where(used, y, 0), jnp.where(used[:, None], design, 0)
    scale = jnp.linalg.norm(design, axis=0)
    basis, triangle = jnp.linalg.qr(design / scale[None, :])
    determined = jnp.all(jnp.abs(jnp.diag(triangle)) > _COLLINEAR) & (used.sum() >= design.shape[1])
    from_basis = jnp.where(determined, jnp.linalg.inv(triangle) / scale[:, None], jnp.nan)
    coefficients = from_basis @ basis.T @ y
    residuals = y - design @ coefficients
    if clusters is None:
        df = (used.sum() - design.shape[1]).astype(float)
        covariance = jnp.sum(residuals**2) / jnp.maximum(df, 1) * from_basis @ from_basis.T
    else:
        covariance, df = _jackknife(basis, from_basis, residuals, clusters)
    # A slope that is only rounding error must read as no slope, and not as a huge population.
    coefficients = jnp.where(jnp.abs(coefficients) * scale < _NO_EFFECT * jnp.linalg.norm(y), 0, coefficients)
    return Measured(coefficients, jnp.where(df > 0, covariance, 0), EstimatedVariance(df))


def _jackknife(basis: Array, from_basis: Array, residuals: Array, clusters: np.ndarray) -> tuple[Array, Array]:
    """Σ d dᵀ, where d is the change in the coefficients when a cluster is left out; and its degrees of freedom.

    That holds for residuals of any sizes, however they are correlated within a cluster. A few large clusters may
    make up most of the sum, so the degrees of freedom are Satterthwaite's, for the first coefficient. They are 0 if
    some cluster cannot be spared.
    """
    members = (np.unique(clusters)[:, None] == clusters[None, :]).astype(float)
    identity = np.eye(basis.shape[1])[None]
    own = jnp.einsum("gn,ni,nj->gij", members, basis, basis)
    can_spare = jnp.all(jnp.linalg.det(identity - own) > _COLLINEAR)
    influence = from_basis[None] @ jnp.linalg.inv(identity - jnp.where(can_spare, own, 0))
    changes = jnp.einsum("gij,gn,nj,n->gi", influence, members, basis, residuals)

    # The covariance of those changes in the first coefficient, were the errors independent and alike.
    first = influence[:, 0]
    fitted = jnp.einsum("gij,gj->gi", own, first)
    covariance = jnp.diag(jnp.sum(first * fitted, 1)) - fitted @ fitted.T
    return changes.T @ changes, jnp.where(can_spare, jnp.trace(covariance) ** 2 / jnp.sum(covariance**2), 0)
