"""Rows that are in a table twice."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_equal

import jaxcir as jc

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_a_batch_that_is_tallied_twice(catches):
    rows = "species,pass,count|trout,1,40|trout,2,16|trout,3,6|eel,1,9|eel,2,3|trout,1,40"
    with pytest.warns(UserWarning, match="copies of earlier ones, and were counted again: line 7"):
        assert catches(rows, by="species", tally=True) == [[[80, 16, 6]], [[9, 3, 0]]]


def test_round_batches_are_no_copies(catches):
    assert catches("pass,count|1,10|1,10|1,10|1,4|2,10|2,10|2,1|3,7", tally=True) == [[[34, 21, 7]]]


@pytest.mark.parametrize("seed", range(10))
def test_a_visit_that_was_exported_twice(seed):
    rng = np.random.default_rng(seed)
    rows = [(site, i + 1) for site in "ABCD" for i, n in enumerate([20, 9, 4]) for _ in range(n)]
    fish = pd.DataFrame(rows, columns=["site", "pass"])
    fish["length"] = rng.integers(80, 110, len(fish))
    options = {"by": "site", "tally": True}
    assert len(jc.read_studies(fish, **options)) == 4
    twice = pd.concat([fish, fish[fish.site == "C"]], ignore_index=True)
    for frame in twice, twice.assign(record=1000 + np.arange(len(twice))):
        with pytest.warns(UserWarning, match="copies of earlier ones"):
            jc.read_studies(frame, **options)


def test_the_number_of_a_repeated_record_parts_no_other_visit(table):
    rows = [f"{site},100,{species},{n},4" for site in "ABC" for species, n in (("trout", 19), ("eel", 7))]
    text = "ID,site,area,species,run1,run2|" + "|".join(f"{i + 1},{x}" for i, x in enumerate([*rows, rows[-1]]))
    with pytest.warns(UserWarning, match="copies of earlier ones, and were counted again: line 8"):
        sites = jc.read_sites(table(text))
    assert_equal(np.array(sites.visits, int), [0, 0, 1, 1, 2, 2, 3])
