"""Numbers as people write them: with decimal commas, and with marks between the thousands."""

import re
from collections.abc import Iterable

_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([ '’]\d{3})+([.,]\d*)?", re.ASCII)
_PATTERNS = {
    decimal: re.compile(
        rf"[+-]?(([1-9]\d{{0,2}}([{other}]\d{{3}})+|\d+)([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d+)?", re.ASCII
    )
    for decimal, other in (".,", ",.")
}


class Native(str):
    """A cell that its workbook or data frame holds as a number, so that its point is a decimal point."""


class AmbiguousNumber(ValueError):
    """A cell such as 1.234. With `mark` as the decimal one, it is a whole number."""

    def __init__(self, message: str, mark: str) -> None:
        super().__init__(message)
        self.mark = mark


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark, "." or ",", that makes a number of it."""
    if isinstance(cell, Native) or (cell.isascii() and cell.isdigit()):
        return dict.fromkeys(".,", float(cell))
    cell = cell.replace("−", "-")
    if _SPACED.fullmatch(cell):
        cell = re.sub("[ '’]", "", cell)
    return {
        decimal: float(cell.replace(other, "").replace(decimal, "."))
        for decimal, other in (".,", ",.")
        if _PATTERNS[decimal].fullmatch(cell)
    }


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks for which there is evidence: a cell that is a number under that mark alone."""
    return {next(iter(found)) for found in map(readings, set(cells)) if len(found) == 1}


def parse(cell: str, marks: set[str], comma_separated: bool) -> float:
    """The cell's value, in a file that shows these decimal marks. Raises `ValueError` with the cause."""
    found = readings(cell)
    if not found:
        raise ValueError(f"{cell!r} is not a number")
    if len(set(found.values())) == 1:
        return next(iter(found.values()))
    if comma_separated and ("," in cell or "," not in marks):
        return found["."]
    if len(marks) == 1:
        return found[next(iter(marks))]
    low, high = sorted(found.values())
    cause = f"{cell!r} could be {low:g} or {high:g}; say which mark is the decimal one (decimal=, --decimal)"
    raise AmbiguousNumber(cause, max(found, key=found.__getitem__))
