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
        needed, kept = {x for x in wanted if is_variable(x)}, []
        for equation in reversed(self.closed.jaxpr.eqns):
            is_needed = any(x in needed and x not in given for x in equation.outvars)
            if is_needed or (with_effects and equation.effects):
                kept.append(equation)
                needed.update(filter(is_variable, equation.invars))
        return kept[::-1]


def is_variable(node: Node) -> bool:
    return not isinstance(node, Literal)


def paired(nodes: PyTree, values: PyTree) -> dict[Node, Any]:
    return dict(zip(jax.tree.leaves(nodes), jax.tree.leaves(values), strict=True))
