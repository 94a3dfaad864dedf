"""Tests of hypotheses and of fit, and the choice among models."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import combinations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.inference.copies import check_inherited
from jaxcir.inference.dispersion import pearson_residuals
from jaxcir.inference.fit import quiet_fit
from jaxcir.inference.labels import compiled_without_labels
from jaxcir.inference.model import Model
from jaxcir.inference.posing import pose
from jaxcir.inference.request import Given, Request, make_request
from jaxcir.numerics.inputs import Inputs, is_traced
from jaxcir.numerics.types import Numbers, PyTree
from jaxcir.results.diagnostics import Diagnostic, Kind
from jaxcir.results.estimate import Estimate, Fit, announced
from jaxcir.results.hypothesis_tests import GoodnessOfFit, HypothesisTest, WaldTest
from jaxcir.results.status import Status, warn
from jaxcir.results.table import Row, Table
from jaxcir.results.thresholds import has_small_means

# A null model that fits better by more than this is not nested; less may be what a search left to gain at a limit.
_NOT_NESTED = 1e-3
# A correlation matrix has no extent along an axis with an eigenvalue below this.
_REDUNDANT = 1e-9
# Nor has a root of it, with a singular value below this. The coefficients of year and year² are between the two.
_REDUNDANT_IN_ROOT = 1e-13
# Checksums of the same observations differ by no more than this share, which is rounding error.
_SAME_DATA = 1e-12


def lr_test(null_fit: Fit, alternative_fit: Fit) -> HypothesisTest:
    """The likelihood-ratio test of nested fits: 2 (ℓ₁ − ℓ₀), over the alternative's dispersion (Wilks 1938).

    Fits of different data, or of different parts of them, are refused. A null value on the edge of its
    range, such as no clumping, makes the test conservative. With an estimated variance it is an F test.

    >>> carp = jc.datasets.grass_carp()
    >>> test = jc.lr_test(jc.fit(jc.models.cir(), carp), jc.fit(jc.models.cir(survey="class"), carp))
    >>> int(test.df), bool(test.pvalue < 0.01)
    (1, True)
    """
    inputs = _comparable([null_fit, alternative_fit])
    df = alternative_fit.n_params - null_fit.n_params
    gain = alternative_fit.log_likelihood - null_fit.log_likelihood
    inputs.require("the alternative", None, df > 0, "the fit with more parameters, and come second")
    inputs.require("the null", None, ~(gain < -_NOT_NESTED), "nested in the alternative, but it fits better")
    statistic = jnp.where(inputs.valid, 2 * jnp.maximum(gain, 0) / alternative_fit.dispersion, jnp.nan)
    variance = alternative_fit.uncertainty.variance
    if variance is None:
        return HypothesisTest(statistic, df)
    if variance.divisor is not None:
        # If only the alternative fits a variance, that is among the things tested, and not a nuisance.
        variance = replace(variance, df=jnp.where(null_fit.df == np.inf, np.inf, variance.df))
    return HypothesisTest(statistic, df, **variance.f_test(statistic, df, is_deviance=True))


def wald_test(estimate: Estimate, quantity: str | Callable[[dict[str, Array]], Array], null: Numbers = 0.0) -> WaldTest:
    """Whether a quantity, or a function of `estimate.value`, equals `null`: dᵀ C⁻¹ d, with d = value − null.

    For one number this is the square of Z = (value − null)/se. With `"catchability_ratio"` and 1 it is the
    test of equal catchability of Pollock et al. (1985, §3.1). With an estimated variance it is a t or F test.

    >>> carp = jc.two_stage([0.3821, 0.3142, 0.3914], [274, 159], n=[2586, 2018, 912])
    >>> round(float(jc.wald_test(carp, "catchability_ratio", 1).z), 2)
    2.94
    """
    if np.ndim(estimate.status):
        return jax.vmap(lambda one: wald_test(one, quantity, null))(estimate)
    if isinstance(quantity, str):
        estimate.layout.shape(quantity)
    value, covariance, root = estimate.transform_with_root(
        quantity if callable(quantity) else lambda value: value[quantity]
    )
    gap = value - Inputs().spread("null", null, value.shape, low=-np.inf)
    deviation = jnp.sqrt(jnp.diag(covariance))
    z = jnp.where(estimate.ok, gap.ravel() / deviation, jnp.nan)
    # Entries that repeat one another, or must sum to 1, count once.
    if root is None:
        spectrum, axes = jnp.linalg.eigh(covariance / deviation[:, None] / deviation[None, :])
        counted = ~(spectrum < _REDUNDANT)
    else:
        scaled = root / deviation[:, None]
        is_finite = jnp.isfinite(scaled).all()  # or LAPACK may never return
        axes, extents, _ = jnp.linalg.svd(jnp.where(is_finite, scaled, 0), full_matrices=False)
        spectrum, counted = jnp.where(is_finite, extents**2, np.nan), ~is_finite | (extents > _REDUNDANT_IN_ROOT)
    statistic, df = jnp.sum(jnp.where(counted, (z @ axes) ** 2 / spectrum, 0)), counted.sum()
    f_test = (
        estimate.uncertainty.variance.f_test(statistic, df, is_deviance=False) if estimate.uncertainty.variance else {}
    )
    return WaldTest(statistic, df, z.reshape(value.shape), **f_test)


def goodness_of_fit(
    model: Model, data: PyTree, *, start: Given | None = None, fixed: Given | None = None
) -> GoodnessOfFit:
    """Pearson's χ² = Σ (observed − mean)²/variance at the fit, from the model's `moments` (Seber 1982).

    df is the number of observations less the free parameters and any totals taken as given. The χ²
    distribution is a poor guide when many means are below 5, or the model fits a variance or random effects, and a
    warning then says so.

    >>> test = jc.goodness_of_fit(jc.models.removal(), jc.Study(removals=[45, 11, 18, 8]))
    >>> int(test.df), round(float(test.pvalue), 2)
    (2, 0.01)
    """
    request = make_request(model, data, start, fixed)
    model.hook("moments", "goodness_of_fit")
    check_inherited(model, request.data, "goodness_of_fit", ["moments"])
    fit = announced(quiet_fit(model, request))
    test = pearson_test(model, request, fit)
    if not is_traced(test) and fit.ok:
        if test.is_sparse:
            warn(str(Diagnostic(Kind.SPARSE_TEST)))
        if fit.df < np.inf or absorbs_misfit(model, request.data):
            warn(str(Diagnostic(Kind.FITTED_SPREAD)))
    return test


def absorbs_misfit(model: Model, data: PyTree) -> bool:
    """Random effects do, except in a regression of many sites, whose passes are left to test."""
    return bool(model.declared("latent", data)) and not model.structure.regression


@compiled_without_labels
def pearson_test(model: Model, request: Request, fit: Fit) -> GoodnessOfFit:
    """`goodness_of_fit` for a fit already made."""
    problem, tool = pose(model, request).settled(fit.point), "goodness_of_fit"
    observed, expected, _, layout = moments = problem.moments(fit.point, tool)
    residuals = pearson_residuals(problem, fit.point, tool)
    statistic, expected, residuals = (
        jnp.where(fit.status <= Status.UNBOUNDED, x, jnp.nan) for x in (jnp.nansum(residuals**2), expected, residuals)
    )
    df = jnp.maximum(problem.degrees_of_test(fit.point, tool), 0)
    is_sparse = has_small_means(*moments, problem.declared("counted")) & (df > 0) & (fit.status <= Status.UNBOUNDED)
    return GoodnessOfFit(statistic, df, observed, expected, residuals, layout, is_sparse=is_sparse)


def aic_table(fits: Mapping[str, Fit], *, dispersion: float = 1.0) -> Table:
    """Named fits of the same data, best first, with AIC = 2 k − 2 ℓ and weights ∝ exp(−ΔAIC/2).

    A `dispersion` above 1 divides ℓ, which gives QAIC (Burnham & Anderson 2002). A fit with no likelihood
    is listed last, with its status and no weight.

    >>> carp = jc.datasets.grass_carp()
    >>> fits = {survey: jc.fit(jc.models.cir(survey=survey), carp) for survey in ("constant", "class")}
    >>> [(row["model"], round(row["weight"], 2)) for row in jc.aic_table(fits).rows]
    [('class', 0.98), ('constant', 0.02)]
    """
    if not isinstance(fits, Mapping):
        fits = {str(i): fit for i, fit in enumerate(fits)}
    if not fits or is_traced(dict(fits)) or any(np.ndim(getattr(fit, "status", 0)) for fit in fits.values()):
        raise ValueError("aic_table needs one or more single, concrete fits")
    _comparable(list(fits.values()))
    scale = float(Inputs().take("dispersion", dispersion, (), positive=True))
    numbers = {name: (int(fit.status), int(fit.n_params), float(fit.log_likelihood)) for name, fit in fits.items()}
    return Table(rank_by_aic(numbers, scale))


def rank_by_aic(fits: Mapping[str, tuple[int, int, float]], dispersion: float = 1.0) -> list[Row]:
    """The rows of `aic_table`, from each fit's status, number of parameters and log-likelihood."""
    aic = np.array([2 * n_params - 2 * log_likelihood / dispersion for _, n_params, log_likelihood in fits.values()])
    delta = aic - np.fmin.reduce(aic)
    weight = np.exp(-delta / 2) / (np.nansum(np.exp(-delta / 2)) or 1)
    rows = [
        {"model": str(name), "status": Status(status).name, "n_params": n_params, "log_likelihood": log_likelihood}
        | {"aic": float(aic[i]), "delta": float(delta[i]), "weight": float(weight[i])}
        for i, (name, (status, n_params, log_likelihood)) in enumerate(fits.items())
    ]
    return [rows[i] for i in np.argsort(aic, kind="stable")]


