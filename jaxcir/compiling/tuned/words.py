"""Arrays as a tape's 64-bit words, and back: in NumPy for concrete ones, and in JAX for traced ones."""

from typing import Any

import jax
import numpy as np
from jax import Array

from jaxcir.compiling.calls import is_key


def fits_a_word(dtype: Any) -> bool:
    if is_key(dtype):
        return str(dtype) == "key<fry>"
    return dtype in (np.float64, jax.dtypes.float0) or (isinstance(dtype, np.dtype) and dtype.kind in "biu")


def encode(x: Any) -> np.ndarray:
    if is_key(getattr(x, "dtype", np.dtype(float))):
        with jax.ensure_compile_time_eval():
            halves = np.asarray(jax.random.key_data(x), np.int64)
        return np.asarray(halves[..., 0] << 32 | halves[..., 1])
    x = np.asarray(x)
    if x.dtype == jax.dtypes.float0:  # the tangent of an integer, which has no value
        return np.zeros(x.shape, np.int64)
    if x.dtype == bool:
        return np.where(x, -1, 0)
    return x.view(np.int64) if x.dtype.itemsize == 8 else x.astype(np.int64)


def decode(words: np.ndarray, dtype: np.dtype) -> np.ndarray:
    return words.view(dtype) if dtype.itemsize == 8 else words.astype(dtype)


def carrier(dtype: np.dtype) -> np.dtype:
    """The type of a traced array of words."""
    return dtype if dtype.itemsize == 8 else np.dtype(np.int64)


def encode_traced(x: Array) -> Array:
    return -x.astype(np.int64) if x.dtype == bool else x.astype(carrier(x.dtype))
