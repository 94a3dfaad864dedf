"""The columns of a formula's random terms, and where the search for their variances starts."""

from collections.abc import Sequence

import numpy as np

from jaxcir.models.programmes.formulas import RandomTerm
from jaxcir.models.programmes.predictors import Predictor

# Of an intercept, and of what a slope adds one standard deviation from the mean of its covariate.
_FIRST_SD = 0.5


def column_of(term: RandomTerm, found: Predictor) -> np.ndarray:
    """[pass, site], from the predictor of its `slope`."""
    if len(found.terms) > 1 + found.formula.has_intercept:
        raise ValueError(
            f"the random slope {term.label} has several columns, but must be one number for each row. Write a term for "
            'each, such as I(gear == "net"); or give each level an intercept, as in (1 | stream:gear)'
        )
    values = found.matrix[-1][found.fitted]
    if values.size and np.ptp(values) == 0:
        raise ValueError(f"the random slope {term.label} is of a covariate that does not vary: leave it out")
    return np.where(np.isfinite(found.matrix[-1]), found.matrix[-1], 0)


def first_spreads(terms: Sequence[RandomTerm], slopes: Sequence[Predictor | None]) -> tuple[np.ndarray, np.ndarray]:
    """Standard deviations and correlations that are the same model in any origin and scale of the covariates."""
    sds, correlations, roots = [], list[float](), list[np.ndarray]()
    for i, (term, slope) in enumerate(zip(terms, slopes, strict=True)):
        values = np.ones(1) if slope is None or not slope.fitted.any() else slope.matrix[-1][slope.fitted]
        is_centred = bool(term.partners) and terms[term.partners[0]].slope is None and values.std() > 0
        # Its loadings on independent errors, one for each term.
        roots.append(np.eye(len(terms))[i] * _FIRST_SD / (values.std() if is_centred else np.sqrt(np.mean(values**2))))
        if is_centred:
            roots[term.partners[0]] = roots[term.partners[0]] - values.mean() * roots[i]
    for i, term in enumerate(terms):
        # The rows of a Cholesky factor, without squaring what may nearly cancel.
        triangle = np.linalg.qr(np.array([roots[j] for j in (*term.partners, i)]).T).R
        row = triangle[:, -1] * np.sign(np.diag(triangle))
        rests = np.sqrt(np.cumsum(row[::-1] ** 2)[::-1])
        sds.append(rests[0])
        correlations += list(row[:-1] / rests[:-1])
    return np.array(sds), np.array(correlations)
