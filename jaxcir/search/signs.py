"""The questions that Newton's method asks of each direction, to tell a maximum from a limit or a ridge.

Coordinates are unconstrained, so every limit of a parameter's range lies at infinity. On the way to one, the slope
dies away while Newton's step keeps its length. At an ordinary maximum both vanish. On a ridge the curvature does.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcir.search.elimination import ROUNDING, Directions

# A step shorter than this is not heading for infinity.
SHORT = 0.01
# A gain in the objective that is too small to be worth a step.
SLIGHT = 1e-7
# A tail with less slope than this is not followed, as a plainly written likelihood soon turns to noise.
_TAIL_SLOPE = 1e-5
# A slope is a sum of many terms, so its rounding error is up to this many times a curvature's.
_SLOPE_ROUNDING = 25
# A step or a curvature that changes by less than this share counts as the same.
_SAME = 0.2
# Curvature below this many times the slope that is left may be due to that slope; below the second, it surely is.
_SUSPECT, _BORROWED = 1e3, 10


class Signs(NamedTuple):
    """The answers, for each direction."""

    at_limit: Array
    losing_curvature: Array
    may_be_ridge: Array
    is_ridge: Array


def has_reached_limit(now: Directions, before: Directions, comparable: Array) -> Array:
    """Is this an exponential tail with nothing left to gain? There the slope is also all of that gain.

    The last step is `comparable` if it was Newton's own, or was not taken.
    """
    length = jnp.abs(now.newton)
    steady = comparable & (jnp.abs(now.newton - before.newton) < _SAME * length)
    negligible = jnp.abs(now.slope) < _TAIL_SLOPE + _SLOPE_ROUNDING * ROUNDING * now.magnitude
    return (now.curvature > 0) & (length > SHORT) & steady & negligible


def is_losing_curvature(now: Directions, before: Directions, was: Array) -> Array:
    """Does the curvature shrink while this direction stands still? Then another's limit is taking it away."""
    changed = jnp.abs(now.curvature - before.curvature) > _SAME * jnp.abs(before.curvature)
    shrinks = (now.variance > before.variance) & (jnp.abs(before.newton) < SHORT)
    return jnp.where(changed, shrinks, was)


def has_false_curvature(now: Directions, factor: float) -> Array:
    """Beside a flat ridge that bends, slope across it passes for curvature along it. Could that be all there is?"""
    idle = (jnp.abs(now.newton) < SHORT) & (now.slope * now.newton < SLIGHT + ROUNDING * now.magnitude) & ~now.flat
    return idle & (jnp.abs(now.curvature) < factor * now.induced_curvature)


def read_signs(now: Directions, before: Directions, last: Signs, took_whole_step: Array) -> Signs:
    return Signs(
        at_limit=has_reached_limit(now, before, took_whole_step | last.at_limit),
        losing_curvature=is_losing_curvature(now, before, last.losing_curvature),
        may_be_ridge=has_false_curvature(now, _SUSPECT),
        is_ridge=has_false_curvature(now, _BORROWED),
    )
