"""Reading the data of habitat use and of catch-survey analysis."""

from typing import Any

import numpy as np

from jaxcir.files.occasions import Arranger, check_totals, per_occasion, split_groups, value_columns
from jaxcir.files.sheet import Sheet
from jaxcir.files.studies import warned
from jaxcir.models.stock_series import StockSeries

_MISSING = ("", "na", "n/a", "nan", "-")


def read_habitat(
    path: Any, *, sheet: str | None = None, encoding: str | None = None, decimal: str | None = None
) -> dict[str, Any]:
    """The arguments of `habitat_use`, from a file or data frame; the options are those of `read_study`.

    A long table has `occasion`, `region` and `cpue`, and may have `variance` or `se`, and `size`. A wide one
    has a column of catch rates for each region, and so gives no standard errors.

    >>> jc.read_habitat("examples/data/striped_bass.csv")["cpue"].shape
    (3, 3)
    """
    table = Sheet(path, sheet=sheet, encoding=encoding, decimal=decimal)
    return warned(table, habitat_in(table))


def read_stock(
    path: Any,
    *,
    natural_mortality: Any = None,
    catch_timing: Any = 0.0,
    prerecruit_ratio: Any = 1.0,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> StockSeries:
    """A `StockSeries` from a table of `year`, `recruited`, `prerecruits` and `catch`, and optionally `effort`.

    `natural_mortality` is an argument or a column. An index that is empty or NA is missing. The other
    arguments are those of `StockSeries` and `read_study`.

    >>> jc.read_stock("examples/data/stock.csv", natural_mortality=0.25).years[:2]
    ('2001', '2002')
    """
    table = Sheet(path, sheet=sheet, encoding=encoding, decimal=decimal)
    return warned(table, stock_in(table, natural_mortality, catch_timing, prerecruit_ratio))


def habitat_in(sheet: Sheet) -> dict[str, Any]:
    order, region = sheet.find("occasion"), sheet.find("region")
    error, size = (sheet.find("variance", "se"), sheet.find("size")) if region else (None, None)
    columns = [sheet.require("cpue")] if region else value_columns(sheet, None)
    rates = sheet.numbers(columns)
    check_totals(sheet, rates)
    grid = Arranger(sheet, order, region).grid(split_groups(sheet, ())[()])
    rows = np.array(grid.rows)
    regions = grid.classes if region else tuple(column.name for column in columns)
    arguments = {"cpue": rates[rows].reshape(len(rows), -1), "regions": regions}
    if error:
        arguments["var"] = sheet.numbers([error])[rows, 0] ** (2 if error.role == "se" else 1)
    if size:
        sizes = sheet.numbers([size])[:, 0]
        sheet.refuse(sizes == 0, "a region's size must be above 0", size)
        per_occasion(sheet, [grid._replace(rows=rows.T.tolist())], sizes, size, "for the same region")
        arguments["size"] = sizes[rows[0]]
    sheet.account()
    return arguments


def stock_in(sheet: Sheet, natural_mortality: Any, catch_timing: Any, prerecruit_ratio: Any) -> StockSeries:
    year, indices = sheet.named("year"), [sheet.require("recruited"), sheet.require("prerecruits")]
    catch, effort = sheet.find("count") or sheet.require("catch"), sheet.find("effort")
    mortality = sheet.find("natural_mortality") if natural_mortality is None else None
    if natural_mortality is None and mortality is None:
        sheet.fail("give the natural mortality, as a column natural_mortality or as an option")
    rows = np.array(Arranger(sheet, year, None).grid(split_groups(sheet, ())[()]).rows)[:, 0]
    years = sheet.numbers([year])[rows, 0]
    for row in rows[1:][np.diff(years) != 1][:1]:
        sheet.fail("the year before is missing; give it a row with its catch, and leave its indices empty", row, year)

    arrays = {}
    for name, column in zip(("recruited", "prerecruits"), indices, strict=True):
        arrays[name] = sheet.numbers([column], _MISSING)[:, 0]
        sheet.refuse(arrays[name] == 0, "an index of 0 has no logarithm; leave it empty to treat it as missing", column)
    if n_missing := int(np.isnan(arrays["recruited"]).sum() + np.isnan(arrays["prerecruits"][rows[:-1]]).sum()):
        sheet.notes.append(f"Missing indices: {n_missing}.")
    for name, given in ("catch", catch), ("effort", effort), ("natural_mortality", mortality):
        if given:
            # The last year's value affects no index, and is often not yet known.
            values = sheet.numbers([given], _MISSING)[:, 0]
            sheet.refuse(
                np.isnan(values) & (np.arange(len(rows)) != rows[-1]), "only the last year may lack this", given
            )
            arrays[name] = np.nan_to_num(values)
    sheet.account()
    options = {
        "natural_mortality": natural_mortality,
        "catch_timing": catch_timing,
        "prerecruit_ratio": prerecruit_ratio,
    }
    return StockSeries(**options | {name: x[rows] for name, x in arrays.items()}, years=[f"{x:g}" for x in years])