def _comparable(fits: list[Fit]) -> Inputs:
    if not all(isinstance(fit, Fit) for fit in fits):
        raise ValueError("only results of fit have likelihoods to compare")
    # A stated model needs no label, as its signature says what it is the probability of.
    are_signed = all(fit.signature is not None for fit in fits)
    labels = dict.fromkeys(fit.observes for fit in fits if fit.observes or not are_signed)
    if len(labels) > 1:
        named = " and ".join(map(repr, labels))
        raise ValueError(f"these fits model different data ({named}), so their likelihoods cannot be compared")
    inputs = Inputs()
    for one, other in combinations(fits, 2):
        if one.signature is None or other.signature is None:
            same = _agree(one.fingerprint, other.fingerprint) | (one.fingerprint * other.fingerprint == 0)
            inputs.require("the fits", None, same, "of the same observations")
        else:
            rule = "of the same observations, given the same totals, and both as counts or both as measures"
            inputs.require("the fits", None, _are_alike(one.signature, other.signature), rule)
    return inputs


def _are_alike(one: Array, other: Array) -> Array:
    """The sizes of binomials count, unless one of the models has none."""
    return _agree(one[1], other[1]) | (_agree(one[0], other[0]) & ((one[0] == one[1]) | (other[0] == other[1])))


def _agree(checksum: Array, other: Array) -> Array:
    return abs(checksum - other) <= _SAME_DATA * other
