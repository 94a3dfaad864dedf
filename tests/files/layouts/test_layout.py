"""What a row is, and what each column is, before any count is read."""

import pytest

import jaxcir as jc
from jaxcir.files.advice.reading import read_table
from jaxcir.files.layouts.layout import find_layout
from jaxcir.files.options import ReadOptions

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TROUT = [[138, 55, 48]]


def beside_trout(heading, cells):
    return f"pass,trout,{heading}|" + "|".join(map("{},{},{}".format, (1, 2, 3), TROUT[0], cells))


@pytest.mark.parametrize(
    ("text", "options", "row", "counts", "order"),
    [
        ("site,pass,catch,seconds|A,1,138,1450|A,2,55,1180", {}, "occasion", "catch", "pass"),
        ("event,effort,small,large|survey,2,9,4|removal,1,3,1", {}, "occasion", "small large", None),
        ("EffortNumber,sample,count|1,7,9|2,8,4", {}, "occasion", "count", "EffortNumber"),
        ("siteID,length_m,third,first,second|A,90,23,69,43", {}, "site", "first second third", None),
        ("pass,first,second|1,69,43|2,30,20", {}, "occasion", "first second", "pass"),
        ("Site,Pass,Species,FL|A,1,eel,300|A,1,eel,310", {"tally": True}, "animal", "", "Pass"),
    ],
)
def test_layouts(table, text, options, row, counts, order):
    _, layout = read_table(table(text), ReadOptions.of(**options), find_layout)
    assert (layout.row, [column.name for column in layout.counts]) == (row, counts.split())
    assert (layout.order and layout.order.name) == order


@pytest.mark.parametrize(
    "heading",
    [
        *("lake trout", "creek_chub", "spring_run", "first_year", "young of year", "age0", "1+", "<100mm", "M", "fish"),
        *("size_m", "n_salmon", "Salmon (no.)", "upper reach", "adult stage", "recruits", "longear sunfish", "鯉"),
    ],
)
def test_classes_whatever_they_are_called(table, heading):
    assert jc.read_study(table(beside_trout(heading, (31, 18, 9)))).classes == ("trout", heading)


@pytest.mark.parametrize(
    "heading",
    ["weight_g", "trout_kg", "trout weight", "WaterTempC", "volts", "CPUE", "fish/100m2", "SurveyID", "width"],
)
def test_measurements_are_never_classes(catches, heading):
    assert catches(beside_trout(heading, (690, 262, 201))) == [TROUT]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (beside_trout("Time (s)", (1450, 1180, 960)), r"looks like effort: Time \(s\)"),
        (beside_trout("Hoehe", (412, 412, 412)), "Hoehe was not counted, as it is the same"),
        ("pass,catch,bycatch|1,138,9|2,55,4|3,48,2", "Only catch was counted, and not bycatch"),
        ("pass,total_fish,foo|1,138,9|2,55,4|3,48,2", "Only total_fish was counted"),
    ],
)
def test_columns_left_out_with_a_warning(catches, text, warning):
    with pytest.warns(UserWarning, match=warning):
        assert catches(text) == [TROUT]


def test_a_rare_class_that_rises_is_no_pass(catches):
    assert catches("day,age_1_removal,age_2_removal|1,38,1|2,20,2") == [[[38, 20], [1, 2]]]


def test_a_sum_under_any_name_is_no_class(table):
    with pytest.warns(UserWarning, match="the sum of the others"):
        assert jc.read_study(table("pass,a,b,both|1,138,9,147|2,55,4,59")).classes == ("a", "b")
    deer = "event,bucks,does,n|survey,116,1084,1200|removal,56,54,110|survey,34,866,900"
    assert jc.read_study(table(deer)).classes == ("bucks", "does")


def test_a_class_that_stays_level_is_pointed_out(catches):
    with pytest.warns(UserWarning, match="Spannung was counted as a class"):
        assert len(catches(beside_trout("Spannung", (292, 251, 260)))[0]) == 2
    with pytest.warns(UserWarning, match="the same numbers"), pytest.warns(match="dace was counted as a class"):
        assert catches("pass,trout,dace|1,40,12|2,15,12") == [[[40, 15], [12, 12]]]


def test_steadiness_is_judged_within_each_site(advised):
    text = "site,pass,trout,Pegel|A,1,60,41|A,2,21,39|B,1,40,18|B,2,12,19|C,1,33,75|C,2,9,73"
    assert advised(text, by="site") == ({"by": ["site"], "classes": ["trout"]}, [[[60, 21]], [[40, 12]], [[33, 9]]])


@pytest.mark.parametrize(
    "text",
    [
        "site,run,catch|A,Run 2,55|A,Run 1,138|A,Run 3,48",
        "sweep,n|first,138|third,48|second,55",
        "EFPass,Count|2,55|1,138|3,48",
        "Haul no.,fish|1,138|2,55|3,48",
        "pass,catch|III,48|I,138|II,55",
        "occasion,catch|Year 2,55|Year 1,138|Year 3,48",
        "passes,catch|2,55|1,138|3,48",
        "label,trout|Pass 2,55|Pass 1,138|Pass 3,48",
    ],
)
def test_a_pass_column_under_its_usual_names(catches, text):
    assert catches(text) == [TROUT]


