import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcir as jc

HABITAT = "occasion,region,cpue,se,size\n2,shoal,2,0.5,3\n1,shoal,8,1,3\n1,deep,1,0.1,7\n2,deep,4,2,7\n"
STOCK = "Year,Recruited,Pre-recruits,Catch\n2002,NA,22,350\n2001,52,41,180\n2003,38,,\n"


def test_habitat(saved):
    got = jc.read_habitat(saved(HABITAT))
    assert got["regions"] == ("shoal", "deep") and got["size"].tolist() == [3, 7]
    assert_allclose([got["cpue"], got["var"]], [[[8, 1], [2, 4]], [[1, 0.01], [0.25, 4]]])
    assert jc.read_habitat(saved("date,shoal,deep\nMay,8,1\nJune,2,4\n"))["cpue"].tolist() == [[8, 1], [2, 4]]
    with pytest.raises(ValueError, match=r"line 5, column 'size'.*for the same region"):
        jc.read_habitat(saved(HABITAT.replace("2,7", "2,8")))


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
