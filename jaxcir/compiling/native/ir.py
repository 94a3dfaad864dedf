"""Writes LLVM's text from Python expressions. Addresses are integers, and a truth is a mask: all ones, or 0."""

import re
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

INT, FLOAT, HALF = "i64", "double", "i32"
WORD = 8  # bytes
# Roughly, in cycles: from the start of one vector instruction to that of the next, and to the result of each kind.
_ISSUE, _LATENCIES = 0.5, {"fdiv": 13, "fadd": 4, "fsub": 4, "fmul": 4, "fcmp": 4, "call": 4, "select": 1, "store": 1}
# A jump through a table is often mispredicted, where a tree of comparisons is not. Only with a frame pointer does
# LLVM align the vectors that it keeps on the stack.
_ATTRIBUTES = 'nounwind noinline "no-jump-tables"="true" "frame-pointer"="all"'
_NAMES = re.compile(r"%v\d+")


def _binary(for_ints: str, for_floats: str = "", swapped: bool = False) -> Callable[..., "Value"]:
    def method(x: "Value", other: "Value | float") -> "Value":
        a, b = (x.like(other), x) if swapped else (x, x.like(other))
        return x.next(f"{for_floats if x.kind == FLOAT else for_ints} {a}, {b.text}")

    return method


def _comparison(for_ints: str, for_floats: str = "") -> Callable[..., "Value"]:
    def method(x: "Value", other: "Value | float") -> "Value":
        test = f"fcmp {for_floats}" if x.kind == FLOAT else f"icmp {for_ints}"
        return x.next(f"{test} {x}, {x.like(other).text}", "i1").convert("sext", INT)

    return method


class Value:
    """A vector of so many lanes; or, with 1, a scalar. No arithmetic is merged or reordered."""

    def __init__(self, function: "Function", text: str, kind: str = INT, lanes: int = 1) -> None:
        self.function, self.text, self.kind, self.lanes = function, text, kind, lanes

    def __str__(self) -> str:
        return f"{_type(self.kind, self.lanes)} {self.text}"

    __add__ = __radd__ = _binary("add", "fadd")
    __mul__ = __rmul__ = _binary("mul", "fmul")
    __sub__, __rsub__ = _binary("sub", "fsub"), _binary("sub", "fsub", swapped=True)
    __truediv__ = __floordiv__ = _binary("sdiv", "fdiv")
    __and__, __or__, __xor__ = _binary("and"), _binary("or"), _binary("xor")
    __lshift__, __rshift__, shifted_with_sign = _binary("shl"), _binary("lshr"), _binary("ashr")
    __lt__, __le__ = _comparison("slt", "olt"), _comparison("sle", "ole")
    __gt__, __ge__ = _comparison("sgt", "ogt"), _comparison("sge", "oge")
    equals, is_below_unsigned = _comparison("eq", "oeq"), _comparison("ult")

    def __invert__(self) -> "Value":
        return self ^ -1

    def __neg__(self) -> "Value":
        return self.next(f"fneg {self}")

    def __getitem__(self, i: "Value | int") -> "Value":
        """The word at this address, so many words on."""
        return (self + WORD * i).load()

    def __setitem__(self, i: "Value | int", value: "Value | int") -> None:
        (self + WORD * i).store(self.like(value))

    def next(self, expression: str, kind: str | None = None) -> "Value":
        return self.function.assign(expression, kind or self.kind, self.lanes)

    def like(self, x: "Value | float") -> "Value":
        return x if isinstance(x, Value) else self.function.constant(x, self.kind, self.lanes)

    def convert(self, how: str, kind: str) -> "Value":
        return self if kind == self.kind else self.next(f"{how} {self} to {_type(kind, self.lanes)}", kind)

    def view(self, kind: str) -> "Value":
        return self.convert("bitcast", kind)

    def select(self, if_true: "Value | float", if_false: "Value") -> "Value":
        return if_false.next(f"select {self.truth()}, {if_false.like(if_true)}, {if_false}")

    def truth(self) -> "Value":
        # A processor's blend reads only the sign.
        return self.next(f"icmp slt {self}, zeroinitializer", "i1")

    def intrinsic(self, name: str, *others: "Value | float", kind: str | None = None) -> "Value":
        """LLVM declares these for itself, from the types of the call."""
        arguments = ", ".join(str(self.like(x)) for x in (self, *others))
        return self.next(f"call {_type(kind or self.kind, self.lanes)} @llvm.{name}({arguments})", kind)

    def reduce(self, name: str) -> "Value":
        return self.function.assign(f"call {self.kind} @llvm.vector.reduce.{name}({self})", self.kind)

    def lane(self, i: int) -> "Value":
        return self.function.assign(f"extractelement {self}, i32 {i}", self.kind) if self.lanes > 1 else self

    def pointer(self) -> "Value":
        return self.convert("inttoptr", "ptr")

    def load(self, kind: str = INT, lanes: int = 1) -> "Value":
        return self.function.assign(f"load {_type(kind, lanes)}, {self.pointer()}, align 4", kind, lanes)

    def store(self, value: "Value") -> None:
        # Or LLVM would turn a blend into a masked store, which is slow on some processors.
        self.function.write(f"store {'volatile ' * (value.lanes > 1)}{value}, {self.pointer()}, align 4")

    def record(self, kind: Any) -> Any:
        """The named tuple whose fields are the words at this address."""
        return kind(*(self[i] for i in range(len(kind._fields))))

    def set(self, kind: Any, **fields: "Value") -> None:
        for name, value in fields.items():
            self[kind._fields.index(name)] = value

    def atomic_add(self, change: "Value | int") -> "Value":
        """Gives what was at this address before."""
        return self.next(f"atomicrmw add {self.pointer()}, {self.like(change)} seq_cst")

    def atomic_load(self) -> "Value":
        return self.next(f"load atomic i64, {self.pointer()} seq_cst, align 8")


