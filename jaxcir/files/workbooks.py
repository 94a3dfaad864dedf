"""The rows of one sheet of an xlsx workbook, and what a reader of its values alone would miss."""

import io
import posixpath
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

from jaxcir.files.cells import MAX_BYTES, TOO_LARGE, UNCALCULATED, Row, Source, clean, listing, rows_of
from jaxcir.files.header import find_header, most_known_headings
from jaxcir.files.options import Refusal


@dataclass
class _Worksheet:
    title: str
    visible: bool
    rows: list[Row] = field(default_factory=list)
    hidden_lines: set[int] = field(default_factory=set)
    hidden_columns: list[range] = field(default_factory=list)


def from_workbook(raw: bytes, name: str, chosen: str | None) -> Source:
    with _damage_reported(name):
        sheets = [sheet for sheet in _worksheets(raw) if sheet.rows]
    if not sheets:
        return Source(name, [])
    sheet = _choose(sheets, name) if chosen is None else _named(sheets, name, chosen)
    source = Source(f"{name}, sheet {sheet.title!r}", sheet.rows, find_header(sheet.rows))
    if others := [other for other in sheets if other is not sheet]:
        source.notes.append(f"Ignored the sheets {_titles(others)}.")
    if lines := [f"line {row.line}" for row in sheet.rows if row.line in sheet.hidden_lines]:
        source.doubts.append(f"Hidden rows were read like the others: {listing(lines)}.")
    header = enumerate(sheet.rows[source.header].cells, 1)
    if headings := [cell for place, cell in header if cell and any(place in span for span in sheet.hidden_columns)]:
        source.doubts.append(f"Hidden columns were read like the others: {listing(headings)}.")
    return source


def _choose(sheets: list[_Worksheet], name: str) -> _Worksheet:
    """The one visible sheet that holds a table."""
    visible = [sheet for sheet in sheets if sheet.visible]
    tables = [sheet for sheet in visible if len(visible) == 1 or most_known_headings(sheet.rows) > 1]
    if len(tables) != 1:
        cause = f"{name}: choose one of the sheets with data (sheet=, --sheet): {_titles(sheets)}"
        raise Refusal(cause, {"sheet": (tables or visible or sheets)[0].title})
    return tables[0]


def _named(sheets: list[_Worksheet], name: str, title: str) -> _Worksheet:
    exact = [sheet for sheet in sheets if sheet.title == title]
    found = exact or [sheet for sheet in sheets if clean(sheet.title).casefold() == clean(str(title)).casefold()]
    if len(found) != 1:
        raise Refusal(f"{name}: choose one of the sheets with data by its exact name: {_titles(sheets)}")
    return found[0]


def _titles(sheets: list[_Worksheet]) -> str:
    return ", ".join(repr(sheet.title) + ("" if sheet.visible else " (hidden)") for sheet in sheets)


@contextmanager
def _damage_reported(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and charts that openpyxl does not keep
            yield
    except Exception as error:  # a damaged workbook can fail in the zip, XML or spreadsheet layer
        raise ValueError(f"{name}: this cannot be read as an xlsx workbook: {error}") from None


def _worksheets(raw: bytes) -> Iterator[_Worksheet]:
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(raw))
    if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
        raise ValueError(f"unpacked, it is {TOO_LARGE}")
    paths, awaits_calculation = _contents(archive)
    for worksheet in openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets:
        worksheet.reset_dimensions()  # some programs record them wrongly
        sheet = _Worksheet(worksheet.title, worksheet.sheet_state == "visible")
        values = [list(row) for row in worksheet.iter_rows(values_only=True)]
        formulas = _inspect(archive.read(paths[sheet.title]), sheet)
        # Some programs that cannot calculate store 0 for every result.
        placeholders = awaits_calculation and set(formulas.values()) == {"0"}
        for (line, place), result in formulas.items():
            if result is None or placeholders:
                values[line - 1][place - 1] = UNCALCULATED
        sheet.rows = rows_of(values)
        yield sheet


def _contents(archive: zipfile.ZipFile) -> tuple[dict[str, str], bool]:
    """Where each sheet is in the archive, and whether the workbook asks to be calculated on opening."""

    def links(folder: str, part: str) -> list[tuple[Any, str]]:
        listed = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{part}.rels")))
        return [
            (link, posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")) for link in listed
        ]

    path = next(path for link, path in links("", "") if link.attrib["Type"].endswith("officeDocument"))
    book = ElementTree.fromstring(archive.read(path))
    targets = {link.attrib["Id"]: target for link, target in links(*posixpath.split(path))}
    paths = {
        sheet.attrib["name"]: targets[link]
        for sheet in book.iterfind("{*}sheets/{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id") and link in targets
    }
    return paths, any(_is_set(element, "fullCalcOnLoad") for element in book.iterfind("{*}calcPr"))


def _inspect(xml: bytes, sheet: _Worksheet) -> dict[tuple[int, int], str | None]:
    """Record what is hidden, and give each formula's stored result. Streaming, openpyxl tells neither."""
    from openpyxl.utils import coordinate_to_tuple

    formulas: dict[tuple[int, int], str | None] = {}
    if not re.search(rb"hidden=.[1t]|[<:]f[ >/]", xml):
        return formulas
    line = 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag.endswith("}col") and _is_set(element, "hidden"):
            sheet.hidden_columns.append(range(int(element.attrib["min"]), int(element.attrib["max"]) + 1))
        elif element.tag.endswith("}row"):
            line, place = int(element.get("r", line + 1)), 0
            if _is_set(element, "hidden"):
                sheet.hidden_lines.add(line)
            for cell in element.iterfind("{*}c"):
                place = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else place + 1
                if cell.find("{*}f") is not None:
                    result = cell.findtext("{*}v")
                    # Only a formula that gives text can give an empty result.
                    formulas[line, place] = result if result or cell.get("t") == "str" else None
            element.clear()
    return formulas


def _is_set(element: ElementTree.Element, flag: str) -> bool:
    return element.get(flag) in ("1", "true")
