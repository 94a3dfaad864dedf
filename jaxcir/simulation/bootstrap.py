"""The parametric bootstrap."""

from collections.abc import Mapping
from typing import Any

from jax import Array
from jax.tree_util import Partial

from jaxcir.inference.fit import quiet_fit
from jaxcir.inference.model import Model, Params
from jaxcir.inference.problem import Request, make_request
from jaxcir.numerics.inputs import is_traced, require_count
from jaxcir.results.replicates import Bootstrap, reported
from jaxcir.simulation.batch import replicate
from jaxcir.simulation.simulate import simulate


def bootstrap(
    key: Array,
    model: Model,
    data: Any,
    *,
    n_resamples: int = 2000,
    start: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    batch_size: int | None = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Fit the data, simulate `n_resamples` data sets at the estimate, and fit each of them.

    The standard error is the replicates' standard deviation (Efron & Tibshirani 1993). A fit that
    is not `ok` gives nothing to simulate from, and raises `ValueError`.

    >>> boot = jc.bootstrap(jax.random.key(0), jc.models.removal(), jc.Study(removals=[540, 260, 90]))
    >>> round(float(boot.se["N"]), -1)
    20.0
    """
    require_count("n_resamples", n_resamples, 2)
    request = make_request(model, data, start, fixed)
    model.hook("simulate", "bootstrap")
    estimate = quiet_fit(model, request)
    if not is_traced(estimate.status) and not estimate.ok:
        raise ValueError(f"there is no estimate to simulate from. {estimate.explain()}")
    one = Partial(_refit, model, request, estimate.interior_params, estimate.ok)
    values, status = replicate(key, one, n_resamples, batch_size=batch_size, progress=progress)
    return reported(Bootstrap(estimate, {name: values[name] for name in estimate.value}, status))


def _refit(model: Model, request: Request, params: Params, ok: Array, key: Array) -> tuple[Params, Array]:
    # The estimate is no start when it is at a limit, so each replicate works out its own.
    fit = quiet_fit(model, request._replace(data=simulate(key, model, params, request.data), valid=ok))
    return fit.value, fit.status
