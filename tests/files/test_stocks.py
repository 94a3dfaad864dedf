import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcir as jc

STOCK = "Year,Recruited,Pre-recruits,Catch\n2002,NA,22,350\n2001,52,41,180\n2003,38,,\n"


def test_stock(saved):
    got = jc.read_stock(saved(STOCK), natural_mortality=0.2)
    assert got.years == ("2001", "2002", "2003")
    assert_allclose([got.recruited, got.prerecruits, got.catch], [[52, np.nan, 38], [41, 22, np.nan], [180, 350, 0]])
    by_year = saved("year,recruited,prerecruits,catch,natural mortality\n1,5,4,9,0.2\n2,5,4,9,0.3\n")
    assert jc.read_stock(by_year).natural_mortality.tolist() == [0.2, 0.3]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2003", "2004", "line 4, column 'Year': the year before is missing"),
        ("350", "", "line 2, column 'Catch': only the last year"),
        ("52", "0", "line 3, column 'Recruited'.*no logarithm"),
        ("Catch", "Landings", "no column 'catch'"),
    ],
)
def test_stock_faults(saved, old, new, message):
    with pytest.raises(ValueError, match=message):
        jc.read_stock(saved(STOCK.replace(old, new)), natural_mortality=0.2)


def test_recruits_and_post_recruits(table):
    got = jc.read_stock(table("year,recruits,post-recruits,catch|1,41,52,180|2,22,61,350"), natural_mortality=0.2)
    assert got.prerecruits.tolist() == [41, 22] and got.recruited.tolist() == [52, 61]


def test_a_third_stage_is_never_dropped_in_silence(table):
    path = table("year,prerecruits,recruits,postrecruits,catch|1,9,41,52,180|2,8,22,61,350")
    with pytest.raises(ValueError, match=r"(?s)two stages.*'recruited': \['recruits', 'postrecruits'\]"):
        jc.read_stock(path, natural_mortality=0.2)
    got = jc.read_stock(path, natural_mortality=0.2, columns={"recruited": ["recruits", "postrecruits"]})
    assert got.recruited.tolist() == [93, 83]
    with pytest.warns(UserWarning, match="Not used: recruits"):
        jc.read_stock(path, natural_mortality=0.2, columns={"recruited": "postrecruits", "prerecruits": "prerecruits"})


def test_named_columns(table):
    columns = {"year": "t", "prerecruits": "r", "recruited": "n", "catch": "C"}
    got = jc.read_stock(table("t,r,n,C|1,41,52,180|2,22,61,350"), natural_mortality=0.2, columns=columns)
    assert_allclose([got.prerecruits, got.recruited, got.catch], [[41, 22], [52, 61], [180, 350]])
