"""Variances from interpenetrating subsamples, which need no assumption about the distribution of counts."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxcir.inference.delta import Formula, Quantities, Ratio, as_estimate, propagate
from jaxcir.numerics.inputs import Inputs, count_rows, require_x64
from jaxcir.numerics.types import PyTree
from jaxcir.results.diagnostics import FIELLER
from jaxcir.results.estimate import Estimate
from jaxcir.results.intervals import RatioMoments
from jaxcir.results.variance import EstimatedVariance


def from_subsamples(estimator: Formula, subsamples: PyTree) -> Estimate:
    """`estimator` at the mean of k independent subsamples, with covariance J S Jᵀ/k.

    S is the subsamples' own covariance, so the errors hold however the counts are distributed (Pollock
    et al. 1985, §2.3.3). S is itself uncertain, so intervals and tests have k − 1 degrees of freedom.
    A quantity that has a Fieller interval keeps it, but it is NaN, like the errors, if any estimate is infinite.

    Args:
        estimator: from the mean subsample to an `Estimate` or a dict of arrays. Its own errors are ignored.
        subsamples: a pytree of arrays with one row for each subsample.

    >>> seen = np.array([[[31, 69], [18, 82]], [[36, 64], [24, 76]], [[23, 77], [18, 82]]])  # [route, time, type]
    >>> got = jc.from_subsamples(lambda x: jc.change_in_ratio(x[:, 0] / x.sum(1), [50, 0]), seen)
    >>> round(float(got.value["N"])), round(float(got.se["N"]))
    (400, 105)
    """
    require_x64()
    inputs = Inputs()
    subsamples = inputs.take_tree("subsamples", subsamples, low=-np.inf)
    k = count_rows("subsamples", subsamples, least=2)
    mean = jax.tree.map(lambda x: x.mean(0), subsamples)
    centred = jax.vmap(lambda row: ravel_pytree(row)[0])(subsamples) - ravel_pytree(mean)[0][None, :]
    plain = as_estimate(estimator(mean))

    def values(mean: PyTree) -> Quantities:
        result = as_estimate(estimator(mean))
        ratios = {name: Ratio(ratio.top, ratio.bottom) for name, ratio in result.uncertainty.ratios.items()}
        return result.value | ratios | {"status": result.status}

    bounds = {name: plain.bounds(name) for name in plain.value}
    result = propagate(values, mean, centred.T @ centred / (k * (k - 1)), bounds, inputs.valid)
    variance = EstimatedVariance(jnp.asarray(k - 1.0), is_matrix=True)
    ratios = {name: _if_it_varies(ratio) for name, ratio in result.uncertainty.ratios.items()}
    result = result.described_like(plain)
    uncertainty = replace(result.uncertainty, ratios=ratios, variance=variance)
    return replace(result, uncertainty=uncertainty, flags=replace(result.flags, instead=(FIELLER,)))


def _if_it_varies(ratio: RatioMoments) -> RatioMoments:
    """An estimator with any infinite result has derivatives of 0, which must not pass for certainty."""
    varies = ratio.top_variance + ratio.bottom_variance > 0
    return RatioMoments(*(jnp.where(varies, part, jnp.nan) for part in ratio))
