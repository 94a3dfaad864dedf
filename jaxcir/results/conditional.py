"""The part of a covariance that is not due to the searched parameters, kept in a size linear in the quantities."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcir.matrices.fronts import Eliminated
from jaxcir.matrices.products import in_chunks
from jaxcir.matrices.tables import take

# From the rows, columns and values of a sparse matrix, and its width, to some dense combinations of its rows.
_Combine = Callable[[Array, Array, Array, int], Array]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ImplicitFactor:
    """J L, where J is sparse, and L Lᵀ is the inverse of a sparse matrix. It would be dense, so it is never formed.

    All but the `variances` have a first axis of independent copies, such as the data sets of a pool.
    """

    matrix: Eliminated
    rows: Array  # of J's entries
    slots: Array
    values: Array
    variances: Array

    @property
    def n_errors(self) -> int:
        return len(self.rows) * len(self.matrix.plan.inner)

    def combined(self, combine: _Combine, used: Array) -> Array:
        plan = self.matrix.plan

        def of_copy(matrix: Eliminated, rows: Array, slots: Array, values: Array) -> Array:
            loadings = jax.vmap(matrix.loadings)(combine(rows, slots, jnp.where(used[rows], values, 0), plan.n_slots))
            return jnp.where(used[rows].any(), take(loadings, plan.slots[plan.inner]), 0)

        each = jax.vmap(of_copy, out_axes=1)(self.matrix, self.rows, self.slots, self.values)
        return each.reshape(len(each), -1)

    def times(self, errors: Array) -> Array:
        plan = self.matrix.plan
        in_slots = np.where(plan.variables < 0, -1, np.searchsorted(plan.inner, plan.variables))
        moved = jax.vmap(Eliminated.correlate)(self.matrix, take(errors.reshape(len(self.rows), -1), in_slots))
        terms = self.values * jax.vmap(lambda x, slots: x[slots])(moved, self.slots)
        return jnp.zeros_like(self.variances).at[self.rows].add(terms)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ConditionalFactor:
    """How far each quantity moves with each of many independent standard normal errors: L, in a covariance L Lᵀ.

    A few errors may move any quantity, and have `dense` columns. The other `n_sparse` each move few: `values`
    holds their loadings, at most one for each pair of `rows` and `columns`. Between the two come the errors of any
    `implicit` parts.
    """

    dense: Array
    rows: Array
    columns: Array
    values: Array
    n_sparse: int = field(metadata={"static": True})
    implicit: tuple[ImplicitFactor, ...] = ()

    @classmethod
    def of_dense(cls, loadings: Array, *implicit: ImplicitFactor) -> "ConditionalFactor":
        return cls(loadings, jnp.zeros(0, np.int32), jnp.zeros(0, np.int32), jnp.zeros(0), 0, implicit)

    @classmethod
    def of_sparse(
        cls, n_rows: int, n_sparse: int, rows: ArrayLike, columns: ArrayLike, values: Array
    ) -> "ConditionalFactor":
        down, across, flat = map(jnp.ravel, jnp.broadcast_arrays(rows, columns, values))
        return cls(jnp.zeros((n_rows, 0)), down.astype(np.int32), across.astype(np.int32), flat, n_sparse)

    def plus(self, other: "ConditionalFactor") -> "ConditionalFactor":
        """Of the same quantities, under the errors of both."""
        return ConditionalFactor(
            dense=jnp.concatenate([self.dense, other.dense], 1),
            rows=jnp.concatenate([self.rows, other.rows]),
            columns=jnp.concatenate([self.columns, other.columns + self.n_sparse]),
            values=jnp.concatenate([self.values, other.values]),
            n_sparse=self.n_sparse + other.n_sparse,
            implicit=self.implicit + other.implicit,
        )

    def variances(self) -> Array:
        explicit = jnp.sum(self.dense**2, 1).at[self.rows].add(self.values**2)
        return sum((part.variances for part in self.implicit), explicit)

    def within(self, span: slice) -> Array:
        """The whole of L, for a run of quantities."""
        size, every = span.stop - span.start, jnp.arange(len(self.dense))

        def combine(rows: Array, columns: Array, values: Array, width: int) -> Array:
            rows = jnp.where(rows >= span.start, rows - span.start, size)
            return jnp.zeros((size, width)).at[rows, columns].add(values, mode="drop")

        return self._combined(self.dense[span], combine, (span.start <= every) & (every < span.stop))

    def between(self, rows: slice, columns: slice) -> Array:
        """That part of L Lᵀ. Only the shorter run's part of L is formed."""
        if rows.stop - rows.start > columns.stop - columns.start:
            return self.between(columns, rows).T
        widest = max(len(self.dense), self.values.size, *(part.values.size for part in self.implicit))
        return in_chunks(lambda errors: self._times(errors)[columns], self.within(rows), widest)

    def combined(self, weights: Array) -> Array:
        """weights @ L. A quantity with no weight adds nothing, even if it has no finite loading."""

        def combine(rows: Array, columns: Array, values: Array, width: int) -> Array:
            return jnp.zeros((len(weights), width)).at[:, columns].add(weights[:, rows] * values[None, :])

        used = jnp.any(weights != 0, 0)
        return self._combined(weights @ jnp.where(used[:, None], self.dense, 0), combine, used)

    def draw(self, key: Array) -> Array:
        """L times random errors."""
        return self._times(jax.random.normal(key, (self._ends[-1] + self.n_sparse,)))

    @property
    def _ends(self) -> np.ndarray:
        return np.cumsum([self.dense.shape[1], *(part.n_errors for part in self.implicit)])

    def _times(self, errors: Array) -> Array:
        dense, *implicit, sparse = jnp.split(errors, self._ends)
        explicit = self.dense @ dense
        explicit = explicit.at[self.rows].add(self.values * sparse[self.columns]) if self.n_sparse else explicit
        return sum(map(ImplicitFactor.times, self.implicit, implicit), explicit)

    def _combined(self, dense: Array, combine: _Combine, used: Array) -> Array:
        sparse = combine(self.rows, self.columns, jnp.where(used[self.rows], self.values, 0), self.n_sparse)
        return jnp.concatenate([dense, *(part.combined(combine, used) for part in self.implicit), sparse], 1)
