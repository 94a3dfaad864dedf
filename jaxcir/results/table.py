"""Rows of results as aligned text or as HTML."""

import html
import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

MAX_PRINTED_ROWS = 200


def format_number(x: Any) -> str:
    """Whole units from 10,000 up, and four significant figures below."""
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

    `pandas.DataFrame(table.to_records())` makes a data frame.

    >>> print(jc.Table([{"site": "Weir", "N": 12345.6}]))
    site       N
    Weir  12,346
    """

    rows: Sequence[Mapping[str, Any]]
    above: Sequence[str] = ()
    below: Sequence[str] = ()

    def to_records(self) -> list[dict[str, Any]]:
        return [dict(row) for row in self.rows]

    def _cells(self) -> tuple[list[list[str]], list[str]]:
        shown, hidden = self.rows[:MAX_PRINTED_ROWS], len(self.rows) - MAX_PRINTED_ROWS
        cells = [list(shown[0]), *([format_number(x) for x in row.values()] for row in shown)] if shown else []
        return cells, [f"... and {hidden:,} more rows: see to_records()."] * (hidden > 0) + list(self.below)

    def __repr__(self) -> str:
        cells, below = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        aligns = [str.ljust if isinstance(x, str) else str.rjust for x in self.rows[0].values()] if cells else []
        lines = [
            "  ".join(align(cell, width) for align, cell, width in zip(aligns, row, widths, strict=True)).rstrip()
            for row in cells
        ]
        return "\n".join([*map(_wrapped, self.above), *lines, *map(_wrapped, below)])

    def _repr_html_(self) -> str:
        def tagged(tag: str, texts: Sequence[str]) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

        cells, below = self._cells()
        rows = "".join(f"<tr>{tagged('td' if i else 'th', row)}</tr>" for i, row in enumerate(cells))
        return f"{tagged('p', self.above)}<table>{rows}</table>{tagged('p', below)}"


class Tabular:
    """A result that prints as its `table()`."""

    def table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        import jax

        # JAX builds results around tracers and placeholders, and prints them in its error messages.
        leaves = jax.tree.leaves(self)
        if any(isinstance(x, jax.core.Tracer) or not hasattr(x, "__array__") for x in leaves if x is not self):
            return f"{type(self).__name__}(<traced>)"
        return repr(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 100, subsequent_indent="  ", break_on_hyphens=False)
