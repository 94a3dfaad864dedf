"""`Column`: a heading with its cells, and the role that the two together suggest."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxcir.files.roles import vocabulary as known
from jaxcir.files.roles.headings import may_be_pass, meaning, numbered, words_of
from jaxcir.files.sources.cells import MISSING, is_lost
from jaxcir.files.sources.numbers import decimal_marks, readings

# Roles whose values name things, and so are no evidence of a file's decimal mark.
LABELS = ("site", "species", "place", "trait", "region", "class", "time", "id", "remark", "ignore")

ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T][\d:]+)?")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_MOMENT = re.compile(
    r"\d{1,4}([-/.])\d\d?\1\d{1,4}([ T].*)?"  # 2024-06-30
    rf"|(\d\d?[- ]?)?{_MONTH}([- ]?\d[\d, ]*)?"  # 30 June, Jun30
    r"|\d\d?:\d\d.*|(day|week|night)\W*\d+",
    re.IGNORECASE,
)
# In a table of animals, the row that a crew adds for a pass that caught nothing.
_NOTHING_CAUGHT = re.compile(r"nfc|no ?(fish|catch|animals?|captures?)( (caught|captured|found))?|nothing( caught)?")


@dataclass(eq=False)
class Column:
    """`is_named` if the user gave it its role. Properties of the values are worked out once for each text."""

    name: str
    cells: Sequence[str]
    role: str | None = None
    is_named: bool = False

    def rewrite(self, cells: Sequence[str]) -> None:
        """Take other cells, and forget what was worked out from the old ones."""
        fresh = Column(self.name, cells, self.role, self.is_named)
        vars(self).clear()
        vars(self).update(vars(fresh))

    @cached_property
    def texts(self) -> list[str]:
        """The distinct cells, in order."""
        return list(dict.fromkeys(self.cells))

    @cached_property
    def _text_of_row(self) -> np.ndarray:
        places = {text: place for place, text in enumerate(self.texts)}
        return np.fromiter(map(places.__getitem__, self.cells), int, len(self.cells))

    def each(self, function: Callable[[str], Any]) -> np.ndarray:
        """The function's value at every row."""
        return np.array([function(text) for text in self.texts])[self._text_of_row]

    @cached_property
    def codes(self) -> np.ndarray:
        """A number for each row, from 0 in order of appearance, which is equal where the texts are but for case."""
        codes: dict[str, int] = {}
        return self.each(lambda text: codes.setdefault(text.casefold(), len(codes)))

    @cached_property
    def values(self) -> np.ndarray:
        """The numbers, with NaN for text; good enough to judge by, as "1.234" is simply taken as whole."""
        values = self.each(lambda text: max(readings(text).values(), default=np.nan))
        return np.where(np.isinf(values), np.nan, values)

    @cached_property
    def decimal_marks(self) -> set[str]:
        return decimal_marks(self.texts)

    @cached_property
    def filled(self) -> list[str]:
        """The distinct cells that are not missing values."""
        return [text for text in self.texts if text.casefold() not in MISSING]

    @cached_property
    def is_filled(self) -> np.ndarray:
        return self.each(lambda text: text.casefold() not in MISSING)

    @cached_property
    def says_nothing_caught(self) -> np.ndarray:
        # A mark or a fin clip is often "none", and a species seldom.
        n_none = sum(cell.casefold() == "none" for cell in self.cells) if self.role == "species" else 0
        none = {"none"} if 0 < 3 * n_none <= len(self.cells) else set()
        return self.each(lambda text: text.casefold() in none or bool(_NOTHING_CAUGHT.fullmatch(text.casefold())))

    @cached_property
    def has_numbers(self) -> bool:
        """Or cells where a number was lost, so that a column of #REF! is not taken for text."""
        return any(readings(text) or is_lost(text) or re.fullmatch(r"=[\w(].*[\d)]", text) for text in self.filled)

    @property
    def is_numeric(self) -> bool:
        return bool(self.filled) and all(map(readings, self.filled))

    @property
    def has_fractions(self) -> bool:
        return bool(np.any(self.values % 1 > 0))

    @property
    def is_mostly_fractional(self) -> bool:
        return 2 * np.sum(self.values % 1 > 0) >= max(np.sum(self.values > 0), 1)

    @property
    def is_serial(self) -> bool:
        """Whether it counts 1, 2, 3 down the rows, perhaps beginning again."""
        values = self.values
        restarts = values[1:] == values[0]
        rises = np.diff(values) == 1
        return bool(values[0] in (0, 1) and rises[:1].any() and np.all(rises | restarts))


