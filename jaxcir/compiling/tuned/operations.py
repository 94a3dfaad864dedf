"""The machine's instruction set. Every value is a 64-bit word: a float, an integer, a Boolean or a random key."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.compiling.tuned import elementary
from jaxcir.numerics import special


@dataclass(frozen=True, eq=False)
class Operation:
    """`run` works on a vector of lanes. `fold` is the same in NumPy, and is given only where both are exact."""

    name: str
    operands: str  # a letter for each: f for a float, i for an integer
    run: Callable[..., Array]
    fold: Callable[..., object] | None = None
    commutes: bool = False

    def on_words(self, words: Sequence[Array], zero: Callable[[], Array]) -> Array:
        pairs = zip(words, self.operands, strict=True)
        result = self.run(*(lax.bitcast_convert_type(x, np.float64) if kind == "f" else x for x, kind in pairs))
        as_word = lax.bitcast_convert_type if result.dtype == np.float64 else lax.convert_element_type
        return as_word(result, np.int64)


class Pair(NamedTuple):
    """Two operations in one instruction, where `inner` gives the operand at `place` of `outer`."""

    outer: Operation
    place: int
    inner: Operation

    @property
    def name(self) -> str:
        return f"{self.outer.name} of {self.inner.name} at {self.place}"

    @property
    def operands(self) -> str:
        return self.outer.operands[: self.place] + self.inner.operands + self.outer.operands[self.place + 1 :]

    def on_words(self, words: Sequence[Array], zero: Callable[[], Array]) -> Array:
        """The compiler does not know that `zero()` is 0, so it cannot merge the two and round only once."""
        end = self.place + len(self.inner.operands)
        middle = self.inner.on_words(words[self.place : end], zero)
        if self.outer.operands[self.place] == "f":
            middle = lax.bitwise_xor(middle, zero())
        return self.outer.on_words([*words[: self.place], middle, *words[end:]], zero)


def _threefry(key: Array, counter: Array) -> Array:
    """Threefry-2x32 with 20 rounds (Salmon et al. 2011), which is behind JAX's default keys."""
    k0, k1, x0, x1 = (
        lax.convert_element_type(half, np.uint32)
        for word in (key, counter)
        for half in (lax.shift_right_logical(word, np.int64(32)), word)
    )
    keys = k0, k1, k0 ^ k1 ^ np.uint32(0x1BD11BDA)
    x0, x1 = x0 + k0, x1 + k1
    for group in range(1, 6):
        for turn in (13, 15, 26, 6) if group % 2 else (17, 29, 16, 24):
            x0 = lax.add(x0, x1)
            turned = lax.shift_left(x1, np.uint32(turn)), lax.shift_right_logical(x1, np.uint32(32 - turn))
            x1 = lax.bitwise_xor(x0, lax.bitwise_or(*turned))
        x0, x1 = x0 + keys[group % 3], x1 + keys[(group + 1) % 3] + np.uint32(group)
    return lax.shift_left(x0.astype(np.int64), np.int64(32)) | x1.astype(np.int64)


def _select(condition: Array, if_true: Array, if_false: Array) -> Array:
    return lax.select(lax.ne(condition, np.int64(0)), if_true, if_false)


ADD = Operation("add", "ff", lax.add, np.add, commutes=True)
SUBTRACT = Operation("subtract", "ff", lax.sub, np.subtract)
MULTIPLY = Operation("multiply", "ff", lax.mul, np.multiply, commutes=True)
DIVIDE = Operation("divide", "ff", lax.div, np.divide)
NEGATE = Operation("negate", "f", lax.neg, np.negative)
ABS = Operation("abs", "f", lax.abs, np.abs)
MAX = Operation("max", "ff", lax.max, np.maximum)
MIN = Operation("min", "ff", lax.min, np.minimum)
FLOOR = Operation("floor", "f", lax.floor, np.floor)
ROUND = Operation("round", "f", jnp.rint, np.rint)
SQRT = Operation("sqrt", "f", lax.sqrt, np.sqrt)
EXP = Operation("exp", "f", elementary.exp)
EXPM1 = Operation("expm1", "f", elementary.expm1)
LOG = Operation("log", "f", elementary.log)
LOG1P = Operation("log1p", "f", elementary.log1p)
POW = Operation("pow", "ff", lax.pow)
REMAINDER = Operation("rem", "ff", lax.rem)
LESS = Operation("less", "ff", lax.lt, np.less)
AT_MOST = Operation("at_most", "ff", lax.le, np.less_equal)
EQUAL = Operation("equal", "ff", lax.eq, np.equal, commutes=True)

