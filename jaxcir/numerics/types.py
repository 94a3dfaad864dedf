"""Names for what callers may pass."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from jax.typing import ArrayLike


class SupportsArray(Protocol):
    """Such as a column of a data frame."""

    def __array__(self) -> np.ndarray: ...


# A number, an array, a column, or nested lists of them. None marks a missing entry, where one is allowed.
Numbers: TypeAlias = ArrayLike | SupportsArray | Sequence["Numbers | None"]
# Arrays in any nest of dicts, tuples and records such as `Study`. Python has no narrower type for these.
PyTree: TypeAlias = Any