def guess_role(column: Column) -> str | None:
    """The heading's role where the values bear it out. None leaves it a possible class."""
    role, is_whole = meaning(column.name)
    words = words_of(column.name)
    if role not in ("pass", "occasion") and may_be_pass(column.name):
        # A class such as "spring run" could fall 3, 2, 1.
        if holds_passes(column) and ("pass" in words or not column.values[0] > 1):
            return "pass"
        if role is None and words[0] in known.MAYBE_PASS - {"removal"} and not np.any(np.diff(column.values) < 0):
            return "id"
    if role is None:
        return _role_of_values(column)
    if role == "count":
        return _role_of_count(column, words)
    if role == "pass":
        # "Run" may be a salmon's, or a kind of habitat.
        return "pass" if "pass" in words or any(map(numbered, column.filled)) else "trait"
    if role == "event":
        is_code = all(re.search(r"\d", text) and not event_of(text) for text in column.filled)
        return "id" if is_code and column.filled else "event"
    if role in ("area", "amount", "weighed", "rate", "size", "total", "n_passes") and not column.has_numbers:
        return {"area": "place", "size": "trait"}.get(role, role if is_whole else None) if column.filled else "remark"
    if role == "area" and known.DRAINAGES.intersection(words):
        return "measure"
    if role == "time" and is_whole and words[0] == "time" and column.is_numeric and not column.is_serial:
        return "exertion"
    if role == "exertion" and "time" in words and not column.is_numeric:
        return "time"
    if role == "effort" and not is_whole and column.filled and not column.has_numbers and len(words) > 1:
        return "remark"
    if role in LABELS and not is_whole and column.is_numeric:
        return role if _numbers_are_labels(column, role, words) else None
    return role


def event_of(text: str) -> str | None:
    """The letter of a schedule, "S" or "R", for a cell that names a survey or a removal."""
    words = [word for word in words_of(text) if not word.isdecimal()]
    if not 0 < len(words) <= 3:
        return None
    if words[0] in ("pre", "post", "before", "after", "preseason", "postseason", "prehunt", "posthunt"):
        return "S"
    letters = dict.fromkeys(("survey", "surveys", "s"), "S")
    letters |= dict.fromkeys(("removal", "removals", "removed", "harvest", "kill", "hunt", "r"), "R")
    return letters.get(words[0]) if len(words) == 1 else None


def holds_passes(column: Column) -> bool:
    """Small numbers that begin at 1, and leave out few."""
    if len(column.filled) > max(len(column.cells) // 2, 30) and not column.is_serial:
        return False
    found = [numbered(text) for text in column.filled]
    numbers = {one.number for one in found if one}
    return len(numbers) > 1 and all(found) and min(numbers) == 1 and max(numbers) <= len(numbers) + (len(numbers) > 2)


def could_be_the_pass(column: Column) -> bool:
    return column.role in (None, "id") and column.is_numeric and holds_passes(column)


def names_passes(column: Column) -> bool:
    """Whether most of its different texts are like "Run 2" or "third", whatever its heading."""
    return 2 * sum(bool((found := numbered(text)) and found.names_a_pass) for text in column.filled) > len(
        column.filled
    )


def _role_of_values(column: Column) -> str | None:
    """Under a heading that says nothing: passes such as "Run 2", dates, and a data frame's row numbers."""
    if not column.filled:
        return None
    if all((found := numbered(text)) and found.names_a_pass for text in column.filled) and holds_passes(column):
        return "pass"
    if all(map(_MOMENT.fullmatch, column.filled)) and not column.has_numbers:
        return "time"
    # What pandas and R call row numbers. A true index or count does not rise all the way from 0 or 1.
    if (
        column.name in ("index", "level_0", "X", "...1")
        and column.values[0] <= 1
        and np.all(np.diff(column.values) > 0)
    ):
        return "id"
    return None


def _role_of_count(column: Column, words: Sequence[str]) -> str | None:
    """A "number" may number the rows, as "Fish no." does, and not count anything."""
    if words[-1] not in known.NUMBER:
        return "count"
    if not column.has_numbers:
        return "id"
    steps = np.diff(column.values)
    numbers_the_rows = column.is_serial if len(steps) < 5 else np.mean(steps == 1) > 0.6
    return "id" if numbers_the_rows and len(steps) > 1 and words != ("n",) else "count"


def _numbers_are_labels(column: Column, role: str, words: Sequence[str]) -> bool:
    """Numbers under a heading such as "sample year" or "upper reach", which could also name a class."""
    values = column.values[~np.isnan(column.values)]
    if words[-1] in known.IDENTIFIER or known.KNOWN.difference(known.ORDINAL_WORDS).issuperset(words):
        return True
    if role == "time" and {"year", "yr"}.intersection(words):
        return bool(np.all((values >= 1800) & (values <= 2200)))
    return role == "time" and bool(np.all(np.diff(values) >= 0))
