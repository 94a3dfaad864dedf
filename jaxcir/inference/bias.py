"""The bias that curved means give a least-squares fit.

It usually shrinks faster than the standard error. But where each year of a series brings a parameter it does not
shrink at all, and so spoils the intervals of long series.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcir.inference.problem import Problem
from jaxcir.numerics.guards import divide
from jaxcir.numerics.ranges import unconstrain
from jaxcir.search.derivatives import derivatives
from jaxcir.search.optimum import Optimum


def bias_in_errors(problem: Problem, optimum: Optimum) -> Array:
    """The largest among the quantities that the model names as `biased`; by default, the first."""
    point, covariance = lax.stop_gradient((optimum.point, optimum.covariance))
    model, layout = problem.model, problem.layout
    named = model.biased(problem.params(point), problem.data) if model.biased else {}
    known = named or {layout.names[0]: 0}
    each = [_bias(problem, point, covariance, layout.span(name).start, extra) for name, extra in known.items()]
    return jnp.nanmax(jnp.abs(jnp.stack(each)))


def _bias(problem: Problem, point: Array, covariance: Array, place: int, extra: ArrayLike) -> Array:
    """Of one quantity ψ, on its log or logit scale, in standard errors (Box 1971).

    bias = extra + ½ tr(C ∇²(ψ − w·means)), where C is the covariance, and w is how ψ responds to each observation.
    """

    def quantity(point: Array) -> Array:
        return unconstrain(problem.values(point)[place], problem.bounds[0][place], problem.bounds[1][place])

    def means(point: Array) -> Array:
        return problem.moments(point, "fit").means

    slope = jax.grad(quantity)(point)
    response = covariance @ slope
    weights = divide(jax.jvp(means, (point,), (response,))[1], problem.moments(point, "fit").variances)
    information = derivatives(lambda point: quantity(point) - weights @ means(point), point).information
    return (extra - jnp.sum(covariance * information) / 2) / jnp.sqrt(slope @ response)
