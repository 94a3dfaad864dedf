import io

import jax
import openpyxl
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import jaxcir as jc

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ROWS = [["survey", 2.5, 5519, 24], ["removal", 1, 29982, 305], ["removal", 1, 0, 273], ["survey", 55, 4846, 18]]
HEADER = ["event", "effort", "small", "large"]
WIDE = "".join(",".join(map(str, row)) + "\n" for row in [HEADER, *ROWS])
LONG = "occasion,event,effort,class,count\n" + "".join(
    f"{i},{row[0]},{row[1]},{name},{row[2 + j]}\n"
    for j, name in enumerate(HEADER[2:])
    for i, row in [*enumerate(ROWS, 1)][::-1]
)
STUDY = jc.Study(
    counts=[[5519, 24], [4846, 18]],
    removals=[[29982, 305], [0, 273]],
    survey_effort=[2.5, 55],
    schedule="SRRS",
    classes=HEADER[2:],
)
SITES = "site,pass,catch\nUpper,1,60\nUpper,2,31\nWeir,2,7\nWeir,1,5\nUpper,3,14\n"


def assert_is(study, expected=STUDY):
    assert jax.tree.structure(study) == jax.tree.structure(expected)
    for got, wanted in zip(jax.tree.leaves(study), jax.tree.leaves(expected), strict=True):
        assert_array_equal(got, wanted, strict=True)


def with_column(text, *cells):
    return "".join(f"{line},{cell}\n" for line, cell in zip(text.splitlines(), cells, strict=True))


def european(text):
    return text.replace(",", ";").replace(".", ",")


