"""For each primitive of a linear program, which entries of its operands each entry of its result may depend on."""

from collections.abc import Callable, Sequence
from functools import reduce
from math import prod

import jax
import numpy as np
from jax import lax

from jaxcir.matrices.coefficients import Coefficient, rearranged
from jaxcir.matrices.indexing import ADDING, IndexedDependence
from jaxcir.matrices.reach import NOTHING, Nodes
from jaxcir.numerics import rearranging
from jaxcir.numerics.types import Jaxpr

Operand = Nodes | Coefficient


def results_of(graph: IndexedDependence, eqn: Jaxpr, operands: Sequence[Operand]) -> list[Nodes]:
    """Without a rule, all may depend on all."""
    nodes = [nodes_of(x, atom.aval.shape) for x, atom in zip(operands, eqn.invars, strict=True)]
    if eqn.primitive.name in rearranging.RULES:
        return rearranged(eqn, nodes)
    known = [x if isinstance(x, Coefficient) else Coefficient() for x in operands]
    found = _RULES[eqn.primitive.name](graph, eqn, nodes, known) if eqn.primitive.name in _RULES else None
    found = _anything(graph, nodes) if found is None else found
    return [np.broadcast_to(found, var.aval.shape) for var in eqn.outvars]


def nodes_of(x: Operand, shape: Sequence[int]) -> Nodes:
    return np.broadcast_to(np.int32(NOTHING), shape) if isinstance(x, Coefficient) else x


def _anything(graph: IndexedDependence, nodes: Sequence[Nodes]) -> Nodes:
    return graph.any_along(np.concatenate(nodes, None), [0])[0]


def _elementwise(graph: IndexedDependence, eqn: Jaxpr, nodes: list[Nodes], known: list[Coefficient]) -> Nodes:
    return reduce(graph.either, nodes)


def _mul(graph: IndexedDependence, eqn: Jaxpr, nodes: list[Nodes], known: list[Coefficient]) -> Nodes:
    return graph.either(_where(known[1].support, nodes[0]), _where(known[0].support, nodes[1]))


def _select_n(graph: IndexedDependence, eqn: Jaxpr, nodes: list[Nodes], known: list[Coefficient]) -> Nodes:
    which = known[0].value
    return reduce(graph.either, nodes[1:]) if which is None else np.choose(which.astype(int), nodes[1:])


def _reduce_sum(graph: IndexedDependence, eqn: Jaxpr, nodes: list[Nodes], known: list[Coefficient]) -> Nodes:
    return graph.any_along(nodes[0], eqn.params["axes"]).squeeze(tuple(eqn.params["axes"]))


def _cumsum(graph: IndexedDependence, eqn: Jaxpr, nodes: list[Nodes], known: list[Coefficient]) -> Nodes:
    sums = graph.new(nodes[0].shape)
    in_order = sums.swapaxes(0, eqn.params["axis"])[:: -1 if eqn.params["reverse"] else 1]
    graph.link(sums, nodes[0])
    graph.link(in_order[1:], in_order[:-1])
    return sums


def _dot_general(graph: IndexedDependence, eqn: Jaxpr, nodes: list[Nodes], known: list[Coefficient]) -> Nodes:
    summed, batch = eqn.params["dimension_numbers"]
    graph.deciding.update(*(x.sources for x, own in zip(known, nodes, strict=True) if own.ndim > 1))

    def stacked(side: int, x: np.ndarray) -> np.ndarray:
        """[batch, kept, summed]."""
        groups = batch[side], [i for i in range(x.ndim) if i not in (*summed[side], *batch[side])], summed[side]
        return x.transpose([i for axes in groups for i in axes]).reshape([prod(x.shape[i] for i in g) for g in groups])

    def due_to(side: int) -> Nodes:
        """[batch, kept of this side, kept of the other]."""
        own, support = stacked(side, nodes[side]), known[1 - side].support
        if support is None:
            return graph.any_along(own, [2])
        matrix = stacked(1 - side, support)
        results, (in_batch, row, column) = graph.new([*own.shape[:2], matrix.shape[1]]), np.nonzero(matrix)
        graph.link(results[in_batch, :, row], own[in_batch, :, column])
        return results

    shape = [*stacked(0, nodes[0]).shape[:2], stacked(1, nodes[1]).shape[1]]
    both = graph.either(due_to(0), due_to(1).swapaxes(1, 2))
    return np.broadcast_to(both, shape).reshape(eqn.outvars[0].aval.shape)


def _triangular_solve(graph: IndexedDependence, eqn: Jaxpr, nodes: list[Nodes], known: list[Coefficient]) -> Nodes:
    rows, columns = nodes[0].ndim - 2, nodes[0].ndim - 1
    of_matrix = graph.any_along(nodes[0], [rows, columns])
    return graph.either(of_matrix, graph.any_along(nodes[1], [rows if eqn.params["left_side"] else columns]))


def _convolution(graph: IndexedDependence, eqn: Jaxpr, nodes: list[Nodes], known: list[Coefficient]) -> Nodes | None:
    options, numbers = eqn.params, eqn.params["dimension_numbers"]
    if options["batch_group_count"] > 1:
        return None
    window = [nodes[1].shape[axis] for axis in numbers.rhs_spec[2:]]
    steps = {name: options[name] for name in ("window_strides", "padding", "lhs_dilation", "rhs_dilation")}
    with jax.core.eval_context():
        patches = lax.conv_general_dilated_patches(
            nodes[0] - float(NOTHING), window, dimension_numbers=numbers, **steps
        )
    near = graph.any_along(np.asarray(patches, np.int32) + NOTHING, [numbers.out_spec[1]])
    return graph.either(near, _anything(graph, nodes[1:]))


def _where(support: np.ndarray | None, x: Nodes) -> Nodes:
    return x if support is None else np.where(support, x, NOTHING)


_ELEMENTWISE = "add add_any sub neg div convert_element_type name reduce_precision real imag complex conj"
_RULES: dict[str, Callable[[IndexedDependence, Jaxpr, list[Nodes], list[Coefficient]], Nodes | None]] = {
    **dict.fromkeys(_ELEMENTWISE.split(), _elementwise),
    **dict.fromkeys(("gather", "dynamic_slice"), IndexedDependence.gather),
    **dict.fromkeys(("scatter", *ADDING, "dynamic_update_slice"), IndexedDependence.scatter),
    "mul": _mul,
    "select_n": _select_n,
    "reduce_sum": _reduce_sum,
    "cumsum": _cumsum,
    "dot_general": _dot_general,
    "triangular_solve": _triangular_solve,
    "conv_general_dilated": _convolution,
}
