"""Maximum likelihood for any `Model`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.inference.dispersion import dispersion_factor
from jaxcir.inference.model import Model
from jaxcir.inference.problem import Problem, Request, make_request, refuse_invalid
from jaxcir.numerics.compiling import jit
from jaxcir.numerics.elimination import inverse
from jaxcir.numerics.guards import divide, overwrite, shielded, standard_error
from jaxcir.numerics.inputs import is_traced, require_option
from jaxcir.numerics.newton import Peak, derivatives
from jaxcir.numerics.rowwise import rowwise
from jaxcir.numerics.speculation import likely
from jaxcir.results.estimate import Fit, announced
from jaxcir.results.status import Status


def fit(
    model: Model,
    data: Any,
    *,
    start: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    information: str = "observed",
    dispersion: Any = 1.0,
) -> Fit:
    """Maximise the likelihood ℓ, with covariance (−∇²ℓ)⁻¹ carried to derived quantities by the delta method.

    Newton's method on the exact Hessian runs until the estimate is within 1e-6 standard errors of the
    maximum. Further starts are tried unless that maximum is interior and sharp (Chen et al. 1998, §3.4).

    Args:
        start: values for some or all parameters; the model works out the rest from the data.
        fixed: parameters to hold at given values. In a list, None leaves that entry free.
        information: "observed", or "expected" for Σ ∇mean ∇meanᵀ / variance from the model's `moments`.
        dispersion: a factor for the covariance, or "estimate" for Pearson's χ²/df, but at least 1.

    >>> fit = jc.fit(jc.models.combined(survey="class"), jc.datasets.snow_crab())
    >>> round(float(fit.value["N"])), round(float(fit.se["N"]), -1)
    (3405993, 80980.0)
    """
    require_option("information", information, ("observed", "expected"))
    return announced(quiet_fit(model, make_request(model, data, start, fixed, dispersion), information))


def quiet_fit(model: Model, request: Request, information: str = "observed") -> Fit:
    """`fit` without its warning, for tools that report the status themselves."""
    result = _fit(model, information, request)
    if not is_traced(result.status) and int(result.status) == Status.INVALID_DATA:
        refuse_invalid(model, request)
    return result


@partial(jit, n_static=2)
def _fit(model: Model, information: str, request: Request) -> Fit:
    def run(request: Request) -> Fit:
        problem = Problem(model, request)
        return _report(problem, *problem.solve(), information)

    return shielded(rowwise(run), lambda fit: fit.status <= Status.UNBOUNDED)(request)


def _report(problem: Problem, peak: Peak, status: Array, culprits: Array, information: str) -> Fit:
    """Carry a maximum from the unconstrained scale to the quantities that users asked for."""
    layout, parameters, model = problem.layout, problem.parameters, problem.model
    exists = status <= Status.UNBOUNDED
    covariance = _expected_covariance(problem, peak) if information == "expected" else peak.covariance
    dispersion = dispersion_factor(problem, peak.point)

    jacobian, value = jax.jacfwd(lambda point: (problem.values(point),) * 2, has_aux=True)(peak.point)
    weighted = jacobian @ (dispersion * covariance)
    low, high = layout.flatten_bounds(problem.bounds)
    # Not lax.cond: JAX cannot differentiate in reverse through a vmap of one inside a custom derivative.
    interior, (limiting, at_limit) = likely(status == Status.OK), _limiting_values(problem, peak, value, jacobian)
    value, at_limit = jnp.where(interior, value, limiting), at_limit & ~interior
    variance = jnp.where(exists & ~at_limit, jnp.sum(weighted * jacobian, 1), 0)

    def or_nan(x: Array) -> Array:
        return jnp.where(exists, x, jnp.nan)

    observed = problem.moments(peak.point, "fit")[0] if model.moments else jnp.zeros(1)
    return Fit(
        value=layout.unflatten(or_nan(value)),
        se=layout.unflatten(standard_error(variance)),
        status=status,
        _jacobian=jacobian,
        _weighted=weighted,
        _bounds=(low, high),
        _culprits=layout.flatten(parameters.unflatten(culprits), 0) > 0,
        _ratios={},
        layout=layout,
        _advice=tuple((model.advice or {}).items()),
        log_likelihood=or_nan(peak.height),
        n_params=jnp.sum(problem.free),
        iterations=peak.iterations,
        dispersion=dispersion,
        interior_params=parameters.unflatten(or_nan(problem.natural(peak.point))),
        _point=peak.point,
        fingerprint=jnp.nansum(jnp.sqrt(jnp.abs(lax.stop_gradient(observed)))),
        observes=model.observes,
    )


def _limiting_values(problem: Problem, peak: Peak, value: Array, jacobian: Array) -> tuple[Array, Array]:
    """Every quantity with the drifting parameters at their limits, and which have no standard error."""
    layout = problem.layout
    low, high = layout.flatten_bounds(problem.bounds)
    natural = jnp.where(peak.drift != 0, problem.ends(peak), problem.natural(peak.point))
    limit = lax.stop_gradient(layout.flatten(problem.quantities(problem.parameters.unflatten(natural))))
    # NaN is a product such as 0 × ∞, whose value just short of the limits is the right one.
    value = overwrite(value, (peak.drift != 0).any() & ~jnp.isnan(limit), limit)

    room = jnp.minimum(value - low, high - value)
    at_limit = jnp.isinf(value) | (room <= 1e-14 * jnp.abs(value))
    swing = jnp.sum(jnp.where(peak.undetermined[None, :], jnp.abs(jacobian), 0), 1)
    undetermined = ~at_limit & (swing > 1e-3 * jnp.minimum(room, jnp.abs(value)))
    return jnp.where(undetermined, jnp.nan, value), at_limit | undetermined


def _expected_covariance(problem: Problem, peak: Peak) -> Array:
    def moments(point: Array) -> tuple[Array, Array]:
        _, means, variances = problem.moments(point, 'information="expected"')
        return means, variances

    slopes, variances = jax.jacfwd(moments, has_aux=True)(peak.point)
    information = slopes.T @ divide(slopes, variances[:, None])
    # The means say nothing of a pure dispersion parameter, which keeps its observed information.
    unseen = jnp.all(slopes == 0, 0) & np.eye(problem.size, dtype=bool)
    return inverse(jnp.where(unseen, derivatives(problem.objective, peak.point)[2], information), peak.regular)
