"""The rules by which a walk along a profile finds where the root deviance reaches z.

They know nothing of the model. Distances are from the maximum, on a `Scale` whose ends are infinitely far.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcir.numerics.ranges import constrain, unconstrain

MAX_STEPS = 120
# The longest stride along the profile.
STRIDE = 2.0
# The walk has arrived when the root deviance is this near z, and the next stride would be shorter than that.
_ROOT_TOLERANCE, _LAST_STRIDE = 2e-4, 1e-2
# Or when spots inside and outside are this many standard errors apart.
_SQUEEZED = 1e-7
# Near the maximum the root deviance is too small to divide by, and a spot this far below z is well inside.
_SMALL_ROOT = 0.1
# A slope, a drop or a share of a stride that is as good as none.
_FAINT = 1e-3
# An interval is open if, at its present slope, the deviance would need more than this distance to close it.
_OUT_OF_REACH = 100
# e⁴⁵ is past what float64 can tell from a limit, so a walk this long has left the limit at which it began.
_CLEAR_OF_END = 45
# A scale ends this share of a bound outside it.
_JUST_BEYOND = 1e-11
# Slopes, or relative values, closer than these differ only by rounding.
_SAME_SLOPE, _SAME_VALUE = 1e-12, 1e-13


class Scale(NamedTuple):
    """Maps a quantity to its place on the whole line."""

    low: Array
    high: Array
    centre: Array  # its value at the maximum, just short of any limit
    unit: Array

    @property
    def ends(self) -> tuple[Array, Array]:
        """Next to a bound that is not 0, the distance to it is lost in rounding; so measure from just beyond."""
        return self.low - _JUST_BEYOND * jnp.abs(self.low), self.high + _JUST_BEYOND * jnp.abs(self.high)

    @property
    def is_unbounded(self) -> Array:
        """Such a quantity is measured by asinh, which also reaches any size in few strides."""
        return jnp.isinf(self.low) & jnp.isinf(self.high)

    def end(self, side: Array) -> Array:
        return jnp.where(side > 0, self.high, self.low)

    @jax.jit
    def place(self, value: Array) -> Array:
        free = jnp.arcsinh(jnp.where(self.is_unbounded, value - self.centre, 0) / self.unit)
        return jnp.where(self.is_unbounded, free, unconstrain(value, *self.ends))

    @jax.jit
    def value(self, place: Array) -> Array:
        value = jnp.where(self.is_unbounded, self.centre + self.unit * jnp.sinh(place), constrain(place, *self.ends))
        return jnp.clip(value, self.low, self.high)


class Spot(NamedTuple):
    """A point of the profile."""

    point: Array
    place: Array
    drop: Array  # in log-likelihood from the maximum, over the dispersion
    slope: Array  # of the drop, by place
    noise: Array
    cornered: Array  # whether some parameter has run to a limit
    found: Array

    @classmethod
    def at_maximum(cls, point: Array, place: Array, found: Array) -> "Spot":
        zero = jnp.asarray(np.float64(0))
        return cls(point, place, drop=zero, slope=zero, noise=zero, cornered=jnp.asarray(False), found=found)

    @property
    def root(self) -> Array:
        """Of the deviance."""
        return jnp.sqrt(2 * jnp.maximum(self.drop, 0))


class Course(NamedTuple):
    """What stays the same on one walk."""

    scale: Scale
    side: Array  # −1 for the lower limit, and 1 for the upper
    z: Array
    estimate: Array
    spread: Array  # its standard error on the scale, but at most 1
    dispersion: Array

    @property
    def end(self) -> Array:
        return self.scale.end(self.side)

    def distance(self, place: Array) -> Array:
        return self.side * (place - self.scale.place(self.scale.centre))

    def place(self, distance: ArrayLike) -> Array:
        return self.scale.place(self.scale.centre) + self.side * distance


class Walk(NamedTuple):
    inside: Spot  # the farthest spot known to be inside the interval
    beyond: Array  # the distance of the nearest one outside
    aim: Array  # the distance to try next
    multiplier: Array  # the Lagrange multiplier expected there
    start: Array  # the point to maximise from
    answer: Array
    steps: Array
    done: Array


@jax.jit
def set_out(course: Course, maximum: Array, exists: Array, constant: Array, start: Array, head_start: Array) -> Walk:
    """From the point `start`, which is the `maximum` unless it has a `head_start`, the place that it is at."""
    exists, from_maximum = exists & ~jnp.isnan(course.z), jnp.isnan(head_start)
    aim = jnp.minimum(course.z * course.spread, STRIDE)
    return Walk(
        inside=Spot.at_maximum(maximum, course.place(np.float64(0)), jnp.asarray(True)),
        beyond=jnp.asarray(np.float64(np.inf)),
        aim=jnp.where(from_maximum, aim, jnp.maximum(course.distance(head_start), _FAINT * aim)),
        multiplier=jnp.where(from_maximum & (course.spread < 1), course.z / course.spread * course.dispersion, 0),
        start=start,
        answer=jnp.where(exists, course.estimate, jnp.nan),
        steps=jnp.asarray(np.int64(0)),
        done=~exists | constant | (course.estimate == course.end),
    )


@jax.jit
def stride(course: Course, walk: Walk, spot: Spot) -> Walk:
    """Take in the spot that the last aim led to, and choose the next aim."""
    z, root = course.z, spot.root
    distance, slope = course.distance(spot.place), course.side * spot.slope
    within = spot.found & (root < z)
    nearest = jnp.where(within, distance, course.distance(walk.inside.place))
    beyond = jnp.where(spot.found & ~within, distance, walk.beyond)

    # Newton's method on the root deviance, which is nearly a straight line.
    newton = distance + jnp.minimum(
        jnp.where(slope > 0, (z - root) * jnp.maximum(root, _SMALL_ROOT) / slope, STRIDE), STRIDE
    )
    # A spot outside that is all but beside one well inside was on another branch, and brackets nothing.
    beyond = jnp.where(
        within & (root < z - _SMALL_ROOT) & (beyond - distance < (newton - distance) / 10), jnp.inf, beyond
    )
    usable = spot.found & (newton > nearest) & (newton < beyond)
    halfway = (nearest + jnp.where(spot.found, beyond, walk.aim)) / 2

    arrived = (
        (jnp.abs(root - z) < _ROOT_TOLERANCE + spot.noise) & (slope > 0) & (jnp.abs(newton - distance) < _LAST_STRIDE)
    )
    squeezed = beyond - nearest < _SQUEEZED * course.spread
    is_open = within & jnp.isinf(beyond) & _levels_off(course, walk.inside, spot)
    finished = spot.found & (arrived | squeezed | is_open | (within & _is_blocked(course, walk, spot)))

    answer = course.scale.value(course.place(jnp.where(arrived, newton, jnp.where(squeezed, nearest, distance))))
    answer = jnp.where(is_open | (jnp.abs(answer - course.end) < _SAME_VALUE * jnp.abs(answer)), course.end, answer)
    inside = Spot(*(jnp.where(within, new, old) for new, old in zip(spot, walk.inside, strict=True)))
    return Walk(
        inside=inside,
        beyond=beyond,
        aim=jnp.where(usable | (within & jnp.isinf(beyond)), newton, halfway),
        multiplier=jnp.where(usable, slope * course.dispersion * jnp.clip(z / root, 0.5, 2), 0),
        start=jnp.where(finished | (usable & (root < 2 * z)), spot.point, inside.point),
        answer=jnp.where(finished, answer, jnp.nan),
        steps=walk.steps + 1,
        done=finished | (walk.steps >= MAX_STEPS),
    )


def _levels_off(course: Course, before: Spot, spot: Spot) -> Array:
    """Does the slope die away with room to spare? Then the interval is open to the end of the range."""
    faint = jnp.minimum(_FAINT, (course.z**2 / 2 - spot.drop) / _OUT_OF_REACH) + spot.noise
    dies_away = (jnp.abs(spot.slope) < faint) & (jnp.abs(spot.slope) <= jnp.abs(before.slope) + _SAME_SLOPE)
    distance = course.distance(spot.place)
    # Coming from the opposite end the slope is faint too, until the walk has got away from there.
    from_end = course.estimate == course.scale.end(-course.side)
    has_left = ~from_end | (spot.drop > _FAINT) | (distance > _CLEAR_OF_END)
    return dies_away & has_left & (distance - course.distance(before.place) > STRIDE / 2)


def _is_blocked(course: Course, walk: Walk, spot: Spot) -> Array:
    """Has the quantity a limit of its own, which its bounds do not state?"""
    last = course.distance(walk.inside.place)
    return spot.cornered & (course.distance(spot.place) - last < _FAINT * (walk.aim - last))
