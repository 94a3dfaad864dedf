"""A graph of scalar operations that shares repeated work, and simplifies only what is exact.

The one exception is `Graph.absent`, a zero that stands for a term that is not there, as most entries of a Jacobian's
intermediate arrays do. Its product with anything is absent too. An ordinary 0 × x is computed, as x may be NaN.
"""

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from jaxcir.compiling.native import operations as ops
from jaxcir.compiling.native.operations import Operation

_SMALLEST_NORMAL = np.finfo(float).tiny


class Unsupported(Exception):
    """The program is too large for the tuned path, or uses something that it lacks."""


class OverBudget(Unsupported):
    """The graph has grown past its `budget`."""


class Loop:
    """A while loop. The first entry of its state says whether it goes on."""

    def __init__(self, outer: "Loop | None") -> None:
        self.outer = outer
        self.depth: int = outer.depth + 1 if outer else 0
        self.first: dict[Node, Node] = {}  # each entry of the state, and its value at the start
        self.next: dict[Node, Node] = {}  # and after one more turn


class Node:
    """One word: a constant, an input, an entry of a loop's state, a loop's result, or an operation on others."""

    __slots__ = ("bits", "loop", "number", "operands", "operation")

    def __init__(self, number: int, loop: Loop, operation: Operation | None, operands: Sequence["Node"]) -> None:
        self.number = number
        self.loop = loop  # the innermost one on whose state it depends
        self.operation = operation
        self.operands = operands  # for a loop's result, the entry of the state
        self.bits: np.int64 | None = None  # of a constant


Step = Callable[[list[Node]], list[Node]]


class Graph:
    def __init__(self, budget: int) -> None:
        self.budget = budget  # of nodes
        self.top = self._open = Loop(None)
        self._known: dict[Hashable, Node] = {}
        self.size = 0
        self.zero, self.true, self.one, self.minus_one = (self.constant(x) for x in (0, -1, 1.0, -1.0))
        self.false = self.zero
        self.absent = self.placeholder()
        self.absent.bits = self.zero.bits

    def charge(self, n_nodes: int) -> None:
        self.size += n_nodes
        if self.size > self.budget:
            raise OverBudget("it has too many operations")

    def placeholder(self) -> Node:
        return self._add(self._open)

    def constant(self, value: object) -> Node:
        if isinstance(value, float):
            return self.word(int(np.float64(value).view(np.int64)))
        if isinstance(value, np.bool_):
            return self.true if value else self.false
        return self.word((int(value) + 2**63) % 2**64 - 2**63)  # type: ignore[call-overload]

    def word(self, bits: int) -> Node:
        if bits not in self._known:
            self._known[bits] = self._add(self.top)
            self._known[bits].bits = np.int64(bits)
        return self._known[bits]

    def apply(self, operation: Operation, *operands: Node) -> Node:
        key = (operation, operands)
        node = self._known.get(key)
        if node is None:
            node = self._known[key] = self._build(operation, operands)
        return node

    def loop(self, going: Node, state: list[Node], step: Step) -> list[Node]:
        """While `going`, `[going, *state] = step(state)`. What does not depend on the state is done before it."""
        if going is self.false:
            return state
        outer = self._open
        self._open = loop = Loop(outer)
        entries = [self.placeholder() for _ in range(len(state) + 1)]
        loop.first = dict(zip(entries, [going, *state], strict=True))
        loop.next = dict(zip(entries, step(entries[1:]), strict=True))
        self._open = outer
        return [
            loop.first[entry] if loop.next[entry] in (entry, loop.first[entry]) else self._add(outer, None, [entry])
            for entry in entries[1:]
        ]

    def branch(self, taken: Node, operands: list[Node], n_results: int, step: Step) -> list[Node]:
        """`step(operands)`, for only those rows for which `taken` holds: a loop of one turn, or none."""
        results: list[Node] = []

        def turn(_: list[Node]) -> list[Node]:
            # What is made from these copies stays inside.
            inside = {x: self._add(self._open, ops.COPY, [x]) for x in dict.fromkeys(operands) if x.bits is None}
            results.extend(step([inside.get(x, x) for x in operands]))
            return [self.false, *results]

        last = self.loop(self.apply(ops.COPY, taken), [self.zero] * n_results, turn)
        return [outside if x.bits is None else x for x, outside in zip(results, last, strict=True)]

    def _build(self, operation: Operation, operands: Sequence[Node]) -> Node:
        if operation.commutes and _rank(operands[0]) > _rank(operands[1]):
            return self.apply(operation, operands[1], operands[0])
        rule = _RULES.get(operation)
        simpler = (rule and rule(self, *operands)) or self._folded(operation, operands)
        if simpler:
            return simpler
        loop = operands[0].loop
        for operand in operands[1:]:
            if operand.loop.depth > loop.depth:
                loop = operand.loop
        return self._add(loop, operation, operands)

    def _folded(self, operation: Operation, operands: Sequence[Node]) -> Node | None:
        values = []
        for node, kind in zip(operands, operation.operands, strict=True):
            if node.bits is None:
                return None
            values.append(node.bits.view(np.float64) if kind == "f" else node.bits)
        if operation.fold is None:
            return None
        result = operation.fold(*values)
        # Native code flushes subnormal numbers to zero, and NumPy does not.
        if any(isinstance(x, float) and 0 < abs(x) < _SMALLEST_NORMAL for x in (*values, result)):
            return None
        return self.constant(result)

    def _add(self, loop: Loop, operation: Operation | None = None, operands: Sequence[Node] = ()) -> Node:
        self.charge(1)
        return Node(self.size, loop, operation, operands)


