"""Inverses and roots by our own loops, which the tuned path can write out, unlike a LAPACK call.

Any axes after a matrix's first two are a batch, along which XLA is quickest.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# A larger matrix is swept so many rows at a time, by products of matrices.
_PANEL = 32
# Up to this size a loop over a matrix's rows is written out.
_TINY = 2
# A sum of more products than this is left to a library.
_SHORT_SUM = 8
# A larger root is left to LAPACK, as no tape would hold it.
_LARGE = 64


def product(a: Array, b: Array) -> Array:
    if a.shape[1] <= _SHORT_SUM:
        return jnp.sum(a[:, :, None] * b[None], 1)
    return jnp.einsum("ij...,jk...->ik...", a, b)


def transposed(matrix: Array) -> Array:
    return jnp.swapaxes(matrix, 0, 1)


def from_upper(matrix: Array) -> Array:
    """The symmetric matrix that has this upper triangle."""
    return jnp.where(is_upper(matrix), matrix, transposed(matrix)) if len(matrix) > 1 else matrix


def is_upper(matrix: Array) -> Array:
    return lax.broadcasted_iota(int, matrix.shape, 0) <= lax.broadcasted_iota(int, matrix.shape, 1)


def inverse(matrix: Array, kept: Array) -> Array:
    """The inverse of the `kept` block of a positive-definite matrix, with zeros around it."""
    block = kept[:, None] & kept[None, :]
    return jnp.where(block, _swept(jnp.where(block, matrix, jnp.eye(kept.size)))[0], 0)


def inverted(matrix: Array) -> tuple[Array, Array]:
    """The inverse and the log determinant, which is not finite unless the matrix is positive definite."""
    return _inverted(matrix) if len(matrix) > _TINY else _swept(matrix)


def root_of(covariance: Array) -> Array:
    """A lower triangle L with L Lᵀ = covariance, which may be singular."""

    def peel(rest: Array, k: Array | int) -> tuple[Array, Array]:
        pivot = rest[k, k][None]
        column = jnp.where((_places(rest) >= k) & (pivot > 0), rest[k] / jnp.sqrt(jnp.where(pivot > 0, pivot, 1)), 0)
        return rest - column[:, None] * column[None, :], column

    return transposed(_by_rows(peel, covariance)[1]) if covariance.size else covariance


def root_of_definite(covariance: Array) -> Array:
    if len(covariance) <= _LARGE:
        return root_of(covariance)
    return jnp.moveaxis(jnp.linalg.cholesky(jnp.moveaxis(covariance, (0, 1), (-2, -1))), (-2, -1), (0, 1))


def _swept(matrix: Array) -> tuple[Array, Array]:
    def sweep(matrix: Array, k: Array | int) -> tuple[Array, Array]:
        here, pivot = _places(matrix) == k, matrix[k, k]
        row, rest = jnp.where(here, -1, matrix[k]), jnp.where(here[:, None] | here[None, :], 0, matrix)
        return rest - row[:, None] * (row / pivot[None])[None, :], jnp.log(pivot)

    if not matrix.size:
        return matrix, jnp.zeros(matrix.shape[2:])
    if len(matrix) == 1:
        return 1 / matrix, jnp.log(matrix[0, 0])
    swept, logs = _by_rows(sweep, matrix)
    return -swept, logs.sum(0)


def _by_rows(step: Callable[[Array, Array | int], tuple[Array, Array]], matrix: Array) -> tuple[Array, Array]:
    if len(matrix) > _TINY:
        return lax.scan(step, matrix, jnp.arange(len(matrix)))
    results = []
    for k in range(len(matrix)):
        matrix, result = step(matrix, k)
        results.append(result)
    return matrix, jnp.stack(results)


def _places(matrix: Array) -> np.ndarray:
    """The number of each entry of a row."""
    return np.arange(len(matrix)).reshape(-1, *[1] * (matrix.ndim - 2))


@jax.custom_jvp
def _inverted(matrix: Array) -> tuple[Array, Array]:
    size = len(matrix)
    if size <= _PANEL:
        return _swept(matrix)
    if matrix.ndim > 2:
        return jax.vmap(_inverted, -1, -1)(matrix)
    padded = jnp.eye(size + -size % _PANEL).at[:size, :size].set(matrix)

    def sweep(matrix: Array, first: Array) -> tuple[Array, Array]:
        rows = lax.dynamic_slice_in_dim(matrix, first, _PANEL)
        inverse, log_det = _swept(lax.dynamic_slice_in_dim(rows, first, _PANEL, 1))
        rows = lax.dynamic_update_slice_in_dim(rows, -jnp.eye(_PANEL), first, 1)
        here = (_places(matrix) >= first) & (_places(matrix) < first + _PANEL)
        return jnp.where(here[:, None] | here[None, :], 0, matrix) - rows.T @ (inverse @ rows), log_det

    swept, log_dets = lax.scan(sweep, padded, jnp.arange(0, size, _PANEL))
    return -swept[:size, :size], log_dets.sum()


@_inverted.defjvp
def _change_of_inverse(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    (inverse, log_det), (change,) = _inverted(*primals), tangents
    return (inverse, log_det), (-product(product(inverse, change), inverse), jnp.sum(inverse * change, (0, 1)))
