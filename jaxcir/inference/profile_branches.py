"""The farthest limit over the branches of a profile.

A total can grow because any one of its classes does, and each way is a branch. The walk from the maximum
takes the one that is cheapest at first. But a small class that is poorly known may cost more at first, and
then grow without limit at almost no cost. So the walk is repeated from each such class's own limit.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.inference.problem import Problem
from jaxcir.inference.profile_search import Profile
from jaxcir.numerics.ranges import stretch
from jaxcir.results.estimate import Fit
from jaxcir.search.maximize import WEAK


class _Search(NamedTuple):
    limit: Array
    point: Array  # where the last walk ended
    pending: Array  # the targets whose branches are still to be tried
    scouting: Array  # whether the next walk is that of the first of them
    onward: Array  # whether it is the quantity's own, from `point`
    done: Array


def farthest_limit(problem: Problem, fit: Fit, names: Sequence[str], place: Array, side: Array, z: Array) -> Array:
    """One limit of the entry `place` of a fit's flat quantities, which belongs to one of `names`."""
    if problem.targets.sum() < 2:
        return Profile(problem, fit, names, place).limit(side, z)[0]
    layout, parameters = fit.layout, problem.parameters
    targets = [name for name in parameters.names if problem.targets[parameters.span(name)].any()]
    places = parameters.flatten(layout.unflatten(np.arange(layout.size)))
    chosen = layout.mask(names) & (np.arange(layout.size) == place)
    slopes = jnp.where(problem.targets, jnp.sum(jnp.where(chosen[:, None], fit._jacobian, 0), 0), 0)
    spread = parameters.flatten(fit.se) * stretch(parameters.flatten(fit.value), problem.space.low, problem.space.high)
    weak = (slopes != 0) & ~(spread < WEAK) & (jnp.sum(slopes != 0) > 1)

    def walk(state: _Search) -> _Search:
        scout = state.pending & (jnp.cumsum(state.pending) == 1) & state.scouting
        entry = jnp.where(state.scouting, jnp.sum(jnp.where(scout, places, 0)), place)
        way = jnp.where(state.scouting, side * jnp.sum(jnp.where(scout, jnp.sign(slopes), 0)), side)
        limit, point = Profile(problem, fit, [*names, *targets], entry).limit(way, z, (state.onward, state.point))

        farther = ~state.scouting & (~state.onward | (side * limit > side * state.limit) | jnp.isnan(state.limit))
        best, pending = jnp.where(farther, limit, state.limit), state.pending & ~scout
        done = ~state.scouting & (~pending.any() | jnp.isinf(best))
        return _Search(best, point, pending, scouting=~state.scouting, onward=state.scouting, done=done)

    no = jnp.array(False)
    first = _Search(jnp.asarray(np.float64(np.nan)), fit._point, pending=weak, scouting=no, onward=no, done=no)
    return lax.while_loop(lambda state: ~state.done, walk, first).limit
