"""How well an estimator did over many replicates, with Monte Carlo errors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxcir.results.layout import Layout
from jaxcir.results.status import Status, is_ok
from jaxcir.results.table import Row


class Outcomes(NamedTuple):
    """For each replicate, the flat quantities of `layout` and the status."""

    value: Array
    truth: Array
    covered: Array
    status: Array
    layout: Layout


def performance(outcomes: Outcomes, bands: Sequence[float]) -> list[Row]:
    """One row of measures for each quantity."""
    value, truth, covered, status = map(np.asarray, outcomes[:4])
    statuses = {code.name: float(np.mean(status == code)) for code in Status}
    rows = []
    for i, (_, label) in enumerate(outcomes.layout.entries()):
        errors = value[:, i] - truth[:, i]
        usable = errors[is_ok(status) & np.isfinite(errors)]
        square, square_error = _mean(usable**2)
        measures = {
            "median": _median(value[~np.isnan(value[:, i]), i]),
            "bias": _mean(usable),
            "rmse": (square**0.5, square_error / (2 * square**0.5) if square else 0.0),
            **{
                f"within_{band:g}": _mean(is_ok(status) & (np.abs(errors) < band * np.abs(truth[:, i])))
                for band in bands
            },
            "coverage": _mean(covered[:, i]),
        }
        columns = {
            name + suffix: x for name, pair in measures.items() for suffix, x in zip(("", "_mcse"), pair, strict=True)
        }
        rows.append({"quantity": label, "truth": _mean(truth[np.isfinite(truth[:, i]), i])[0]} | columns | statuses)
    return rows


def _mean(x: np.ndarray) -> tuple[float, float]:
    return (float(x.mean()), float(x.std(ddof=1) / np.sqrt(x.size))) if x.size > 1 else (np.nan, np.nan)


def _median(x: np.ndarray) -> tuple[float, float]:
    """Its error is half the distance between the quantiles one binomial standard error to either side."""
    if x.size < 2:
        return np.nan, np.nan
    low, high = np.quantile(x, 0.5 + np.array([-0.5, 0.5]) / np.sqrt(x.size), method="nearest").tolist()
    return float(np.median(x)), (high - low) / 2
