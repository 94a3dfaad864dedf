"""What stands for the estimate from a study's mean data, where the model has latent variables."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.compiling import Bound, bound, jacobian
from jaxcir.inference.averaging import for_each, simulations, surfaces
from jaxcir.inference.delta import as_estimate
from jaxcir.inference.fit import quiet_fit
from jaxcir.inference.laplace.indices import for_indices
from jaxcir.inference.laplace.patterns import with_constants
from jaxcir.inference.laplace.problem import single_problem
from jaxcir.inference.model import Model, Params, default_start
from jaxcir.inference.posing import pose
from jaxcir.inference.reporting import report
from jaxcir.inference.request import Request
from jaxcir.numerics.inputs import take_rows
from jaxcir.numerics.types import PyTree
from jaxcir.results.estimate import Estimate
from jaxcir.search.derivatives import Quadratic
from jaxcir.search.maximize import maximize
from jaxcir.simulation.simulate import simulated_truth

# A pool with no more parameters than this is taken as one model.
_MOST_POOLED = 100


def mean_estimate(estimator: Model | Bound, model: Model, params: Params, design: PyTree) -> tuple[Estimate, Params]:
    """And the truth, which for what is drawn afresh is its mean."""
    keys, data_sets = simulations(model, params, design, "planning")
    each = jax.vmap(lambda key, data: simulated_truth(key, model, params, design, data))(keys, data_sets)
    truth = {name: jnp.where((x == x[:1]).all(0), x[0], x.mean(0)) for name, x in each.items()}
    first = with_constants(model, take_rows(data_sets, 0))
    if isinstance(estimator, Model) and not _is_large_pool(estimator, first):
        return _of_mean_likelihood(for_indices(estimator, first), params, data_sets), truth
    apply = bound(_fitted, estimator) if isinstance(estimator, Model) else estimator
    return _median(jax.vmap(lambda data: as_estimate(apply(with_constants(model, data))))(data_sets)), truth


def _is_large_pool(model: Model, data: PyTree) -> bool:
    return bool(model.structure.stack) and pose(model, Request.of(data)).parameters.size > _MOST_POOLED


def _fitted(model: Model, data: PyTree) -> Estimate:
    return quiet_fit(model, Request.of(data))


def _of_mean_likelihood(model: Model, truth: Params, data_sets: PyTree) -> Estimate:
    """Its maximum is where a large sample's estimate would be, and its curvature is the expected information."""
    first = take_rows(data_sets, 0)
    shapes = {name: x.shape for name, x in default_start(model, first).items()}
    start = {name: x for name, x in truth.items() if shapes.get(name) == x.shape}
    problem = single_problem(model, Request.of(first)._replace(start=start))

    def surface(point: Array) -> Quadratic:
        return jax.tree.map(lambda x: x.mean(0), surfaces(problem, data_sets, point))

    optimum = maximize(surface, problem.search._replace(n_starts=np.int64(1)), problem.multistart)
    outcome = problem.judge(optimum, np.False_, problem.confounded())
    fit = report(problem.settled(optimum.point), outcome, optimum.covariance, jnp.ones(()))

    def of_one(data: PyTree) -> tuple[Array, Array, tuple[Array, Array]]:
        params = problem.hook_params(optimum.point)
        own = single_problem(model, Request.of(data)).settled_at(params)

        def values(point: Array) -> tuple[Array, Array]:
            return (own.layout.flatten(own.quantities(problem.hook_params(point))),) * 2

        (slopes, value), prediction = jacobian(values, optimum.point), own.prediction(params)
        variance = jnp.sum(slopes @ optimum.covariance * slopes, 1)
        return value, variance + (prediction.predicted.sd**2 if prediction else 0), own.bounds

    layout, (values, variances, (lows, highs)) = fit.layout, for_each(of_one, data_sets)
    has_error = jnp.isfinite(layout.flatten(fit.se))
    value = jnp.where(has_error, values.mean(0), layout.flatten(fit.value))
    se = jnp.where(has_error, jnp.sqrt(variances.mean(0)), np.nan)
    return replace(fit, value=layout.unflatten(value), se=layout.unflatten(se), ranges=(lows.min(0), highs.max(0)))


def _median(estimates: Estimate) -> Estimate:
    """Of the values and errors, with all else from an estimate that has the median status."""
    typical = take_rows(estimates, jnp.argsort(estimates.status)[len(estimates.status) // 2])
    value, se = jax.tree.map(lambda x: jnp.nanmedian(x, 0), (estimates.value, estimates.se))
    return replace(typical, value=value, se=se)
