"""The machine that runs tapes. It is written in JAX and compiled once, and takes any tape as data.

An instruction works on many rows at once, one in each lane. Each block has a queue of the rows that have reached it,
and fills its lanes from there. So rows that need many turns of a loop run together, and hold up no others.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from jaxcir.compiling.tuned import operations as ops

# Enough lanes to outweigh the cost of reading an instruction; and the fewest, for a handful of rows.
WIDE, NARROW = 128, 4
# More rows at once would leave the processor's cache.
MAX_ROWS = 2048
# Stores are written out this many lanes at a time.
_UNROLLED = 4
_NONE = np.int32(-1)


class Code(NamedTuple):
    """The arrays of a `Tape`, flat, with any padding after them; and how much of them is used."""

    blocks: Array
    instructions: Array
    constants: Array
    n_blocks: Array
    n_constants: Array


class Workspace(NamedTuple):
    memory: Array  # [slot, row], flat; each slot has one spare row, on which idle lanes work
    registers: Array  # [register, lane], flat


class _Queues(NamedTuple):
    """A linked list of rows for each block."""

    first: Array
    following: Array


def lanes_for(n_rows: int) -> int:
    return NARROW if n_rows <= 8 * NARROW else WIDE


def run(code: Code, space: Workspace, n_rows: Array, lanes: int, rare: Sequence[str]) -> Workspace:
    """Take each row from the first block to the end."""
    machine = _Machine(code, n_rows, lanes, [*ops.COMMON, *(ops.RARE[name] for name in rare)])

    def fill(i: Array, registers: Array) -> Array:
        return _put(registers, i * lanes, jnp.broadcast_to(_at(code.constants, i), (lanes,)))

    space = space._replace(registers=_repeat(np.int32(0), code.n_constants, fill, space.registers))
    following = jnp.arange(1, MAX_ROWS + 2, dtype=np.int32)
    queues = _Queues(
        first=_put(jnp.full(code.blocks.size // 7 + 1, _NONE), np.int32(0), np.int32(0)),
        following=lax.select(following < n_rows, following, jnp.full_like(following, _NONE)),
    )
    return lax.while_loop(lambda state: state[0] < code.n_blocks, machine.run_group, (np.int32(0), queues, space))[2]


def as_kernel(function: Callable[..., Workspace], *operands: object) -> Workspace:
    """XLA compiles a call so marked into one function, in place of scheduling each operation at run time.

    It aborts the process if such a call ignores an operand, or holds an operation that needs its run-time library.
    """
    return set_xla_metadata(jax.jit(function)(*operands), xla_cpu_small_call="true", inlineable="false")


class _Machine:
    def __init__(self, code: Code, n_rows: Array, lanes: int, operations: Sequence[ops.Operation]) -> None:
        self.code, self.n_rows, self.lanes, self.operations = code, n_rows, lanes, operations

    def run_group(self, state: tuple[Array, _Queues, Workspace]) -> tuple[Array, _Queues, Workspace]:
        """Run one block on as many of its rows as there are lanes."""
        block, queues, (memory, registers) = state
        loads, operations, stores, end, condition, if_true, if_false = (
            _at(self.code.blocks, 7 * block + i) for i in range(7)
        )
        rows, count, queues = self._dequeue(queues, block)
        operations_end = stores
        loads, stores = lax.select(count > 0, loads, operations), lax.select(count > 0, stores, end)

        def turn(state: tuple[Array, Array]) -> tuple[Array, Array]:
            registers = _repeat(operations, operations_end, self._execute, state[1])
            going = jnp.sum(self._read(registers, condition) * (rows < self.n_rows), dtype=np.int32)
            # A loop goes on in the registers until a quarter of its lanes are idle.
            return (if_true == block) & (4 * going > 3 * count), registers

        registers = _repeat(loads, operations, partial(self._load, memory, rows), registers)
        registers = lax.while_loop(lambda state: state[0], turn, (count > 0, registers))[1]
        memory = _repeat(stores, end, partial(self._store, registers, rows, count), memory)
        queues = self._enqueue(queues, rows, count, self._read(registers, condition), if_true, if_false)

        goes_back = (if_true < block) & (_at(queues.first, if_true) != _NONE)
        onward = lax.select(goes_back, if_true, block + 1)
        return lax.select(_at(queues.first, block) != _NONE, block, onward), queues, Workspace(memory, registers)

    def _execute(self, i: Array, registers: Array) -> Array:
        def compute(operation: ops.Operation, registers: Array, *places: Array) -> Array:
            operands = []
            for place, kind in zip(places, operation.operands, strict=False):
                word = lax.dynamic_slice(registers, [place], [self.lanes], allow_negative_indices=False)
                operands.append(lax.bitcast_convert_type(word, np.float64) if kind == "f" else word)
            result = operation.run(*operands)
            as_word = lax.bitcast_convert_type if result.dtype == np.float64 else lax.convert_element_type
            return as_word(result, np.int64)

        # The result is written outside the switch, or XLA would copy all of the registers.
        branches = [partial(compute, operation) for operation in self.operations]
        result = lax.switch(
            self._field(i, 0), branches, registers, *(self._field(i, k) * self.lanes for k in (2, 3, 4))
        )
        return _put(registers, self._field(i, 1) * self.lanes, result)

    def _load(self, memory: Array, rows: Array, i: Array, registers: Array) -> Array:
        places = self._field(i, 2) * (self.n_rows + 1) + rows
        numbers = lax.GatherDimensionNumbers((), (0,), (0,))
        values = lax.gather(memory, places[:, None], numbers, (1,), mode="promise_in_bounds")
        return _put(registers, self._field(i, 1) * self.lanes, values)

    def _store(self, registers: Array, rows: Array, count: Array, i: Array, memory: Array) -> Array:
        source, slot = self._field(i, 1) * self.lanes, self._field(i, 2) * (self.n_rows + 1)

        def some(state: tuple[Array, Array]) -> tuple[Array, Array]:
            first, memory = state
            for lane in (first + k for k in range(_UNROLLED)):
                memory = _put(memory, slot + _at(rows, lane), _at(registers, source + lane))
            return first + _UNROLLED, memory

        return lax.while_loop(lambda state: state[0] < count, some, (np.int32(0), memory))[1]

    def _dequeue(self, queues: _Queues, block: Array) -> tuple[Array, Array, _Queues]:
        def take(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            rows, count, row = state
            return _put(rows, count, row), count + 1, _at(queues.following, row)

        idle = jnp.full(self.lanes, self.n_rows), np.int32(0), _at(queues.first, block)
        rows, count, rest = lax.while_loop(lambda state: (state[1] < self.lanes) & (state[2] != _NONE), take, idle)
        return rows, count, queues._replace(first=_put(queues.first, block, rest))

    def _enqueue(
        self, queues: _Queues, rows: Array, count: Array, condition: Array, if_true: Array, if_false: Array
    ) -> _Queues:
        def push(lane: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            following, first_true, first_false = state
            row, holds = _at(rows, lane), _at(condition, lane) != 0
            following = _put(following, row, lax.select(holds, first_true, first_false))
            return following, lax.select(holds, row, first_true), lax.select(holds, first_false, row)

        before = queues.following, _at(queues.first, if_true), _at(queues.first, if_false)
        following, first_true, first_false = _repeat(np.int32(0), count, push, before)
        # A block with no condition has one successor twice, so the true one is written last.
        return _Queues(_put(_put(queues.first, if_false, first_false), if_true, first_true), following)

    def _field(self, i: Array, k: int) -> Array:
        return _at(self.code.instructions, lax.add(lax.mul(i, np.int32(5)), np.int32(k)))

    def _read(self, registers: Array, register: Array) -> Array:
        return lax.dynamic_slice(registers, [register * self.lanes], [self.lanes], allow_negative_indices=False)


_repeat = lax.fori_loop


def _at(vector: Array, i: Array) -> Array:
    return lax.reshape(lax.dynamic_slice(vector, [i], [1], allow_negative_indices=False), ())


def _put(vector: Array, i: Array | np.int32, values: Array | np.int32) -> Array:
    return lax.dynamic_update_slice(vector, lax.reshape(values, (values.size,)), [i], allow_negative_indices=False)
