"""`Routine`: a tape that takes and gives arrays, concrete or traced."""

from collections.abc import Sequence

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcir.compiling.native import embedding
from jaxcir.compiling.native.runner import Runner
from jaxcir.compiling.native.tape import Tape
from jaxcir.compiling.tuned import words


class Routine:
    def __init__(self, tape: Tape, results: Sequence[tuple[tuple[int, ...], np.dtype]]) -> None:
        self.runner, self.results = Runner(tape), results  # the shape and type of each, for one row

    def __call__(self, *args: ArrayLike) -> list[Array]:
        return _as_arrays([x[0] for x in self.for_rows(args, [], 1)])

    def for_rows(self, shared: Sequence[ArrayLike], rows: Sequence[np.ndarray], n_rows: int) -> list[np.ndarray]:
        """The results for each row, where the program takes the `shared` arrays first."""
        inputs = [np.ascontiguousarray(words.encode(x)) for x in (*shared, *rows)]
        outputs = [np.empty((n_rows, *shape), np.int64) for shape, _ in self.results]
        self.runner.run([*inputs, *outputs], [False] * len(shared) + [True] * len(rows), n_rows)
        return [words.decode(x, dtype) for x, (_, dtype) in zip(outputs, self.results, strict=True)]

    def embedded(self, args: Sequence[Array], mapped: Sequence[bool], n_rows: int) -> list[Array]:
        """The same inside a program that XLA compiles."""
        outputs = [jax.ShapeDtypeStruct((n_rows, *shape), words.carrier(dtype)) for shape, dtype in self.results]
        made = embedding.call(self.runner, [*map(words.encode_traced, args)], mapped, outputs, n_rows)
        return [x.astype(dtype) for x, (_, dtype) in zip(made, self.results, strict=True)]


# For the dozens of small arrays of a fit, this takes a tenth of the time of `jax.device_put`.
_as_arrays = jax.jit(lambda arrays: arrays)
