"""Maximum likelihood for any `Model`."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.compiling import jacobian, masked, rowwise
from jaxcir.inference.bias import bias_in_errors
from jaxcir.inference.dispersion import dispersion_factor, estimated_variance
from jaxcir.inference.labels import compiled_without_labels
from jaxcir.inference.model import Model
from jaxcir.inference.problem import Outcome, Problem, refuse_invalid
from jaxcir.inference.request import Dispersion, Given, Request, make_request
from jaxcir.numerics.guards import divide, overwrite, shielded, standard_error
from jaxcir.numerics.inputs import is_traced, require_option
from jaxcir.numerics.types import PyTree
from jaxcir.results.doubts import CALIBRATE, of_bias, of_observations
from jaxcir.results.estimate import Fit, announced
from jaxcir.results.status import Status
from jaxcir.search.elimination import inverse
from jaxcir.search.peak import Peak

# A value is at its bound if it is within this share of it.
_AT_BOUND = 1e-14
# A value is undetermined if a parameter that the likelihood ignores moves it by more than this share.
_SWAYED = 1e-3


def fit(
    model: Model,
    data: PyTree,
    *,
    start: Given | None = None,
    fixed: Given | None = None,
    information: str = "observed",
    dispersion: Dispersion = 1.0,
) -> Fit:
    """Maximise the likelihood ℓ, with covariance (−∇²ℓ)⁻¹ carried to derived quantities by the delta method.

    Newton's method on the exact Hessian runs until the estimate is within 1e-6 standard errors of the
    maximum. Further starts are tried unless that maximum is interior and sharp (Chen et al. 1998, §3.4).

    Args:
        start: values for some or all parameters; the model works out the rest from the data.
        fixed: parameters to hold at given values. In a list, None leaves that entry free.
        information: "observed", or "expected" for Σ ∇mean ∇meanᵀ / variance from the model's `moments`.
        dispersion: a factor for the covariance, or "estimate" for Pearson's χ²/df, but at least 1.
            An estimate brings its degrees of freedom, `df`, into intervals and tests.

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


@compiled_without_labels
def _fit(model: Model, information: str, request: Request) -> Fit:
    def run(request: Request) -> Fit:
        problem = Problem(model, request)
        return _report(problem, problem.solve(), information)

    return shielded(rowwise(run), lambda fit: fit.status <= Status.UNBOUNDED)(request)


def _report(problem: Problem, outcome: Outcome, information: str) -> Fit:
    """Carry a maximum from the unconstrained scale to the quantities that users asked for."""
    layout, parameters, model = problem.layout, problem.parameters, problem.model
    peak, status, culprits = outcome
    exists = status <= Status.UNBOUNDED
    covariance = _expected_covariance(problem, peak) if information == "expected" else peak.covariance
    dispersion = dispersion_factor(problem, peak.point)

    slopes, value = jacobian(lambda point: (problem.values(point),) * 2, peak.point)
    weighted = slopes @ (dispersion * covariance)
    limit = lax.stop_gradient(layout.flatten(problem.quantities(problem.params(peak.point, peak.drift))))
    value, se = _values_and_errors(outcome, value, limit, slopes, weighted, problem.bounds)

    observed = problem.moments(peak.point, "fit").observed if model.moments else jnp.zeros(1)
    return Fit(
        value=layout.unflatten(value),
        se=layout.unflatten(se),
        status=status,
        _jacobian=slopes,
        _weighted=weighted,
        _bounds=problem.bounds,
        _culprits=layout.flatten(parameters.unflatten(culprits), 0) > 0,
        _ratios={},
        _doubt=_doubt(problem, peak),
        _instead=(CALIBRATE if model.simulate else "calibrated_interval, which needs the model's `simulate` hook",),
        _variance=estimated_variance(problem, peak),
        layout=layout,
        _advice=tuple((model.advice or {}).items()),
        log_likelihood=jnp.where(exists, peak.height, jnp.nan),
        n_params=jnp.sum(problem.space.free),
        iterations=peak.iterations,
        dispersion=dispersion,
        interior_params={name: jnp.where(exists, x, jnp.nan) for name, x in problem.params(peak.point).items()},
        _point=peak.point,
        fingerprint=jnp.nansum(jnp.sqrt(jnp.abs(lax.stop_gradient(observed)))),
        observes=model.observes,
        _bad_start=peak.bad_start,
    )


def _doubt(problem: Problem, peak: Peak) -> Array | None:
    if not problem.model.moments:
        return None
    if problem.model.estimates_variance:
        return of_bias(bias_in_errors(problem, peak))
    return of_observations(*problem.moments(peak.point, "fit"))


@jax.jit
def _values_and_errors(
    outcome: Outcome, value: Array, limit: Array, slopes: Array, weighted: Array, bounds: tuple[Array, Array]
) -> tuple[Array, Array]:
    """`limit` is every quantity with the drifting parameters at their ends. What is at a bound has no error."""
    peak, on_edge, exists = outcome.peak, outcome.status != Status.OK, outcome.status <= Status.UNBOUNDED
    # NaN is a product such as 0 × ∞, whose value just short of the limits is the right one.
    value = overwrite(value, (peak.drift != 0).any() & ~jnp.isnan(limit), limit)
    room = jnp.minimum(value - bounds[0], bounds[1] - value)
    at_limit = on_edge & (jnp.isinf(value) | (room <= _AT_BOUND * jnp.abs(value)))
    swing = jnp.sum(masked(peak.undetermined[None, :], jnp.abs(slopes)), 1)
    undetermined = on_edge & ~at_limit & (swing > _SWAYED * jnp.minimum(room, jnp.abs(value)))
    variance = jnp.where(exists & ~at_limit & ~undetermined, jnp.sum(weighted * slopes, 1), 0)
    return jnp.where(exists & ~undetermined, value, jnp.nan), standard_error(variance)


def _expected_covariance(problem: Problem, peak: Peak) -> Array:
    def moments(point: Array) -> tuple[Array, Array]:
        found = problem.moments(point, 'information="expected"')
        return found.means, found.variances

    slopes, variances = jacobian(moments, peak.point)
    information = slopes.T @ divide(slopes, variances[:, None])
    # The means say nothing of a pure dispersion parameter, which keeps its observed information.
    unseen = jnp.all(slopes == 0, 0) & np.eye(peak.point.size, dtype=bool)
    return inverse(jnp.where(unseen, problem.surface(peak.point).information, information), peak.regular)
