"""Reading and adding at places that are known beforehand. The commonest tables need no indexing at all."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.compiling import masked


def take(x: Array, places: np.ndarray) -> Array:
    """Along the last axis. A place of −1 gives 0."""
    if (span := _span(places)) is not None:
        return x[..., span].reshape(*x.shape[:-1], *places.shape)
    taken = x.at[..., places.clip(0).astype(np.int32)].get(mode="promise_in_bounds", wrap_negative_indices=False)
    return masked(np.broadcast_to(places >= 0, taken.shape), taken) if (places < 0).any() else taken


def added(x: Array, places: np.ndarray, values: Array) -> Array:
    if (span := _span(places)) is not None:
        return x + jnp.pad(values.ravel(), (span.start, len(x) - span.stop))
    return x.at[places.astype(np.int32)].add(values, mode="promise_in_bounds", wrap_negative_indices=False)


def _span(places: np.ndarray) -> slice | None:
    first = int(places.flat[0]) if places.size else 0
    is_run = first >= 0 and np.array_equal(places.ravel(), first + np.arange(places.size))
    return slice(first, first + places.size) if is_run else None
