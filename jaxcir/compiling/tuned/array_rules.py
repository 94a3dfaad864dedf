"""Primitives with no program inside them, applied to arrays of graph nodes."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from math import prod

import numpy as np

from jaxcir.compiling.native import operations as ops
from jaxcir.compiling.tuned import arithmetic, indexing, random_keys
from jaxcir.compiling.tuned.graph import Graph, Node, Unsupported
from jaxcir.compiling.tuned.nodes import Nodes, Tangent, array_of, constants, each, zeros_absent
from jaxcir.compiling.tuned.programs import Equation
from jaxcir.numerics import rearranging

_COMBINE = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}
# These are linear in all of their float operands together. Beside a tangent, any other one is autodiff's zeros.
_LINEAR = {"add", "add_any", "sub", "select_n", "concatenate", "stack", "pad", "dynamic_update_slice"}
_LINEAR |= {"scatter", "scatter-add"}


def apply(graph: Graph, eqn: Equation, *args: Nodes) -> list[Nodes]:
    name, is_tangent = eqn.primitive.name, Tangent in map(type, args)
    if is_tangent and name in _LINEAR:
        args = tuple(
            x if isinstance(x, Tangent) or atom.aval.dtype != np.float64 else zeros_absent(graph, x)
            for x, atom in zip(args, eqn.invars, strict=True)
        )
    move = rearranging.RULES.get(name)
    results = move(*args, **eqn.params) if move else _RULES[name](graph, eqn, *args)
    kind = Tangent if is_tangent else np.ndarray
    return [np.asarray(x, object).view(kind) for x in (results if isinstance(results, list) else [results])]


def is_number(graph: Graph, i: int, which: Node) -> Node:
    return graph.apply(ops.INT_EQUAL, which, graph.constant(i))


def pick(graph: Graph, which: Nodes, cases: Sequence[Nodes]) -> Nodes:
    chosen = cases[0]
    for i in range(1, len(cases)):
        chosen = each(partial(graph.apply, ops.SELECT), each(partial(is_number, graph, i), which), cases[i], chosen)
    return chosen


def _numbers(graph: Graph, eqn: Equation) -> arithmetic.Numbers:
    """For an equation whose first operand sets its type."""
    if eqn.params.get("out_dtype") or eqn.params.get("accuracy"):
        raise Unsupported(f"it sets the precision of {eqn.primitive.name}")
    return arithmetic.numbers(graph, eqn.invars[0].aval.dtype)


def _elementwise(graph: Graph, eqn: Equation, *args: Nodes) -> Nodes:
    return each(_numbers(graph, eqn).rule(eqn.primitive.name, eqn.params), *args)


def _pow(graph: Graph, eqn: Equation, x: Nodes, power: Nodes) -> Nodes:
    to_float = arithmetic.numbers(graph, eqn.invars[1].aval.dtype).rule("convert_element_type")
    return _elementwise(graph, eqn, x, each(partial(to_float, new_dtype=np.dtype(float)), power))


def _select_n(graph: Graph, eqn: Equation, which: Nodes, *cases: Nodes) -> Nodes:
    if eqn.invars[0].aval.dtype == np.bool_ and len(cases) == 2:
        chosen = each(partial(graph.apply, ops.SELECT), which, cases[1], cases[0])
    else:
        chosen = pick(graph, which, cases)
    if Tangent not in map(type, cases):
        return chosen
    # Which terms are absent must not depend on whether a condition is known now, or only when the program runs.
    return each(lambda x, *given: graph.zero if x is graph.absent and len(set(given)) > 1 else x, chosen, *cases)


def _iota(graph: Graph, eqn: Equation) -> Nodes:
    return constants(graph, np.indices(eqn.params["shape"], eqn.params["dtype"])[eqn.params["dimension"]])


def _empty(graph: Graph, eqn: Equation) -> Nodes:
    """Any values will do. Autodiff makes these for what only the other side of a `cond` needs."""
    return np.full(eqn.outvars[0].aval.shape, graph.zero)


def _reduce(graph: Graph, eqn: Equation, x: Nodes) -> Nodes:
    return _reduced(eqn.primitive.name.removeprefix("reduce_"), _numbers(graph, eqn), x, eqn.params["axes"])


def _reduced(kind: str, numbers: arithmetic.Numbers, x: Nodes, axes: Sequence[int]) -> Nodes:
    kept = [axis for axis in range(x.ndim) if axis not in axes]
    shape = [x.shape[axis] for axis in kept]
    if x.size == 0:
        return constants(numbers.graph, np.full(shape, _of_nothing(kind, numbers.dtype), numbers.dtype))
    combine, rows = numbers.rule(_COMBINE[kind]), x.transpose([*kept, *axes]).reshape(prod(shape), -1)
    return array_of([reduce(combine, row) for row in rows.tolist()], shape)


def _of_nothing(kind: str, dtype: np.dtype) -> object:
    """The reduction of an empty array."""
    if kind in ("sum", "or", "prod"):
        return 1 if kind == "prod" else 0
    if kind == "and" or (kind == "min" and dtype.kind == "b"):
        return ~np.zeros((), dtype)
    if dtype.kind == "b":
        return False
    least, greatest = (-np.inf, np.inf) if dtype.kind == "f" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return least if kind == "max" else greatest


def _cumulate(graph: Graph, eqn: Equation, x: Nodes) -> Nodes:
    axis, combine = eqn.params["axis"], _numbers(graph, eqn).rule(_COMBINE[eqn.primitive.name.removeprefix("cum")])
    running = np.frompyfunc(combine, 2, 1).accumulate
    return np.flip(running(np.flip(x, axis), axis), axis) if eqn.params["reverse"] else running(x, axis)


def _dot_general(graph: Graph, eqn: Equation, *pair: Nodes) -> Nodes:
    stacked, result = [], eqn.outvars[0].aval
    if any(atom.aval.dtype != result.dtype for atom in eqn.invars):
        raise Unsupported("it multiplies matrices of mixed types")
    for x, summed, batch in zip(pair, *eqn.params["dimension_numbers"], strict=True):
        kept = [axis for axis in range(x.ndim) if axis not in (*summed, *batch)]
        sizes = [prod(x.shape[axis] for axis in group) for group in (summed, batch, kept)]
        stacked.append(x.transpose([*summed, *batch, *kept]).reshape(sizes))
    numbers = _numbers(graph, eqn)
    terms = each(numbers.rule("mul"), stacked[0][..., None], stacked[1][..., None, :])
    return _reduced("sum", numbers, terms, [0]).reshape(result.shape)


_RULES: dict[str, Callable[..., Nodes]] = {
    **dict.fromkeys(arithmetic.NAMES, _elementwise),
    **indexing.RULES,
    **random_keys.RULES,
    **{f"reduce_{kind}": _reduce for kind in _COMBINE},
    **{f"cum{kind}": _cumulate for kind in ("sum", "prod", "max", "min")},
    "dot_general": _dot_general,
    **dict.fromkeys(("empty", "empty2"), _empty),
    "iota": _iota,
    "pow": _pow,
    "select_n": _select_n,
}
PRIMITIVES = frozenset([*rearranging.RULES, *_RULES])
