"""The nonparametric bootstrap, over stations, pairs or subsamples."""

from collections.abc import Hashable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.compiling import Bound, bound
from jaxcir.inference.delta import Formula, as_estimate
from jaxcir.numerics.guards import divide
from jaxcir.numerics.inputs import as_data, count_rows, require_count, require_x64, take_rows
from jaxcir.numerics.types import Numbers, PyTree
from jaxcir.results.estimate import Estimate
from jaxcir.results.replicates import Bootstrap, reported
from jaxcir.simulation.batch import batch, replicate

# The jackknife behind BCa intervals costs the square of this.
MAX_JACKKNIFE_ROWS = 20_000


def resample(
    key: Array,
    estimator: Formula,
    rows: PyTree,
    *,
    strata: Sequence[Hashable] | Numbers | None = None,
    n_resamples: int = 2000,
    batch_size: int | None = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Draw whole rows with replacement, and apply `estimator` to each such sample (Efron & Tibshirani 1993).

    Args:
        estimator: from rows to an `Estimate`, or to a dict of arrays.
        rows: a pytree of arrays with one row for each station. What shares a row stays paired.
        strata: a label for each row. Each position is then redrawn from its own stratum.

    >>> traps = np.array([[61.0, 40], [30, 22], [85, 66], [52, 31], [70, 55], [44, 27]])
    >>> boot = jc.resample(jax.random.key(0), lambda rows: jc.index_removal(rows.mean(0), 500), traps)
    >>> low, high = boot.interval("N", method="BCa")
    >>> bool(low < boot.estimate.value["N"] < high)
    True
    """
    require_x64()
    require_count("n_resamples", n_resamples, 2)
    rows = as_data(rows)
    n = count_rows("rows", rows, least=2)
    design = _stratify(strata, n)
    function = bound(estimator)
    estimate = as_estimate(estimator(jax.tree.map(jnp.asarray, rows)))
    values, status = replicate(
        key, bound(_redraw, function, rows, design), n_resamples, batch_size=batch_size, progress=progress
    )
    acceleration = None
    if n <= MAX_JACKKNIFE_ROWS:
        jackknife = batch(
            bound(_leave_out, function, rows, design), np.arange(n), batch_size=batch_size, progress=False
        )
        acceleration = _acceleration(jackknife, design[1])
    replicates, n_rows = {name: values[name] for name in estimate.value}, n + 1 - len(set(design[1].tolist()))
    return reported(Bootstrap(estimate, replicates, status, acceleration, n_rows))


def _stratify(strata: Sequence[Hashable] | Numbers | None, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows sorted by stratum; and for each row, where its stratum begins there and how long it is."""
    labels = np.zeros(n) if strata is None else np.asarray(strata)
    if labels.shape != (n,) or np.any(labels != labels):
        raise ValueError(f"strata must hold a label for each of the {n} rows, with none missing")
    names, stratum, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    if sizes.min() < 2:
        raise ValueError(
            f"stratum {names[sizes.argmin()]} has one row, which shows no variation: merge it with another"
        )
    return np.argsort(stratum, kind="stable"), (np.cumsum(sizes) - sizes)[stratum], sizes[stratum]


def _apply(estimator: Bound, rows: PyTree, chosen: Array) -> Estimate:
    return as_estimate(estimator(take_rows(rows, chosen)))


def _redraw(estimator: Bound, rows: PyTree, design: PyTree, key: Array) -> tuple[dict[str, Array], Array]:
    order, first, size = design
    result = _apply(estimator, rows, order[first + jax.random.randint(key, size.shape, 0, size)])
    return result.value, result.status


def _leave_out(estimator: Bound, rows: PyTree, design: PyTree, i: Array) -> dict[str, Array]:
    """Put the first row of its stratum in place of row i. Dropping it would move the rows that follow."""
    order, first, _ = design
    return _apply(estimator, rows, jnp.arange(len(order)).at[i].set(order[first[i]])).value


@jax.jit
def _acceleration(jackknife: dict[str, Array], stratum: Array) -> dict[str, Array]:
    """A sixth of the skewness of the rows' influences (Efron & Tibshirani 1993)."""

    def of(values: Array) -> Array:
        totals, counts = (jnp.zeros_like(values).at[stratum].add(x) for x in (values, 1.0))
        influence = (totals / counts)[stratum] - values
        return divide(jnp.sum(influence**3, 0), 6 * jnp.sum(influence**2, 0) ** 1.5)

    return jax.tree.map(of, jackknife)
