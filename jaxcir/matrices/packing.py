"""Packs the rounds of an elimination into a few stages. Each is one loop, whose steps all have the same shape.

So the time to compile does not grow with the matrix. The price is padding, which a model of the costs keeps small.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxcir.matrices.ordering import Fronts

# In units of the time that one entry of a front takes. That of a stage stands for compiling it.
_COST_OF_STAGE, _COST_OF_STEP, _COST_OF_MULTIPLYING = 300_000, 150, 0.1
# However large the matrix, a stage must save this share of all the work, so that there are few.
_SHARE_FOR_STAGE = 0.03
# Each step may copy the whole matrix, at this share of the cost of working on it.
_COST_OF_COPYING = 0.02


class Packed(NamedTuple):
    """Variables, as [step, entry, front], and −1 for padding."""

    pivots: np.ndarray
    boundary: np.ndarray


class _Shape(NamedTuple):
    cost: float
    n_pivots: int
    n_boundary: int
    n_fronts: int


def packed(rounds: Sequence[Fronts]) -> list[Packed]:
    sizes = np.array([(*x.pivots.shape, x.boundary.shape[1]) for x in rounds]).reshape(-1, 3)
    n_entries, stages, first = np.sum(sizes[:, 0] * sizes[:, 1] * (sizes[:, 1] + sizes[:, 2])), [], 0

    cost_of_stage = max(_COST_OF_STAGE, _SHARE_FOR_STAGE * np.sum(sizes[:, 0] * _cost_of_front(*sizes[:, 1:].T)))

    def best(start: int, stop: int) -> _Shape:
        return min(_shapes(sizes[start:stop], _COST_OF_STEP + _COST_OF_COPYING * n_entries))

    for i in range(1, len(rounds) + 1):
        if i == len(rounds) or best(first, i + 1).cost > best(first, i).cost + best(i, i + 1).cost + cost_of_stage:
            stages.append(_stage(rounds[first:i], best(first, i)))
            first = i
    return stages


def _shapes(sizes: np.ndarray, cost_of_step: float) -> Iterator[_Shape]:
    """A front with more pivots than the stage takes several steps."""
    counts, pivots, boundaries = sizes.T
    for k in _parts_of(pivots.max()):
        r = int(np.max(boundaries + np.maximum(pivots - k, 0)))
        for width in _parts_of(counts.max()):
            n_steps = np.sum(-(-counts // width) * -(-pivots // k))
            yield _Shape(n_steps * (cost_of_step + width * _cost_of_front(k, r)), k, r, width)


def _cost_of_front(n_pivots: ArrayLike, n_boundary: ArrayLike) -> float:
    return np.add(n_pivots, n_boundary) ** 2 * (1 + np.multiply(_COST_OF_MULTIPLYING, n_pivots))


def _parts_of(whole: int) -> set[int]:
    """Itself, its half, its quarter and so on, rounded up."""
    return {-(-int(whole) >> i) for i in range(int(whole).bit_length() + 1)}


def _stage(rounds: Sequence[Fronts], shape: _Shape) -> Packed:
    def steps(table: np.ndarray, n_entries: int) -> np.ndarray:
        n_steps = -(-len(table) // shape.n_fronts)
        whole = np.full((n_steps * shape.n_fronts, n_entries), -1)
        whole[: len(table), : table.shape[1]] = table
        return whole.reshape(n_steps, shape.n_fronts, n_entries).swapaxes(1, 2)

    pivots, boundary, k = [], [], shape.n_pivots
    for fronts in rounds:
        # The last pivots go first, so that a front's triangular root is the same however it is split.
        for stop in range(fronts.pivots.shape[1], 0, -k):
            i = max(stop - k, 0)
            later = np.concatenate([fronts.pivots[:, :i], fronts.boundary], 1)
            pivots.append(steps(fronts.pivots[:, i:stop], k))
            boundary.append(steps(np.where(fronts.pivots[:, i, None] < 0, -1, later), shape.n_boundary))
    return Packed(np.concatenate(pivots), np.concatenate(boundary))
