"""Following the profile of one quantity outward from the maximum.

A spring pulls the quantity toward a chosen value, and the likelihood is maximised against it. Wherever
that settles lies exactly on the profile, and the spring's tension is the profile's slope. So derived
quantities need no change of parameters, and other parameters may run to their limits on the way.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.inference.problem import Problem
from jaxcir.numerics.newton import climb
from jaxcir.numerics.ranges import constrain, stretch, unconstrain
from jaxcir.numerics.sprint import sprint_or
from jaxcir.numerics.staging import Staged
from jaxcir.results.estimate import Fit
from jaxcir.results.status import Status

MAX_STEPS = 120
# The longest stride along the profile, on a scale on which the ends of the range are infinitely far.
STRIDE = 2.0
# The spring is this many times as stiff as the likelihood is at its maximum.
STIFFNESS = 100.0


class Spot(NamedTuple):
    """A point of the profile."""

    point: Array
    place: Array  # the quantity, on the unconstrained scale
    drop: Array  # in log-likelihood from the maximum, over the dispersion
    slope: Array  # of the drop, by place
    noise: Array
    cornered: Array  # whether some parameter has run to a limit
    found: Array


class _Walk(NamedTuple):
    inside: Spot  # the farthest spot known to be inside the interval
    beyond: Array  # the distance of the nearest one outside
    aim: Array
    tension: Array
    start: Array
    answer: Array
    steps: Array
    done: Array


class Profile:
    """The profile of the entry `place` of a fit's flat quantities, which belongs to one of `names`."""

    def __init__(self, problem: Problem, fit: Fit, names: Sequence[str], place: Array) -> None:
        self.problem, self.fit = problem, fit
        self.chosen = fit.layout.mask(names) & (np.arange(fit.layout.size) == place)
        self.value, se = (self._pick(fit.layout.flatten(x)) for x in (fit.value, fit.se))
        self.low, self.high = map(self._pick, fit.layout.flatten_bounds(self.problem.bounds))
        self.exists = (fit.status <= Status.UNBOUNDED) & ~jnp.isnan(self.value) & ~jnp.isnan(fit.dispersion)
        self.constant = jnp.all(jnp.where(self.chosen[:, None], fit._jacobian, 0) == 0) & (fit.status == Status.OK)

        # Next to a bound that is not 0, the distance to it is lost in rounding; so measure from just beyond.
        self.ends = self.low - 1e-11 * jnp.abs(self.low), self.high + 1e-11 * jnp.abs(self.high)
        # A quantity with no bounds is measured by asinh, which also reaches any size in few strides.
        self.linear = jnp.isinf(self.low) & jnp.isinf(self.high)
        self.centre = self._pick(self.problem.values(fit._point))
        self.unit = jnp.where(se > 0, se, jnp.maximum(jnp.abs(self.centre), 1))
        spread = jnp.where(self.linear, 1, se * stretch(self.centre, *self.ends))
        self.spread = jnp.where(spread < 1, spread, 1)
        self.stiffness = STIFFNESS / self.spread**2

    def limit(self, side: Array, z: Array, point: Any = 0.0, from_point: Any = False) -> tuple[Array, Array]:
        """Where the root deviance reaches z, below (side −1) or above (1) the estimate, and the last point.

        The walk begins at the maximum or, with `from_point`, at `point`.
        """
        origin, zero, false = self._to_place(self.centre), jnp.zeros(()), jnp.array(False)
        end = jnp.where(side > 0, self.high, self.low)
        from_end = self.value == jnp.where(side > 0, self.low, self.high)
        trivial = ~self.exists | self.constant | (self.value == end) | jnp.isnan(z)

        def stride(walk: _Walk) -> _Walk:
            spot = self._settle(walk.start, origin + side * (walk.aim + walk.tension / self.stiffness))
            distance, slope = side * (spot.place - origin), side * spot.slope
            root = jnp.sqrt(2 * jnp.maximum(spot.drop, 0))
            within = spot.found & (root < z)
            last_distance = side * (walk.inside.place - origin)
            nearest, beyond = jnp.where(within, distance, last_distance), jnp.where(within, walk.beyond, distance)
            beyond = jnp.where(spot.found, beyond, walk.beyond)

            # Newton's method on the root deviance, which is nearly a straight line.
            newton = distance + jnp.where(slope > 0, (z - root) * jnp.maximum(root, 0.1) / slope, STRIDE)
            newton = jnp.minimum(newton, distance + STRIDE)
            # A spot outside that is all but beside one well inside was on another branch, and brackets nothing.
            beyond = jnp.where(
                (root < z - 0.1) & within & (beyond - distance < (newton - distance) / 10), jnp.inf, beyond
            )
            halfway = (nearest + jnp.where(spot.found, beyond, walk.aim)) / 2
            usable = spot.found & (newton > nearest) & (newton < beyond)
            aim = jnp.where(usable | (within & jnp.isinf(beyond)), newton, halfway)

            arrived = (jnp.abs(root - z) < 2e-4 + spot.noise) & (slope > 0) & (jnp.abs(newton - distance) < 1e-2)
            squeezed = beyond - nearest < 1e-7 * self.spread
            # A slope that dies away with room to spare leaves the interval open to the end of the range.
            faint = jnp.minimum(1e-3, (z**2 / 2 - spot.drop) / 100) + spot.noise
            levels_off = (jnp.abs(slope) < faint) & (jnp.abs(slope) <= jnp.abs(walk.inside.slope) + 1e-12)
            levels_off &= within & jnp.isinf(beyond) & (distance - last_distance > STRIDE / 2)
            # Coming from the opposite end the slope is faint too, until the walk has got away from there.
            levels_off &= ~from_end | (spot.drop > 1e-3) | (distance > 45)
            # The quantity has a limit of its own that its bounds do not state.
            blocked = within & spot.cornered & (distance - last_distance < 1e-3 * (walk.aim - last_distance))

            answer = self._to_value(origin + side * jnp.where(arrived, newton, jnp.where(squeezed, nearest, distance)))
            finished = spot.found & (arrived | squeezed | levels_off | blocked)
            inside = Spot(*(jnp.where(within, new, old) for new, old in zip(spot, walk.inside, strict=True)))
            return _Walk(
                inside=inside,
                beyond=beyond,
                aim=aim,
                tension=jnp.where(usable, slope * self.fit.dispersion * jnp.clip(z / root, 0.5, 2), 0),
                start=jnp.where(finished | (usable & (root < 2 * z)), spot.point, inside.point),
                answer=jnp.where(
                    finished,
                    jnp.where(levels_off | (jnp.abs(answer - end) < 1e-13 * jnp.abs(answer)), end, answer),
                    jnp.nan,
                ),
                steps=walk.steps + 1,
                done=finished | (walk.steps >= MAX_STEPS),
            )

        at_maximum = Spot(self.fit._point, origin, zero, zero, zero, false, ~false)
        at_once = jnp.where(self.exists & ~jnp.isnan(z), self.value, jnp.nan)
        aim, tension = jnp.minimum(z * self.spread, STRIDE), jnp.where(self.spread < 1, z / self.spread, 0)
        start = jnp.where(from_point, point, self.fit._point)
        head_start = side * (self._to_place(self._pick(self.problem.values(start))) - origin)
        aim = jnp.where(from_point, jnp.maximum(head_start, 1e-3 * aim), aim)
        tension = jnp.where(from_point, 0, tension * self.fit.dispersion)
        walk = _Walk(at_maximum, zero + jnp.inf, aim, tension, start, at_once, jnp.array(0), trivial)
        walk = lax.while_loop(lambda walk: ~walk.done, stride, walk)
        return walk.answer, walk.start

    def deviance(self, value: Array) -> Array:
        """At one value, by moving the spring's anchor until the quantity settles there."""
        # The very end of the range is infinitely far, and its deviance is the limit on the way.
        origin, wanted = self._to_place(self.centre), self._to_place(value)
        wanted = jnp.where(jnp.isinf(wanted), origin + 40 * jnp.sign(wanted), wanted)

        def pull(state: tuple[Spot, Array]) -> tuple[Spot, Array]:
            spot, steps = state
            aim = spot.place + jnp.clip(wanted - spot.place, -STRIDE, STRIDE)
            return self._settle(spot.point, aim + spot.slope * self.fit.dispersion / self.stiffness), steps + 1

        def near(spot: Spot, steps: Array) -> Array:
            gap = jnp.abs(wanted - spot.place)
            levelled = ((value == self.low) | (value == self.high)) & (jnp.abs(spot.slope) < 1e-6) & (steps > 0)
            return (gap < 1e-5 * self.spread) | levelled

        zero = jnp.zeros(())
        first = Spot(self.fit._point, origin, zero, zero, zero, jnp.array(False), self.exists & ~jnp.isnan(wanted))
        spot, steps = lax.while_loop(lambda s: s[0].found & ~near(*s) & (s[1] < MAX_STEPS), pull, (first, jnp.array(0)))
        drop = spot.drop + spot.slope * jnp.clip(wanted - spot.place, -1, 1)
        return jnp.where(spot.found & near(spot, steps), 2 * jnp.maximum(drop, 0), jnp.nan)

    def grid(self, limits: Array, n_points: int) -> Array:
        """Evenly spaced places between two limits. An open end stops six e-folds from what is finite."""
        low, high = self._to_place(limits[0]), self._to_place(limits[1])
        on_limit = (self.value == self.low) | (self.value == self.high)
        open_low, open_high = limits[0] == self.low, limits[1] == self.high
        known = jnp.where(open_low, jnp.where(open_high, self._to_place(self.centre), high), low)
        middle = jnp.where(on_limit, known, self._to_place(self.centre))
        ends = jnp.where(open_low, middle - 6, low), jnp.where(open_high, middle + 6, high)
        return self._to_value(jnp.linspace(*ends, n_points))

    def _settle(self, start: Array, anchor: Array) -> Spot:
        problem, dispersion = self.problem, self.fit.dispersion

        def place(point: Array) -> Array:
            return self._to_place(self._pick(problem.values(point)))

        def objective(point: Array) -> Array:
            return problem.objective(point) - self.stiffness / 2 * (place(point) - anchor) ** 2

        ascent = Staged.of(objective, start), start, problem.free, problem.search.linear
        peak = sprint_or(lambda: climb(*ascent, jnp.zeros(start.size, bool)), *ascent)
        reached = place(peak.point)
        tension = self.stiffness * (anchor - reached)
        drop = self.fit.log_likelihood - peak.height - tension * (anchor - reached) / 2
        found = peak.converged & jnp.isfinite(drop)
        return Spot(
            peak.point, reached, drop / dispersion, tension / dispersion, peak.noise, jnp.any(peak.drift != 0), found
        )

    def _pick(self, flat: Array) -> Array:
        return jnp.sum(jnp.where(self.chosen, flat, 0))

    def _to_place(self, value: Array) -> Array:
        place = unconstrain(value, *self.ends)
        return jnp.where(self.linear, jnp.arcsinh(jnp.where(self.linear, value - self.centre, 0) / self.unit), place)

    def _to_value(self, place: Array) -> Array:
        value = jnp.where(self.linear, self.centre + self.unit * jnp.sinh(place), constrain(place, *self.ends))
        return jnp.clip(value, self.low, self.high)
