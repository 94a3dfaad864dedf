"""The bias that curved means give a least-squares fit.

It usually shrinks faster than the standard error. But where each year of a series brings a parameter it does not
shrink at all, and so spoils the intervals of long series.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcir.inference.problem import Problem
from jaxcir.numerics.guards import divide
from jaxcir.numerics.ranges import unconstrain
from jaxcir.search.derivatives import derivatives
from jaxcir.search.peak import Peak


def bias_in_errors(problem: Problem, peak: Peak) -> Array:
    """Of the first quantity ψ, on its log or logit scale, in standard errors (Box 1971).

    bias = ½ tr(C ∇²(ψ − w·means)), where C is the covariance, and w is how ψ responds to each observation.
    """
    point, covariance = lax.stop_gradient((peak.point, peak.covariance))

    def first(point: Array) -> Array:
        return unconstrain(problem.values(point)[0], problem.bounds[0][0], problem.bounds[1][0])

    def means(point: Array) -> Array:
        return problem.moments(point, "fit").means

    slope = jax.grad(first)(point)
    response = covariance @ slope
    weights = divide(jax.jvp(means, (point,), (response,))[1], problem.moments(point, "fit").variances)
    information = derivatives(lambda point: first(point) - weights @ means(point), point).information
    extra = problem.model.extra_bias(problem.params(point)) if problem.model.extra_bias else 0
    return (extra - jnp.sum(covariance * information) / 2) / jnp.sqrt(slope @ response)
