"""A formula and the covariates as a matrix of terms, and the faults that would leave a coefficient unknown."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from jaxcir.models.programmes.covariates import Covariates, as_label, is_missing, is_text
from jaxcir.models.programmes.formulas import Formula
from jaxcir.numerics.types import Truth
from jaxcir.results.status import abridged

if TYPE_CHECKING:
    from formulaic import ModelSpec

MAX_TERMS = 500
# A term is collinear if the others leave less than this share of its length, as in R.
_COLLINEAR = 1e-7
_WHOLE_LEVEL = re.compile(r"(\[(?:[TS]\.)?-?[0-9]+)\.0\]")
_MORE_FUNCTIONS = {"sqrt": np.sqrt, "abs": np.abs, "sin": np.sin, "cos": np.cos, "log1p": np.log1p}


@dataclass(frozen=True)
class Levels:
    """Of a factor or a grouping: a code for each site, or [pass, site], in the order of first appearance."""

    name: str
    codes: np.ndarray
    labels: tuple[str, ...]


@dataclass(frozen=True)
class Predictor:
    """`matrix` is [term, pass, site], with one pass if nothing varies by pass. It is NaN where a covariate is."""

    matrix: np.ndarray
    terms: tuple[str, ...]
    factors: tuple[Levels, ...]
    groupings: tuple[Levels, ...]
    of_factors: frozenset[str] = frozenset()  # the aliases of the covariates in them
    spec: "ModelSpec | None" = None

    def at(self, columns: dict[str, np.ndarray]) -> np.ndarray:
        """[row, term] for other values of the covariates, under the same levels and scalings."""
        import pandas

        assert self.spec is not None
        return self.spec.get_model_matrix(pandas.DataFrame(columns), context=_MORE_FUNCTIONS).toarray()


@lru_cache(4)
def predictor(side: str, formula: Formula, covariates: Covariates) -> Predictor:
    columns = {alias: _by_pass(covariates.find(name)) for alias, name in formula.variables.items()}
    if side == "abundance":
        for alias, values in columns.items():
            _require_by_site(formula.restored(alias), values, "abundance")
    shape = max((len(x) for x in columns.values()), default=1), covariates.shape[0]
    columns = {alias: np.broadcast_to(x, shape) for alias, x in columns.items()}
    known = ~np.any([np.zeros(shape, bool), *map(is_missing, columns.values())], 0)
    groupings = tuple(_grouping(names, covariates) for names in formula.groupings)
    if formula.fixed == "1" or not known.any():
        return Predictor(np.where(known, 1.0, np.nan)[None], ("Intercept",), (), groupings)

    rows, spec = _evaluated(side, formula, {alias: x[known] for alias, x in columns.items()}, known.sum())
    terms = tuple(formula.restored(_WHOLE_LEVEL.sub(r"\1]", name)) for name in spec.column_names)
    matrix = np.full((len(terms), *shape), np.nan)
    matrix[:, known] = np.where(np.isnan(rows), np.inf, rows).T
    factors, of_factors = [], {term: set(term.factors) for term in spec.terms if term.degree}
    of_factors = {term: own for term, own in of_factors.items() if own <= set(spec.factor_contrasts)}
    for term, own in of_factors.items():
        places = [place for other in of_factors if of_factors[other] <= own for place in spec.term_indices[other]]
        aliases = [alias for alias in columns if alias in str(term)]
        # Cells are told apart by their columns, as a factor such as C(depth > 1) need not be a covariate.
        cells = np.sum(np.sqrt(np.arange(len(places)) + np.pi)[:, None, None] * matrix[places], 0)
        factors.append(_levels(":".join(map(formula.restored, aliases)), [cells], [columns[x] for x in aliases]))
    in_factors = frozenset(alias for alias in columns if any(alias in str(x) for x in spec.factor_contrasts))
    return Predictor(matrix, terms, tuple(factors), groupings, in_factors, spec)


def require_known(side: str, formula: Formula, covariates: Covariates, needed: Truth, names: tuple[str, ...]) -> None:
    """`needed` is [pass, site]."""

    def refuse(wrong: np.ndarray, what: str) -> None:
        if (sites := np.flatnonzero((wrong & needed).any(0))).size:
            raise ValueError(f"{what} at {len(sites):,} of {len(names):,} sites: {abridged([names[i] for i in sites])}")

    for name in formula.names:
        refuse(is_missing(_by_pass(covariates.find(name))), f"covariate {name} is missing")
    found = predictor(side, formula, covariates)
    for term, values in zip(found.terms, found.matrix, strict=True):
        refuse(np.isinf(values), f"the {side} term {term} is not finite")


def require_estimable(side: str, found: Predictor, made: np.ndarray, caught: np.ndarray) -> None:
    """`made` and `caught` are [pass, site]."""
    if found.matrix.shape[1] == 1:
        made, caught = np.atleast_2d(made.any(0)), np.atleast_2d(caught.sum(0))
    # With no catch at all these are a design for simulation, or are refused for that.
    for factor in found.factors if caught.any() else ():
        totals = np.bincount(factor.codes.ravel(), caught.ravel())
        is_used = (
            np.bincount(factor.codes.ravel(), np.isfinite(found.matrix[0]).ravel() & (made.ravel() | (len(made) == 1)))
            > 0
        )
        if empty := [factor.labels[i] for i in np.flatnonzero(is_used & (totals == 0))]:
            raise ValueError(
                f"nothing was caught where {factor.name} is {abridged(empty)}, so the {side} coefficient for that "
                "level cannot be estimated. Merge it with another, leave out its sites, or make the term random"
            )
    _require_independent(side, found.terms, found.matrix[:, made])


def _require_independent(side: str, terms: tuple[str, ...], matrix: np.ndarray) -> None:
    lengths = np.sqrt(np.sum(matrix**2, 1))
    if blank := [term for term, length in zip(terms, lengths, strict=True) if length == 0]:
        raise ValueError(f"the {side} term {abridged(blank)} is 0 wherever a pass was made, so it cannot be estimated")
    triangle = np.zeros((len(terms), len(terms)))
    found = np.linalg.qr((matrix / lengths[:, None]).T, "r")
    triangle[: len(found)] = found
    for k in np.flatnonzero(np.abs(np.diag(triangle)) < _COLLINEAR):
        weights = np.linalg.solve(triangle[:k, :k], triangle[:k, k])
        others = [terms[i] for i in np.flatnonzero(np.abs(weights) > np.sqrt(_COLLINEAR))]
        raise ValueError(
            f"the {side} terms are collinear: {terms[k]} is a combination of {abridged(others)}. Leave one out or, if "
            "a covariate hardly varies beside its size, centre it"
        )


def _evaluated(
    side: str, formula: Formula, columns: dict[str, np.ndarray], n_rows: int
) -> tuple[np.ndarray, "ModelSpec"]:
    import formulaic
    import pandas

    for alias, values in columns.items():
        if is_text(values) and (n_levels := len(np.unique(values))) > MAX_TERMS:
            name = formula.restored(alias)
            raise ValueError(
                f"covariate {name} is text with {n_levels:,} levels: make it a number, or write (1 | {name})"
            )
    frame = pandas.DataFrame(columns, index=range(n_rows))
    try:
        with np.errstate(all="ignore"):
            made = formulaic.model_matrix(
                formula.fixed, frame, context=_MORE_FUNCTIONS, na_action="ignore", output="sparse"
            )
    except Exception as error:  # formulaic passes on whatever its transforms raise
        cause = formula.restored(str(error).splitlines()[0])
        raise ValueError(f"the {side} formula {formula.text!r} cannot be evaluated: {cause}") from None
    if not 0 < made.shape[1] <= MAX_TERMS:
        raise ValueError(f"the {side} formula must give 1 to {MAX_TERMS} terms; {formula.text!r} gives {made.shape[1]}")
    return made.toarray().astype(float), made.model_spec


def _grouping(names: tuple[str, ...], covariates: Covariates) -> Levels:
    columns = [_by_pass(covariates.find(name)) for name in names]
    for name, values in zip(names, columns, strict=True):
        _require_by_site(name, values, "a random term")
    levels = _levels(":".join(names), [x[0] for x in columns], [x[0] for x in columns])
    if len(levels.labels) < 2:
        raise ValueError(f"the random term for {levels.name} has one level, and so no variance: leave it out")
    return levels


def _levels(name: str, keys: list[np.ndarray], shown: list[np.ndarray]) -> Levels:
    codes = np.zeros(keys[0].size, np.int64)
    for key in keys:
        codes = codes * key.size + np.unique(key.ravel(), return_inverse=True)[1]
        _, firsts, codes = np.unique(codes, return_index=True, return_inverse=True)
    columns = (map(as_label, x.ravel()[np.sort(firsts)].tolist()) for x in shown)
    labels = tuple(map(":".join, zip(*columns, strict=True)))
    return Levels(name, np.argsort(np.argsort(firsts))[codes].reshape(keys[0].shape), labels)


def _by_pass(values: np.ndarray) -> np.ndarray:
    """[pass, site], with one pass if every site has one value on all the passes that have any."""
    if values.ndim == 1:
        return values[None]
    missing = is_missing(values)
    first = values[np.arange(len(values)), np.argmin(missing, 1)]
    return first[None] if np.all(missing | (values == first[:, None])) else values.T


def _require_by_site(name: str, values: np.ndarray, purpose: str) -> None:
    if len(values) > 1:
        raise ValueError(f"covariate {name} changes from pass to pass, but {purpose} needs one value for each site")