class Function:
    """It takes and returns integers. Variables are words of its stack, which LLVM's optimiser moves to registers."""

    def __init__(self, name: str, n_arguments: int) -> None:
        self.name, self.arguments = name, [Value(self, f"%argument{i}") for i in range(n_arguments)]
        self.declarations: set[str] = set()
        self._stack: list[str] = []
        self._lines: list[str] = []
        self._n_names = 0

    def __str__(self) -> str:
        head = f'define i64 @"{self.name}"({", ".join(map(str, self.arguments))}) {_ATTRIBUTES} {{'
        return "\n".join([head, *self._stack, *self._lines, "ret i64 0", "}"])

    def write(self, *lines: str) -> None:
        self._lines += lines

    def new_name(self) -> str:
        self._n_names += 1
        return f"v{self._n_names}"

    def assign(self, expression: str, kind: str = INT, lanes: int = 1) -> Value:
        value = Value(self, f"%{self.new_name()}", kind, lanes)
        self._lines.append(f"{value.text} = {expression}")
        return value

    def constant(self, x: float, kind: str = INT, lanes: int = 1) -> Value:
        text = f"0x{struct.pack('>d', x).hex()}" if kind == FLOAT else str((int(x) + 2**63) % 2**64 - 2**63)
        return Value(self, text if lanes == 1 else f"splat ({kind} {text})", kind, lanes)

    def vector(self, scalars: Sequence[Value]) -> Value:
        vector = Value(self, "poison", scalars[0].kind, len(scalars))
        for i, x in enumerate(scalars):
            vector = x if len(scalars) == 1 else vector.next(f"insertelement {vector}, {x}, i32 {i}")
        return vector

    def variable(self, *words: Value | int) -> Value:
        """The address of these words on the stack."""
        place = Value(self, f"%{self.new_name()}", "ptr")
        self._stack.append(f"{place.text} = alloca i64, i64 {len(words)}")
        address = place.convert("ptrtoint", INT)
        for i, word in enumerate(words):
            address[i] = word
        return address

    def call(self, callee: Value | str, *arguments: Value, kind: str = INT) -> Value:
        """By address, or by name."""
        target = callee.pointer().text if isinstance(callee, Value) else f'@"{callee}"'
        return self.assign(f"call {kind} {target}({', '.join(map(str, arguments))})", kind)

    def outside(self, name: str) -> Value:
        """The address of something that is linked in."""
        self.declarations.add(f'declare void @"{name}"()')
        return Value(self, f'@"{name}"', "ptr").convert("ptrtoint", INT)

    @contextmanager
    def overlapped(self) -> Iterator[None]:
        """Puts each line where its operands will be ready, as a processor does not look far enough ahead to.

        Stores may pass one another, and come after later loads.
        """
        first, now, ready, starts = len(self._lines), 0.0, dict[str, float](), []
        yield
        for line in self._lines[first:]:
            result, _, expression = line.rpartition(" = ")
            latency = _LATENCIES.get(expression.split()[0], 0)
            now += _ISSUE if latency else 0
            starts.append(max([now, *(ready.get(name, 0) for name in _NAMES.findall(expression))]))
            ready[result] = starts[-1] + latency
        self._lines[first:] = [self._lines[first + i] for i in sorted(range(len(starts)), key=starts.__getitem__)]

    def leave(self, result: Value | int) -> None:
        self.write(f"ret {self.arguments[0].like(result)}", f"{self.new_name()}:")

    @contextmanager
    def when(self, *conditions: Value | Callable[[], Value], then_back_to: str | None = None) -> Iterator[None]:
        """If all hold. One that is a function is worked out only if those before it held."""
        after = self.new_name()
        for condition in conditions:
            truth, body = (condition() if callable(condition) else condition).truth(), self.new_name()
            self.write(f"br {truth}, label %{body}, label %{after}", f"{body}:")
        yield
        self.write(f"br label %{then_back_to or after}", f"{after}:")

    def repeat(self, *conditions: Callable[[], Value]) -> AbstractContextManager[None]:
        """`with`, for a while loop."""
        head = self.new_name()
        self.write(f"br label %{head}", f"{head}:")
        return self.when(*conditions, then_back_to=head)

    @contextmanager
    def each(self, start: Value | int, stop: Value | int, step: Value | int = 1) -> Iterator[Value]:
        counter = self.variable(start)
        with self.repeat(lambda: counter[0] < stop):
            yield (i := counter[0])
            counter[0] = i + step

    def switch(self, which: Value, frequencies: Sequence[int]) -> Iterator[int]:
        """`for`, with a turn in which to write each case."""
        after = self.new_name()
        cases = " ".join(f"i64 {i}, label %{after}.{i}" for i in range(len(frequencies)))
        weights = "".join(f", i32 {x}" for x in (0, *frequencies))
        self.write(f'switch {which}, label %{after}.never [{cases}], !prof !{{!"branch_weights"{weights}}}')
        self.write(f"{after}.never:", "unreachable")
        for i in range(len(frequencies)):
            self.write(f"{after}.{i}:")
            yield i
            self.write(f"br label %{after}")
        self.write(f"{after}:")


def module(functions: Sequence[Function]) -> str:
    return "\n".join([*sorted(set().union(*(f.declarations for f in functions))), *map(str, functions)])


def _type(kind: str, lanes: int) -> str:
    return kind if lanes == 1 else f"<{lanes} x {kind}>"
