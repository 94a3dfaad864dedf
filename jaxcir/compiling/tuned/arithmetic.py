"""JAX's elementwise primitives, as a tape's operations.

A narrow integer is kept in a whole word, extended with its sign if it has one. A Boolean is 0 or −1.
"""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from jax import lax

from jaxcir.compiling.native import operations as ops
from jaxcir.compiling.native.operations import Operation
from jaxcir.compiling.tuned.graph import Graph, Node, Unsupported

Rule = Callable[..., Node]


class Numbers:
    """The rules for operands of one type. Each is a method or an entry of `direct`, named as its primitive is."""

    direct: Mapping[str, Operation] = {}

    def __init__(self, graph: Graph, dtype: np.dtype) -> None:
        self.graph, self.apply, self.dtype = graph, graph.apply, dtype

    def rule(self, name: str, params: Mapping[str, object] | None = None) -> Rule:
        if name in self.direct:
            return partial(self.apply, self.direct[name])
        if not hasattr(self, name):
            raise Unsupported(f"it uses {name} on {self.dtype}")
        options = {key: x for key, x in (params or {}).items() if key in ("y", "new_dtype", "rounding_method")}
        return partial(getattr(self, name), **options) if options else getattr(self, name)

    def ne(self, x: Node, y: Node) -> Node:
        return self.apply(ops.NOT, self.rule("eq")(x, y))

    def gt(self, x: Node, y: Node) -> Node:
        return self.rule("lt")(y, x)

    def ge(self, x: Node, y: Node) -> Node:
        return self.rule("le")(y, x)

    def le(self, x: Node, y: Node) -> Node:
        return self.apply(ops.NOT, self.rule("lt")(y, x))

    def square(self, x: Node) -> Node:
        return self.rule("mul")(x, x)

    def clamp(self, low: Node, x: Node, high: Node) -> Node:
        return self.rule("min")(self.rule("max")(low, x), high)

    def integer_pow(self, x: Node, y: int) -> Node:
        one = self.graph.constant(self.dtype.type(1))
        if y < 0:
            return self.rule("div")(one, self.integer_pow(x, -y))
        power = one
        while y:
            power = self.rule("mul")(power, x) if y % 2 else power
            x, y = self.square(x), y // 2
        return power

    def bitcast_convert_type(self, x: Node, new_dtype: np.dtype) -> Node:
        if new_dtype.itemsize != self.dtype.itemsize:
            raise Unsupported("it reads bits as a type of another width")
        return x if new_dtype.kind == "f" else Integers(self.graph, new_dtype).wrapped(x)


class Floats(Numbers):
    direct: Mapping[str, Operation] = ops.FROM_C | {
        "add": ops.ADD,
        "sub": ops.SUBTRACT,
        "mul": ops.MULTIPLY,
        "div": ops.DIVIDE,
        "neg": ops.NEGATE,
        "lt": ops.LESS,
        "le": ops.AT_MOST,
        "eq": ops.EQUAL,
        **{x: getattr(ops, x.upper()) for x in ("abs", "max", "min", "floor", "sqrt", "exp", "expm1", "log", "log1p")},
    }

    def add_any(self, x: Node, y: Node) -> Node:
        """Only autodiff adds in this way, and a zero here is a part of a gradient that it had to fill in."""
        if self.graph.zero in (x, y) and self.graph.absent not in (x, y):
            return y if x is self.graph.zero else x
        return self.apply(ops.ADD, x, y)

    def rsqrt(self, x: Node) -> Node:
        return self.apply(ops.DIVIDE, self.graph.one, self.apply(ops.SQRT, x))

    def logistic(self, x: Node) -> Node:
        odds_against = self.apply(ops.EXP, self.apply(ops.NEGATE, x))
        return self.apply(ops.DIVIDE, self.graph.one, self.apply(ops.ADD, self.graph.one, odds_against))

    def ceil(self, x: Node) -> Node:
        return self.apply(ops.NEGATE, self.apply(ops.FLOOR, self.apply(ops.NEGATE, x)))

    def round(self, x: Node, rounding_method: lax.RoundingMethod) -> Node:
        if rounding_method != lax.RoundingMethod.TO_NEAREST_EVEN:
            raise Unsupported("it rounds away from zero")
        return self.apply(ops.ROUND, x)

    def sign(self, x: Node) -> Node:
        otherwise = self.apply(ops.SELECT, self.apply(ops.LESS, x, self.graph.zero), self.graph.minus_one, x)
        return self.apply(ops.SELECT, self.apply(ops.LESS, self.graph.zero, x), self.graph.one, otherwise)

    def is_finite(self, x: Node) -> Node:
        return self.apply(ops.LESS, self.apply(ops.ABS, x), self.graph.constant(np.inf))

    def convert_element_type(self, x: Node, new_dtype: np.dtype) -> Node:
        if new_dtype.kind in "fb":
            return x if new_dtype.kind == "f" else self.ne(x, self.graph.zero)
        if new_dtype == np.uint64:
            raise Unsupported("it converts a float to uint64")
        whole, limits = self.apply(ops.TO_INT, x), np.iinfo(new_dtype)
        if new_dtype == np.int64:
            return whole
        low, high = self.graph.constant(limits.min), self.graph.constant(limits.max)
        return Integers(self.graph, np.dtype(np.int64)).clamp(low, whole, high)


