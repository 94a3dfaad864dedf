"""The best of a profile's branches.

With several poorly known targets, the likelihood at one value of a quantity may have several optima: a total can grow
because any one class does, and a class may be best explained as all caught, or as hardly touched. A walk from the
maximum follows only one of them. So where it ends, a search from many starts looks for a higher one to go on from.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcir.inference.profile_search import Profile
from jaxcir.inference.profile_walk import Spot
from jaxcir.numerics.ranges import stretch
from jaxcir.search.maximize import MAX_SINGLE_SHIFTS, WEAK

# Another branch must be higher by this much log-likelihood, which is more than a walk's own error.
_HIGHER = 2e-3
_MAX_BRANCHES = 6


class _Best(NamedTuple):
    value: Array
    point: Array
    onward: Spot  # where the next walk begins, if it was found
    n_walks: Array

    def updated(self, value: Array, point: Array, is_better: Array) -> "_Best":
        keep = ~is_better & ~jnp.isnan(self.value)
        return _Best(
            jnp.where(keep, self.value, value), jnp.where(keep, self.point, point), self.onward, self.n_walks + 1
        )


def farthest_limit(profile: Profile, side: Array, z: Array) -> tuple[Array, Array]:
    """`Profile.limit`, over all branches."""
    if not _may_branch(profile):
        return profile.limit(side, z)
    suspects, end = _suspects(profile), profile.scale.end(side)

    def walk(before: _Best) -> _Best:
        limit, point = profile.limit(side, z, (before.n_walks > 0, before.onward.point))
        best = before.updated(limit, point, side * limit > side * before.value)
        place = profile.scale.place(best.value)
        has_room = (best.value != before.value) & (best.value != end) & jnp.isfinite(place)
        other = profile.explore(place, side, suspects & has_room)
        drop = other.drop + other.slope * (place - other.place)
        return best._replace(onward=other._replace(found=other.found & (drop < z**2 / 2 - _HIGHER)))

    return _repeat(walk, profile.maximum(), _MAX_BRANCHES)


def least_deviance(profile: Profile, value: Array, start: Spot, enough: ArrayLike = _HIGHER) -> tuple[Array, Array]:
    """`Profile.deviance`, over all branches; or on the first, if it is less than `enough` there."""
    if not _may_branch(profile):
        return profile.deviance(value, start)
    suspects, place = _suspects(profile), profile.place_of(value)

    def walk(before: _Best) -> _Best:
        deviance, point = profile.deviance(value, before.onward)
        best = before.updated(deviance, point, deviance < before.value)
        has_room = (before.n_walks == 0) & start.found & ~jnp.isnan(place) & ~(deviance < enough)
        other = profile.explore(place, np.float64(0), suspects & has_room)
        drop = other.drop + other.slope * (place - other.place)
        return best._replace(onward=other._replace(found=other.found & ~(drop >= deviance / 2 - _HIGHER)))

    return _repeat(walk, start, 2)


def _repeat(walk: Callable[[_Best], _Best], start: Spot, most: int) -> tuple[Array, Array]:
    first = _Best(jnp.asarray(np.float64(np.nan)), start.point, start, jnp.asarray(np.int64(0)))
    last = lax.while_loop(lambda best: (best.n_walks == 0) | (best.onward.found & (best.n_walks < most)), walk, first)
    return last.value, last.point


def _may_branch(profile: Profile) -> bool:
    """Whether `_suspects` could find any. If not, the program is spared a second search."""
    n_targets, is_derived = profile.problem.targets.sum(), set(profile.names) - set(profile.problem.parameters.names)
    return bool(profile.problem.is_thorough and n_targets > 1 and (n_targets <= MAX_SINGLE_SHIFTS or is_derived))


def _suspects(profile: Profile) -> Array:
    """The targets to start from elsewhere: of a few, all, if any is poorly known; of many, such parts of a total."""
    problem, fit = profile.problem, profile.fit
    parameters, space = problem.parameters, problem.space
    spread = parameters.flatten(fit.se) * stretch(parameters.flatten(fit.value), space.low, space.high)
    targets = problem.targets & space.free
    weak = targets & ~(spread < WEAK)
    if problem.targets.sum() <= MAX_SINGLE_SHIFTS:
        return targets & weak.any()
    parts = targets & (profile.slopes != 0)
    return weak & parts & (parts.sum() > 1)
