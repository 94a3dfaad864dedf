"""The sheets of an xlsx workbook, and what a reader of their values alone would miss."""

import io
import posixpath
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from typing import Any
from xml.etree import ElementTree

from jaxcir.files.sources.cells import MAX_BYTES, TOO_LARGE, UNCALCULATED, Row, rows_of

# Strict Open XML has the same parts, under these names.
_STRICT = {
    b"http://purl.oclc.org/ooxml/spreadsheetml/main": b"http://schemas.openxmlformats.org/spreadsheetml/2006/main",
    b"http://purl.oclc.org/ooxml/officeDocument/": b"http://schemas.openxmlformats.org/officeDocument/2006/",
}
# Parts that show a zip file to be another kind of workbook.
_OTHER_KINDS = {"content.xml": "an OpenDocument", "xl/workbook.bin": "an xlsb", "Index/Document.iwa": "a Numbers"}
# A date is a count of days from 1900 or 1904. Up to this one, it is a number in the wrong format.
_LAST_FALSE_YEAR = 1919
_ESCAPE = re.compile("_x([0-9A-F]{4})_")
# A line and a place in it, each from 1.
Cell = tuple[int, int]


@dataclass
class Worksheet:
    title: str
    visible: bool
    rows: list[Row] = field(default_factory=list)
    hidden_lines: set[int] = field(default_factory=set)
    hidden_columns: list[range] = field(default_factory=list)
    merged: set[Cell] = field(default_factory=set)
    undated_lines: set[int] = field(default_factory=set)


def worksheets(raw: bytes, name: str) -> list[Worksheet]:
    """Those that are not empty."""
    with _damage_reported(name):
        archive = zipfile.ZipFile(io.BytesIO(raw))
    for kind in (kind for part, kind in _OTHER_KINDS.items() if part in archive.namelist()):
        raise ValueError(f"{name}: this is {kind} workbook; open it in its own program, and save it as xlsx or CSV")
    with _damage_reported(name):
        if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
            raise ValueError(f"unpacked, it is {TOO_LARGE}")
        is_strict = b"purl.oclc.org" in archive.read("_rels/.rels")
        return [sheet for sheet in _worksheets(_transitional(archive) if is_strict else raw) if sheet.rows]


def _transitional(archive: zipfile.ZipFile) -> bytes:
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as rewritten:
        for name in archive.namelist():
            part = archive.read(name)
            for strict, usual in _STRICT.items():
                part = part.replace(strict, usual)
            rewritten.writestr(name, part)
    return copy.getvalue()


@contextmanager
def _damage_reported(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and charts that openpyxl does not keep
            yield
    except Exception as error:  # a damaged workbook can fail in the zip, XML or spreadsheet layer
        raise ValueError(f"{name}: this cannot be read as an xlsx workbook: {error}") from None


def _worksheets(raw: bytes) -> Iterator[Worksheet]:
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(raw))
    paths, awaits_calculation = _contents(archive)
    for worksheet in openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets:
        worksheet.reset_dimensions()  # some programs record them wrongly
        sheet = Worksheet(worksheet.title, worksheet.sheet_state == "visible")
        values = [list(map(_unescaped, row)) for row in worksheet.iter_rows(values_only=True)]
        xml = archive.read(paths[sheet.title])
        dated = {(i, j) for i, row in enumerate(values, 1) for j, value in enumerate(row, 1) if _is_false_date(value)}
        formulas, numbers = _inspect(xml, sheet, dated)
        for (line, place), number in numbers.items():
            values[line - 1][place - 1] = number
        sheet.undated_lines = {line for (line, _), number in numbers.items() if number}
        # Some programs that cannot calculate store 0 for every result.
        placeholders = awaits_calculation and set(formulas.values()) == {"0"}
        for (line, place), result in formulas.items():
            if result is None or placeholders:
                values[line - 1][place - 1] = UNCALCULATED
        sheet.merged = _spread_merged(xml, values)
        sheet.rows = rows_of(values)
        yield sheet


def _unescaped(value: Any) -> Any:
    """Excel writes a line break as _x000D_."""
    if not isinstance(value, str) or "_x" not in value:
        return value
    return _ESCAPE.sub(lambda found: found[0] if found[1][0] == "D" else chr(int(found[1], 16)), value)


def _is_false_date(value: Any) -> bool:
    if isinstance(value, date):
        return value.year <= _LAST_FALSE_YEAR
    return value == time(0) or (isinstance(value, timedelta) and not value.seconds)


def _spread_merged(xml: bytes, values: list[list[Any]]) -> set[Cell]:
    """Give a merged cell's value to each of its rows that holds anything else, and return all that were merged."""
    from openpyxl.utils import range_boundaries

    merged, is_used = set(), [any(value is not None for value in row) for row in values]
    for span in re.findall(rb"mergeCell +ref=.([A-Z]+\d+:[A-Z]+\d+)", xml):
        left, top, right, bottom = range_boundaries(span.decode())
        if top > len(values) or left > len(values[top - 1]) or (value := values[top - 1][left - 1]) is None:
            continue
        lines = [line for line in range(top, min(bottom, len(values)) + 1) if is_used[line - 1]]
        for line in lines:
            values[line - 1] += [None] * (left - len(values[line - 1]))
            values[line - 1][left - 1] = value
        if len(lines) > 1 or right > left:
            merged |= {(line, place) for line in lines for place in range(left, min(right, left + 1000) + 1)}
    return merged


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


def _inspect(xml: bytes, sheet: Worksheet, dated: set[Cell]) -> tuple[dict[Cell, str | None], dict[Cell, int]]:
    """Record what is hidden. Give each formula's stored result, and the whole numbers behind the `dated` cells.

    Streaming, openpyxl tells none of these.
    """
    from openpyxl.utils import coordinate_to_tuple

    formulas: dict[Cell, str | None] = {}
    numbers: dict[Cell, int] = {}
    if not dated and not re.search(rb"hidden=.[1t]|[<:]f[ >/]", xml):
        return formulas, numbers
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
                if (line, place) in dated and (stored := cell.findtext("{*}v", "")).isdecimal():
                    numbers[line, place] = int(stored)
                if cell.find("{*}f") is not None:
                    result = cell.findtext("{*}v")
                    # Only a formula that gives text can give an empty result.
                    formulas[line, place] = result if result or cell.get("t") == "str" else None
            element.clear()
    return formulas, numbers


def _is_set(element: ElementTree.Element, flag: str) -> bool:
    return element.get(flag) in ("1", "true")
