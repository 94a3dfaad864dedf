"""Turning a closure into a jaxpr with explicit operands, as custom derivative and batching rules need."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun


@dataclass(frozen=True)
class Staged:
    """A function of one array, as a program and the traced values that it takes first."""

    program: ClosedJaxpr
    captured: list[Any]

    @classmethod
    def of(cls, function: Callable[[Any], Any], example: Any) -> "Staged":
        return cls(*hoist(function, example)[:2])

    def __call__(self, x: Any) -> Any:
        return jaxpr_as_fun(self.program)(*self.captured, x)[0]


def hoist(function: Callable[..., Any], *args: Any) -> tuple[ClosedJaxpr, list[Any], Any]:
    """Trace `function`, making the traced values that it closes over its first arguments.

    Returns the program, those values, and the tree structure of the results.
    """
    closed, results = jax.make_jaxpr(function, return_shape=True)(*args)
    captured, restore = _split_traced(closed.consts)

    def reopened(given: list[Any], leaves: list[Any]) -> list[Any]:
        return jax.core.eval_jaxpr(closed.jaxpr, restore(given), *leaves)

    program = jax.make_jaxpr(reopened)(captured, jax.tree.leaves(args)) if captured else closed
    return program, captured, jax.tree.structure(results)


def stage(function: Callable[..., Any], args: Any) -> tuple[ClosedJaxpr, list[Any], Any]:
    """The call `function(*args)` as a program, its traced operands, and the structure of its results.

    Concrete arguments become constants of the program.
    """
    leaves, structure = jax.tree.flatten(args)
    traced, restore = _split_traced(leaves)
    program, captured, results = hoist(lambda given: function(*jax.tree.unflatten(structure, restore(given))), traced)
    return program, captured + traced, results


def _split_traced(values: Sequence[Any]) -> tuple[list[Any], Callable[[list[Any]], list[Any]]]:
    places = [i for i, value in enumerate(values) if isinstance(value, jax.core.Tracer)]

    def restore(given: list[Any]) -> list[Any]:
        replaced = dict(zip(places, given, strict=True))
        return [replaced.get(i, value) for i, value in enumerate(values)]

    return [values[i] for i in places], restore
