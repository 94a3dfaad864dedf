"""One test of a calibrated interval: the value to try, and the deviance of a data set simulated at it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.compiling import rowwise
from jaxcir.inference.fit import quiet_fit
from jaxcir.inference.model import Model, Params
from jaxcir.inference.posing import pose
from jaxcir.inference.profile_branches import farthest_limit, least_deviance
from jaxcir.inference.profile_search import Profile
from jaxcir.inference.request import Request
from jaxcir.numerics.types import PyTree
from jaxcir.results.estimate import Fit
from jaxcir.results.status import Status
from jaxcir.simulation.bracket import Bracket, Tally, Trial
from jaxcir.simulation.simulate import draw

# A walk that ends this far short of its root deviance could go no farther.
_SHORT_OF_AIM = 0.05
# Deviances this close are equal, as those of the same data must be, however they were found.
_TIED = 1e-3
# A walk toward a whole number that it cannot pass ends this near it.
_AS_GOOD_AS_WHOLE = 1e-2
# Values within this share of each other differ by rounding.
_ROUNDING = 1e-12
# Of log-likelihood: enough to tell data sets apart, and too few for rounding error to matter.
_STREAMS_PER_UNIT = 100


class Limit(NamedTuple):
    """One limit sought: of the entry `place` of a fit's flat quantities, below (side −1) or above (1) it."""

    data: PyTree
    fit: Fit
    place: Array
    side: Array


class Null(NamedTuple):
    """The parameters to simulate at, and the deviance that the real data have there."""

    design: PyTree
    params: Params
    place: Array
    deviance: Array
    stream: Array  # of random numbers


def next_trial(model: Model, name: str, options: Request, row: tuple[Limit, Bracket]) -> tuple[Trial, Null]:
    def run(options: Request, limit: Limit, bracket: Bracket) -> tuple[Trial, Null]:
        profile = Profile(pose(model, options._replace(data=limit.data)), limit.fit, (name,), limit.place)
        focus, side = profile.focus, limit.side
        reach, point = farthest_limit(profile, side, bracket.z)
        root = jnp.sqrt(2 * jnp.maximum(limit.fit.log_likelihood - focus.surface(point).log_likelihood, 0))
        is_last = (reach == profile.scale.end(side)) | (root < bracket.z - _SHORT_OF_AIM)
        # An end is tested just short of it, where the likelihood has all but levelled off.
        value = jnp.where(is_last, profile.value_at(point), reach)
        whole_numbers = model.declared("whole_numbers", limit.data)
        if name in whole_numbers:
            value, reach, is_last = _in_whole_numbers(value, reach, is_last, profile.scale.end(side), side, bracket)
        start, is_estimate = profile.maximum(), profile.estimate == reach
        deviance, point = least_deviance(profile, value, start._replace(found=start.found & ~is_estimate))
        trial = Trial(value, jnp.where(is_estimate, 0, deviance), last=jnp.where(is_last, reach, np.nan))
        params = {key: jnp.round(x) if key in whole_numbers else x for key, x in focus.all_params(point).items()}
        return trial, Null(limit.data, params, limit.place, trial.deviance, _stream(limit.fit))

    return rowwise(run)(options, *row)


def replicate_at(model: Model, name: str, options: Request, key: Array, row: tuple[Null, Array]) -> Tally:
    """The tally of one data set. Its deviance is at its own true value, which may depend on the data."""

    def run(request: Request, fit: Fit, null: Null) -> Tally:
        profile = Profile(pose(model, request._replace(start=null.params)), fit, (name,), null.place)
        focus = profile.focus
        truth = jnp.clip(profile.value_of(focus.own_params(null.params)), profile.scale.low, profile.scale.high)
        # The true parameters fit no better than the best with their value, which spares most data sets a search.
        start, enough = focus.search.start, null.deviance - _TIED
        at_most = 2 * (fit.log_likelihood - focus.surface(start).log_likelihood)
        is_mild = (at_most < enough) & (jnp.abs(profile.value_at(start) - truth) <= _ROUNDING * jnp.abs(truth))
        maximum = profile.maximum()
        deviance = least_deviance(profile, truth, maximum._replace(found=maximum.found & ~is_mild), enough)[0]
        has_estimate = maximum.found | (fit.status == Status.NOT_CONVERGED)
        as_extreme = has_estimate & ~is_mild & ~(deviance < enough)
        return Tally(as_extreme, has_estimate, unsolved=as_extreme & jnp.isnan(deviance))

    null, replicate = row
    for number in null.stream, replicate:
        key = jax.random.fold_in(key, number.astype(np.uint32))
    data = draw(model, key, null.params, null.design)
    request = options._replace(data=data, valid=options.valid & (null.deviance > _TIED) & (null.deviance < np.inf))
    return rowwise(run)(request, quiet_fit(model, request), null)


def _in_whole_numbers(
    value: Array, reach: Array, is_last: Array, end: Array, side: Array, bracket: Bracket
) -> tuple[Array, Array, Array]:
    """A value strictly inside the bracket; the farthest that there can be; and whether it is the last to try."""

    def inward(x: Array) -> Array:
        return jnp.floor(side * x + _AS_GOOD_AS_WHOLE)

    # These count outward, whichever the side.
    farthest = inward(jnp.where(is_last, reach, end))
    number = jnp.where(jnp.isfinite(reach), inward(reach), side * jnp.round(value))
    number = jnp.fmin(jnp.maximum(number, side * bracket.inside + 1), side * bracket.outside - 1)
    number = jnp.minimum(number, farthest)
    stands_for_infinity = is_last & jnp.isinf(reach) & jnp.isnan(bracket.outside)
    return side * number, side * farthest, (number == farthest) | stands_for_infinity


def _stream(fit: Fit) -> Array:
    """Each data set has its own draws. Otherwise all that were analysed with one key would share their luck."""
    return jnp.round(jnp.abs(jnp.nan_to_num(fit.log_likelihood)) * _STREAMS_PER_UNIT).astype(np.int64)
