"""Reading and writing at an index. One that depends on the data becomes a choice among all the places it may name."""

from collections.abc import Callable, Sequence
from functools import reduce
from math import prod

import numpy as np
from jax import lax

from jaxcir.compiling.native import operations as ops
from jaxcir.compiling.tuned import arithmetic
from jaxcir.compiling.tuned.graph import Graph, Node, Unsupported
from jaxcir.compiling.tuned.nodes import Nodes, array_of, constants
from jaxcir.compiling.tuned.programs import Equation

Axes = Sequence[int]
# Conditions of which at most one holds, each with the flat position at which a window then begins.
Choices = list[tuple[Node, int]]
# For each element that is read or written, its place within its window, and that window's choices.
Targets = list[tuple[int, Choices]]


def _choices(graph: Graph, vector: Sequence[Node], shape: Axes, axes: Axes, sizes: Axes, clips: bool) -> Choices:
    """Unless it `clips`, a window that is out of bounds has no choice that holds."""
    found = [(graph.true, 0)]
    for index, axis in zip(vector, axes, strict=True):
        last, stride = shape[axis] - sizes[axis], prod(shape[axis + 1 :])
        if index.bits is not None:
            known = min(max(int(index.bits), 0), last) if clips else int(index.bits)
            found = [(taken, at + known * stride) for taken, at in found if 0 <= known <= last]
            continue
        if clips:
            index = arithmetic.Integers(graph, np.dtype(np.int64)).clamp(graph.zero, index, graph.constant(last))
        along = [graph.apply(ops.INT_EQUAL, index, graph.constant(i)) for i in range(last + 1)]
        found = [(graph.apply(ops.AND, a, b), at + i * stride) for a, at in found for i, b in enumerate(along)]
    # Looking through the choices takes time even where it makes no node.
    graph.charge(len(found) * prod(sizes) // 20 if len(found) > 1 else 0)
    return found


def _places(shape: Axes, sizes: Axes) -> np.ndarray:
    strides = np.array([prod(shape[axis + 1 :]) for axis in range(len(shape))], np.int64)
    return np.tensordot(strides, np.indices(sizes), 1)


def _targets(
    graph: Graph, shape: Axes, indices: Nodes, numbers: lax.GatherDimensionNumbers, sizes: Axes, clips: bool
) -> Targets:
    batch = indices.shape[:-1]
    vectors = indices.reshape(prod(batch), indices.shape[-1]).tolist()
    choices = [_choices(graph, vector, shape, numbers.start_index_map, sizes, clips) for vector in vectors]
    starts = np.zeros(batch, np.int64)
    for axis, batch_axis in zip(numbers.operand_batching_dims, numbers.start_indices_batching_dims, strict=True):
        starts += prod(shape[axis + 1 :]) * np.indices(batch)[batch_axis]
    window = _places(shape, sizes).squeeze((*numbers.collapsed_slice_dims, *numbers.operand_batching_dims))
    places, owners = (
        np.moveaxis(np.add.outer(*pair), range(len(batch), len(batch) + window.ndim), numbers.offset_dims).ravel()
        for pair in ((starts, window), (np.arange(starts.size).reshape(batch), 0 * window))
    )
    return [(place, choices[owner]) for place, owner in zip(places.tolist(), owners.tolist(), strict=True)]


def _window(graph: Graph, shape: Axes, starts: Sequence[Nodes], sizes: Axes) -> Targets:
    choices = _choices(graph, [x.item() for x in starts], shape, range(len(shape)), sizes, clips=True)
    return [(place, choices) for place in _places(shape, sizes).ravel().tolist()]


def _read(graph: Graph, eqn: Equation, x: Nodes, targets: Targets, fill: Node | None = None) -> Nodes:
    flat, results = x.ravel(), []
    for place, choices in targets:
        cases = [(taken, flat[place + at]) for taken, at in choices]
        if fill is not None:
            is_inside = reduce(lambda either, case: graph.apply(ops.OR, either, case[0]), cases, graph.false)
            cases += [] if is_inside is graph.true else [(graph.apply(ops.NOT, is_inside), fill)]
        # Exactly one case holds, so those that are absent, as most are in a Jacobian, need no test.
        result = otherwise = next((node for _, node in cases if node is graph.absent), cases[0][1])
        for taken, node in cases:
            result = result if node is otherwise else graph.apply(ops.SELECT, taken, node, result)
        results.append(result)
    return array_of(results, eqn.outvars[0].aval.shape)


def _write(graph: Graph, x: Nodes, targets: Targets, updates: Nodes, combine: arithmetic.Rule | None = None) -> Nodes:
    flat = x.flatten()
    for (place, choices), update in zip(targets, updates.flat, strict=True):
        for taken, at in choices:
            old = flat[place + at]
            flat[place + at] = graph.apply(ops.SELECT, taken, combine(old, update) if combine else update, old)
    return flat.reshape(x.shape)


def _gather(graph: Graph, eqn: Equation, x: Nodes, indices: Nodes) -> Nodes:
    fills = eqn.params["mode"] == lax.GatherScatterMode.FILL_OR_DROP
    targets = _targets(graph, x.shape, indices, eqn.params["dimension_numbers"], eqn.params["slice_sizes"], not fills)
    fill = constants(graph, np.asarray(eqn.params["fill_value"], eqn.outvars[0].aval.dtype)).item() if fills else None
    return _read(graph, eqn, x, targets, fill)


def _scatter(graph: Graph, eqn: Equation, x: Nodes, indices: Nodes, updates: Nodes) -> Nodes:
    numbers, kind = eqn.params["dimension_numbers"], eqn.primitive.name.removeprefix("scatter").lstrip("-_")
    if not kind and eqn.params["update_jaxpr"] is not None:
        raise Unsupported("it scatters with a rule of its own")
    dropped = (*numbers.inserted_window_dims, *numbers.operand_batching_dims)
    lengths = iter(updates.shape[axis] for axis in numbers.update_window_dims)
    sizes = [1 if axis in dropped else next(lengths) for axis in range(x.ndim)]
    # It writes where the matching gather would read.
    matching, clips = lax.GatherDimensionNumbers._make(numbers), eqn.params["mode"] == lax.GatherScatterMode.CLIP
    combine = arithmetic.numbers(graph, eqn.invars[0].aval.dtype).rule(kind) if kind else None
    return _write(graph, x, _targets(graph, x.shape, indices, matching, sizes, clips), updates, combine)


def _slice(graph: Graph, eqn: Equation, x: Nodes, *starts: Nodes) -> Nodes:
    return _read(graph, eqn, x, _window(graph, x.shape, starts, eqn.params["slice_sizes"]))


def _update_slice(graph: Graph, eqn: Equation, x: Nodes, update: Nodes, *starts: Nodes) -> Nodes:
    return _write(graph, x, _window(graph, x.shape, starts, update.shape), update)


RULES: dict[str, Callable[..., Nodes]] = {
    "dynamic_slice": _slice,
    "dynamic_update_slice": _update_slice,
    "gather": _gather,
    **dict.fromkeys(("scatter", "scatter-add"), _scatter),
}
