"""The base of data sets: pytrees that check what users give them, but not what JAX puts in them."""

from dataclasses import Field, fields
from typing import Any, Self

import jax
import numpy as np
from jax import Array

from jaxcir.inference.labels import Labelled
from jaxcir.numerics.types import PyTree, Truth

STATIC, LABELS = {"static": True}, {"static": True, "labels": True}


class Record(Labelled):
    """Subclasses are frozen dataclasses with their own `__init__`; `STATIC` and `LABELS` fields are structure."""

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_with_keys(cls, cls._flatten, cls._unflatten)

    def replace(self, **changes: object) -> Self:
        """A copy with some fields changed, checked like a new one."""
        return type(self)(**vars(self) | changes)

    def labelled_like(self, other: Self | None) -> Self:
        record = object.__new__(type(self))
        names = [field.name for field in self._fields() if field.metadata == LABELS]
        vars(record).update(vars(self) | {name: other and getattr(other, name) for name in names})
        return record

    def is_valid(self) -> Truth:
        raise NotImplementedError

    def _set(self, *values: object) -> None:
        for field, value in zip(self._fields(), values, strict=True):
            if isinstance(value, np.ndarray):
                value.setflags(write=False)
            object.__setattr__(self, field.name, value)

    @classmethod
    def _fields(cls) -> tuple[Field[object], ...]:
        return fields(cls)  # type: ignore[arg-type]

    def _flatten(self) -> tuple[list[Any], tuple[Any, ...]]:
        arrays = [field.name for field in self._fields() if not field.metadata]
        structure = tuple(getattr(self, field.name) for field in self._fields() if field.metadata)
        return [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in arrays], structure

    @classmethod
    def _unflatten(cls, structure: Any, arrays: Any) -> Self:
        record, structure, arrays = object.__new__(cls), iter(structure), iter(arrays)
        vars(record).update({field.name: next(structure if field.metadata else arrays) for field in cls._fields()})
        return record


def require_keys(data: PyTree, *keys: str) -> list[Array]:
    """The values of a dict that must have exactly these keys."""
    if not isinstance(data, dict) or set(data) != set(keys):
        raise ValueError(f"this model needs a dict with the keys {', '.join(keys)}")
    return [data[key] for key in keys]


def require_record(data: PyTree, kind: type[Record]) -> Truth:
    """Refuse data of another kind; and say whether the values are valid."""
    if not isinstance(data, kind):
        raise ValueError(f"the data must be a jaxcir.{kind.__name__}; got {type(data).__name__}")
    return data.is_valid()
