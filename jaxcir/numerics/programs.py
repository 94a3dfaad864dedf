"""A function traced once, of which any part can then be run by itself."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import jax
from jax.extend.core import Literal

from jaxcir.numerics.types import Jaxpr, PyTree

# A value inside a program: one of a jaxpr's variables, or a literal.
Node = Any


class Program:
    """`inputs` and `outputs` are the pytrees of the function's arguments and results, with a `Node` for each array."""

    def __init__(self, closed: Jaxpr, inputs: PyTree = None, outputs: PyTree = None) -> None:
        self.closed, self.inputs, self.outputs = closed, inputs, outputs

    @classmethod
    def of(cls, function: Callable[..., PyTree], *args: PyTree) -> "Program":
        closed, results = jax.make_jaxpr(function, return_shape=True)(*args)
        inputs = jax.tree.unflatten(jax.tree.structure(args), closed.jaxpr.invars)
        return cls(closed, inputs, jax.tree.unflatten(jax.tree.structure(results), closed.jaxpr.outvars))

    def run(self, wanted: PyTree, given: Mapping[Node, Any], *, with_effects: bool = False) -> PyTree:
        """The values of some nodes. Those `given` may be anywhere, and what led up to them is not run."""
        nodes, structure = jax.tree.flatten(wanted)
        equations = self.equations(nodes, given, with_effects)
        part = self.closed.jaxpr.replace(invars=list(given), eqns=equations, outvars=nodes)
        return jax.tree.unflatten(structure, jax.core.eval_jaxpr(part, self.closed.consts, *given.values()))

    def sources(self, wanted: PyTree, among: Collection[Node], cut: Collection[Node] = ()) -> set[Node]:
        """Those `among` some nodes on which the `wanted` would depend, if they and those in `cut` were given."""
        nodes = jax.tree.leaves(wanted)
        used = [*nodes, *(x for equation in self.equations(nodes, {*among, *cut}) for x in equation.invars)]
        return {x for x in used if is_variable(x) and x in among}

    def equations(self, wanted: list[Node], given: Collection[Node], with_effects: bool = False) -> list[Jaxpr]:
        return equations_for(self.closed.jaxpr, wanted, given, with_effects)


def equations_for(
    jaxpr: Jaxpr, wanted: list[Node], given: Collection[Node] = (), with_effects: bool = False
) -> list[Jaxpr]:
    needed, kept = {x for x in wanted if is_variable(x)}, []
    for equation in reversed(jaxpr.eqns):
        is_needed = any(x in needed and x not in given for x in equation.outvars)
        if is_needed or (with_effects and equation.effects):
            kept.append(equation)
            needed.update(filter(is_variable, equation.invars))
    return kept[::-1]


def is_variable(node: Node) -> bool:
    return not isinstance(node, Literal)


def paired(nodes: PyTree, values: PyTree) -> dict[Node, Any]:
    return dict(zip(jax.tree.leaves(nodes), jax.tree.leaves(values), strict=True))


def opened(program: Jaxpr) -> Jaxpr:
    """Without its constants, if it has them."""
    return getattr(program, "jaxpr", program)


def inner_program(eqn: Jaxpr) -> Jaxpr:
    return next(eqn.params[key] for key in ("jaxpr", "call_jaxpr", "program") if key in eqn.params)


def scan_operands(eqn: Jaxpr) -> tuple[int, int]:
    """How many are fixed, and how many are the state. JAX versions name these differently, but ranks tell them."""
    body = eqn.params["jaxpr"]
    outside = [atom.aval for atom in eqn.invars], [var.aval for var in eqn.outvars]
    n_whole, n_state = (
        sum(x.ndim == inner.ndim for x, inner in zip(avals, inside, strict=True))
        for avals, inside in zip(outside, (body.in_avals, body.out_avals), strict=True)
    )
    return n_whole - n_state, n_state


def counters_of(eqn: Jaxpr) -> dict[int, int]:
    """The entries of a scan's state that are whole numbers and only count, with what each step adds."""
    (n_fixed, n_state), body = scan_operands(eqn), opened(eqn.params["jaxpr"])
    steps = {x.outvars[0]: x for x in body.eqns if x.primitive.name in ("add", "sub") and not is_variable(x.invars[1])}
    return {
        i: int(step.invars[1].val) * (1 if step.primitive.name == "add" else -1)
        for i, (before, after) in enumerate(zip(body.invars[n_fixed:], body.outvars[:n_state], strict=False))
        if is_variable(after) and (step := steps.get(after)) and step.invars[0] is before
        if before.aval.dtype.kind == "i" and not before.aval.shape
    }


def solver_of(eqn: Jaxpr) -> tuple[Jaxpr, slice, slice]:
    """Of a `custom_linear_solve`: the program that it runs, and the two runs of operands which that takes."""
    lengths = eqn.params["const_lengths"]
    first = lengths.matvec + lengths.vecmat
    return eqn.params["jaxprs"].solve, slice(first, first + lengths.solve), slice(sum(lengths), None)
