"""For each primitive of a linear program, which entries of its operands each entry of its result may depend on."""

from collections.abc import Callable, Sequence
from functools import reduce
from math import prod

import jax
import numpy as np
from jax import lax

from jaxcir.matrices.coefficients import Coefficient, rearranged
from jaxcir.matrices.reach import NOTHING, Dependence, Nodes
from jaxcir.numerics import rearranging
from jaxcir.numerics.types import Jaxpr

Operand = Nodes | Coefficient


def results_of(graph: Dependence, eqn: Jaxpr, operands: Sequence[Operand]) -> list[Nodes]:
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


def deciding(eqn: Jaxpr, operands: Sequence[Operand]) -> list[Coefficient]:
    """The indices and matrices whose values might show more zeros."""
    name, pairs = eqn.primitive.name, zip(operands, eqn.invars, strict=True)
    if _RULES.get(name) not in (_gather, _scatter, _dot_general):
        return []
    return [
        x
        for x, atom in pairs
        if isinstance(x, Coefficient) and (atom.aval.ndim > 1 if name == "dot_general" else atom.aval.dtype.kind != "f")
    ]


def _anything(graph: Dependence, nodes: Sequence[Nodes]) -> Nodes:
    return graph.any_along(np.concatenate(nodes, None), [0])[0]


def _elementwise(graph: Dependence, eqn: Jaxpr, nodes: list[Nodes], known: list[Coefficient]) -> Nodes:
    return reduce(graph.either, nodes)


def _mul(graph: Dependence, eqn: Jaxpr, nodes: list[Nodes], known: list[Coefficient]) -> Nodes:
    return graph.either(_where(known[1].support, nodes[0]), _where(known[0].support, nodes[1]))


def _select_n(graph: Dependence, eqn: Jaxpr, nodes: list[Nodes], known: list[Coefficient]) -> Nodes:
    which = known[0].value
    return reduce(graph.either, nodes[1:]) if which is None else np.choose(which.astype(int), nodes[1:])


def _reduce_sum(graph: Dependence, eqn: Jaxpr, nodes: list[Nodes], known: list[Coefficient]) -> Nodes:
    return graph.any_along(nodes[0], eqn.params["axes"]).squeeze(tuple(eqn.params["axes"]))


def _cumsum(graph: Dependence, eqn: Jaxpr, nodes: list[Nodes], known: list[Coefficient]) -> Nodes:
    sums = graph.new(nodes[0].shape)
    in_order = sums.swapaxes(0, eqn.params["axis"])[:: -1 if eqn.params["reverse"] else 1]
    graph.link(sums, nodes[0])
    graph.link(in_order[1:], in_order[:-1])
    return sums


def _dot_general(graph: Dependence, eqn: Jaxpr, nodes: list[Nodes], known: list[Coefficient]) -> Nodes:
    summed, batch = eqn.params["dimension_numbers"]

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


def _gather(graph: Dependence, eqn: Jaxpr, nodes: list[Nodes], known: list[Coefficient]) -> Nodes:
    places, unsure = _places(eqn, [x.value for x in known[1:]], eqn.params["slice_sizes"])
    source = np.broadcast_to(graph.any_along(nodes[0], unsure), nodes[0].shape) if unsure else nodes[0]
    return np.append(source, np.int32(NOTHING))[places]


def _scatter(graph: Dependence, eqn: Jaxpr, nodes: list[Nodes], known: list[Coefficient]) -> Nodes:
    """It writes where the matching gather would read."""
    if numbers := eqn.params.get("dimension_numbers"):
        updates, indices = nodes[2], [known[1].value]
        dropped = (*numbers.inserted_window_dims, *numbers.operand_batching_dims)
        lengths = iter(updates.shape[axis] for axis in numbers.update_window_dims)
        sizes = [1 if axis in dropped else next(lengths) for axis in range(nodes[0].ndim)]
    else:
        updates, indices, sizes = nodes[1], [x.value for x in known[2:]], list(nodes[1].shape)
    places, unsure = _places(eqn, indices, sizes)
    written, old = np.full(nodes[0].size + 1, NOTHING, np.int32), nodes[0]
    targets = np.unique(places[places >= 0])
    written[targets] = graph.new(targets.shape)
    graph.link(written[places], updates)
    new = written[:-1].reshape(old.shape)
    if unsure:
        return graph.either(old, graph.any_along(new, unsure))
    return graph.either(old, new) if eqn.primitive.name in _ADDING else np.where(new == NOTHING, old, new)


def _places(eqn: Jaxpr, indices: Sequence[np.ndarray | None], sizes: Sequence[int]) -> tuple[np.ndarray, list[int]]:
    """The flat positions in the first operand, or −1 out of bounds; and the axes along which they may be others."""
    shape = eqn.invars[0].aval.shape
    every, numbers = np.arange(prod(shape)).reshape(shape), eqn.params.get("dimension_numbers")
    if numbers is None:
        starts = np.clip([0 if x is None else x for x in indices], 0, np.subtract(shape, sizes)).astype(int)
        return every[tuple(map(slice, starts, starts + sizes))], [i for i, x in enumerate(indices) if x is None]
    [given], matching = indices, lax.GatherDimensionNumbers._make(numbers)
    modes, is_read = lax.GatherScatterMode, eqn.primitive.name == "gather"
    mode = (
        "clip" if eqn.params["mode"] == modes.CLIP or (is_read and eqn.params["mode"] != modes.FILL_OR_DROP) else "fill"
    )
    with jax.core.eval_context():
        starts = np.zeros(eqn.invars[1].aval.shape, int) if given is None else given
        places = lax.gather(every, starts, matching, sizes, mode=mode, fill_value=-1)
    return np.asarray(places), list(matching.start_index_map) if given is None else []


def _triangular_solve(graph: Dependence, eqn: Jaxpr, nodes: list[Nodes], known: list[Coefficient]) -> Nodes:
    rows, columns = nodes[0].ndim - 2, nodes[0].ndim - 1
    of_matrix = graph.any_along(nodes[0], [rows, columns])
    return graph.either(of_matrix, graph.any_along(nodes[1], [rows if eqn.params["left_side"] else columns]))


def _convolution(graph: Dependence, eqn: Jaxpr, nodes: list[Nodes], known: list[Coefficient]) -> Nodes | None:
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


_ADDING = ("scatter-add", "scatter-sub")
_ELEMENTWISE = "add add_any sub neg div convert_element_type name reduce_precision real imag complex conj"
_RULES: dict[str, Callable[[Dependence, Jaxpr, list[Nodes], list[Coefficient]], Nodes | None]] = {
    **dict.fromkeys(_ELEMENTWISE.split(), _elementwise),
    **dict.fromkeys(("gather", "dynamic_slice"), _gather),
    **dict.fromkeys(("scatter", *_ADDING, "dynamic_update_slice"), _scatter),
    "mul": _mul,
    "select_n": _select_n,
    "reduce_sum": _reduce_sum,
    "cumsum": _cumsum,
    "dot_general": _dot_general,
    "triangular_solve": _triangular_solve,
    "conv_general_dilated": _convolution,
}
