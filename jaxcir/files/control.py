"""Reading a control programme: catches and efforts by place and period."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from jaxcir.files.advice import rules
from jaxcir.files.advice.reading import read_table
from jaxcir.files.counts.covariates import Places, covariates_in, doubt_twin_levels
from jaxcir.files.counts.frame import Frame
from jaxcir.files.counts.zeros import add_zeros
from jaxcir.files.layouts.class_columns import candidates, check_total_column
from jaxcir.files.layouts.groups import POPULATION_ROLES, combined, first_change
from jaxcir.files.layouts.layout import area_columns, efforts_by_pass, order_column
from jaxcir.files.layouts.occasions import times_in
from jaxcir.files.layouts.pass_columns import pass_columns
from jaxcir.files.options import Names, ReadOptions, Where, with_role
from jaxcir.files.roles.columns import Column
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.sources.cells import MISSING, listing
from jaxcir.files.sources.loading import TableSource
from jaxcir.files.yields import Series, Yield
from jaxcir.models.control.design import LATEST_TIME
from jaxcir.models.programmes.covariates import Covariate
from jaxcir.models.programmes.predictors import combined_codes
from jaxcir.models.programmes.sites import Sites

_ROLES = ("count", "pass", "effort", "area", "species")
_MOST_PASSES, _LONG_GAP = 1000, 10


def read_control(
    path: TableSource,
    *,
    time: str,
    place: str | None = None,
    columns: Mapping[str, Names] | None = None,
    passes: Names | None = None,
    where: Where | None = None,
    fill_zeros: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Sites:
    """`Sites` for `models.open_removal`, with a row for each place and period, from a file or a data frame.

    A row of the table is a period, with one catch or its passes across; or it is one pass of a period. A catch whose
    effort is blank is a removal of unknown effort. Every other column is a covariate.

    Args:
        time, place: the columns that tell the periods and the places apart. Times are whole steps, such as years.
        columns: a heading for any of the roles "count", "pass", "effort", "area", "species" and "ignore".
        passes, where, fill_zeros, sheet, encoding, decimal: as in `read_study`.

    >>> rats = jc.read_control("examples/data/island_rats.csv", time="year", place="island")
    >>> rats.removals.shape, rats.names[0]
    ((30, 3), 'North 2019')
    """
    options = ReadOptions.of(
        columns=columns,
        passes=passes,
        where=where,
        fill_zeros=fill_zeros,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
    )
    table, sites = read_table(path, options, partial(control_in, time=time, place=place))
    table.warn()
    return sites


def control_in(sheet: Sheet, time: str, place: str | None) -> Sites:
    sheet.assign_roles(_ROLES, {"catch": "count"})
    clock, where = sheet.named(time), None if place is None else sheet.named(place)
    if where is clock:
        sheet.fail("it cannot be both the time and the place", None, clock)
    visit = tuple(filter(None, (where, clock)))
    across = pass_columns(sheet, visit)
    order = None if across else order_column(sheet)
    counts = across or [_count(sheet)]
    efforts = (efforts_by_pass(sheet, len(across)) if across else ()) or tuple(filter(None, [sheet.find("effort")]))
    sheet.flag_merged(counts)
    add_zeros(sheet, Frame(visit, (), order, counts))
    times, names = _times(sheet, clock), _names(sheet, where)
    caught, effort = _catches(sheet, counts, efforts)
    numbers = np.zeros(len(times), int) if order is None else _pass_numbers(sheet, order)
    sheet.check()

    periods, firsts = combined_codes([names, times])
    _require_once(sheet, periods, numbers, clock, where)
    cells = periods[:, None], numbers[:, None] + np.arange(len(counts))
    removals, fishing = np.full((2, len(firsts), numbers.max() + len(counts)), np.nan)
    removals[cells], fishing[cells] = caught, effort
    rows, sides = np.arange(len(times)), list(filter(None, area_columns(sheet)))
    others = [column for column in (*sheet.unused(), *efforts, *sides) if column.role != "ignore"]
    places = Places(rows, periods, numbers if order else -1 + 0 * rows, rows >= 0)
    covariates = covariates_in(sheet, others, places, removals.shape)
    sheet.notes.insert(
        0,
        f"Counts: {listing(c.name for c in counts)}. Effort: {listing(c.name for c in efforts) or 'none'}. "
        f"Covariates: {listing(covariates, 40) or 'none'}.",
    )
    rules.account_for(sheet, f"{np.nansum(removals):,.0f} animals", rules.in_words(counts))
    sheet.yielded = Yield([Series({}, np.nansum(removals, 1, keepdims=True))], rules.in_words(counts))
    _doubt_other_populations(sheet, combined_codes([names])[0])
    covariates |= {clock.name: Covariate(times[firsts])} | ({where.name: Covariate(names[firsts])} if where else {})
    return Sites(
        removals=removals,
        effort=fishing if efforts else None,
        area=np.prod([_areas(sheet, column, names) for column in sides], 0)[firsts] if sides else None,
        covariates=covariates,
        names=[f"{names[row]} {times[row]:.0f}".strip() for row in firsts],
    )


def _times(sheet: Sheet, column: Column) -> np.ndarray:
    rule = "{} is not a whole step of time: use years, or number the periods 1, 2, 3 and so on"
    sheet.flag(~column.is_filled, "the cell is empty; every row needs its own", column)
    sheet.flag(np.isnan(column.values), rule, column)
    times = sheet.numbers(column)
    sheet.flag((times % 1 > 0) | (times >= LATEST_TIME), rule, column)
    steps = np.diff(np.unique(times[~np.isnan(times)]))
    if steps.size and steps.max() >= _LONG_GAP * steps.min():
        sheet.doubt(
            f"Column {column.name} jumps by {steps.max():,.0f}, and the population grew at each of those steps."
        )
    return times


def _names(sheet: Sheet, column: Column | None) -> np.ndarray:
    if column is None:
        return np.full(len(sheet.lines), "")
    sheet.flag(~column.each(bool), "the cell is empty; every row needs its own", column)
    doubt_twin_levels(sheet, column, names := sheet.labels(column))
    return np.array(names)[column.codes]


def _count(sheet: Sheet) -> Column:
    found = candidates(sheet, is_survey=False)
    if len(found) != 1:
        cause = f"each of {listing(c.name for c in found)} could be the catch" if found else "no column is the catch"
        sheet.fail(f"{cause}. Name it (columns=, --column count=HEADING), or the passes (passes=, --passes)")
    return sheet.use(found[0])


def _catches(sheet: Sheet, counts: list[Column], efforts: tuple[Column, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Each is [row, column of counts]. A blank catch is a pass that was not made."""
    caught = np.stack([sheet.numbers(column, MISSING) for column in counts], 1)
    if len(counts) > 1 and not sheet.options.passes:
        check_total_column(sheet, counts, caught)
    for column, values in zip(counts, caught.T, strict=True):
        sheet.flag(values % 1 > 0, "{} is not a whole number of animals", column)
    if not efforts:
        for column in [x for x in sheet.having("exertion", "effort") if x.has_numbers][:1]:
            cause = "this looks like the effort. Give it that role, or the role 'ignore' (columns=, --column)"
            sheet.fail(cause, None, column, with_role("effort", column.name))
        if len(counts) == 1:
            sheet.flag(np.isnan(caught[:, 0]), "the cell is empty or NA: give the catch, or an effort of 0", counts[0])
        return caught, np.ones(caught.shape)
    effort = np.stack([sheet.numbers(column, MISSING) for column in efforts], 1)
    if is_shared := len(efforts) < len(counts):
        sheet.notes.append(f"Column {efforts[0].name} was taken as the effort of each of the row's passes.")
    for i, column in enumerate(efforts):
        own = caught if is_shared else caught[:, [i]]
        sheet.flag(
            (effort[:, i] == 0) & (own > 0).any(1), "a catch needs an effort; if it is unknown, leave it blank", column
        )
        cause = "the cell is empty or NA, but there was an effort: give the catch, which may be 0"
        sheet.flag((effort[:, i] > 0) & np.isnan(own).all(1), cause, counts[i])
    if lines := sheet.in_lines(np.flatnonzero((np.isnan(effort) & (caught > 0)).any(1))):
        sheet.doubt(f"Catches with no effort given were removed, but say nothing of capture: {lines}.")
    return caught, effort