FORMS = {
    "clean": lambda text: text,
    "tabs": lambda text: text.replace(",", "\t"),
    "decimal commas": european,
    "thousands points": lambda text: european(text).replace("29982", "29.982"),
    "thousands commas": lambda text: text.replace("29982", '"29,982"'),
    "thousands commas and semicolons": lambda text: text.replace(",", ";").replace("29982", "29,982"),
    "thousands spaces": lambda text: text.replace("29982", "29\u202f982").replace("5519", "5'519"),
    "quoted decimal comma": lambda text: text.replace("2.5", '"2,5"'),
    "exponents": lambda text: text.replace("29982", "2.9982E+4"),
    "full-width digits": lambda text: text.replace("305", "３０５"),
    "case and units": lambda text: text.replace("event,effort", "EVENT,Effort (h)").replace("survey", "Survey", 1),
    "spaces": lambda text: text.replace(",", " , ").replace("305", ' "305" '),
    "titles": lambda text: "Crabs, by site and date\nYear,1992\nEffort:,traps\n\n" + text,
    "empty rows and columns": lambda text: "," + text.replace("\n", ",,\r\n,,,\r\n\r\n,"),
    "units": lambda text: text.replace("\n", "\n,(traps),-\n", 1),
    "old line ends": lambda text: text.replace("\n", "\r"),
    "declared separator": lambda text: "sep=|\n" + text.replace(",", "|"),
    "repeated header": lambda text: text + text.splitlines()[0],
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("text", [WIDE, LONG], ids=["wide", "long"])
def test_forms(saved, text, form):
    assert_is(jc.read_study(saved(FORMS[form](text))))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(saved, encoding):
    assert_is(jc.read_study(saved("Relevé\n" + WIDE, encoding)))


@pytest.mark.parametrize(("name", "encoding"), [("Rivière-à-Claude", "cp1252"), ("Верхний участок", "cp1251")])
def test_a_guessed_code_page_is_named(saved, name, encoding):
    path = saved(SITES.replace("Upper", name), encoding)
    with pytest.warns(UserWarning, match=encoding):
        assert name in jc.read_studies(path, by="site")
    assert name in jc.read_studies(path, by="site", encoding=encoding)


def test_a_stray_byte_in_utf_8(saved):
    text = SITES.replace("Upper", "Bérée").encode().replace("é".encode(), "é".encode("cp1252"), 1)
    with pytest.warns(UserWarning, match="mixed"):
        assert list(jc.read_studies(saved(text), by="site")) == ["Bérée", "Weir"]


@pytest.mark.parametrize(
    "cells",
    [
        ["Notes", "", 12, "a total loss", ""],
        ["weather then", "rain", "sun", "sun", ""],
        ["Day", 1, 2, 5, 9],
        ["Site no.", 7, 7, 7, 7],
        ["Total", 5543, 30287, 273, 4864],
        ["spare", "", "", "", ""],
    ],
    ids=lambda cells: cells[0],
)
def test_columns_that_are_not_classes(saved, cells):
    assert_is(jc.read_study(saved(with_column(WIDE, *cells))))


@pytest.mark.parametrize("text", [WIDE, LONG], ids=["wide", "long"])
def test_frames_workbooks_and_chosen_classes(saved, tmp_path, text):
    frame = pd.read_csv(io.StringIO(text))
    assert_is(jc.read_study(frame))
    assert_is(jc.read_study(frame.set_index("event")))
    assert_is(jc.read_study(pl.read_csv(io.StringIO(text))))
    assert_is(jc.read_study(saved(frame.to_csv())))
    frame.to_excel(tmp_path / "data.xlsx", index=False, startrow=2, startcol=1)
    assert_is(jc.read_study(tmp_path / "data.xlsx"))
    swapped = STUDY.replace(counts=STUDY.counts[:, ::-1], removals=STUDY.removals[:, ::-1], classes=("large", "small"))
    assert_is(jc.read_study(saved(text), classes=["LARGE", "small"]), swapped)
    assert jc.read_study(saved(text), classes="large").classes == ("large",)


def test_a_workbook_with_several_sheets(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "data.xlsx"
    book.active.append(["Read me first"])
    for title, rows in ("1992", ROWS), ("1993", [ROWS[0], ["removal", 1.125, "#N/A", 3]]):
        sheet = book.create_sheet(title)
        for row in [HEADER, *rows]:
            sheet.append(row)
    book.save(path)
    assert_is(jc.read_study(path, sheet="1992"))
    with pytest.raises(ValueError, match="choose one of the sheets"):
        jc.read_study(path)
    with pytest.raises(ValueError, match="sheet '1993', line 3, column 'small'"):
        jc.read_study(path, sheet="1993")


def test_removals_alone(saved):
    expected = jc.Study(removals=[60, 31], removal_effort=[2, 1.5], classes=["catch"])
    assert_is(jc.read_study(saved("day,catch,effort\n1,60,2\n2,31,1.5\n")), expected)
    assert_is(jc.read_study(saved("Pass,catch,effort\nPass 2,31,1.5\nPass 1,60,2\n")), expected)
    assert jc.read_study(saved("Trout of the upper stream\nbrook,brown\n9,4\n3,1\n")).classes == ("brook", "brown")
    assert jc.read_study(saved("pass,0,1\n1,9,4\n2,3,1\n")).classes == ("0", "1")


def test_groups(saved):
    studies = jc.read_studies(saved(SITES), by="Site")
    assert {site: study.removals.ravel().tolist() for site, study in studies.items()} == {
        "Upper": [60, 31, 14],
        "Weir": [5, 7],
    }
    assert list(jc.read_studies(saved("site,year,catch\n01,2020,5\n1,2020,4\n01,2021,3\n"), by=["site", "year"])) == [
        ("01", "2020"),
        ("1", "2020"),
        ("01", "2021"),
    ]
    unfished = jc.read_studies(saved("site,event,n\nA,survey,9\nA,removal,4\nB,survey,7\n"), by="site")["B"]
    assert unfished.schedule == "SR" and unfished.removal_effort == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WIDE.replace("273", "about 273"), "line 4, column 'large': 'about 273' is not a number"),
        (WIDE.replace("273", ""), "line 4, column 'large': the cell is empty"),
        (WIDE.replace(",273", ""), "line 4, column 'large': the cell is empty"),
        ("Title\n\n" + WIDE.replace("273", "-273"), "line 6, column 'large': '-273' is negative"),
        *(
            (WIDE.replace("273", word), "line 4, column 'large'")
            for word in ("nan", "inf", "1e999", "2_73", "2 73", "2.7.3")
        ),
        (WIDE.replace("29982", "29,982"), "line 3: there are more cells"),
        (WIDE.replace("29982", "29,982").replace("\n", ",\n"), "line 3.*no heading"),
        (
            WIDE.replace(",", ";").replace("2.5", "2").replace("29982", "29.982"),
            "line 3, column 'small'.*29.982 or 29982",
        ),
        (WIDE.replace("273", '"273'), "line 4: a quotation mark"),
        (WIDE.replace("removal,1,0", "removel,1,0"), "line 4, column 'event': 'removel' is neither"),
        (WIDE.replace("removal,1,0", "removal,,0"), "line 4, column 'effort': the cell is empty"),
        (WIDE.replace("removal,1,0", "removal,0,0"), "line 4, column 'effort'.*animals were counted"),
        (WIDE.replace("event", "kind"), "line 1, column 'kind'.*call it 'event'"),
        (WIDE.replace("large", "Small"), "line 1, column 'Small': two columns"),
        (WIDE.replace("removal", "survey"), "no removal"),
        (WIDE + "Total,,40347,620\n", "line 6, column 'event': this is a row of totals"),
        (with_column(WIDE, "total", 5543, 30287, 270, 4864), "line 4, column 'total'.*not the sum"),
        ("day,catch\n1,9\n2,4\n,13\n", "line 4, column 'day': this is a row of totals"),
        ("day,catch\n1,9\n2,4\nAll,13\n", "line 4, column 'day': this is a row of totals"),
        ("pass,catch\n1,9\n2,4\n2,3\n", "line 4, column 'pass': this occasion is a repeat of line 3"),
        ("pass,catch\n1,9\n2,4\n4,3\n", "line 4, column 'pass': pass 3 is missing"),
        ("fish\nabout 30\n20\n10\n", "line 2, column 'fish'"),
        ("pass,catch\n1,many\n2,few\n", "line 2, column 'catch'"),
        (SITES, "line 4, column 'site'.*group by this column"),
        (LONG.replace("3,removal,1,large,273\n", ""), "line 3, column 'class': this occasion has no row for large"),
        (LONG.replace("3,removal,1,large", "3,removal,2,large"), "line 7, column 'effort': '2' differs from line 3"),
        (LONG + "3,removal,1,Large,5\n", "line 10.*repeat of line 7"),
        ("9,4\n3,1\n", "line 1: there is no header"),
        ("pass,catch\n", "no rows"),
        ("", "empty"),
        (b"PK\x03\x04 broken", "cannot be read as an xlsx"),
        (b"\xd0\xcf\x11\xe0", "save it as xlsx"),
    ],
    ids=lambda x: x[-25:] if isinstance(x, str) else "bytes",
)
def test_faults(saved, text, message):
    with pytest.raises(ValueError, match=f"data.csv.*{message}"):
        jc.read_study(saved(text))


