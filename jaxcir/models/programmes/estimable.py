"""The faults in covariates that would leave a coefficient, or a site's abundance, unknown."""

import numpy as np

from jaxcir.models.programmes.conditioning import factored
from jaxcir.models.programmes.covariates import Covariates, is_missing, is_text
from jaxcir.models.programmes.predictors import Predictor, by_pass, combined_codes, has_value
from jaxcir.models.programmes.syntax import Call, Node, label
from jaxcir.models.programmes.variables import Factor
from jaxcir.numerics.types import Truth
from jaxcir.results.status import abridged

# A term is collinear if the others leave less than this share of its length, as in R.
_COLLINEAR = 1e-7
# But the cube of a covariate whose spread is under this share of its size is rightly left less than that.
_FAR_FROM_ZERO = 0.1


def require_known(side: str, found: Predictor, covariates: Covariates, needed: Truth, names: tuple[str, ...]) -> None:
    """`needed` is [pass, site]."""

    def refuse(wrong: np.ndarray, what: str) -> None:
        if (sites := np.flatnonzero((wrong & needed).any(0))).size:
            raise ValueError(f"{what} at {len(sites):,} of {len(names):,} sites: {abridged([names[i] for i in sites])}")

    for name in found.formula.names:
        refuse(is_missing(by_pass(covariates.find(name).values)), f"covariate {name} is missing")
    for node, variable in zip(found.formula.variables, found.variables, strict=False):
        has_levels = isinstance(variable, Factor) and not variable.is_logical
        fault = "has a level that no fished site has" if has_levels else "is not finite"
        refuse(found.spread(~has_value(variable), False), f"the {side} term {label(node)} {fault}")
    for term, values in zip(found.terms, found.matrix, strict=True):
        refuse(~np.isfinite(values), f"the {side} term {term} is not finite")


def require_estimable(side: str, found: Predictor, made: np.ndarray, caught: np.ndarray) -> None:
    """`made` and `caught` are [pass, site]."""
    if found.matrix.shape[1] == 1:
        made, caught = np.atleast_2d(made.any(0)), np.atleast_2d(caught.sum(0))
    # With no catch at all these are a design for simulation, or are refused for that.
    if caught.any():
        _require_catches(side, found, (made | (side == "abundance"))[found.known], caught[found.known])
    _require_independent(side, found.terms, found.matrix[:, made], _least_share(found))


def _require_catches(side: str, found: Predictor, is_used: np.ndarray, caught: np.ndarray) -> None:
    """In each cell of each term that is made of factors alone."""
    for term in found.formula.terms:
        factors = [x for i in term if isinstance(x := found.variables[i], Factor) and not x.is_logical]
        if len(factors) < len(term):
            continue
        cells, firsts = combined_codes([x.codes for x in factors])
        empty = firsts[(np.bincount(cells, is_used) > 0) & (np.bincount(cells, caught) == 0)]
        if empty.size:
            name = ":".join(_subject(found.formula.variables[i]) for i in term)
            levels = [":".join(x.levels[x.codes[row]] for x in factors) for row in empty]
            raise ValueError(
                f"nothing was caught where {name} is {abridged(levels)}, so the {side} coefficient for that "
                "level cannot be estimated. Merge it with another, leave out its sites, or make the term random"
            )


def _subject(factor: Node) -> str:
    return label(factor.arguments[0] if isinstance(factor, Call) and factor.arguments else factor)


def _least_share(found: Predictor) -> float:
    columns = [x.values[found.table.fitted] for x in found.table.columns.values() if not is_text(x.values)]
    numbers = [x / np.abs(x).max() for x in columns if x.any() and np.isfinite(x).all()]
    return _COLLINEAR * min([1, *(x.std() / _FAR_FROM_ZERO for x in numbers if x.std())]) ** 3


def _require_independent(side: str, terms: tuple[str, ...], matrix: np.ndarray, least_share: float) -> None:
    if blank := [term for term, values in zip(terms, matrix, strict=True) if not values.any()]:
        raise ValueError(f"the {side} term {abridged(blank)} is 0 wherever a pass was made, so it cannot be estimated")
    triangle, _, rank = factored(matrix, least_share)
    if rank < len(terms):
        weights = np.abs(np.linalg.solve(triangle[:rank, :rank], triangle[:rank, rank]))
        others = [terms[i] for i in np.flatnonzero(weights > np.sqrt(_COLLINEAR))]
        raise ValueError(
            f"the {side} terms are collinear: {terms[rank]} is a combination of {abridged(others)}. Leave one out or, "
            "if a covariate hardly varies beside its size, centre it"
        )
