"""A graph of what depends on what, and the inputs that each output reaches through it."""

from collections.abc import Sequence

import numpy as np

from jaxcir.matrices.limits import MAX_ENTRIES, require_room
from jaxcir.matrices.patterns import Pattern, as_pattern

# An array of nodes stands for an array of numbers. This one is for a number that depends on no input.
NOTHING = -1
Nodes = np.ndarray
_MANY, _N_SAMPLED = 1000, 9


class Dependence:
    """The first nodes are the inputs. It takes no more room than the program's own arrays, however dense the result."""

    def __init__(self, n_inputs: int) -> None:
        self.n_inputs = self._n_nodes = n_inputs
        self._edges, self._n_edges = [np.zeros((2, 0), np.int32)], 0

    def new(self, shape: Sequence[int]) -> Nodes:
        first, self._n_nodes = self._n_nodes, self._n_nodes + int(np.prod(shape))
        require_room(self._n_nodes, "finding its pattern")
        return np.arange(first, self._n_nodes, dtype=np.int32).reshape(shape)

    def link(self, results: Nodes, operands: Nodes) -> None:
        results, operands = np.broadcast_arrays(results, operands)
        is_edge = (results != NOTHING) & (operands != NOTHING)
        self._n_edges += int(is_edge.sum())
        require_room(self._n_edges / 2, "finding its pattern")
        self._edges.append(np.array([results[is_edge], operands[is_edge]], np.int32))

    def either(self, a: Nodes, b: Nodes) -> Nodes:
        a, b = np.broadcast_arrays(a, b)
        result, has_both = np.array(np.maximum(a, b)), (a != b) & (np.minimum(a, b) != NOTHING)
        if has_both.any():
            result[has_both] = self.new([int(has_both.sum())])
            self.link(result[has_both][None], np.stack([a[has_both], b[has_both]]))
        return result

    def any_along(self, x: Nodes, axes: Sequence[int]) -> Nodes:
        """The axes are kept, with a length of 1."""
        result = self.new([1 if axis in axes else length for axis, length in enumerate(x.shape)])
        self.link(result, x)
        return np.where((x != NOTHING).any(tuple(axes), keepdims=True), result, NOTHING)

    def pattern(self, outputs: Nodes) -> Pattern:
        """[output, input]."""
        return self.between(outputs, np.arange(self.n_inputs))

    def between(self, outputs: Nodes, ends: Nodes) -> Pattern:
        """[output, end]. The nodes on the way are eliminated in rounds, the cheapest first (Markowitz 1957)."""
        graph, last = self._graph(outputs, ends)
        if len(ends) > _MANY:
            _require_sparse(graph, last, ends)
        kept = np.r_[ends, np.setdiff1d(np.flatnonzero(_is_read(graph, last)), ends, assume_unique=True)]
        graph, rng = graph[kept][:, kept], np.random.default_rng(0)
        while graph.shape[0] > len(ends) + len(last):
            graph = _without_some(graph, slice(len(ends), graph.shape[0] - len(last)), rng)
        return graph[len(ends) :, : len(ends)]

    def is_read(self, outputs: Nodes) -> np.ndarray:
        """For each node."""
        return _is_read(*self._graph(outputs, np.zeros(0, int)))

    def _graph(self, outputs: Nodes, ends: Nodes) -> tuple[Pattern, Nodes]:
        """With no edge that leads on from the `ends`; and a last node for each output, which is also given."""
        last = self._n_nodes + np.arange(outputs.size, dtype=np.int32)
        edges = np.concatenate([*self._edges, np.array([last, outputs.ravel()], np.int32)], 1)
        edges = edges[:, (edges[1] != NOTHING) & ~np.isin(edges[0], ends, kind="table")]
        return as_pattern((np.ones(edges.shape[1], bool), tuple(edges)), shape=(self._n_nodes + len(last),) * 2), last


def _require_sparse(graph: Pattern, outputs: Nodes, ends: Nodes) -> None:
    """A few outputs show at once what elimination would take long to."""
    from scipy.sparse.csgraph import breadth_first_order

    sample, graph = np.random.default_rng(0).choice(outputs, _N_SAMPLED), graph.astype(float)
    typical = np.median([np.isin(breadth_first_order(graph, x, return_predecessors=False), ends).sum() for x in sample])
    require_room(typical * len(outputs), "the entries of its pattern", min(MAX_ENTRIES, len(outputs) * len(ends) // 3))


def _is_read(graph: Pattern, outputs: Nodes) -> np.ndarray:
    from scipy.sparse.csgraph import dijkstra

    return np.isfinite(dijkstra(graph, indices=outputs, unweighted=True, min_only=True))


def _without_some(graph: Pattern, between: slice, rng: np.random.Generator) -> Pattern:
    """Those that are cheaper than all their neighbours, whose readers then read their operands."""
    size, n_operands = graph.shape[0], np.diff(graph.indptr)
    n_edges = n_operands * np.bincount(graph.indices, minlength=size).astype(float)
    # Costs that are alike are tied and then shuffled, or a chain might lose only one node a round.
    rank = np.full(size, np.inf)
    rank[between] = (np.floor(np.log2(n_edges + 4) / 2) + rng.random(size))[between]
    readers, is_chosen = np.repeat(np.arange(size), n_operands), np.isfinite(rank)
    is_chosen[np.where(rank[readers] > rank[graph.indices], readers, graph.indices)] = False
    require_room(n_edges[is_chosen].sum() / 2, "the entries of its pattern")
    kept = graph[~is_chosen]
    return kept[:, ~is_chosen] + kept[:, is_chosen] @ graph[is_chosen][:, ~is_chosen]