def test_the_decimal_mark_can_be_given(saved):
    path = saved("pass;catch;effort\n1;1.200;1\n2;800;1\n")
    assert jc.read_study(path, decimal=",").removals[0] == 1200


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pass,catch\n1,9.5\n2,4\n", r"fractional \(line 2\)"),
        ("day,catch\n2,4\n1,9\n", "day is out of order"),
        ("catch\n9\n4\n13\n", "Line 4 is the sum"),
        (WIDE.replace("removal,1", "removal,"), "No removal has an effort"),
        (WIDE + "\nSource: the crab survey\n", "below the table: line 7"),
        ("pass,brook,brown\n1,9,~5\n2,4,~2\n", "brown was taken as text"),
    ],
    ids=lambda x: x[-20:],
)
def test_doubts(saved, text, message):
    with pytest.warns(UserWarning, match=message) as caught:
        jc.read_study(saved(text))
    assert caught[0].filename == __file__


def test_a_huge_file_is_refused(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(200_000_001)
    with pytest.raises(ValueError, match="200 MB"):
        jc.read_study(tmp_path / "huge.csv")


@pytest.mark.usefixtures("at_root")
def test_the_samples_are_the_data_sets():
    assert_is(jc.read_study("examples/data/snow_crab.csv"), jc.datasets.snow_crab())
    assert_is(jc.read_study("examples/data/grass_carp.csv"), jc.datasets.grass_carp())
