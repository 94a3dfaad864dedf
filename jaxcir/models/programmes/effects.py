"""How fitted abundance or capture changes with one covariate."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.inference.model import Model
from jaxcir.models.programmes.covariates import as_label, is_text
from jaxcir.models.programmes.design import require_sites
from jaxcir.models.programmes.likelihood import hooks_of
from jaxcir.models.programmes.passes import LINKS, mean_effort, rows_made
from jaxcir.models.programmes.predictors import Predictor, combined_codes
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
    points: np.ndarray  # of abundance: each site's value or level, and its estimate with the other covariates held
    levels: list[str]  # at which the other factors are held


def effects_of(model: Model) -> list[tuple[str, str]]:
    """The side and the name of each covariate in the fixed terms."""
    return [(side, name) for side, formula in hooks_of(model).formulas.sides.items() for name in formula.covariates]


def effect_of(model: Model, fit: Fit, sites: Sites, name: str, side: str | None, confidence_level: float) -> Effect:
    """Within the passes made. Other numbers are at their means, factors at their commonest, random terms at 0."""
    side, found = _predictor_with(model, sites, name, side)
    hooks, key, held = hooks_of(model), f"{side}_coef", _held(found, sites)
    own, is_used = found.table.columns[name], _used(found, sites)
    values = np.unique(own.values[is_used])
    if _is_factor(found, name, values):
        grid = np.array([x for x in own.levels or values if x in values])
        shown = np.array([str(x) if isinstance(x, bool) else as_label(x) for x in grid.tolist()])
    else:
        grid = shown = np.linspace(values[0], values[-1], _N_POINTS)
    centre, weighted, jacobian = combined_coefficients(fit, key, _terms_at(found, held | {name: grid}))
    margin = error_multiple(confidence_level, fit.uncertainty.variance) * jnp.sqrt(jnp.sum(weighted * jacobian, 1))
    ends = jnp.asarray([centre, centre - margin, centre + margin])
    effort = float(mean_effort(sites)) if hooks.link == "cloglog" else 1.0
    natural = jnp.exp(ends) if side == "abundance" else -jnp.expm1(-effort * LINKS[hooks.link].hazard(ends))
    estimate, low, high = np.asarray(natural)
    points = np.zeros((2, 0))
    levels = [str(x[0]) for other, x in held.items() if other != name and is_text(x)]
    if side == "abundance":
        x, rows = own.values[is_used], np.flatnonzero(found.known[0])[is_used]
        shift = combined_coefficients(fit, key, _terms_at(found, held | {name: x}) - found.matrix[:, 0, rows].T)[0]
        y = np.asarray(fit.value["site_N" if sites.area is None else "site_density"])[rows] * np.exp(shift)
        points = np.array([np.argmax(x[:, None] == grid, 1) if is_text(shown) else x, y])
    return Effect(side, shown, estimate, low, high, effort, points, levels)


def yearly_steps(model: Model, sites: Sites, time: str) -> tuple[np.ndarray, list[dict[str, str]]]:
    """[group, term]: the mean change in the terms of abundance for a unit of time. Also the factors of each group."""
    found = _predictor_with(model, sites, time, "abundance")[1]
    held, is_used = _held(found, sites), _used(found, sites)
    rows = {name: x.values[is_used] for name, x in found.table.columns.items()}
    if is_text(rows[time]) or time in _taken_as_factors(found):
        raise ValueError(f"{time} is a factor in this model, and a trend needs it as a number")
    first, last = rows[time].min(), rows[time].max()

    def steps(values: dict[str, np.ndarray]) -> np.ndarray:
        early, late = (_terms_at(found, held | values | {time: np.array([end])}) for end in (first, last))
        return (late - early) / (last - first)

    factors = {name: np.unique(x) for name, x in rows.items() if name != time and _is_factor(found, name, np.unique(x))}
    parting = [name for name, levels in factors.items() if np.ptp(steps({name: levels}), axis=0).any()]
    firsts = combined_codes([np.zeros(is_used.sum()), *(rows[name] for name in parting)])[1]
    labels = [{name: as_label(rows[name][row].item()) for name in parting} for row in firsts]
    return steps({name: rows[name][firsts] for name in parting}), labels


def combined_coefficients(fit: Fit, key: str, terms: np.ndarray) -> tuple[Array, Array, Array]:
    """`terms @ coefficients`, and two factors of its covariance. A coefficient with no estimate spoils only its rows.

    The coefficients' own covariances may cancel to nothing but rounding error, where their factors do not.
    """
    if key not in fit.value or jnp.shape(fit.value[key]) != terms.shape[1:]:
        raise ValueError("fit must be the one fit of this model to these sites")

    def summed(by_coefficient: Array) -> Array:
        return jnp.sum(jnp.where(terms != 0, by_coefficient[None, :], 0) * terms, 1)

    weighted, jacobian = (terms @ x[fit.layout.span(key)] for x in (fit.uncertainty.weighted, fit.uncertainty.jacobian))
    return summed(fit.value[key]), jnp.where(jnp.isnan(summed(fit.se[key]))[:, None], np.nan, weighted), jacobian


def has_levels(model: Model, sites: Sites, name: str) -> bool:
    """Whether each value of a covariate in the fixed terms of abundance has its own effect, and not a slope."""
    found = hooks_of(model).formulas.predictors(sites)["abundance"]
    return _is_factor(found, name, np.unique(sites.covariates.find(name).values))


def _predictor_with(model: Model, sites: Sites, name: str, side: str | None) -> tuple[str, Predictor]:
    require_sites(sites)
    choices = [pair for pair in effects_of(model) if pair[1] == name and side in (None, pair[0])]
    if not choices:
        there_are = ", ".join(f"{name} ({side})" for side, name in effects_of(model)) or "none"
        raise ValueError(f"the model has no effect of {name!r}{f' on {side}' if side else ''}; it has {there_are}")
    return choices[0][0], hooks_of(model).formulas.predictors(sites)[choices[0][0]]


def _used(found: Predictor, sites: Sites) -> np.ndarray:
    """For each row of the predictor's table. Which sites were fished is known even where the catches are traced."""
    if len(found.known) == 1:
        return found.table.fitted
    return np.asarray(rows_made(sites, len(found.known)))[found.known]


def _held(found: Predictor, sites: Sites) -> dict[str, np.ndarray]:
    """Each number's mean, and each factor's commonest level."""
    held = {}
    for name, covariate in found.table.columns.items():
        values, counts = np.unique(covariate.values[_used(found, sites)], return_counts=True)
        is_factor = _is_factor(found, name, values)
        held[name] = np.array([values[counts.argmax()] if is_factor else np.average(values, weights=counts)])
    return held


def _terms_at(found: Predictor, values: dict[str, np.ndarray]) -> np.ndarray:
    return found.at(dict(zip(values, np.broadcast_arrays(*values.values()), strict=True)))


def _is_factor(found: Predictor, name: str, values: np.ndarray) -> bool:
    return is_text(values) or name in _taken_as_factors(found) or len(values) <= 2


def _taken_as_factors(found: Predictor) -> set[str]:
    """The covariates that must keep to their own values, or they would make a new level."""
    pairs = zip(found.formula.variables, found.variables, strict=True)
    return {name for node, x in pairs if isinstance(x, Factor) and not x.is_logical for name in covariates_in(node)}
