"""How long a study took, as far as its table shows."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from typing import NamedTuple

import numpy as np

from jaxcir.files.roles.columns import Column
from jaxcir.files.roles.headings import words_of
from jaxcir.files.roles.sheet import Sheet

_YEAR, _MONTH = 365.25, 365.25 / 12
_DAYS_IN = {"year": _YEAR, "yr": _YEAR, "month": _MONTH, "week": 7, "day": 1, "doy": 1, "night": 1}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_A_YEAR = re.compile(r"(?<![\d.])(1[89]|20|21)\d\d(?=(0[1-9]|1[012])$|[^\d.]|$)")
_THREE_NUMBERS = re.compile(r"(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})(?:[ T].*)?")


class Span(NamedTuple):
    days: float
    column: str | None  # of whole steps, if there is one

    def __str__(self) -> str:
        if self.days < 1.9 * _YEAR:
            return f"about {round(self.days / _MONTH)} months"
        return f"{round(self.days / _YEAR)} years"


class Clock:
    """From dates if there are any, or else from years, months, weeks or days."""

    def __init__(self, sheet: Sheet, counts: Sequence[Column]) -> None:
        columns = [c for c in sheet.columns if _may_be_times(c) and c not in counts and c.filled]
        headings = [_year(column.name) for column in counts]
        self._across = float(np.ptp(headings)) if len(counts) > 1 and np.isfinite(headings).all() else 0.0
        self._readings, self._steps = list[np.ndarray](), None
        for column in columns:  # a date may have its day or its month first
            readings = [column.each(lambda text, order=order: _date(text, order)) for order in (0, 1)]  # type: ignore[misc]
            best = max(np.isfinite(x).sum() for x in readings)
            self._readings = self._readings or [x for x in readings if 0 < best == np.isfinite(x).sum()]
        units = {unit: (column, days) for column in columns for unit, days in [_in_days(column)] if unit}
        if units:
            self._steps = units[max(units)][0].name if units[max(units)][0].is_numeric else None
            # A month or a day may be of the year, or may number all the occasions.
            added = units.keys() & {_YEAR, max(units.keys() - {_YEAR}, default=_YEAR)}
            self._readings = self._readings or [np.sum([units[unit][1] for unit in added], 0)]

    def span(self, rows: Sequence[int]) -> Span:
        times = [x[rows][np.isfinite(x[rows])] for x in self._readings]
        # Months that go back are those of a winter, in a table that names no year.
        spans = [_forward(x) if x.size and x.max() <= _YEAR + _MONTH else np.ptp(x) for x in times if x.size]
        return Span(max(self._across, min(spans, default=0.0)), self._steps)


def _may_be_times(column: Column) -> bool:
    return column.role in ("time", "occasion", "pass") or "period" in words_of(column.name)


def _forward(times: np.ndarray) -> float:
    return float(min(np.ptp(times), np.sum(np.diff(times) % _YEAR)))


def _in_days(column: Column) -> tuple[float, np.ndarray]:
    """The unit of a column of times, or 0 if that is unknown; and its values."""
    years, named = column.each(_year), column.each(_month)
    if np.isfinite(years[column.each(column.filled.__contains__)]).all():
        return _YEAR, years + np.nan_to_num(named)
    if np.isfinite(named).any():
        return _MONTH, named
    words = [word.removesuffix("s") for word in (*words_of(column.name), *words_of(column.filled[0]))]
    unit = min((_DAYS_IN[word] for word in words if word in _DAYS_IN), default=0)
    return unit, unit * column.each(lambda text: float(found[0]) if (found := re.search(r"\d+", text)) else np.nan)


def _year(text: str) -> float:
    return _YEAR * int(found[0]) if (found := _A_YEAR.search(text)) else np.nan


def _month(text: str) -> float:
    if found := re.fullmatch(r"\d{4}-?(0[1-9]|1[012])", text):
        return _MONTH * int(found[1])
    named = [_MONTHS.index(word[:3]) for word in re.findall("[a-z]+", text.casefold()) if word[:3] in _MONTHS]
    return _MONTH * (named[0] + 1) if named else np.nan


def _date(text: str, order: int) -> float:
    if re.fullmatch(r"[34]\d{4}", text):  # a spreadsheet's count of days
        return float(text)
    if found := re.fullmatch(r"(\d\d?)[- ]?([a-z]{3})[a-z]*[- ,]*(\d\d|\d{4})", text.casefold()):
        text = f"{('20' + found[3])[-4:]}-{_month(found[2]) / _MONTH:.0f}-{found[1]}"
    if found := _THREE_NUMBERS.fullmatch(text) or re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)", text):
        first, second, third = map(int, found.groups())
        year = third if third > 99 else 2000 + third
        with suppress(ValueError):
            day = date(first, second, third) if first > 99 else date(year, *(first, second)[:: 1 - 2 * order])
            return float(day.toordinal())
    return np.nan
