"""`Tape`: a program for the machines, as plain data."""

from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from jaxcir.compiling.tuned import operations as ops

Number = TypeVar("Number")

# An operation is its code, its result's register, and up to four operands'.
# A load or store is 0, a register and a slot.
INSTRUCTION_FIELDS = 6


class Header(NamedTuple, Generic[Number]):
    """A block of straight code: where its three kinds of instruction begin and end, and which block comes next."""

    loads: Number
    operations: Number
    stores: Number
    end: Number
    condition: Number  # a register
    if_true: Number
    if_false: Number


class Tape(NamedTuple):
    """Each row of data has `n_slots` words of memory: its inputs, its outputs, and what blocks pass to one another."""

    blocks: np.ndarray  # a `Header` in each row
    instructions: np.ndarray
    constants: np.ndarray  # the first registers' values
    operations: tuple[str, ...]  # the name of each code
    n_inputs: int
    n_outputs: int
    n_slots: int
    n_registers: int

    @property
    def rare(self) -> tuple[str, ...]:
        return tuple(sorted(name for name in self.operations if name in ops.RARE))

    def recoded(self, operations: Sequence[ops.Operation | ops.Pair]) -> "Tape":
        """For a machine with these codes. A pair that it lacks becomes two instructions, joined by a register."""
        codes, old = {x.name: i for i, x in enumerate(operations)}, self.instructions
        is_split = np.array([name not in codes for name in self.operations])[old[:, 0]]
        places = np.append(0, np.cumsum(1 + is_split))
        new, spare = np.repeat(old, 1 + is_split, 0), self.n_registers
        for code, name in enumerate(self.operations):
            at, operation = places[:-1][old[:, 0] == code], ops.BY_NAME[name]
            if isinstance(operation, ops.Pair) and name not in codes:
                operands, first = new[at, 2:], operation.place
                last = first + len(operation.inner.operands)
                new[at, :2] = codes[operation.inner.name], spare
                new[at, 2 : 2 + last - first] = operands[:, first:last]
                rest = np.insert(np.delete(operands, np.s_[first:last], 1), first, spare, 1)
                new[at + 1, 0], new[at + 1, 2 : 2 + rest.shape[1]] = codes[operation.outer.name], rest
            else:
                new[at, 0] = codes[name]
        blocks = np.hstack([places[self.blocks[:, :4]], self.blocks[:, 4:]]).astype(np.uint32)
        return self._replace(blocks=blocks, instructions=new, operations=tuple(codes), n_registers=spare + 1)
