"""What is found once for a model and a shape of data: how its latent variables meet, and what follows from that."""

import math
from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import jax

from jaxcir.inference.model import Model
from jaxcir.numerics.types import PyTree

Found = TypeVar("Found")

_found: WeakKeyDictionary[Model, dict[Hashable, Any]] = WeakKeyDictionary()


def remembered(model: Model, data: PyTree, name: Hashable, find: Callable[[], Found]) -> Found:
    leaves, structure = jax.tree.flatten(data)
    known, key = _found.setdefault(model, {}), (name, structure, *((x.shape, x.dtype) for x in leaves))
    if key not in known:
        known[key] = find()
    return known[key]


def with_constants(model: Model, data: PyTree, most: float = math.inf) -> PyTree:
    """The data, with the values of those leaves that the model was made for, if they have at `most` so many."""
    if not (constants := model.structure.constants):
        return data
    leaves, structure = jax.tree.flatten(data)
    return jax.tree.unflatten(structure, [constants.get(i, x) if x.size <= most else x for i, x in enumerate(leaves)])
