"""Nothing is lost on the way from a workbook or a data frame."""

import re
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

import jaxcir as jc

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ROWS = [["pass", "trout", "salmon"], [1, 77, 31], [2, 50, 18]]
EXPECTED = [[77, 31], [50, 18]]
LONG = pd.DataFrame({"pass": [1, 1, 2, 2], "species": ["trout", "salmon"] * 2, "catch": [77, 31, 50, 18]})


@pytest.fixture
def workbook(tmp_path):
    """`edit` changes the open workbook, and `stored` the XML, to what other programs would write."""

    def save(sheets, edit=lambda book: None, stored=None):
        book, path = openpyxl.Workbook(), tmp_path / "data.xlsx"
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        edit(book)
        book.save(path)
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name).decode().replace("<v></v>", "<v />") for name in archive.namelist()}
        with zipfile.ZipFile(path, "w") as archive:
            for name, xml in parts.items():
                archive.writestr(name, xml.replace(*stored) if stored else xml)
        return path

    return save


def test_hidden_sheets_are_read_only_by_name(workbook):
    def hide(book):
        book["Old"].sheet_state = "hidden"

    path = workbook({"Data": ROWS, "Old": [["pass", "catch"], [1, 9], [2, 4]]}, hide)
    assert jc.read_study(path).removals.tolist() == EXPECTED
    assert jc.read_study(path, sheet="old").removals.tolist() == [[9], [4]]


def test_sheets_whose_names_differ_by_a_space(workbook):
    path = workbook({"Data": ROWS, "Data ": [["pass", "catch"], [1, 9], [2, 4]]})
    assert [jc.read_study(path, sheet=name).classes for name in ("Data", "Data ")] == [("trout", "salmon"), ("catch",)]
    with pytest.raises(ValueError, match="exact name"):
        jc.read_study(path, sheet="data")


def test_hidden_rows_and_columns_are_read_and_noted(workbook):
    def hide(book):
        book["Data"].row_dimensions[3].hidden = book["Data"].column_dimensions["C"].hidden = True

    with pytest.warns(UserWarning) as caught:
        assert jc.read_study(workbook({"Data": ROWS}, hide)).removals.tolist() == EXPECTED
    assert [str(warning.message).rsplit(": ", 1)[1] for warning in caught] == ["line 3.", "salmon."]


@pytest.mark.parametrize(
    ("cell", "stored", "message"),
    [
        ("=20+11", None, "no stored value"),
        ("=20+11", ("<v />", "<v>0</v>"), "no stored value"),
        ("#REF!", None, "#REF!"),
    ],
)
def test_a_column_of_lost_values(workbook, cell, stored, message):
    path = workbook({"Data": [ROWS[0], [1, 77, cell], [2, 50, cell]]}, stored=stored)
    with pytest.raises(ValueError, match=f"line 2, column 'salmon'.*{message}"):
        jc.read_study(path)


def test_an_uncalculated_formula_is_no_pass_that_was_not_made(workbook):
    with pytest.raises(ValueError, match=r"column 'pass3'.*no stored value"):
        jc.read_study(workbook({"Data": [["pass1", "pass2", "pass3"], [77, 50, "=30+7"]]}))


def test_a_calculated_formula(workbook):
    path = workbook({"Data": [ROWS[0], [1, 77, "=20+11"], ROWS[2]]}, stored=("<v />", "<v>31</v>"))
    assert jc.read_study(path).removals.tolist() == EXPECTED


def test_lost_values_in_an_unused_column_are_pointed_out(catches):
    with pytest.warns(UserWarning, match="no value: species"):
        catches("species,pass|#REF!,1|#REF!,1|#REF!,2", tally=True)


FRAMES = {
    "row numbers": lambda: pd.DataFrame(ROWS[1:], columns=ROWS[0]).reset_index().reset_index(),
    "a named index": lambda: pd.DataFrame(ROWS[1:], columns=ROWS[0]).set_index("pass")[::-1],
    "an index of passes": lambda: pd.DataFrame(EXPECTED, ["Pass 1", "Pass 2"], ROWS[0][1:])[::-1],
    "an index of dates": lambda: pd.DataFrame(EXPECTED, pd.date_range("2024-06-01", periods=2), ROWS[0][1:]),
    "levels": lambda: LONG.pivot_table(index="pass", columns="species", values=["catch"], sort=False),
    "levels, reset": lambda: LONG.pivot_table(["catch"], "pass", "species", sort=False).reset_index(),
    "lazy": lambda: pl.LazyFrame(ROWS[1:], ROWS[0], orient="row"),
    "decimals": lambda: pl.DataFrame({"trout": [Decimal("77.000"), Decimal(50)], "salmon": [Decimal(31), Decimal(18)]}),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_frames(kind):
    study = jc.read_study(FRAMES[kind]())
    assert study.classes == ("trout", "salmon") and study.removals.tolist() == EXPECTED


@pytest.mark.parametrize("values", ["catch", ["catch"]])
def test_a_pivot_with_the_passes_across(values):
    studies = jc.read_studies(LONG.pivot_table(values, "species", "pass"), by="species")
    assert studies["trout"].removals.tolist() == [[77], [50]]


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"catch": [77, np.nan, 37]}),
        pd.DataFrame({"catch": pd.array([77, None], "Int64")}),
        pd.DataFrame({"pass": [1, 2], "catch": [77, None]}),
        pl.DataFrame({"trout": [77, None, 37], "salmon": [31, None, 9]}),
    ],
)
def test_a_missing_count_in_a_frame(frame):
    with pytest.raises(ValueError, match="line 3"):
        jc.read_study(frame)


