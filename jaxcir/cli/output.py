"""Writing results as text, JSON, CSV or HTML. A user's text stays text in all of them."""

import csv
import io
import json
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from jaxcir.reports.report import Report
from jaxcir.results.table import Table


class Entry(NamedTuple):
    """One group's result, and the model behind it in words."""

    group: dict[str, str]
    model: str
    result: Report | Table


def render(kind: str, name: str, notes: Sequence[str], entries: Sequence[Entry]) -> str:
    if kind == "json":
        return "[\n" + ",\n".join(json.dumps(_as_object(entry, notes), allow_nan=False) for entry in entries) + "\n]"
    if kind == "csv":
        return _as_csv([row for entry in entries for row in _as_rows(entry)])
    counts = Counter(entry.result.status.name for entry in entries if isinstance(entry.result, Report))
    tally = [f"{len(entries):,} groups: " + ", ".join(f"{n:,} {status}" for status, n in counts.items())]
    tables = [Table([], above=[name, *notes, *tally * (counts.total() > 1)]), *map(_as_table, entries)]
    if kind == "text":
        return "\n\n".join(table.text() for table in tables)
    body = "\n<hr>\n".join(table.html() for table in tables)
    return f'<!DOCTYPE html>\n<meta charset="utf-8">\n<title>jaxcir</title>\n{body}'


def _as_table(entry: Entry) -> Table:
    table = entry.result.table() if isinstance(entry.result, Report) else entry.result
    group = [", ".join(f"{column}: {text}" for column, text in entry.group.items())] * bool(entry.group)
    return Table(table.rows, [*group, f"Model: {entry.model}", *table.above], table.below)


def _as_object(entry: Entry, notes: Sequence[str]) -> dict[str, Any]:
    result, head = entry.result, {"group": entry.group}
    if isinstance(result, Table):
        return head | {"models": [_strict_dict(row) for row in result.rows], "model": entry.model, "notes": notes}
    strict = {key: result.layout.nested(_strict(column)) for key, column in result.columns.items()}

    def intervals(prefix: str) -> dict[str, Any]:
        return {name: [low, strict[f"{prefix}high"][name]] for name, low in strict[f"{prefix}low"].items()}

    body = {"status": result.status.name, "value": strict["value"], "se": strict["se"], "interval": intervals("")}
    if "bootstrap_se" in strict:
        body["bootstrap"] = {"se": strict["bootstrap_se"], "interval": intervals("bootstrap_")}
    words = {"model": entry.model, "explanation": result.explanation, "cautions": result.cautions, "notes": notes}
    labels = {"labels": result.layout.named_axes}
    return head | body | {"statistics": _strict_dict(result.statistics)} | labels | words


def _strict(values: Iterable[Any]) -> list[Any]:
    """JSON has no NaN and no infinity."""
    return [x if not isinstance(x, float) or math.isfinite(x) else None if x != x else str(x) for x in values]


def _strict_dict(row: Any) -> dict[str, Any]:
    return dict(zip(row, _strict(row.values()), strict=True))


def _as_rows(entry: Entry) -> list[dict[str, Any]]:
    result, rows = entry.result, entry.result.to_records()
    if isinstance(result, Report):
        remarks = " ".join([result.explanation] * bool(result.status) + result.cautions)
        rows = [{"status": result.status.name, **row, "cautions": "" if i else remarks} for i, row in enumerate(rows)]
    group = {f"group_{column}" if column in rows[0] else column: text for column, text in entry.group.items()}
    return [group | row for row in rows]


def _as_csv(rows: list[dict[str, Any]]) -> str:
    text, headings = io.StringIO(), list({key: None for row in rows for key in row})
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, headings))
    writer.writerows(map(_inert, map(row.get, headings)) for row in rows)
    return text.getvalue().removesuffix("\n")


def _inert(cell: Any) -> Any:
    """A spreadsheet runs a cell that begins like a formula, unless an apostrophe comes first."""
    if isinstance(cell, str):
        return "'" + cell if cell.startswith(("=", "+", "-", "@")) else cell
    return cell if cell == cell else None
