"""Nothing is lost on the way from a workbook or a data frame."""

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
