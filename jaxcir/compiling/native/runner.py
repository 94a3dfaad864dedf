"""Runs a tape on arrays of words. It is interpreted at first, and each block is compiled once that would pay."""

import ctypes
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from jaxcir.compiling.native import ir, llvm, pieces, scheduler
from jaxcir.compiling.native.ir import WORD
from jaxcir.compiling.native.scheduler import space_of
from jaxcir.compiling.native.tape import LANES, LINE, PIECE, Tape

# Compiling an instruction takes as long as it saves on twice so many tiles; and what has run is likely to run again.
TILES_TO_REPAY = 12_000
# Pieces are compiled so many at a time, between which rows run and Ctrl-C is answered.
_PIECES_AT_ONCE = 4
# A wave has enough rows that its stragglers fill some tiles, and few enough to stay near the processor.
_WAVE_BYTES, _LEAST_TILES, _MOST_TILES = 2**19, 2, 32
# Instructions times rows in a chunk: enough to outweigh the Python that each takes.
_CHUNK_WORK, _MOST_ROWS = 2**25, 2**13


@llvm.once
def runtime() -> tuple[llvm.Library, Callable[[int, int], int]]:
    """The scheduler and the interpreter, which all tapes share."""
    library = llvm.Library("runtime", scheduler.text, ["run"])
    return library, ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)(*library.addresses)


def start_compiling() -> None:
    """The runtime, while the caller traces a program. A failure comes up again when it is needed."""
    pool = ThreadPoolExecutor(1, thread_name_prefix="jaxcir")
    pool.submit(runtime)
    pool.shutdown(wait=False)


class Runner:
    def __init__(self, tape: Tape) -> None:
        self.tape, self.libraries = tape, list[llvm.Library]()
        self.chunk_size = max(min(_CHUNK_WORK // len(tape.instructions), _MOST_ROWS) // LANES, 1) * LANES
        self._spans = [(i, min(i + PIECE, x.stop)) for x in tape.blocks for i in range(x.start, x.stop, PIECE)]
        self._block_of = np.searchsorted([x.stop for x in tape.blocks], [stop for _, stop in self._spans])
        # The tape's digest, and then the address of each piece's code, or 0.
        self.code = np.r_[tape.header.digest, np.zeros(len(self._spans), np.int64)]
        self._runs, self._rows_run, self._rows_expected = np.zeros(len(tape.blocks)), 0, 0
        self._compiling = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[Tape]]:
        return Runner, (self.tape,)

    def expect(self, n_rows: int) -> None:
        """Say how many rows a job has in all, before they come in chunks."""
        self._rows_expected = self._rows_run + n_rows

    def wave(self, n_rows: int) -> int:
        fitting = max(_WAVE_BYTES // (self.tape.header.n_slots * LINE), _LEAST_TILES)
        return min(fitting, _MOST_TILES, -(-n_rows // LANES)) * LANES

    def run(self, arrays: Sequence[np.ndarray], mapped: Sequence[bool], n_rows: int) -> None:
        """Fills the outputs. All arrays are contiguous."""
        wave, addresses = self.wave(n_rows), [x.ctypes.data for x in (self.tape.image, self.code, *arrays)]
        job = scheduler.job_of(n_rows, wave, [x.size for x in arrays], mapped, addresses)
        space = space_of(0, self.tape.header, wave)
        memory = np.empty(space.end // WORD + LANES, np.int64)
        memory[: space.queue // WORD] = 0
        runs = memory[space.runs // WORD : space.queue // WORD]
        while runtime()[1](job.ctypes.data, memory.ctypes.data):
            self._compile_some(self._runs + runs)
        self._runs += runs
        self._rows_run += n_rows
        self._compile_some(self._runs * max(self._rows_expected / self._rows_run, 1))

    def compile_for(self, n_tiles: float) -> None:
        """Compile it all now, if that pays where each block runs on so many tiles."""
        while self._compile_some(np.full(len(self._runs), n_tiles)):
            pass

    def _compile_some(self, runs: np.ndarray) -> bool:
        """Of the blocks that will run on enough tiles, the busiest first. Meanwhile other threads go on with rows."""
        if runs.max() < TILES_TO_REPAY or not self._compiling.acquire(blocking=False):
            return False
        try:
            worth = np.where(self.code[1:] == 0, runs[self._block_of], -1)
            chosen = [i for i in np.argsort(-worth, kind="stable")[:_PIECES_AT_ONCE] if worth[i] >= TILES_TO_REPAY]
            if chosen:
                self.code[1:][chosen] = self._compiled([self._spans[i] for i in chosen]).addresses
            return bool(chosen)
        finally:
            self._compiling.release()

    def _compiled(self, spans: list[tuple[int, int]]) -> llvm.Library:
        def text() -> str:
            return ir.module([pieces.piece(self.tape, *span) for span in spans])

        name, exports = repr((self.tape.header.digest, spans)), [f"piece{start}" for start, _ in spans]
        self.libraries.append(llvm.Library(name, text, exports, optimize=False))
        return self.libraries[-1]
