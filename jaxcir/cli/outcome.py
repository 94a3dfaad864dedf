"""What a command found, before it is written in any format."""

from collections.abc import Callable
from typing import NamedTuple

from jaxcir.cli.pictures import Picture
from jaxcir.files.roles.sheet import Sheet
from jaxcir.models.closed.study import Study
from jaxcir.models.programmes.sites import Sites
from jaxcir.reports.programme import Programme
from jaxcir.reports.rankings import Ranking
from jaxcir.reports.report import Report


class Entry(NamedTuple):
    """One group's result, and the model behind it in words."""

    group: dict[str, str]
    model: str
    result: Report | Ranking
    study: Study | None = None
    sites: Sites | None = None
    programme: Programme | None = None
    lead: str = ""

    @property
    def reports(self) -> list[Report]:
        return [self.result] if isinstance(self.result, Report) else list(self.result.reports.values())

    @property
    def assumptions(self) -> list[str]:
        return list(dict.fromkeys(line for report in self.reports for line in report.assumptions.values()))


class Outcome(NamedTuple):
    """`picture` is called only if one is wanted, as it may take a compilation. A page takes any `parts` instead."""

    title: str
    sheet: Sheet
    entries: list[Entry]
    picture: Callable[[], Picture] | None = None
    parts: Callable[[], list[Picture]] | None = None
