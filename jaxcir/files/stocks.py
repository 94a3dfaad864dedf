"""Reading the data of catch-survey analysis."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from jax.typing import ArrayLike

from jaxcir.files.advice import rules
from jaxcir.files.advice.reading import read_table
from jaxcir.files.layouts.groups import group_codes, varying
from jaxcir.files.layouts.occasions import Arranger
from jaxcir.files.options import Names, ReadOptions, Where, with_role
from jaxcir.files.roles.columns import Column
from jaxcir.files.roles.headings import words_of
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.sources.cells import MISSING, listing
from jaxcir.files.sources.loading import TableSource
from jaxcir.files.yields import Series, Yield
from jaxcir.models.stocks.series import StockSeries

ROLES = ("year", "recruited", "prerecruits", "catch", "effort", "natural_mortality")
# From the youngest up. What "recruits" means depends on the stage beside it.
_STAGES = ("prerecruits", "recruits", "recruited", "postrecruits")
# Other headings for each role, which are offered but not assumed.
_HINTS = {"prerecruits": ("r",), "recruited": ("n",), "catch": ("c", "landings", "harvest", "removals")}


def read_stock(
    path: TableSource,
    *,
    natural_mortality: ArrayLike | None = None,
    catch_timing: ArrayLike = 0.0,
    prerecruit_ratio: ArrayLike = 1.0,
    columns: Mapping[str, Names] | None = None,
    where: Where | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> StockSeries:
    """A `StockSeries` from a table of `year`, `recruited`, `prerecruits` and `catch`, and optionally `effort`.

    `natural_mortality` is an argument or a column. An index that is empty or NA is missing. The pair "recruits" and
    "post-recruits" is read as `prerecruits` and `recruited`. `columns` gives any of these roles to other headings,
    and a stage that is given several is their sum. The other arguments are those of `StockSeries` and `read_study`.

    >>> jc.read_stock("examples/data/stock.csv", natural_mortality=0.25).years[:2]
    ('2001', '2002')
    """
    options = ReadOptions.of(columns=columns, where=where, sheet=sheet, encoding=encoding, decimal=decimal)
    rates: dict[str, Any] = {
        "natural_mortality": natural_mortality,
        "catch_timing": catch_timing,
        "prerecruit_ratio": prerecruit_ratio,
    }
    table, series = read_table(path, options, partial(stock_in, **rates))
    table.warn()
    return series


def stock_in(sheet: Sheet, **rates: Any) -> StockSeries:
    """`rates` are the arguments of `StockSeries` that need not be columns."""
    sheet.assign_roles(ROLES, {"count": "catch"})
    year, stages = _year(sheet), _stages(sheet)
    catch, effort = sheet.find("catch") or _catch(sheet), sheet.find("effort")
    mortality = sheet.find("natural_mortality") if rates["natural_mortality"] is None else None
    if rates["natural_mortality"] is None and mortality is None:
        sheet.fail("give the natural mortality, as a column natural_mortality or as an option")
    for column in varying(sheet.having("site", "species", "region"), group_codes(sheet, [])):
        sheet.fail(
            "this changes, but a series is of one stock; choose that stock's rows (where=, --where)", None, column
        )
    sheet.flag_merged([catch, *stages["recruited"], *stages["prerecruits"]])
    years = sheet.numbers(year)
    rows = np.array(Arranger(sheet, year, None).grid(list(range(len(years)))).rows)[:, 0]
    for row in rows[1:][np.diff(years[rows]) != 1][:1]:
        sheet.fail("the year before is missing; give it a row with its catch, and leave its indices empty", row, year)

    arrays = {}
    for name, parts in stages.items():
        arrays[name] = np.sum([sheet.numbers(column, MISSING) for column in parts], 0)
        sheet.flag(arrays[name] == 0, "an index of 0 has no logarithm; leave it empty to treat it as missing", parts[0])
    if n_missing := int(np.isnan(arrays["recruited"]).sum() + np.isnan(arrays["prerecruits"][rows[:-1]]).sum()):
        sheet.notes.append(f"Missing indices: {n_missing}.")
    for name, given in ("catch", catch), ("effort", effort), ("natural_mortality", mortality):
        if given:
            # The last year's value affects no index, and is often not yet known.
            values = sheet.numbers(given, MISSING)
            sheet.flag(np.isnan(values) & (np.arange(len(rows)) != rows[-1]), "only the last year may lack this", given)
            arrays[name] = np.nan_to_num(values)
    sheet.check()
    if others := [column.name for column in sheet.having(None, *_STAGES) if column.has_numbers]:
        sheet.doubt(f"Not used: {listing(others)}. If one is a stage, add it to recruited or prerecruits (--column).")
    if effort is None:
        sheet.doubt_unused_effort()
    sheet.account()
    sheet.yielded = Yield([Series({}, arrays["catch"][rows, None])], rules.in_words([catch]))
    rules.account_for(sheet, f"a catch of {arrays['catch'].sum():,.10g}", sheet.yielded.source)
    return StockSeries(**rates | {name: x[rows] for name, x in arrays.items()}, years=[f"{x:g}" for x in years[rows]])


def _year(sheet: Sheet) -> Column:
    for column in sheet.having("time"):
        if words_of(column.name) in (("year",), ("yr",)):
            column.role = "year"
    others = [column for column in sheet.having("time") if column.is_numeric]
    return sheet.find("year") or _ask_for(sheet, "year", others)


def _stages(sheet: Sheet) -> dict[str, list[Column]]:
    """The columns of the two stages. Any third must be added to one of them, or be ignored by name."""
    present = [stage for stage in _STAGES if sheet.having(stage)]
    if present == ["recruits", "postrecruits"]:
        young, old = sheet.having("recruits")[0], sheet.having("postrecruits")[0]
        young.role, old.role = "prerecruits", "recruited"
        sheet.notes.append(f"Read {young.name} as the prerecruits, and {old.name} as the recruited animals.")
    stages = {name: sheet.find_all(name) for name in ("recruited", "prerecruits")}
    is_settled = all(columns and columns[0].is_named for columns in stages.values())
    if not is_settled and (unplaced := sheet.having("recruits", "postrecruits")):
        youngest = [] if stages["prerecruits"] else sheet.having("recruits")[:1]
        roles = [("prerecruits" if column in youngest else "recruited", column.name) for column in unplaced]
        roles += [(name, column.name) for name, columns in stages.items() for column in columns if not column.is_named]
        cause = (
            "the model has two stages, prerecruits and recruited, and it is not plain which this is. Give it one of "
            "those roles, or 'ignore' (columns=, --column); a stage of several columns is their sum"
        )
        sheet.fail(cause, None, unplaced[0], {"columns": roles})
    for name, columns in stages.items():
        if len(columns) != 1 and not (columns and columns[0].is_named):
            stages[name] = [sheet.find(name) or _ask_for(sheet, name, [])]
    return {name: list(map(sheet.use, columns)) for name, columns in stages.items()}


def _catch(sheet: Sheet) -> Column:
    counts = [c for c in sheet.having("count", "total", "amount", None) if {"catch", "catches"} & {*words_of(c.name)}]
    counts = counts or [column for column in sheet.having("count") if column.name.casefold() != "n"]
    return sheet.use(counts[0]) if len(counts) == 1 else _ask_for(sheet, "catch", counts)


def _ask_for(sheet: Sheet, role: str, likely: list[Column]) -> Column:
    likely = likely or [column for column in sheet.unused() if column.name.casefold() in _HINTS.get(role, ())]
    mend = [with_role(role, column.name) for column in likely]
    sheet.fail(f"there is no column {role!r}; give one that role (columns=, --column)", mend=mend)
