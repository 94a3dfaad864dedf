"""Means over simulated data sets, for models with latent variables, whose mean data would show none of their spread."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.compiling import compiled, rowwise
from jaxcir.inference.laplace.integrand import as_log_likelihood, integrand_of
from jaxcir.inference.model import Model, Params
from jaxcir.inference.problem import Problem
from jaxcir.inference.space import Space
from jaxcir.numerics.guards import divide, without_derivative
from jaxcir.numerics.types import PyTree
from jaxcir.search.derivatives import Quadratic, derivatives
from jaxcir.search.elimination import diagonal_of

# So many latent variables are drawn in all, in no fewer and no more data sets than the others.
_N_LATENT, _LEAST_DATA_SETS, _MOST_DATA_SETS = 2**17, 64, 4096


def simulations(model: Model, params: Params, design: PyTree, tool: str) -> tuple[Array, PyTree]:
    """Keys, and their data sets. They are fixed, so that the answer is, and two designs share their luck."""
    simulate = model.hook("simulate", f"{tool}, with latent variables,")
    size = sum(params[name].size for name in model.declared("latent", design))
    keys = jax.random.split(jax.random.key(0), np.clip(_N_LATENT // max(size, 1), _LEAST_DATA_SETS, _MOST_DATA_SETS))
    params, design = without_derivative(
        (params, design), f"with latent variables {tool} simulates, and has no derivative"
    )
    return keys, jax.vmap(lambda key: simulate(key, params, design))(keys)


def for_each(function: Callable[[PyTree], PyTree], data_sets: PyTree) -> PyTree:
    return jax.vmap(rowwise(function))(data_sets)


def surfaces(problem: Problem, data_sets: PyTree, point: Array) -> Quadratic:
    """Of each data set, all in the coordinates of the one problem."""
    return for_each(lambda data: _surface(problem.model, problem.space, problem.data, data, point), data_sets)


def simulated_information(problem: Problem, point: Array) -> Array:
    """The mean of the observed information."""
    _, data_sets = simulations(
        problem.model, problem.settled(point).params(point), problem.data, 'information="expected"'
    )
    _, scores, each = surfaces(problem, data_sets, point)
    # A parameter's scale adds a multiple of its score to its curvature. That has mean 0, but may be most of the noise.
    centred = scores - scores.mean(0, keepdims=True)
    multiples = divide(jnp.sum(centred * jax.vmap(diagonal_of)(each), 0), jnp.sum(centred**2, 0))
    return each.mean(0) - jnp.diag(multiples * scores.mean(0))


@compiled
def _surface(model: Model, space: Space, own: PyTree, data: PyTree, point: Array) -> Quadratic:
    def log_likelihood(point: Array) -> Array:
        params = space.parameters.unflatten(space.place(model, own, point).natural) | space.coordinates(model, point)
        if model.declared("latent", data):
            return integrand_of(model, params, data).log_integral()
        return as_log_likelihood(model.log_likelihood(params, data))

    return derivatives(log_likelihood, point)
