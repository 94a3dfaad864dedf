"""Maps between a range (low, high), either end of which may be infinite, and the whole real line."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def _ends(low: ArrayLike, high: ArrayLike) -> tuple[Array, Array, Array, Array]:
    has_low, has_high = jnp.isfinite(low), jnp.isfinite(high)
    return has_low, has_high, jnp.where(has_low, low, 0), jnp.where(has_high, high, 0)


@jax.jit
def anchor_and_offset(u: ArrayLike, low: ArrayLike, high: ArrayLike) -> tuple[Array, Array]:
    """Two terms whose sum is `constrain`: `low` if it is finite, or else `high` or 0; and the exact rest."""
    has_low, has_high, low, high = _ends(low, high)
    return jnp.where(has_low, low, high), _offset(*jnp.broadcast_arrays(u, high - low, has_low, has_high))


def _by_case(u: Array, width: Array, has_low: Array, has_high: Array) -> Array:
    side = jnp.where(has_high, -1.0, 1.0)
    # An unbounded u may be huge, and its exponential would spoil the derivatives even though it is not chosen.
    one_sided = side * jnp.exp(side * jnp.where(has_low != has_high, u, 0))
    return jnp.where(has_low & has_high, width * jax.nn.sigmoid(u), jnp.where(has_low | has_high, one_sided, u))


# The cases are chosen among slopes found in forward mode. Reverse mode would carry a zero through each unused case.
_offset = jax.custom_jvp(_by_case)
_offset.defjvps(
    lambda change, _, u, *rest: change * _slope(lambda u: _by_case(u, *rest), u),
    lambda change, _, u, width, *rest: change * _slope(lambda width: _by_case(u, width, *rest), width),
    None,
    None,
)


def _slope(elementwise: Callable[[Array], Array], x: ArrayLike) -> Array:
    return jax.jvp(elementwise, (x,), (jnp.ones_like(x),))[1]


def constrain(u: ArrayLike, low: ArrayLike, high: ArrayLike) -> Array:
    """The point of the range that u stands for. It rises with u."""
    anchor, offset = anchor_and_offset(u, low, high)
    return anchor + offset


@jax.jit
def unconstrain(x: ArrayLike, low: ArrayLike, high: ArrayLike) -> Array:
    """log(x − low), −log(high − x), their sum, or x itself; not finite outside the open range."""
    has_low, has_high, low, high = _ends(low, high)
    odds = jnp.where(has_low, x - low, 1) / jnp.where(has_high, high - x, 1)
    return jnp.where(has_low | has_high, jnp.log(odds), x)


@jax.jit
def stretch(x: ArrayLike, low: ArrayLike, high: ArrayLike) -> Array:
    """The derivative of `unconstrain` at x."""
    return _slope(lambda x: unconstrain(x, low, high), x)
