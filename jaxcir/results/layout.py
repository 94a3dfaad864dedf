"""The static description of a set of named arrays: their order, shapes and labels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# For each quantity, the labels along each axis; None numbers an axis from 0.
Labels = Mapping[str, Sequence[Sequence[str] | None]]
Bounds = Mapping[str, tuple[Any, Any]]


@jax.tree_util.register_static
@dataclass(frozen=True)
class Layout:
    """Converts between a dict of arrays and one flat vector. It keeps the order that JAX's dicts lose."""

    names: tuple[str, ...]
    shapes: tuple[tuple[int, ...], ...]
    axes: tuple[tuple[tuple[str, ...] | None, ...], ...]

    @classmethod
    def of(cls, arrays: Mapping[str, Any], labels: Labels | None = None) -> "Layout":
        shapes = tuple(jnp.shape(x) for x in arrays.values())
        given = [(labels or {}).get(name, [None] * jnp.ndim(x)) for name, x in arrays.items()]
        axes = tuple(tuple(None if axis is None else tuple(axis) for axis in each) for each in given)
        return cls(tuple(arrays), shapes, axes)

    @property
    def size(self) -> int:
        return sum(map(prod, self.shapes))

    def subset(self, names: Sequence[str]) -> "Layout":
        """Only these quantities, in their present order."""
        kept = [i for i, name in enumerate(self.names) if name in names]
        return Layout(*(tuple(column[i] for i in kept) for column in (self.names, self.shapes, self.axes)))  # type: ignore[arg-type]

    def shape(self, name: str) -> tuple[int, ...]:
        if name not in self.names:
            raise ValueError(f"there is no quantity {name!r}; there are {', '.join(self.names)}")
        return self.shapes[self.names.index(name)]

    def span(self, name: str) -> slice:
        size = prod(self.shape(name))
        first = sum(map(prod, self.shapes[: self.names.index(name)]))
        return slice(first, first + size)

    def flatten(self, arrays: Mapping[str, Any], default: Any = None) -> Array:
        return jnp.concatenate([
            jnp.broadcast_to(jnp.asarray(arrays.get(name, default), float), shape).ravel()
            for name, shape in zip(self.names, self.shapes, strict=True)
        ])  # fmt: skip

    def flatten_bounds(self, bounds: Bounds) -> tuple[Array, Array]:
        lows = {name: low for name, (low, _) in bounds.items() if low is not None}
        highs = {name: high for name, (_, high) in bounds.items() if high is not None}
        return self.flatten(lows, -np.inf), self.flatten(highs, np.inf)

    def unflatten(self, flat: Any) -> dict[str, Any]:
        return {name: self.pick(flat, name) for name in self.names}

    def pick(self, flat: Any, name: str) -> Any:
        """One quantity from the last axis of `flat`."""
        return flat[..., self.span(name)].reshape(flat.shape[:-1] + self.shape(name))

    def mask(self, names: Sequence[str]) -> np.ndarray:
        return np.repeat([name in names for name in self.names], [prod(shape) for shape in self.shapes])

    def entries(self) -> list[tuple[str, str]]:
        """(name, label) for each entry of the flat vector, such as ("X", "X[legal]")."""
        rows = []
        for name, shape, axes in zip(self.names, self.shapes, self.axes, strict=True):
            ticks = [axis or [str(i) for i in range(n)] for axis, n in zip(axes, shape, strict=True)]
            rows += [(name, f"{name}[{', '.join(place)}]" if place else name) for place in product(*ticks)]
        return rows
