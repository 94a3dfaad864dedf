"""`Report`: one result as plain Python numbers, which is quick to make and print ten thousand times."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from jax.typing import ArrayLike

from jaxcir.reports.brief import brief
from jaxcir.reports.figures import Figures
from jaxcir.reports.wording import Verdict
from jaxcir.results.diagnostics import Diagnostic, Kind
from jaxcir.results.estimate import Estimate, count_statuses
from jaxcir.results.layout import Layout
from jaxcir.results.meanings import DENSITIES, OF_A_POPULATION, Meaning, Role
from jaxcir.results.replicates import Bootstrap
from jaxcir.results.status import Status, is_ok
from jaxcir.results.table import Row, Table, Tabular

COLUMNS = ("value", "se", "low", "high")


class Report(Figures, Tabular):
    """Estimates with their intervals, and what to bear in mind about them.

    It prints as its `brief()`, and `table()` has every quantity under the library's own names.

    Attributes:
        columns: flat lists, in the order of `layout`: "value", "se", "low" and "high", and after a bootstrap
            "bootstrap_se", "bootstrap_low" and "bootstrap_high". `named` gives a column by quantity.
        explanation: the status in words.
        statistics: numbers that describe the whole fit, such as "aic" and "pvalue".
        summary: how the intervals were made, and the test of fit, in words.
        diagnostics: what to be careful of, each as a `Diagnostic`. `cautions` has them in words.
        assumptions: for "survey" and "removal", a line if its efforts were taken as equal.

    >>> report = jc.analyze(jc.models.removal(), jc.Study(removals=[77, 50, 37])).report
    >>> report.status.name, round(report.named("low")["N"], 1)
    ('OK', 194.6)
    """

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
        return cls(
            Layout(("N",), ((),), ((),)).with_meanings(OF_A_POPULATION),
            status,
            f"{status.name}: {cause}",
            columns,
            confidence_level,
        )

    def set_limits(self, name: str, low: ArrayLike, high: ArrayLike) -> None:
        """Put another interval in place of a quantity's own."""
        for key, limits in ("low", low), ("high", high):
            self.columns[key][self.layout.span(name)] = np.ravel(limits).tolist()

    def add_bootstrap(self, boot: Bootstrap | None) -> None:
        """Add the standard errors and percentile limits of a bootstrap of the same fit, which may have been padded."""
        if boot is None:
            self.diagnose(Diagnostic(Kind.NO_BOOTSTRAP))
            return
        records, places = boot.to_records(self.confidence_level), boot.estimate.layout.places_of(self.layout)
        self.columns |= {f"bootstrap_{key}": [records[i][key] for i in places] for key in COLUMNS[1:]}
        n_failed = int(np.sum(~is_ok(np.asarray(boot.status))))
        self.statistics |= {"bootstrap_replicates": boot.status.size, "bootstrap_failed": n_failed}
        self.summary.append(f"Bootstrap replicates: {count_statuses(boot.status)}.")
        if n_failed:
            self.diagnose(Diagnostic(Kind.FAILED_REPLICATES))
        self.diagnose(*boot.diagnose())
        if self.statistics.get("dispersion", 1) != 1:
            self.diagnose(Diagnostic(Kind.BOOTSTRAP_IGNORES_DISPERSION))

    def add_density(self, area: float, name: str = "area") -> None:
        """Add the quantity `density`, N/area, in every column. The area is taken as exact; NaN if it is unknown."""
        if area <= 0 or "density" in self.layout.names:
            raise ValueError(f"a report takes one area, which must be above 0; got {area!r}")
        place = self.layout.span(self.layout.having(Role.POPULATION) or "N").start
        self.columns = {key: [*column, column[place] / area] for key, column in self.columns.items()}
        self.layout, self.area_name = _longer(self.layout, "density", Meaning("Density", Role.DENSITY), None), name

    def give_densities_per(self, units: float) -> None:
        """Put every density as the number of animals in so many units of area."""
        for name in (name for name in self.layout.names if self.layout.meaning(name).role in DENSITIES):
            for column in self.columns.values():
                column[self.layout.span(name)] = [x * units / self.per for x in column[self.layout.span(name)]]
        self.per = units

    def add(
        self,
        name: str,
        role: Role,
        value: ArrayLike,
        interval: Sequence[ArrayLike] = (math.nan, math.nan),
        labels: tuple[str, ...] | None = None,
    ) -> None:
        """Add a quantity that was worked out afterwards: one number, or one for each of the `labels`."""
        given, size = {"value": value, "low": interval[0], "high": interval[1]}, len(labels or [name])
        for key, column in self.columns.items():
            column += np.broadcast_to(given.get(key, math.nan), size).tolist()
        self.layout = _longer(self.layout, name, Meaning(role=role), labels)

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
        below = [*self.summary, *self.assumptions.values(), *self.if_animals_differ]
        below += [f"Caution: {caution}" for caution in self.cautions]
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


@lru_cache(64)
def _longer(layout: Layout, name: str, meaning: Meaning, labels: tuple[str, ...] | None) -> Layout:
    shape, axes = ((), ()) if labels is None else ((len(labels),), (labels,))
    longer = replace(layout, names=(*layout.names, name), shapes=(*layout.shapes, shape), axes=(*layout.axes, axes))
    return longer.with_meanings(dict(layout.meanings) | {name: meaning})
