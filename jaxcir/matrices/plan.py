"""`Plan`: all that follows from the pattern of a symmetric matrix, before any of its numbers are known."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from jax.typing import ArrayLike

from jaxcir.matrices.limits import MAX_MULTIPLICATIONS, TooDense, require_room
from jaxcir.matrices.ordering import Fronts, ordered
from jaxcir.matrices.packing import Packed, packed
from jaxcir.matrices.patterns import Pattern, symmetric
from jaxcir.numerics.digests import KnownByDigest


class Stage(NamedTuple):
    """A loop, each step of which eliminates some fronts. Its tables are [step, entry, front]."""

    n_pivots: int
    first_slots: np.ndarray  # of each step's pivots, which are [pivot, front]
    first_entries: np.ndarray  # of each step's panel, which is [pivot, pivot and then boundary, front]
    boundary: np.ndarray  # slots
    updates: np.ndarray  # the places of the entries among the boundary, as an upper triangle


class Plan(KnownByDigest):
    """The `border` has the variables that meet most others, and is dense. The `inner` ones are eliminated in `stages`.

    Inner variables lie in slots, in the order of their elimination. A matrix is one vector of entries, with a place for
    each pair: the stages' panels; the coupling, [border, slot]; and the corner, [border, border]. Any padding in the
    tables names one more slot, or entry of the panels, which holds 0.
    """

    def __init__(self, size: int, border: np.ndarray, stages: list[Packed]) -> None:
        require_room(float(len(border)) ** 3, "the multiplications to factor it", MAX_MULTIPLICATIONS)
        self.size, self.border, self.inner = size, border, np.setdiff1d(np.arange(size), border)
        self.variables = np.concatenate([*(x.pivots.ravel() for x in stages), [-1] * _is_padded(stages)]).astype(int)
        self.n_slots = len(self.variables)
        # A border variable counts on from the slots. The last is for padding.
        self.slots = np.full(size + 1, self.n_slots - 1)
        self.slots[self.variables[self.variables >= 0]] = np.flatnonzero(self.variables >= 0)
        self.slots[border] = self.n_slots + np.arange(len(border))

        panels = [_pairs(x) for x in stages]
        self.n_inner_entries = sum(x[0].size for x in panels) + _is_padded(stages)
        self.n_entries = self.n_inner_entries + len(border) * (self.n_slots + len(border))
        multiplications = len(border) * (2 * self.n_inner_entries + len(border) * (self.n_slots + len(border)))
        multiplications += sum(x[0].size * x[0].shape[2] for x in panels)
        require_room(multiplications, "the multiplications to factor it", MAX_MULTIPLICATIONS)
        require_room(self.n_entries, "the entries of its factor")
        self._pairs = np.full((2, self.n_inner_entries), -1, np.int32)
        for i, column in enumerate(zip(*panels, strict=True)):
            self._pairs[i, : self.n_inner_entries - _is_padded(stages)] = np.concatenate(column, None)
        self._pairs[:, (self._pairs < 0).any(0) | np.greater(*self.slots[self._pairs])] = -1
        self.stages = self._numbered(stages)
        super().__init__(border, *(x for stage in stages for x in stage))

    @classmethod
    def dense(cls, size: int) -> "Plan":
        return cls(size, np.arange(size), [])

    @classmethod
    def of(cls, pattern: Pattern, border: np.ndarray | None = None) -> "Plan":
        """Raises `TooDense`."""
        size = pattern.shape[0]
        pattern = symmetric(pattern)
        border = np.flatnonzero(2 * np.diff(pattern.indptr) > size + 1) if border is None else border
        inner = np.setdiff1d(np.arange(size), border)
        names = np.r_[inner, -1]
        try:
            rounds = ordered(pattern[inner][:, inner])
            return cls(size, border, packed([Fronts(names[x.pivots], names[x.boundary]) for x in rounds]))
        except TooDense:
            if size**3 > MAX_MULTIPLICATIONS:
                raise
            return cls.dense(size)

    def pairs(self) -> np.ndarray:
        """[2, entry]: the two variables of each; or −1, if it is padding or is below the diagonal of a panel."""
        coupling = np.broadcast_arrays(np.where(self.variables < 0, -1, self.border[:, None]), self.variables[None])
        corner = np.broadcast_arrays(self.border[:, None], self.border[None])
        return np.concatenate([self._pairs, *(np.reshape(x, (2, -1)) for x in (coupling, corner))], 1)

    def places(self, a: ArrayLike, b: ArrayLike) -> np.ndarray:
        """Of the entries between these variables; or −1, where the factor has none."""
        a, b = np.broadcast_arrays(self.slots[np.asarray(a)], self.slots[np.asarray(b)])
        first, second = np.minimum(a, b), np.maximum(a, b)
        keys, places = self._index
        wanted = first * self.n_slots + second
        found = np.searchsorted(keys[:-1], wanted)
        inner = np.where(keys[found] == wanted, places[found], -1)
        row, column, n_border = first - self.n_slots, second - self.n_slots, len(self.border)
        coupling = self.n_inner_entries + column * self.n_slots + first
        corner = self.n_entries + (row - n_border) * n_border + column
        return np.where(column < 0, inner, np.where(row < 0, coupling, corner))

    @cached_property
    def is_diagonal(self) -> np.ndarray:
        """For each entry."""
        mask = np.zeros(self.n_entries, bool)
        mask[self.places(*[np.arange(self.size)] * 2)] = True
        return mask

    @cached_property
    def _index(self) -> tuple[np.ndarray, np.ndarray]:
        """The panels' pairs of slots, in order, and the place of each. The last is for a pair that is not found."""
        places = np.flatnonzero(self._pairs[0] >= 0)
        keys = np.array([self.n_slots, 1]) @ self.slots[self._pairs[:, places]]
        order = np.argsort(keys)
        return np.r_[keys[order], -1], np.r_[places[order], -1]

    def _numbered(self, stages: list[Packed]) -> list[Stage]:
        found, slot, entry = [], 0, 0
        for pivots, boundary in stages:
            (n_steps, k, width), r = pivots.shape, boundary.shape[1]
            a, b = (boundary[:, side] for side in np.triu_indices(r))
            updates = np.where((a < 0) | (b < 0), self.n_inner_entries - 1, self.places(a, b))
            firsts = slot + np.arange(n_steps) * k * width, entry + np.arange(n_steps) * k * (k + r) * width
            found.append(Stage(k, *(x.astype(np.int32) for x in (*firsts, self.slots[boundary], updates))))
            slot, entry = slot + pivots.size, entry + pivots.size * (k + r)
        return found


def _is_padded(stages: list[Packed]) -> bool:
    return any((stage.boundary < 0).any() for stage in stages)


def _pairs(stage: Packed) -> tuple[np.ndarray, ...]:
    return np.broadcast_arrays(stage.pivots[:, :, None], np.concatenate(stage, 1)[:, None])
