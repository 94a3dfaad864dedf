"""Matrices of many small blocks with a dense border, which factor in a time linear in the number of blocks.

It inverts by its own loop, which the tuned path can write out, unlike a LAPACK call.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# A larger border is swept so many rows at a time, by products of matrices.
_PANEL = 32
# Up to this size a loop over a matrix's rows is written out.
_TINY = 2


class Arrow(NamedTuple):
    """A symmetric matrix. A vector for it holds the blocks' entries, as [entry, block], and then the border's."""

    blocks: Array  # [entry, entry, block]
    coupling: Array  # [entry, block, border]
    border: Array

    @classmethod
    def dense(cls, matrix: Array) -> "Arrow":
        return cls(jnp.zeros((0, 0, 0)), jnp.zeros((0, 0, len(matrix))), matrix)

    def damped(self, share: Array) -> "Arrow":
        """With each diagonal entry raised by this share of its own size, and as much again."""

        def raised(matrix: Array) -> Array:
            diagonal = np.eye(len(matrix)).reshape(matrix.shape[:2] + (1,) * (matrix.ndim - 2))
            return matrix + diagonal * share * (1 + jnp.abs(matrix))

        return Arrow(raised(self.blocks), self.coupling, raised(self.border))

    def kept_from_singular(self, least: float) -> "Arrow":
        """With any block whose weakest curvature is below `least` raised smoothly, to no less than a third of that."""
        diagonal = np.eye(len(self.blocks))[:, :, None]
        weakest = 1 / jnp.max(jnp.sum(diagonal * _swept(self.blocks)[0], 1), 0)
        return self._replace(
            blocks=self.blocks + diagonal * (least / 3 * jnp.maximum(1 - weakest / least, 0) ** 3)[None, None]
        )

    def eliminate(self, inverse_blocks: Array, is_exact: bool = True) -> tuple[Array, Array]:
        """How far the blocks' entries fall as each of the border's rises, and the Schur complement that is left.

        If the inverse is not exact, a correction leaves only the square of its error.
        """
        reach = jnp.sum(inverse_blocks[..., None] * self.coupling[None], 1)
        if not reach.size:
            return reach, self.border
        rest = self.border - jnp.einsum("jbm,jbn->mn", self.coupling, reach)
        if is_exact:
            return reach, rest
        residual = self.coupling - jnp.sum(self.blocks[..., None] * reach[None], 1)
        return reach, rest - jnp.einsum("jbm,jbn->mn", reach, residual)

    def factor(self) -> "Factored":
        inverse_blocks, log_dets = _swept(self.blocks)
        reach, rest = self.eliminate(inverse_blocks)
        inverse_border, log_det = _inverted(rest) if rest.size else (rest, 0)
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


def inverse(matrix: Array, kept: Array) -> Array:
    """The inverse of the `kept` block of a positive-definite matrix, with zeros around it."""
    block = kept[:, None] & kept[None, :]
    return jnp.where(block, _swept(jnp.where(block, matrix, jnp.eye(kept.size)))[0], 0)


def root_of(covariance: Array) -> Array:
    """A lower triangle L with L Lᵀ = covariance, which may be singular. Any axes after the first two are a batch."""

    def peel(rest: Array, k: Array | int) -> tuple[Array, Array]:
        pivot = rest[k, k][None]
        column = jnp.where((_places(rest) >= k) & (pivot > 0), rest[k] / jnp.sqrt(jnp.where(pivot > 0, pivot, 1)), 0)
        return rest - column[:, None] * column[None, :], column

    return jnp.swapaxes(_by_rows(peel, covariance)[1], 0, 1) if covariance.size else covariance


def _swept(matrix: Array) -> tuple[Array, Array]:
    """The inverse and the log determinant. Any axes after the first two are a batch."""

    def sweep(matrix: Array, k: Array | int) -> tuple[Array, Array]:
        here, pivot = _places(matrix) == k, matrix[k, k]
        row, rest = jnp.where(here, -1, matrix[k]), jnp.where(here[:, None] | here[None, :], 0, matrix)
        return rest - row[:, None] * (row / pivot[None])[None, :], jnp.log(pivot)

    if not matrix.size:
        return matrix, jnp.zeros(())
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
    return (inverse, log_det), (-inverse @ change @ inverse, jnp.sum(inverse * change))