@pytest.mark.parametrize("heading", ["run", "PassNo", "haul", "EF_pass"])
def test_gaps_are_checked_under_any_name(catches, heading):
    with pytest.raises(ValueError, match="pass 3 is missing") as refusal:
        catches(f"{heading},catch|1,60|2,31|4,14")
    assert " 0" not in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "advice", "expected"),
    [
        (beside_trout("foo", (7.1, 7.3, 7.2)), {"classes": ["trout"]}, [TROUT]),
        (beside_trout("foo", (12, 12, 12)), {"classes": ["trout"]}, [TROUT]),
        (beside_trout("Sekunden", (1750, 1500, 1620)), {"classes": ["trout"]}, [TROUT]),
        (beside_trout("Spannung", (300, 302, 300)), {"classes": ["trout"]}, [TROUT]),
        (beside_trout("ft", (19, 31, 29.5)), {"classes": ["trout"]}, [TROUT]),
        (beside_trout("legal length", (90, 85, 88)), {"classes": ["trout"]}, [TROUT]),
        ("Durchgang,Fang|1,138|2,55|3,48", {"columns": {"pass": "Durchgang"}}, [TROUT]),
        ("pass,weight_kg|1,138|2,55|3,48", {"columns": {"count": "weight_kg"}}, [TROUT]),
        ("name,a,b,c|X,69,43,23|Y,38,20,9", {"passes": ["a", "b", "c"]}, [[[69, 43, 23]], [[38, 20, 9]]]),
        ("transect,catch|A,60|A,31|B,40|B,22", {"by": ["transect"]}, [[[60, 31]], [[40, 22]]]),
        ("site,year,catch|A,2020,60|A,2020,31|A,2021,40|A,2021,22", {"by": ["year"]}, [[[60, 31]], [[40, 22]]]),
        ("Ort,pass,Fang|7,1,60|7,2,31|9,1,40|9,2,22", {"by": ["Ort"]}, [[[60, 31]], [[40, 22]]]),
        (
            "site,time,stage,pass,count|A,9:00,fry,1,60|A,9:00,parr,1,9|A,9:40,fry,2,31|A,9:40,parr,2,4",
            {"by": ["stage"]},
            [[[60, 31]], [[9, 4]]],
        ),
        (
            "period,bucks,does|pre-hunt,116,1084|harvest,56,54|post-hunt,34,866",
            {"columns": {"event": "period"}},
            [[[56], [54]]],
        ),
        (
            "event,sex,count|survey,M,116|survey,F,1084|removal,M,56|removal,F,54|survey,M,34|survey,F,866",
            {"columns": {"class": "sex"}},
            [[[56], [54]]],
        ),
        ("pass;catch|1;1.200|2;800", {"decimal": ","}, [[[1200, 800]]]),
    ],
    ids=lambda x: x[:30] if isinstance(x, str) else "",
)
def test_what_is_in_doubt_is_asked(advised, text, advice, expected):
    assert advised(text) == (advice, expected)


def test_a_long_unmarked_list_is_not_taken_for_occasions(catches):
    with pytest.raises(ValueError, match="nothing marks these many rows as occasions"):
        catches("LT|" + "|".join(str(200 - 3 * i) for i in range(30)))


def test_columns_can_be_named(table):
    path = table("effort,Time (s),Nr,z,foo|1,1180,2,55,8|1,1450,1,138,9")
    study = jc.read_study(path, columns={"effort": "time (s)", "count": "z", "pass": "Nr"})
    assert study.removal_effort.tolist() == [1450, 1180] and study.removals.tolist() == [[138], [55]]
    pooled = jc.read_study(table("site,catch|upper,9|lower,4"), columns={"ignore": "site"})
    assert pooled.removals.tolist() == [[9], [4]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"z": "count"}}, "'z' is not a role"),
        ({"columns": {"count": "y"}}, "no column 'y'"),
        ({"columns": {"count": "z", "effort": "z"}}, "both count and effort"),
        ({"columns": ["z"]}, "must be a dict"),
        ({"passes": ["z"], "tally": True}, "cannot go with"),
    ],
)
def test_bad_options(catches, options, message):
    with pytest.raises(ValueError, match=message):
        catches("pass,z|1,9|2,4", **options)


def test_faulty_groups_are_reported_together(table):
    text = "site,pass,catch|ok,1,9|ok,2,4|" + "|".join(f"s{i},1,9|s{i},{2 + i % 2},x" for i in range(8))
    with pytest.raises(ValueError, match=r"(?s)8 of 9 groups.*line 5.*site: s0.*and 3 more.*keep_going=True"):
        jc.read_studies(table(text), by="site")
    with pytest.warns(UserWarning, match=r"(?s)8 of 9 groups were left out.*line 19.*site: s7"):
        assert list(jc.read_studies(table(text), by="site", keep_going=True)) == ["ok"]


def test_a_row_with_no_site_stops_them_all(catches):
    with pytest.raises(ValueError, match="line 4, column 'site': the cell is empty"):
        catches("site,pass,catch|A,1,9|A,2,4|,3,2|B,1,7|B,2,3", by="site", keep_going=True)


@pytest.mark.parametrize("error", ["#DIV/0!", "#REF!"])
@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("pass,catch|{},90|1,60|2,31", {}),
        ("occasion,catch|{},90|spring,60|summer,31", {}),
        ("pass,length|{},90|1,60|1,75|2,31", {"tally": True}),
    ],
)
def test_a_spreadsheets_error_is_no_occasion(catches, text, options, error):
    with pytest.raises(ValueError, match=r"line 2, column '\w+': the spreadsheet's error"):
        catches(text.format(error), **options)
