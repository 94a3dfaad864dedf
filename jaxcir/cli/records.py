"""Results for other programs, as JSON or CSV. A user's text stays text in both."""

import csv
import io
import json
import math
from collections.abc import Iterable, Sequence

from jaxcir.cli.outcome import Entry, Outcome
from jaxcir.reports.programme import GroupFigures, Programme
from jaxcir.reports.report import COLUMNS, Report
from jaxcir.results.table import Row


def as_json(outcome: Outcome) -> str:
    objects = (_as_object(entry, [*outcome.sheet.notes, *entry.assumptions]) for entry in outcome.entries)
    return "[\n" + ",\n".join(json.dumps(one, allow_nan=False) for one in objects) + "\n]"


def long_rows(outcome: Outcome) -> list[Row]:
    rows = [row for entry in outcome.entries for row in _as_rows(entry)]
    # The columns that were added last come last, so that each of the others keeps its place.
    headings = sorted({key: None for row in rows for key in row}, key=lambda key: key == "verdict")
    return [dict.fromkeys(headings) | rows[0], *rows[1:]]


def as_csv(rows: Sequence[Row]) -> str:
    headings = list({key: None for row in rows for key in row})
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, headings))
    writer.writerows(map(_inert, map(row.get, headings)) for row in rows)
    return text.getvalue().removesuffix("\n")


def _as_object(entry: Entry, notes: Sequence[str]) -> Row:
    result = entry.result
    head: Row = {"group": entry.group}
    if not isinstance(result, Report):
        models = {"models": [_strict_dict(row) for row in result.rows], "model": entry.model, "notes": notes}
        return head | models | {"status": result.best.status.name, "explanation": result.best.explanation}
    strict = {key: result.layout.nested(_strict(column)) for key, column in result.columns.items()}

    def intervals(prefix: str) -> Row:
        return {name: [low, strict[f"{prefix}high"][name]] for name, low in strict[f"{prefix}low"].items()}

    body: Row = {"status": result.status.name, "verdict": result.verdict}
    body |= {"value": strict["value"], "se": strict["se"], "interval": intervals("")}
    if "bootstrap_se" in strict:
        body["bootstrap"] = {"se": strict["bootstrap_se"], "interval": intervals("bootstrap_")}
    words: Row = {"model": entry.model, "explanation": result.explanation, "cautions": result.cautions}
    words["notes"] = [*notes, *result.if_animals_differ]
    words["diagnostics"] = [diagnostic.to_record() for diagnostic in result.diagnostics]
    labels = {"labels": result.layout.named_axes}
    summaries = {"totals": entry.programme.totals, "trends": entry.programme.trends} if entry.programme else {}
    body |= {key: list(map(_group_object, groups)) for key, groups in summaries.items() if groups}
    return head | body | {"statistics": _strict_dict(result.statistics)} | labels | words


def _group_object(one: GroupFigures) -> Row:
    value, se, low, high = (_strict_dict(one.columns[key]) for key in COLUMNS)
    return {"group": one.group, "value": value, "se": se, "interval": {name: [low[name], high[name]] for name in low}}


def _group_rows(programme: Programme) -> list[Row]:
    return [
        {"quantity": f"{prefix}_{name}[{' '.join(one.group.values()) or 'all'}]"}
        | {key: x[name] for key, x in one.columns.items()}
        for prefix, groups in (("total", programme.totals), ("trend", programme.trends))
        for one in groups
        for name in one.columns["value"]
    ]


def _strict(values: Iterable[object]) -> list[object]:
    """JSON has no NaN and no infinity."""
    return [x if not isinstance(x, float) or math.isfinite(x) else None if x != x else str(x) for x in values]


def _strict_dict(row: Row) -> Row:
    return dict(zip(row, _strict(row.values()), strict=True))


def _as_rows(entry: Entry) -> list[Row]:
    result, rows = entry.result, entry.result.to_records()
    rows += _group_rows(entry.programme) if entry.programme else []
    if isinstance(result, Report):
        status, verdict = {"status": result.status.name}, {"verdict": result.verdict}
        rows = [status | row | {"cautions": "" if i else result.remarks} | verdict for i, row in enumerate(rows)]
    elif entry.study is None:
        rows = [row | {"cautions": result.best.explanation} for row in rows]
    group = {f"group_{column}" if column in rows[0] else column: text for column, text in entry.group.items()}
    return [group | row for row in rows]


def _inert(cell: object) -> object:
    """A spreadsheet runs a cell that begins like a formula, unless an apostrophe comes first."""
    if isinstance(cell, str):
        return "'" + cell if cell.startswith(("=", "+", "-", "@")) else cell
    return cell if cell == cell else None
