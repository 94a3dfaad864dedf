"""Takes rows through a tape, a wave at a time. It is written for LLVM, and compiled once with the interpreter.

Each row waits at some block, and the earliest such block runs next. A tile that has enough rows there runs as it is.
The other rows are gathered into a spare tile, so those that need many turns of a loop hold up no others.
"""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from jaxcir.compiling.native import ir, pieces
from jaxcir.compiling.native.ir import HALF, INT, WORD, Function, Value
from jaxcir.compiling.native.llvm import TRIPLE
from jaxcir.compiling.native.tape import BUSY, LANES, LINE, ONWARD, PIECE, Block, Header, Number

# Instructions after which `run` returns, so that Python may answer Ctrl-C or compile. It is called again to go on.
_QUOTA = 2**23
# Moving a word of one row takes as long as so many instructions take for one lane.
_COST_OF_MOVING = 4
# Turns that a tile may take at once, so that an endless loop uses up the quota.
_MOST_TURNS = 256


class Job(NamedTuple):
    """The first words of a job, which its threads share. An `Array` follows for each input, and then each output."""

    next_row: Number
    n_rows: Number
    wave: Number  # rows, in whole tiles
    image: Number  # the address of the tape's
    code: Number  # that of `Runner.code`, or 0
    n_inputs: Number
    n_arrays: Number


class Array(NamedTuple):
    address: Number
    size: Number  # of a row, in words
    step: Number  # the same; or 0 if all rows share it


class Space(NamedTuple):
    """Where each part of a thread's memory begins. Before them are the wave's first row and its size, 0 at first."""

    runs: Number  # how many tiles each block has run
    queue: Number  # the addresses of the rows to be gathered
    spare: Number  # a tile. The registers count down from it
    tiles: Number
    end: Number


