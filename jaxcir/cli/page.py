"""The report as one HTML page that needs no other file, and prints well."""

import base64
import re
from collections.abc import Sequence
from dataclasses import replace
from html import escape
from pathlib import PurePath

from jaxcir import __version__
from jaxcir.cli import pictures
from jaxcir.cli.document import Document
from jaxcir.cli.outcome import Outcome
from jaxcir.reports.control import is_in_doubt
from jaxcir.results.table import Table

_STYLE = """
@page { margin: 16mm; }
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2226; background: white; max-width: 62em; margin: 2em auto;
       padding: 0 1em; }
h1 { font-size: 1.6em; margin: 0; }
h2 { font-size: 1.1em; margin: 1.6em 0 .5em; border-bottom: 1px solid #c5ccd1; break-after: avoid; }
p { margin: .4em 0; }
.source, footer { color: #566068; }
footer { margin-top: 2em; font-size: .85em; }
.lead { font-size: 1.2em; margin: 1em 0; padding: .6em .9em; background: #edf3f8; border-left: 4px solid #1f77b4; }
.lead.doubtful { background: #fdf1e3; border-left: 4px dashed #c45e00; }
.caution { padding-left: .7em; border-left: 3px solid #c45e00; }
code { white-space: nowrap; font-size: .9em; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; margin: .6em 0; font-variant-numeric: tabular-nums; }
th, td { padding: .22em .6em; text-align: left; }
th { border-bottom: 1.5px solid #1c2226; vertical-align: bottom; }
td { border-bottom: 1px solid #e1e5e8; }
.number { text-align: right; }
td.number, .many td { white-space: nowrap; }
.many table { font-size: .9em; width: 100%; }
tr.marked td { background: #fdf1e3; font-style: italic; }
tr, figure { break-inside: avoid; }
figure { margin: 1em 0; }
img { max-width: 100%; }
figcaption { color: #566068; font-size: .9em; }
@media print {
  body { font-size: 10pt; max-width: none; margin: 0; padding: 0; print-color-adjust: exact; }
  .scroll { overflow: visible; }
  /* The type shrinks until a table of this many characters fits across the page. */
  .scroll table { font-size: clamp(6pt, calc(880pt / var(--characters)), 9pt); }
  th, td { padding: .15em .45em; }
  .many td:not(.number) { white-space: normal; }
  img { max-height: 21cm; }
  footer { margin-top: .6em; break-before: avoid; }
}
"""
# A table of more characters across would not fit an upright page in the smallest type.
_PAGE_WIDTH = 140
# A wider one gets smaller type on a screen too.
_SCREEN_WIDTH = 100


def as_html(outcome: Outcome, drawn: Sequence[pictures.Picture], full: bool) -> str:
    document, name = Document.of(outcome, full), PurePath(outcome.sheet.name).name
    results, is_one = document.results, len(outcome.entries) == 1
    first = outcome.entries[0].reports[0]
    is_doubtful = is_one and (first.verdict != "estimate" or is_in_doubt(first))
    subtitle = " · ".join(filter(None, [name, document.subject]))
    parts = [
        f'<h1>{escape(outcome.title)}</h1><p class="source">{escape(subtitle)}</p>',
        f'<p class="lead{" doubtful" if is_doubtful else ""}">{escape(results.above[0])}</p>',
    ]
    tables = {title: _section(title, table) for title, table in document.tables.items()}
    plots = ["<h2>Plots</h2>", *(_figure(pictures.as_svg(one), one.caption) for one in drawn)] if drawn else []
    if outcome.picture and not drawn:
        plots = [_paragraphs(["Check: There are no plots, as they need jaxcir's extra, [plot]."])]
    if outcome.entries[0].programme and tables:
        parts += _of_a_programme(document, tables, plots, is_doubtful)
    else:
        parts += [_paragraphs(document.checks), _grid(results, "one" if is_one else "many")]
        parts += [_paragraphs(results.below), *tables.values(), *plots]
    about = [line for line in document.about if line != f"File: {outcome.sheet.name}"]
    parts += ["<h2>Method and source</h2>", _paragraphs(about)]
    if document.details:
        parts += ["<h2>Full detail</h2>", *(table.html() for table in document.details)]
    head = '<meta charset="utf-8">\n<meta name="viewport" content="width=device-width, initial-scale=1">'
    head += f"\n<title>{escape(outcome.title)}: {escape(name)}</title>\n<style>{_STYLE}</style>"
    body = "\n".join([*parts, f"<footer>Made with jaxcir {__version__}.</footer>"])
    return f'<!DOCTYPE html>\n<html lang="en">\n<head>\n{head}\n</head>\n<body>\n{body}\n</body>\n</html>'


def _of_a_programme(document: Document, tables: dict[str, str], plots: list[str], is_doubtful: bool) -> list[str]:
    """Its readers come for the trend and the pictures. The coefficients and each site's row are an appendix."""
    results = document.results
    cautions = [line for line in results.below if line.startswith("Caution") or (line and is_doubtful)]
    model = _section("The model", replace(results, below=[line for line in results.below if line not in cautions]))
    trend, totals = ([x for title, x in tables.items() if title.startswith(word)] for word in ("Trend", "Totals"))
    appendix = [table for table in tables.values() if table not in (*trend, *totals)]
    if not (doubts := [*document.checks, *cautions]):
        return [*trend, *plots, *totals, model, *appendix]
    notice = '<p class="caution">Read these figures with the <a href="#checks">checks below</a>.</p>'
    checks = '<h2 id="checks">Checks and cautions</h2>' + _paragraphs(doubts)
    return [notice, *trend, *plots, checks, *totals, model, *appendix]


def _section(title: str, table: Table) -> str:
    return "\n".join([f"<h2>{escape(title)}</h2>", _grid(table, "one"), _paragraphs(table.below)])


def _grid(table: Table, kind: str) -> str:
    grid = replace(table, above=(), below=())
    width = max(map(len, grid.text().splitlines()), default=1)
    turned = "<style>@page { size: landscape; }</style>" if width > _PAGE_WIDTH else ""
    kind = "many" if width > _SCREEN_WIDTH else kind
    return f'{turned}<div class="scroll {kind}" style="--characters: {width}">{grid.html()}</div>'


def _paragraphs(lines: Sequence[str]) -> str:
    def paragraph(line: str) -> str:
        text = re.sub(r"(?<![\w-])--[a-z-]+", r"<code>\g<0></code>", escape(line))  # or it breaks at its dashes
        return f'<p class="caution">{text}</p>' if line.startswith(("Caution", "Check", "  ")) else f"<p>{text}</p>"

    return "\n".join(map(paragraph, filter(None, lines)))


def _figure(svg: bytes, caption: str) -> str:
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    return f'<figure><img src="{source}" alt="{escape(caption)}"><figcaption>{escape(caption)}</figcaption></figure>'
