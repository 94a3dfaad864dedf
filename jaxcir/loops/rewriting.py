"""The same function, with each Python loop made into a scan, and each scan cut down to its recursion.

Laplace's method takes four derivatives, which make some 250 equations of each one. Tracing them takes a time in step
with their number, and XLA's compiling far more, as it copies what a long chain shares into each kernel that reads it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Var, jaxprs_in_params

from jaxcir.loops.fission import Scan
from jaxcir.loops.repeats import Repeat, Source, is_moving_slice, is_one_variable, longest_repeat
from jaxcir.numerics import rearranging
from jaxcir.numerics.programs import Node, Program, inner_program, is_variable, opened, scan_operands
from jaxcir.numerics.types import Jaxpr, PyTree

# A call with more equations than this may hold a loop, and is opened.
_LONG = 60


def rewritten(function: Callable[..., PyTree], *args: PyTree) -> PyTree:
    """`function(*args)`, but for the order of some sums."""
    program = Program.of(function, *args)
    if _may_gain(program.closed.jaxpr):
        closed, structure = program.closed, jax.tree.structure(program.outputs)
        program = Program.of(lambda *args: jax.tree.unflatten(structure, _run(closed, jax.tree.leaves(args))), *args)
    given = dict(zip(program.closed.jaxpr.invars, jax.tree.leaves(args), strict=True))
    return program.run(program.outputs, given, with_effects=True)


class _Row(NamedTuple):
    """A result of one turn, which is taken from those of all only if it is needed by itself."""

    stacked: Array
    turn: int


def _run(closed: Jaxpr, args: Sequence[Array]) -> list[Array]:
    return _Rewriter(closed, args).results()


class _Rewriter:
    def __init__(self, closed: Jaxpr, args: Sequence[Array]) -> None:
        self.jaxpr = closed.jaxpr
        inputs = [*self.jaxpr.constvars, *self.jaxpr.invars]
        self.values: dict[Node, Array | _Row] = dict(zip(inputs, [*closed.consts, *args], strict=True))

    def results(self) -> list[Array]:
        self._stretch(self.jaxpr.eqns)
        return list(map(self._read, self.jaxpr.outvars))

    def _stretch(self, equations: Sequence[Jaxpr]) -> None:
        if repeat := longest_repeat(equations):
            self._stretch(equations[: repeat.start])
            self._roll(repeat)
            self._stretch(equations[repeat.stop :])
            return
        for eqn in equations:
            self.values.update(zip(eqn.outvars, self._one(eqn, list(map(self._read, eqn.invars))), strict=True))

    def _one(self, eqn: Jaxpr, operands: list[Array]) -> list[Array]:
        if _is_opened(eqn):
            return _run(inner_program(eqn), operands)
        if eqn.primitive.name != "scan" or not eqn.params["length"]:
            return self._bound(eqn, operands)
        (n_fixed, n_state), order = scan_operands(eqn), slice(None, None, -1 if eqn.params["reverse"] else 1)
        first, rows = operands[n_fixed:][:n_state], [x[order] for x in operands[n_fixed + n_state :]]

        def step(state: list[Array], row: list[Array]) -> tuple[list[Array], list[Array]]:
            results = _run(eqn.params["jaxpr"], [*operands[:n_fixed], *state, *row])
            return results[:n_state], results[n_state:]

        last, results = _scan(step, first, rows, eqn.params["length"])
        return last + [x[order] for x in results]

    def _roll(self, repeat: Repeat) -> None:
        columns, every = list(zip(*repeat.turns, strict=True)), [x for sources in repeat.sources for x in sources]
        carried = {x.identity: x for x in every if x.lag}
        varying = {x.identity: x for x in every if x.made is None and not _is_constant(x.outside)}
        kept = self._read_later(repeat)

        def turn(state: list[list[Array]], row: tuple[list[Array], dict[int, Array]]) -> PyTree:
            made: dict[Node, Array] = {}
            given = dict(zip([*carried, *varying], [*(queue[0] for queue in state), *row[0]], strict=True))

            def operand(source: Source) -> Array:
                if source.identity in given:
                    return given[source.identity]
                return self._read(source.outside[0]) if source.made is None else made[source.made]

            for i, (eqn, sources) in enumerate(zip(repeat.turns[0], repeat.sources, strict=True)):
                results = [row[1][i]] if i in row[1] else self._bound(eqn, list(map(operand, sources)))
                made.update(zip(eqn.outvars, results, strict=True))
            onward = [[*queue[1:], made[x.made]] for queue, x in zip(state, carried.values(), strict=True)]
            return onward, [made[each[0]] for each in kept]

        first = [[jnp.asarray(self._read(x), x.aval.dtype) for x in source.outside] for source in carried.values()]
        slices = {i: _slices(self._read(x[0].invars[0]), x) for i, x in enumerate(columns) if is_moving_slice(x)}
        rows = [self._stacked(source.outside) for source in varying.values()], slices
        results = _scan(lambda *args: rewritten(turn, *args), first, rows, len(repeat.turns))[1]
        for each, stacked in zip(kept, results, strict=True):
            self.values.update((var, _Row(stacked, i)) for i, var in enumerate(each))

    def _read_later(self, repeat: Repeat) -> list[tuple[Node, ...]]:
        """Each value of a turn that is read outside the loop, as it is in every turn."""
        inside = {id(eqn) for turn in repeat.turns for eqn in turn}
        atoms = [*self.jaxpr.outvars, *(x for eqn in self.jaxpr.eqns if id(eqn) not in inside for x in eqn.invars)]
        read, made = (
            set(filter(is_variable, atoms)),
            ([x for eqn in turn for x in eqn.outvars] for turn in repeat.turns),
        )
        return [each for each in zip(*made, strict=True) if not read.isdisjoint(each)]

    def _stacked(self, atoms: Sequence[Node]) -> Array:
        dtype = atoms[0].aval.dtype
        if not any(map(is_variable, atoms)):
            return jnp.asarray(np.array([x.val for x in atoms], dtype))
        values = [self.values[x] if is_variable(x) else x.val for x in atoms]
        rows = [x if isinstance(x, _Row) else _Row(jnp.asarray(x, dtype)[None], 0) for x in values]
        parts = {id(row.stacked): row.stacked for row in rows}
        firsts = dict(zip(parts, np.cumsum([0, *map(len, parts.values())]), strict=False))
        return jnp.concatenate(list(parts.values()))[np.array([firsts[id(row.stacked)] + row.turn for row in rows])]

    def _read(self, atom: Node) -> Array:
        value = self.values[atom] if is_variable(atom) else atom.val
        return lax.index_in_dim(*value, keepdims=False) if isinstance(value, _Row) else value

    def _bound(self, eqn: Jaxpr, operands: Sequence[Array]) -> list[Array]:
        inputs = [Var(x.aval) for x in eqn.invars]
        alone = self.jaxpr.replace(constvars=[], invars=inputs, eqns=[eqn.replace(invars=inputs)], outvars=eqn.outvars)
        return jax.core.eval_jaxpr(alone, (), *operands)


def _scan(step: Callable[[PyTree, PyTree], PyTree], first: PyTree, rows: PyTree, length: int) -> PyTree:
    body = Program.of(step, first, jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), rows))
    if body.closed.effects or _branches(body.closed.jaxpr):
        return lax.scan(step, first, rows, length=length)
    results = Scan(body, jax.tree.leaves(first), jax.tree.leaves(rows), length).run()
    return jax.tree.unflatten(jax.tree.structure(body.outputs), results)


def _slices(x: Array, alike: Sequence[Jaxpr]) -> Array:
    places = np.arange(x.size).reshape(x.shape)
    return jnp.ravel(x)[np.array([rearranging.RULES["slice"](places, **eqn.params) for eqn in alike])]


def _is_constant(atoms: Sequence[Node]) -> bool:
    return is_one_variable(atoms) or (
        not any(map(is_variable, atoms)) and len({np.asarray(x.val).tobytes() for x in atoms}) == 1
    )


def _may_gain(jaxpr: Jaxpr) -> bool:
    return len(jaxpr.eqns) > _LONG or any(eqn.primitive.name == "scan" or _is_opened(eqn) for eqn in jaxpr.eqns)


def _is_opened(eqn: Jaxpr) -> bool:
    name = eqn.primitive.name
    return name == "closed_call" or (name == "jit" and _may_gain(opened(inner_program(eqn))))


def _branches(jaxpr: Jaxpr) -> bool:
    """Under `vmap` both sides of a branch would be taken, and one may have no derivative."""
    return any(
        eqn.primitive.name in ("cond", "while") or any(map(_branches, jaxprs_in_params(eqn.params)))
        for eqn in jaxpr.eqns
    )
