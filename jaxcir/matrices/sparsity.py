"""Which entries of a Jacobian can ever be other than 0, read from the program of its product with a vector.

No input is given a value, so the pattern holds at all of them. What a program's constants decide is followed exactly:
the places that an index names, the side that a mask takes, and the zeros of a matrix.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxcir.matrices import coefficients, linear_rules
from jaxcir.matrices.coefficients import Coefficient
from jaxcir.matrices.indexing import IndexedDependence
from jaxcir.matrices.limits import TooDense, require_room
from jaxcir.matrices.linear_rules import Operand, nodes_of
from jaxcir.matrices.patterns import Pattern
from jaxcir.numerics.programs import (
    counters_of,
    equations_for,
    inner_program,
    is_variable,
    opened,
    scan_operands,
    solver_of,
)
from jaxcir.numerics.staging import evaluate
from jaxcir.numerics.types import Jaxpr, PyTree

_CALLS = ("jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "remat2")


class Sparsity(NamedTuple):
    pattern: Pattern | None  # [result, entry of x]; None if it is too dense to hold
    deciding: frozenset[int]  # the leaves of the other arguments whose values might show more zeros
    widest: int  # the size of the largest array in a product


def sparsity_of(function: Callable[..., Array], x: Array, *others: PyTree) -> Sparsity:
    """Of the Jacobian of `function(x, *others)` in the vector x."""

    def product(others: PyTree, x: Array, direction: Array) -> Array:
        return jax.jvp(lambda x: function(x, *others), (x,), (direction,))[1]

    program, reader = jax.make_jaxpr(product)(others, x, x), _Reader(IndexedDependence(x.size))
    unknown = [Coefficient(sources=frozenset([i]), formula=i) for i in range(len(program.in_avals) - 2)]
    try:
        with np.errstate(all="ignore"):
            [result] = reader.run(program, [*unknown, Coefficient(), np.arange(x.size, dtype=np.int32)])
        pattern = reader.graph.pattern(nodes_of(result, program.out_avals[0].shape))
    except TooDense:
        pattern = None
    return Sparsity(pattern, frozenset(reader.graph.deciding), reader.widest)


class _Reader:
    def __init__(self, graph: IndexedDependence) -> None:
        self.graph, self.widest = graph, graph.n_inputs

    def run(self, program: Jaxpr, args: Sequence[Operand]) -> list[Operand]:
        jaxpr = opened(program)
        values = dict(zip(jaxpr.invars, args, strict=True))
        values.update(zip(jaxpr.constvars, map(_constant, getattr(program, "consts", ())), strict=True))

        def read(atoms: Sequence[Jaxpr]) -> list[Operand]:
            return [values[atom] if is_variable(atom) else _constant(atom.val, atom.aval.dtype) for atom in atoms]

        for eqn in equations_for(jaxpr, jaxpr.outvars):
            values.update(zip(eqn.outvars, self._results(eqn, read(eqn.invars)), strict=True))
        return read(jaxpr.outvars)

    def _results(self, eqn: Jaxpr, operands: list[Operand]) -> Sequence[Operand]:
        name, known = eqn.primitive.name, [x for x in operands if isinstance(x, Coefficient)]
        if name in _CALLS:
            return self.run(inner_program(eqn), operands)
        size = max(getattr(var.aval, "size", 0) for var in eqn.outvars)
        require_room(size, "finding its pattern")
        if name == "scan" and not all(isinstance(x, Coefficient) and x.value is not None for x in operands):
            return self._scan(eqn, operands)
        if len(known) == len(operands):
            return coefficients.results_of(eqn, known)
        if name == "cond":
            each = zip(*(self.run(branch, operands[1:]) for branch in eqn.params["branches"]), strict=True)
            return [self._any_of(cases) for cases in each]
        if name == "custom_linear_solve":
            program, fixed, given = solver_of(eqn)
            return self.run(program, [*operands[fixed], *operands[given]])
        self.widest = max(self.widest, size)
        return linear_rules.results_of(self.graph, eqn, operands)

    def _any_of(self, cases: Sequence[Operand]) -> Operand:
        if nodes := [x for x in cases if not isinstance(x, Coefficient)]:
            return reduce(self.graph.either, nodes)
        return Coefficient(sources=_sources(cases))

    def _scan(self, eqn: Jaxpr, operands: list[Operand]) -> list[Operand]:
        """All the steps are read at once, and then each one's state is linked to what the last one left."""
        (n_fixed, n_state), body, length = scan_operands(eqn), eqn.params["jaxpr"], eqn.params["length"]
        fixed, first, rows = operands[:n_fixed], operands[n_fixed:][:n_state], operands[n_fixed + n_state :]
        order = slice(None, None, -1 if eqn.params["reverse"] else 1)
        stacked = [jax.ShapeDtypeStruct((length, *aval.shape), aval.dtype) for aval in body.in_avals[n_fixed:]]
        mapped = jax.vmap(lambda fixed, rest: evaluate(body, *fixed, *rest), (None, 0), axis_size=length)
        at_once = jax.make_jaxpr(mapped)(body.in_avals[:n_fixed], stacked)

        state: list[Operand] = [Coefficient(sources=_sources(operands)) for _ in first]
        for i, stride in counters_of(eqn).items():
            if isinstance(start := first[i], Coefficient) and start.value is not None:
                state[i] = Coefficient.constant(
                    start.value + stride * np.arange(length, dtype=start.value.dtype)[order]
                )
        results = None
        while (moving := _newly_moving(state, results or first)) or results is None:
            for i in moving:
                state[i] = self.graph.new(stacked[i].shape)
            results = self.run(at_once, [*fixed, *state, *rows])

        last: list[Operand] = []
        for before, start, after, like in zip(state, first, results, stacked[:n_state], strict=False):
            if isinstance(before, Coefficient):
                last.append(Coefficient(sources=before.sources))
            else:
                every = np.concatenate([nodes_of(start, like.shape[1:])[None], nodes_of(after, like.shape)[order]])
                self.graph.link(before[order], every[:-1])
                last.append(every[-1, ...])
        return last + results[n_state:]


def _newly_moving(state: Sequence[Operand], values: Sequence[Operand]) -> list[int]:
    return [i for i, x in enumerate(state) if isinstance(x, Coefficient) and not isinstance(values[i], Coefficient)]


def _sources(operands: Sequence[Operand]) -> frozenset[int]:
    return frozenset().union(*(x.sources for x in operands if isinstance(x, Coefficient)))


def _constant(value: object, dtype: np.dtype | None = None) -> Coefficient:
    """A model may close over a traced value, or a random key."""
    is_plain = not isinstance(value, jax.core.Tracer) and isinstance(getattr(value, "dtype", np.dtype(int)), np.dtype)
    return Coefficient.constant(np.asarray(value, dtype)) if is_plain else Coefficient()
