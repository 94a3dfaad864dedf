"""Primitives that only move elements about, applied to NumPy arrays of any type."""

from collections.abc import Callable, Sequence

import numpy as np

Axes = Sequence[int]


def _broadcast(x: np.ndarray, *, shape: Axes, broadcast_dimensions: Axes, **_: object) -> np.ndarray:
    lengths = dict(zip(broadcast_dimensions, x.shape, strict=True))
    result = np.empty(shape, x.dtype)
    result[...] = x.reshape([lengths.get(axis, 1) for axis in range(len(shape))])
    return result


def _reshape(x: np.ndarray, *, new_sizes: Axes, dimensions: Axes | None, **_: object) -> np.ndarray:
    return (x if dimensions is None else x.transpose(dimensions)).reshape(new_sizes)


def _slice(x: np.ndarray, *, start_indices: Axes, limit_indices: Axes, strides: Axes | None) -> object:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


def _pad(x: np.ndarray, fill: np.ndarray, *, padding_config: Sequence[Axes]) -> np.ndarray:
    for axis, (before, after, between) in enumerate(padding_config):
        places = before + np.arange(x.shape[axis]) * (between + 1)
        length = before + after + max(x.shape[axis] * (between + 1) - between, 0)
        kept = (places >= 0) & (places < length)
        rows = x.swapaxes(axis, 0)
        padded = np.full((length, *rows.shape[1:]), fill.item(), x.dtype)
        padded[places[kept]] = rows[kept]
        x = padded.swapaxes(0, axis)
    return x


RULES: dict[str, Callable[..., object]] = {
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda *xs, dimension: np.concatenate(xs, dimension),
    "copy": lambda x: x,
    "device_put": lambda *xs, **_: list(xs),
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
