"""The report for people, in the pieces that text and HTML share; and the text."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxcir.cli.outcome import Entry, Outcome
from jaxcir.files.yields import describe
from jaxcir.models.closed.study import Study
from jaxcir.models.programmes.sites import Sites
from jaxcir.reports import control
from jaxcir.reports.brief import brief
from jaxcir.reports.overview import Member, overview
from jaxcir.reports.programme import Programme, totals_table, trend_table
from jaxcir.reports.rankings import Ranking, best_of_each
from jaxcir.reports.report import Report
from jaxcir.reports.sites import site_tables
from jaxcir.reports.wording import Verdict
from jaxcir.results.table import Figure, Table

_MOST_OCCASIONS_SHOWN = 40


class Document(NamedTuple):
    """`checks` are about how the file was read, and `details` are asked for with --full."""

    subject: str
    results: Table
    checks: list[str]
    tables: dict[str, Table]  # further ones, by title
    details: list[Table]
    about: list[str]

    @classmethod
    def of(cls, outcome: Outcome, full: bool) -> "Document":
        sheet, entries = outcome.sheet, outcome.entries
        models = "; ".join(dict.fromkeys(entry.model for entry in entries if entry.model))
        about = [f"Model: {models}.", f"File: {sheet.name}", *(x for x in sheet.notes if x not in sheet.doubts)]
        # What all the rows share, such as a site and a date, says what the report is of.
        shared = {c.name: c.texts[0] for c in sheet.having("site", "species", "time") if c.texts == c.filled[:1]}
        subject = describe(shared | (entries[0].group if len(entries) == 1 else {}))
        tables = _tables(entries[0]) if len(entries) == 1 else {}
        details = [_in_full(entry) for entry in entries] if full else []
        checks = [line for doubt in sheet.doubts for line in f"Check: {doubt}".splitlines()]
        return cls(subject, _results(entries), checks, tables, details, about)


def as_text(outcome: Outcome, full: bool) -> str:
    document = Document.of(outcome, full)
    has_titles = outcome.entries[0].programme is not None
    tables = [
        document.results,
        Table([], document.checks),
        *(replace(table, above=[f"{title}:"]) if has_titles else table for title, table in document.tables.items()),
        Table([], [document.subject, *document.about]),
        *document.details,
    ]
    return "\n\n".join(filter(None, (table.text().strip("\n") for table in tables if table)))


def _results(entries: list[Entry]) -> Table:
    first = entries[0].result
    if len(entries) == 1:
        return brief(first, entries[0].lead) if isinstance(first, Report) else first.table()
    if isinstance(first, Report):
        return overview([Member(entry.group, entry.study, entry.reports[0]) for entry in entries])
    rankings = [entry.result for entry in entries if isinstance(entry.result, Ranking)]
    return best_of_each([entry.group for entry in entries], rankings)


def _tables(entry: Entry) -> dict[str, Table]:
    report = entry.reports[0]
    if entry.sites and report.verdict != Verdict.NO_ESTIMATE:
        return (
            _of_sites(report, entry.sites, entry.programme) if entry.programme else control.tables(report, entry.sites)
        )
    return {"Data": data} if entry.study and (data := _data(entry.study)) else {}


def _of_sites(report: Report, sites: Sites, programme: Programme) -> dict[str, Table]:
    tables = {"Trend": trend_table(programme, report)} if programme.trends else {}
    if programme.totals:
        tables[f"Totals by {' and '.join(programme.totals[0].group)}"] = totals_table(programme, report, sites)
    return tables | site_tables(report, sites, programme.shown)


def _in_full(entry: Entry) -> Table:
    table = entry.result.table() if isinstance(entry.result, Report) else Table(entry.result.rows)
    return replace(table, above=[describe(entry.group) or "Every quantity", *table.above])


def _data(study: Study) -> Table | None:
    """The counts as they were read, which is where a reader will see a misread column."""
    if len(study.schedule) > _MOST_OCCASIONS_SHOWN:
        return None
    efforts = {"S": study.survey_effort, "R": study.removal_effort}
    has_effort = any(np.any(np.asarray(effort) != 1) for effort in efforts.values() if effort is not None)
    rows = []
    for place, event in enumerate(study.schedule):
        number = study.schedule.count(event, 0, place)
        counts = np.asarray(study.counts if event == "S" else study.removals)[number]
        cells = {"effort ": np.asarray(efforts[event])[number]} if has_effort else {}
        cells |= dict(zip(study.classes or (), counts, strict=True))
        name = f"{'Survey' if event == 'S' else 'Removal'} {number + 1}"
        rows.append(
            {"": name}
            | {heading: Figure(f"{x:,.10g}") for heading, x in cells.items()}
            | _variances(study, event, number)
        )
    return Table(rows)


def _variances(study: Study, event: str, number: int) -> dict[str, Figure]:
    if study.removals_var is None:
        return {}
    return {
        f"variance of {name}": Figure(f"{study.removals_var[number, i]:,.10g}" if event == "R" else "")
        for i, name in enumerate(study.classes or ())
    }