class Integers(Numbers):
    direct: Mapping[str, Operation] = {"and": ops.AND, "or": ops.OR, "xor": ops.XOR, "eq": ops.INT_EQUAL}

    def rule(self, name: str, params: Mapping[str, object] | None = None) -> Rule:
        return self.invert if name == "not" else super().rule(name, params)

    def wrapped(self, x: Node, signed: bool | None = None) -> Node:
        """The word's low bits, extended as this type's are."""
        width = 8 * self.dtype.itemsize
        if width == 64:
            return x
        if not (self.dtype.kind == "i" if signed is None else signed):
            return self.apply(ops.AND, x, self.graph.constant(2**width - 1))
        spare = self.graph.constant(64 - width)
        return self.apply(ops.SHIFT_SIGNED, self.apply(ops.SHIFT_LEFT, x, spare), spare)

    def add(self, x: Node, y: Node) -> Node:
        return self.wrapped(self.apply(ops.INT_ADD, x, y))

    def sub(self, x: Node, y: Node) -> Node:
        return self.wrapped(self.apply(ops.INT_SUBTRACT, x, y))

    def mul(self, x: Node, y: Node) -> Node:
        return self.wrapped(self.apply(ops.INT_MULTIPLY, x, y))

    def div(self, x: Node, y: Node) -> Node:
        if self.dtype == np.uint64:
            raise Unsupported("it divides uint64")
        return self.wrapped(self.apply(ops.INT_DIVIDE, x, y))

    def rem(self, x: Node, y: Node) -> Node:
        return self.sub(x, self.mul(self.div(x, y), y))

    def neg(self, x: Node) -> Node:
        return self.sub(self.graph.zero, x)

    def abs(self, x: Node) -> Node:
        return self.apply(ops.SELECT, self.lt(x, self.graph.zero), self.neg(x), x)

    def sign(self, x: Node) -> Node:
        return self.sub(self.lt(x, self.graph.zero), self.lt(self.graph.zero, x))

    def invert(self, x: Node) -> Node:
        return self.wrapped(self.apply(ops.NOT, x))

    def shift_left(self, x: Node, n: Node) -> Node:
        return self.wrapped(self.apply(ops.SHIFT_LEFT, x, n))

    def shift_right_logical(self, x: Node, n: Node) -> Node:
        return self.wrapped(self.apply(ops.SHIFT_RIGHT, self.wrapped(x, signed=False), n))

    def shift_right_arithmetic(self, x: Node, n: Node) -> Node:
        return self.wrapped(self.apply(ops.SHIFT_SIGNED, self.wrapped(x, signed=True), n))

    def lt(self, x: Node, y: Node) -> Node:
        if self.dtype == np.uint64:
            x, y = (self.apply(ops.XOR, node, self.graph.constant(2**63)) for node in (x, y))
        return self.apply(ops.INT_LESS, x, y)

    def max(self, x: Node, y: Node) -> Node:
        return self.apply(ops.SELECT, self.lt(x, y), y, x)

    def min(self, x: Node, y: Node) -> Node:
        return self.apply(ops.SELECT, self.lt(x, y), x, y)

    def convert_element_type(self, x: Node, new_dtype: np.dtype) -> Node:
        if new_dtype.kind == "b":
            return self.ne(x, self.graph.zero)
        if new_dtype.kind != "f":
            return x if np.can_cast(self.dtype, new_dtype) else Integers(self.graph, new_dtype).wrapped(x)
        if self.dtype == np.uint64:
            raise Unsupported("it converts uint64 to a float")
        return self.apply(ops.TO_FLOAT, x)


class Booleans(Numbers):
    direct: Mapping[str, Operation] = {
        **dict.fromkeys(("and", "min", "mul"), ops.AND),
        **dict.fromkeys(("or", "max", "add"), ops.OR),
        "not": ops.NOT,
        "xor": ops.XOR,
        "eq": ops.INT_EQUAL,
    }

    def lt(self, x: Node, y: Node) -> Node:
        return self.apply(ops.INT_LESS, y, x)

    def convert_element_type(self, x: Node, new_dtype: np.dtype) -> Node:
        return self.apply(ops.SELECT, x, self.graph.constant(new_dtype.type(1)), self.graph.zero)


NAMES = frozenset(
    name
    for kind in (Floats, Integers, Booleans)
    for name in (*kind.direct, *dir(kind))
    if hasattr(lax, f"{name}_p") or name == "add_any"
)


def numbers(graph: Graph, dtype: np.dtype) -> Numbers:
    if not isinstance(dtype, np.dtype):
        raise Unsupported(f"it does arithmetic on {dtype}")
    return {"f": Floats, "b": Booleans}.get(dtype.kind, Integers)(graph, dtype)
