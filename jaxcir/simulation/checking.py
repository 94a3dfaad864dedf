"""Whether a model's simulator and its likelihood agree, and whether Laplace's method serves it."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.compiling import Fixed, bound, rowwise
from jaxcir.inference.labels import without_labels
from jaxcir.inference.laplace.indices import for_indices
from jaxcir.inference.laplace.integrand import integrand_of
from jaxcir.inference.model import Model, Params, require_model
from jaxcir.inference.request import Given
from jaxcir.numerics.inputs import as_data, is_traced, require_count, require_x64
from jaxcir.numerics.types import PyTree
from jaxcir.results.hypothesis_tests import ModelCheck
from jaxcir.results.layout import Layout
from jaxcir.results.status import IMPOSSIBLE_DRAWS, warn
from jaxcir.simulation.batch import replicate
from jaxcir.simulation.simulate import complete_params, draw, take_params

# Scores with less variance than this along an axis of their correlations repeat one another there.
_REDUNDANT = 1e-10
# A mean this small beside the spread of the scores is rounding error, along an axis in which they do not vary.
_ROUNDING = 1e-4
# With more latent variables than this, or than half the simulations, the scores of each array of them are summed.
_MOST_LATENT = 1000
# A bias of so many standard errors takes a 95% interval's coverage below 94%. It must show at that p-value too.
_POOR, _SURE = 0.3, 0.001


def check_model(key: Array, model: Model, params: Given, design: PyTree, *, n: int = 2000) -> ModelCheck:
    """Test that the score, ∇ℓ at the true `params`, has mean 0 in n of the model's own simulations (Bartlett 1953).

    The statistic is Hotelling's T² = n s̄ᵀ S⁻¹ s̄. A small p-value means that the simulator and the likelihood are of
    different models. Latent variables count among the parameters, at the values drawn, where the model tells those.

    They are also integrated out, and then S⁻¹ s̄ is the bias of Laplace's method. If that passes 0.3 standard errors,
    a warning says so, and the test is of that score. It always is where the model does not tell what it drew. Choose
    parameters well inside their ranges. The arguments must be concrete.

    >>> truth, design = {"X": [500], "removal_q": 0.8}, jc.Study(removals=np.ones(3))
    >>> bool(jc.check_model(jax.random.key(0), jc.models.removal(), truth, design).pvalue > 0.01)
    True
    """
    require_x64()
    require_model(model)
    require_count("n", n, 2)
    model.hook("simulate", "check_model")
    params, design = take_params(params), as_data(design)
    if is_traced((key, params, design)):
        raise ValueError("check_model needs concrete arguments")
    if model.check:
        model.check(design)
    scores, marginal, slacks = jax.tree.map(np.asarray, _scores(for_indices(model, design), design, params, key, n))
    if n_failed := int(np.sum(~np.isfinite(scores).all(1))):
        raise ValueError(
            f"in {n_failed:,} of {n:,} simulations the score is not finite. The simulator may give data that the "
            f"likelihood rules out. {IMPOSSIBLE_DRAWS}"
        )
    test = _hotelling(scores)
    reaches_limit = (slacks < 1) & (slacks != slacks[0]).any(0)
    if test.pvalue < 0.05 and reaches_limit.any():
        warn(
            f"In {reaches_limit.any(1).sum():,} of {n:,} simulations a parameter is at a limit that the data set, as "
            "when every animal is caught. Even a right model then fails this test: choose parameters further inside."
        )
    return _with_laplace(test, marginal, bool(model.structure.hidden)) if marginal else test


def _with_laplace(test: ModelCheck, marginal: Mapping[str, np.ndarray], is_joint: bool) -> ModelCheck:
    """From the scores with the latent variables integrated out, whose mean is the information times the bias."""
    layout = Layout.of({name: x[0] for name, x in marginal.items()})
    scores = np.concatenate([x.reshape(len(x), -1) for x in marginal.values()], 1)
    if n_lost := int(np.sum(~np.isfinite(scores).all(1))):
        warn(f"In {n_lost:,} of {len(scores):,} simulations Laplace's method found no mode, so a fit would fail too.")
        return test
    scaled = scores / np.sqrt(np.mean(scores**2, 0) + np.finfo(float).tiny)
    covariance = np.linalg.pinv(np.atleast_2d(np.cov(scaled.T)), _REDUNDANT, hermitian=True)
    bias = covariance @ scaled.mean(0) / np.sqrt(np.diag(covariance) + np.finfo(float).tiny)
    own, worst = _hotelling(scores), np.argmax(np.abs(bias))
    # If the simulator and the likelihood differ, that is the fault, and no bias can be put down to the method.
    if is_joint and test.pvalue < _SURE:
        return test
    if own.pvalue < _SURE and abs(bias[worst]) > _POOR:
        cause = "Laplace's method is poor here" + ("" if is_joint else ", or the simulator and the likelihood differ")
        warn(
            f"{cause}: estimates of {layout.entries()[worst][1]} are off by {bias[worst]:+.2f} standard errors. Give "
            "each latent variable more data, or replace it by a distribution such as BetaBinomial; or else use "
            "calibrated_interval, which allows for the bias."
        )
        test = own
    return replace(test, laplace_bias=layout.unflatten(jnp.asarray(bias)))


@without_labels
def _scores(model: Model, design: PyTree, params: Params, key: Array, n: int) -> tuple[Array, Params, Array]:
    return replicate(key, bound(_score, model, Fixed(min(n // 2, _MOST_LATENT)), design, params), n)


def _score(model: Model, most: Fixed, design: PyTree, params: Params, key: Array) -> tuple[Array, Params, Array]:
    """Also that with any latent variables integrated out; and each parameter's distance above its lower limit."""
    params, hidden = complete_params(model, params, design), model.structure.hidden
    whole = model.declared("whole_numbers", design)
    params = {name: jnp.round(x) if name in whole else x for name, x in params.items()}
    data = draw(model, key, params, design)
    latent, bounds = model.declared("latent", data), model.bounds(data) if model.bounds else {}
    drawn = hidden(key, params, design) if hidden else {}
    params |= drawn

    def score_of(log_likelihood: Callable[[Params], Array], names: list[str]) -> Params:
        adjustment = model.structure.adjustment or (lambda params, data: jnp.zeros(()))
        value, slopes = jax.value_and_grad(lambda x: log_likelihood(x) - adjustment(x, data))(params)
        return {
            name: jnp.where(_is_held(*bounds.get(name, (None, None))), 0, slopes[name]) + 0 * value for name in names
        }

    # A parameter that was drawn may be a count, with no score.
    names = sorted(name for name in params if name not in drawn and name not in latent)
    integrate = rowwise(lambda: score_of(lambda x: integrand_of(model, x, data).log_integral(), names))
    scores = marginal = integrate() if latent else {}
    if hidden or not latent:
        scores = score_of(lambda x: model.log_likelihood(x, data), sorted([*names, *latent]))
        if sum(scores[name].size for name in latent) > most.value:
            scores |= {name: scores[name].sum() for name in latent}
    lows = {name: low for name in names if (low := bounds.get(name, (None, None))[0]) is not None}
    slacks = [jnp.ravel(params[name] - lows.get(name, -np.inf)) for name in names]
    return jnp.concatenate([*map(jnp.ravel, scores.values())]), marginal, jnp.concatenate([jnp.zeros(0), *slacks])


def _is_held(low: PyTree, high: PyTree) -> Array | bool:
    return low is not None and high is not None and jnp.equal(low, high)


def _hotelling(scores: np.ndarray) -> ModelCheck:
    scores = scores[:, scores.any(0)]
    n, size = scores.shape
    if n <= size:
        raise ValueError(f"n must be above the number of parameters and latent variables, {size:,}")
    scaled = scores / np.sqrt(np.mean(scores**2, 0))
    spread, axes = np.linalg.eigh(np.atleast_2d(np.cov(scaled.T))) if size else (np.zeros(0), np.zeros((0, 0)))
    means = scaled.mean(0) @ axes
    counted = (spread > _REDUNDANT) | (np.abs(means) > _ROUNDING)
    statistic, df = n * np.sum(means[counted] ** 2 / np.maximum(spread[counted], _REDUNDANT)), int(counted.sum())
    ratio = statistic * (n - df) / (max(df, 1) * (n - 1))
    return ModelCheck(*map(jnp.asarray, (statistic, df)), f_ratio=jnp.asarray(ratio), residual_df=jnp.asarray(n - df))
