"""The parametric bootstrap."""

from collections.abc import Iterator

import jax
import numpy as np
from jax import Array

from jaxcir.compiling import bound
from jaxcir.inference.copies import check_inherited
from jaxcir.inference.fit import quiet_fit
from jaxcir.inference.labels import without_labels
from jaxcir.inference.model import Model, Params
from jaxcir.inference.request import Given, Request, make_request
from jaxcir.numerics.inputs import is_traced, require_count, take_rows
from jaxcir.numerics.types import PyTree
from jaxcir.results.estimate import Fit
from jaxcir.results.replicates import Bootstrap, reported
from jaxcir.simulation.batch import batch, replicate
from jaxcir.simulation.simulate import draw, with_predictions

# Of many studies' replicates, how many are held in memory at once.
_MOST_ROWS = 2**15


def bootstrap(
    key: Array,
    model: Model,
    data: PyTree,
    *,
    n_resamples: int = 2000,
    start: Given | None = None,
    fixed: Given | None = None,
    batch_size: int | None = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Fit the data, simulate `n_resamples` data sets at the estimate, and fit each of them.

    The standard error is the replicates' standard deviation (Efron & Tibshirani 1993). A fit that
    is not `ok` gives nothing to simulate from, and raises `ValueError`. A simulated data set has other latent
    variables and animals than the real one. So their replicates are drawn given the real data, at each refit's
    parameters (Harris 1989). A warning says if the replicates are far from centred on the estimate.

    >>> boot = jc.bootstrap(jax.random.key(0), jc.models.removal(), jc.Study(removals=[540, 260, 90]))
    >>> round(float(boot.se["N"]), -1)
    20.0
    """
    require_count("n_resamples", n_resamples, 2)
    request = make_request(model, data, start, fixed)
    model.hook("simulate", "bootstrap")
    check_inherited(model, request.data, "bootstrap", ["simulate"], ["derived"])
    estimate = quiet_fit(model, request)
    if not is_traced(estimate.status) and not estimate.ok:
        raise ValueError(f"there is no estimate to simulate from. {estimate.explain()}")
    return reported(bootstrap_of(key, model, request, estimate, n_resamples, batch_size=batch_size, progress=progress))


def bootstrap_of(
    key: Array,
    model: Model,
    request: Request,
    fit: Fit,
    n_resamples: int,
    *,
    batch_size: int | None = None,
    progress: bool | None = None,
) -> Bootstrap:
    """`bootstrap` for a fit already made."""

    @without_labels
    def refits(model: Model, request: Request) -> tuple[Params, Array]:
        one = bound(_refit, model, request, fit.interior_params, fit.ok)
        return replicate(key, one, n_resamples, batch_size=batch_size, progress=progress)

    values, status = refits(model, request)
    return Bootstrap(fit, {name: values[name] for name in fit.value}, status)


def bootstrap_each(
    key: Array, model: Model, request: Request, fits: Fit, n_resamples: int
) -> Iterator[tuple[int, Bootstrap]]:
    """For a stack of data sets and their fits, the place and bootstrap of each that is `ok`, all in shared batches.

    Each has the draws that it would have by itself.
    """
    data, fits = jax.tree.map(np.asarray, (request.data, fits))
    one, places = bound(_refit_row, model, request._replace(data=None), key), np.flatnonzero(fits.ok)
    n_blocks = min(-(-len(places) * n_resamples // _MOST_ROWS), len(places))
    for block in np.array_split(places, n_blocks) if n_blocks else []:
        draws = np.tile(np.arange(n_resamples, dtype=np.uint32), len(block))
        rows = *take_rows((data, fits.interior_params), block.repeat(n_resamples)), draws
        results = jax.tree.map(np.asarray, batch(one, rows))
        for i, place in enumerate(block.tolist()):
            values, status = take_rows(results, slice(i * n_resamples, (i + 1) * n_resamples))
            yield place, Bootstrap(take_rows(fits, place), {name: values[name] for name in fits.value}, status)


def _refit_row(model: Model, options: Request, key: Array, row: tuple[PyTree, Params, Array]) -> tuple[Params, Array]:
    data, params, number = row
    return _refit(model, options._replace(data=data), params, True, jax.random.fold_in(key, number.astype(np.uint32)))


def _refit(model: Model, request: Request, params: Params, ok: Array | bool, key: Array) -> tuple[Params, Array]:
    # The estimate is no start when it is at a limit, so each replicate works out its own.
    fit = quiet_fit(model, request._replace(data=draw(model, key, params, request.data), valid=ok))
    if model.unseen or model.declared("latent", request.data):
        return with_predictions(key, model, fit.interior_params, request.data, fit.value), fit.status
    return fit.value, fit.status
