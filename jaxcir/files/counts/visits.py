"""Which passes were made on each visit to a site, whatever they caught of any one species."""

from collections.abc import Sequence

import numpy as np

from jaxcir.files.layouts.groups import combined, first_change, group_codes, steps
from jaxcir.files.layouts.layout import TableLayout
from jaxcir.files.layouts.occasions import missing_pass
from jaxcir.files.options import with_role
from jaxcir.files.roles import vocabulary as known
from jaxcir.files.roles.columns import Column
from jaxcir.files.roles.dates import holds_dates, plainest_first
from jaxcir.files.roles.headings import words_of
from jaxcir.files.roles.sheet import Sheet

# After a pass that caught so many, the next would hardly catch none.
_MANY = 15


def is_trait(column: Column) -> bool:
    """Whether it describes the animals, so that groups which differ only in it were caught together."""
    names_animals = column.role == "id" and not known.ANY_ANIMAL.isdisjoint(words_of(column.name))
    return names_animals or column.role in ("species", "trait", "class", "size", "measure", "amount")


def without_other_dates(
    sheet: Sheet, labels: Sequence[Column], kinds: Sequence[Column], by: Sequence[Column]
) -> list[Column]:
    """A second date that only parts the species of a survey, such as that of their entry, makes no other visit."""
    spare = [column for column in plainest_first(list(filter(holds_dates, labels)))[1:] if column not in by]
    studies = group_codes(sheet, [*(column for column in labels if column not in spare), *kinds])
    return [column for column in labels if column not in spare or first_change(column, studies)]


class Visits:
    """A visit is the groups that share their place and date, and differ only in traits."""

    def __init__(self, sheet: Sheet, layout: TableLayout, times: np.ndarray) -> None:
        self.sheet, self.layout, self.times = sheet, layout, times
        self.traits = list(filter(is_trait, layout.by))
        groups = group_codes(sheet, layout.by)

        def is_shared(column: Column) -> bool:
            return combined(groups, column.codes).max() == groups.max()

        settings = [c for c in sheet.having("site", "place", "time") if all(c.texts) and is_shared(c)]
        labels = [column for column in layout.by if column not in self.traits] + settings
        self.traits += [column for column in labels if self._describes_traits(column, labels)]
        labels = [column for column in labels if column not in self.traits]
        self.labels = without_other_dates(sheet, labels, self.traits, layout.by)
        self.codes = group_codes(sheet, self.labels)
        stated = layout.n_passes.values if layout.n_passes else np.full(len(times), np.nan)
        self.stated = np.minimum(stated, sheet.last_pass)
        # Each visit's occasions, with a row of each.
        self.occasions: dict[int, dict[float, int]] = {}
        for row, (visit, time) in enumerate(zip(self.codes.tolist(), times.tolist(), strict=True)):
            if time == time:
                self.occasions.setdefault(visit, {}).setdefault(time, row)

    def occasions_of(self, row: int) -> dict[float, int]:
        return self.occasions.get(int(self.codes[row]), {})

    def require_every_pass(self, rows: list[int]) -> None:
        """For rows of counts. One that was left out for being 0 would otherwise read as a pass not made."""
        own, stated = {self.times[row] for row in rows}, self.stated[rows[0]]
        is_one_site = any(column.role in ("site", "place") for column in self.sheet.columns)
        if self.traits and (others := sorted(self.occasions_of(rows[0]).keys() - own)):
            if is_one_site or self.sheet.options.given:
                cause = (
                    f"this group has no row for pass {others[0]:g}, which caught others at its site. If it caught "
                    "none of these, tally the rows (tally=, --tally); if they were fished for apart, give "
                    f"{self.traits[0].name} the role 'site'"
                )
                self.sheet.fail(cause, rows[-1], self.layout.order, {"tally": True})
            self.sheet.doubt("Some groups lack a pass that others have. If it was made, tally the rows (--tally).")
        if stated > max(own):
            self.sheet.fail(missing_pass(int(max(own)) + 1), rows[-1], self.layout.n_passes)

    def check_unknown_labels(self, counts: np.ndarray | None = None) -> None:
        """A pass that caught only others is a 0 for a species, but says nothing of another site."""
        for column in (column for column in self.labels if column.role in (None, "id")):
            rest = [other for other in self.labels if other is not column]
            # With a row of counts for each pass, a label is a site unless the same values are met at several.
            is_crossed = not column.is_numeric and any(first_change(other, column.codes) for other in rest)
            if counts is not None and not (
                is_crossed or (not rest and self._likely_roles(column, rest) == ["species"])
            ):
                continue
            if column.role == "id" and not is_crossed:  # as that of a survey is not
                continue
            lasts = self._last_times([*rest, column])
            may_lack_zeros = True if counts is None else (self.times == lasts) & (counts < _MANY)
            if np.any((self._last_times(rest) != lasts) & may_lack_zeros):
                cause = (
                    "its groups end at different passes. Give it the role 'species' if the later passes caught none "
                    "of some, or 'site' if they were not made (columns=, --column)"
                )
                if column.role == "id" and not self.sheet.options.given:
                    self.sheet.doubt(f"Column {column.name} was taken to tell visits apart, and {cause}.")
                    continue
                self.sheet.fail(
                    cause, None, column, [with_role(x, column.name) for x in self._likely_roles(column, rest)]
                )

    def _describes_traits(self, column: Column, labels: Sequence[Column]) -> bool:
        """As a species' code or family does: it goes with the name, and is met beside others at several visits."""
        if column.role not in (None, "id") or not self.traits:
            return False
        visits = group_codes(self.sheet, [other for other in labels if other.role not in (None, "id")])
        is_crossed = first_change(column, visits) and combined(visits, column.codes).max() > column.codes.max()
        return bool(is_crossed) and not first_change(column, group_codes(self.sheet, self.traits))

    def _likely_roles(self, column: Column, rest: Sequence[Column]) -> list[str]:
        """Species are caught together, unless the rows were sorted. Sites each have their passes in turn."""
        visits = group_codes(self.sheet, rest)
        if np.sum(steps(column.codes, visits) != 0) > combined(visits, column.codes).max() - visits.max():
            is_in_order = np.all(steps(self.times, visits) >= 0)
            return ["species"] if is_in_order else ["species", "site"]
        roles = {other.role for other in self.sheet.columns}
        is_site = roles.isdisjoint({"site", "place"}) and ("species" in roles or (column.is_numeric and not rest))
        return ["site"] if is_site else ["site", "species"]

    def _last_times(self, columns: Sequence[Column]) -> np.ndarray:
        codes = group_codes(self.sheet, columns)
        last = np.zeros(codes.max() + 1)
        np.fmax.at(last, codes, self.times)
        return last[codes]
