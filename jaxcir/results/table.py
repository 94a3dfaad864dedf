"""Rows of results as aligned text or as HTML."""

import html
import math
import re
import textwrap
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import jax
import numpy as np

# One record of a table, from each heading to a number or a text.
Row = dict[str, Any]

MAX_PRINTED_ROWS = 200


class Figure(str):
    """A number already put into words, which is still aligned as a number."""


def format_number(x: str | float | None) -> str:
    """Whole units from 10,000 up, and four significant figures below."""
    if isinstance(x, float) and -1e3 < x < 1e3:  # the usual case, first as reports may hold a million
        return f"{x:.4g}"
    if isinstance(x, str):
        return x
    if x is None or math.isnan(x):
        return "-"
    if isinstance(x, int) or 1e4 <= abs(x) < 1e15:
        return f"{x:,.0f}"
    return f"{x:,.1f}" if 1e3 <= abs(x) < 1e4 else f"{x:.4g}"


@dataclass(frozen=True, repr=False)
class Table:
    """Rows with the same keys, which print as text, and as HTML in a notebook.

    `pandas.DataFrame(table)` makes a data frame. In HTML, the rows whose places are in `marked` have that class.

    >>> print(jc.Table([{"site": "Weir", "N": 12345.6}]))
    site       N
    Weir  12,346
    """

    rows: Sequence[Mapping[str, Any]]
    above: Sequence[str] = ()
    below: Sequence[str] = ()
    marked: Collection[int] = ()

    def to_records(self) -> list[Row]:
        return [dict(row) for row in self.rows]

    def __iter__(self) -> Iterator[Row]:
        return iter(self.to_records())

    def select(self, *columns: str) -> "Table":
        """Only these columns, in this order."""
        if unknown := [name for name in columns if self.rows and name not in self.rows[0]]:
            raise ValueError(f"there is no column {unknown[0]!r}; there are {', '.join(self.rows[0])}")
        return replace(self, rows=[{name: row[name] for name in columns} for row in self.rows])

    def text(self, max_rows: int | None = None) -> str:
        """Aligned columns, with any lines above and below."""
        cells, below = self._cells(max_rows)
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        aligns = [">" if is_number else "<" for is_number in self._numeric()] if cells else []
        pattern = "  ".join(f"{{:{align}{width}}}" for align, width in zip(aligns, widths, strict=True))
        lines = [pattern.format(*row).rstrip() for row in cells]
        return "\n".join([*map(_wrapped, self.above), *lines, *map(_wrapped, below)])

    def html(self, max_rows: int | None = None) -> str:
        """The same as HTML, in which all text is escaped."""

        def paragraphs(texts: Sequence[str]) -> str:
            return "".join(f"<p>{html.escape(text)}</p>" for text in texts if text)

        cells, below = self._cells(max_rows)
        if not cells:
            return paragraphs([*self.above, *below])
        classes = [' class="number"' if is_number else "" for is_number in self._numeric()]

        def row(tag: str, texts: Sequence[str], is_marked: bool = False) -> str:
            inside = "".join(f"<{tag}{c}>{html.escape(text)}</{tag}>" for c, text in zip(classes, texts, strict=True))
            return f'<tr class="marked">{inside}</tr>' if is_marked else f"<tr>{inside}</tr>"

        body = "".join(row("td", texts, i in self.marked) for i, texts in enumerate(cells[1:]))
        grid = f"<table><thead>{row('th', cells[0])}</thead><tbody>{body}</tbody></table>"
        return paragraphs(self.above) + grid + paragraphs(below)

    def _numeric(self) -> list[bool]:
        return [isinstance(x, Figure) or not isinstance(x, str) for x in self.rows[0].values()]

    def _cells(self, max_rows: int | None) -> tuple[list[list[str]], list[str]]:
        shown = self.rows[:max_rows]
        hidden = len(self.rows) - len(shown)
        cells = [list(shown[0]), *(list(map(format_number, row.values())) for row in shown)] if shown else []
        more = [f"... and {hidden:,} more rows: see to_records()."] if hidden else []
        return cells, [*more, *self.below]

    def __repr__(self) -> str:
        return self.text(MAX_PRINTED_ROWS)

    def _repr_html_(self) -> str:
        return self.html(MAX_PRINTED_ROWS)


class Tabular:
    """A result that prints as its `table()`, unless it has a shorter one for people."""

    def table(self) -> Table:
        raise NotImplementedError

    def printed(self) -> Table:
        return self.table()

    def __repr__(self) -> str:
        # JAX builds results around tracers and placeholders, and prints them in its error messages.
        leaves = jax.tree.leaves(self)
        if any(
            isinstance(x, jax.core.Tracer) or not (hasattr(x, "__array__") or np.isscalar(x))
            for x in leaves
            if x is not self
        ):
            return f"{type(self).__name__}(<traced>)"
        return repr(self.printed())

    def _repr_html_(self) -> str:
        return self.printed()._repr_html_()


@lru_cache(256)
def _wrapped(text: str) -> str:
    if len(text) <= 100:
        return text
    if found := re.fullmatch(r"(.*:) (jaxcir \S+ .*--.*[^.])", text):  # a whole command, to be copied
        return f"{_wrapped(found[1])}\n  {found[2]}"
    # An option stays on one line with its first values, so that it can be copied.
    held = re.sub(r"--[a-z-]+( [^ .,;()]+){1,2}", lambda option: option[0].replace(" ", "\0"), text)
    lines = textwrap.fill(held, 100, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False)
    return lines.replace("\0", " ")
