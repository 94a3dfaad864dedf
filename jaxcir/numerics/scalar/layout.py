"""Primitives that only move elements about, applied to NumPy arrays of graph nodes."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.extend.core import JaxprEqn

from jaxcir.numerics.scalar.graph import Unsupported


def known(nodes: np.ndarray) -> np.ndarray:
    """The values of constant nodes. An index that depends on the data has no scalar form."""
    if any(node.value is None for node in nodes.flat):
        raise Unsupported("an index depends on the data")
    return np.array([node.value for node in nodes.flat], dtype=np.int64).reshape(nodes.shape)


def sources(eqn: JaxprEqn, operand: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """For each element of a gather's result, its flat position in the operand."""
    positions = np.arange(operand.size).reshape(operand.shape)
    with jax.core.eval_context():
        found = np.asarray(eqn.primitive.bind(positions, known(indices), **eqn.params | {"fill_value": -1}))
    if (found < 0).any():
        raise Unsupported("an index is out of bounds")
    return found


def destinations(eqn: JaxprEqn, operand: np.ndarray, indices: np.ndarray, updates: np.ndarray) -> np.ndarray:
    """For each update of a scatter, its flat position in the operand, or −1 if it is dropped."""

    def scatter(values: jax.Array) -> jax.Array:
        numbers, mode = eqn.params["dimension_numbers"], eqn.params["mode"]
        return jax.lax.scatter_add(np.zeros(operand.shape), known(indices), values, numbers, mode=mode)

    with jax.core.eval_context():
        read_back = jax.linear_transpose(scatter, np.zeros(updates.shape))
        [found] = read_back(np.arange(1.0, operand.size + 1).reshape(operand.shape))
    return np.asarray(found).astype(int) - 1


def _broadcast(x: np.ndarray, *, shape: Any, broadcast_dimensions: Any, **_: Any) -> np.ndarray:
    lengths = dict(zip(broadcast_dimensions, x.shape, strict=True))
    return np.broadcast_to(x.reshape([lengths.get(axis, 1) for axis in range(len(shape))]), shape)


def _reshape(x: np.ndarray, *, new_sizes: Any, dimensions: Any, **_: Any) -> np.ndarray:
    return (x if dimensions is None else x.transpose(dimensions)).reshape(new_sizes)


def _slice(x: np.ndarray, *, start_indices: Any, limit_indices: Any, strides: Any) -> np.ndarray:
    window: Any = (*map(slice, start_indices, limit_indices, strides or [1] * x.ndim), ...)
    return x[window]


def _window(x: np.ndarray, starts: Any, sizes: Any) -> tuple[Any, ...]:
    firsts = np.clip([known(start) for start in starts], 0, np.subtract(x.shape, sizes))
    return (*(slice(first, first + size) for first, size in zip(firsts, sizes, strict=True)), ...)


def _update_window(x: np.ndarray, update: np.ndarray, *starts: np.ndarray) -> np.ndarray:
    x = x.copy()
    x[_window(x, starts, update.shape)] = update
    return x


def _pad(x: np.ndarray, fill: np.ndarray, *, padding_config: Any) -> np.ndarray:
    for axis, (before, after, between) in enumerate(padding_config):
        places = before + np.arange(x.shape[axis]) * (between + 1)
        length = before + after + max(x.shape[axis] * (between + 1) - between, 0)
        kept = (places >= 0) & (places < length)
        rows = np.moveaxis(x, axis, 0)
        padded = np.full((length, *rows.shape[1:]), fill.item(), object)
        padded[places[kept]] = rows[kept]
        x = np.moveaxis(padded, 0, axis)
    return x


RULES: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda *xs, dimension: np.concatenate(xs, dimension),
    "copy": lambda x: x,
    "device_put": lambda *xs, **_: list(xs),
    "dynamic_slice": lambda x, *starts, slice_sizes: x[_window(x, starts, slice_sizes)],
    "dynamic_update_slice": _update_window,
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
