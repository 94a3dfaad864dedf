"""Carries a maximum from the unconstrained scale to the quantities that users asked for."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.compiling import jacobian, masked, sparse
from jaxcir.inference.averaging import simulated_information
from jaxcir.inference.model import Model
from jaxcir.inference.problem import Outcome, Problem
from jaxcir.matrices.dense import root_of
from jaxcir.numerics.guards import divide, overwrite, standard_error
from jaxcir.results.diagnostics import CALIBRATE
from jaxcir.results.estimate import Fit
from jaxcir.results.flags import Flags
from jaxcir.results.status import Status
from jaxcir.results.uncertainty import Uncertainty
from jaxcir.search.optimum import Optimum
from jaxcir.search.signs import SHORT

# A value is at its bound if it is within this share of it.
_AT_BOUND = 1e-14
# A value is undetermined if a parameter that the likelihood ignores moves it by more than this share.
_SWAYED = 1e-3
# A count with fewer animals missed is not on its way to infinity. With more variance in their logarithm, it is there.
_NONE_MISSED, _NO_CURVATURE = 1e-3, 1e6


def report(problem: Problem, outcome: Outcome, covariance: Array, dispersion: Array) -> Fit:
    """For a problem that is `settled` at the optimum, about which the point has this `covariance`."""
    layout, parameters, model, optimum = problem.layout, problem.parameters, problem.model, outcome.optimum
    slopes, value = jacobian(lambda point: (problem.values(point),) * 2, optimum.point)
    weighted, limit, params = slopes @ (dispersion * covariance), problem.limits(optimum), problem.params(optimum.point)
    conditional, predicted = problem.prediction(problem.hook_params(optimum.point)) or (None, None)
    if predicted and model.unseen:
        outcome, limit = _with_counts_at_limits(outcome, value, limit, slopes, problem.bounds[0], predicted.unit)
    outcome = _with_derived_targets(problem, outcome, limit)
    variance = jnp.sum(weighted * slopes, 1) + (predicted.sd**2 if predicted else sparse(np.float64(0)))
    is_main = layout.mask(layout.names[:1])
    outcome, value, se = _values_and_errors(
        outcome, value, limit, _swing(problem, optimum, slopes), variance, problem.bounds, is_main
    )

    exists = outcome.status <= Status.UNBOUNDED
    observed = problem.moments(optimum.point, "fit").observed if model.moments else jnp.zeros(1)
    root, signature = root_of(dispersion * covariance) if problem.space.frames else None, model.structure.signature
    return Fit(
        value=layout.unflatten(value),
        se=layout.unflatten(se),
        status=outcome.status,
        ranges=problem.bounds,
        uncertainty=Uncertainty(slopes, weighted, conditional, root, predicted=predicted),
        flags=Flags(
            culprits=layout.flatten(parameters.unflatten(outcome.culprits), 0) > 0,
            bad_start=optimum.bad_start,
            advice=tuple((model.advice or {}).items()),
            redrawn=(*(model.redrawn(problem.data) if model.redrawn else ()), *(predicted.names if predicted else ())),
            instead=_better_intervals(model),
        ),
        layout=layout,
        log_likelihood=jnp.where(exists, optimum.log_likelihood, jnp.nan),
        n_params=jnp.sum(problem.space.free),
        iterations=optimum.iterations,
        dispersion=dispersion,
        interior_params={name: jnp.where(exists, x, jnp.nan) for name, x in params.items()},
        point=optimum.point,
        fingerprint=jnp.nansum(jnp.sqrt(jnp.abs(lax.stop_gradient(observed)))),
        observes=model.observes,
        signature=signature and signature(problem.data),
    )


def _better_intervals(model: Model) -> tuple[str, ...]:
    return (CALIBRATE if model.simulate else "calibrated_interval, which needs the model's `simulate` hook",)


def expected_information(problem: Problem, point: Array) -> Array:
    if problem.latent:
        return simulated_information(problem, point)

    def moments(point: Array) -> tuple[Array, Array]:
        found = problem.moments(point, 'information="expected"')
        return found.means, found.variances

    slopes, variances = jacobian(moments, point)
    information = slopes.T @ divide(slopes, variances[:, None]) + _information_of_factors(problem, point)
    # The means say nothing of a pure dispersion parameter, which keeps its observed information.
    moves_no_mean = jnp.all(slopes == 0, 0) & np.eye(point.size, dtype=bool)
    return jnp.where(moves_no_mean, problem.surface(point).information, information)


def _information_of_factors(problem: Problem, point: Array) -> Array | float:
    """Such as priors, which no moments show. It is their curvature in the parameters themselves."""
    adjustment = problem.model.structure.adjustment
    if adjustment is None:
        return 0.0
    slopes, natural = jacobian(lambda point: (problem.parameters.flatten(problem.params(point)),) * 2, point)
    curvature = jax.hessian(lambda x: adjustment(problem.parameters.unflatten(x), problem.data))(natural)
    return -slopes.T @ curvature @ slopes


def _with_derived_targets(problem: Problem, outcome: Outcome, limit: Array) -> Outcome:
    """A target that is no parameter escapes when others, at finite limits, make it infinite."""
    derived = problem.layout.mask(
        [name for name in problem.declared("targets") or () if name not in problem.parameters.names]
    )
    if not derived.any():
        return outcome
    escapes = jnp.any(derived & jnp.isinf(limit)) & (outcome.status == Status.BOUNDARY)
    return outcome._replace(status=jnp.where(escapes, np.int32(Status.UNBOUNDED), outcome.status))


def _with_counts_at_limits(
    outcome: Outcome, value: Array, limit: Array, slopes: Array, low: Array, unit: Array
) -> tuple[Outcome, Array]:
    """A count runs to a limit if each step along the tail changes the number missed by a steady factor.

    Its value at the ends themselves would not show that, as coefficients that are infinite cancel to NaN.
    """
    optimum, is_count, missed = outcome.optimum, unit > 0, lax.stop_gradient(value - low)
    log_slopes = lax.stop_gradient(divide(slopes, missed[:, None]))
    growth, spread = log_slopes @ optimum.tail, jnp.sum(log_slopes @ optimum.covariance * log_slopes, 1)
    grows = (
        is_count & (missed > _NONE_MISSED * unit) & ((growth > SHORT) | (spread > _NO_CURVATURE) | jnp.isinf(missed))
    )
    ends = jnp.where(grows, np.inf, jnp.where(growth < -SHORT, low, np.nan))
    escapes = grows.any() & (outcome.status <= Status.BOUNDARY)
    status = jnp.where(escapes, np.int32(Status.UNBOUNDED), outcome.status)
    return outcome._replace(status=status), jnp.where(is_count, ends, limit)


def _swing(problem: Problem, optimum: Optimum, slopes: Array) -> Array:
    """How far each quantity moves with what the likelihood ignores in the limit."""
    space = problem.space
    swing = jnp.sum(masked((optimum.undetermined & ~space.is_framed)[None, :], jnp.abs(slopes)), 1)
    if not space.frames:
        return swing
    # Coefficients may cancel, so a quantity is judged by their directions, and not by each alone.
    swing += jnp.abs(slopes @ jnp.where(space.is_framed[None, :], optimum.ignored, 0).T).sum(1)
    own = space.parameters.unflatten(jnp.where(optimum.undetermined, np.inf, 0))
    return problem.layout.flatten(problem.layout.unflatten(swing) | {name: own[name] for name in space.frames})


@jax.jit
def _values_and_errors(
    outcome: Outcome,
    value: Array,
    limit: Array,
    swing: Array,
    variance: Array,
    bounds: tuple[Array, Array],
    is_main: Array,
) -> tuple[Outcome, Array, Array]:
    """`limit` is every quantity with the drifting parameters at their ends. What is at a bound has no error.

    A fit that leaves its main quantity without a value is no estimate, whatever its parameters do.
    """
    optimum, on_edge = outcome.optimum, outcome.status != Status.OK
    # NaN is a product such as 0 × ∞, whose value just short of the limits is the right one.
    value = overwrite(
        value, ((optimum.drift != 0).any() | (outcome.status == Status.UNBOUNDED)) & ~jnp.isnan(limit), limit
    )
    room = jnp.minimum(value - bounds[0], bounds[1] - value)
    at_limit = on_edge & (jnp.isinf(value) | (room <= _AT_BOUND * jnp.abs(value)))
    undetermined = on_edge & ~at_limit & (swing > _SWAYED * jnp.minimum(room, jnp.abs(value)))
    is_unknown = jnp.any(is_main & (undetermined | jnp.isnan(value))) & (outcome.status <= Status.BOUNDARY)
    outcome = outcome._replace(status=jnp.where(is_unknown, np.int32(Status.NOT_IDENTIFIABLE), outcome.status))
    has_value = (outcome.status <= Status.UNBOUNDED) & ~undetermined
    return outcome, jnp.where(has_value, value, jnp.nan), standard_error(jnp.where(has_value & ~at_limit, variance, 0))
