"""Keeps stacks of matrices from deadlocking JAX's thread pool on a CPU.

Before 0.11.2, jaxlib shares out a large stack among that pool, and waits for the parts on one of the pool's threads.
As many such calls at once as there are cores then wait for ever. So each call is given a stack too small to be shared.

This must hold for the user's own linear algebra, for the calls that derivatives add, and under a `vmap` that is
applied after our code has returned. Only the rule by which JAX lowers a call sees them all, so that is what is
replaced, for the whole process. Each matrix gets the same routine, and so the same result.
"""

from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.interpreters import mlir

_MENDED = (0, 11, 2)
_PRIMITIVES = {
    *("cholesky", "eig", "eigh", "geqp3", "geqrf", "hessenberg", "householder_product", "lu", "ormqr", "schur"),
    *("svd", "triangular_solve", "tridiagonal", "tridiagonal_solve"),
}
# jaxlib shares out a stack from 200,000 operations, and reckons under 100 n³ for any routine.
_MOST_CUBES = 2000


def keep_lapack_on_one_thread() -> None:
    if jax.__version_info__ >= _MENDED:
        return
    rules = import_module("jax._src.interpreters.mlir")._platform_specific_lowerings["cpu"]
    for primitive, entry in list(rules.items()):
        if primitive.name in _PRIMITIVES:
            mlir.register_lowering(primitive, partial(_lower, primitive, entry.rule), platform="cpu")


def _lower(primitive: Any, usual: Callable[..., Any], context: Any, *operands: Any, **params: Any) -> Any:
    shapes = [aval.shape for aval in context.avals_in]
    is_plain = all(isinstance(n, int) for shape in shapes for n in shape) and not any(
        any(aval.sharding.spec) for aval in context.avals_in
    )
    if is_plain:  # no length is symbolic, and no axis is spread over devices
        stack = max(shapes, key=len)[:-2]
        longest = max(n for shape in shapes for n in (1, *shape[len(stack) :]))
        size = max(_MOST_CUBES // longest**3, 1)
        if prod(stack) > size:
            in_pieces = partial(_in_pieces, partial(primitive.bind, **params), stack, size)
            return mlir.lower_fun(in_pieces, primitive.multiple_results)(context, *operands)
    return usual(context, *operands, **params)


def _in_pieces(routine: Callable[..., Any], stack: Sequence[int], size: int, *operands: Array) -> Any:
    """The last piece is filled with its last matrix."""
    n = prod(stack)

    def cut(x: Array) -> Array:
        x = x.reshape(n, *x.shape[len(stack) :])
        x = jnp.concatenate([x, jnp.broadcast_to(x[-1], (-n % size, *x.shape[1:]))])
        return x.reshape(len(x) // size, size, *x.shape[1:])

    def joined(x: Array) -> Array:
        return x.reshape(len(x) * size, *x.shape[2:])[:n].reshape(*stack, *x.shape[2:])

    return jax.tree.map(joined, jax.lax.map(lambda pieces: routine(*pieces), [cut(x) for x in operands]))
