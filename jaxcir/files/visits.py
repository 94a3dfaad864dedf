"""Which passes were made on each visit to a site, whatever they caught of any one species."""

import numpy as np

from jaxcir.files import vocabulary as known
from jaxcir.files.columns import Column
from jaxcir.files.groups import combined, group_codes
from jaxcir.files.headings import words_of
from jaxcir.files.layout import TableLayout
from jaxcir.files.occasions import missing_pass
from jaxcir.files.sheet import Sheet


def is_trait(column: Column) -> bool:
    """Whether it describes the animals, so that groups which differ only in it were caught together."""
    names_animals = column.role == "id" and not known.ANY_ANIMAL.isdisjoint(words_of(column.name))
    return names_animals or column.role in ("species", "trait", "class", "size", "measure", "amount")


class Visits:
    """A visit is the groups that share their place and date, and differ only in traits."""

    def __init__(self, sheet: Sheet, layout: TableLayout, times: np.ndarray) -> None:
        self.sheet, self.layout, self.times = sheet, layout, times
        self.traits = list(filter(is_trait, layout.by))
        groups = group_codes(sheet, layout.by)

        def is_shared(column: Column) -> bool:
            return combined(groups, column.codes).max() == groups.max()

        settings = [c for c in sheet.having("site", "place", "time") if all(c.texts) and is_shared(c)]
        self.labels = [column for column in layout.by if column not in self.traits] + settings
        self.codes = group_codes(sheet, self.labels)
        self.stated = layout.n_passes.values if layout.n_passes else np.full(len(times), np.nan)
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
            if is_one_site:
                cause = (
                    f"this group has no row for pass {others[0]:g}, which caught others at its site. If it caught "
                    "none of these, tally the rows (tally=, --tally); if they were fished for apart, give "
                    f"{self.traits[0].name} the role 'site'"
                )
                self.sheet.fail(cause, rows[-1], self.layout.order, {"tally": True})
            self.sheet.doubt("Some groups lack a pass that others have. If it was made, tally the rows (--tally).")
        if stated > max(own):
            self.sheet.fail(missing_pass(int(max(own)) + 1), rows[-1], self.layout.n_passes)
