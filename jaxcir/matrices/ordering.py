"""An order of elimination that makes little fill, in few rounds.

Each round takes variables of low degree that do not meet, so all of them can go at once: minimum degree with multiple
elimination (Liu 1985). On a chain that is cyclic reduction, which halves it every time.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxcir.matrices.limits import require_room
from jaxcir.matrices.patterns import Pattern, as_pattern

# A round takes variables with up to so many times the degree that this share of them do not pass.
_SLACK, _LOWEST_SHARE = 1.2, 0.2
# With more than this share of its entries filled, what is left of a large matrix is taken as dense.
_NEARLY_DENSE, _LARGE = 0.35, 64


class Fronts(NamedTuple):
    """Groups of variables that are eliminated side by side. Each has a row, which is filled out with −1."""

    pivots: np.ndarray
    boundary: np.ndarray  # the later variables that they meet


def ordered(pattern: Pattern) -> list[Fronts]:
    """Of a symmetric pattern that has its diagonal."""
    names, found, n_updates = np.arange(pattern.shape[0]), list[Fronts](), 0
    while len(names):
        if len(names) > _LARGE and pattern.nnz > _NEARLY_DENSE * len(names) ** 2:
            return [*found, Fronts(names[None], np.zeros((1, 0), int))]
        leaders, group = _alike(pattern)
        chosen = _apart(pattern, leaders, np.diff(pattern.indptr)[leaders] - np.bincount(group))
        members = as_pattern((np.ones(len(names), bool), (group, np.arange(len(names)))))[chosen]
        is_left = np.ones(len(names), bool)
        is_left[members.indices] = False
        boundary = pattern[leaders[chosen]][:, is_left]
        n_updates += int(np.sum(np.diff(boundary.indptr).astype(float) ** 2)) // 2
        require_room(n_updates, "the entries of its factor")
        found += _by_size(members, names, boundary, names[is_left])
        pattern, names = (pattern[is_left][:, is_left] + boundary.T @ boundary).tocsr(), names[is_left]
    return found


def _alike(pattern: Pattern) -> tuple[np.ndarray, np.ndarray]:
    """Variables with the same neighbours go together. Gives the first of each group, and each variable's group."""
    marks = np.random.default_rng(0).integers(2**63, size=pattern.shape[0])
    checksums = np.add.reduceat(marks[pattern.indices], pattern.indptr[:-1])
    return np.unique(checksums, return_index=True, return_inverse=True)[1:]


def _apart(pattern: Pattern, leaders: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Some groups of low degree, of which none meets another."""
    order = np.lexsort((leaders, degrees))
    order = order[degrees[order] <= _SLACK * np.quantile(degrees, _LOWEST_SHARE, method="higher") + 1]
    is_met, chosen, ends = np.zeros(pattern.shape[0], bool), [], pattern.indptr.tolist()
    for group, leader in zip(order.tolist(), leaders[order].tolist(), strict=True):
        if not is_met[leader]:
            chosen.append(group)
            is_met[pattern.indices[ends[leader] : ends[leader + 1]]] = True
    return np.array(chosen)[np.argsort(leaders[chosen])]


def _by_size(members: Pattern, names: np.ndarray, boundary: Pattern, later: np.ndarray) -> Iterator[Fronts]:
    """Those within a factor of two in size go together."""
    sizes = np.diff(members.indptr) + np.diff(boundary.indptr)
    kinds = np.ceil(np.log2(sizes)) * 64 + np.ceil(np.log2(np.diff(members.indptr)))
    for kind in np.unique(kinds):
        yield Fronts(_listed(members[kinds == kind], names), _listed(boundary[kinds == kind], later))


def _listed(rows: Pattern, names: np.ndarray) -> np.ndarray:
    rows.sort_indices()
    lengths = np.diff(rows.indptr)
    table = np.full((len(lengths), lengths.max()), -1)
    table[np.arange(table.shape[1])[None] < lengths[:, None]] = names[rows.indices]
    return table
