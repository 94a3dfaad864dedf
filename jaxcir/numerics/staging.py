"""Turning a closure into a function of explicit operands, as custom derivative and batching rules need."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import jax
from jax import Array

from jaxcir.numerics.types import Jaxpr

Result = TypeVar("Result")


@dataclass(frozen=True)
class Staged(Generic[Result]):
    """A function that closes over no traced values, and the ones that it takes first instead."""

    function: Callable[..., Result]
    captured: list[Array]

    @classmethod
    def of(cls, function: Callable[..., Result], *examples: object) -> "Staged[Result]":
        closed, results = jax.make_jaxpr(function, return_shape=True)(*examples)
        jaxpr, structure = closed.jaxpr, jax.tree.structure(results)
        captured, restore = _split_traced(closed.consts)

        def reopened(captured: list[Array], *args: object) -> Result:
            return jax.tree.unflatten(structure, jax.core.eval_jaxpr(jaxpr, restore(captured), *jax.tree.leaves(args)))

        return cls(reopened, captured)

    def __call__(self, *args: object) -> Result:
        return self.function(self.captured, *args)


def stage(
    function: Callable[..., object], args: Sequence[object]
) -> tuple[Jaxpr, list[Array], jax.tree_util.PyTreeDef]:
    """The call `function(*args)` as a jaxpr, its traced operands, and the structure of its results.

    Concrete arguments become constants of the jaxpr.
    """
    leaves, structure = jax.tree.flatten(args)
    traced, restore = _split_traced(leaves)
    closed, results = jax.make_jaxpr(
        lambda given: function(*jax.tree.unflatten(structure, restore(given))), return_shape=True
    )(traced)
    captured, with_constants = _split_traced(closed.consts)
    if captured:
        jaxpr = closed.jaxpr
        closed = jax.make_jaxpr(lambda a, b: jax.core.eval_jaxpr(jaxpr, with_constants(a), *b))(captured, traced)
    return closed, captured + traced, jax.tree.structure(results)


def evaluate(program: Jaxpr, *operands: Array) -> list[Array]:
    """Run a jaxpr from `stage`."""
    return jax.core.eval_jaxpr(program.jaxpr, program.consts, *operands)


def _split_traced(values: Sequence[Any]) -> tuple[list[Array], Callable[[list[Array]], list[Any]]]:
    places = [i for i, value in enumerate(values) if isinstance(value, jax.core.Tracer)]
    concrete = [None if isinstance(value, jax.core.Tracer) else value for value in values]

    def restore(given: list[Array]) -> list[Any]:
        replaced = dict(zip(places, given, strict=True))
        return [replaced.get(i, value) for i, value in enumerate(concrete)]

    return [values[i] for i in places], restore
