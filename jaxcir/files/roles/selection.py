"""Choosing rows by `where`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from jaxcir.files.options import Condition
from jaxcir.files.roles.columns import Column, guess_role
from jaxcir.files.roles.dates import NO_YEARS, holds_dates, plainest_first, years_of
from jaxcir.files.sources.cells import Row, listing, split_at_commas, without_stray_signs
from jaxcir.files.sources.numbers import readings


class Unchosen(NamedTuple):
    """A row that was left out, and the headings of the conditions that it failed."""

    row: Row
    failed: frozenset[str]


class Selection(NamedTuple):
    chosen: list[Row]
    unchosen: list[Unchosen]
    doubts: list[str]


def select(header: Sequence[str], rows: list[Row], conditions: Sequence[Condition]) -> Selection:
    """Raises `ValueError` with the cause, if a column is not there or no row is left."""
    tests, doubts = [], list[str]()
    for condition in conditions:
        heading, cells = _column(header, rows, condition.heading, doubts)
        texts = list(dict.fromkeys(cells))
        matches = {value: list(filter(_equals(value), texts)) for value in split_at_commas(condition.values, texts)}
        if absent := [repr(value) for value, found in matches.items() if not found]:
            there_are = listing(text or "(empty)" for text in texts)
            cause = f"no row has {listing(absent)} in column {heading}, which holds {there_are}"
            if len(absent) == len(matches) and not condition.excludes:
                raise ValueError(cause)
            doubts.append(f"In choosing rows, {cause}.")
        wanted = {_bare(value) for value in matches}
        if twins := [
            repr(x) for x in texts if _bare(x) in wanted and not any(x in found for found in matches.values())
        ]:
            doubts.append(f"In choosing rows, {listing(twins)} in column {heading} did not count as {condition}.")
        found = {text for found in matches.values() for text in found}
        tests.append((heading, [(cell in found) == condition.excludes for cell in cells]))
    failures = [frozenset(heading for heading, fails in tests if fails[i]) for i in range(len(rows))]
    chosen = [row for row, failed in zip(rows, failures, strict=True) if not failed]
    if not chosen:
        raise ValueError(f"no row has all of {listing(map(str, conditions))}")
    return Selection(chosen, [Unchosen(*pair) for pair in zip(rows, failures, strict=True) if pair[1]], doubts)


def _column(header: Sequence[str], rows: list[Row], heading: str, doubts: list[str]) -> tuple[str, list[str]]:
    """Its own heading, and its cells. With no column of years, "year" is that of the survey's date."""
    for place, name in enumerate(header):
        if name.casefold() == heading.casefold():
            return name, [row.cell(place) for row in rows]
    if heading.casefold() == "year":
        columns = [Column(name, [row.cell(place) for row in rows]) for place, name in enumerate(header)]
        times = [replace(column, role="time") for column in columns if guess_role(column) == "time"]
        for dates in plainest_first(list(filter(holds_dates, times)))[:1]:
            if undated := [f"line {row.line}" for row, x in zip(rows, dates.is_filled, strict=True) if not x]:
                doubts.append(f"In choosing rows, some have no {dates.name}, and so no year: {listing(undated)}.")
            return dates.name, years_of(dates)
        for column in [column for column in times if not column.is_numeric][:1]:
            raise ValueError(f"column {column.name} {NO_YEARS}")
    raise ValueError(f"there is no column {heading!r}; there are {listing(filter(None, header))}")


def _bare(text: str) -> str:
    return without_stray_signs(text.casefold()) or text


def _equals(value: str) -> Callable[[str], bool]:
    """In any letter case. A whole number is itself however it is written, but 1.1 and 1.10 may be two sites."""
    number = readings(value).get(".")
    is_whole = number is not None and number % 1 == 0
    return lambda text: text.casefold() == value.casefold() or (is_whole and set(readings(text).values()) == {number})
