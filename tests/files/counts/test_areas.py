"""Which area each row has, and which rows share one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_equal

import jaxcir as jc

HEADER = "site,date,area,species,run1,run2|"
B = "|B,2021-09-02,300,trout,60,22|B,2021-09-02,300,eel,30,12"


def test_a_slip_in_an_area_makes_no_other_visit(table):
    with pytest.warns(UserWarning, match="one visit differ in area.*line 2, line 3"):
        sites = jc.read_sites(table(HEADER + "A,2021-09-01,200,trout,40,15|A,2021-09-01,200.4,eel,20,8" + B))
    assert sites.visits == ("0", "0", "1", "1")


def test_reaches_with_no_name_are_known_by_their_areas(table):
    rows = [f"A,2021-09-01,{area},{species},40,15" for area in (200, 150) for species in ("trout", "eel")]
    assert sorted(jc.read_sites(table(HEADER + "|".join(rows))).visits) == ["0", "0", "1", "1"]


def test_an_area_that_is_written_once(table):
    with pytest.warns(UserWarning, match="no area were given that of the others at their visit: line 3"):
        sites = jc.read_sites(table(HEADER + "A,2021-09-01,200,trout,40,15|A,2021-09-01,,eel,20,8" + B))
    assert_equal(sites.area, [200, 200, 300, 300])
    with pytest.raises(ValueError, match="needs one area"):
        jc.read_sites(table(HEADER + "A,2021-09-01,200,trout,40,15|A,2021-09-01,,trout,20,8" + B))


def test_sizes_of_one_species(table):
    path = table("site,area,species,min_length,run1,run2|A,200,trout,40,40,15|A,200,trout,80,20,8")
    with pytest.warns(UserWarning, match=r"taken as other visits.*line 3.*\(min_length\)"):
        assert jc.read_sites(path).visits is None
    assert jc.read_sites(path, columns={"species": "min_length"}).visits == ("0", "0")


def test_rows_that_were_pasted_twice(table):
    with pytest.warns(UserWarning, match="copies of earlier ones, and were counted again: line 4, line 5"):
        jc.read_sites(table(HEADER + B[1:] + B))
    assert len(jc.read_sites(table("run1,run2|9,4|9,4")).removals) == 2


def test_a_length_and_a_width(table):
    path = table("site,Catchment area (km2),length,width,run1,run2|A,12,50,4,40,15|B,140,50,6.5,60,22")
    assert jc.read_sites(path).area is None
    assert_equal(jc.read_sites(path, columns={"area": ["length", "width"]}).area, [200, 325])
    years = table("year,length,width,catch|2001,50,4,9|2002,50,4,7")
    assert_equal(jc.read_control(years, time="year", columns={"area": ["length", "width"]}).area, [200, 200])


def test_a_catchment_area_of_names_is_a_place(catches):
    text = "Catchment area,pass,count|Tay,1,40|Tay,2,15|Tay,3,6|Dee,1,60|Dee,2,22"
    assert catches(text, by="Catchment area") == [[[40, 15, 6]], [[60, 22]]]
    with pytest.warns(UserWarning, match="taken to have ended sooner"):
        assert catches(text, by="Catchment area", tally=True) == [[[40, 15, 6]], [[60, 22]]]


def test_an_earlier_estimate_names_no_visit():
    caught = np.arange(10, 58, 3)
    frame = pd.DataFrame({"site": np.repeat(list("ABCD"), 4), "species": ["eel", "dace"] * 8})
    frame = frame.assign(run1=caught, run2=caught // 3, xqz=2 * caught)
    assert len(set(jc.read_sites(frame).visits)) == 8


def in_layout(layout, **others):
    """Two visits of 200 and 300 m², each with trout and eels, and with other columns for those four rows."""
    labels = {"site": list("AABB"), "date": ["2021-09-01"] * 2 + ["2021-09-02"] * 2, "area": [200, 200, 300, 300]}
    labels |= {"species": ["trout", "eel"] * 2} | others
    frame = pd.DataFrame({name: x for name, x in labels.items() if x is not None})
    by = [name for name in frame if name not in ("area", "entered date", "stocking year")]
    frame = frame.assign(run1=[9, 6, 8, 5], run2=[4, 0, 3, 2])
    if layout == "across":
        return frame, {}
    frame = frame.melt(list(frame)[:-2], var_name="pass", value_name="count")
    if layout == "passes":
        return frame, {"by": by}
    return frame.loc[frame.index.repeat(frame["count"])].drop(columns="count"), {"by": by, "tally": True}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("layout", ["across", "passes", "animals"])
@pytest.mark.parametrize(
    "others",
    [
        {"species": None, "code": ["BT", "EE"] * 2},
        {"latin name": ["Salmo", "Anguilla"] * 2, "tsn": [161997, 161128] * 2},
        {"entered date": ["2022-01-10", "2022-01-11"] * 2},
        {"stocking year": [2015, 2015, 2019, 2019]},
        {"area": [200, None, None, 300]},
    ],
    ids=["code", "twins", "entered", "stocked", "blank"],
)
def test_no_other_column_parts_a_visit_or_gives_its_year(layout, others):
    frame, options = in_layout(layout, **others)
    if layout == "animals" and "code" in others:  # a pass with no row may not have been made, if these are places
        with pytest.warns(UserWarning, match="code was taken to tell visits apart, and its groups end at different"):
            jc.read_studies(frame, **options)
        options["columns"] = {"species": "code"}
    for fill_zeros in False, True:
        sites = jc.read_sites(frame, fill_zeros=fill_zeros, **options)
        assert_equal(sites.removals, [[9, 4], [6, 0], [8, 3], [5, 2]])
        assert_equal(sites.area, [200, 200, 300, 300])
        assert sites.visits == ("0", "0", "1", "1") and set(sites.covariates["year"].tolist()) == {2021}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("layout", ["across", "passes", "animals"])
def test_a_time_of_day_parts_only_two_visits(layout):
    stamps = ["2021-09-01 09:10", "2021-09-01 09:40", "2021-09-02T10:05:00", "2021-09-02T10:30:00"]
    frame, options = in_layout(layout, date=stamps)
    assert jc.read_sites(frame, **options).visits == ("0", "0", "1", "1")
    assert_equal(jc.read_sites(frame, fill_zeros=True, **options).removals, [[9, 4], [6, 0], [8, 3], [5, 2]])
    frame, options = in_layout(layout, site="A", area=200, date=["2021-09-01 09:10"] * 2 + ["2021-09-01 15:00"] * 2)
    assert jc.read_sites(frame, fill_zeros=True, **options).visits == ("0", "0", "1", "1")


def test_species_that_were_fished_for_apart_keep_their_passes(catches):
    text = "site,date,species,pass,count|" + "|".join(
        [f"A,2021-09-01 09:00,trout,{i + 1},{n}" for i, n in enumerate([40, 16, 6])]
        + [f"A,2021-09-01 14:00,eel,{i + 1},{n}" for i, n in enumerate([9, 4])]
    )
    assert catches(text, by=["site", "date", "species"]) == [[[40, 16, 6]], [[9, 4]]]
    with pytest.warns(UserWarning, match="taken to have ended sooner"):
        assert catches(text, by=["site", "date", "species"], tally=True) == [[[40, 16, 6]], [[9, 4]]]


def test_districts_that_are_called_areas(table):
    path = table("Area,site,run1,run2|1,A,40,16|1,B,22,8|2,C,30,12|3,D,11,5")
    with pytest.warns(UserWarning, match="Area was taken as the size of each site, though it runs from 1 to 3"):
        jc.read_sites(path)
    assert jc.read_sites(path, columns={"site": "Area"}).area is None


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("layout", ["across", "passes", "animals"])
@pytest.mark.parametrize("areas", [[200, None, None, 300], [200, None, 300, None]])
def test_the_area_of_a_species_that_was_not_chosen(layout, areas):
    frame, options = in_layout(layout, area=areas)
    assert_equal(jc.read_sites(frame, where={"species": "eel"}, **options).area, [200, 300])


@pytest.mark.parametrize(
    ("others", "expected"),
    [
        (
            {"date": ["2021-09-01", None, "2021-09-02", "2021-09-02"]},
            "no date were taken as visits of their own: line 3",
        ),
        ({"date": ["2021-09-01", "1/9/2021", "2021-09-02", "2021-09-02"]}, "written in two ways"),
        ({"species": None, "habitat class": ["pool", "riffle"] * 2}, "habitat class were taken as kinds"),
        ({"stocking year": [2015] * 4}, "that of date, and differs from that of stocking year"),
    ],
)
def test_what_could_mislead_a_total(others, expected):
    with pytest.warns(UserWarning) as caught:
        jc.read_sites(in_layout("across", **others)[0])
    assert expected in " ".join(str(x.message) for x in caught)
