import numpy as np
import pandas as pd
import pytest

import jaxcir as jc

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CATCHES = {("A", "trout"): [9, 4, 1], ("A", "eel"): [6, 2, 0], ("B", "trout"): [0, 3, 2]}
BY = ["site", "species"]


def animals(row="{site},{number},{species},{length}", header="Site,Pass,Species,Length_mm", catches=CATCHES):
    rows = [
        row.format(site=site, number=number, species=species, length=90 + 7 * i, i=i + 1, catch=catch)
        for (site, species), passes in catches.items()
        for number, catch in enumerate(passes, 1)
        for i in range(catch)
    ]
    return "|".join([header, *rows])


FULL = {key: passes for key, passes in CATCHES.items() if key[0] == "A"}
EXPECTED = [[passes] for passes in FULL.values()]


def test_a_pass_that_caught_none_of_a_species_is_a_zero(catches):
    with pytest.warns(UserWarning, match="an earlier one has none"):
        assert catches(animals(), by=BY, tally=True) == [[passes] for passes in CATCHES.values()]


def test_shuffled_rows_give_what_pandas_counts():
    rng = np.random.default_rng(0)
    columns = {"site": list("ABCDE"), "year": [2020, 2021], "pass": [1, 1, 2, 3], "species": ["eel", "pike", "perch"]}
    frame = pd.DataFrame({name: rng.choice(values, 400) for name, values in columns.items()})
    counted = frame.groupby(["site", "year", "species", "pass"]).size().unstack(fill_value=0)
    studies = jc.read_studies(frame, by=["site", "year", "species"], tally=True)
    expected = {(site, str(year), species): row.tolist() for (site, year, species), row in counted.iterrows()}
    assert {key: study.removals.ravel().tolist() for key, study in studies.items()} == expected


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Site,Pass,Species,Length_mm", "{site},{number},{species},{length}"),
        ("Site,Run,Species,LT", "{site},Run {number},{species},{length}"),
        ("Site,Pass,Species,VERT_INDEX,LT,unit_type", "{site},{number},{species},{i},{length},R"),
        ("Site,Pass,Species,Fish no.,count,FL_mm", "{site},{number},{species},{i},1,{length}"),
        ("Site,Pass,Species,catch,FL_mm", "{site},{number},{species},{catch},{length}"),
    ],
)
def test_animals_are_recognised(advised, header, row):
    assert advised(animals(row, header, FULL)) == ({"by": ["Species"], "tally": True}, EXPECTED)


def test_batches(catches):
    text = "pass,length,count|1,100,1|1,110,1|1,,12|2,95,1|2,,4|3,80,1"
    assert catches(text, tally=True) == [[[14, 5, 1]]]
    with pytest.warns(UserWarning, match="counted as one"):
        assert catches(text.replace("80,1", "80,"), tally=True) == [[[14, 5, 1]]]
    with pytest.raises(ValueError, match="line 6, column 'count': the cell is empty"):
        catches(text.replace(",,4", ",,"), tally=True)


def test_numbers_that_may_only_name_the_animals(advised):
    text = "pass,number|1,1023|1,877|1,1190|2,406|2,951|3,112"
    assert advised(text, tally=True) == ({"columns": {"ignore": "number"}, "tally": True}, [[[3, 2, 1]]])


def test_species_as_classes(table):
    study = jc.read_study(table(animals(catches=FULL)), tally=True, columns={"class": "species"})
    assert study.classes == ("trout", "eel") and study.removals.T.tolist() == list(FULL.values())


def test_a_last_pass_that_caught_nothing(catches):
    text = "site,pass,species,length|A,1,eel,300|A,1,eel,310|A,2,eel,290|A,3,no fish,"
    with pytest.warns(UserWarning, match="caught nothing.*line 5"):
        assert catches(text, by=BY, tally=True) == [[[2, 1, 0]]]
    assert catches("site,passes,pass|A,3,1|A,3,1|A,3,2", tally=True) == [[[2, 1, 0]]]
    with pytest.warns(UserWarning, match="1 of 2 visits have no animal as late as pass 3"):
        assert catches("site,pass|A,1|A,2|B,1|B,2|B,3", by="site", tally=True) == [[[1, 1]], [[1, 1, 1]]]


def test_an_absurd_number_of_passes_is_not_filled_with_zeros(catches):
    with pytest.raises(ValueError, match="pass 3 is missing"):
        catches("site,passes,pass|A,2024,1|A,2024,1|A,2024,2", tally=True)


def test_the_effort_of_a_zero_comes_from_the_other_species(table):
    text = "pass,species,effort|1,eel,900|1,pike,900|2,eel,800|2,pike,800|3,pike,700"
    assert jc.read_studies(table(text), by="species", tally=True)["eel"].removal_effort.tolist() == [900, 800, 700]
    with pytest.raises(ValueError, match="line 5, column 'effort': '850' differs from line 4"):
        jc.read_studies(table(text.replace("pike,800", "pike,850")), by="species", tally=True)


@pytest.mark.parametrize("heading", ["date", "transect", "Ort"])
def test_two_visits_are_not_run_together(advised, heading):
    advice, got = advised(f"{heading},pass|a,1|a,1|a,2|b,1|b,1|b,1|b,2", tally=True)
    assert advice["by"] == [heading] and got == [[[2, 1]], [[3, 1]]]


def test_a_label_that_could_be_a_site_or_a_species(advised):
    advice, got = advised("site,Art,pass|A,x,1|A,y,1|A,x,2|A,y,2|A,x,3", by="Art", tally=True)
    assert advice["columns"] == {"species": "Art"} and got == [[[1, 1, 1]], [[1, 1, 0]]]


def test_dates_as_occasions_keep_each_sites_own_order(catches):
    text = "site,date|A,2/6/24|A,2/6/24|A,3/6/24|B,1/6/24|B,1/6/24|B,1/6/24|B,2/6/24"
    with pytest.warns(UserWarning, match="taken"):
        assert catches(text, by="site", tally=True) == [[[2, 1]], [[3, 1]]]


def test_a_slip_in_a_pass_number(catches):
    with pytest.raises(ValueError, match="line 4, column 'pass': pass 3 is missing"):
        catches("pass,length|1,90|2,80|33,70", tally=True)


def test_counts_whose_zeros_were_left_out(advised):
    text = "site,pass,species,count|A,1,trout,9|A,2,trout,4|A,3,trout,1|A,1,eel,6|A,2,eel,2"
    assert advised(text, by=BY) == ({"by": BY, "tally": True}, EXPECTED)
