"""The part of a covariance that is not due to the searched parameters, kept in a size linear in the quantities."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ConditionalFactor:
    """How far each quantity moves with each of many independent standard normal errors: L, in a covariance L Lᵀ.

    A few errors may move any quantity, and have `dense` columns. The other `n_sparse` each move few: `values`
    holds their loadings, at most one for each pair of `rows` and `columns`.
    """

    dense: Array
    rows: Array
    columns: Array
    values: Array
    n_sparse: int = field(metadata={"static": True})

    @classmethod
    def of_dense(cls, loadings: Array) -> "ConditionalFactor":
        return cls(loadings, jnp.zeros(0, np.int32), jnp.zeros(0, np.int32), jnp.zeros(0), n_sparse=0)

    @classmethod
    def of_sparse(
        cls, n_rows: int, n_sparse: int, rows: ArrayLike, columns: ArrayLike, values: Array
    ) -> "ConditionalFactor":
        down, across, flat = map(jnp.ravel, jnp.broadcast_arrays(rows, columns, values))
        return cls(jnp.zeros((n_rows, 0)), down.astype(np.int32), across.astype(np.int32), flat, n_sparse)

    @classmethod
    def stacked(cls, parts: Sequence["ConditionalFactor"]) -> "ConditionalFactor":
        """Of several runs of quantities, under the same errors."""
        firsts = np.cumsum([0, *(len(part.dense) for part in parts)]).tolist()
        return cls(
            dense=jnp.concatenate([part.dense for part in parts]),
            rows=jnp.concatenate([part.rows + first for part, first in zip(parts, firsts, strict=False)]),
            columns=jnp.concatenate([part.columns for part in parts]),
            values=jnp.concatenate([part.values for part in parts]),
            n_sparse=max(part.n_sparse for part in parts),
        )

    def plus(self, other: "ConditionalFactor") -> "ConditionalFactor":
        """Of the same quantities, under the errors of both."""
        return ConditionalFactor(
            dense=jnp.concatenate([self.dense, other.dense], 1),
            rows=jnp.concatenate([self.rows, other.rows]),
            columns=jnp.concatenate([self.columns, other.columns + self.n_sparse]),
            values=jnp.concatenate([self.values, other.values]),
            n_sparse=self.n_sparse + other.n_sparse,
        )

    def variances(self) -> Array:
        return jnp.sum(self.dense**2, 1).at[self.rows].add(self.values**2)

    def within(self, span: slice) -> Array:
        """The whole of L, for a run of quantities."""
        size = span.stop - span.start
        rows = jnp.where(self.rows >= span.start, self.rows - span.start, size)
        sparse = jnp.zeros((size, self.n_sparse)).at[rows, self.columns].add(self.values, mode="drop")
        return jnp.concatenate([self.dense[span], sparse], 1)

    def combined(self, weights: Array) -> Array:
        """weights @ L. A quantity with no weight adds nothing, even if it has no finite loading."""
        used = jnp.any(weights != 0, 0)
        terms = weights[:, self.rows] * jnp.where(used[self.rows], self.values, 0)[None, :]
        sparse = jnp.zeros((len(weights), self.n_sparse)).at[:, self.columns].add(terms)
        return jnp.concatenate([weights @ jnp.where(used[:, None], self.dense, 0), sparse], 1)

    def draw(self, key: Array) -> Array:
        """L times random errors."""
        n_dense = self.dense.shape[1]
        errors = jax.random.normal(key, (n_dense + self.n_sparse,))
        return (self.dense @ errors[:n_dense]).at[self.rows].add(self.values * errors[n_dense + self.columns])
