"""Reading a control programme, and how long a study took."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jaxcir as jc
from jaxcir.files.advice.reading import read_table
from jaxcir.files.counts.spans import Clock
from jaxcir.files.options import ReadOptions
from jaxcir.files.studies import studies_in

nan = np.nan


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "data.csv").write_text(text.replace(";", "\n"))
        return jc.read_control(tmp_path / "data.csv", time="year", **options)

    return read


def test_passes_down_and_across_agree(read):
    down = read("isle,year,pass,catch,effort,bait;A,2002,2,3,20,y;A,2002,1,5,10,y;B,2001,1,4,30,n", place="isle")
    across = read("isle,Year,pass1,pass2,effort1,effort2,bait;A,2002,5,3,10,20,y;B,2001,4,,30,,n", place="isle")
    for sites in down, across:
        assert_array_equal(sites.removals, [[5, 3], [4, nan]])
        assert_array_equal(sites.effort, [[10, 20], [30, nan]])
        assert sites.names == ("A 2002", "B 2001") and sites.covariates["bait"].tolist() == ["y", "n"]


def test_a_blank_effort_keeps_its_catch(read):
    with pytest.warns(UserWarning, match="say nothing of capture: line 2"):
        sites = read("year,catch,effort;2001,7,;2002,5,10;2003,,0")
    assert_array_equal(np.c_[sites.removals, sites.effort], [[7, nan], [5, 10], [nan, 0]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,catch;2001,7;2001,5", "line 3.*repeat of line 2"),
        ("year,catch;2001,7;2001.5,5", "line 3.*not a whole step"),
        ("year,catch;2001-05-01,7;2002-05-01,5", "line 2.*not a whole step"),
        ("year,catch;202312,7;202401,5", "line 2.*not a whole step"),
        ("year,catch,trap_nights;2001,7,30;2002,5,90", "looks like the effort"),
        ("year,catch,effort;2001,7,0;2002,5,3", "line 2.*needs an effort"),
        ("year,catch,effort;2001,7,1;2002,,3", "line 3.*give the catch"),
        ("year,catch;2001,7;2002,5.5", "line 3.*whole number of animals"),
        ("year,males,females;2001,7,3;2002,5,1", "could be the catch"),
        ("year,catch,area;2001,7,3;2002,5,4", "line 3.*one area"),
        ("season,catch;2001,7;2002,5", "no column 'year'"),
    ],
)
def test_faults(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "months"),
    [
        ("year,catch;2001,9;2002,5;2004,3", 36),
        ("occasion,catch;2001,9;2002,5", 12),
        ("season,catch;2001/02,9;2002/03,5", 12),
        ("date,catch;2020-01-05,9;2020-10-05,5", 9),
        ("date,catch;25/01/2020,9;25/10/2020,5", 9),
        ("date,catch;01/06/2020,9;11/06/2020,5", 0),
        ("year,date,catch;2020,2020-12-30,9;2021,2021-01-02,5", 0),
        ("year,month,catch;2020,12,9;2021,1,5", 1),
        ("month,catch;Nov,9;Dec,5;Jan,3", 2),
        ("month,catch;1,9;5,5;9,3", 8),
        ("date,catch;15-Jun-19,9;15-Jun-20,5", 12),
        ("date,catch;20190615,9;20200615,5", 12),
        ("month,catch;201911,9;202002,5", 3),
        ("date,catch;43631,9;43997,5", 12),
        ("week,catch;1,9;2,5;3,3", 0),
        ("pass,catch,year;1,9,2020;2,5,2020", 0),
    ],
)
def test_the_span_of_a_study(tmp_path, text, months):
    (tmp_path / "data.csv").write_text(text.replace(";", "\n"))
    sheet, reading = read_table(tmp_path / "data.csv", ReadOptions(), studies_in)
    assert round(Clock(sheet, reading.layout.counts).span(reading.groups[0].rows).days / 30.44) == months
