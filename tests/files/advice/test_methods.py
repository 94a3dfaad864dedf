"""Single passes that were written as several, with zeros."""

import pytest

ROWS = "site,xqz,run1,run2,run3|A,full,160,80,35|B,full,140,71,30|C,quick,50,0,0|D,quick,70,0,0"


def test_a_label_whose_later_passes_are_all_0(catches):
    with pytest.warns(UserWarning, match="Nothing was caught after the first pass wherever xqz is quick"):
        catches(ROWS)


def test_advice_leaves_them_out(advised):
    advice, got = advised(ROWS + "|E,full,9,,2")
    assert advice == {"where": {"xqz!=": "quick"}, "keep_going": True} and got == [[[160, 80, 35]], [[140, 71, 30]]]


def test_a_row_with_no_label(catches):
    with pytest.warns(UserWarning, match=r"caught many, and the later ones none \(line 5\)"):
        catches(ROWS.replace("quick", "full").replace("50,0,0", "6,0,0"))


@pytest.mark.filterwarnings("error::UserWarning")
def test_passes_that_are_known_not_to_have_been_made(catches):
    expected = [[[160, 80, 35]], [[140, 71, 30]], [[50]], [[70]]]
    assert catches(ROWS.replace(",0,0", ",,")) == expected
    assert catches(ROWS.replace("xqz", "passes").replace("full", "3").replace("quick", "1")) == expected
