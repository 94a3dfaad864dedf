"""What a report holds, apart from how it is printed."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

from jaxcir.reports.wording import ANIMALS_DIFFER, Verdict, animals
from jaxcir.results.diagnostics import Diagnostic, Kind
from jaxcir.results.layout import Layout
from jaxcir.results.meanings import OF_A_CLOSED_FORM, OF_A_STOCK, Role
from jaxcir.results.status import Status
from jaxcir.results.table import Row

# The statistic that holds N at a CV of catchability of 0.5.
IF_ANIMALS_DIFFER = "N_if_cv_0.5"
# At the end of a heading.
_UNIT_OF_AREA = re.compile(r"(?<![^\W_])((?:k?m|ft)\^?[2²]|ha)[)\]]?$", re.IGNORECASE)


@dataclass(repr=False, eq=False)
class Figures:
    """`Report` describes these."""

    layout: Layout
    status: Status
    explanation: str
    columns: dict[str, list[float]]
    confidence_level: float
    statistics: Row = field(default_factory=dict)
    summary: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    assumptions: dict[str, str] = field(default_factory=dict)
    area_name: str = ""
    diagnostics: list[Diagnostic] = field(default_factory=list)
    per: float = 1  # units of area, for which the densities are given
    subject: str = ""  # of the first sentence, if the layout does not show enough

    def __setstate__(self, state: dict[str, Any]) -> None:
        """One pickled before it had `assumptions`, `diagnostics` or meanings must still print, with its verdict."""
        if "diagnostics" not in state:
            layout = state["layout"]
            meanings = OF_A_CLOSED_FORM if "N_final" in layout.names else OF_A_STOCK
            state = {"assumptions": {}, **state, "diagnostics": [], "layout": layout.with_meanings(meanings)}
        vars(self).update(state)

    @property
    def verdict(self) -> Verdict:
        """What may be quoted of the first quantity: "estimate", "no upper limit", "no interval" or "no estimate"."""
        low, high = self.columns["low"][0], self.columns["high"][0]
        if self.status > Status.UNBOUNDED:
            return Verdict.NO_ESTIMATE
        may_vanish = low == 0 and self.layout.meaning(self.layout.names[0]).role == Role.INDEX_SCALE
        if self.status == Status.UNBOUNDED or high == math.inf or may_vanish:
            return Verdict.NO_UPPER_LIMIT
        return Verdict.NO_INTERVAL if math.isnan(low) or math.isnan(high) else Verdict.ESTIMATE

    @property
    def if_animals_differ(self) -> list[str]:
        """The line that a removal report has on that, if any."""
        N = self.statistics.get(IF_ANIMALS_DIFFER)
        if N is None or self.verdict == Verdict.NO_ESTIMATE:
            return []
        outcome = "there would be no estimate" if math.isnan(N) else f"N would be about {animals(N)}"
        return [f"{ANIMALS_DIFFER}: at a CV of 0.5, {'N would have no upper limit' if math.isinf(N) else outcome}."]

    @property
    def remarks(self) -> str:
        """All that is to be borne in mind, for one cell of a table."""
        return " ".join(self.cautions if self.status == Status.OK else [self.explanation, *self.cautions])

    @property
    def per_area(self) -> str:
        number = "" if self.per == 1 else f"{self.per:,.10g} "
        if unit := _UNIT_OF_AREA.search(self.area_name):
            return f"per {number}{unit[1].lower().replace('^', '').replace('2', '²')}"
        return f"per {number}unit{'s' * bool(number)} of {self.area_name or 'area'}"

    def named(self, column: str) -> Row:
        """A column as a dict of numbers and nested lists."""
        return self.layout.nested(self.columns[column])

    def of_role(self, role: Role, column: str = "value", otherwise: Any = math.nan) -> Any:
        """That column of the quantity which has a role."""
        name = self.layout.having(role)
        return otherwise if name is None else self.named(column)[name]

    def diagnose(self, *found: Diagnostic, without: Kind = Kind.NONE, first: bool = False) -> None:
        """Add diagnostics, in place of any of the kinds that it is to be `without`. A user's own cautions stay."""
        kept = [x for x in self.diagnostics if x.kind not in without]
        outdated = {str(x) for x in self.diagnostics if x.kind in without}
        said, texts = [text for text in self.cautions if text not in outdated], map(str, found)
        self.diagnostics = [*found, *kept] if first else [*kept, *found]
        self.cautions = [*texts, *said] if first else [*said, *texts]
