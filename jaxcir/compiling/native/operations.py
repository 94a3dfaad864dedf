"""The instruction set. Every value is a 64-bit word: a float, an integer, a random key, or a truth as −1 or 0."""

import operator as op
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from jaxcir.compiling.native import elementary
from jaxcir.compiling.native.ir import FLOAT, HALF, INT, Value
from jaxcir.compiling.native.tape import LANES


@dataclass(frozen=True, eq=False)
class Operation:
    """`write` gives its code for any number of lanes. `fold` is the same in NumPy, where both are exact."""

    operands: str  # a letter for each: f for a float, i for an integer
    write: Callable[..., Value]
    fold: Callable[..., object] | None = None
    commutes: bool = False
    lanes: int = LANES  # how many the interpreter takes at a time: fewer if its code is long

    def __call__(self, *words: Value) -> Value:
        return self.write(
            *(x.view(FLOAT if kind == "f" else INT) for x, kind in zip(words, self.operands, strict=True))
        )


def _intrinsic(name: str, kind: str | None = None) -> Callable[..., Value]:
    return lambda x, *others: x.intrinsic(name, *others, kind=kind)


def _from_c(name: str, *operands: Value) -> Value:
    f = operands[0].function
    routine, lanes = f.outside(name), range(operands[0].lanes)
    return f.vector([f.call(routine, *(x.lane(i) for x in operands), kind=FLOAT) for i in lanes])


def _shift(shift: Callable[[Value, Value], Value], x: Value, n: Value) -> Value:
    return shift(x, n & 63) & n.is_below_unsigned(64)


def _quotient(x: Value, y: Value) -> Value:
    """As XLA has it where the processor would trap: x/0 is −1, and x/−1 wraps round."""
    return y.equals(-1).select(0 - x, x / (y.equals(0) | y.equals(-1)).select(1, y)) | y.equals(0)


def _threefry(key: Value, counter: Value) -> Value:
    """Threefry-2x32 with 20 rounds (Salmon et al. 2011), which is behind JAX's default keys."""
    k0, k1, x0, x1 = (half.convert("trunc", HALF) for word in (key, counter) for half in (word >> 32, word))
    keys = k0, k1, k0 ^ k1 ^ 0x1BD11BDA
    x0, x1 = x0 + k0, x1 + k1
    for group in range(1, 6):
        for turn in (13, 15, 26, 6) if group % 2 else (17, 29, 16, 24):
            x0 = x0 + x1
            x1 = x0 ^ x1.intrinsic("fshl", x1, turn)
        x0, x1 = x0 + keys[group % 3], x1 + keys[(group + 1) % 3] + group
    return (x0.convert("zext", INT) << 32) | x1.convert("zext", INT)


ADD = Operation("ff", op.add, np.add, commutes=True)
SUBTRACT = Operation("ff", op.sub, np.subtract)
MULTIPLY = Operation("ff", op.mul, np.multiply, commutes=True)
DIVIDE = Operation("ff", op.truediv, np.divide)
NEGATE = Operation("f", op.neg, np.negative)
ABS = Operation("f", _intrinsic("fabs"), np.abs)
MAX = Operation("ff", _intrinsic("maximum"), np.maximum)
MIN = Operation("ff", _intrinsic("minimum"), np.minimum)
FLOOR = Operation("f", _intrinsic("floor"), np.floor)
ROUND = Operation("f", _intrinsic("roundeven"), np.rint)
SQRT = Operation("f", _intrinsic("sqrt"), np.sqrt)
EXP = Operation("f", elementary.exp, lanes=16)
EXPM1 = Operation("f", elementary.expm1, lanes=16)
LOG = Operation("f", elementary.log, lanes=16)
LOG1P = Operation("f", elementary.log1p, lanes=16)
LESS = Operation("ff", op.lt, np.less)
AT_MOST = Operation("ff", op.le, np.less_equal)
EQUAL = Operation("ff", Value.equals, np.equal, commutes=True)

SELECT = Operation("iii", Value.select)
AND = Operation("ii", op.and_, np.bitwise_and, commutes=True)
OR = Operation("ii", op.or_, np.bitwise_or, commutes=True)
XOR = Operation("ii", op.xor, np.bitwise_xor, commutes=True)
NOT = Operation("i", op.invert, np.invert)
COPY = Operation("i", lambda x: x)

INT_ADD = Operation("ii", op.add, np.add, commutes=True)
INT_SUBTRACT = Operation("ii", op.sub, np.subtract)
INT_MULTIPLY = Operation("ii", op.mul, np.multiply, commutes=True)
INT_DIVIDE = Operation("ii", _quotient, lanes=1)
INT_LESS = Operation("ii", op.lt, np.less)
INT_EQUAL = Operation("ii", Value.equals, np.equal, commutes=True)
SHIFT_LEFT = Operation("ii", partial(_shift, op.lshift), np.left_shift)
SHIFT_RIGHT = Operation("ii", partial(_shift, op.rshift), lambda x, n: np.uint64(x) >> np.uint64(n))
SHIFT_SIGNED = Operation("ii", lambda x, n: x.shifted_with_sign(n.intrinsic("umin", 63)), np.right_shift)
TO_FLOAT = Operation("i", elementary.to_float, np.float64)
TO_INT = Operation("f", _intrinsic("fptosi.sat", INT), lanes=1)
THREEFRY = Operation("ii", _threefry, lanes=16)

# The C library's, by the names of JAX's primitives.
_UNARY = "acos acosh asin atan atanh cbrt cos cosh erf erfc exp2 sin tan tanh".split()  # noqa: SIM905
FROM_C = {name: Operation("f", partial(_from_c, name), lanes=1) for name in _UNARY} | {
    name: Operation("ff", partial(_from_c, in_c), lanes=1)
    for name, in_c in (("atan2", "atan2"), ("pow", "pow"), ("rem", "fmod"))
}

# An operation's code is its place here.
ALL = (*(x for x in list(globals().values()) if isinstance(x, Operation)), *FROM_C.values())
