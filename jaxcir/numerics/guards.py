"""Operations whose masked branches leave no NaN in a value or a derivative."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcir.numerics.staging import evaluate, stage
from jaxcir.numerics.types import PyTree

# What rounding error leaves of a difference, as a share of its terms.
_CANCELLED = 1e-14


def xlog(x: Array, y: Array) -> Array:
    """x log y, and 0 where both are 0."""
    return x * jnp.log(y + jnp.where((x == 0) & (y == 0), 1.0, 0.0))


def divide(x: ArrayLike, y: ArrayLike) -> Array:
    """x / y, and 0 where y is 0."""
    vanishes = jnp.where(y == 0, 1.0, 0.0)
    return (1 - vanishes) / (vanishes + y) * x


def root(x: Array) -> Array:
    """√x, with a derivative of 0 at 0."""
    return jnp.where(x == 0, 0, jnp.sqrt(jnp.where(x == 0, 1, x)))


def difference(a: ArrayLike, b: ArrayLike) -> Array:
    """a − b, and exactly 0 where that is only rounding error, so that 0/0 is seen for what it is."""
    gap = jnp.subtract(a, b)
    return gap - lax.stop_gradient(jnp.where(jnp.abs(gap) < _CANCELLED * jnp.abs(a), gap, 0))


def standard_error(variance: Array) -> Array:
    """The root of a variance, and NaN where it is not a positive number."""
    usable = (variance > 0) & jnp.isfinite(variance)
    return jnp.where(usable, jnp.sqrt(jnp.where(usable, variance, 1)), jnp.nan)


def overwrite(x: Array, where: Array, value: Array) -> Array:
    """`value` in place of x at `where`. A finite value stands for x, and keeps x's derivative."""
    value = lax.stop_gradient(value)
    tracks = where & jnp.isfinite(value) & jnp.isfinite(x)
    tracked = jnp.where(tracks, x, 0)
    return jnp.where(where, value + (tracked - lax.stop_gradient(tracked)), x)


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def without_derivative(tree: PyTree, reason: str) -> PyTree:
    """The tree, but a `TypeError` if it is differentiated."""
    return tree


@without_derivative.defjvp
def _refuse(reason: str, primals: PyTree, tangents: PyTree) -> PyTree:
    raise TypeError(reason)


def shielded(function: Callable[..., PyTree], usable: Callable[[PyTree], Array]) -> Callable[..., PyTree]:
    """`function`, with derivative 0 for a result that is not `usable` and for any entry that is not finite.

    Otherwise one failed row of a batch would turn the gradient of anything that the rows share into NaN.
    """

    def call(*args: PyTree) -> PyTree:
        program, operands, structure = stage(function, args)
        run = partial(evaluate, program)
        guarded = jax.custom_jvp(lambda *operands: run(*operands))

        @guarded.defjvp
        def _(primals: PyTree, tangents: PyTree) -> PyTree:
            results, linear = jax.linearize(run, *primals)
            good = usable(jax.tree.unflatten(structure, results))
            changes = linear(*(zero_unless(good, t) for t in tangents))
            return results, [zero_unless(good & jnp.isfinite(x), t) for x, t in zip(results, changes, strict=True)]

        return jax.tree.unflatten(structure, guarded(*operands))

    return call


def zero_unless(keep: Array, tangent: Array) -> Array:
    return tangent if tangent.dtype == jax.dtypes.float0 else jnp.where(keep, tangent, 0)
