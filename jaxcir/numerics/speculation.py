"""Marks with which a program tells the tuned path what usually happens.

A large batch first runs with every `likely` condition taken as true. That leaves code without branches,
which works on many rows at once. Rows for which a condition was false are then run again, in full.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.ad_checkpoint import checkpoint_name
from jax.extend.core import ClosedJaxpr, Primitive
from jax.interpreters import batching, mlir

LIKELY = "jaxcir_likely"
# Parameters: `trace()` gives the program, which the scalar interpreter runs; `avals` describe its results.
shortcut_p = Primitive("shortcut")
shortcut_p.multiple_results = True


def likely(condition: Array) -> Array:
    """The same scalar condition."""
    return checkpoint_name(condition, LIKELY)


def shortcut(function: Callable[..., Any], like: Any, *args: Any) -> Any:
    """`function(*args)` in that first run, and in any other, zeros `like` its result, which must mean failure.

    No other run pays to trace or compile it. As it is traced later, it must not close over traced values.
    It has no derivative.
    """
    operands, structure = jax.tree.flatten(jax.tree.map(jnp.asarray, args))
    shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in operands]

    @cache
    def trace() -> ClosedJaxpr:
        return jax.make_jaxpr(function)(*jax.tree.unflatten(structure, shapes))

    results, result_structure = jax.tree.flatten(like)
    avals = tuple(jax.core.ShapedArray(x.shape, x.dtype) for x in results)
    return jax.tree.unflatten(result_structure, shortcut_p.bind(*operands, trace=trace, avals=avals))


def _zeros(*_: Any, trace: Any, avals: Sequence[Any]) -> list[Any]:
    return [jnp.zeros(aval.shape, aval.dtype) for aval in avals]


shortcut_p.def_impl(_zeros)
shortcut_p.def_abstract_eval(lambda *_, trace, avals: list(avals))
batching.primitive_batchers[shortcut_p] = lambda *_, **params: (_zeros(**params), [None] * len(params["avals"]))
mlir.register_lowering(shortcut_p, mlir.lower_fun(_zeros))
