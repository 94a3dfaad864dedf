"""The traditional change-in-ratio estimator."""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from jaxcir.estimators.closed_form import Arguments, ClosedForm, Measured, Prepared, abundance, abundance_bounds
from jaxcir.inference.delta import Ratio
from jaxcir.numerics.guards import difference
from jaxcir.numerics.inputs import require_option
from jaxcir.numerics.types import Numbers
from jaxcir.results.estimate import Estimate
from jaxcir.results.status import Status

# A sample may be the whole population, give or take this share for rounding error.
_ROUNDING = 1e-12


def change_in_ratio(
    p: Numbers,
    removals: Numbers,
    *,
    n: Numbers | None = None,
    var: Numbers | None = None,
    cov: Numbers | None = None,
    removals_var: Numbers | None = None,
    replacement: bool = True,
) -> Estimate:
    """Abundance from the change that a selective removal makes in the proportion of type x.

        N = (R_x − R p₂)/(p₁ − p₂),   X = (p₁ N, (1 − p₁) N)

    Kelker (1940); Pollock et al. (1985, eqs. 2.1–2.2). Both types must be equally visible.

    Args:
        p: the proportion of type x before and after.
        removals: (R_x, R_y). Negative removals are additions.
        n, var, cov: the uncertainty of p, as sample sizes, variances or a covariance matrix.
        removals_var: the variances of estimated removals.
        replacement: False gives hypergeometric variances, with the factor (N − n)/(N − 1); it needs n.

    >>> jc.change_in_ratio([0.0963, 0.0381], [56, 54], n=[1200, 900]).value["X"].round().tolist()
    [86.0, 804.0]
    """
    require_option("replacement", replacement, (True, False))
    args = Arguments()
    inputs = args.proportions(p, (2,), n, var, cov), args.removals(removals, (2,), removals_var, low=-jnp.inf)
    if replacement:
        return _WITH_REPLACEMENT(args, *inputs)
    if n is None:
        raise ValueError("replacement=False needs the sample sizes n")
    return _WITHOUT_REPLACEMENT(args, *inputs, args.spread("n", n, (2,)))


def initial_total(p: Array, removals: Array) -> Ratio:
    return Ratio(difference(removals[0], removals.sum() * p[1]), difference(p[0], p[1]))


def _formula(p: Array, removals: Array) -> dict[str, Ratio | Array]:
    N = initial_total(p, removals)
    return abundance(N, removals, Ratio(jnp.stack([p[0], 1 - p[0]]) * N.top, N.bottom))


def _at_surveys(p: Array, removals: Array) -> Array:
    return jnp.divide(*initial_total(p, removals)) - jnp.array([0, 1]) * removals.sum()


def _finite_formula(p: Array, removals: Array, n: Array) -> dict[str, Ratio | Array]:
    more_than_exist = jnp.any(n > _at_surveys(p, removals) * (1 + _ROUNDING)) & (p[0] != p[1])
    return _formula(p, removals) | {"status": jnp.where(more_than_exist, Status.INFEASIBLE, Status.OK)}


def _finite_errors(p: Measured, removals: Measured, n: Array) -> Prepared:
    present = _at_surveys(p.value, removals.value)
    correction = jnp.where(jnp.isfinite(present) & (present >= n), (present - n) / (present - 1), 1)
    return p._replace(uncertainty=p.uncertainty * correction), removals, n  # type: ignore[operator]


_WITH_REPLACEMENT = ClosedForm(
    _formula,
    lambda p, removals, *_: abundance_bounds(removals),
    "The ratio moved too little, too far or the wrong way for these removals: the population may not be "
    "closed, or catchability may have changed or differ between the types. "
    'interval("N", method="fieller") shows what the data still allow.',
    targets=("N_final", "X_final"),
    instead=("calibrated_interval with models.cir()",),
)
_WITHOUT_REPLACEMENT = replace(
    _WITH_REPLACEMENT,
    formula=_finite_formula,
    prepare=_finite_errors,
    cause="A sample may be larger than the estimated population. " + _WITH_REPLACEMENT.cause,
)
