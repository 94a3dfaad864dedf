"""The minimum-variance mean of the change-in-ratio and index-removal estimates."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcir.estimators.closed_form import (
    Arguments,
    ClosedForm,
    Measured,
    Prepared,
    abundance,
    abundance_bounds,
    joint_uncertainty,
)
from jaxcir.estimators.index import initial_size
from jaxcir.estimators.ratio import initial_total
from jaxcir.inference.delta import Ratio
from jaxcir.numerics.guards import divide
from jaxcir.numerics.types import Numbers
from jaxcir.results.estimate import Estimate
from jaxcir.results.layout import Range
from jaxcir.results.thresholds import of_counts


def cir_index_mean(
    index: Numbers,
    removals: Numbers,
    *,
    var: Numbers | None = None,
    cov: Numbers | None = None,
    removals_var: Numbers | None = None,
) -> Estimate:
    """Both estimates from the same catch rates, and their best weighted mean, allowing for their covariance.

        N = w N_cir + (1 − w) N_index,   w = (V_index − C)/(V_cir + V_index − 2 C)

    Dawe, Hoenig & Xu (1993). The standard error takes the `weight` w as known. Both types must be equally
    catchable.

    Args:
        index: catch rates of types x and y before and after, [time, type].
        removals: (R_x, R_y).
        var, cov: the uncertainty of the index, which the weights need. For Poisson counts, `var=index`.

    >>> counts = np.array([[300.0, 700], [110, 680]])
    >>> got = jc.cir_index_mean(counts, [2000, 0], var=counts)
    >>> [round(float(got.value[name])) for name in ("N_cir", "N_index", "N")]
    [10709, 9524, 10328]
    """
    if var is None and cov is None:
        raise ValueError("the weights need var or cov; for Poisson counts, pass var=index")
    args = Arguments()
    return _MEAN(args, args.measured("index", index, (2, 2), var, cov), args.removals(removals, (2,), removals_var))


def _both(index: Array, removals: Array) -> Array:
    totals = index.sum(1)
    ratios = initial_total(index[:, 0] / totals, removals), initial_size(totals, removals.sum())
    return jnp.stack([top / bottom for top, bottom in ratios])


def _with_weight(index: Measured, removals: Measured) -> Prepared:
    slopes = jnp.hstack([part.reshape(2, -1) for part in jax.jacfwd(_both, (0, 1))(index.value, removals.value)])
    (cir, shared), (_, by_index) = slopes @ joint_uncertainty([index, removals]) @ slopes.T
    weight = (by_index - shared) / (cir + by_index - 2 * shared)
    # An infinite estimate has no variance to weigh, and must show in the mean.
    return index, removals, jnp.where(jnp.isfinite(weight), weight, 0.5)


def _formula(index: Array, removals: Array, weight: Array) -> dict[str, Ratio | Array]:
    cir, by_index = _both(index, removals)
    mean = abundance(weight * cir + (1 - weight) * by_index, removals)
    return mean | {"N_cir": cir, "N_index": by_index, "weight": weight}


def _diagnose(estimate: Estimate, index: Measured, removals: Measured) -> Array:
    """The weight is taken as known, but is itself erratic where the index is no more precise than a small count."""
    return of_counts(divide(index.value**2, jnp.diag(index.covariance()).reshape(2, 2)).sum(0))


def _bounds(index: Array, removals: Array, weight: Array) -> dict[str, Range]:
    bounds = abundance_bounds(removals.sum())
    return bounds | {"N_cir": bounds["N"], "N_index": bounds["N"]}


_MEAN = ClosedForm(
    _formula,
    _bounds,
    "The ratio or the index moved too little or the wrong way. Use the other estimate alone, or fit "
    'models.combined(parts=("cir", "index")).',
    targets=("N_final",),
    prepare=_with_weight,
    diagnose=_diagnose,
    instead=('calibrated_interval with models.combined(("cir", "index"))',),
)