def space_of(start: Number, header: Header, wave: Number) -> Space:
    runs = start + 2 * WORD
    queue = runs + header.n_blocks * WORD
    spare = ((queue + wave * WORD + 63) & -64) + header.n_registers * LINE
    tiles = spare + header.n_slots * LINE
    return Space(runs, queue, spare, tiles, tiles + wave // LANES * header.n_slots * LINE)


def job_of(
    n_rows: int, wave: int, sizes: Sequence[int], mapped: Sequence[bool], addresses: Sequence[int]
) -> np.ndarray:
    """The addresses are the image's, the code's and the arrays'. Outputs and `mapped` inputs have an axis of rows."""
    words = [*Job(0, n_rows, wave, addresses[0], addresses[1], len(mapped), len(sizes))]
    for address, size, has_rows in zip_longest(addresses[2:], sizes, mapped, fillvalue=True):
        words += Array(address, size // n_rows, size // n_rows) if has_rows else Array(address, size, 0)
    return np.array(words, np.int64)


def array_of(job: Value, i: Value) -> Value:
    return job + (i * len(Array._fields) + len(Job._fields)) * WORD


def text() -> str:
    """`run(job, memory)` gives whether it has more to do."""
    return ir.module([_Scheduler().run(), _block_runner(), *map(pieces.interpreter, (1, LANES))])


def _block_runner() -> Function:
    f = Function("run_block", 6)
    header, code, instructions, registers, tile, busy = f.arguments
    block, size = header.record(Block), pieces.INSTRUCTION_BYTES
    with f.each(block.start, block.stop, PIECE) as start:
        native = f.variable(0)
        with f.when(~code.equals(0)):
            native[0] = (code + (block.first_piece + 1 + (start - block.start) / PIECE) * WORD).atomic_load()
        stop = block.stop.intrinsic("smin", start + PIECE)
        for lanes, suits in (1, busy.equals(1)), (LANES, busy > 1):
            with f.when(native[0].equals(0) & suits):
                f.call(f"interpret{lanes}", registers, tile, instructions + start * size, instructions + stop * size)
        with f.when(~native[0].equals(0)):
            f.call(native[0], registers, tile)
    return f


class _Scheduler:
    def __init__(self) -> None:
        self.f = Function("run", 2)
        self.shared, self.own = self.f.arguments
        self.job = self.shared.record(Job)
        self.header = self.job.image.record(Header)
        self.space = space_of(self.own, self.header, self.job.wave)
        self.tile_bytes, self.spent = self.header.n_slots * LINE, self.f.variable(0)

    def run(self) -> Function:
        f, job, own, is_done = self.f, self.job, self.own, self.f.variable(0)
        with f.each(0, self.header.n_constants) as i:
            (self.space.spare + (BUSY - 1 - i) * LINE).store(self._line((job.image + self.header.constants)[i]))
        with _subnormals_flushed(f), f.repeat(lambda: (self.spent[0] < _QUOTA) & ~is_done[0]):
            earliest = f.variable(self.header.n_blocks)
            with self._each_tile() as tile:
                in_tile = self._places(tile).convert("trunc", HALF).reduce("smin").convert("zext", INT)
                earliest[0] = earliest[0].intrinsic("smin", in_tile)
            with f.when(earliest[0] < self.header.n_blocks):
                self._run_block(earliest[0])
            with f.when(earliest[0] >= self.header.n_blocks):
                self._next_wave()
                is_done[0] = own[1] <= 0
        f.leave(~is_done[0])
        return f

    def _next_wave(self) -> None:
        f, job, own = self.f, self.job, self.own
        with self._each_word(job.n_inputs, job.n_arrays) as (outside, inside):
            outside.store(inside.load())
        own[0] = first = self.shared.atomic_add(job.wave)
        own[1] = job.wave.intrinsic("smin", job.n_rows - first)
        with self._each_word(0, job.n_inputs) as (outside, inside):
            inside.store(outside.load())
        with f.each(0, own[1], LANES) as row:
            is_there = f.vector([f.constant(i) for i in range(LANES)]) < self._line(own[1] - row)
            (self._row(row) + ONWARD * LINE).store(~is_there & self._line(self.header.n_blocks))

    @contextmanager
    def _each_word(self, start: Value | int, stop: Value) -> Iterator[tuple[Value, Value]]:
        """Its address in one of these arrays, and in its tile."""
        f, first, n_rows, slot = self.f, self.own[0], self.own[1], self.f.variable(ONWARD + 1)
        with f.each(0, stop) as i:
            array = array_of(self.shared, i).record(Array)
            with f.when(i >= start), f.each(0, n_rows) as row:
                outside, inside = array.address + (first + row) * array.step * WORD, self._row(row) + slot[0] * LINE
                with f.each(0, array.size) as k:
                    yield outside + k * WORD, inside + k * LINE
            slot[0] = slot[0] + array.size

    def _run_block(self, number: Value) -> None:
        f, space, n_queued = self.f, self.space, self.f.variable(0)
        header = self.job.image + self.header.blocks + number * (len(Block._fields) * WORD)
        block = header.record(Block)
        length = block.stop - block.start
        # With fewer rows than this, it is quicker to move them than to leave the other lanes idle.
        enough = length * LANES / (length + (block.moved_stop - block.read) * _COST_OF_MOVING) + 1
        enough = (self.own[1] <= LANES).select(1, enough.intrinsic("smin", LANES))
        with self._each_tile() as tile:
            waiting = f.variable(self._take_turns(number, header, tile, enough, enough))
            with f.repeat(lambda: ~waiting[0].equals(0)):
                space.queue[n_queued[0]] = tile + waiting[0].intrinsic("cttz", Value(f, "true", "i1")) * WORD
                n_queued[0], waiting[0] = n_queued[0] + 1, waiting[0] & (waiting[0] - 1)
        with f.each(0, n_queued[0], LANES) as first:
            rows, n_rows = space.queue + first * WORD, (n_queued[0] - first).intrinsic("smin", LANES)
            (space.spare + ONWARD * LINE).store(self._line(self.header.n_blocks))
            with self._each_move(rows, n_rows, block.read, block.written) as (home, spare):
                spare.store(home.load())
            self._take_turns(number, header, space.spare, f.constant(1), (n_queued[0] <= LANES).select(1, enough))
            with self._each_move(rows, n_rows, block.written, block.moved_stop) as (home, spare):
                home.store(spare.load())

    def _take_turns(self, number: Value, header: Value, tile: Value, to_begin: Value, to_go_on: Value) -> Value:
        """Run a block on a tile while enough of its rows are there. Gives a bit for each that still is."""
        f, space, block = self.f, self.space, header.record(Block)
        waiting, turns = f.variable(0), f.variable(0)

        def has_enough() -> Value:
            busy = self._places(tile).equals(self._line(number))
            (space.spare + BUSY * LINE).store(busy)
            waiting[0] = f.assign(f"bitcast {busy.truth()} to i{LANES}", f"i{LANES}").convert("zext", INT)
            least = turns[0].equals(0).select(to_begin, to_go_on)
            return (waiting[0].intrinsic("ctpop") >= least) & (turns[0] < _MOST_TURNS)

        with f.repeat(lambda: turns[0].equals(0) | block.repeats, has_enough):
            instructions = self.job.image + self.header.instructions
            f.call("run_block", header, self.job.code, instructions, space.spare, tile, waiting[0])
            turns[0], waiting[0] = turns[0] + 1, f.constant(0)
        space.runs[number] = space.runs[number] + turns[0]
        self.spent[0] = self.spent[0] + turns[0] * (block.stop - block.start)
        return waiting[0]

    @contextmanager
    def _each_move(self, rows: Value, n_rows: Value, start: Value, stop: Value) -> Iterator[tuple[Value, Value]]:
        """A word's address in its row's own tile, and in the spare one."""
        with self.f.each(0, n_rows) as lane:
            home, spare = rows[lane], self.space.spare + lane * WORD
            with self.f.each(start, stop) as i:
                offset = (self.job.image + self.header.moved)[i] * LINE
                yield home + offset, spare + offset

    def _each_tile(self) -> AbstractContextManager[Value]:
        return self.f.each(self.space.tiles, self._row((self.own[1] + (LANES - 1)) & -LANES), self.tile_bytes)

    def _row(self, row: Value) -> Value:
        return self.space.tiles + row / LANES * self.tile_bytes + (row & (LANES - 1)) * WORD

    def _places(self, tile: Value) -> Value:
        return (tile + ONWARD * LINE).load(INT, LANES)

    def _line(self, word: Value) -> Value:
        return self.f.vector([word] * LANES)


@contextmanager
def _subnormals_flushed(f: Function) -> Iterator[None]:
    """As XLA has them. They are also very slow on some processors."""
    if TRIPLE.startswith("x86_64"):
        usual, flushing = f.variable(0), f.variable(0)
        f.write(f"call void @llvm.x86.sse.stmxcsr({usual.pointer()})")
        flushing[0] = usual[0] | 0x8040
        f.write(f"call void @llvm.x86.sse.ldmxcsr({flushing.pointer()})")
        yield
        f.write(f"call void @llvm.x86.sse.ldmxcsr({usual.pointer()})")
    else:
        usual = f.assign("call i64 @llvm.aarch64.get.fpcr()")
        f.write(f"call void @llvm.aarch64.set.fpcr({usual | 1 << 24})")
        yield
        f.write(f"call void @llvm.aarch64.set.fpcr({usual})")
