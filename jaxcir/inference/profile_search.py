"""Following the profile of one quantity outward from the maximum.

The likelihood is maximised less a quadratic penalty on the quantity's distance from a chosen value. That optimum lies
exactly on the profile, and the penalty's slope there, a Lagrange multiplier, is the profile's. So derived quantities
need no change of parameters, and other parameters may run to their limits on the way.

A predicted quantity has a normal error of its own besides, whose variance adds to the reciprocal of the weight.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcir.inference.model import Params
from jaxcir.inference.posing import Posed
from jaxcir.inference.profile_walk import MAX_STEPS, STRIDE, Course, Scale, Spot, Walk, set_out, stride
from jaxcir.numerics.ranges import stretch
from jaxcir.results.estimate import Fit
from jaxcir.results.status import Status
from jaxcir.search.derivatives import Quadratic, derivatives
from jaxcir.search.maximize import best_optimum
from jaxcir.search.newton import Coordinates, local_maximum
from jaxcir.search.optimum import Optimum

# The penalty's weight is this many times the likelihood's curvature at its maximum.
_WEIGHT = 100.0
# One that misses its mark is made this many times heavier, up to the second factor in all.
_WEIGHT_GROWTH, _MOST_GROWTH = 4, 1e4
# A curve's spot is found within this many standard errors of the place wanted; or, at an end, where it is this level.
_NEAR, _LEVEL = 1e-5, 1e-6
# An end of the range is infinitely far. The walk to it aims this far, and a curve shows this much of the way.
_WALKED, _SHOWN = 40, 6
# If the log-likelihood has dropped this far and an end is still out of reach, the data are impossible there.
_IMPOSSIBLE = 15
# An error of its own is normal on a straight scale, so an unbounded quantity's is made straight for this many errors.
_STRAIGHT = 100.0
# A spread this small takes so many animals that the log-likelihood loses digits, though its slope does not.
_SHARP = 1e-5
# A slope this close to a parabola's, relatively, tells the drop.
_PARABOLIC = 1e-3


class _Penalty(NamedTuple):
    centre: Array
    weight: Array
    side: ArrayLike | None = None  # if it is not 0, there is no penalty beyond the centre on that side

    def violation(self, place: Array) -> Array:
        length = self.centre - place
        return length if self.side is None else jnp.where(self.side * length < 0, 0, length)


class _Pull(NamedTuple):
    spot: Spot
    steps: Array
    weight: Array
    drop_before: Array  # at the spot before this one


class Profile:
    """The profile of the entry `place` of a fit's flat quantities, which belongs to one of `names`."""

    def __init__(self, posed: Posed, fit: Fit, names: Sequence[str], place: ArrayLike) -> None:
        self.focus = posed.focus(fit, jnp.asarray(place))
        problem, fit, place, *_ = self.focus
        self.problem, self.fit, self.names, self._layout = problem, fit, names, fit.layout.subset(names)
        self._places = np.flatnonzero(fit.layout.mask(names))
        self._chosen = jnp.equal(place, self._places)
        self.estimate, se = (self._pick(self._layout.flatten(x)) for x in (fit.value, fit.se))
        low, high = (self._pick(end[self._places]) for end in fit.ranges)
        self.scale, self.spread = _scale_and_spread(low, high, self.value_at(fit.point), se)
        self.own_variance: Array | None = None
        if fit.uncertainty.predicted is not None:
            left = self._pick(fit.uncertainty.predicted.sd[self._places])
            self.scale, self.spread, self.own_variance = _with_own_error(self.scale, self.spread, left)
        self.weight = _WEIGHT / self.spread**2
        self.exists = (fit.status <= Status.UNBOUNDED) & ~jnp.isnan(self.estimate) & ~jnp.isnan(fit.dispersion)
        self.slopes = jnp.sum(jnp.where(self._chosen[:, None], fit.uncertainty.jacobian[self._places], 0), 0)

    def limit(self, side: Array, z: Array, start: tuple[Array, Array] | None = None) -> tuple[Array, Array]:
        """Where the root deviance reaches z, below (side −1) or above (1) the estimate, and the last point.

        The walk begins at the maximum, unless `start` holds True and another point.
        """
        course = Course(self.scale, side, z, self.estimate, self.spread, self.fit.dispersion)
        point, head_start = self.fit.point, jnp.asarray(np.float64(np.nan))
        if start is not None:
            point = jnp.where(*start, point)
            head_start = jnp.where(start[0], self.scale.place(self.value_at(point)), head_start)
        constant = (
            jnp.all(self.slopes == 0)
            & (self.fit.status == Status.OK)
            & (self.own_variance is None or self.own_variance == 0)
        )

        def onward(walk: Walk) -> Walk:
            centre = course.place(walk.aim + walk.multiplier / self.weight)
            return stride(course, walk, self._settle(walk.start, centre, self.weight))

        first = set_out(course, self.fit.point, self.exists, constant, point, head_start)
        last = lax.while_loop(lambda walk: ~walk.done, onward, first)
        return last.answer, last.start

    def deviance(self, value: Array, start: Spot) -> tuple[Array, Array]:
        """At one value, with the point there, by moving the penalty's centre until the quantity settles at it."""
        wanted = self.place_of(value)
        at_end = (value == self.scale.low) | (value == self.scale.high)

        def pull(last: _Pull) -> _Pull:
            spot, weight = last.spot, last.weight
            aim = spot.place + jnp.clip(wanted - spot.place, -STRIDE, STRIDE)
            reached = self._settle(spot.point, aim + spot.slope * self.fit.dispersion / weight, weight)
            # Where the profile bends over more than the penalty curves, it settles on one side or the other.
            missed = jnp.abs(aim - reached.place) > jnp.abs(aim - spot.place) / 2
            heavier = jnp.minimum(_WEIGHT_GROWTH * weight, _MOST_GROWTH * self.weight)
            return _Pull(reached, last.steps + 1, jnp.where(missed, heavier, weight), spot.drop)

        def is_near(last: _Pull) -> Array:
            levelled = at_end & (jnp.abs(last.spot.slope) < _LEVEL) & (last.steps > 0)
            return (jnp.abs(wanted - last.spot.place) < _NEAR * self.spread) | levelled

        def goes_on(last: _Pull) -> Array:
            return last.spot.found & ~is_near(last) & (last.steps < MAX_STEPS)

        first = start._replace(found=start.found & ~jnp.isnan(wanted))
        last = lax.while_loop(goes_on, pull, _Pull(first, jnp.asarray(np.int64(0)), self.weight, first.drop))
        spot, unreached = last.spot, jnp.where(at_end & (last.drop_before > _IMPOSSIBLE), np.inf, np.nan)
        drop = spot.drop + spot.slope * jnp.clip(wanted - spot.place, -1, 1)
        return jnp.where(spot.found & is_near(last), 2 * jnp.maximum(drop, 0), unreached), spot.point

    def explore(self, place: Array, side: ArrayLike, targets: Array) -> Spot:
        """The best spot near `place`, or anywhere beyond it on a `side` that is not 0, from starts for `targets`."""
        search = self.focus.search._replace(start=self.fit.point, targets=targets, wanted=targets.any())

        def surface(is_alone: Array, point: Array) -> Quadratic:
            # A target that is to bring the quantity there by itself would only overshoot a one-sided penalty.
            return self._surface(_Penalty(place, self.weight, jnp.where(is_alone, 0, side)), point)

        return self._spot(best_optimum(surface, search), _Penalty(place, self.weight, side))

    def value_at(self, point: Array) -> Array:
        return self.value_of(self.problem.hook_params(point))

    def value_of(self, params: Params) -> Array:
        return self._pick(self._layout.flatten(self.problem.quantities(params)))

    def maximum(self) -> Spot:
        return Spot.at_maximum(self.fit.point, self.scale.place(self.scale.centre), self.exists)

    def place_of(self, value: Array) -> Array:
        """On the scale, where an end of the range is far but finite."""
        place = self.scale.place(value)
        return jnp.where(jnp.isinf(place), self.scale.place(self.scale.centre) + _WALKED * jnp.sign(place), place)

    def grid(self, limits: Array, n_points: int) -> Array:
        """Values at evenly spaced places between two limits."""
        scale = self.scale
        low, high, centre = scale.place(limits[0]), scale.place(limits[1]), scale.place(scale.centre)
        on_limit = (self.estimate == scale.low) | (self.estimate == scale.high)
        open_low, open_high = limits[0] == scale.low, limits[1] == scale.high
        middle = jnp.where(on_limit, jnp.where(open_low, jnp.where(open_high, centre, high), low), centre)
        ends = jnp.where(open_low, middle - _SHOWN, low), jnp.where(open_high, middle + _SHOWN, high)
        return scale.value(jnp.linspace(*ends, n_points))

    def _settle(self, start: Array, centre: Array, weight: Array) -> Spot:
        search, penalty = self.focus.search, _Penalty(centre, weight)
        coordinates = Coordinates(search.free, search.linear, held=jnp.zeros(start.size, bool))
        return self._spot(local_maximum(partial(self._surface, penalty), start, coordinates), penalty)

    def _surface(self, penalty: _Penalty, point: Array) -> Quadratic:
        def cost(point: Array) -> Array:
            return _penalty_at(self._softened(penalty), self.scale, self.value_at(point))

        return Quadratic(*map(lax.sub, self.focus.surface(point), derivatives(cost, point)))

    def _spot(self, optimum: Optimum, penalty: _Penalty) -> Spot:
        reached = self.scale.place(self.value_at(optimum.point))
        spot = _spot(optimum, reached, self._softened(penalty), self.fit.log_likelihood, self.fit.dispersion)
        if self.own_variance is None:
            return _with_drop_from_slope(spot, self.scale, self.spread)
        return spot._replace(
            place=spot.place + self.own_variance * spot.slope, drop=spot.drop + self.own_variance * spot.slope**2 / 2
        )

    def _softened(self, penalty: _Penalty) -> _Penalty:
        if self.own_variance is None:
            return penalty
        return penalty._replace(weight=1 / (1 / penalty.weight + self.own_variance / self.fit.dispersion))

    def _pick(self, flat: Array) -> Array:
        return jnp.sum(jnp.where(self._chosen, flat, 0))


