"""What a monitoring programme reports: its visits, totals and trends."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxcir.models.programmes.sites import Sites
from jaxcir.reports import wording
from jaxcir.reports.figures import Figures
from jaxcir.reports.report import COLUMNS
from jaxcir.results.estimate import Estimate
from jaxcir.results.table import Figure, Row, Table

_MOST_TRENDS_SAID = 4


class GroupFigures(NamedTuple):
    """One group's quantities, as `columns[column][quantity]`."""

    group: Mapping[str, str]
    columns: dict[str, dict[str, float]]

    @classmethod
    def of_each(
        cls, estimate: Estimate, groups: Sequence[Mapping[str, str]], confidence_level: float, per: float = 1
    ) -> list["GroupFigures"]:
        records, layout = estimate.to_records(confidence_level), estimate.layout
        scales = {name: per if name.endswith("density") else 1 for name in layout.names}
        return [
            cls(
                group,
                {
                    key: {name: x * records[layout.span(name).start + i][key] for name, x in scales.items()}
                    for key in COLUMNS
                },
            )
            for i, group in enumerate(groups)
        ]

    def of(self, name: str) -> list[float]:
        """The value and its limits; of the fished rows alone, where others are only predicted."""
        name = f"fished_{name}" if f"fished_{name}" in self.columns["value"] else name
        return [self.columns[key][name] for key in ("value", "low", "high")]


@dataclass
class Programme:
    """`labels` has a text for each row of the sites. The other names are of covariates.

    Attributes:
        shown: the few labels that tell the rows apart.
        places, kinds: what names a site, and what names the animals.
        all_places: the wider ones too, such as the stream of a reach.
        rows_of_totals: for each row, which of the `totals` it is in.
    """

    labels: dict[str, list[str]]
    shown: dict[str, list[str]]
    places: list[str]
    all_places: list[str]
    kinds: list[str]
    year: str | None
    totals: list[GroupFigures] = field(default_factory=list)
    rows_of_totals: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    are_totals_skewed: bool = False
    trends: list[GroupFigures] = field(default_factory=list)
    trend_in: str = ""

    def years(self, sites: Sites) -> tuple[float, float]:
        """The first and the last in which a site was fished; or 0 twice, if the table has none."""
        years = sites.covariates[self.year][sites.is_fished] if self.year else np.zeros(1)
        return float(np.nanmin(years)), float(np.nanmax(years))

    def visits_and_catch(self, sites: Sites, total: int) -> tuple[int, float]:
        """The visits of one of the `totals`, and the animals that they caught."""
        own = (self.rows_of_totals == total) & sites.is_fished
        return _n_visits(sites, own), float(np.asarray(sites.caught)[own].sum())

    def extent(self, sites: Sites, rows: np.ndarray) -> str:
        """Such as "67 visits to 4 sites", of some rows."""
        n_visits = _n_visits(sites, rows)
        places = {tuple(sites.covariates[name][row].tolist() for name in self.places) for row in np.flatnonzero(rows)}
        if len(places) == n_visits or not (self.places or self.year):
            return _counted(n_visits, "site")
        return _counted(n_visits, "visit") + (f" to {_counted(len(places), 'site')}" if self.places else "")


def subject(programme: Programme, sites: Sites) -> str:
    """Of the sentence that gives the total."""
    extent = programme.extent(sites, sites.is_fished)
    total = f"The total {'over' if 'visit' in extent else 'at'} the {extent}".replace("the 1 site", "the one site")
    return total + ("" if sites.is_fished.all() else " that were fished")


def lead(programme: Programme, report: Figures, sites: Sites, latest: GroupFigures) -> str:
    """For several years, whose sum is no population. `latest` is the last year's total."""
    assert programme.year is not None
    years, percent = sites.covariates[programme.year], f"{100 * report.confidence_level:g}%"
    first, last = programme.years(sites)
    value, low, high = latest.of("N")
    visits, n_caught = programme.extent(sites, sites.is_fished), np.sum(sites.caught)
    latest_visits = programme.extent(sites, sites.is_fished & (years == last))
    said = [
        f"From {first:.0f} to {last:.0f}, {visits} caught {n_caught:,.0f} animals.",
        f"For {last:.0f}, the total{' of all kinds' * bool(programme.kinds)} at {latest_visits} is estimated at "
        f"{wording.whole(value)} ({percent} interval {wording.whole(low)} to {wording.whole(high)}).",
    ]
    if 0 < len(programme.trends) <= _MOST_TRENDS_SAID and programme.trend_in == programme.year:
        changes = [
            "{} a year ({} to {})".format(*map(_percent, one.of("percent")))
            + "".join(f" for {x}" for x in one.group.values())
            for one in programme.trends
        ]
        said.append(f"{'Abundance' if sites.area is None else 'Density'} changed by {'; '.join(changes)}.")
    return " ".join(said)


def totals_table(programme: Programme, report: Figures, sites: Sites) -> Table:
    percent, totals = f"{100 * report.confidence_level:g}%", programme.totals
    shown = wording.decimals_for([one.of("density")[0] for one in totals]) if sites.area is not None else None
    rows = []
    for i, one in enumerate(totals):
        n_visits, n_caught = programme.visits_and_catch(sites, i)
        row: Row = {"visits": n_visits, "caught": wording.whole(n_caught)}
        row |= zip(
            ("N" if sites.is_fished.all() else "fished N", f"{percent} low", f"{percent} high"),
            map(wording.whole, one.of("N")),
            strict=True,
        )
        if shown:
            row |= zip(("density", "density low", "density high"), map(shown, one.of("density")), strict=True)
        if not sites.is_fished.all():
            row["N with predicted"] = wording.whole(one.columns["value"]["N"])
        rows.append(wording.labelled(one.group, row))
    key = ["N is the total at the visits that were made, so it depends on how many there were."]
    key += [f"Density is that {report.per_area}."] if shown else []
    skew = "Caution: Capture is poorly known for some of these, whose upper limits may be too low."
    below = ["", " ".join(key), *[skew] * programme.are_totals_skewed]
    return Table(sorted(rows, key=lambda row: [_in_order(row, name) for name in totals[0].group]), below=below)


def trend_table(programme: Programme, report: Figures) -> Table:
    percent, step = f"{100 * report.confidence_level:g}%", "a year"
    step = step if programme.trend_in == programme.year else f"for each unit of {programme.trend_in}"
    headings = f"change {step}", f"{percent} low", f"{percent} high"
    rows = [
        wording.labelled(one.group, dict(zip(headings, map(_percent, one.of("percent")), strict=True)))
        for one in programme.trends
    ]
    return Table(rows, below=["", "The change is in the model's mean abundance, from the first time to the last."])


def _n_visits(sites: Sites, rows: np.ndarray) -> int:
    return len(set(np.array(sites.visits)[rows].tolist())) if sites.visits else int(rows.sum())


def _in_order(row: Row, name: str) -> tuple[float, str]:
    """Years as numbers, and names by the alphabet."""
    text = str(row.get(f"group {name}", row[name]))
    return (float(text), "") if text.replace(".", "", 1).isdecimal() else (math.inf, text.casefold())


def _percent(x: float) -> Figure:
    return wording.figure(x, f"{x:+,.1f}%" if math.isfinite(x) else None)


def _counted(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'s' * (n != 1)}"
