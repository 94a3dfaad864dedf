"""JAX's default random keys, each held in one word. Splitting, folding in and drawing bits are all one hash."""

from collections.abc import Callable, Sequence
from functools import partial
from math import prod

import jax
import numpy as np

from jaxcir.compiling.native import operations as ops
from jaxcir.compiling.tuned.graph import Graph, Node, Unsupported
from jaxcir.compiling.tuned.nodes import Nodes, array_of, each
from jaxcir.compiling.tuned.programs import Equation


def _high(graph: Graph, word: Node) -> Node:
    return graph.apply(ops.SHIFT_RIGHT, word, graph.constant(32))


def _low(graph: Graph, word: Node) -> Node:
    return graph.apply(ops.AND, word, graph.constant(2**32 - 1))


def _seed(graph: Graph, eqn: Equation, seeds: Nodes) -> Nodes:
    if eqn.invars[0].aval.dtype.itemsize != 8:
        raise Unsupported("it makes a key from a narrow integer")
    return seeds


def _wrap(graph: Graph, eqn: Equation, halves: Nodes) -> Nodes:
    def joined(high: Node, low: Node) -> Node:
        return graph.apply(ops.OR, graph.apply(ops.SHIFT_LEFT, high, graph.constant(32)), low)

    return each(joined, halves[..., 0], halves[..., 1])


def _unwrap(graph: Graph, eqn: Equation, keys: Nodes) -> Nodes:
    return np.stack([each(partial(half, graph), keys) for half in (_high, _low)], -1)


def _hashed_counts(graph: Graph, keys: Nodes, shape: Sequence[int]) -> Nodes:
    if not jax.config.jax_threefry_partitionable:  # type: ignore[attr-defined]
        raise Unsupported("it uses JAX's older way of drawing bits")
    counts = array_of([graph.constant(i) for i in range(prod(shape))], shape)
    return each(partial(graph.apply, ops.THREEFRY), keys.reshape(keys.shape + (1,) * len(shape)), counts)


def _bits(graph: Graph, eqn: Equation, keys: Nodes) -> Nodes:
    if eqn.params["bit_width"] not in (32, 64) or eqn.params.get("num_streams", 1) != 1:
        raise Unsupported("it draws random bits of an unusual kind")
    hashed = _hashed_counts(graph, keys, eqn.params["shape"])
    if eqn.params["bit_width"] == 64:
        return hashed
    return each(lambda word: graph.apply(ops.XOR, _high(graph, word), _low(graph, word)), hashed)


RULES: dict[str, Callable[..., Nodes]] = {
    "random_seed": _seed,
    "random_wrap": _wrap,
    "random_unwrap": _unwrap,
    "random_split": lambda graph, eqn, keys: _hashed_counts(graph, keys, eqn.params["shape"]),
    "random_fold_in": lambda graph, eqn, keys, data: each(partial(graph.apply, ops.THREEFRY), keys, data),
    "random_bits": _bits,
}