SELECT = Operation("select", "iii", _select)
BOTH = Operation("both", "ii", lax.bitwise_and, np.bitwise_and, commutes=True)
EITHER = Operation("either", "ii", lax.bitwise_or, np.bitwise_or, commutes=True)
NOT = Operation("not", "i", lambda x: lax.bitwise_xor(x, np.int64(1)), lambda x: x ^ 1)
COPY = Operation("copy", "i", lambda x: x)

INT_ADD = Operation("int_add", "ii", lax.add, np.add, commutes=True)
INT_SUBTRACT = Operation("int_subtract", "ii", lax.sub, np.subtract)
INT_MULTIPLY = Operation("int_multiply", "ii", lax.mul, np.multiply, commutes=True)
INT_LESS = Operation("int_less", "ii", lax.lt, np.less)
INT_EQUAL = Operation("int_equal", "ii", lax.eq, np.equal, commutes=True)
BIT_AND = Operation("bit_and", "ii", lax.bitwise_and, np.bitwise_and, commutes=True)
BIT_OR = Operation("bit_or", "ii", lax.bitwise_or, np.bitwise_or, commutes=True)
BIT_XOR = Operation("bit_xor", "ii", lax.bitwise_xor, np.bitwise_xor, commutes=True)
SHIFT_LEFT = Operation("shift_left", "ii", lax.shift_left, np.left_shift)
SHIFT_RIGHT = Operation("shift_right", "ii", lax.shift_right_logical, lambda x, n: np.uint64(x) >> np.uint64(n))
SHIFT_SIGNED = Operation("shift_signed", "ii", lax.shift_right_arithmetic, np.right_shift)
TO_FLOAT = Operation("to_float", "i", partial(lax.convert_element_type, new_dtype=np.float64), np.float64)
TO_INT = Operation("to_int", "f", partial(lax.convert_element_type, new_dtype=np.int64))
THREEFRY = Operation("threefry", "ii", _threefry)

# The pieces of the gamma functions, by the names that they have in a traced program.
PIECES = {
    name: Operation(name, "f", getattr(special, name).fun)
    for name in ("stirling_tail", "stirling_shift", "digamma_rest", "trigamma_rest")
}

# Every machine has these, so that most programs share one.
COMMON = (*(x for x in list(globals().values()) if isinstance(x, Operation)), *PIECES.values())

# Reading an instruction and writing its result cost more than its arithmetic, so the commonest pairs share one.
PAIRS = (
    *(Pair(ADD, 0, inner) for inner in (MULTIPLY, ADD, SUBTRACT)),
    *(Pair(MULTIPLY, 0, inner) for inner in (MULTIPLY, ADD)),
    *(Pair(SUBTRACT, place, MULTIPLY) for place in (0, 1)),
    Pair(DIVIDE, 0, MULTIPLY),
    Pair(DIVIDE, 1, ADD),
    Pair(LESS, 0, ABS),
    Pair(LESS, 1, ABS),
    Pair(LESS, 1, MULTIPLY),
    Pair(SELECT, 0, LESS),
    *(Pair(BOTH, 0, inner) for inner in (BOTH, LESS, NOT)),
    *(Pair(EITHER, 0, inner) for inner in (EITHER, BOTH)),
)

# A machine has these only if its program needs them. Each is named as JAX names its primitive.
INT_DIVIDE = Operation("int_divide", "ii", lax.div)
_UNARY = "acos acosh asin atan atanh cbrt cos cosh erf erf_inv erfc exp2 sin tan tanh".split()  # noqa: SIM905
RARE = {
    operation.name: operation
    for operation in (
        INT_DIVIDE,
        *(Operation(name, "f", getattr(lax, name)) for name in _UNARY),
        Operation("atan2", "ff", lax.atan2),
    )
}

BY_NAME: dict[str, Operation | Pair] = {x.name: x for x in COMMON} | {x.name: x for x in PAIRS} | RARE
