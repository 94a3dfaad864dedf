import pytest
from numpy.testing import assert_allclose

import jaxcir as jc

HABITAT = "occasion,region,cpue,se,size\n2,shoal,2,0.5,3\n1,shoal,8,1,3\n1,deep,1,0.1,7\n2,deep,4,2,7\n"


def test_habitat(saved):
    got = jc.read_habitat(saved(HABITAT))
    assert got["regions"] == ("shoal", "deep") and got["size"].tolist() == [3, 7]
    assert_allclose([got["cpue"], got["var"]], [[[8, 1], [2, 4]], [[1, 0.01], [0.25, 4]]])
    assert jc.read_habitat(saved("date,shoal,deep\nMay,8,1\nJune,2,4\n"))["cpue"].tolist() == [[8, 1], [2, 4]]
    with pytest.raises(ValueError, match=r"line 5, column 'size'.*for the same region"):
        jc.read_habitat(saved(HABITAT.replace("2,7", "2,8")))


def test_named_columns(saved):
    path = saved(HABITAT.replace("occasion,region,cpue,se", "trip,zone,rate,error"))
    got = jc.read_habitat(path, columns={"occasion": "trip", "region": "zone", "cpue": "rate", "se": "error"})
    assert_allclose([got["cpue"], got["var"]], [[[8, 1], [2, 4]], [[1, 0.01], [0.25, 4]]])


def test_regions_whatever_they_are_called(table):
    got = jc.read_habitat(table("date,river,north area,cpue_east,water_temp|May,8,1,3,11|June,2,4,5,14"))
    assert got["regions"] == ("river", "north area", "cpue_east")
