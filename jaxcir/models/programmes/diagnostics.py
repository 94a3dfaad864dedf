"""What may be wrong with a fit of many sites: too few animals, a unit of effort that matters, or varying capture."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.compiling import jacobian
from jaxcir.inference.labels import compiled_without_labels
from jaxcir.inference.model import Model, Params
from jaxcir.inference.regression import flat_coordinates, generalised_inverse, in_basis
from jaxcir.models.programmes.likelihood import ManySites, hooks_of, least_squares
from jaxcir.models.programmes.passes import LINKS, rows_made
from jaxcir.models.programmes.sites import Sites
from jaxcir.numerics.guards import divide
from jaxcir.results.diagnostics import Kind
from jaxcir.results.hypothesis_tests import HypothesisTest
from jaxcir.results.thresholds import of_counts, of_random_capture, of_unit

# The test of varying capture is aimed at this standard deviation, so that a few large catches do not decide it alone.
_LIKELY_SD = 0.4
# If the coefficients leave less than this share of the scores' variation, or of 1, it is only rounding error.
_LEAST_ROOM = 1e-6


def kinds_of_sites(hooks: ManySites, params: Params, sites: Sites) -> Params:
    """The model's `doubt` hook."""
    design, totals = hooks.formulas.design(sites), jnp.asarray(sites.caught).sum(1)
    overall = of_counts(totals.sum()[None])
    repeated = of_counts(jnp.sum(totals * (sites.made.sum(1) > 1))[None])
    found = {"N": overall, "capture_coef": jnp.where(repeated > overall, Kind.FEW_REPEATED, Kind.NONE)}
    found["capture_coef"] |= jnp.where(_is_shown_by_no_decline(hooks, params, sites), Kind.NO_DECLINE, Kind.NONE)
    if hooks.link == "logit" and sites.effort is not None:
        is_measured = jnp.any(sites.made & (sites.effort != 1))
        found["capture_coef"] |= of_unit(is_measured * _share_due_to_unit(hooks, params, sites))
    if terms := hooks.formulas.capture.random:
        shares, slopes = _shares_and_slopes(hooks, params, sites)
        information = totals * jnp.sum(shares * slopes**2, 0)
        kinds = [of_random_capture(design.groups.groupings[term.group].summed(information)) for term in terms]
        found["capture_sd"] = jnp.stack(kinds)
    return found


@compiled_without_labels
def varying_capture(model: Model, params: Params, sites: Sites) -> HypothesisTest:
    """A score test of a random effect on capture for each site, given the sites' totals.

    The statistic is a weighted sum of squares of each site's score, less the part that the coefficients can take up.
    It is referred to the scaled χ² that has its mean and variance.
    """
    hooks, totals = hooks_of(model), jnp.asarray(sites.caught).sum(1)
    params = params | hooks.formulas.design(sites).groups.effects(hooks.formulas.terms, params)
    shares, slopes = _shares_and_slopes(hooks, params, sites)

    def log_shares(coordinates: Array) -> tuple[Array, None]:
        return _log(hooks.passes(params | {in_basis("capture_coef"): coordinates}, sites).shares), None

    nuisance = jacobian(log_shares, hooks.coordinates("capture", params, sites))[0]
    caught, means = jnp.asarray(sites.caught).T, totals[None] * shares
    information, shared = jnp.sum(means * slopes**2, 0), jnp.einsum("js,jsk->sk", means * slopes, nuisance)
    of_coefficients = jnp.einsum("js,jsk,jsl->kl", means, nuisance, nuisance) / totals.sum()
    taken = shared @ generalised_inverse(of_coefficients, jnp.ones(shared.shape[1], bool)) / totals.sum()
    scores = jnp.sum(caught * slopes, 0) - taken @ jnp.einsum("js,jsk->k", caught, nuisance)

    # The scores' covariance is diag(information) − taken @ shared.T.
    weights, own = 1 / (1 + _LIKELY_SD**2 * information), jnp.sum(taken * shared, 1)
    overlap = shared.T @ (weights[:, None] * taken)
    kurtosis = totals * (jnp.sum(shares * slopes**4, 0) - 3 * jnp.sum(shares * slopes**2, 0) ** 2)
    mean = weights @ (information - own)
    variance = weights**2 @ (2 * information * (information - 2 * own)) + 2 * jnp.sum(overlap * overlap.T)
    variance += weights**2 @ (kurtosis * (1 - divide(own, information)) ** 4)
    scale = variance / (2 * mean)
    has_room = (mean > _LEAST_ROOM * (1 + weights @ information)) & (variance > _LEAST_ROOM * mean**2 / len(totals))
    return HypothesisTest(
        jnp.where(has_room, weights @ scores**2 / scale, np.nan), jnp.where(has_room, mean / scale, 0)
    )


def _shares_and_slopes(hooks: ManySites, params: Params, sites: Sites) -> tuple[Array, Array]:
    """[pass, site]: each pass's part of the catch, and the slope of its logarithm in the site's predictor."""

    def shares(shift: Array) -> Array:
        return hooks.passes(params | {"capture_effect": params.get("capture_effect", 0) + shift}, sites).shares

    found, slopes = jax.jvp(shares, (jnp.zeros(()),), (jnp.ones(()),))
    return found, divide(slopes, found)


def _is_shown_by_no_decline(hooks: ManySites, params: Params, sites: Sites) -> Array:
    """For each coordinate of capture, such as that of a gear which was never used twice at a site."""

    def declines(coordinates: Array) -> tuple[Array, None]:
        return hooks.log_catches(params | {in_basis("capture_coef"): coordinates}, sites)[0], None

    slopes = jacobian(declines, hooks.coordinates("capture", params, sites))[0]
    return flat_coordinates(slopes.T @ slopes / len(slopes), jnp.ones(slopes.shape[1], bool))


def _share_due_to_unit(hooks: ManySites, params: Params, sites: Sites) -> Array:
    """By about what share the sites' abundances would move, up or down, if effort were in a very small unit.

    The log of the hazard would then be linear in the terms and the random effects, as it is under the other link.
    """
    terms, passes = hooks.formulas.design(sites).capture, hooks.passes(params, sites)
    made, totals = rows_made(sites, terms.shape[1]), passes.caught.sum(0) + 0.5
    predictor = jnp.where(made, hooks.predictor("capture", params, sites), 0)
    random = hooks.formulas.capture.random
    sd = jnp.sqrt(sum(params["capture_sd"][i] ** 2 for i, term in enumerate(random) if not term.slope) + 0.0)
    below, middle, above = (jnp.log(LINKS["logit"].hazard(predictor + side * sd)) for side in (-1, 0, 1))
    straight = jnp.tensordot(least_squares(terms, middle, made * totals[None]), terms, 1)
    bend = jnp.where(made, jnp.abs(middle - straight) + jnp.abs((below + above) / 2 - middle), 0)
    N = divide(totals, passes.chance)
    response = divide(jnp.exp(-passes.total_hazard), passes.chance) * jnp.sum(passes.made * passes.hazard * bend, 0)
    return N @ response / N.sum()


def _log(x: Array) -> Array:
    return jnp.log(jnp.where(x > 0, x, 1))
