"""How well an estimator did over many replicates, with Monte Carlo errors."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxcir.results.layout import Layout
from jaxcir.results.status import Status, is_ok
from jaxcir.results.table import Row, Table


class Outcomes(NamedTuple):
    """For each replicate, the flat quantities of `layout` and the status."""

    value: Array
    truth: Array
    se: Array
    low: Array
    high: Array
    status: Array
    layout: Layout


@dataclass(frozen=True, repr=False)
class SimulationStudy(Table):
    """The `Table` of a `simulation_study`, whose `replicates` is another, with a row for every estimate.

    >>> model, design = jc.models.removal(), jc.Study(removals=np.ones(3))
    >>> grid = jc.scenario_grid({"X": [500]}, removal_q=[0.2, 0.8])
    >>> list(jc.simulation_study(jax.random.key(0), model, grid, design).replicates.rows[0])[1:6]
    ['removal_q', 'estimator', 'quantity', 'replicate', 'truth']
    """

    runs: Sequence[tuple[Row, Outcomes]] = field(default=(), compare=False)

    @classmethod
    def of(cls, runs: Sequence[tuple[Row, Outcomes]], bands: Sequence[float]) -> "SimulationStudy":
        """From the outcomes of each estimator in each scenario, with the columns that say which."""
        runs = [(heading, jax.tree.map(np.asarray, outcomes)) for heading, outcomes in runs]
        return cls(
            [_under(heading, row) for heading, outcomes in runs for row in performance(outcomes, bands)], runs=runs
        )

    @cached_property
    def replicates(self) -> Table:
        rows, keys = [], ("truth", "value", "se", "low", "high")
        for heading, outcomes in self.runs:
            statuses = [Status(code).name for code in outcomes.status.tolist()]
            for i, (_, label) in enumerate(outcomes.layout.entries()):
                numbers = np.stack([getattr(outcomes, key)[:, i] for key in keys], 1).tolist()
                rows += [
                    _under(
                        heading,
                        {"quantity": label, "replicate": j, **dict(zip(keys, row, strict=True)), "status": status},
                    )
                    for j, (row, status) in enumerate(zip(numbers, statuses, strict=True))
                ]
        return Table(rows)


def _under(heading: Row, row: Row) -> Row:
    """An axis that has the name of a measure gives way to it."""
    return {f"scenario_{name}" if name in row else name: x for name, x in heading.items()} | row


def performance(outcomes: Outcomes, bands: Sequence[float]) -> list[Row]:
    """One row of measures for each quantity."""
    value, truth, _, low, high, status = map(np.asarray, outcomes[:6])
    covered = (low <= truth) & (truth <= high)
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
