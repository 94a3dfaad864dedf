"""The static description of a set of named arrays: their order, shapes and labels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, cycle, product
from math import prod
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcir.numerics.inputs import numpy_for
from jaxcir.numerics.types import Numbers
from jaxcir.results.meanings import Meaning, Meanings, Role

# For each quantity, the labels along each axis; None numbers an axis from 0. None in place of them all marks a second
# name for another quantity, which printed tables leave out.
Labels = Mapping[str, Sequence[Sequence[str] | None] | None]
Entry = TypeVar("Entry")
# The least and the greatest possible value. None is no limit.
Range = tuple[ArrayLike | None, ArrayLike | None]
Bounds = Mapping[str, Range]
_NO_MEANING = Meaning()


@jax.tree_util.register_static
@dataclass(frozen=True)
class Layout:
    """Converts between a dict of arrays and one flat vector. It keeps the order that JAX's dicts lose."""

    names: tuple[str, ...]
    shapes: tuple[tuple[int, ...], ...]
    axes: tuple[tuple[tuple[str, ...] | None, ...], ...]
    unprinted: tuple[str, ...] = ()
    meanings: tuple[tuple[str, Meaning], ...] = ()

    @classmethod
    def of(cls, arrays: Mapping[str, ArrayLike], labels: Labels | None = None) -> "Layout":
        return cls(tuple(arrays), tuple(jnp.shape(x) for x in arrays.values()), ()).labelled(labels or {})

    def labelled(self, labels: Labels) -> "Layout":
        given = [labels.get(name) or [None] * len(shape) for name, shape in zip(self.names, self.shapes, strict=True)]
        axes = tuple(tuple(None if axis is None else tuple(axis) for axis in each) for each in given)
        return replace(self, axes=axes, unprinted=tuple(x for x in self.names if labels.get(x, ()) is None))

    def with_meanings(self, meanings: Meanings) -> "Layout":
        for name, meaning in meanings.items():
            if not isinstance(meaning, Meaning):
                raise ValueError(f"the meaning of {name} must be a jaxcir.Meaning; got {meaning!r}")
        return replace(self, meanings=tuple((name, meanings[name]) for name in self.names if name in meanings))

    def meaning(self, name: str) -> Meaning:
        return self._meanings.get(name, _NO_MEANING)

    def having(self, role: Role) -> str | None:
        """The first quantity with that role."""
        return next((name for name, meaning in self.meanings if meaning.role == role), None)

    @cached_property
    def _meanings(self) -> dict[str, Meaning]:
        return dict(self.meanings)

    def printed(self, rows: Sequence[Entry]) -> list[Entry]:
        """Of a row for each entry, in one run or more, those that a table for people shows."""
        return list(compress(rows, cycle(~self.mask(self.unprinted))))

    @property
    def headline(self) -> str:
        """The name under which the first quantity is printed."""
        return next(name for name in self.names if name not in self.unprinted)

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        return tuple(map(prod, self.shapes))

    @property
    def size(self) -> int:
        return sum(self.sizes)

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
        first = sum(self.sizes[: self.names.index(name)])
        return slice(first, first + size)

    def flatten(self, arrays: Mapping[str, Numbers], default: float | None = None) -> Array:
        pieces = []
        for name, shape in zip(self.names, self.shapes, strict=True):
            x = arrays.get(name, default)
            numpy = numpy_for(x)
            pieces.append(numpy.broadcast_to(numpy.asarray(x, float), shape).ravel())
        return jnp.asarray(numpy_for(pieces).concatenate(pieces))

    def flatten_bounds(self, bounds: Bounds) -> tuple[Array, Array]:
        lows = {name: low for name, (low, _) in bounds.items() if low is not None}
        highs = {name: high for name, (_, high) in bounds.items() if high is not None}
        return self.flatten(lows, -np.inf), self.flatten(highs, np.inf)

    def unflatten(self, flat: Any) -> dict[str, Any]:
        return {name: self.pick(flat, name) for name in self.names}

    def nested(self, flat: list[Any]) -> dict[str, Any]:
        """`unflatten` for a list, into numbers and lists of lists."""
        named, first = {}, 0
        for name, shape, size in zip(self.names, self.shapes, self.sizes, strict=True):
            part, first = flat[first : first + size], first + size
            for length in shape[:0:-1]:
                part = [part[i : i + length] for i in range(0, len(part), length)]
            named[name] = part if shape else part[0]
        return named

    @cached_property
    def named_axes(self) -> dict[str, Any]:
        """The labels along each axis, for the quantities that have any."""
        return {name: axes for name, axes in zip(self.names, self.axes, strict=True) if any(axes)}

    def pick(self, flat: Any, name: str) -> Any:
        """One quantity from the last axis of `flat`."""
        return flat[..., self.span(name)].reshape(flat.shape[:-1] + self.shape(name))

    def mask(self, names: Sequence[str]) -> np.ndarray:
        return np.repeat([name in names for name in self.names], self.sizes)

    def places_of(self, smaller: "Layout") -> np.ndarray:
        """Where the entries of another layout are, if its arrays are the leading parts of these."""
        places = self.unflatten(np.arange(self.size))
        parts = (places[name][tuple(map(slice, smaller.shape(name)))] for name in smaller.names)
        return np.concatenate([np.ravel(part) for part in parts])

    def labels_of(self, mask: ArrayLike) -> list[str]:
        return [self.entries()[i][1] for i in np.flatnonzero(mask)]

    def entries(self) -> list[tuple[str, str]]:
        """(name, label) for each entry of the flat vector, such as ("X", "X[legal]")."""
        return self._entries

    @cached_property
    def _entries(self) -> list[tuple[str, str]]:
        rows = []
        for name, shape, axes in zip(self.names, self.shapes, self.axes, strict=True):
            ticks = [axis or [str(i) for i in range(n)] for axis, n in zip(axes, shape, strict=True)]
            rows += [(name, f"{name}[{', '.join(place)}]" if place else name) for place in product(*ticks)]
        return rows
