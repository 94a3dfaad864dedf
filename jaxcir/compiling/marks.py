"""Marks with which a program tells the tuned path of its structure. In plain JAX they change nothing."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcir.compiling.switch import tuned_path
from jaxcir.numerics.types import PyTree

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def rowwise(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Mark a function with loops in it, whose rows should each take their own time under `vmap`."""

    @wraps(function)
    def marked(*args: PyTree) -> Result:
        tuned = tuned_path()
        return function(*args) if tuned is None else tuned.bind(function, args)  # type: ignore[call-arg]

    return marked  # type: ignore[return-value]


def jacobian(function: Callable[[Array], tuple[Array, Result]], x: Array) -> tuple[Array, Result]:
    """`jax.jacfwd(function, has_aux=True)(x)` of a vector, in which the tuned path can leave out autodiff's zeros."""
    return slopes_along(function, x, np.eye(x.size), axis=-1)


def slopes_along(
    function: Callable[[Array], tuple[Array, Result]], x: Array, directions: ArrayLike, axis: int = 0
) -> tuple[Array, Result]:
    """The same for some constant `directions`, which are on that `axis` of the result."""

    def along(direction: Array) -> tuple[Array, Result]:
        return jax.jvp(function, (x,), (direction,), has_aux=True)[1:]

    # The tuned path follows the seed to the end of this call.
    return jax.jit(lambda: jax.vmap(along, out_axes=(axis, None))(_named(directions, is_seed=True)))()


def sparse(x: ArrayLike) -> Array:
    """A constant whose zeros stand for terms that are not there: sums, products and maxima may leave them out."""
    return _named(x, is_seed=False)


def masked(keep: ArrayLike, x: ArrayLike) -> Array:
    """x where `keep` holds, and elsewhere the zeros of `sparse`."""
    return jnp.where(keep, x, sparse(np.float64(0)))


def _named(x: ArrayLike, is_seed: bool) -> Array:
    tuned = tuned_path()
    return jnp.asarray(x) if tuned is None else tuned.named(x, tuned.SEED if is_seed else tuned.ABSENT)
