"""Reading the data of habitat use."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcir.files.advice import rules
from jaxcir.files.advice.reading import read_table
from jaxcir.files.layouts.class_columns import MAY_BE_CLASSES, check_total_column, check_total_row
from jaxcir.files.layouts.groups import group_codes, varying
from jaxcir.files.layouts.occasions import Arranger, shared_value
from jaxcir.files.options import Names, ReadOptions, Where, with_role
from jaxcir.files.roles.columns import Column
from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.sources.loading import TableSource

ROLES = ("occasion", "region", "cpue", "variance", "se", "size")


def read_habitat(
    path: TableSource,
    *,
    columns: Mapping[str, Names] | None = None,
    where: Where | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> dict[str, Any]:
    """The arguments of `habitat_use`, from a file or data frame; the options are those of `read_study`.

    A long table has `occasion`, `region` and `cpue`, and may have `variance` or `se`, and `size`; `columns`
    gives these roles to other headings. A wide one has a column of catch rates for each region, and so gives
    no standard errors.

    >>> jc.read_habitat("examples/data/striped_bass.csv")["cpue"].shape
    (3, 3)
    """
    options = ReadOptions.of(columns=columns, where=where, sheet=sheet, encoding=encoding, decimal=decimal)
    table, arguments = read_table(path, options, habitat_in)
    table.warn()
    return arguments


def habitat_in(sheet: Sheet) -> dict[str, Any]:
    sheet.assign_roles(ROLES, {})
    order, region = sheet.find("occasion"), sheet.find("region")
    error, size = (sheet.find("variance", "se"), sheet.find("size")) if region else (None, None)
    columns = [_catch_rate(sheet)] if region else _regions(sheet)
    sheet.flag_merged(columns)
    rates = np.stack([sheet.numbers(column) for column in columns], 1)
    check_total_column(sheet, columns, rates)
    check_total_row(sheet, rates, bool(order or sheet.having("time")))
    for column in varying(sheet.having("site", "species"), group_codes(sheet, [])):
        cause = "this changes, but a table of habitat use is of one population; give the column its role, or 'ignore'"
        sheet.fail(cause, None, column, None if region else with_role("region", column.name))
    errors, sizes = (sheet.numbers(column) if column else np.ones(len(rates)) for column in (error, size))
    grid = Arranger(sheet, order, region).grid(list(range(len(rates))))
    rows = np.array(grid.rows)
    regions = grid.classes if region else tuple(column.name for column in columns)
    arguments = {"cpue": rates[rows].reshape(len(rows), -1), "regions": regions}
    if error:
        arguments["var"] = errors[rows] ** (2 if error.role == "se" else 1)
    if size:
        sheet.refuse(sizes == 0, "a region's size must be above 0", size)
        for of_region in rows.T.tolist():
            shared_value(sheet, of_region, sizes, size, "for the same region")
        arguments["size"] = sizes[rows[0]]
    sheet.doubt_unused_effort("The catch rates must already be per unit of effort.")
    sheet.account()
    rules.account_for(sheet, f"{rates.size:,} catch rates", rules.in_words(columns))
    return arguments


def _catch_rate(sheet: Sheet) -> Column:
    if column := sheet.find("cpue"):
        return column
    others = [column for column in sheet.having("rate", None, "count") if column.has_numbers]
    mend = [with_role("cpue", column.name) for column in others]
    sheet.fail("there is no column 'cpue'; give one that role (columns=, --column)", mend=mend)


def _regions(sheet: Sheet) -> list[Column]:
    """A region may well be called "river" or "north area", so only what is plainly something else is left out."""
    found = [
        column
        for column in sheet.having(*MAY_BE_CLASSES, "rate", "cpue", "count", "amount", "weighed")
        if column.has_numbers
    ]
    places = [c for c in sheet.having("site", "place") if c.is_numeric and len(c.texts) > 1 and not c.is_serial]
    found = [column for column in sheet.columns if column in found + places]
    return [sheet.use(column) for column in found] or sheet.fail("there is no column of catch rates")
