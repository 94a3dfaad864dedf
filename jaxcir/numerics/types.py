"""Names for what callers may pass."""

from collections.abc import Hashable, Sequence
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np
from jax import Array
from jax.typing import ArrayLike


class SupportsArray(Protocol):
    """Such as a column of a data frame."""

    def __array__(self) -> np.ndarray: ...


# A number, an array, a column, or nested lists of them. None marks a missing entry, where one is allowed.
Numbers: TypeAlias = ArrayLike | SupportsArray | Sequence["Numbers | None"]
# Arrays in any nest of dicts, tuples and records such as `Study`. Python has no narrower type for these.
PyTree: TypeAlias = Any
# A mask or a verdict: in NumPy if it is concrete, and in JAX if it is traced.
Truth: TypeAlias = Array | np.ndarray | np.bool_ | bool
# What tells apart the members of a dict of studies or scenarios, such as a name or a tuple of names.
Key = TypeVar("Key", bound=Hashable)
# None stands for an axis of any length.
Shape: TypeAlias = Sequence[int | None]
# A traced program, or a part of one. JAX gives these no public types that hold from one version to the next.
Jaxpr: TypeAlias = Any
