"""A graph of scalar operations that folds constants and shares repeated work as it is built."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np
from jax import lax
from jax.extend.core import Primitive

_FOLDS: dict[str, Callable[..., Any]] = {
    "abs": np.abs, "add": np.add, "and": np.bitwise_and, "eq": np.equal, "ge": np.greater_equal,
    "gt": np.greater, "is_finite": np.isfinite, "le": np.less_equal, "lt": np.less, "max": np.maximum,
    "min": np.minimum, "mul": np.multiply, "ne": np.not_equal, "neg": np.negative, "not": np.invert,
    "or": np.bitwise_or, "sub": np.subtract, "square": np.square, "convert_element_type": lambda x: x,
}  # fmt: skip
_COMMUTATIVE = {"add", "and", "max", "min", "mul", "or"}
_SIGNED = {"add", "div", "mul", "neg", "sub"}
_COSTLY = {"div", "exp", "expm1", "log", "log1p", "rsqrt", "sqrt"}
_MAX_REPEATED = 8
_IDENTITY = {"add": 0, "mul": 1, "and": True, "or": False, "max": -np.inf, "min": np.inf}
_ABSORBING = {"mul": 0, "and": False, "or": True}


class Unsupported(Exception):
    """The program is too large for scalar form, or uses an operation that has none."""


@dataclass(eq=False, repr=False, slots=True)
class Node:
    """One scalar: a constant (`value`), a placeholder, or `compute(*args)`."""

    order: int
    dtype: Any
    depth: int = 0  # of the innermost loop or branch that the node depends on
    value: Any = None
    compute: Callable[..., Any] | None = None
    args: Sequence["Node"] = ()
    opposite: "Node | None" = None  # x, if this node is −x
    cheap: bool = False


Body = Callable[[list[Node]], list[Node]]


@dataclass
class Region:
    """The inside of a loop or branch, and the nodes that it takes from outside."""

    inputs: list[Node]
    outputs: list[Node]
    captured: list[Node]
    fenced: bool

    def __call__(self, captured: Sequence[Any], inputs: Sequence[Any]) -> list[Any]:
        return emit(
            self.outputs, dict(zip(self.captured + self.inputs, [*captured, *inputs], strict=True)), self.fenced
        )


class Graph:
    """Builds nodes. Equal expressions give the same node, and `0 * x` is 0 whatever x is."""

    def __init__(self, max_nodes: float, fenced: bool) -> None:
        self.max_nodes = max_nodes
        self.fenced = fenced  # whether `emit` stops the compiler from repeating shared work
        self._known: dict[Hashable, Node] = {}
        self._size = 0
        self._depth = 0

    def placeholder(self, dtype: Any) -> Node:
        return self._add(dtype, depth=self._depth)

    def constant(self, value: Any, dtype: Any) -> Node:
        value = np.asarray(value if value != 0 else 0).astype(dtype)[()]  # one zero, whatever its sign
        key = (value.dtype, value.tobytes())
        if key not in self._known:
            self._known[key] = self._add(value.dtype, value=value)
        return self._known[key]

    def apply(self, primitive: Primitive, dtype: Any, *args: Node, **params: Any) -> Node:
        if primitive.name in _SIGNED and any(arg.opposite for arg in args):
            return self._without_signs(primitive, dtype, args, params)
        if primitive.name in _COMMUTATIVE:
            args = tuple(sorted(args, key=lambda node: (node.value is not None, node.order)))
        key = (primitive, dtype, args, *params.values())
        if key not in self._known:
            simpler = self._simplify(primitive.name, dtype, args)
            self._known[key] = simpler or self._operation(partial(primitive.bind, **params), dtype, args)
            if not simpler:
                self._known[key].cheap = primitive.name not in _COSTLY
                self._known[key].opposite = args[0] if primitive is lax.neg_p else None
        return self._known[key]

    def loop(self, keep_going: Body, step: Body, state: list[Node]) -> list[Node]:
        """A while loop. Work that does not depend on the state is done once, before it."""
        test, body = self._region(keep_going, state), self._region(step, state)
        first, second = len(test.captured), len(test.captured) + len(body.captured)

        def run(*values: Any) -> list[Any]:
            return lax.while_loop(
                lambda now: test(values[:first], now)[0],
                partial(body, values[first:second]),
                list(values[second:]),
            )

        return self._results(run, test.captured + body.captured + state, state)

    def branch(self, index: Node, bodies: Sequence[Body], operands: list[Node]) -> list[Node]:
        """Only the chosen body runs."""
        if index.value is not None:
            return bodies[int(index.value)](operands)
        regions = [self._region(partial(_keeping_constants, body, operands), operands) for body in bodies]
        captured = list({node: None for region in regions for node in region.captured})

        def run(choice: Any, *values: Any) -> list[Any]:
            outside = dict(zip(captured, values, strict=False))
            calls = [partial(region, [outside[node] for node in region.captured]) for region in regions]
            return lax.switch(choice, calls, list(values[len(captured) :]))

        return self._results(run, [index, *captured, *operands], regions[0].outputs)

    def _without_signs(self, primitive: Primitive, dtype: Any, args: Sequence[Node], params: Any) -> Node:
        """Move minus signs outward, where they cancel, and where x·y and (−x)·y share their work."""
        first, last = (node.opposite or node for node in (args[0], args[-1]))
        first_negative, last_negative = bool(args[0].opposite), bool(args[-1].opposite)
        if primitive is lax.neg_p:
            return first
        if primitive.name in ("mul", "div"):
            result, negative = self.apply(primitive, dtype, first, last, **params), first_negative != last_negative
        elif first_negative == (last_negative != (primitive is lax.sub_p)):
            result, negative = self.apply(lax.add_p, dtype, first, last), first_negative
        else:
            return self.apply(lax.sub_p, dtype, *((last, first) if first_negative else (first, last)))
        return self.apply(lax.neg_p, dtype, result) if negative else result

    def _simplify(self, name: str, dtype: Any, args: Sequence[Node]) -> Node | None:
        first, last = args[0], args[-1]
        if name in _FOLDS and all(arg.value is not None for arg in args):
            with np.errstate(all="ignore"):
                return self.constant(_FOLDS[name](*(arg.value for arg in args)), dtype)
        if name == "select_n" and first.value is not None:
            return args[1 + int(first.value)]
        if name == "select_n" and len(set(args[1:])) == 1:
            return last
        if name in ("and", "or", "max", "min") and first is last:
            return first
        if name == "abs" and first.opposite:
            return self.apply(lax.abs_p, dtype, first.opposite)
        if name == "convert_element_type" and first.dtype == dtype:
            return first
        if name == "div" and first.value == 0:
            return first
        if (name == "sub" and first.value == 0) or (name == "mul" and last.value == -1):
            return self.apply(lax.neg_p, dtype, last if name == "sub" else first)
        if last.value is None or (name in ("and", "or") and dtype != np.bool_):
            return None
        if last.value == _IDENTITY.get({"sub": "add", "div": "mul"}.get(name, name)):
            return first
        return last if last.value == _ABSORBING.get(name) else None

    def _region(self, body: Body, like: list[Node]) -> Region:
        self._depth += 1
        inputs = [self.placeholder(node.dtype) for node in like]
        outputs = body(inputs)
        reached = _ancestors(outputs, stop=lambda node: node.depth < self._depth)
        captured = [node for node in reached if node.depth < self._depth and node.value is None]
        self._depth -= 1
        return Region(inputs, outputs, captured, self.fenced)

    def _results(self, compute: Callable[..., Any], args: list[Node], like: list[Node]) -> list[Node]:
        whole = self._operation(compute, None, args)
        return [self._operation(itemgetter(i), node.dtype, [whole]) for i, node in enumerate(like)]

    def _operation(self, compute: Callable[..., Any], dtype: Any, args: Sequence[Node]) -> Node:
        return self._add(dtype, depth=max(arg.depth for arg in args), compute=compute, args=args)

    def _add(self, dtype: Any, **fields: Any) -> Node:
        self._size += 1
        if self._size > self.max_nodes:
            raise Unsupported("too many operations")
        return Node(self._size, dtype, **fields)


def emit(outputs: Sequence[Node], values: dict[Node, Any], fenced: bool) -> list[Any]:
    """Run in JAX just the operations that `outputs` need, given `values` for the placeholders."""
    nodes = [node for node in _ancestors(outputs, stop=values.__contains__) if node not in values]
    fences = _worth_keeping(nodes, outputs) if fenced else set()
    for node in nodes:
        value = node.compute(*map(values.get, node.args)) if node.compute else node.value
        values[node] = lax.optimization_barrier(value) if node in fences else value
    return [values[node] for node in outputs]


def _worth_keeping(nodes: Sequence[Node], outputs: Sequence[Node]) -> set[Node]:
    """XLA computes a cheap operation anew for each use, which makes long chains several times longer."""
    uses = Counter(arg for args in (outputs, *(node.args for node in nodes)) for arg in set(args))
    work: dict[Node, int] = {}
    kept = set()
    for node in nodes:
        total = 1 + sum(work.get(arg, 0) for arg in set(node.args)) if node.cheap else 0
        if total * (uses[node] - 1) > _MAX_REPEATED:
            kept.add(node)
        else:
            work[node] = total
    return kept


def _keeping_constants(body: Body, operands: list[Node], inputs: list[Node]) -> list[Node]:
    return body([new if old.value is None else old for old, new in zip(operands, inputs, strict=True)])


def _ancestors(nodes: Iterable[Node], stop: Callable[[Node], bool]) -> list[Node]:
    seen, pending = set(), list(nodes)
    while pending:
        node = pending.pop()
        if node not in seen:
            seen.add(node)
            pending.extend(() if stop(node) else node.args)
    return sorted(seen, key=attrgetter("order"))