@jax.jit
def _scale_and_spread(low: Array, high: Array, centre: Array, se: Array) -> tuple[Scale, Array]:
    scale = Scale(low, high, centre, unit=jnp.where(se > 0, se, jnp.maximum(jnp.abs(centre), 1)))
    spread = jnp.where(scale.is_unbounded, 1, se * stretch(centre, *scale.ends))
    return scale, jnp.where(spread < 1, spread, 1)


def _with_own_error(scale: Scale, spread: Array, sd: Array) -> tuple[Scale, Array, Array]:
    """The scale and spread for a quantity with this error of its own, and that error's variance on the scale."""
    is_straight = scale.is_unbounded & (sd > 0)
    scale = scale._replace(unit=jnp.where(is_straight, _STRAIGHT * scale.unit, scale.unit))
    own_variance = jnp.where(
        is_straight, (sd / scale.unit) ** 2, jnp.log1p((sd * stretch(scale.centre, *scale.ends)) ** 2)
    )
    return scale, jnp.where(is_straight, 1 / _STRAIGHT, spread), jnp.where(sd > 0, own_variance, 0)


@jax.jit
def _with_drop_from_slope(spot: Spot, scale: Scale, spread: Array) -> Spot:
    """If the profile is very sharp: by the cubic with that slope, and with the curvature at the maximum."""
    distance = spot.place - scale.place(scale.centre)
    expected = distance / spread**2
    is_told = (spread < _SHARP) & (jnp.abs(spot.slope - expected) < _PARABOLIC * jnp.abs(expected))
    return spot._replace(drop=jnp.where(is_told, distance * (expected + 2 * spot.slope) / 6, spot.drop))


@jax.jit
def _penalty_at(penalty: _Penalty, scale: Scale, value: Array) -> Array:
    return penalty.weight / 2 * penalty.violation(scale.place(value)) ** 2


@jax.jit
def _spot(optimum: Optimum, reached: Array, penalty: _Penalty, maximum: Array, dispersion: Array) -> Spot:
    multiplier = penalty.weight * penalty.violation(reached)
    drop = maximum - optimum.log_likelihood - multiplier * penalty.violation(reached) / 2
    return Spot(
        point=optimum.point,
        place=reached,
        drop=drop / dispersion,
        slope=multiplier / dispersion,
        noise=optimum.noise,
        cornered=jnp.any(optimum.drift != 0),
        found=optimum.converged & jnp.isfinite(drop),
    )
