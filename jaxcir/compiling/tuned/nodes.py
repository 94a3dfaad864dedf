"""NumPy arrays of graph nodes, which stand for a program's arrays while it is translated."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from jax.typing import ArrayLike

from jaxcir.compiling.tuned import words
from jaxcir.compiling.tuned.graph import Graph, Node

Nodes = np.ndarray


class Tangent(np.ndarray):
    """An array that is linear in the seed of `marks.jacobian`."""


class Shaped(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def size(self) -> int: ...


def each(function: Callable[..., Node], *arrays: Nodes) -> Nodes:
    """Apply a function elementwise, with broadcasting."""
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), object)


def array_of(nodes: Sequence[Node], shape: Sequence[int]) -> Nodes:
    return np.fromiter(nodes, object, len(nodes)).reshape(shape)


def constants(graph: Graph, value: ArrayLike) -> Nodes:
    bits = words.encode(value)
    return array_of([graph.word(x) for x in bits.ravel().tolist()], bits.shape)


def zeros_absent(graph: Graph, x: Nodes) -> Nodes:
    return each(lambda node: graph.absent if node is graph.zero else node, x)


def flattened(arrays: Sequence[Nodes]) -> list[Node]:
    return [node for array in arrays for node in array.flat]


def shaped_like(nodes: Sequence[Node], like: Sequence[Shaped]) -> list[Nodes]:
    rest = iter(nodes)
    return [array_of([next(rest) for _ in range(x.size)], x.shape) for x in like]
