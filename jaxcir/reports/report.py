"""`Report`: one result as plain Python numbers, which is quick to make and print ten thousand times."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxcir.results.estimate import Estimate, count_statuses
from jaxcir.results.layout import Layout
from jaxcir.results.replicates import Bootstrap
from jaxcir.results.status import Status, is_ok
from jaxcir.results.table import Table, Tabular


@dataclass(repr=False, eq=False)
class Report(Tabular):
    """Estimates with their intervals, and what to bear in mind about them.

    Attributes:
        columns: flat lists, in the order of `layout`: "value", "se", "low" and "high", and after a bootstrap
            "bootstrap_se", "bootstrap_low" and "bootstrap_high". `named` gives a column by quantity.
        explanation: the status in words.
        statistics: numbers that describe the whole fit, such as "aic" and "pvalue".
        summary: the same in words, and how the intervals were made.

    >>> report = jc.analyze(jc.models.removal(), jc.Study(removals=[77, 50, 37])).report
    >>> report.status.name, round(report.named("low")["N"], 1)
    ('OK', 194.6)
    """

    layout: Layout
    status: Status
    explanation: str
    columns: dict[str, list[float]]
    confidence_level: float
    statistics: dict[str, Any] = field(default_factory=dict)
    summary: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, estimate: Estimate, confidence_level: float = 0.95) -> "Report":
        """From a single estimate, with its Wald intervals."""
        records = estimate.to_records(confidence_level)
        columns = {key: [row[key] for row in records] for key in ("value", "se", "low", "high")}
        return cls(estimate.layout, Status(int(estimate.status)), estimate.explain(), columns, confidence_level)

    def named(self, column: str) -> dict[str, Any]:
        """A column as a dict of numbers and nested lists."""
        return self.layout.nested(self.columns[column])

    def add_bootstrap(self, boot: Bootstrap) -> None:
        """Add the standard errors and percentile limits of a bootstrap of the same fit."""
        records = boot.to_records(self.confidence_level)
        self.columns |= {f"bootstrap_{key}": [row[key] for row in records] for key in ("se", "low", "high")}
        n_failed = int(np.sum(~is_ok(np.asarray(boot.status))))
        self.statistics |= {"bootstrap_replicates": boot.status.size, "bootstrap_failed": n_failed}
        self.summary.append(f"Bootstrap replicates: {count_statuses(boot.status)}.")
        if n_failed:
            self.cautions.append("Some replicates failed, so the bootstrap's se, which leaves them out, is too small.")
        if self.statistics.get("dispersion", 1) != 1:
            self.cautions.append("The bootstrap draws from the model as it is, and so ignores the dispersion.")

    def to_records(self) -> list[dict[str, Any]]:
        """One dict for each entry of each quantity."""
        return self._rows(list(self.columns))

    def _rows(self, headings: list[str]) -> list[dict[str, Any]]:
        keys, labels = ["quantity", *headings], (label for _, label in self.layout.entries())
        return [dict(zip(keys, row, strict=True)) for row in zip(labels, *self.columns.values(), strict=True)]

    def table(self) -> Table:
        percent = f"{100 * self.confidence_level:g}%"
        rows = self._rows([f"{percent} {key}" if key in ("low", "high") else key for key in self.columns])
        below = self.summary + [f"Caution: {caution}" for caution in self.cautions]
        return Table(rows if self.status <= Status.INFEASIBLE else [], above=[self.explanation], below=below)
