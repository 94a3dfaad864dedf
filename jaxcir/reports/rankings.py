"""Several models of one study, ranked by AIC."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jaxcir.inference.hypotheses import rank_by_aic
from jaxcir.reports import overview, wording
from jaxcir.reports.brief import status_word
from jaxcir.reports.report import Report
from jaxcir.results.table import Row, Table


class Ranking(NamedTuple):
    """Each model's report, by name, and the rows of `aic_table` with N added; the best comes first in both."""

    reports: dict[str, Report]
    rows: list[Row]

    @classmethod
    def of(cls, reports: Mapping[str, Report]) -> "Ranking":
        fits = {
            name: (one.status, one.statistics.get("n_params", 0), one.statistics.get("log_likelihood", math.nan))
            for name, one in reports.items()
        }
        rows = [row | _estimate(reports[row["model"]]) for row in rank_by_aic(fits)]
        return cls({row["model"]: reports[row["model"]] for row in rows}, rows)

    @property
    def best(self) -> Report:
        return next(iter(self.reports.values()))

    def to_records(self) -> list[Row]:
        return self.rows

    def table(self) -> Table:
        reports, best = list(self.reports.values()), self.rows[0]
        rows = [
            {"model": row["model"], "parameters": row["n_params"]} | _for_people(row, report)
            for row, report in zip(self.rows, reports, strict=True)
        ]
        lead = f"The best model by AIC is {best['model']}, with {best['weight']:.0%} of the weight."
        lead = "No model could be fitted." if math.isnan(best["weight"]) else lead
        return Table(rows, [lead, ""], _below(reports), overview.unquotable_rows(reports))


def best_of_each(labels: Sequence[Mapping[str, str]], rankings: Sequence[Ranking]) -> Table:
    """A row for each study, with its best model."""
    rows, reports = [], [ranking.best for ranking in rankings]
    for group, ranking in zip(labels, rankings, strict=True):
        row = ranking.rows[0]
        cells = {"best model": "-" if math.isnan(row["weight"]) else row["model"]} | _for_people(row, ranking.best)
        rows.append(wording.labelled(group, {key: x for key, x in cells.items() if "AIC" not in key}))
    return Table(rows, [overview.tally(reports), ""], _below(reports), overview.unquotable_rows(reports))


def _estimate(report: Report) -> Row:
    N, se, low, high = (report.columns[key][0] for key in ("value", "se", "low", "high"))
    return {"N": N, "se": se, "low": low, "high": high, "verdict": str(report.verdict)}


def _for_people(row: Row, report: Report) -> Row:
    figures = {"AIC": row["aic"], "delta AIC": row["delta"], "weight": row["weight"]}
    cells = {heading: wording.figure(x, f"{x:.2f}") for heading, x in figures.items()}
    return cells | overview.estimate_cells(report) | {"status": status_word(report)}


def _below(reports: Sequence[Report]) -> list[str]:
    assumed = dict.fromkeys(line for report in reports for line in report.assumptions.values())
    key = "N is the population at the start, with its profile-likelihood interval."
    return ["", key, *overview.statuses_explained(reports), *assumed]
