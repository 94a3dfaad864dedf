"""The two ways to run a stretch of a tape on a tile: the interpreter, and code of its own. They give the same bits."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from jaxcir.compiling.native import operations as ops
from jaxcir.compiling.native.ir import FLOAT, HALF, INT, WORD, Function, Value
from jaxcir.compiling.native.llvm import VECTOR_LANES
from jaxcir.compiling.native.tape import BUSY, FIELDS, LANES, LINE, Tape

INSTRUCTION_BYTES = 4 * FIELDS
# Roughly, beside 1 for any other. The interpreter looks for the commonest first.
_FREQUENCIES = {ops.ADD: 300, ops.MULTIPLY: 300, ops.SUBTRACT: 80, ops.SELECT: 80, ops.AND: 80, ops.LESS: 40}


def interpreter(lanes: int) -> Function:
    """For the first so many lanes of a tile."""
    f = Function(f"interpret{lanes}", 4)
    registers, tile, start, stop = f.arguments
    with f.each(start, stop, INSTRUCTION_BYTES) as address:
        code, *places = ((address + 4 * i).load(HALF).convert("sext", INT) for i in range(5))
        result, *operands = (place.select(registers, tile) + place * LINE for place in places)
        for case in f.switch(code, [_FREQUENCIES.get(operation, 1) for operation in ops.ALL]):
            operation = ops.ALL[case]
            width = min(operation.lanes, lanes)
            with _each_busy_part(registers, width, lanes) if width < lanes else nullcontext(0) as offset:
                words = [(x + offset).load(INT, width) for x in operands[: len(operation.operands)]]
                (result + offset).store(operation(*words))
    return f


def piece(tape: Tape, start: int, stop: int) -> Function:
    """Values stay in the processor, unless a later piece reads them."""
    f, values = Function(f"piece{start}", 2), dict[int, Value]()

    def address(place: int) -> Value:
        return bases[place >= 0] + place * LINE

    def read(place: int, kind: str) -> Value:
        # LLVM would fold floats by its own rules for subnormal numbers, so it is not told their values.
        if kind == "i" and 0 < BUSY - place <= len(tape.constants):
            return f.constant(tape.constants[BUSY - place - 1], INT, VECTOR_LANES)
        if place not in values:
            values[place] = address(place).load(FLOAT if kind == "f" else INT, VECTOR_LANES)
        return values[place]

    with _each_busy_part(f.arguments[0], VECTOR_LANES, LANES) as offset, f.overlapped():
        bases = [x + offset for x in f.arguments]
        for code, result, *operands, last_use in tape.instructions[start:stop].tolist():
            values[result] = ops.ALL[code](*map(read, operands, ops.ALL[code].operands))
            if last_use >= stop:
                address(result).store(values[result])
    return f


@contextmanager
def _each_busy_part(registers: Value, width: int, lanes: int) -> Iterator[Value]:
    f = registers.function
    with f.each(0, lanes * WORD, width * WORD) as offset:
        busy = (registers + BUSY * LINE + offset).load(INT, width)
        with f.when(busy.reduce("or") if width > 1 else busy):
            yield offset
