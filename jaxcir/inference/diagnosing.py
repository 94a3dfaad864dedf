"""The kinds of diagnostic that hold for all the intervals of a fit."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.inference.bias import bias_in_errors
from jaxcir.inference.posing import Posed
from jaxcir.inference.problem import Problem
from jaxcir.results.diagnostics import Kind
from jaxcir.results.thresholds import combined, of_bias, of_observations
from jaxcir.search.optimum import Optimum


def kinds_of_fit(problem: Problem, optimum: Optimum) -> Array | None:
    model = problem.model
    kinds = [kinds_of_limits(problem, optimum.drift)] if problem.latent else []
    if model.doubt:
        is_free = problem.parameters.unflatten(problem.space.free)
        own = model.doubt(lax.stop_gradient(problem.hook_params(optimum.point)), problem.data)
        kinds += [jnp.max(x * is_free.get(name, 1)) for name, x in own.items()]
    elif model.moments:
        kinds.append(kinds_of_counts(problem, optimum.point))
        if problem.declared("estimates_variance") and not problem.latent:
            kinds.append(of_bias(bias_in_errors(problem, optimum)))
    return combined(kinds) if kinds else None


def kinds_of_counts(problem: Posed, point: Array) -> Array:
    counted, may_infer = problem.declared("counted"), not problem.declared("estimates_variance")
    return of_observations(*problem.moments(point, "fit"), counted, may_infer)


def kinds_of_limits(problem: Problem, drift: Array) -> Array:
    """For a model with latent variables. A variance of 0 is a parameter at 0 or, as a logarithm, at −∞."""
    space = problem.space
    is_scale = ~space.is_framed & ((space.low == 0) | (space.low == -np.inf))
    # Where a target grows without limit, what falls to 0 is more likely its catchability.
    escapes = jnp.any(problem.targets & (drift > 0) & (space.high == np.inf))
    return jnp.where(jnp.any(is_scale & (drift < 0)) & ~escapes, Kind.NO_VARIANCE, Kind.NONE)
