"""Choosing rows, and filling in zeros, in each layout."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_equal

import jaxcir as jc

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# B had only eels, and the last pass at A caught no trout.
CATCHES = {("A", "trout"): [5, 2, 0], ("A", "eel"): [3, 2, 1], ("B", "eel"): [4, 1]}
AREAS, EFFORTS = {"A": 50, "B": 80}, [900, 800, 700]
LONG = pd.DataFrame(
    {"site": site, "area": AREAS[site], "species": species, "pass": i + 1, "effort": EFFORTS[i], "count": n}
    for (site, species), catches in CATCHES.items()
    for i, n in enumerate(catches)
    if n
)
LAYOUTS = {
    "animals": (LONG.loc[LONG.index.repeat(LONG["count"])].drop(columns="count"), {"tally": True}),
    "passes": (LONG, {}),
    "across": (
        pd.DataFrame(
            {"site": site, "area": AREAS[site], "species": species} | {f"pass{i}": n for i, n in enumerate(catches, 1)}
            for (site, species), catches in CATCHES.items()
        ),
        {},
    ),
}


def removals(studies):
    return {key: study.removals.ravel().tolist() for key, study in studies.items()}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_species_gets_every_pass(layout):
    frame, options = LAYOUTS[layout]
    found = jc.read_studies(frame, by=["site", "species"], fill_zeros=True, **options)
    assert removals(found) == CATCHES | {("B", "trout"): [0, 0]}
    sites = jc.read_sites(frame, by=["site", "species"], fill_zeros=True, **options)
    assert_equal(sites.area, [AREAS[site] for site in sites.covariates["site"]])
    assert len(set(sites.visits)) == 2
    if layout != "across":
        assert found["B", "trout"].removal_effort.tolist() == [900, 800]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_one_species_keeps_the_passes_and_visits_of_the_others(layout):
    frame, options = LAYOUTS[layout]
    options = options | {"by": "site", "where": {"Species": "TROUT"}}
    assert removals(jc.read_studies(frame, fill_zeros=True, **options)) == {"A": [5, 2, 0], "B": [0, 0]}
    if layout == "passes":
        with pytest.raises(ValueError, match=r"(?s)pass of line 6 caught others.*fill_zeros=True"):
            jc.read_studies(frame, **options)
    else:
        assert removals(jc.read_studies(frame, **options)) == {"A": [5, 2, 0]}


def test_a_blank_on_a_pass_that_others_show(table):
    path = table(
        "site,species,run1,run2,run3,effort1,effort2,effort3|A,trout,9,4,2,7,6,5|A,eel,6,,,7,,|B,eel,5,2,,7,7,"
    )
    with pytest.warns(UserWarning, match=r"blank on a pass that other animals show was made \(line 3\)"):
        assert removals(jc.read_studies(path, by=["site", "species"]))["A", "eel"] == [6]
    eels = jc.read_studies(path, by="site", where={"species": "eel"}, fill_zeros=True)
    assert removals(eels) == {"A": [6, 0, 0], "B": [5, 2]} and eels["A"].removal_effort.tolist() == [7, 6, 5]


def test_the_year_of_a_date_chooses_rows(table):
    path = table("site,date,run1,run2|A,3/9/2020,9,4|A,2/9/2021,7,3|B,4/9/2021,5,2")
    assert removals(jc.read_studies(path, by="site", where={"year": 2021})) == {"A": [7, 3], "B": [5, 2]}


def test_a_species_under_an_unknown_heading_is_pointed_out():
    frame = LAYOUTS["animals"][0].rename(columns={"species": "Art"})
    with pytest.warns(UserWarning, match="left out by their Art show passes"):
        jc.read_studies(frame, by="site", tally=True, where={"Art": "trout"})
    found = jc.read_studies(frame, by="site", tally=True, where={"Art": "trout"}, columns={"species": "Art"})
    assert removals(found) == {"A": [5, 2, 0]}


def test_zeros_at_a_site_that_was_not_grouped_by():
    with pytest.raises(ValueError, match=r"by=\['site'\]"):
        jc.read_studies(LAYOUTS["animals"][0], tally=True, where={"species": "trout"}, fill_zeros=True)


def test_a_group_of_sites_is_no_kind_of_animal(table):
    path = table("site,group,species,pass1,pass2|A,fenced,eel,9,4|A,fenced,dace,6,1|B,open,eel,7,3")
    assert jc.read_sites(path, fill_zeros=True).names == ("A fenced eel", "A fenced dace", "B open eel", "B open dace")
    assert len(jc.read_sites(path, fill_zeros=True, where={"group": "fenced"}).names) == 2


def test_what_describes_a_species_goes_with_it(table):
    header = "site_name,survey_species_id,species_name,latin,score,run1,run2"
    rows = "A,501,eel,Anguilla,,9,4|A,502,minnow,Phoxinus,many,,|B,503,eel,Anguilla,,7,|C,504,no fish,,,0,0"
    sites = jc.read_sites(table(f"{header}|{rows}"), fill_zeros=True)
    assert list(sites.covariates["latin"]) == ["Anguilla", "Phoxinus"] * 3
    assert_equal(sites.removals, [[9, 4], [np.nan] * 2, [7, np.nan], [0, np.nan], [0, 0], [0, 0]])


def test_filling_needs_a_column_of_species(catches):
    with pytest.raises(ValueError, match="needs a column of species"):
        catches("site,pass1,pass2|A,9,4|B,7,3", fill_zeros=True)


def test_a_period_that_caught_only_others(table):
    path = table("year,species,catch,effort|2020,rat,9,50|2020,stoat,2,50|2021,stoat,1,40")
    rats = jc.read_control(path, time="year", where={"species": "rat"}, fill_zeros=True)
    assert_equal([rats.removals.ravel(), rats.effort.ravel()], [[9, 0], [50, 40]])


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ({"method": "depletion", "pass!=": "extra"}, [83, 37, 19]),
        ({"method!=": ["marking", "none, lost"], "pass": [1, 2.0]}, [83, 37]),
        ({"note": ""}, [83, 37, 19]),
    ],
)
def test_conditions(catches, where, expected):
    rows = 'depletion,1,83,|depletion,2,37,|depletion,3,19,|depletion,extra,2,x|marking,1,50,x|"none, lost",1,0,x'
    assert catches(f"method,pass,catch,note|{rows}", where=where) == [[expected]]


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"gear": "net"}, "no column 'gear'"),
        ({"site": "C"}, "no row has 'C' in column site, which holds A, B"),
        ({"site": "B", "pass": 3}, "no row has all of"),
        ({"site": "A", "pass!=": 2}, "only the last passes can be left out"),
        ({"site": []}, "one value or more"),
        ("site=A", "must be a dict"),
    ],
)
def test_bad_conditions(catches, where, message):
    with pytest.raises(ValueError, match=message):
        catches("site,pass|A,1|A,1|A,2|A,3|B,1", tally=True, where=where)


def test_a_misspelt_value_is_pointed_out(catches):
    with pytest.warns(UserWarning, match="no row has 'markng'"):
        catches("method,pass,catch|depletion,1,9|depletion,2,4", where={"method!=": "markng"})


def test_a_stray_sign_is_pointed_out(catches):
    text = "site,species,pass1,pass2|A,eel,9,4|B,eel.,7,3"
    with pytest.warns(UserWarning, match=r"'eel\.' in column species did not count"):
        catches(text, where={"species": "eel"})
    with pytest.warns(UserWarning, match="nearly alike"):
        catches(text, fill_zeros=True)


def test_passes_that_were_left_out_are_no_zeros(catches):
    assert catches("passes,pass|3,1|3,1|3,2|3,3", tally=True, where={"pass": [1, 2]}) == [[[2, 1]]]


def test_the_other_readers_choose_rows(table):
    stock = table("stock,year,recruited,prerecruits,catch|N,1,9,4,50|N,2,8,5,60|N,3,7,3,40|S,1,2,2,5")
    assert jc.read_stock(stock, natural_mortality=0.2, where={"stock": "N"}).catch.tolist() == [50, 60, 40]
    habitat = table("species,occasion,region,cpue|bass,1,up,2|bass,1,down,5|eel,1,up,7")
    assert jc.read_habitat(habitat, where={"species": "bass"})["cpue"].tolist() == [[2, 5]]


@pytest.mark.parametrize(
    ("header", "rows", "visits"),
    [
        ("site,Jahr,species", "A,2020,trout|A,2020,eel|A,2021,trout", "0011"),
        ("site,survey,species", "A,1,trout|A,2,trout|A,2,eel", "0011"),
        ("site,time,species", "A,10:00,trout|A,10:05,eel|B,11:00,trout", "0011"),
        ("site,year,Art", "A,2020,trout|A,2020,eel|B,2020,trout", "0011"),
    ],
)
def test_which_rows_are_of_one_visit(table, header, rows, visits):
    text = f"{header},area,run1,run2|" + "|".join(f"{row},100,9,4" for row in rows.split("|"))
    assert "".join(jc.read_sites(table(text), fill_zeros=True).visits) == visits


def test_a_guess_at_the_visits_is_pointed_out(table):
    with pytest.warns(UserWarning, match="differ in Teil were taken as separate visits"):
        sites = jc.read_sites(table("site,Teil,area,run1,run2|A,up,90,9,4|A,down,70,7,3|B,up,50,6,2"))
    assert sites.visits is None


def test_visits_that_choosing_a_species_loses_are_pointed_out(table):
    with pytest.warns(UserWarning, match="1 of the visits caught only animals that were not chosen"):
        jc.read_sites(LAYOUTS["across"][0], where={"species": "trout"})


def test_a_row_with_no_site_gets_no_zeros(catches):
    with pytest.raises(ValueError, match="line 3, column 'site': the cell is empty"):
        catches("site,species,run1,run2|A,trout,9,4|,eel,7,3|B,trout,6,2", fill_zeros=True)


def test_no_fish_is_no_species_to_predict(table):
    sites = jc.read_sites(table("site,year,species,run1,run2|A,2020,eel,9,4|B,2021,no fish,,"), fill_zeros=True)
    assert sites.names == ("A 2020 eel", "B 2021 eel") and sites.is_fished.all()


def test_a_catch_with_no_species_is_not_taken_for_an_empty_visit(catches):
    assert [[7, 3]] in catches("site,species,run1,run2|A,eel,9,4|A,,7,3|B,dace,6,2", fill_zeros=True)
    options = {"by": ["site", "species"], "fill_zeros": True}
    with pytest.raises(ValueError, match="line 4, column 'species': the cell is empty"):
        catches("site,species,pass,catch|A,eel,1,9|A,eel,2,4|A,,1,7", **options)
    with pytest.raises(ValueError, match="line 4, column 'species': the cell is empty"):
        catches("site,species,pass,length|A,eel,1,90|A,eel,2,80|A,,1,70", tally=True, **options)
