"""Dependence through reading and writing at an index, which may or may not be known.

One that is not known may name any row. But a Hessian's product reads `u[group]`, and then adds to `[group]`: whichever
row that is, it is the same one. So what is added there depends on that row alone, and the pattern stays sparse.
"""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple

import jax
import numpy as np
from jax import lax

from jaxcir.matrices.coefficients import Coefficient
from jaxcir.matrices.patterns import Pattern
from jaxcir.matrices.reach import NOTHING, Dependence, Nodes
from jaxcir.numerics.types import Jaxpr

ADDING = ("scatter-add", "scatter-sub")


class _Access(NamedTuple):
    """Of whole rows, at an index that is not known."""

    at: Coefficient
    array: Nodes  # [row, entry]
    parts: Nodes  # [position in the index, entry]


class IndexedDependence(Dependence):
    def __init__(self, n_inputs: int) -> None:
        super().__init__(n_inputs)
        self.deciding: set[int] = set()  # the sources of the coefficients whose values might show more zeros
        self._reads: list[_Access] = []
        self._additions: list[_Access] = []

    def gather(self, eqn: Jaxpr, nodes: list[Nodes], known: list[Coefficient]) -> Nodes:
        source, sizes = nodes[0], eqn.params["slice_sizes"]
        if _takes_rows(eqn, known[1:], sizes):
            result = self.new(eqn.outvars[0].aval.shape)
            self._reads.append(_access(eqn, known[1], source, result))
            return result
        places, unsure = self._places(eqn, known[1:], sizes)
        source = np.broadcast_to(self.any_along(source, unsure), source.shape) if unsure else source
        return np.append(source, np.int32(NOTHING))[places]

    def scatter(self, eqn: Jaxpr, nodes: list[Nodes], known: list[Coefficient]) -> Nodes:
        """It writes where the matching gather would read."""
        old, is_added = nodes[0], eqn.primitive.name in ADDING
        if numbers := eqn.params.get("dimension_numbers"):
            updates, indices = nodes[2], known[1:2]
            dropped = (*numbers.inserted_window_dims, *numbers.operand_batching_dims)
            lengths = iter(updates.shape[axis] for axis in numbers.update_window_dims)
            sizes = [1 if axis in dropped else next(lengths) for axis in range(old.ndim)]
        else:
            updates, indices, sizes = nodes[1], known[2:], list(nodes[1].shape)
        if is_added and _takes_rows(eqn, indices, sizes):
            self._additions.append(_access(eqn, indices[0], new := self.new(old.shape), updates))
            return self.either(old, new)
        places, unsure = self._places(eqn, indices, sizes)
        written, targets = np.full(old.size + 1, NOTHING, np.int32), np.unique(places[places >= 0])
        written[targets] = self.new(targets.shape)
        self.link(written[places], updates)
        new = written[:-1].reshape(old.shape)
        if unsure:
            return self.either(old, self.any_along(new, unsure))
        return self.either(old, new) if is_added else np.where(new == NOTHING, old, new)

    def pattern(self, outputs: Nodes) -> Pattern:
        # If this is cut short as too dense, any index may be the cause.
        certain = set(self.deciding)
        self.deciding.update(*(x.at.sources for x in (*self._reads, *self._additions)))
        for addition in self._additions:
            certain |= addition.at.sources if self._close(addition) else set()
        for read in self._reads:
            self.link(read.parts, self.any_along(read.array, [0]))
        if self._reads or self._additions:
            is_used = self.is_read(outputs)
            self.deciding = certain.union(*(read.at.sources for read in self._reads if is_used[read.parts].any()))
        return super().pattern(outputs)

    def _close(self, addition: _Access) -> bool:
        """Links what an addition gives, and says whether any of it is more than the row to which it is added."""
        width, rows = addition.parts.shape[1], addition.array
        made = [*(x.parts for x in self._reads), *(x.array for x in self._additions)]
        ends = np.concatenate([np.arange(self.n_inputs), *made], None)
        parts, sources = self.between(addition.parts, ends).nonzero()
        (position, entry), sources = np.divmod(parts, width), ends[sources]
        is_left = np.ones(len(parts), bool)
        for read in self._reads:
            if read.at.is_same_as(addition.at) and len(read.array) == len(rows):
                found = sources[:, None] == read.parts[position]
                is_left &= ~found.any(1)
                pairs = np.unique(np.stack([entry[np.nonzero(found)[0]], np.nonzero(found)[1]]), axis=1)
                self.link(rows[:, pairs[0]], read.array[:, pairs[1]])
        anywhere = self.new([width])
        self.link(anywhere[entry[is_left]], sources[is_left])
        self.link(rows, anywhere[None])
        return bool(is_left.any())

    def _places(self, eqn: Jaxpr, indices: Sequence[Coefficient], sizes: Sequence[int]) -> tuple[np.ndarray, list[int]]:
        """Flat positions in the first operand, or −1 out of bounds; and the axes along which they may be others."""
        self.deciding.update(*(x.sources for x in indices))
        shape, values = eqn.invars[0].aval.shape, [x.value for x in indices]
        every, numbers = np.arange(prod(shape)).reshape(shape), eqn.params.get("dimension_numbers")
        if numbers is None:
            starts = np.clip([0 if x is None else x for x in values], 0, np.subtract(shape, sizes)).astype(int)
            return every[tuple(map(slice, starts, starts + sizes))], [i for i, x in enumerate(values) if x is None]
        [given], matching = values, lax.GatherDimensionNumbers._make(numbers)
        modes, mode = lax.GatherScatterMode, eqn.params["mode"]
        clips = mode == modes.CLIP or (eqn.primitive.name == "gather" and mode != modes.FILL_OR_DROP)
        with jax.core.eval_context():
            starts = np.zeros(eqn.invars[1].aval.shape, int) if given is None else given
            places = lax.gather(every, starts, matching, sizes, mode="clip" if clips else "fill", fill_value=-1)
        return np.asarray(places), list(matching.start_index_map) if given is None else []


def _takes_rows(eqn: Jaxpr, indices: Sequence[Coefficient], sizes: Sequence[int]) -> bool:
    """Whether an index that is not known picks along one axis, and takes all of the others."""
    if "dimension_numbers" not in eqn.params or indices[0].value is not None or 0 in eqn.invars[1].aval.shape:
        return False
    numbers, shape = lax.GatherDimensionNumbers._make(eqn.params["dimension_numbers"]), eqn.invars[0].aval.shape
    whole_rows = [1 if axis in numbers.start_index_map else length for axis, length in enumerate(shape)]
    return len(numbers.start_index_map) == 1 and not numbers.operand_batching_dims and list(sizes) == whole_rows


def _access(eqn: Jaxpr, index: Coefficient, array: Nodes, parts: Nodes) -> _Access:
    numbers = lax.GatherDimensionNumbers._make(eqn.params["dimension_numbers"])
    rows = np.moveaxis(array, numbers.start_index_map[0], 0).reshape(array.shape[numbers.start_index_map[0]], -1)
    in_order = np.moveaxis(parts, numbers.offset_dims, range(-len(numbers.offset_dims), 0))
    return _Access(index, rows, in_order.reshape(-1, rows.shape[1]))
