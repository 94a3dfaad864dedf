"""Matrices of many small blocks with a dense border, which factor in a time linear in the number of blocks."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# Up to this size a matrix is factored by plain arithmetic, which runs over many blocks at once and has a tape.
_SMALL = 6


class Arrow(NamedTuple):
    """A symmetric matrix. A vector for it holds the blocks' entries, as [entry, block], and then the border's."""

    blocks: Array  # [entry, entry, block]
    coupling: Array  # [entry, block, border]
    border: Array

    @classmethod
    def dense(cls, matrix: Array) -> "Arrow":
        return cls(jnp.zeros((0, 0, 0)), jnp.zeros((0, 0, len(matrix))), matrix)

    def stiffened(self, share: Array) -> "Arrow":
        """With each diagonal entry raised by this share of its own size, and as much again."""

        def raised(matrix: Array) -> Array:
            diagonal = np.eye(len(matrix)).reshape(matrix.shape[:2] + (1,) * (matrix.ndim - 2))
            return matrix + diagonal * share * (1 + jnp.abs(matrix))

        return Arrow(raised(self.blocks), self.coupling, raised(self.border))

    def factor(self) -> "Factored":
        inverse_blocks, log_dets = _swept(self.blocks)
        reach = jnp.sum(inverse_blocks[..., None] * self.coupling[None], 1)
        rest = self.border - jnp.einsum("jbm,jbn->mn", self.coupling, reach) if reach.size else self.border
        inverse_border, log_det = _swept(rest) if len(rest) <= _SMALL else _inverted(rest)
        return Factored(inverse_blocks, reach, inverse_border, log_dets.sum() + log_det)


class Factored(NamedTuple):
    """An `Arrow` with its blocks eliminated. `log_det` is not finite unless it is positive definite."""

    inverse_blocks: Array
    reach: Array  # how far the blocks' entries fall as each of the border's rises
    inverse_border: Array
    log_det: Array

    def solve(self, vector: Array) -> Array:
        n_inner = len(vector) - len(self.inverse_border)
        inner, outer = vector[:n_inner].reshape(self.reach.shape[:2]), vector[n_inner:]
        if self.reach.size:
            outer = outer - jnp.einsum("jbm,jb->m", self.reach, inner)
        inner, outer = jnp.sum(self.inverse_blocks * inner[None], 1), jnp.sum(self.inverse_border * outer[None], 1)
        return jnp.concatenate([(inner - self.reach @ outer if self.reach.size else inner).ravel(), outer])


def root_of(covariance: Array) -> Array:
    """A lower triangle L with L Lᵀ = covariance, which may be singular. Any axes after the first two are a batch."""
    size = len(covariance)
    rows = np.arange(size).reshape((size,) + (1,) * (covariance.ndim - 2))

    def peel(rest: Array, k: Array | int) -> tuple[Array, Array]:
        pivot = rest[k, k]
        column = jnp.where(
            (rows >= k) & (pivot > 0)[None], rest[:, k] / jnp.sqrt(jnp.where(pivot > 0, pivot, 1))[None], 0
        )
        return rest - column[:, None] * column[None, :], column

    if size > _SMALL:
        return jnp.swapaxes(jax.lax.scan(peel, covariance, jnp.arange(size))[1], 0, 1)
    columns, rest = [], covariance
    for k in range(size):
        rest, column = peel(rest, k)
        columns.append(column)
    return jnp.stack(columns, 1) if size else covariance


def _swept(matrix: Array) -> tuple[Array, Array]:
    """The inverse and the log determinant. Any axes after the first two are a batch."""
    size, log_det = len(matrix), jnp.zeros(matrix.shape[2:])
    cells = [[matrix[i, j] for j in range(size)] for i in range(size)]
    for k in range(size):
        log_det, scale = log_det + jnp.log(cells[k][k]), 1 / cells[k][k]
        row = [-1.0 if j == k else x for j, x in enumerate(cells[k])]
        cells = [
            [(0.0 if k in (i, j) else cells[i][j]) - row[i] * row[j] * scale for j in range(size)] for i in range(size)
        ]
    return -jnp.stack([jnp.stack(row) for row in cells]) if size else matrix, log_det


@jax.custom_jvp
def _inverted(matrix: Array) -> tuple[Array, Array]:
    lower = jnp.linalg.cholesky(matrix)
    return jax.scipy.linalg.cho_solve((lower, True), jnp.eye(len(matrix))), 2 * jnp.log(jnp.diag(lower)).sum()


@_inverted.defjvp
def _change_of_inverse(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    (inverse, log_det), (change,) = _inverted(*primals), tangents
    return (inverse, log_det), (-inverse @ change @ inverse, jnp.sum(inverse * change))
