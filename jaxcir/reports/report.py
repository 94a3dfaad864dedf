"""`Report`: one result as plain Python numbers, which is quick to make and print ten thousand times."""

import math
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from jax.typing import ArrayLike

from jaxcir.reports.brief import brief
from jaxcir.reports.wording import Verdict
from jaxcir.results.estimate import Estimate, count_statuses
from jaxcir.results.layout import Layout
from jaxcir.results.replicates import Bootstrap
from jaxcir.results.status import Status, is_ok
from jaxcir.results.table import Row, Table, Tabular

COLUMNS = ("value", "se", "low", "high")


@dataclass(repr=False, eq=False)
class Report(Tabular):
    """Estimates with their intervals, and what to bear in mind about them.

    It prints as its `brief()`, and `table()` has every quantity under the library's own names.

    Attributes:
        columns: flat lists, in the order of `layout`: "value", "se", "low" and "high", and after a bootstrap
            "bootstrap_se", "bootstrap_low" and "bootstrap_high". `named` gives a column by quantity.
        explanation: the status in words.
        statistics: numbers that describe the whole fit, such as "aic" and "pvalue".
        summary: how the intervals were made, and the test of fit, in words.
        assumptions: for "survey" and "removal", a line if its efforts were taken as equal.

    >>> report = jc.analyze(jc.models.removal(), jc.Study(removals=[77, 50, 37])).report
    >>> report.status.name, round(report.named("low")["N"], 1)
    ('OK', 194.6)
    """

    layout: Layout
    status: Status
    explanation: str
    columns: dict[str, list[float]]
    confidence_level: float
    statistics: Row = field(default_factory=dict)
    summary: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    assumptions: dict[str, str] = field(default_factory=dict)
    area_name: str = ""
    link: str = "logit"  # of capture, in a report of many sites

    def __setstate__(self, state: dict[str, object]) -> None:
        """A report that was pickled before it had `assumptions` must still print."""
        vars(self).update({"assumptions": {}, **state})

    @classmethod
    def of(cls, estimate: Estimate, confidence_level: float = 0.95) -> "Report":
        """From a single estimate, with its Wald intervals."""
        columns = _as_columns(estimate.to_records(confidence_level))
        return cls(estimate.layout, Status(int(estimate.status)), estimate.explain(), columns, confidence_level)

    @classmethod
    def of_each(cls, estimates: Estimate, confidence_level: float) -> list["Report"]:
        """The same for each of a batch of estimates."""
        records, layout = estimates.to_records(confidence_level), estimates.layout
        return [
            cls(
                layout,
                Status(status),
                estimates.explain_row(i),
                _as_columns(records[i * layout.size : (i + 1) * layout.size]),
                confidence_level,
            )
            for i, status in enumerate(estimates.status.tolist())
        ]

    @classmethod
    def of_failure(cls, status: Status, cause: str, confidence_level: float) -> "Report":
        """For a study that was never fitted."""
        columns = {key: [math.nan] for key in COLUMNS}
        return cls(Layout(("N",), ((),), ((),)), status, f"{status.name}: {cause}", columns, confidence_level)

    @property
    def verdict(self) -> Verdict:
        """What may be quoted of the first quantity: "estimate", "no upper limit", "no interval" or "no estimate"."""
        low, high = self.columns["low"][0], self.columns["high"][0]
        if self.status > Status.UNBOUNDED:
            return Verdict.NO_ESTIMATE
        # A stock is its index over q.
        if self.status == Status.UNBOUNDED or high == math.inf or (self.layout.names[0] == "q" and low == 0):
            return Verdict.NO_UPPER_LIMIT
        return Verdict.NO_INTERVAL if math.isnan(low) or math.isnan(high) else Verdict.ESTIMATE

    def named(self, column: str) -> Row:
        """A column as a dict of numbers and nested lists."""
        return self.layout.nested(self.columns[column])

    def set_limits(self, name: str, low: ArrayLike, high: ArrayLike) -> None:
        """Put another interval in place of a quantity's own."""
        for key, limits in ("low", low), ("high", high):
            self.columns[key][self.layout.span(name)] = np.ravel(limits).tolist()

    def add_bootstrap(self, boot: Bootstrap | None) -> None:
        """Add the standard errors and percentile limits of a bootstrap of the same fit, which may have been padded."""
        if boot is None:
            self.cautions.append("There is no bootstrap, as there is no estimate to simulate from.")
            return
        records, places = boot.to_records(self.confidence_level), boot.estimate.layout.places_of(self.layout)
        self.columns |= {f"bootstrap_{key}": [records[i][key] for i in places] for key in COLUMNS[1:]}
        n_failed = int(np.sum(~is_ok(np.asarray(boot.status))))
        self.statistics |= {"bootstrap_replicates": boot.status.size, "bootstrap_failed": n_failed}
        self.summary.append(f"Bootstrap replicates: {count_statuses(boot.status)}.")
        if n_failed:
            self.cautions.append("Some replicates failed, so the bootstrap's se, which leaves them out, is too small.")
        if doubt := boot._describe_doubt():
            self.cautions.append(doubt)
        if self.statistics.get("dispersion", 1) != 1:
            self.cautions.append("The bootstrap draws from the model as it is, and so ignores the dispersion.")

    def add_density(self, area: float, name: str = "area") -> None:
        """Add the quantity `density`, N/area, in every column. The area is taken as exact; NaN if it is unknown."""
        if area <= 0 or "density" in self.layout.names:
            raise ValueError(f"a report takes one area, which must be above 0; got {area!r}")
        place = self.layout.span("N").start
        self.columns = {key: [*column, column[place] / area] for key, column in self.columns.items()}
        self.layout, self.area_name = _with_density(self.layout), name

    def to_records(self) -> list[Row]:
        """One dict for each entry of each quantity."""
        return self._rows(list(self.columns))

    def _rows(self, headings: list[str]) -> list[Row]:
        keys, labels = ["quantity", *headings], (label for _, label in self.layout.entries())
        return [dict(zip(keys, row, strict=True)) for row in zip(labels, *self.columns.values(), strict=True)]

    def brief(self) -> Table:
        """The estimate in a sentence, and each other fact once, in plain names."""
        return brief(self)

    def table(self) -> Table:
        percent = f"{100 * self.confidence_level:g}%"
        rows = self._rows([f"{percent} {key}" if key in ("low", "high") else key for key in self.columns])
        below = [*self.summary, *self.assumptions.values(), *(f"Caution: {caution}" for caution in self.cautions)]
        if self.summary and "aic" in self.statistics:
            fit = "Log-likelihood {log_likelihood:.3f}, {n_params} parameters, AIC {aic:.2f}."
            below.insert(1, fit.format(**self.statistics))
        is_open = self.verdict == Verdict.NO_UPPER_LIMIT
        above = [f"NO UPPER LIMIT, though {self.explanation}" if is_open and is_ok(self.status) else self.explanation]
        return Table(self.layout.printed(rows) if self.status <= Status.INFEASIBLE else [], above, below)

    def printed(self) -> Table:
        return self.brief()


def _as_columns(records: list[Row]) -> dict[str, list[float]]:
    return {key: [row[key] for row in records] for key in COLUMNS}


@cache
def _with_density(layout: Layout) -> Layout:
    return Layout((*layout.names, "density"), (*layout.shapes, ()), (*layout.axes, ()))
