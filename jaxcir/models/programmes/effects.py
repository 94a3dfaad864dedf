"""How fitted abundance or capture changes with one covariate."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from jaxcir.inference.model import Model
from jaxcir.models.programmes.covariates import as_label, is_missing, is_text
from jaxcir.models.programmes.design import Formulas, require_sites
from jaxcir.models.programmes.predictors import predictor
from jaxcir.models.programmes.sites import Sites
from jaxcir.results.estimate import Fit
from jaxcir.results.variance import error_multiple

_N_POINTS = 60


class Effect(NamedTuple):
    """λ for a unit of area, or p for a unit of effort, at each of `values`: a grid of numbers, or levels."""

    side: str
    values: np.ndarray
    estimate: np.ndarray
    low: np.ndarray
    high: np.ndarray


def effects_of(model: Model) -> list[tuple[str, str]]:
    """The side and the name of each covariate in the fixed terms."""
    return [(side, name) for side, formula in _formulas(model).sides.items() for name in formula.variables.values()]


def effect_of(model: Model, fit: Fit, sites: Sites, name: str, side: str | None, confidence_level: float) -> Effect:
    """Other numbers are at their means, factors at their commonest levels, and random intercepts at 0."""
    require_sites(sites)
    choices = [pair for pair in effects_of(model) if pair[1] == name and side in (None, pair[0])]
    if not choices:
        there_are = ", ".join(f"{name} ({side})" for side, name in effects_of(model)) or "none"
        raise ValueError(f"the model has no effect of {name!r}{f' on {side}' if side else ''}; it has {there_are}")
    side = choices[0][0]
    formula = _formulas(model).sides[side]
    found, columns = predictor(side, formula, sites.covariates), {}
    for alias, other in formula.variables.items():
        values = sites.covariates.find(other)
        levels, counts = np.unique(values[~is_missing(values)], return_counts=True)
        is_factor = is_text(levels) or alias in found.of_factors or len(levels) <= 2
        if other == name:
            grid = columns[alias] = levels if is_factor else np.linspace(levels[0], levels[-1], _N_POINTS)
            shown = np.array(list(map(as_label, grid.tolist()))) if is_factor else grid
        else:
            columns[alias] = levels[counts.argmax()] if is_factor else np.average(levels, weights=counts)
    terms = found.at({alias: np.broadcast_to(x, grid.shape) for alias, x in columns.items()})
    key = f"{side}_coef"
    if fit.layout.shape(key) != terms.shape[1:] or np.ndim(fit.status):
        raise ValueError("fit must be the one fit of this model to these sites")

    def used(x: np.ndarray, where: np.ndarray) -> np.ndarray:
        """A coefficient that has no estimate spoils only the rows that need it."""
        return np.where(where, x, 0)

    centre = np.sum(used(np.asarray(fit.value[key]), terms != 0) * terms, 1)
    pairs = terms[:, :, None] * terms[:, None, :]
    se = np.sqrt(np.sum(used(np.asarray(fit.covariance(key)), pairs != 0) * pairs, (1, 2)))
    margin, link = error_multiple(confidence_level, fit._variance) * se, np.exp if side == "abundance" else expit
    return Effect(side, shown, link(centre), link(centre - margin), link(centre + margin))


def _formulas(model: Model) -> Formulas:
    formulas = getattr(getattr(model, "prepare", None), "__self__", None)
    if not isinstance(formulas, Formulas):
        raise ValueError("model must be one from jaxcir.models.sites")
    return formulas