def test_an_empty_line_where_nothing_else_gives_the_order(catches):
    with pytest.warns(UserWarning, match="Line 4 has no counts"):
        catches("catch|77|50||20")


def test_a_missing_whole_number_from_r():
    frame = pd.DataFrame({"pass1": [77, 9], "pass2": [50, -(2**31)]})
    assert [study.removals.tolist() for study in jc.read_studies(frame).values()] == [[[77], [50]], [[9]]]


def test_a_merged_label_is_that_of_all_its_rows(workbook):
    rows = [
        ["Site", "Year", "Species", "Pass 1", "Pass 2"],
        ["Mill", 2020, "trout", 83, 37],
        [None, None, "eel", 24, 9],
    ]

    def merge(book):
        book["Data"].merge_cells("A2:A5")
        book["Data"].merge_cells("B2:B3")

    studies = jc.read_studies(workbook({"Data": rows}, merge), by=["Site", "Year", "Species"])
    assert list(studies) == [("Mill", "2020", "trout"), ("Mill", "2020", "eel")]


@pytest.mark.parametrize("span", ["B2:B3", "B2:C2"])
def test_a_merged_count_is_refused(workbook, span):
    rows = [["Site", "Pass 1", "Pass 2"], ["Mill", 83, 37], ["Weir", 24, 9]]
    with pytest.raises(ValueError, match="line 2, column 'Pass 1': this count is in a merged cell"):
        jc.read_studies(workbook({"Data": rows}, lambda book: book["Data"].merge_cells(span)))


def test_an_escaped_line_break_makes_no_species(workbook):
    rows = [["species", "pass", "catch"], ["brown trout", 1, 77], ["brown_x000D_\ntrout_x000D_", 2, 50]]
    assert list(jc.read_studies(workbook({"Data": rows}), by="species")) == ["brown trout"]


@pytest.mark.parametrize("column", "AC")
def test_numbers_that_are_formatted_as_dates(workbook, column):
    def as_dates(book):
        for cell in book["Data"][column][1:]:
            cell.number_format = "dd/mm/yyyy"

    with pytest.warns(UserWarning, match="formatted as dates"):
        study = jc.read_study(workbook({"Data": [ROWS[0], [2, 50, 0], [1, 77, 60]]}, as_dates))
    assert study.removals.tolist() == [[77, 60], [50, 0]]


def test_strict_open_xml(workbook):
    path = workbook({"Data": ROWS})
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, xml in parts.items():
            xml = re.sub(
                r"schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006", r"purl.oclc.org/ooxml/\1", xml
            )
            archive.writestr(name, xml.replace("<workbook ", '<workbook conformance="strict" '))
    assert jc.read_study(path).removals.tolist() == EXPECTED


def test_an_opendocument_workbook_is_refused_with_what_to_do(tmp_path):
    with zipfile.ZipFile(tmp_path / "data.ods", "w") as archive:
        archive.writestr("content.xml", "<document/>")
    with pytest.raises(ValueError, match=r"an OpenDocument workbook.*save it as xlsx or CSV"):
        jc.read_study(tmp_path / "data.ods")


def test_each_sheet_is_shown_and_none_is_chosen(workbook):
    plots = [["plot", "x1", "x2", "x3"], ["A", 40.5, 31.2, 12.9], ["B", 61.1, 30.4, 11.8]]
    first, second = ([["pass", "catch"], [1, catch], [2, 4]] for catch in (77, 9))
    with pytest.warns(UserWarning, match="Read the sheet '2023', and not 'Plots'"):
        jc.read_study(workbook({"Plots": plots, "2023": first}))
    path = workbook({"Plots": plots, "2023": first, "2024": second})
    with pytest.raises(ValueError, match=r"(?s)'Plots' cannot be read.*with 77, 4.*with 9, 4 from") as refusal:
        jc.read_study(path)
    assert "If that is what the table means" not in str(refusal.value)


def test_a_long_cell_does_no_harm(table):
    outline = '"' + "1.5 2.5, " * 40_000
    sites = jc.read_sites(table(f'site,pass1,pass2,outline|A,9,4,{outline}"|B,7,3,{outline}0"'))
    assert sites.removals.tolist() == [[9, 4], [7, 3]] and len(set(sites.covariates["outline"])) == 2
    assert sites.covariates["outline"].nbytes < 10_000