def _rank(node: Node) -> tuple[bool, int]:
    """The order of operands that commute: constants come last, so rules look for them there."""
    return node.bits is not None, node.number


# Each rule gives a simpler node or None. None of them turns x + 0 into x or 0 − x into −x: both lose a zero's sign.


def _add(graph: Graph, x: Node, y: Node) -> Node | None:
    if graph.absent in (x, y):
        return y if x is graph.absent else x
    if y.operation is ops.NEGATE:
        return graph.apply(ops.SUBTRACT, x, y.operands[0])
    return graph.apply(ops.SUBTRACT, y, x.operands[0]) if x.operation is ops.NEGATE else None


def _subtract(graph: Graph, x: Node, y: Node) -> Node | None:
    if y is graph.absent or (y is graph.zero and x is not graph.absent):
        return x
    if x is graph.absent:
        return graph.apply(ops.NEGATE, y)
    return graph.apply(ops.ADD, x, y.operands[0]) if y.operation is ops.NEGATE else None


def _multiply(graph: Graph, x: Node, y: Node) -> Node | None:
    if graph.absent in (x, y):
        return graph.absent
    if x is graph.one or y is graph.one:
        return y if x is graph.one else x
    return graph.apply(ops.NEGATE, x) if y is graph.minus_one else _sign_outside(graph, ops.MULTIPLY, x, y)


def _divide(graph: Graph, x: Node, y: Node) -> Node | None:
    return x if x is graph.absent or y is graph.one else _sign_outside(graph, ops.DIVIDE, x, y)


def _sign_outside(graph: Graph, operation: Operation, x: Node, y: Node) -> Node | None:
    """Outside, minus signs cancel or join a sum, and x·y and (−x)·y share their work."""
    if x.operation is ops.NEGATE:
        return graph.apply(ops.NEGATE, graph.apply(operation, x.operands[0], y))
    if y.operation is ops.NEGATE:
        return graph.apply(ops.NEGATE, graph.apply(operation, x, y.operands[0]))
    return None


def _negate(graph: Graph, x: Node) -> Node | None:
    if x is graph.absent:
        return x
    return x.operands[0] if x.operation is ops.NEGATE else None


def _abs(graph: Graph, x: Node) -> Node | None:
    if x is graph.absent or x.operation is ops.ABS:
        return x
    return graph.apply(ops.ABS, x.operands[0]) if x.operation is ops.NEGATE else None


def _max(graph: Graph, x: Node, y: Node) -> Node | None:
    if graph.absent in (x, y):
        return y if x is graph.absent else x
    return x if x is y else None


def _select(graph: Graph, condition: Node, if_true: Node, if_false: Node) -> Node | None:
    if condition.bits is not None:
        return if_true if condition.bits else if_false
    if if_true is if_false:
        return if_true
    if if_true is graph.true and if_false is graph.false:
        return condition
    return graph.apply(ops.SELECT, condition.operands[0], if_false, if_true) if condition.operation is ops.NOT else None


def _and(graph: Graph, x: Node, y: Node) -> Node | None:
    return x if y is x or y is graph.true else y if y is graph.false else None


def _or(graph: Graph, x: Node, y: Node) -> Node | None:
    return x if y is x or y is graph.false else y if y is graph.true else None


def _not(graph: Graph, x: Node) -> Node | None:
    return x.operands[0] if x.operation is ops.NOT else None


def _unless_zero(graph: Graph, x: Node, y: Node) -> Node | None:
    return x if y is graph.zero else None


_RULES: dict[Operation, Callable[..., Node | None]] = {
    ops.ADD: _add,
    ops.SUBTRACT: _subtract,
    ops.MULTIPLY: _multiply,
    ops.DIVIDE: _divide,
    ops.NEGATE: _negate,
    ops.ABS: _abs,
    ops.MAX: _max,
    ops.SELECT: _select,
    ops.AND: _and,
    ops.OR: _or,
    ops.NOT: _not,
    ops.INT_ADD: _unless_zero,
    ops.INT_SUBTRACT: _unless_zero,
}
