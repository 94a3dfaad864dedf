"""`Tape`: a program as plain data, which the interpreter reads and from which native code is compiled."""

import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jaxcir.compiling.native.ir import WORD

# An integer; or, while code is written, the `Value` that stands for it.
Number: TypeAlias = Any

# Rows lie side by side in tiles, so that a slot or a register is a line of so many words.
LANES = 32
# Bytes from one line to the next. The gap spreads them over all parts of the processor's cache.
LINE = LANES * WORD + 64
# Instructions that are compiled as one function. LLVM's time grows faster than their number.
PIECE = 500
# A place is a slot of the tile, from 0 up; or a register, from −1 down. The first slot has the block at which each row
# is, and is followed by the inputs and the outputs. The first register says which lanes are at the block now running,
# and is followed by the constants.
ONWARD, BUSY = 0, -1
# An instruction is so many integers of 32 bits: its operation's code; the places of its result and of three operands;
# and the last instruction that reads the result, which for a slot is `FOR_EVER`.
FIELDS, FOR_EVER = 6, 2**31 - 1


class Block(NamedTuple):
    """Straight code, which ends by storing the number of the next block."""

    start: Number
    stop: Number
    first_piece: Number
    repeats: Number  # whether it is a whole loop
    read: Number  # where, in `Tape.moved`, the slots that it reads begin
    written: Number
    moved_stop: Number


class Header(NamedTuple):
    """The first words of `Tape.image`. The last four say at which byte each array begins."""

    digest: Number
    n_blocks: Number
    n_constants: Number
    n_registers: Number
    n_slots: Number
    blocks: Number
    instructions: Number
    moved: Number
    constants: Number


class Tape:
    """Each row of data has `n_slots` words of memory: its inputs, its outputs, and what blocks pass to one another."""

    def __init__(
        self,
        blocks: Sequence[Block],
        instructions: Sequence[int],
        moved: Sequence[int],
        constants: Sequence[int],
        n_registers: int,
        n_slots: int,
    ) -> None:
        arrays = [np.array(x, np.int64).ravel() for x in (blocks, moved, constants)]
        arrays.insert(1, np.array(instructions, np.int32).view(np.int64))
        places = WORD * np.cumsum([len(Header._fields), *map(len, arrays[:-1])])
        header = Header(0, len(blocks), len(constants), n_registers, n_slots, *places.tolist())
        self.blocks, self.image = blocks, np.concatenate([header, *arrays])
        self.image[0] = int.from_bytes(hashlib.sha256(self.image.data).digest()[:WORD], signed=True)
        self.header = header._replace(digest=int(self.image[0]))

    @property
    def instructions(self) -> np.ndarray:
        words = self.image[self.header.instructions // WORD : self.header.moved // WORD]
        return words.view(np.int32).reshape(-1, FIELDS)

    @property
    def constants(self) -> np.ndarray:
        return self.image[self.header.constants // WORD :]
