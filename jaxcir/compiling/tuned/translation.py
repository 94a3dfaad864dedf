"""Evaluates a jaxpr on arrays of graph nodes, so that ordinary array code becomes scalar code.

Most entries of an autodiff Hessian's intermediate arrays are absent, or repeats. As scalars they cost nothing, and
what is left is close to the derivatives that one would write by hand.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import cache
from itertools import compress

import jax
import numpy as np
from jax.extend.core import Literal

from jaxcir.compiling.collector import collector_paused
from jaxcir.compiling.native import operations as ops
from jaxcir.compiling.tuned import array_rules, formulas
from jaxcir.compiling.tuned.graph import Graph, Node, Unsupported
from jaxcir.compiling.tuned.limits import node_budget, own_budget, require_room
from jaxcir.compiling.tuned.nodes import Nodes, Tangent, constants, each, flattened, shaped_like, zeros_absent
from jaxcir.compiling.tuned.programs import Equation, Kept, loops_inside, survey
from jaxcir.compiling.tuned.routine import Routine
from jaxcir.compiling.tuned.writing import write_tape
from jaxcir.numerics.programs import inner_program, opened, scan_operands, solver_of
from jaxcir.numerics.types import Jaxpr

# The names that `marks` gives to arrays.
SEED, ABSENT = "jaxcir_seed", "jaxcir_absent"
# From a state and one row to the next state and that row's results.
_RowStep = Callable[[list[Nodes], list[Nodes]], tuple[list[Nodes], list[Nodes]]]
# A branch with less work than this is computed for every row, which is quicker than sorting them.
_SHORT_BRANCH = 40


def translate(program: Jaxpr, kept: Kept | None = None, allowance: int = 1) -> Routine:
    graph, kept = Graph(node_budget(program, allowance)), kept or (True,) * len(program.out_avals)
    inputs = [graph.placeholder() for aval in program.in_avals for _ in range(aval.size)]
    with np.errstate(all="ignore"), collector_paused():
        outputs = Translator(graph, allowance).run(program, shaped_like(inputs, program.in_avals))
        tape = write_tape(graph, inputs, flattened(list(compress(outputs, kept))))
    require_room(tape, program, allowance)
    return Routine(tape, [(aval.shape, aval.dtype) for aval in compress(program.out_avals, kept)])


class Translator:
    def __init__(self, graph: Graph, allowance: int) -> None:
        self.graph, self.allowance = graph, allowance
        self._literals: dict[Hashable, Nodes] = {}

    def run(self, program: Jaxpr, args: Sequence[Nodes]) -> list[Nodes]:
        jaxpr, consts = opened(program), getattr(program, "consts", ())
        values = dict(zip(jaxpr.invars, args, strict=True))
        values.update(zip(jaxpr.constvars, (constants(self.graph, x) for x in consts), strict=True))

        def read(atoms: Sequence[Jaxpr]) -> list[Nodes]:
            return [self._literal(atom) if isinstance(atom, Literal) else values[atom] for atom in atoms]

        has_seed = False
        for eqn in jaxpr.eqns:
            if eqn.outvars:
                name, operands = eqn.primitive.name, read(eqn.invars)
                results = (
                    _RULES[name](self, eqn, *operands)
                    if name in _RULES
                    else array_rules.apply(self.graph, eqn, *operands)
                )
                values.update(zip(eqn.outvars, results, strict=True))
                has_seed |= name == "name" and eqn.params["name"] == SEED
        # A Jacobian is no longer a tangent once its call has returned.
        return [np.asarray(x) for x in read(jaxpr.outvars)] if has_seed else read(jaxpr.outvars)

    def _literal(self, atom: Jaxpr) -> Nodes:
        value = np.asarray(atom.val, atom.aval.dtype)
        key = value.dtype, value.shape, value.tobytes()
        if key not in self._literals:
            self._literals[key] = constants(self.graph, value)
        return self._literals[key]

    def _name(self, eqn: Equation, x: Nodes) -> list[Nodes]:
        if eqn.params["name"] == SEED:
            return [zeros_absent(self.graph, x).view(Tangent)]
        return [zeros_absent(self.graph, x) if eqn.params["name"] == ABSENT else x]

    def _formula(self, eqn: Equation, x: Nodes, formula: Callable[[jax.Array], jax.Array] | None = None) -> list[Nodes]:
        # The formula is traced for one number, but all of it is elementwise.
        [result] = self.run(_traced(formula or formulas.FORMULAS[eqn.primitive.name]), [np.asarray(x)])
        return [np.broadcast_to(result, eqn.outvars[0].aval.shape)]

    def _polygamma(self, eqn: Equation, orders: Nodes, x: Nodes) -> list[Nodes]:
        for order in formulas.POLYGAMMA_ORDERS:
            if set(orders.flat) <= {self.graph.constant(float(order))}:
                return self._formula(eqn, x, formulas.polygamma(order))
        raise Unsupported("it uses a polygamma function whose order is high, or varies")

    def _call(self, eqn: Equation, *args: Nodes) -> list[Nodes]:
        return self.run(inner_program(eqn), args)

    def _linear_solve(self, eqn: Equation, *args: Nodes) -> list[Nodes]:
        program, fixed, given = solver_of(eqn)
        return self.run(program, [*args[fixed], *args[given]])

    def _rowwise(self, eqn: Equation, *args: Nodes) -> list[Nodes]:
        n_rows, operands = eqn.params["rows"], list(zip(args, eqn.params["mapped"], strict=True))

        def one(_: list[Nodes], row: list[Nodes]) -> tuple[list[Nodes], list[Nodes]]:
            given = iter(row)
            with own_budget(self.graph, inner_program(eqn), self.allowance):
                every = self._call(eqn, *(next(given) if is_mapped else x for x, is_mapped in operands))
            results = compress(every, eqn.params["kept"])
            # Outside the engine a zero is only a zero.
            return [], [each(lambda node: self.graph.zero if node is self.graph.absent else node, x) for x in results]

        if n_rows is None:
            return one([], [])[1]
        return self._in_turn(eqn, one, n_rows, [], [x for x, is_mapped in operands if is_mapped])

    def _scan(self, eqn: Equation, *args: Nodes) -> list[Nodes]:
        n_fixed, n_state = scan_operands(eqn)
        order = slice(None, None, -1 if eqn.params["reverse"] else 1)

        def one(state: list[Nodes], row: list[Nodes]) -> tuple[list[Nodes], list[Nodes]]:
            results = self._call(eqn, *args[:n_fixed], *state, *row)
            return results[:n_state], results[n_state:]

        state, rows = list(args[n_fixed:][:n_state]), [x[order] for x in args[n_fixed + n_state :]]
        results = self._in_turn(eqn, one, eqn.params["length"], state, rows)
        return results[:n_state] + [x[order] for x in results[n_state:]]

    def _in_turn(self, eqn: Equation, one: _RowStep, length: int, state: list[Nodes], rows: list[Nodes]) -> list[Nodes]:
        """The last state, and then the stacked results."""
        blanks = [np.full(var.aval.shape, self.graph.zero) for var in eqn.outvars[len(state) :]]
        if length > 1 and loops_inside(inner_program(eqn)):
            return self._in_a_loop(one, length, state, rows, blanks)
        made = []
        for i in range(length):
            state, results = one(state, [x[i, ...] for x in rows])
            made.append(results)
        return state + ([_stacked(column) for column in zip(*made, strict=True)] or blanks)

    def _in_a_loop(
        self, one: _RowStep, length: int, state: list[Nodes], rows: list[Nodes], blanks: list[Nodes]
    ) -> list[Nodes]:
        """A search is too long to write out for each row. So each turn takes the first, and puts its results last."""
        like = [*state, *rows, *blanks]

        def turn(nodes: list[Node]) -> list[Node]:
            arrays = iter(shaped_like(nodes[1:], like))
            now, waiting, done = ([next(arrays) for _ in group] for group in (state, rows, blanks))
            now, results = one(now, [x[0, ...] for x in waiting])
            waiting = [np.concatenate([x[1:], x[-1:]]) for x in waiting]
            done = [np.concatenate([x[1:], new[None]]) for x, new in zip(done, results, strict=True)]
            count = self.graph.apply(ops.INT_ADD, nodes[0], self.graph.constant(1))
            going = self.graph.apply(ops.INT_LESS, count, self.graph.constant(length))
            return [going, count, *flattened([*now, *waiting, *done])]

        last = shaped_like(self.graph.loop(self.graph.true, [self.graph.zero, *flattened(like)], turn)[1:], like)
        return last[: len(state)] + last[len(state) + len(rows) :]

    def _while(self, eqn: Equation, *args: Nodes) -> list[Nodes]:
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

        return shaped_like(self.graph.loop(goes_on(first), flattened(first), turn), first)

    def _cond(self, eqn: Equation, which: Nodes, *args: Nodes) -> list[Nodes]:
        if eqn.params.get("branches_platforms"):
            raise Unsupported("it chooses by platform")
        branches = [
            self._branch(program, array_rules.is_number(self.graph, i, which.item()), args)
            for i, program in enumerate(eqn.params["branches"])
        ]
        # A copy is never a constant, so that the same terms are absent whether or not the choice is known now.
        unknown = np.asarray(self.graph.apply(ops.COPY, which.item()))
        return [np.asarray(array_rules.pick(self.graph, unknown, cases)) for cases in zip(*branches, strict=True)]

    def _branch(self, program: Jaxpr, taken: Node, args: Sequence[Nodes]) -> list[Nodes]:
        if survey(program).elements < _SHORT_BRANCH and not loops_inside(program):
            return self.run(program, args)

        def step(nodes: list[Node]) -> list[Node]:
            inside = [x.view(type(arg)) for x, arg in zip(shaped_like(nodes, args), args, strict=True)]
            return flattened(self.run(program, inside))

        n_results = sum(aval.size for aval in program.out_avals)
        return shaped_like(self.graph.branch(taken, flattened(args), n_results, step), program.out_avals)


def _stacked(arrays: Sequence[Nodes]) -> Nodes:
    return np.stack(arrays).view(Tangent if Tangent in map(type, arrays) else np.ndarray)


@cache
def _traced(function: Callable[[jax.Array], jax.Array]) -> Jaxpr:
    return jax.make_jaxpr(function)(np.float64(1))


_RULES: dict[str, Callable[..., list[Nodes]]] = {
    **dict.fromkeys(("jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "remat2"), Translator._call),
    **dict.fromkeys(formulas.FORMULAS, Translator._formula),
    "cond": Translator._cond,
    "custom_linear_solve": Translator._linear_solve,
    "name": Translator._name,
    "polygamma": Translator._polygamma,
    "rowwise": Translator._rowwise,
    "scan": Translator._scan,
    "while": Translator._while,
}
PRIMITIVES = array_rules.PRIMITIVES | _RULES.keys()
