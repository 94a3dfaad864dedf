"""Where an ascent ended, and what kind of place that is."""

from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.search.elimination import Directions, diagonal_of
from jaxcir.search.signs import SHORT, Signs

# A direction with more variance than this may owe all its curvature to a tail that was not followed.
_FAINT = 1e3


class BadStart(IntEnum):
    """What was not finite at the start."""

    NOTHING = 0
    LOG_LIKELIHOOD = 1
    DERIVATIVE = 2


class Reading(NamedTuple):
    """What the ascent made of one point. Directions are measured in each coordinate's `unit`."""

    log_likelihood: Array
    noise: Array  # log-likelihoods closer than this cannot be told apart
    unit: Array
    directions: Directions
    signs: Signs

    @property
    def is_maximum(self) -> Array:
        """Does it curve down in every direction that is not flat, or left flat by a limit?"""
        now, signs = self.directions, self.signs
        return jnp.all(
            (now.curvature > 0) | now.flat | signs.is_ridge | (signs.at_limit.any() & (now.variance > _FAINT))
        )


class Optimum(NamedTuple):
    point: Array
    log_likelihood: Array  # the objective, plus what is left to gain on the way to infinity
    noise: Array
    covariance: Array  # the inverse curvature over the regular directions
    regular: Array  # the coordinates that stay free when those below are held
    drift: Array  # the next step of a coordinate that runs to infinity, else 0
    undetermined: Array  # coordinates that the objective ignores in the limit
    flat: Array  # coordinates along a flat ridge
    lost: Array  # [direction, coordinate]: those that are not regular, and zeros for the others
    strides: Array  # the next step along each of those, if it is toward a limit
    rank: Array  # how many free directions are not flat
    spread: Array  # each coordinate's variance, in its own unit
    converged: Array
    iterations: Array
    bad_start: Array

    @classmethod
    def none(cls, size: int) -> "Optimum":
        """One that has not converged."""
        vector, mask = jnp.asarray(np.zeros(size)), jnp.asarray(np.zeros(size, bool))
        number, count = jnp.asarray(np.float64(0)), jnp.asarray(np.int64(0))
        return cls(
            point=vector,
            log_likelihood=number,
            noise=number,
            covariance=jnp.asarray(np.eye(size)),
            regular=mask,
            drift=vector,
            undetermined=mask,
            flat=mask,
            lost=jnp.asarray(np.zeros((size, size))),
            strides=vector,
            rank=count,
            spread=vector,
            converged=jnp.asarray(False),
            iterations=count,
            bad_start=count,
        )

    @property
    def interior(self) -> Array:
        """The coordinates that have an ordinary maximum."""
        return (self.drift == 0) & ~self.undetermined & ~self.flat

    @property
    def tail(self) -> Array:
        """The next step toward infinity, in every coordinate, however slightly that takes part."""
        return self.strides @ self.lost

    @property
    def ignored(self) -> Array:
        """Those of the `lost` directions along which the ascent stood still."""
        is_still = jnp.abs(self.strides) * jnp.abs(self.lost).max(1, initial=0) <= SHORT
        return jnp.where(is_still[:, None], self.lost, 0)


def optimum_at(point: Array, last: Reading, free: Array) -> Optimum:
    """The optimum of an ascent that converged at `point`, but for the count of its steps."""
    now, signs = last.directions, last.signs
    weak = (signs.losing_curvature | (now.curvature < 0)) & (now.variance > _FAINT)
    lost_to_limit = signs.at_limit | (signs.at_limit.any() & (weak | signs.is_ridge) & ~now.flat)
    flat = now.flat | (signs.is_ridge & ~lost_to_limit)
    regular = ~lost_to_limit & ~flat
    covariance = now.covariance(regular)

    def coordinates_of(directions: Array) -> Array:
        return jnp.any(directions[:, None] & (jnp.abs(now.basis) > SHORT), 0)

    # On an exponential tail, one more step takes the finite coordinates and the log-likelihood to their limits.
    newton = jnp.where(signs.may_be_ridge, 0, now.newton)
    step = now.combined(newton)
    drifts = coordinates_of(lost_to_limit) & (jnp.abs(step) > SHORT)
    return Optimum.none(point.size)._replace(
        point=point + last.unit * step,
        log_likelihood=last.log_likelihood + jnp.sum(jnp.where(signs.at_limit, now.slope * newton, 0)),
        noise=last.noise,
        covariance=covariance * last.unit[:, None] * last.unit[None, :],
        regular=regular,
        drift=jnp.where(drifts, last.unit * step, 0),
        undetermined=coordinates_of(lost_to_limit) & ~drifts,
        flat=coordinates_of(flat & free),
        lost=jnp.where((~regular & free)[:, None], now.basis * last.unit[None, :], 0),
        strides=jnp.where(lost_to_limit, newton, 0),
        rank=jnp.sum(~flat),
        spread=diagonal_of(covariance),
    )