def _pass_numbers(sheet: Sheet, column: Column) -> np.ndarray:
    """From 0."""
    numbers = times_in(sheet, column)
    if len(found := np.unique(numbers)) > _MOST_PASSES:
        sheet.fail(f"a period may have at most {_MOST_PASSES:,} passes", None, column)
    return np.searchsorted(found, numbers)


def _require_once(sheet: Sheet, periods: np.ndarray, numbers: np.ndarray, clock: Column, where: Column | None) -> None:
    codes, firsts = combined_codes([combined(periods, numbers)])
    if (repeats := np.flatnonzero(firsts[codes] != np.arange(len(codes)))).size:
        row, what = int(repeats[0]), "place and time" if where else "time"
        places = "" if where else "if they are at different places, name that column (place=, --place); "
        sheet.fail(
            f"this {what} is a repeat of line {sheet.lines[firsts[codes[row]]]}: {places}if they are passes of one "
            "period, number them in a column 'pass'",
            row,
            clock,
        )


def _doubt_other_populations(sheet: Sheet, places: np.ndarray) -> None:
    if names := [column.name for column in sheet.having(*POPULATION_ROLES) if first_change(column, places)]:
        sheet.doubt(f"Rows that differ in {listing(names)} were taken as one population. Is that the place (--place)?")


def _areas(sheet: Sheet, column: Column, names: np.ndarray) -> np.ndarray:
    areas = sheet.numbers(column)
    places, firsts = combined_codes([names])
    advice = "to do without areas, give the column the role 'ignore' (columns=, --column)"
    sheet.flag((areas == 0) | (areas != areas[firsts][places]), f"a place needs one area above 0; {advice}", column)
    sheet.check()
    return areas
