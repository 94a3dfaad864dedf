"""The doubts that hang over all the intervals of a fit."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.inference.bias import bias_in_errors
from jaxcir.inference.pooling.problem import PooledProblem
from jaxcir.inference.problem import Problem
from jaxcir.results.doubts import Doubt, combined, of_bias, of_observations
from jaxcir.search.optimum import Optimum


def doubt_of_fit(problem: Problem, optimum: Optimum) -> Array | None:
    model = problem.model
    doubts = [doubt_of_limits(problem, optimum.drift)] if model.latent else []
    if model.doubt:
        is_free = problem.parameters.unflatten(problem.space.free)
        own = model.doubt(lax.stop_gradient(problem.hook_params(optimum.point)), problem.data)
        doubts += [jnp.max(x * is_free.get(name, 1)) for name, x in own.items()]
    elif model.moments:
        doubts.append(doubt_of_counts(problem, optimum.point))
        if model.estimates_variance and not model.latent:
            doubts.append(of_bias(bias_in_errors(problem, optimum)))
    return combined(doubts) if doubts else None


def doubt_of_counts(problem: Problem | PooledProblem, point: Array) -> Array:
    model = problem.model
    return of_observations(*problem.moments(point, "fit"), model.counted, may_infer=not model.estimates_variance)


def doubt_of_limits(problem: Problem, drift: Array) -> Array:
    """For a model with latent variables. A variance of 0 is a parameter at 0 or, as a logarithm, at −∞."""
    space = problem.space
    is_scale = ~space.is_framed & ((space.low == 0) | (space.low == -np.inf))
    return jnp.where(jnp.any(is_scale & (drift < 0)), Doubt.NO_VARIANCE, Doubt.NONE)
