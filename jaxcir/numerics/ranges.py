"""Maps between a range (low, high), either end of which may be infinite, and the whole real line."""

import jax
import jax.numpy as jnp
from jax import Array


def _ends(low: Array, high: Array) -> tuple[Array, Array, Array, Array]:
    has_low, has_high = jnp.isfinite(low), jnp.isfinite(high)
    return has_low, has_high, jnp.where(has_low, low, 0), jnp.where(has_high, high, 0)


def constrain(u: Array, low: Array, high: Array) -> Array:
    """The point of the range that u stands for. It rises with u."""
    has_low, has_high, low, high = _ends(low, high)
    # Weights of 0 and 1 choose the case; unlike `where`, they add no branches to the derivatives.
    side = jnp.where(has_low, 1.0, 0.0) - jnp.where(has_high, 1.0, 0.0)
    unbounded = jnp.where(has_low | has_high, 0.0, 1.0)
    open_ended = (low + high) + side * jnp.exp(side * u) + unbounded * u
    return jnp.where(has_low & has_high, low + (high - low) * jax.nn.sigmoid(u), open_ended)


def unconstrain(x: Array, low: Array, high: Array) -> Array:
    """log(x − low), −log(high − x), their sum, or x itself; not finite outside the open range."""
    has_low, has_high, low, high = _ends(low, high)
    odds = jnp.where(has_low, x - low, 1) / jnp.where(has_high, high - x, 1)
    return jnp.where(has_low | has_high, jnp.log(odds), x)


def stretch(x: Array, low: Array, high: Array) -> Array:
    """The derivative of `unconstrain` at x."""
    return jax.jvp(lambda x: unconstrain(x, low, high), (x,), (jnp.ones_like(x),))[1]
