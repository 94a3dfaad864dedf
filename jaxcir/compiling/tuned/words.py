"""Arrays as the machine's 64-bit words, and back: in NumPy for concrete ones, and in JAX for traced ones."""

from typing import Any

import jax
import numpy as np
from jax import Array, lax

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
    return x.view(np.int64) if x.dtype == np.float64 else x.astype(np.int64)


def decode(words: np.ndarray, dtype: np.dtype) -> np.ndarray:
    return words.view(dtype) if dtype.itemsize == 8 else words.astype(dtype)


def encode_traced(x: Array) -> Array:
    return lax.bitcast_convert_type(x, np.int64) if x.dtype == np.float64 else x.astype(np.int64)


def decode_traced(words: Array, dtype: np.dtype) -> Array:
    return lax.bitcast_convert_type(words, dtype) if dtype == np.float64 else words.astype(dtype)
