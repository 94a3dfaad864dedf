"""Results for a spreadsheet: one row for each study, site or total."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from jaxcir.cli.outcome import Entry, Outcome
from jaxcir.reports.report import COLUMNS, Report
from jaxcir.reports.wording import Verdict, labelled
from jaxcir.results.meanings import Role
from jaxcir.results.table import Row

_labelled = partial(labelled, prefix="group_")


def wide_rows(outcome: Outcome) -> list[Row]:
    first = outcome.entries[0]
    if first.programme is None:
        return [_labelled(entry.group, _of_study(entry)) for entry in outcome.entries]
    return _of_totals(first) if first.programme.totals else _of_sites(first)


def _of_study(entry: Entry) -> Row:
    report, study = entry.reports[0], entry.study
    row = _cells("N", {key: column[0] for key, column in report.columns.items()}, report)
    for name, role in ("density", Role.DENSITY), ("left", Role.LEFT):
        if report.layout.having(role):
            row |= _cells(name, {key: report.of_role(role, key) for key in COLUMNS}, report)
    if study is not None and len(study.classes or ()) > 1 and report.layout.having(Role.POPULATION_BY_CLASS):
        columns = {key: report.of_role(Role.POPULATION_BY_CLASS, key) for key in COLUMNS}
        for i, name in enumerate(study.classes or ()):
            row |= _cells(f"N_{name}", {key: column[i] for key, column in columns.items()}, report)
    if study is not None:
        row |= {"caught": float(np.sum(study.removals)), "passes": int(np.sum(np.asarray(study.removal_effort) > 0))}
    return row | {"status": report.status.name, "verdict": report.verdict, "cautions": report.remarks}


def _of_sites(entry: Entry) -> list[Row]:
    report, sites, programme = entry.reports[0], entry.sites, entry.programme
    assert sites is not None and programme is not None
    roles = {"N": Role.SITE_POPULATION} | ({} if sites.area is None else {"density": Role.SITE_DENSITY})
    columns = {name: {key: report.of_role(role, key) for key in COLUMNS} for name, role in roles.items()}
    caught, passes, rows = np.sum(sites.caught, 1).tolist(), np.sum(sites.made, 1).tolist(), []
    for i in range(len(caught)):
        row: Row = {}
        for name, each in columns.items():
            row |= _cells(name, {key: column[i] for key, column in each.items()}, report)
        row |= {"caught": caught[i], "passes": passes[i], "fished": passes[i] > 0}
        labels = {name: texts[i] for name, texts in programme.labels.items()}
        rows.append(_labelled(labels, row | _judged(row, report)))
    return rows


def _of_totals(entry: Entry) -> list[Row]:
    report, sites, programme, rows = entry.reports[0], entry.sites, entry.programme, []
    assert sites is not None and programme is not None
    for i, total in enumerate(programme.totals):
        row: Row = {}
        for name in total.columns["value"]:
            row |= _cells(name, {key: column[name] for key, column in total.columns.items()}, report)
        row |= zip(("visits", "caught"), programme.visits_and_catch(sites, i), strict=True)
        rows.append(_labelled(total.group, row | _judged(row, report)))
    return rows


def _cells(name: str, numbers: Mapping[str, float], report: Report) -> Row:
    """The headings of N have no prefix."""
    prefix, has_numbers = "" if name == "N" else f"{name}_", report.verdict != Verdict.NO_ESTIMATE
    return {name if key == "value" else prefix + key: x if has_numbers else math.nan for key, x in numbers.items()}


def _judged(row: Row, report: Report) -> Row:
    """One site may be well known though another, and so the total, has no upper limit."""
    verdict = Verdict.NO_INTERVAL if math.isnan(row["high"]) else Verdict.ESTIMATE
    verdict = Verdict.NO_UPPER_LIMIT if math.inf in (row["N"], row["high"]) else verdict
    return {"status": report.status.name, "verdict": Verdict.NO_ESTIMATE if math.isnan(row["N"]) else verdict}
