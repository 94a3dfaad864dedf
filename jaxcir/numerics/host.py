"""The host: its cores, and arrays that JAX can use without copying them."""

import os
from collections.abc import Sequence
from math import prod

import numpy as np
from numpy.typing import DTypeLike

_ALIGNMENT = 64


def n_cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def aligned_empty(shape: Sequence[int], dtype: DTypeLike) -> np.ndarray:
    n_bytes = prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(n_bytes + _ALIGNMENT, np.uint8)
    skip = -memory.ctypes.data % _ALIGNMENT
    return memory[skip : skip + n_bytes].view(dtype).reshape(shape)
