"""Which column gives the time of a survey, where a table has several, and the year of a date."""

import re
from collections.abc import Sequence
from datetime import date, timedelta

from jaxcir.files.roles import vocabulary as known
from jaxcir.files.roles.columns import Column
from jaxcir.files.roles.headings import meaning, words_of

_IN_A_DATE = re.compile(r"(?<![\d.])((?:19|20)\d\d)(?=[-/.]\d|[01]\d[0-3]\d$)|(?<=[-/. ])((?:19|20)\d\d)(?=$|[ T])")
NO_YEARS = "gives no one year of four digits for each visit; write dates as 2016-09-08, or add a column year"


def year_in(text: str) -> str | None:
    """None for a year of two digits, which could be the day."""
    if re.fullmatch(r"[34]\d{4}", text):  # a spreadsheet's count of days
        return str((date(1899, 12, 30) + timedelta(int(text))).year)
    return found[0] if (found := _IN_A_DATE.search(text)) else None


def holds_dates(column: Column) -> bool:
    return column.role == "time" and bool(column.filled) and all(map(year_in, column.filled))


def years_of(dates: Column) -> list[str]:
    """For each row; empty where it has no date."""
    return dates.each(lambda text: year_in(text) or "").tolist()


def day_in(text: str) -> str:
    """Without its time of day, which in a spreadsheet's count of days is the fraction."""
    return re.split(r"[ T]\d\d?:|(?<=^[34]\d{4})[.,]", text)[0]


def days_of(times: Column) -> Column:
    return Column(times.name, times.each(day_in).tolist(), times.role)


def plainest_first(columns: Sequence[Column]) -> list[Column]:
    """A "Date" or a "Survey date" is that of the survey. An "Entered date" or a "Stocking year" may not be."""
    return sorted(columns, key=lambda c: (not meaning(c.name).is_whole, not known.KNOWN.issuperset(words_of(c.name))))


def ways_of_writing(dates: Column) -> list[str]:
    """One date for each order of its parts, and each separator."""
    shapes = (re.sub(r"[^\W\d]+|\b\d\d?\b", "n", day_in(text)) for text in dates.filled)
    return list(dict(zip((re.sub(r"\d", "y", shape) for shape in shapes), dates.filled, strict=True)).values())
