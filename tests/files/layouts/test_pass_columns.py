import pytest

import jaxcir as jc

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

EXPECTED = [[[69, 43, 23]], [[38, 20]]]


@pytest.mark.parametrize(
    "headings",
    [
        "pass1,pass2,pass3",
        "Run 1,Run 2,Run 3",
        "first,second,third",
        "set1,set2,set3",
        "1,2,3",
        "P1,P2,P3",
        "1st,2nd,3rd",
    ],
)
@pytest.mark.parametrize("unmade", ["", "NA", "-"])
def test_headings_and_passes_not_made(catches, headings, unmade):
    assert catches(f"siteID,{headings},max.FL|A,69,43,23,140|B,38,20,{unmade},98") == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "date,first,second,third|2024-06-01,69,43,23|2024-06-03,38,20,",
        "site,first,second,third,N|A,69,43,23,166|B,38,20,,80",
        "No,first,second,third|1,69,43,23|2,38,20,",
        "site,event,pass1,pass2,pass3|A,spring,69,43,23|B,spring,38,20,",
        "site,day,1,2,3|A,1,69,43,23|B,1,38,20,",
    ],
)
def test_other_columns_do_not_hide_the_passes(catches, text):
    assert catches(text) == EXPECTED


def test_visits_far_apart_at_sites_fished_on_successive_days(catches):
    text = "site,date,1,2|A,2023-06-01,9,4|B,2023-06-02,8,3|A,2024-06-01,7,2|B,2024-06-02,6,1"
    assert catches(text) == [[[9, 4]], [[8, 3]], [[7, 2]], [[6, 1]]]


def test_keys(table):
    path = table("site,year,elev,pass1,pass2,notes|A,2020,310,69,43,wet|A,2021,310,38,20,")
    assert list(jc.read_studies(path)) == [("2", "A", "2020"), ("3", "A", "2021")]
    assert list(jc.read_studies(path, by="year")) == ["2020", "2021"]
    with pytest.raises(ValueError, match="use read_studies"):
        jc.read_study(path)


def test_zeros_beyond_the_stated_passes_were_not_made(catches):
    assert catches("site,passes,pass1,pass2,pass3|A,3,69,43,23|B,2,38,20,0") == EXPECTED


def test_efforts_for_each_pass(table):
    study = jc.read_study(table("site,catch1,effort1,catch2,effort2|A,69,2,43,1.5"))
    assert study.removal_effort.tolist() == [2, 1.5]
    path = table("site,pass1,pass2,sec1,sec2|A,69,43,900,800")
    with pytest.warns(UserWarning, match="sec1, sec2"):
        assert jc.read_study(path).removal_effort.tolist() == [1, 1]
    assert jc.read_study(path, columns={"effort": ["sec1", "sec2"]}).removal_effort.tolist() == [900, 800]


@pytest.mark.parametrize(
    ("text", "passes"),
    [
        ("site,Pass1.M,Pass2.C,Pass3.R|A,69,43,23|B,38,20,", "Pass1.M Pass2.C Pass3.R"),
        ("day,catch1,catch2,catch3|1,69,43,23|2,38,20,", "catch1 catch2 catch3"),
        ("catch_net1,catch_net2,catch_net3|69,43,23|38,20,", "catch_net1 catch_net2 catch_net3"),
        ("site,y1,y2,y3|A,69,43,23|B,38,20,", "y1 y2 y3"),
        ("day,first,second,third|1,69,43,23|2,38,20,", "first second third"),
        ("year,1,2,3|2020,69,43,23|2021,38,20,", "1 2 3"),
    ],
)
def test_numbered_columns_that_could_be_either(advised, text, passes):
    assert advised(text) == ({"passes": passes.split()}, EXPECTED)


@pytest.mark.parametrize(
    "headings",
    [
        "coho1,coho2,coho3,cutt1,cutt2",
        "Run1_0+,Run2_0+,Run3_0+,Run1_1+,Run2_1+",
        "age0_p1,age0_p2,age0_p3,age1_p1,age1_p2",
    ],
)
def test_each_set_of_passes_is_shown_and_none_is_chosen(catches, headings):
    with pytest.raises(ValueError, match=r"(?s)more than one way.*has 69, 43, 23 from.*has 9, 4 from") as refusal:
        catches(f"site,{headings}|A,69,43,23,9,4|B,38,20,,5,2")
    assert "If that is what the table means" not in str(refusal.value)


@pytest.mark.parametrize("text", ["day,1,2|1,69,43|2,38,20", "date,x1,x2|2024-06-01,69,43|2024-06-02,38,20"])
def test_numbered_classes_on_successive_days(catches, text):
    assert catches(text) == [[[69, 38], [43, 20]]]


@pytest.mark.parametrize(
    "classes",
    ["catch 0+,catch 1+", "catch_age1,catch_age2", "removal 1 yr,removal 2 yr", "catch 0-100,catch 100-200"],
)
def test_the_number_of_a_class_is_no_pass(catches, classes):
    assert catches(f"{classes}|69,43|38,20") == [[[69, 38], [43, 20]]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site,pass1,pass2,pass3|A,69,,23", "line 2, column 'pass2': pass 2 is missing"),
        ("site,pass1,pass2|A,,|B,9,4", "column 'pass1': pass 1 is missing"),
        ("site,pass1,pass2|A,69,#REF!", "column 'pass2': the spreadsheet's error"),
        ("site,pass1,pass3|A,69,23", "no column for pass 2"),
        ("site,pass1,pass2,total|A,69,43,110", "not the sum of pass1, pass2"),
        ("site,pass1,pass2|A,69,43|B,38,20|,107,63", "a row of totals"),
    ],
)
def test_faults(catches, text, message):
    with pytest.raises(ValueError, match=message):
        catches(text)


def test_a_group_has_one_row(advised):
    text = "site,species,pass1,pass2|A,eel,69,43|A,trout,38,20"
    assert advised(text, by="site") == ({"by": ["site", "species"]}, [[[69, 43]], [[38, 20]]])
