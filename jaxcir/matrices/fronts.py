"""The passes through a plan's stages: a block LDLᵀ factorization of its inner variables, and what follows from it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.compiling import masked
from jaxcir.matrices.dense import from_upper, inverted, is_upper, product, root_of_definite, transposed
from jaxcir.matrices.plan import Plan, Stage
from jaxcir.numerics.types import PyTree


class _Pivots(NamedTuple):
    """Of one stage, with an axis of steps in front."""

    inverse: Array  # [pivot, pivot, front]
    reach: Array  # [pivot, boundary, front]: how far the pivots fall as each of the boundary rises


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Eliminated:
    """The inner part A of a matrix, as Uᵀ D U. Vectors for it are in the plan's slots."""

    stages: list[_Pivots]
    plan: Plan = field(metadata={"static": True})

    @classmethod
    def of(cls, plan: Plan, entries: Array) -> tuple["Eliminated", Array]:
        """And the log determinant."""
        stages, log_det = [], jnp.zeros(())
        for stage in plan.stages:
            is_padding = plan.variables[stage.first_slots[0] :][: _n_slots(stage)].reshape(_shape(stage)) < 0
            rows = stage.first_entries, stage.updates, is_padding
            entries, (pivots, log_dets) = _loop(partial(_eliminate, stage), entries, rows)
            stages.append(pivots)
            log_det += log_dets.sum()
        return cls(stages, plan), log_det

    def solve(self, vector: Array) -> Array:
        return self._backward(self._scaled(self._forward(vector), lambda inverse: inverse))

    @jax.jit
    def correlate(self, errors: Array) -> Array:
        """L times independent errors, where L Lᵀ = A⁻¹."""
        return self._backward(self._scaled(errors, root_of_definite))

    @jax.jit
    def loadings(self, weights: Array) -> Array:
        """weights @ L."""
        return self._scaled(self._forward(weights), lambda inverse: transposed(root_of_definite(inverse)))

    def inverse(self) -> Array:
        """The entries of A⁻¹ at the places of the factor's, by the recurrence of Takahashi, Fagan & Chen (1973)."""
        entries = jnp.zeros(self.plan.n_inner_entries)
        for stage, pivots in zip(self.plan.stages[::-1], self.stages[::-1], strict=True):
            entries = _loop(_invert, entries, (stage.first_entries, stage.updates, pivots), reverse=True)[0]
        return entries

    def _forward(self, vector: Array) -> Array:
        for stage, pivots in zip(self.plan.stages, self.stages, strict=True):
            if stage.boundary.size:
                vector = _loop(_pass_on, vector, (stage.first_slots, stage.boundary, pivots.reach))[0]
        return vector

    def _backward(self, vector: Array) -> Array:
        for stage, pivots in zip(self.plan.stages[::-1], self.stages[::-1], strict=True):
            if stage.boundary.size:
                vector = _loop(_take_back, vector, (stage.first_slots, stage.boundary, pivots.reach), reverse=True)[0]
        return vector

    def _scaled(self, vector: Array, matrix_of: Callable[[Array], Array]) -> Array:
        parts, end = [], 0
        for stage, pivots in zip(self.plan.stages, self.stages, strict=True):
            own, end = vector[end : end + _n_slots(stage)].reshape(_shape(stage)), end + _n_slots(stage)
            parts.append(jax.vmap(lambda inverse, x: _times(matrix_of(inverse), x))(pivots.inverse, own).ravel())
        return jnp.concatenate([*parts, vector[end:]])


def _eliminate(stage: Stage, entries: Array, row: tuple[Array, Array, Array]) -> tuple[Array, tuple[_Pivots, Array]]:
    (first, updates, is_padding), k, (r, width) = row, stage.n_pivots, stage.boundary.shape[1:]
    panel = _window(entries, first, (k, k + r, width))
    block = jnp.where(np.eye(k, dtype=bool)[:, :, None] & is_padding[None], 1, from_upper(panel[:, :k]))
    inverse, log_det = inverted(block)
    reach = product(inverse, panel[:, k:])
    if r:
        entries = _subtracted(entries, updates, product(transposed(panel[:, k:]), reach)[np.triu_indices(r)])
    return entries, (_Pivots(inverse, reach), log_det)


def _invert(entries: Array, row: tuple[Array, Array, _Pivots]) -> tuple[Array, None]:
    first, updates, (own, reach) = row
    r, across = reach.shape[1], reach
    if r:
        places = np.zeros((r, r), np.int32)
        places[np.triu_indices(r)] = places.T[np.triu_indices(r)] = np.arange(len(updates))
        across = -product(reach, _read(entries, updates)[places])
        own = own - product(across, transposed(reach))
    return _written(entries, first, jnp.concatenate([masked(is_upper(own), own), across], 1)), None


def _pass_on(vector: Array, row: tuple[Array, Array, Array]) -> tuple[Array, None]:
    first, boundary, reach = row
    return _subtracted(vector, boundary, _times(transposed(reach), _window(vector, first, reach.shape[::2]))), None


def _take_back(vector: Array, row: tuple[Array, Array, Array]) -> tuple[Array, None]:
    first, boundary, reach = row
    own = _window(vector, first, reach.shape[::2]) - _times(reach, _read(vector, boundary))
    return _written(vector, first, own), None


def _loop(step: Callable[[Array, PyTree], PyTree], state: Array, rows: PyTree, reverse: bool = False) -> PyTree:
    if len(rows[0]) > 1:
        return lax.scan(step, state, rows, reverse=reverse)
    state, results = step(state, jax.tree.map(lambda x: x[0], rows))
    return state, jax.tree.map(lambda x: x[None], results)


def _shape(stage: Stage) -> tuple[int, int, int]:
    return len(stage.boundary), stage.n_pivots, stage.boundary.shape[2]


def _n_slots(stage: Stage) -> int:
    return int(np.prod(_shape(stage)))


def _times(matrix: Array, vector: Array) -> Array:
    return jnp.sum(matrix * vector[None], 1)


def _window(x: Array, first: Array, shape: tuple[int, ...]) -> Array:
    return lax.dynamic_slice(x, [first], [int(np.prod(shape))], allow_negative_indices=False).reshape(shape)


def _written(x: Array, first: Array, values: Array) -> Array:
    return lax.dynamic_update_slice(x, values.ravel(), [first], allow_negative_indices=False)


def _read(x: Array, places: Array) -> Array:
    return x.at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _subtracted(x: Array, places: Array, values: Array) -> Array:
    return x.at[places].add(-values, mode="promise_in_bounds", wrap_negative_indices=False)
