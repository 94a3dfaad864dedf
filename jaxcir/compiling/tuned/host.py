"""Runs tapes on concrete arrays, with machines that all programs share.

The narrow machine starts every job. The wide one is compiled in the background once it is clear that the rows will
take longer than that, and then takes over. Which of them runs a row makes no difference to its result.
"""

import numpy as np

from jaxcir.compiling.tuned.machine import Machine
from jaxcir.compiling.tuned.narrow import Narrow
from jaxcir.compiling.tuned.shared import SharedMachine, rows_at_once, shared_machine
from jaxcir.compiling.tuned.tape import Tape
from jaxcir.compiling.tuned.wide import MAX_ROWS, Wide

# With fewer rows the narrow machine is the quicker. With the second number, the wide one is worth waiting for.
_FEW_ROWS, _MANY_ROWS = 16, 50_000
# About how much of a core's time that compiling takes, or is lost to it.
_SECONDS_TO_COMPILE = 3.0


def prepare(n_rows: int) -> None:
    """Start compiling the usual machine for so many rows, while the caller traces its program."""
    shared_machine(Wide if n_rows >= _MANY_ROWS else Narrow, ()).start()


def prepare_wide(wait: bool) -> None:
    compiling = shared_machine(Wide, ()).start()
    if wait:
        compiling.result()


class Runner:
    """One tape, in the codes of each machine that has run it."""

    def __init__(self, tape: Tape) -> None:
        self.tape, self._recoded = tape, dict[type[Machine], Tape]()
        self.rows_expected, self._seconds_a_row = 0, 0.0

    def run(self, inputs: np.ndarray, machine: SharedMachine | None = None) -> np.ndarray:
        """From words of [input, row] to words of [output, row]; by default on whichever machine is the quicker."""
        first, n_rows = 0, inputs.shape[1]
        outputs = np.empty((self.tape.n_outputs, n_rows), np.int64)
        while first < n_rows:
            chosen = machine or self._quicker(n_rows - first)
            if chosen.kind not in self._recoded:
                self._recoded[chosen.kind] = self.tape.recoded(chosen.operations)
            # Short runs of the narrow machine let the wide one take over soon.
            last = first + min(rows_at_once(self.tape), MAX_ROWS if chosen.kind is Wide else Wide.lanes)
            seconds = chosen.run(self._recoded[chosen.kind], inputs[:, first:last], outputs[:, first:last])
            if chosen.kind is Narrow and n_rows >= _FEW_ROWS:
                shared_machine(Wide, self.tape.rare).seconds_missed += seconds
                self._seconds_a_row = seconds / (min(last, n_rows) - first)
            first = last
        return outputs

    def _quicker(self, n_rows: int) -> SharedMachine:
        narrow, wide = (shared_machine(kind, self.tape.rare) for kind in (Narrow, Wide))
        if n_rows < _FEW_ROWS and (narrow.has_started or not wide.has_started):
            return narrow
        if max(wide.seconds_missed, self._seconds_a_row * self.rows_expected) > _SECONDS_TO_COMPILE:
            wide.start()
        return wide if wide.is_ready or (wide.has_started and not narrow.has_started) else narrow
