"""Every layout of removals gives the same `Sites`."""

import numpy as np
import pytest
from numpy.testing import assert_equal

import jaxcir as jc

LAYOUTS = {
    "across": ("site,area,cover,pass1,pass2,temp1,temp2|A,50,open,2,1,9.5,11|B,80,shaded,1,,8,", {}),
    "down": ("site,pass,catch,area,cover,temp|A,2,1,,,11|B,1,1,80,shaded,8|A,1,2,50,open,9.5", {"by": "site"}),
    "animals": (
        "site,pass,area,cover,temp,length,n passes|A,1,50,open,9.5,70,2|A,1,50,open,9.5,82,2|A,2,50,open,11,64,2|"
        "B,1,80,shaded,8,90,1",
        {"by": "site", "tally": True},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(table, layout):
    text, options = LAYOUTS[layout]
    sites = jc.read_sites(table(text), **options)
    assert_equal(sites.removals, [[2, 1], [1, np.nan]])
    assert_equal(sites.area, [50, 80])
    assert_equal(sites.covariates["temp"], [[9.5, 11], [8, np.nan]])
    assert list(sites.covariates["cover"]) == ["open", "shaded"] and "length" not in sites.covariates
    assert sites.effort is None and [name.split()[0] for name in sites.names] == ["A", "B"]


@pytest.mark.parametrize(
    "text",
    [
        "site,pass,effort,trout,salmon|A,1,600,9,4|A,2,500,3,1|B,1,700,5,2",
        "site,pass,effort,class,count|A,1,600,trout,9|A,1,600,salmon,4|A,2,500,trout,3|A,2,500,salmon,1|"
        "B,1,700,trout,5|B,1,700,salmon,2",
    ],
)
def test_each_class_is_a_site(table, text):
    sites = jc.read_sites(table(text), by="site")
    assert sites.names == ("A trout", "A salmon", "B trout", "B salmon")
    assert list(sites.covariates["class"]) == ["trout", "salmon"] * 2
    assert_equal(sites.removals, [[9, 3], [4, 1], [5, np.nan], [2, np.nan]])
    assert_equal(sites.effort, [[600, 500]] * 2 + [[700, np.nan]] * 2)


def test_a_species_has_the_passes_of_its_visit_and_one_with_no_row_is_pointed_out(table):
    text = "site,pass,species,temp|A,1,trout,9|A,1,eel,9|A,2,trout,11|B,1,trout,7|B,2,trout,8"
    with pytest.warns(UserWarning, match="1 of the 4 combinations of a place and a species have no row"):
        sites = jc.read_sites(table(text), by=["site", "species"], tally=True)
    assert_equal(sites.removals, [[1, 1], [1, 0], [1, 1]])
    assert_equal(sites.covariates["temp"], [[9, 11], [9, 11], [7, 8]])


def test_small_tallies_must_say_how_many_passes_were_made(table):
    animals = [f"{site},1,trout" for site in "ABCDEFGHIJKL"] + ["L,2,trout"]
    with pytest.raises(ValueError, match=r"11 of 12 visits end before pass 2.*column 'passes'"):
        jc.read_sites(table("|".join(["site,pass,species", *animals])), by="site", tally=True)
    with pytest.warns(UserWarning, match="one that caught none has no row"):
        sites = jc.read_sites(
            table(",2|".join(animals).join(["site,pass,species,passes|", ",2"])), by="site", tally=True
        )
    assert_equal(sites.removals, [[1, 0]] * 11 + [[1, 1]])


def test_a_row_with_no_catches_is_a_site_to_predict_for(table):
    with pytest.warns(UserWarning, match="not fished.*line 3"):
        sites = jc.read_sites(table("site,pass1,pass2|A,9,4|B,,|C,0,0"))
    assert_equal(sites.removals, [[9, 4], [np.nan, np.nan], [0, 0]])


def test_a_slip_among_numbers_makes_no_factor_and_labels_stay_apart(table):
    with pytest.warns(UserWarning, match="'0.3m' on line 3"):
        sites = jc.read_sites(table("site,depth,pass1,pass2|1.1,0.2,9,4|1.10,0.3m,5,1|2,0.5,7,3"))
    assert_equal(sites.covariates["depth"], [0.2, np.nan, 0.5])
    assert list(sites.covariates["site"]) == ["1.1", "1.10", "2"]


def test_levels_that_differ_by_a_stray_sign_are_pointed_out(table):
    with pytest.warns(UserWarning, match=r"cover.*'open' and 'open\.'"):
        jc.read_sites(table("site,cover,pass1,pass2|A,open,9,4|B,open.,5,1|C,shaded,7,3"))


def test_a_site_with_no_area_is_a_fault(table):
    path = table("site,area,pass1,pass2|A,50,9,4|B,,5,1|C,70,7,3")
    with pytest.raises(ValueError, match=r"(?s)line 3, column 'area'.*read_sites reads it with keep_going=True"):
        jc.read_sites(path)
    with pytest.warns(UserWarning, match="1 of 3 groups were left out"):
        assert jc.read_sites(path, keep_going=True).names == ("A", "C")
    assert jc.read_sites(path, columns={"ignore": "area"}).area is None


def test_surveys_are_refused(table):
    with pytest.raises(ValueError, match="has surveys"):
        jc.read_sites(table("event,count|survey,30|removal,200|survey,10"))


@pytest.mark.parametrize("date", ["2019-09-03", "3/9/2019", "3 Sep 2019", "20190903", "43711", "2019-09-03T10:00:00Z"])
def test_the_year_of_a_date_is_a_covariate(table, date):
    assert jc.read_sites(table(f"site,date,pass1,pass2|A,{date},9,4")).covariates["year"].tolist() == [2019]


def test_an_effort_that_may_only_follow_a_sites_size(table):
    with pytest.warns(UserWarning, match="effort differs between sites but never between passes"):
        jc.read_sites(table("site,pass,catch,effort|A,1,9,1|A,2,4,1|B,1,90,10|B,2,40,10"), by="site")
