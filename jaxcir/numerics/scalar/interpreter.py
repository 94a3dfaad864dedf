"""Evaluates a jaxpr on arrays of scalar nodes, so that ordinary array code becomes scalar code.

Most entries of an autodiff Hessian's intermediate arrays are zeros, ones or repeats. As scalars they
fold away, and what is left is close to the derivatives that one would write by hand.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, Primitive, primitives

from jaxcir.numerics import special
from jaxcir.numerics.scalar import layout
from jaxcir.numerics.scalar.graph import Graph, Node, Unsupported, emit
from jaxcir.numerics.speculation import LIKELY

_MAX_ELEMENTS = 4096
_ELEMENTWISE = {
    "abs", "acos", "add", "and", "asin", "asinh", "atan", "atan2", "atanh", "ceil", "clamp",
    "convert_element_type", "cos", "cosh", "div", "eq", "erf", "erf_inv", "erfc", "exp", "exp2", "expm1",
    "floor", "ge", "gt", "integer_pow", "is_finite", "le", "log", "log1p", "logistic", "lt", "max", "min",
    "mul", "ne", "neg", "not", "or", "polygamma", "pow", "rem", "round", "rsqrt", "select_n", "shift_left",
    "shift_right_arithmetic", "shift_right_logical", "sign", "sin", "sinh", "sqrt", "square", "sub", "tan",
    "tanh", "xor",
}  # fmt: skip
_COMBINE = {
    "sum": lax.add_p, "prod": lax.mul_p, "max": lax.max_p, "min": lax.min_p, "and": lax.and_p, "or": lax.or_p,
}  # fmt: skip
_EMPTY = {"sum": 0, "prod": 1, "max": -np.inf, "min": np.inf, "and": True, "or": False}
_CALLS = {"jit", "closed_call", "custom_jvp_call", "custom_vjp_call"}
# XLA's own gamma functions cost several times as much as these.
_FASTER = {"lgamma": special.log_gamma, "digamma": special.digamma, "polygamma": special.trigamma}


def scalarize(
    program: ClosedJaxpr, max_nodes: float = np.inf, *, speculate: bool = False, fenced: bool = False
) -> Callable[..., list[jax.Array]]:
    """A function equal to `program` that works on scalars inside. Raises `Unsupported` if there is none.

    With `speculate` it takes what is `likely` as true, and a last result says whether all of that was.
    """
    graph = Graph(max_nodes, fenced)
    for aval in program.in_avals:
        _check(aval)
    inputs = [
        _array([graph.placeholder(aval.dtype) for _ in range(aval.size)], aval.shape) for aval in program.in_avals
    ]
    interpreter, avals = _Interpreter(graph, graph.constant(True, bool) if speculate else None), list(program.out_avals)
    outputs = _flatten(interpreter.run(program, inputs))
    if interpreter.holds is not None:
        if not interpreter.took_shortcut:
            raise Unsupported("there is no shortcut to take")
        outputs, avals = [*outputs, interpreter.holds], [*avals, jax.core.ShapedArray((), bool)]

    def run(*args: jax.Array) -> list[jax.Array]:
        given = [x for arg in args if arg.size for x in (jnp.unstack(arg.ravel()) if arg.ndim else [arg])]
        values = iter(emit(outputs, dict(zip(_flatten(inputs), given, strict=True)), fenced))
        return [jnp.array([next(values) for _ in range(aval.size)], aval.dtype).reshape(aval.shape) for aval in avals]

    return run


class _Interpreter:
    def __init__(self, graph: Graph, holds: Node | None = None) -> None:
        self.graph = graph
        self.holds = holds  # when speculating, whether all that was taken as true so far is so
        self.took_shortcut = False

    def run(self, program: ClosedJaxpr, args: Sequence[np.ndarray]) -> list[np.ndarray]:
        jaxpr = program.jaxpr
        values = dict(zip(jaxpr.invars, args, strict=True))
        for var, value in zip(jaxpr.constvars, program.consts, strict=True):
            values[var] = self.constant(value, var.aval)

        def read(atom: Any) -> np.ndarray:
            return self.constant(atom.val, atom.aval) if isinstance(atom, Literal) else values[atom]

        for eqn in (eqn for eqn in jaxpr.eqns if eqn.outvars):
            for var in eqn.outvars:
                _check(var.aval)
            results = self.equation(eqn, *map(read, eqn.invars))
            for var, result in zip(eqn.outvars, results if isinstance(results, list) else [results], strict=True):
                values[var] = np.asarray(result, object)
        return [read(atom) for atom in jaxpr.outvars]

    def constant(self, value: Any, aval: Any) -> np.ndarray:
        _check(aval)
        return _array([self.graph.constant(x, aval.dtype) for x in np.asarray(value).flat], aval.shape)

    def equation(self, eqn: JaxprEqn, *args: np.ndarray) -> Any:
        name, params = eqn.primitive.name, eqn.params
        aval: Any = eqn.outvars[0].aval
        if name in _FASTER and aval.dtype == np.float64 and (len(args) == 1 or _all_one(args[0])):
            program = _traced(_FASTER[name])
            return _each(lambda *xs: self.run(program, [np.asarray(xs[-1])])[0].item(), *args)
        if name in _ELEMENTWISE:
            params = params | {"weak_type": False} if "weak_type" in params else params
            return _each(partial(self.graph.apply, eqn.primitive, aval.dtype, **params), *args)
        if name in layout.RULES:
            return layout.RULES[name](*args, **params)
        if name in _CALLS:
            return self.run(params.get("jaxpr") or params["call_jaxpr"], args)
        if name == "rowwise" and params["rows"] is None:
            return self.run(params["program"], args)
        if (kind := name.removeprefix("reduce_")) in _COMBINE:
            return self.reduction(kind, aval, args[0], params["axes"])
        if (kind := name.removeprefix("cum")) in _COMBINE:
            order = partial(np.flip, axis=params["axis"]) if params["reverse"] else np.asarray
            running = np.frompyfunc(self.binary(_COMBINE[kind], aval.dtype), 2, 1)
            return order(running.accumulate(order(args[0]), params["axis"]))
        rule = getattr(self, "rule_" + name.replace("-", "_"), None)
        if rule is None:
            raise Unsupported(name)
        return rule(eqn, aval, *args)

    def binary(self, primitive: Primitive, dtype: Any) -> Callable[[Node, Node], Node]:
        params = {"out_dtype": None} if primitive is primitives.mul_p else {}
        return partial(self.graph.apply, primitive, dtype, **params)

    def reduction(self, kind: str, aval: Any, x: np.ndarray, axes: Sequence[int]) -> np.ndarray:
        if x.size == 0:
            return self.constant(np.full(aval.shape, _EMPTY[kind]), aval)
        rows = np.moveaxis(x, axes, range(len(axes))).reshape(-1, aval.size)
        return reduce(partial(_each, self.binary(_COMBINE[kind], aval.dtype)), rows).reshape(aval.shape)

    def rule_add_any(self, eqn: JaxprEqn, aval: Any, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return _each(self.binary(lax.add_p, aval.dtype), x, y)

    def rule_name(self, eqn: JaxprEqn, aval: Any, x: np.ndarray) -> np.ndarray:
        if self.holds is None or eqn.params["name"] != LIKELY or x.ndim or x.item().value is not None:
            return x
        self.holds = self.binary(lax.and_p, aval.dtype)(self.holds, x.item())
        return self.constant(True, aval)

    def rule_shortcut(self, eqn: JaxprEqn, aval: Any, *args: np.ndarray) -> list[np.ndarray]:
        if self.holds is None:
            return [self.constant(np.zeros(aval.shape), aval) for aval in eqn.params["avals"]]
        self.took_shortcut = True
        return self.run(eqn.params["trace"](), args)

    def rule_iota(self, eqn: JaxprEqn, aval: Any) -> np.ndarray:
        return self.constant(np.indices(aval.shape)[eqn.params["dimension"]], aval)

    def rule_dot_general(self, eqn: JaxprEqn, aval: Any, *pair: np.ndarray) -> np.ndarray:
        if any(atom.aval.dtype != aval.dtype for atom in eqn.invars):  # type: ignore[attr-defined]
            raise Unsupported("a product of mixed types")
        stacked = []
        for x, summed, batch in zip(pair, *eqn.params["dimension_numbers"], strict=True):
            kept = [axis for axis in range(x.ndim) if axis not in (*summed, *batch)]
            sizes = [prod(x.shape[axis] for axis in group) for group in (summed, batch, kept)]
            stacked.append(x.transpose(*summed, *batch, *kept).reshape(sizes) if x.ndim else x.reshape(sizes))
        terms = _each(self.binary(lax.mul_p, aval.dtype), stacked[0][..., None], stacked[1][..., None, :])
        return self.reduction("sum", aval, terms, [0])

    def rule_gather(self, eqn: JaxprEqn, aval: Any, x: np.ndarray, indices: np.ndarray) -> np.ndarray:
        return x.ravel()[layout.sources(eqn, x, indices)]

    def rule_scatter(self, eqn: JaxprEqn, aval: Any, x: np.ndarray, indices: Any, updates: Any) -> np.ndarray:
        adds = eqn.primitive is primitives.scatter_add_p
        if not adds and eqn.params["update_jaxpr"] is not None:
            raise Unsupported("a scatter with its own update rule")
        result = x.flatten()
        for place, update in zip(layout.destinations(eqn, x, indices, updates).flat, updates.flat, strict=True):
            if place >= 0:
                result[place] = self.graph.apply(lax.add_p, aval.dtype, result[place], update) if adds else update
        return result.reshape(x.shape)

    rule_scatter_add = rule_scatter

    def rule_scan(self, eqn: JaxprEqn, aval: Any, *args: np.ndarray) -> list[np.ndarray]:
        # JAX versions name the three kinds of operand differently, but their ranks tell them apart.
        body, length = eqn.params["jaxpr"], eqn.params["length"]
        if not length or (len(args), len(eqn.outvars)) != (len(body.in_avals), len(body.out_avals)):
            raise Unsupported("an irregular scan")
        n_whole = sum(x.ndim == inner.ndim for x, inner in zip(args, body.in_avals, strict=True))
        outer: list[Any] = [var.aval for var in eqn.outvars]
        n_state = sum(x.ndim == inner.ndim for x, inner in zip(outer, body.out_avals, strict=True))
        state, rows = list(args[n_whole - n_state : n_whole]), {}
        for i in reversed(range(length)) if eqn.params["reverse"] else range(length):
            results = self.run(body, [*args[: n_whole - n_state], *state, *(x[i, ...] for x in args[n_whole:])])
            state, rows[i] = results[:n_state], results[n_state:]
        return state + [np.stack(column) for column in zip(*(rows[i] for i in range(length)), strict=True)]

    def rule_while(self, eqn: JaxprEqn, aval: Any, *args: np.ndarray) -> list[np.ndarray]:
        first = eqn.params["cond_nconsts"]
        second = first + eqn.params["body_nconsts"]
        state = args[second:]
        test = partial(_Interpreter(self.graph).call, eqn.params["cond_jaxpr"], args[:first], state)
        step = partial(self.call, eqn.params["body_jaxpr"], args[first:second], state)
        if self.holds is None:
            return _unflatten(self.graph.loop(test, step, _flatten(state)), state)

        # `holds` joins the loop's state, and a row for which it fails stops, as it will be run again.
        def test_holding(nodes: list[Node]) -> list[Node]:
            return [self.binary(lax.and_p, nodes[-1].dtype)(test(nodes[:-1])[0], nodes[-1])]

        def step_holding(nodes: list[Node]) -> list[Any]:
            self.holds = nodes[-1]
            return [*step(nodes[:-1]), self.holds]

        *nodes, self.holds = self.graph.loop(test_holding, step_holding, [*_flatten(state), self.holds])
        return _unflatten(nodes, state)

    def rule_cond(self, eqn: JaxprEqn, aval: Any, index: np.ndarray, *args: np.ndarray) -> list[np.ndarray]:
        if eqn.params.get("branches_platforms"):
            raise Unsupported("a choice of platform")
        inside = _Interpreter(self.graph) if index.item().value is None else self
        bodies = [partial(inside.call, branch, (), args) for branch in eqn.params["branches"]]
        return _unflatten(self.graph.branch(index.item(), bodies, _flatten(args)), [v.aval for v in eqn.outvars])

    def call(self, program: ClosedJaxpr, fixed: Sequence[Any], like: Sequence[Any], nodes: list[Node]) -> Any:
        return _flatten(self.run(program, [*fixed, *_unflatten(nodes, like)]))


@cache
def _traced(function: Callable[..., Any]) -> ClosedJaxpr:
    return jax.make_jaxpr(function)(np.float64(1))


def _all_one(nodes: np.ndarray) -> bool:
    return all(node.value == 1 for node in nodes.flat)


def _check(aval: Any) -> None:
    if aval.size > _MAX_ELEMENTS or not isinstance(aval.dtype, np.dtype):
        raise Unsupported(f"an array of type {aval}")


def _each(function: Callable[..., Node], *arrays: np.ndarray) -> np.ndarray:
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), object)


def _array(nodes: list[Node], shape: Sequence[int]) -> np.ndarray:
    return np.array(nodes, object).reshape(shape)


def _flatten(arrays: Sequence[np.ndarray]) -> list[Node]:
    return [node for array in arrays for node in array.flat]


def _unflatten(nodes: list[Node], like: Sequence[Any]) -> list[np.ndarray]:
    rest = iter(nodes)
    return [_array([next(rest) for _ in range(x.size)], x.shape) for x in like]
