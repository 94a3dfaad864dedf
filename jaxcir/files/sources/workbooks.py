"""The one sheet of a workbook that is to be read."""

from jaxcir.files.options import Refusal
from jaxcir.files.sources.cells import Source, clean, listing
from jaxcir.files.sources.header import TOP, find_header, most_known_headings
from jaxcir.files.sources.numbers import readings
from jaxcir.files.sources.xlsx import Worksheet


def from_workbook(sheets: list[Worksheet], name: str, chosen: str | None) -> Source:
    if not sheets:
        return Source(name, [])
    sheet = _choose(sheets, name) if chosen is None else _named(sheets, name, chosen)
    source = Source(f"{name}, sheet {sheet.title!r}", sheet.rows, find_header(sheet.rows), merged=sheet.merged)
    others = [other for other in sheets if other is not sheet]
    if chosen is None and (rivals := [other for other in others if other.visible and _has_table(other)]):
        source.rival_sheets = [one.title for one in (sheet, *rivals)]
        source.doubts.append(f"Read the sheet {sheet.title!r}, and not {_titles(rivals)} (sheet=, --sheet).")
    if others:
        source.notes.append(f"Ignored the sheets {_titles(others)}.")
    if lines := [f"line {line}" for line in sorted(sheet.undated_lines)]:
        source.doubts.append(f"Small numbers that are formatted as dates were read as numbers: {listing(lines)}.")
    if lines := [f"line {row.line}" for row in sheet.rows if row.line in sheet.hidden_lines]:
        source.doubts.append(f"Hidden rows were read like the others: {listing(lines)}.")
    header = enumerate(sheet.rows[source.header].cells, 1)
    if headings := [cell for place, cell in header if cell and any(place in span for span in sheet.hidden_columns)]:
        source.doubts.append(f"Hidden columns were read like the others: {listing(headings)}.")
    return source


def _choose(sheets: list[Worksheet], name: str) -> Worksheet:
    """The one visible sheet that holds a table."""
    visible = [sheet for sheet in sheets if sheet.visible]
    tables = [sheet for sheet in visible if len(visible) == 1 or most_known_headings(sheet.rows) > 1]
    if len(tables) != 1:
        cause = f"{name}: choose one of the sheets with data (sheet=, --sheet): {_titles(sheets)}"
        raise Refusal(cause, [{"sheet": sheet.title} for sheet in filter(_has_table, visible or sheets)])
    return tables[0]


def _has_table(sheet: Worksheet) -> bool:
    return len(sheet.rows) > 1 and any(readings(cell) for row in sheet.rows[1:TOP] for cell in row.cells)


def _named(sheets: list[Worksheet], name: str, title: str) -> Worksheet:
    exact = [sheet for sheet in sheets if sheet.title == title]
    found = exact or [sheet for sheet in sheets if clean(sheet.title).casefold() == clean(str(title)).casefold()]
    if len(found) != 1:
        raise Refusal(f"{name}: choose one of the sheets with data by its exact name: {_titles(sheets)}")
    return found[0]


def _titles(sheets: list[Worksheet]) -> str:
    return ", ".join(repr(sheet.title) + ("" if sheet.visible else " (hidden)") for sheet in sheets)
