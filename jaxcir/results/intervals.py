"""Confidence intervals that need only an estimate and its covariance."""

from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcir.numerics.inputs import Inputs, is_traced
from jaxcir.numerics.ranges import constrain, stretch, unconstrain


class Interval(NamedTuple):
    """The two ends of a confidence interval; NaN for an end that could not be found."""

    low: Array
    high: Array


class RatioMoments(NamedTuple):
    """A ratio's numerator and denominator, with their variances and covariance."""

    top: Array
    bottom: Array
    top_variance: Array
    covariance: Array
    bottom_variance: Array


def checked_level(confidence_level: ArrayLike) -> Any:
    inputs = Inputs()
    level = inputs.take("confidence_level", confidence_level, (), low=-jnp.inf)
    inputs.require("confidence_level", level, (level > 0) & (level < 1), "between 0 and 1")
    return jnp.where(inputs.valid, level, jnp.nan) if is_traced(level) else float(level)


def critical_value(confidence_level: ArrayLike) -> Any:
    """The normal quantile of a two-sided interval."""
    level = checked_level(confidence_level)
    return jax.scipy.special.ndtri((1 + level) / 2) if is_traced(level) else NormalDist().inv_cdf((1 + level) / 2)


@jax.jit
def wald(value: Array, se: Array, low: Array, high: Array, z: Array) -> Interval:
    """value ± z se on the scale that maps (low, high) to the whole line."""
    centre, margin = unconstrain(value, low, high), z * se * stretch(value, low, high)
    inside = (value > low) & (value < high)
    ends = [jnp.where(inside, constrain(centre + side * margin, low, high), jnp.nan) for side in (-1, 1)]
    return Interval(jnp.where(value == low, low, ends[0]), jnp.where(value == high, high, ends[1]))


@jax.jit
def fieller(ratio: RatioMoments, low: Array, high: Array, z: Array) -> Interval:
    """The smallest interval that holds every θ in [low, high] with (top − θ bottom)² ≤ z² var(top − θ bottom)."""
    a = ratio.bottom**2 - z**2 * ratio.bottom_variance
    b = ratio.top * ratio.bottom - z**2 * ratio.covariance
    c = ratio.top**2 - z**2 * ratio.top_variance
    discriminant = b**2 - a * c
    far = b + jnp.where(b < 0, -1, 1) * jnp.sqrt(jnp.maximum(discriminant, 0))
    first, second = jnp.minimum(far / a, c / far), jnp.maximum(far / a, c / far)

    # With a significant denominator the set lies between the roots; without one, outside them.
    everything = (a < 0) & (discriminant <= 0)
    has_left, has_right = everything | (first >= low), everything | (second <= high)
    start = jnp.where(a >= 0, first, jnp.where(has_left, low, second))
    end = jnp.where(a >= 0, second, jnp.where(has_right, high, first))
    start, end = jnp.maximum(start, low), jnp.minimum(end, high)
    exists = (start <= end) & ~jnp.isnan(discriminant)
    return Interval(jnp.where(exists, start, jnp.nan), jnp.where(exists, end, jnp.nan))
