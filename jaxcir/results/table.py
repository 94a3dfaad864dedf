"""Rows of results as aligned text or as HTML."""

import html
import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import jax
import numpy as np

MAX_PRINTED_ROWS = 200


def format_number(x: Any) -> str:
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

    def select(self, *columns: str) -> "Table":
        """Only these columns, in this order."""
        if unknown := [name for name in columns if self.rows and name not in self.rows[0]]:
            raise ValueError(f"there is no column {unknown[0]!r}; there are {', '.join(self.rows[0])}")
        return Table([{name: row[name] for name in columns} for row in self.rows], self.above, self.below)

    def text(self, max_rows: int | None = None) -> str:
        """Aligned columns, with any lines above and below."""
        cells, below = self._cells(max_rows)
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        aligns = ["<" if isinstance(x, str) else ">" for x in self.rows[0].values()] if cells else []
        pattern = "  ".join(f"{{:{align}{width}}}" for align, width in zip(aligns, widths, strict=True))
        lines = [pattern.format(*row).rstrip() for row in cells]
        return "\n".join([*map(_wrapped, self.above), *lines, *map(_wrapped, below)])

    def html(self, max_rows: int | None = None) -> str:
        """The same as HTML, in which all text is escaped."""

        def tagged(tag: str, texts: Sequence[str]) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

        cells, below = self._cells(max_rows)
        rows = "".join(f"<tr>{tagged('td' if i else 'th', row)}</tr>" for i, row in enumerate(cells))
        return f"{tagged('p', self.above)}<table>{rows}</table>{tagged('p', below)}"

    def _cells(self, max_rows: int | None) -> tuple[list[list[str]], list[str]]:
        shown = self.rows[:max_rows]
        hidden = len(self.rows) - len(shown)
        cells = [list(shown[0]), *(list(map(format_number, row.values())) for row in shown)] if shown else []
        return cells, [f"... and {hidden:,} more rows: see to_records()."] * (hidden > 0) + list(self.below)

    def __repr__(self) -> str:
        return self.text(MAX_PRINTED_ROWS)

    def _repr_html_(self) -> str:
        return self.html(MAX_PRINTED_ROWS)


class Tabular:
    """A result that prints as its `table()`."""

    def table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        # JAX builds results around tracers and placeholders, and prints them in its error messages.
        leaves = jax.tree.leaves(self)
        if any(
            isinstance(x, jax.core.Tracer) or not (hasattr(x, "__array__") or np.isscalar(x))
            for x in leaves
            if x is not self
        ):
            return f"{type(self).__name__}(<traced>)"
        return repr(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()


@lru_cache(256)
def _wrapped(text: str) -> str:
    return text if len(text) <= 100 else textwrap.fill(text, 100, subsequent_indent="  ", break_on_hyphens=False)
