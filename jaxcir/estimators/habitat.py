"""How a closed population is shared among regions, from catch rates alone (Heimbuch & Hoenig 1989)."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.estimators.closed_form import Arguments, ClosedForm, Measured
from jaxcir.inference.delta import Ratio
from jaxcir.inference.solve import Solution, solve
from jaxcir.numerics.inputs import take_names
from jaxcir.numerics.types import Numbers
from jaxcir.results.estimate import Estimate
from jaxcir.results.meanings import Meaning, Role
from jaxcir.results.status import Status

# Singular values below this share of the largest are rounding error.
_SINGULAR = 1e-12


def habitat_use(
    cpue: Numbers,
    *,
    var: Numbers | None = None,
    cov: Numbers | None = None,
    size: Numbers | None = None,
    survival: Numbers | None = None,
    regions: Sequence[str] | None = None,
) -> Estimate:
    """The share of the population in each region, when gear efficiency differs by region and is unknown.

        b = Y⁻¹ 1,   proportion = Y diag(b),   abundance_index = 1/b,   φ_i/φ_j = (b_j s_i)/(b_i s_j)

    Heimbuch & Hoenig (1989, eq. 3.3). The `determinant` of Y shows whether the animals moved enough:
    distrust the estimates if its standard error is about as large as it is.

    With more occasions than regions, b and the true catch rates are those nearest to Y, in the metric of
    its covariance, for which every occasion's shares sum to 1. Without `var` or `cov`, the catch rates
    are taken to have equal coefficients of variation.

    Args:
        cpue: Y, mean catch per unit effort, [time, region].
        var, cov: its uncertainty.
        size: each region's area or volume s, for `gear_efficiency`; by default all equal.
        survival: the share that survives from each occasion to the next; one number, or one for each gap.
        regions: a name for each region, for printing.

    >>> np.asarray(jc.habitat_use([[8.0, 1.0], [2.0, 4.0]]).value["proportion"]).round(6).tolist()
    [[0.8, 0.2], [0.2, 0.8]]
    """
    args = Arguments()
    rates, survival = take_catch_rates(args, cpue, var, cov, survival)
    size = args.spread("size", 1.0 if size is None else size, rates.value.shape[1:], positive=True)
    names = take_names("regions", regions, len(size))
    labels = {"proportion": [None, names], "abundance_index": [names], "gear_efficiency": [names, names]}
    return _HABITAT_USE(args, rates, size, survival, rates.uncertainty, labels=labels)


def take_catch_rates(
    args: Arguments, cpue: Numbers, var: Numbers | None, cov: Numbers | None, survival: Numbers | None
) -> tuple[Measured, Array]:
    rates = args.measured("cpue", cpue, (None, None), var, cov)
    n_times, n_regions = rates.value.shape
    if not 2 <= n_regions <= n_times:
        raise ValueError(
            f"cpue is [time, region], and needs two or more regions and at least as many occasions; got "
            f"{n_times} occasions of {n_regions} regions. pool_regions can join regions."
        )
    return rates, args.spread("survival", 1.0 if survival is None else survival, (n_times - 1,), positive=True, high=1)


def without_mortality(cpue: Array, survival: Array, uncertainty: Array | None) -> tuple[Array, Array]:
    """The catch rates, and their covariance, as if none had died."""
    factor = jnp.broadcast_to(1 / jnp.cumprod(jnp.append(1.0, survival))[:, None], cpue.shape).ravel()
    covariance = Measured(cpue, cpue.ravel() ** 2 if uncertainty is None else uncertainty).covariance()
    return cpue * factor.reshape(cpue.shape), covariance * factor[:, None] * factor[None, :]


def closure_residuals(b: Array, rates: Array, covariance: Array) -> Array:
    """How far each occasion's shares are from summing to 1, whitened."""
    totals = jnp.kron(jnp.eye(len(rates)), b[None, :])
    root = jnp.linalg.cholesky(totals @ covariance @ totals.T)
    return jax.scipy.linalg.solve_triangular(root, rates @ b - 1, lower=True)


def nearest_closed(rates: Array, covariance: Array) -> Solution:
    """b by generalised least squares, allowing for error in every catch rate."""
    return solve(
        closure_residuals, jnp.linalg.lstsq(jax.lax.stop_gradient(rates), jnp.ones(len(rates)))[0], rates, covariance
    )


def _formula(cpue: Array, size: Array, survival: Array, uncertainty: Array | None) -> dict[str, Ratio | Array]:
    rates, covariance = without_mortality(cpue, survival, uncertainty)
    n_times, n_regions = rates.shape
    scaled = jax.lax.stop_gradient(rates / rates.max(0, keepdims=True))
    spectrum = jnp.linalg.svd(scaled, compute_uv=False)
    moved = spectrum[-1] > _SINGULAR * spectrum[0]
    if n_times == n_regions:
        b, extra = (
            jnp.linalg.solve(rates, jnp.ones(n_times)),
            {"determinant": jnp.linalg.det(rates), "status": Status.OK},
        )
    else:
        b, status, _ = nearest_closed(rates, covariance)
        totals, extra = jnp.kron(jnp.eye(n_times), b[None, :]), {"status": status}
        excess = jnp.linalg.solve(totals @ covariance @ totals.T, rates @ b - 1)
        rates = rates - (covariance @ totals.T @ excess).reshape(rates.shape)
    efficiency = size / b
    return {
        "proportion": rates * b[None, :],
        "abundance_index": 1 / b,
        "gear_efficiency": jnp.where(np.eye(n_regions, dtype=bool), 1, efficiency[:, None] / efficiency[None, :]),
    } | extra | {"status": jnp.where(moved, extra["status"], Status.NOT_IDENTIFIABLE)}  # fmt: skip


_HABITAT_USE = ClosedForm(
    _formula,
    lambda *_: {"proportion": (0, 1), "abundance_index": (0, np.inf), "gear_efficiency": (0, np.inf)},
    "The animals may have moved too little between occasions, or the population may not be closed. "
    "Try other occasions (habitat_subsets) or fewer regions (pool_regions).",
    targets=("abundance_index",),
    instead=("resample on the stations, if there are many",),
    meanings={
        "proportion": Meaning("Share of the population"),
        "abundance_index": Meaning("Catch rate if all were there"),
        "gear_efficiency": Meaning("Relative gear efficiency", Role.RECIPROCAL_PAIRS),
        "determinant": Meaning("Determinant"),
    },
)
