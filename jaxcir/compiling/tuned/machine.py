"""What the two machines share. Each is written in JAX and compiled once, and takes any tape as data.

They give the same bits: `narrow` for one row after another, and `wide` for many side by side.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from jaxcir.compiling.tuned.operations import Operation, Pair
from jaxcir.compiling.tuned.tape import INSTRUCTION_FIELDS, Header

# Unsigned places need no check for a negative value.
Index: Any = np.uint32
State = TypeVar("State")


class Code(NamedTuple):
    """The arrays of a `Tape`, flat, with any padding after them; and how much of them is used."""

    blocks: Array
    instructions: Array
    constants: Array
    n_blocks: Array
    n_constants: Array


class Workspace(NamedTuple):
    memory: Array  # [slot, row], flat. Each slot ends with a spare row for each lane, on which idle lanes work.
    registers: Array  # [register, lane], flat


class Machine:
    lanes: int

    def __init__(self, code: Code, n_rows: Array, operations: Sequence[Operation | Pair]) -> None:
        self.code, self.n_rows, self.operations = code, n_rows, operations

    def run(self, space: Workspace) -> Workspace:
        """Take each row from the first block to the end."""

        def fill(i: Array, registers: Array) -> Array:
            return put(
                registers, lax.mul(i, Index(self.lanes)), lax.broadcast(at(self.code.constants, i), [self.lanes])
            )

        return self._run_rows(Workspace(space.memory, repeat(Index(0), self.code.n_constants, fill, space.registers)))

    def _run_rows(self, space: Workspace) -> Workspace:
        raise NotImplementedError

    def _header(self, block: Array) -> Header[Array]:
        first = lax.mul(block, Index(len(Header._fields)))
        return Header(*(at(self.code.blocks, lax.add(first, Index(i))) for i in range(len(Header._fields))))

    def _execute(self, i: Array, registers: Array) -> Array:
        # Traced once, and not again in each branch.
        operand = jax.jit(lambda registers, i, k: self._lanes_at(registers, self._register(i, k)), inline=True)

        def compute(operation: Operation | Pair, registers: Array, i: Array) -> Array:
            operands = [operand(registers, i, Index(2 + k)) for k in range(len(operation.operands))]
            return operation.on_words(operands, lambda: lax.shift_right_logical(i, Index(31)).astype(np.int64))

        # The result is written outside the switch, or XLA would copy all of the registers.
        branches = [partial(compute, operation) for operation in self.operations]
        result = lax.switch(lax.convert_element_type(self._field(i, Index(0)), np.int32), branches, registers, i)
        return put(registers, self._register(i, Index(1)), result)

    def _load(self, memory: Array, first_row: Array, i: Array, registers: Array) -> Array:
        return put(registers, self._register(i, Index(1)), self._lanes_at(memory, lax.add(self._slot(i), first_row)))

    def _stored(self, registers: Array, i: Array) -> Array:
        return self._lanes_at(registers, self._register(i, Index(1)))

    def _field(self, i: Array, k: Array) -> Array:
        return at(self.code.instructions, lax.add(lax.mul(i, Index(INSTRUCTION_FIELDS)), k))

    def _register(self, i: Array, k: Array) -> Array:
        return lax.mul(self._field(i, k), Index(self.lanes))

    def _slot(self, i: Array) -> Array:
        return lax.mul(self._field(i, Index(2)), lax.add(self.n_rows, Index(self.lanes)))

    def _lanes_at(self, vector: Array, first: Array) -> Array:
        return lax.dynamic_slice(vector, [first], [self.lanes])


def as_kernel(function: Callable[..., Workspace], *operands: object) -> Workspace:
    """XLA compiles a call so marked into one function, in place of scheduling each operation at run time.

    It aborts the process if such a call ignores an operand, or holds an operation that needs its run-time library.
    So no code but the machines' goes into one.
    """
    return set_xla_metadata(jax.jit(function)(*operands), xla_cpu_small_call="true", inlineable="false")


def repeat(start: Array, stop: Array, step: Callable[[Array, State], State], state: State) -> State:
    """`lax.fori_loop`, which takes longer to trace."""

    def turn(now: tuple[Array, State]) -> tuple[Array, State]:
        return lax.add(now[0], Index(1)), step(*now)

    return lax.while_loop(lambda now: lax.lt(now[0], stop), turn, (start, state))[1]


def at(vector: Array, i: Array) -> Array:
    return lax.reshape(lax.dynamic_slice(vector, [i], [1]), ())


def put(vector: Array, i: Array, values: Array) -> Array:
    return lax.dynamic_update_slice(vector, lax.reshape(values, (values.size,)), [i])
