"""Evaluates a jaxpr on arrays of graph nodes, so that ordinary array code becomes scalar code.

Most entries of an autodiff Hessian's intermediate arrays are absent, or repeats. As scalars they cost nothing, and
what is left is close to the derivatives that one would write by hand.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from math import prod
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal

from jaxcir.compiling import marks
from jaxcir.compiling.tuned import arithmetic, formulas, layout, words
from jaxcir.compiling.tuned import operations as ops
from jaxcir.compiling.tuned.graph import Graph, Node, Unsupported
from jaxcir.compiling.tuned.nodes import Nodes, Tangent, array_of, each, flattened, shaped_like
from jaxcir.compiling.tuned.programs import inner_program, loops_inside, scan_operands
from jaxcir.numerics import special

_COMBINE = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}
# These are linear in all of their float operands together. Beside a tangent, any other one is autodiff's zeros.
_LINEAR = {"add", "add_any", "sub", "select_n", "concatenate", "stack", "pad", "dynamic_update_slice", "scatter"}
_LINEAR |= {"scatter-add"}


class Translator:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.active = graph.true  # whether the branch now being translated is the one that counts

    def run(self, program: Any, args: Sequence[Nodes]) -> list[Nodes]:
        jaxpr, consts = getattr(program, "jaxpr", program), getattr(program, "consts", ())
        values = dict(zip(jaxpr.invars, args, strict=True))
        values.update(zip(jaxpr.constvars, map(self.constant, consts), strict=True))

        def read(atom: Any) -> Nodes:
            return self.constant(np.asarray(atom.val, atom.aval.dtype)) if isinstance(atom, Literal) else values[atom]

        is_jacobian = False
        for eqn in jaxpr.eqns:
            if eqn.outvars:
                values.update(zip(eqn.outvars, self._equation(eqn, [read(atom) for atom in eqn.invars]), strict=True))
                is_jacobian |= eqn.primitive.name == "name" and eqn.params["name"] == marks.SEED
        results = [read(atom) for atom in jaxpr.outvars]
        return [np.asarray(x) for x in results] if is_jacobian else results

    def constant(self, value: Any) -> Nodes:
        bits = words.encode(value)
        return array_of([self.graph.word(x) for x in bits.ravel().tolist()], bits.shape)

    def _equation(self, eqn: JaxprEqn, args: list[Nodes]) -> list[Nodes]:
        name = eqn.primitive.name
        if name in _CONTROL:
            return _CONTROL[name](self, eqn, *args)
        is_tangent = Tangent in map(type, args)
        if is_tangent and name in _LINEAR:
            args = [self._as_tangent(x, atom.aval) for x, atom in zip(args, eqn.invars, strict=True)]
        if name in layout.RULES:
            results = layout.RULES[name](*args, **eqn.params)
        elif name in arithmetic.NAMES:
            if name == "pow" and eqn.invars[1].aval.dtype != np.float64:  # type: ignore[attr-defined]
                args[1] = each(partial(self.graph.apply, ops.TO_FLOAT), args[1])
            results = each(self._numbers(eqn).rule(name, eqn.params), *args)
        else:
            results = _OTHERS[name](self, eqn, *args)
        kind = Tangent if is_tangent else np.ndarray
        return [np.asarray(x, object).view(kind) for x in (results if isinstance(results, list) else [results])]

    def _as_tangent(self, x: Nodes, aval: Any) -> Nodes:
        return x if isinstance(x, Tangent) or aval.dtype != np.float64 else self._zeros_absent(x)

    def _zeros_absent(self, x: Nodes) -> Nodes:
        return each(lambda node: self.graph.absent if node is self.graph.zero else node, x)

    def _numbers(self, eqn: JaxprEqn) -> arithmetic.Numbers:
        """For an equation whose operands, or the first of them, set its type."""
        dtype = eqn.invars[0].aval.dtype  # type: ignore[attr-defined]
        if eqn.params.get("out_dtype") or eqn.params.get("accuracy"):
            raise Unsupported(f"it sets the precision of {eqn.primitive.name}")
        return arithmetic.numbers(self.graph, dtype)

    def _name(self, eqn: JaxprEqn, x: Nodes) -> list[Nodes]:
        if eqn.params["name"] == marks.SEED:
            return [self._zeros_absent(x).view(Tangent)]
        return [self._zeros_absent(x) if eqn.params["name"] == marks.ABSENT else x]

    def _select_n(self, eqn: JaxprEqn, which: Nodes, *cases: Nodes) -> Nodes:
        absent, is_boolean = self.graph.absent, eqn.invars[0].aval.dtype == np.bool_  # type: ignore[attr-defined]
        choose = partial(self.graph.apply, ops.SELECT)
        chosen = each(choose, which, cases[1], cases[0]) if is_boolean and len(cases) == 2 else self._pick(which, cases)
        if not any(isinstance(case, Tangent) for case in cases):
            return chosen
        # Which terms are absent must not depend on whether a condition is known now, or only when the program runs.
        return each(lambda x, *all_: self.graph.zero if x is absent and len(set(all_)) > 1 else x, chosen, *cases)

    def _pick(self, which: Nodes, cases: Sequence[Nodes]) -> Nodes:
        chosen = cases[0]
        for i in range(1, len(cases)):
            chosen = each(partial(self.graph.apply, ops.SELECT), each(partial(self._is, i), which), cases[i], chosen)
        return chosen

    def _is(self, i: int, which: Node) -> Node:
        return self.graph.apply(ops.INT_EQUAL, which, self.graph.constant(i))

    def _iota(self, eqn: JaxprEqn) -> Nodes:
        return self.constant(np.indices(eqn.params["shape"], eqn.params["dtype"])[eqn.params["dimension"]])

    def _reduce(self, eqn: JaxprEqn, x: Nodes) -> Nodes:
        return self._reduced(eqn.primitive.name.removeprefix("reduce_"), self._numbers(eqn), x, eqn.params["axes"])

    def _reduced(self, kind: str, numbers: arithmetic.Numbers, x: Nodes, axes: Sequence[int]) -> Nodes:
        kept = [axis for axis in range(x.ndim) if axis not in axes]
        shape = [x.shape[axis] for axis in kept]
        if x.size == 0:
            return self.constant(np.full(shape, _identity(kind, numbers.dtype), numbers.dtype))
        combine, rows = numbers.rule(_COMBINE[kind]), x.transpose(*kept, *axes).reshape(prod(shape), -1)
        return array_of([reduce(combine, row) for row in rows.tolist()], shape)

    def _cumulate(self, eqn: JaxprEqn, x: Nodes) -> Nodes:
        axis, combine = eqn.params["axis"], self._numbers(eqn).rule(_COMBINE[eqn.primitive.name.removeprefix("cum")])
        running = np.frompyfunc(combine, 2, 1).accumulate
        return np.flip(running(np.flip(x, axis), axis), axis) if eqn.params["reverse"] else running(x, axis)

    def _dot_general(self, eqn: JaxprEqn, *pair: Nodes) -> Nodes:
        if len({atom.aval.dtype for atom in (*eqn.invars, *eqn.outvars)}) > 1:  # type: ignore[attr-defined]
            raise Unsupported("it multiplies matrices of mixed types")
        stacked, numbers = [], self._numbers(eqn)
        for x, summed, batch in zip(pair, *eqn.params["dimension_numbers"], strict=True):
            kept = [axis for axis in range(x.ndim) if axis not in (*summed, *batch)]
            sizes = [prod(x.shape[axis] for axis in group) for group in (summed, batch, kept)]
            stacked.append(x.transpose([*summed, *batch, *kept]).reshape(sizes))
        terms = each(numbers.rule("mul"), stacked[0][..., None], stacked[1][..., None, :])
        return self._reduced("sum", numbers, terms, [0]).reshape(eqn.outvars[0].aval.shape)  # type: ignore[attr-defined]

    def _scatter(self, eqn: JaxprEqn, x: Nodes, indices: Nodes, updates: Nodes) -> Nodes:
        adds = eqn.primitive.name == "scatter-add"
        if not adds and eqn.params["update_jaxpr"] is not None:
            raise Unsupported("it scatters with a rule of its own")
        places = layout.destinations(x.shape, indices, eqn.params["dimension_numbers"], updates.shape)
        result = x.flatten()
        for place, update in zip(places.flat, updates.flat, strict=True):
            result[place] = self._numbers(eqn).rule("add")(result[place], update) if adds else update
        return result.reshape(x.shape)

    def _formula(self, eqn: JaxprEqn, *args: Nodes) -> Nodes:
        if len(args) == 2 and any(order is not self.graph.one for order in args[0].flat):
            raise Unsupported("it uses a polygamma function above the first")
        # The formula is traced for one number, but all of it is elementwise.
        [result] = self.run(_traced(formulas.FORMULAS[eqn.primitive.name]), [np.asarray(args[-1])])
        return np.broadcast_to(result, eqn.outvars[0].aval.shape)  # type: ignore[attr-defined]

    def _random(self, eqn: JaxprEqn, *args: Nodes) -> Nodes:
        from jaxcir.compiling.tuned.random_keys import RULES

        return RULES[eqn.primitive.name](self.graph, eqn, *args)

    def _call(self, eqn: JaxprEqn, *args: Nodes) -> list[Nodes]:
        return self.run(inner_program(eqn), args)

    def _custom_call(self, eqn: JaxprEqn, *args: Nodes) -> list[Nodes]:
        source = inner_program(eqn).jaxpr.debug_info
        if source.func_name in ops.PIECES and source.func_filename == special.__file__:
            return [each(partial(self.graph.apply, ops.PIECES[source.func_name]), *args)]
        return self._call(eqn, *args)

    def _rowwise(self, eqn: JaxprEqn, *args: Nodes) -> list[Nodes]:
        rows, mapped = eqn.params["rows"], eqn.params["mapped"]

        def one(_: list[Nodes], row: list[Nodes]) -> tuple[list[Nodes], list[Nodes]]:
            given = iter(row)
            results = self._call(
                eqn, *(next(given) if is_mapped else x for x, is_mapped in zip(args, mapped, strict=True))
            )
            # Outside the engine a zero is only a zero.
            return [], [each(lambda node: self.graph.zero if node is self.graph.absent else node, x) for x in results]

        if rows is None:
            return one([], [])[1]
        return self._in_turn(eqn, one, rows, [], [x for x, is_mapped in zip(args, mapped, strict=True) if is_mapped])

    def _scan(self, eqn: JaxprEqn, *args: Nodes) -> list[Nodes]:
        n_fixed, n_state = scan_operands(eqn)
        order = slice(None, None, -1 if eqn.params["reverse"] else 1)

        def one(state: list[Nodes], row: list[Nodes]) -> tuple[list[Nodes], list[Nodes]]:
            results = self._call(eqn, *args[:n_fixed], *state, *row)
            return results[:n_state], results[n_state:]

        state, rows = list(args[n_fixed:][:n_state]), [x[order] for x in args[n_fixed + n_state :]]
        results = self._in_turn(eqn, one, eqn.params["length"], state, rows)
        return results[:n_state] + [x[order] for x in results[n_state:]]

    def _in_turn(
        self, eqn: JaxprEqn, one: Callable[..., Any], length: int, state: list[Nodes], rows: list[Nodes]
    ) -> list[Nodes]:
        """The last state, and the stacked results, of `state, results = one(state, row)` for each row."""
        blanks = [np.full(var.aval.shape, self.graph.zero) for var in eqn.outvars[len(state) :]]  # type: ignore[attr-defined]
        if length < 2 or not loops_inside(inner_program(eqn)):
            made = []
            for i in range(length):
                state, results = one(state, [x[i, ...] for x in rows])
                made.append(results)
            return state + ([_stacked(column) for column in zip(*made, strict=True)] or blanks)

        # A search is too long to write out for each row. So in a loop, each turn takes the first row, moves the others
        # up, and puts its results last.
        like = [*state, *rows, *blanks]

        def turn(nodes: list[Node]) -> list[Node]:
            arrays = iter(shaped_like(nodes[1:], like))
            now, waiting, done = ([next(arrays) for _ in group] for group in (state, rows, blanks))
            now, results = one(now, [x[0, ...] for x in waiting])
            waiting = [np.concatenate([x[1:], x[-1:]]) for x in waiting]
            done = [np.concatenate([x[1:], new[None]]) for x, new in zip(done, results, strict=True)]
            count = self.graph.apply(ops.INT_ADD, nodes[0], self.graph.true)
            going = self.graph.apply(ops.INT_LESS, count, self.graph.constant(length))
            return [going, count, *flattened([*now, *waiting, *done])]

        last = shaped_like(self._loop(self.graph.true, [self.graph.zero, *flattened(like)], turn)[1:], like)
        return last[: len(state)] + last[len(state) + len(rows) :]

    def _while(self, eqn: JaxprEqn, *args: Nodes) -> list[Nodes]:
        n_test, n_body = eqn.params["cond_nconsts"], eqn.params["body_nconsts"]
        first = args[n_test + n_body :]

        def goes_on(state: Sequence[Nodes]) -> Node:
            [going] = self.run(eqn.params["cond_jaxpr"], [*args[:n_test], *state])
            if going.ndim:
                raise Unsupported("it has a loop under vmap")
            return going.item()

        def turn(nodes: list[Node]) -> list[Node]:
            state = self.run(eqn.params["body_jaxpr"], [*args[n_test : n_test + n_body], *shaped_like(nodes, first)])
            return [goes_on(state), *flattened(state)]

        return shaped_like(self._loop(goes_on(first), flattened(first), turn), first)

    def _loop(self, going: Node, state: list[Node], turn: Callable[[list[Node]], list[Node]]) -> list[Node]:
        active, self.active = self.active, self.graph.true
        results = self.graph.loop(self.graph.apply(ops.BOTH, going, active), state, turn)
        self.active = active
        return results

    def _cond(self, eqn: JaxprEqn, which: Nodes, *args: Nodes) -> list[Nodes]:
        """Every branch is computed, but only the chosen one enters its loops."""
        if eqn.params.get("branches_platforms"):
            raise Unsupported("it chooses by platform")
        active, branches = self.active, []
        for i, branch in enumerate(eqn.params["branches"]):
            self.active = self.graph.apply(ops.BOTH, active, self._is(i, which.item()))
            branches.append(self.run(branch, args))
        self.active = active
        unknown = self.graph.apply(ops.COPY, which.item())  # for the reason given in `_select_n`
        return [np.asarray(self._pick(np.asarray(unknown), cases)) for cases in zip(*branches, strict=True)]


def _stacked(arrays: Sequence[Nodes]) -> Nodes:
    return np.stack(arrays).view(Tangent if Tangent in map(type, arrays) else np.ndarray)


def _identity(kind: str, dtype: np.dtype) -> object:
    """The reduction of an empty array."""
    if kind in ("sum", "or", "prod"):
        return kind == "prod"
    if kind == "and":
        return ~np.zeros((), dtype)
    if dtype.kind in "iu":
        return np.iinfo(dtype).min if kind == "max" else np.iinfo(dtype).max
    return kind == "min" if dtype.kind == "b" else np.inf if kind == "min" else -np.inf


@cache
def _traced(function: Callable[[jax.Array], jax.Array]) -> ClosedJaxpr:
    return jax.make_jaxpr(function)(np.float64(1))


_CALLS = "jit", "closed_call", "custom_vjp_call", "remat2"
_RANDOM = "random_seed", "random_wrap", "random_unwrap", "random_split", "random_fold_in", "random_bits"
# These pass tangents on themselves.
_CONTROL: dict[str, Callable[..., list[Nodes]]] = {
    **dict.fromkeys(_CALLS, Translator._call),
    "custom_jvp_call": Translator._custom_call,
    "name": Translator._name,
    "rowwise": Translator._rowwise,
    "scan": Translator._scan,
    "while": Translator._while,
    "cond": Translator._cond,
}
_OTHERS: dict[str, Callable[..., Nodes]] = {
    **{f"reduce_{kind}": Translator._reduce for kind in _COMBINE},
    **{f"cum{kind}": Translator._cumulate for kind in ("sum", "prod", "max", "min")},
    **dict.fromkeys(formulas.FORMULAS, Translator._formula),
    **dict.fromkeys(_RANDOM, Translator._random),
    **dict.fromkeys(("scatter", "scatter-add"), Translator._scatter),
    "select_n": Translator._select_n,
    "iota": Translator._iota,
    "dot_general": Translator._dot_general,
}
PRIMITIVES = frozenset([*_CONTROL, *_OTHERS, *layout.RULES, *arithmetic.NAMES])
