"""Primitives that only move elements about, applied to NumPy arrays of graph nodes."""

from collections.abc import Callable, Sequence

import numpy as np
from jax import lax

from jaxcir.compiling.tuned.graph import Unsupported

Axes = Sequence[int]


def known(nodes: np.ndarray) -> np.ndarray:
    """The values of constant integers."""
    if any(node.bits is None for node in nodes.flat):
        raise Unsupported("an index depends on the data")
    return np.array([node.bits for node in nodes.flat], dtype=np.int64).reshape(nodes.shape)


def positions(shape: Axes, indices: np.ndarray, numbers: lax.GatherDimensionNumbers, sizes: Axes) -> np.ndarray:
    """For each element of a gather's result, its flat position in an operand of that shape."""
    *batch_shape, _ = indices.shape
    starts = np.zeros((*batch_shape, len(shape)), np.int64)
    starts[..., list(numbers.start_index_map)] = known(indices)
    for axis, batch_axis in zip(numbers.operand_batching_dims, numbers.start_indices_batching_dims, strict=True):
        starts[..., axis] = np.indices(batch_shape)[batch_axis]
    if (starts < 0).any() or (starts + sizes > shape).any():
        raise Unsupported("an index is out of bounds")
    strides = np.cumprod([1, *shape[:0:-1]])[::-1]
    dropped = (*numbers.collapsed_slice_dims, *numbers.operand_batching_dims)
    window = np.tensordot(strides, np.indices(sizes), 1).squeeze(dropped)
    found = np.add.outer(starts @ strides, window)
    return np.moveaxis(found, range(len(batch_shape), found.ndim), numbers.offset_dims)


def destinations(shape: Axes, indices: np.ndarray, numbers: lax.ScatterDimensionNumbers, updates: Axes) -> np.ndarray:
    """For each update of a scatter, its flat position: where the matching gather would read."""
    dropped = (*numbers.inserted_window_dims, *numbers.operand_batching_dims)
    lengths = iter(updates[axis] for axis in numbers.update_window_dims)
    sizes = [1 if axis in dropped else next(lengths) for axis in range(len(shape))]
    matching = lax.GatherDimensionNumbers._make(numbers)
    return positions(shape, indices, matching, sizes)


def _gather(
    x: np.ndarray, indices: np.ndarray, *, dimension_numbers: lax.GatherDimensionNumbers, slice_sizes: Axes, **_: object
) -> object:
    return x.ravel()[positions(x.shape, indices, dimension_numbers, slice_sizes)]


def _broadcast(x: np.ndarray, *, shape: Axes, broadcast_dimensions: Axes, **_: object) -> np.ndarray:
    lengths = dict(zip(broadcast_dimensions, x.shape, strict=True))
    result = np.empty(shape, object)
    result[...] = x.reshape([lengths.get(axis, 1) for axis in range(len(shape))])
    return result


def _reshape(x: np.ndarray, *, new_sizes: Axes, dimensions: Axes | None, **_: object) -> np.ndarray:
    return (x if dimensions is None else x.transpose(dimensions)).reshape(new_sizes)


def _slice(x: np.ndarray, *, start_indices: Axes, limit_indices: Axes, strides: Axes | None) -> object:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


def _window(x: np.ndarray, starts: Sequence[np.ndarray], sizes: Axes) -> tuple[slice, ...]:
    firsts = np.clip([known(start) for start in starts], 0, np.subtract(x.shape, sizes))
    return tuple(slice(first, first + size) for first, size in zip(firsts, sizes, strict=True))


def _update_window(x: np.ndarray, update: np.ndarray, *starts: np.ndarray) -> np.ndarray:
    x = x.copy()
    x[_window(x, starts, update.shape)] = update if update.ndim else update.item()
    return x


def _pad(x: np.ndarray, fill: np.ndarray, *, padding_config: Sequence[Axes]) -> np.ndarray:
    for axis, (before, after, between) in enumerate(padding_config):
        places = before + np.arange(x.shape[axis]) * (between + 1)
        length = before + after + max(x.shape[axis] * (between + 1) - between, 0)
        kept = (places >= 0) & (places < length)
        rows = x.swapaxes(axis, 0)
        padded = np.full((length, *rows.shape[1:]), fill.item(), object)
        padded[places[kept]] = rows[kept]
        x = padded.swapaxes(0, axis)
    return x


RULES: dict[str, Callable[..., object]] = {
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda *xs, dimension: np.concatenate(xs, dimension),
    "copy": lambda x: x,
    "device_put": lambda *xs, **_: list(xs),
    "dynamic_slice": lambda x, *starts, slice_sizes: x[_window(x, starts, slice_sizes)],
    "dynamic_update_slice": _update_window,
    "gather": _gather,
    "optimization_barrier": lambda *xs: list(xs),
    "pad": _pad,
    "reshape": _reshape,
    "rev": lambda x, *, dimensions: np.flip(x, dimensions),
    "slice": _slice,
    "split": lambda x, *, sizes, axis: np.split(x, np.cumsum(sizes)[:-1], axis),
    "squeeze": lambda x, *, dimensions: x.squeeze(dimensions),
    "stack": lambda *xs, axis: np.stack(xs, axis),
    "stop_gradient": lambda x: x,
    "tile": lambda x, *, reps: np.tile(x, reps),
    "transpose": lambda x, *, permutation: x.transpose(permutation),
    "unstack": lambda x, *, axis: list(np.moveaxis(x, axis, 0)),
}
