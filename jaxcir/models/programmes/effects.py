"""How fitted abundance or capture changes with one covariate."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxcir.inference.model import Model
from jaxcir.models.programmes.covariates import as_label, is_text
from jaxcir.models.programmes.design import require_sites
from jaxcir.models.programmes.likelihood import hooks_of
from jaxcir.models.programmes.passes import LINKS, mean_effort, rows_made
from jaxcir.models.programmes.predictors import Predictor
from jaxcir.models.programmes.sites import Sites
from jaxcir.models.programmes.variables import Factor, covariates_in
from jaxcir.results.estimate import Fit
from jaxcir.results.variance import error_multiple

_N_POINTS = 60


class Effect(NamedTuple):
    """λ for a unit of area, or p for so much `effort`, at each of `values`: a grid of numbers, or levels."""

    side: str
    values: np.ndarray
    estimate: np.ndarray
    low: np.ndarray
    high: np.ndarray
    effort: float  # under the logit one unit, which the model is about; otherwise that of a mean pass


def effects_of(model: Model) -> list[tuple[str, str]]:
    """The side and the name of each covariate in the fixed terms."""
    return [(side, name) for side, formula in hooks_of(model).formulas.sides.items() for name in formula.covariates]


def effect_of(model: Model, fit: Fit, sites: Sites, name: str, side: str | None, confidence_level: float) -> Effect:
    """Within the passes made. Other numbers are at their means, factors at their commonest, random terms at 0."""
    require_sites(sites)
    choices = [pair for pair in effects_of(model) if pair[1] == name and side in (None, pair[0])]
    if not choices:
        there_are = ", ".join(f"{name} ({side})" for side, name in effects_of(model)) or "none"
        raise ValueError(f"the model has no effect of {name!r}{f' on {side}' if side else ''}; it has {there_are}")
    side, hooks = choices[0][0], hooks_of(model)
    found, key, columns = hooks.formulas.predictors(sites)[side], f"{side}_coef", {}
    if fit.layout.shape(key) != (len(found.terms),) or np.ndim(fit.status):
        raise ValueError("fit must be the one fit of this model to these sites")
    is_used = np.asarray(rows_made(sites, len(found.known)))[found.known]
    for other, covariate in found.table.columns.items():
        values, counts = np.unique(covariate.values[is_used], return_counts=True)
        is_factor = is_text(values) or other in _taken_as_factors(found) or len(values) <= 2
        if other != name:
            columns[other] = values[counts.argmax()] if is_factor else np.average(values, weights=counts)
        elif is_factor:
            grid = columns[name] = np.array([x for x in covariate.levels or values if x in values])
            shown = np.array([str(x) if isinstance(x, bool) else as_label(x) for x in grid.tolist()])
        else:
            grid = shown = columns[name] = np.linspace(values[0], values[-1], _N_POINTS)
    centre, se = _combined(fit, key, found.at({other: np.broadcast_to(x, grid.shape) for other, x in columns.items()}))
    margin = error_multiple(confidence_level, fit.uncertainty.variance) * se
    ends = jnp.asarray([centre, centre - margin, centre + margin])
    effort = float(mean_effort(sites)) if hooks.link == "cloglog" else 1.0
    natural = jnp.exp(ends) if side == "abundance" else -jnp.expm1(-effort * LINKS[hooks.link].hazard(ends))
    estimate, low, high = np.asarray(natural)
    return Effect(side, shown, estimate, low, high, effort)


def _taken_as_factors(found: Predictor) -> set[str]:
    """The covariates that must keep to their own values, or they would make a new level."""
    pairs = zip(found.formula.variables, found.variables, strict=True)
    return {name for node, x in pairs if isinstance(x, Factor) and not x.is_logical for name in covariates_in(node)}


def _combined(fit: Fit, key: str, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`terms @ coefficients`, and its error. A coefficient that has no estimate spoils only the rows that need it."""

    def summed(by_coefficient: np.ndarray) -> np.ndarray:
        return np.sum(np.where(terms != 0, by_coefficient, 0) * terms, 1)

    # The coefficients' own covariances may cancel to nothing but rounding error, where their factors do not.
    weighted, slopes = (
        terms @ np.asarray(x)[fit.layout.span(key)] for x in (fit.uncertainty.weighted, fit.uncertainty.jacobian)
    )
    has_error = ~np.isnan(summed(np.asarray(fit.se[key])))
    return summed(np.asarray(fit.value[key])), np.sqrt(np.where(has_error, np.sum(weighted * slopes, 1), np.nan))
