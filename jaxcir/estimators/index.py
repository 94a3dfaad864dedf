"""The index-removal estimator."""

import jax.numpy as jnp
from jax import Array

from jaxcir.estimators.closed_form import Arguments, ClosedForm, abundance, abundance_bounds
from jaxcir.inference.delta import Ratio
from jaxcir.numerics.guards import difference
from jaxcir.numerics.inputs import as_array
from jaxcir.numerics.types import Numbers
from jaxcir.results.diagnostics import FIELLER
from jaxcir.results.estimate import Estimate
from jaxcir.results.status import Status


def index_removal(
    index: Numbers,
    removals: Numbers | None,
    *,
    var: Numbers | None = None,
    cov: Numbers | None = None,
    removals_var: Numbers | None = None,
) -> Estimate:
    """Abundance from the fall in an index, such as catch per trap, that a known removal causes.

        N = R c₁/(c₁ − c₂),   q = (c₁ − c₂)/R,   exploitation = (c₁ − c₂)/c₁

    Petrides (1949); Hoenig & Pollock (1998, eq. 1).

    Args:
        index: before and after. With shape [2, class] each class has its own estimate `X` and its own q.
        removals: the number removed, or one number for each class. None, if it is unknown, gives only `exploitation`.
        var, cov: the uncertainty of the index. Surveying the same stations twice gives a covariance.
        removals_var: the variance of an estimated removal.

    >>> round(float(jc.index_removal([30, 10], 2000).value["N"]))
    3000
    >>> float(jc.index_removal([40, 10], None).value["exploitation"])
    0.75
    """
    args = Arguments()
    classes = as_array("index", index).shape[1:2]
    indices = args.measured("index", index, (2, *classes), var, cov)
    if removals is not None:
        return _INDEX_REMOVAL(args, indices, args.removals(removals, classes, removals_var))
    if removals_var is not None:
        raise ValueError("removals_var was given without removals")
    return _EXPLOITATION(args, indices)


def initial_size(index: Array, removals: Array) -> Ratio:
    return Ratio(removals * index[0], difference(index[0], index[1]))


def _formula(index: Array, removals: Array) -> dict[str, Ratio | Array]:
    size = initial_size(index, removals)
    sizes = abundance(jnp.sum(size.top / size.bottom), removals, size) if removals.ndim else abundance(size, removals)
    status = jnp.where(jnp.any(removals == 0), Status.NOT_IDENTIFIABLE, Status.OK)
    return sizes | {"q": size.bottom / removals, "status": status}


_INDEX_REMOVAL = ClosedForm(
    _formula,
    lambda index, removals: abundance_bounds(removals, "q"),
    "The index must fall with the removal. If it did not, too few were removed, animals came in, or "
    'catchability changed. interval("N", method="fieller"), or "X" by class, shows what the data still allow.',
    targets=("N_final", "X_final"),
    instead=(FIELLER, "calibrated_interval with models.index_removal()"),
)
_EXPLOITATION = ClosedForm(
    lambda index: {"exploitation": Ratio(difference(index[0], index[1]), index[0])},
    lambda index: {"exploitation": (0, 1)},
    "The index must fall with the removal. If it did not, too few were removed, animals came in, or "
    'catchability changed. interval("exploitation", method="fieller") shows what the data still allow.',
)
