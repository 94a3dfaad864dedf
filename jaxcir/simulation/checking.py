"""Whether a model's simulator and its likelihood agree."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.compiling import bound
from jaxcir.inference.labels import without_labels
from jaxcir.inference.laplace.integrand import integrand_of
from jaxcir.inference.model import Model, Params, require_model
from jaxcir.inference.posing import pose
from jaxcir.inference.request import Given, Request
from jaxcir.numerics.inputs import as_data, is_traced, require_count, require_x64
from jaxcir.numerics.types import PyTree
from jaxcir.results.hypothesis_tests import HypothesisTest
from jaxcir.results.status import IMPOSSIBLE_DRAWS, warn
from jaxcir.simulation.batch import replicate
from jaxcir.simulation.simulate import complete_params, draw, take_params

# Scores with less variance than this along an axis of their correlations repeat one another there.
_REDUNDANT = 1e-10
# A mean this small beside the spread of the scores is rounding error, along an axis in which they do not vary.
_ROUNDING = 1e-4


def check_model(key: Array, model: Model, params: Given, design: PyTree, *, n: int = 2000) -> HypothesisTest:
    """Test that the score, ∇ℓ at the true `params`, has mean 0 in n of the model's own simulations (Bartlett 1953).

    The statistic is Hotelling's T² = n s̄ᵀ S⁻¹ s̄. A small p-value means that the simulator and the likelihood are of
    different models. Latent variables count among the parameters, at the values drawn, where the model tells those.
    Otherwise they are integrated out, and the test also feels the error of Laplace's method. Choose parameters well
    inside their ranges. The arguments must be concrete.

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
    scores, slacks = map(np.asarray, _scores(model, design, params, key, n))
    if n_failed := int(np.sum(~np.isfinite(scores).all(1))):
        raise ValueError(
            f"in {n_failed:,} of {n:,} simulations the score is not finite. The simulator may give data that the "
            f"likelihood rules out. {IMPOSSIBLE_DRAWS}"
        )
    test = _hotelling(scores[:, scores.any(0)])
    reaches_limit = (slacks < 1) & (slacks != slacks[0]).any(0)
    if test.pvalue < 0.05 and reaches_limit.any():
        warn(
            f"In {reaches_limit.any(1).sum():,} of {n:,} simulations a parameter is at a limit that the data set, as "
            "when every animal is caught. Even a right model then fails this test: choose parameters further inside."
        )
    return test


@without_labels
def _scores(model: Model, design: PyTree, params: Params, key: Array, n: int) -> tuple[Array, Array]:
    return replicate(key, bound(_score, model, design, params), n)


def _score(model: Model, design: PyTree, params: Params, key: Array) -> tuple[Array, Array]:
    """And each parameter's distance above its lower limit."""
    params, hidden = complete_params(model, params, design), model.structure.hidden
    whole = model.declared("whole_numbers", design)
    params = {name: jnp.round(x) if name in whole else x for name, x in params.items()}
    data = draw(model, key, params, design)
    problem = pose(model, Request.of(data))
    drawn = hidden(key, params, design) if hidden else {}
    is_marginal = bool(problem.latent) and not hidden

    def log_likelihood(params: Params) -> Array:
        if is_marginal:
            return integrand_of(model, params, data).log_integral()
        adjustment = model.structure.adjustment
        return model.log_likelihood(params, data) - (adjustment(params, data) if adjustment else 0)

    value, slopes = jax.value_and_grad(log_likelihood)(params | drawn)
    bounds = model.bounds(data) if model.bounds else {}
    scores, slacks = [], []
    for name, slope in slopes.items():
        if name not in drawn or name in problem.latent:  # a parameter that was drawn may be a count, with no score
            low, high = bounds.get(name, (None, None))
            scores.append(jnp.ravel(jnp.where(_is_held(low, high), 0, slope) + 0 * value))
            slacks.append(jnp.ravel((params | drawn)[name] - (-np.inf if low is None else low)))
    return jnp.concatenate(scores), jnp.concatenate(slacks)


def _is_held(low: PyTree, high: PyTree) -> Array | bool:
    return low is not None and high is not None and jnp.equal(low, high)


def _hotelling(scores: np.ndarray) -> HypothesisTest:
    n, size = scores.shape
    if n <= size:
        raise ValueError(f"n must be above the number of parameters and latent variables, {size:,}")
    scaled = scores / np.sqrt(np.mean(scores**2, 0))
    spread, axes = np.linalg.eigh(np.atleast_2d(np.cov(scaled.T))) if size else (np.zeros(0), np.zeros((0, 0)))
    means = scaled.mean(0) @ axes
    counted = (spread > _REDUNDANT) | (np.abs(means) > _ROUNDING)
    statistic, df = n * np.sum(means[counted] ** 2 / np.maximum(spread[counted], _REDUNDANT)), int(counted.sum())
    ratio = statistic * (n - df) / (max(df, 1) * (n - 1))
    return HypothesisTest(
        *map(jnp.asarray, (statistic, df)), f_ratio=jnp.asarray(ratio), residual_df=jnp.asarray(n - df)
    )
