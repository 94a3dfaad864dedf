"""Change in ratio with two or more removals, which allows the types to differ in catchability."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcir.estimators.closed_form import Arguments, ClosedForm, Measured, abundance, abundance_bounds
from jaxcir.inference.delta import Ratio
from jaxcir.inference.solve import solve
from jaxcir.numerics.guards import difference
from jaxcir.numerics.types import Numbers
from jaxcir.results.estimate import Estimate
from jaxcir.results.status import Status


def two_stage(
    p: Numbers,
    removals: Numbers,
    *,
    n: Numbers | None = None,
    var: Numbers | None = None,
    cov: Numbers | None = None,
    removals_var: Numbers | None = None,
) -> Estimate:
    """Abundance from three surveys around a removal of type x alone, and then of type y alone.

        X = R_x p₁ (1 − p₂)/(p₁ − p₂),   Y = R_y p₃ (1 − p₂)/(p₃ − p₂)
        λ = R_x (1 − p₁)(p₃ − p₂)/(R_y p₃ (p₁ − p₂))

    Pollock et al. (1985, eqs. 3.1–3.3). `catchability_ratio` is λ, that of type y over that of type x.
    `p` holds the three seen proportions of type x, and `removals` is (R_x, R_y). The other arguments
    are as in `change_in_ratio`.

    >>> carp = jc.two_stage([0.3821, 0.3142, 0.3914], [274, 159], n=[2586, 2018, 912])
    >>> round(float(carp.value["N"])), round(float(carp.se["N"]))
    (1610, 261)
    """
    args = Arguments()
    return _TWO_STAGE(args, args.proportions(p, (3,), n, var, cov), args.removals(removals, (2,), removals_var))


def multi_type(
    p: Numbers,
    removals: Numbers,
    *,
    n: Numbers | None = None,
    var: Numbers | None = None,
    cov: Numbers | None = None,
    removals_var: Numbers | None = None,
) -> Estimate:
    """Abundance from s ≥ 3 surveys around removals [s − 1, 2] that may each take both types.

        p_t = X_t/(X_t + λ Y_t),   where X_t and Y_t are what is left at survey t

    Pollock et al. (1985, §3.2), solved by jaxopt. With more than three surveys the solution is by least
    squares in p, weighted by the inverse of its covariance, or equally if none is given.

    >>> np.asarray(jc.multi_type([0.5, 5 / 14, 0.5], [[500, 100], [100, 500]]).value["X"]).round(6).tolist()
    [1000.0, 1000.0]
    """
    args = Arguments()
    seen = args.proportions(p, (None,), n, var, cov)
    if len(seen.value) < 3:
        raise ValueError(f"p must hold at least three proportions; got {len(seen.value)}")
    return _MULTI_TYPE(args, seen, args.removals(removals, (len(seen.value) - 1, 2), removals_var), seen.uncertainty)


def _two_stage(p: Array, removals: Array) -> dict[str, Ratio | Array]:
    outer = jnp.stack([p[0], p[2]])
    X = Ratio(removals * outer * (1 - p[1]), difference(outer, p[1]))
    ratio = Ratio(removals[0] * (1 - p[0]) * X.bottom[1], removals[1] * p[2] * X.bottom[0])
    # With none of a type removed, nothing is known of its size.
    status = jnp.where(jnp.any(removals == 0), Status.NOT_IDENTIFIABLE, Status.OK)
    return abundance(jnp.sum(X.top / X.bottom), removals, X) | {"catchability_ratio": ratio, "status": status}


def _seen(unknowns: Array, gone: Array) -> tuple[Array, Array]:
    """X_t and λ Y_t. Solving for λY and not Y lets the search pass through λ = 0 to an infeasible root."""
    X, visible_Y, ratio = unknowns
    return X - gone[:, 0], visible_Y - ratio * gone[:, 1]


def _cleared(unknowns: Array, p: Array, gone: Array) -> Array:
    x, y = _seen(unknowns, gone)
    return (1 - p) * x - p * y


def _weighted(unknowns: Array, p: Array, gone: Array, root: Array) -> Array:
    x, y = _seen(unknowns, gone)
    return jax.scipy.linalg.solve_triangular(root, p - x / (x + y), lower=True)


def _multi_type(p: Array, removals: Array, uncertainty: Array | None) -> dict[str, Ratio | Array]:
    gone = jnp.concatenate([jnp.zeros((1, 2)), removals.cumsum(0)])
    solution = solve(_cleared, jnp.append(2 * gone[-1], 1.0), p, gone)
    # Cleared of fractions the equations are linear, so one with no root has it at infinity.
    parallel = solution.status == Status.NOT_CONVERGED
    if len(p) > 3:
        first, root = solution, jnp.linalg.cholesky(_regular(Measured(p, uncertainty).covariance()))
        solution = solve(_weighted, first.value, p, gone, root)
        solution = solution._replace(status=jnp.where(first.ok, solution.status, first.status))
    X, visible_Y, ratio = solution.value
    sizes = jnp.where(parallel, jnp.inf, jnp.stack([X, visible_Y / ratio]))
    status = jnp.where(parallel, Status.OK, solution.status)
    return abundance(sizes.sum(), gone[-1], sizes) | {"catchability_ratio": ratio, "status": status}


def _regular(covariance: Array) -> Array:
    """A proportion of 0 or 1 has no binomial variance; weigh it like the most precise of the others."""
    variances = jnp.diag(covariance)
    least = jnp.min(jnp.where(variances > 0, variances, 1))
    return covariance + jnp.diag(jnp.where(variances > 0, 0, least))


_CAUSE = (
    "Each removal must shift the ratio, in different directions or degrees, and toward the type that was "
    "spared. If it did not, the population may not be closed, or relative catchability may have changed."
)
_INSTEAD = 'calibrated_interval with models.cir(survey="class")'
_TWO_STAGE = ClosedForm(
    _two_stage,
    lambda p, removals: abundance_bounds(removals, "catchability_ratio"),
    _CAUSE,
    ("X_final",),
    instead=(_INSTEAD,),
)
_MULTI_TYPE = ClosedForm(
    _multi_type,
    lambda p, removals, _: abundance_bounds(removals.sum(0), "catchability_ratio"),
    _CAUSE,
    ("X_final",),
    instead=(_INSTEAD,),
)
