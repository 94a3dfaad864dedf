"""The tuned path. A program becomes a tape of scalar operations, which one machine runs on many rows at once.

Only this file is used from outside the folder, and only through `switch.tuned_path`.
"""

from collections.abc import Sequence
from math import prod

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxcir.compiling.tuned import host, words
from jaxcir.compiling.tuned.converting import tape_of
from jaxcir.compiling.tuned.host import prepare, prepare_wide
from jaxcir.compiling.tuned.primitive import bind
from jaxcir.compiling.tuned.programs import survey
from jaxcir.compiling.tuned.shared import SharedMachine, rows_at_once
from jaxcir.compiling.tuned.tape import Tape
from jaxcir.numerics.types import Jaxpr

__all__ = ["Routine", "bind", "has_marks", "prepare", "prepare_wide", "routine_of"]


class Routine:
    """A tape, with the shape and type of each of its results."""

    def __init__(self, tape: Tape, results: Sequence[tuple[tuple[int, ...], np.dtype]]) -> None:
        self.tape, self.results, self.chunk_size = tape, results, rows_at_once(tape)
        self._runner = host.Runner(tape)

    def expect(self, n_rows: int) -> None:
        """Say how many rows a job has in all, before they come in chunks."""
        self._runner.rows_expected = n_rows

    def __call__(self, *args: ArrayLike) -> list[jax.Array]:
        return _as_arrays([x[0] for x in self.for_rows(args, [], 1)])

    def for_rows(
        self, shared: Sequence[ArrayLike], rows: Sequence[np.ndarray], n_rows: int, machine: SharedMachine | None = None
    ) -> list[np.ndarray]:
        """The results for each row, where the program takes the `shared` arrays first."""
        inputs, first = np.empty((self.tape.n_inputs, n_rows), np.int64), 0
        for columns in [words.encode(x).reshape(-1, 1) for x in shared] + [_columns(x) for x in rows]:
            inputs[first : first + len(columns)] = columns
            first += len(columns)
        outputs, results, first = self._runner.run(inputs, machine), [], 0
        for shape, dtype in self.results:
            size = prod(shape)
            results.append(words.decode(outputs[first : first + size], dtype).T.reshape(n_rows, *shape))
            first += size
        return results


def routine_of(program: Jaxpr) -> Routine | None:
    tape = tape_of(program)
    return tape and Routine(tape, tuple((aval.shape, aval.dtype) for aval in program.out_avals))


def has_marks(program: Jaxpr) -> bool:
    """Whether any part of a program is `rowwise`."""
    return bool(survey(program).marked)


def _columns(rows: np.ndarray) -> np.ndarray:
    return words.encode(rows).reshape(len(rows), rows[0].size).T


# For the dozens of small arrays of a fit, this takes a tenth of the time of `jax.device_put`.
_as_arrays = jax.jit(lambda arrays: arrays)
