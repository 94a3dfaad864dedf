import pytest

import jaxcir as jc

pytestmark = pytest.mark.filterwarnings("error")
WIDE = "|survey,120,180,,|removal,200,20,400,0|survey,75,225,,"


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("event,count,removals_var|survey,300,|removal,2000,4e4|survey,100,NA", {}, [[4e4]]),
        ("event,deer,Harvest variance|survey,300,0|removal,2000,4e4|survey,100,0", {}, [[4e4]]),
        ("event,count,v|survey,300,|removal,2000,4e4|survey,100,", {"columns": {"removals_var": "v"}}, [[4e4]]),
        ("pass,catch,removals_var|2,40,9|1,90,25", {}, [[25], [9]]),
        ("event,male,female,male_var,female_var" + WIDE, {}, [[400, 0]]),
        ("event,male,female,removals_var_female,removals_var_male" + WIDE, {}, [[0, 400]]),
        ("event,male,female,male_var,female_var" + WIDE, {"classes": ["female"]}, [[0]]),
        ("event,male,female,a,b" + WIDE, {"columns": {"removals_var": ["b", "a"]}}, [[0, 400]]),
        (
            "occasion,event,class,count,removals_var|1,survey,m,120,|1,survey,f,180,|2,removal,f,20,0|2,removal,m,200,400"
            "|3,survey,m,75,|3,survey,f,225,",
            {},
            [[400, 0]],
        ),
    ],
)
def test_it_is_read(table, text, options, expected):
    assert jc.read_study(table(text), **options).removals_var.tolist() == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "event,count,removals_var|survey,300,|removal,2000,|survey,100,",
            "line 3.*give 0 for a removal that is exact",
        ),
        ("event,count,removals_var|survey,300,9|removal,2000,4|survey,100,", "line 2.*survey's row"),
        ("event,count,removals_var|survey,300,|removal,2000,-4|survey,100,", "line 3.*negative"),
        ("event,male,female,removals_var|survey,12,18,|removal,20,2,4|survey,7,22,", "needs its own column"),
        ("event,male,female,male_var|survey,12,18,|removal,20,2,4|survey,7,22,", "needs its own column"),
        ("site,pass1,pass2,removals_var|a,30,12,4", "a row for each occasion"),
    ],
)
def test_it_is_refused(table, text, cause):
    with pytest.raises(ValueError, match=cause):
        jc.read_study(table(text))


def test_another_variance_is_not_taken_for_it(table):
    assert jc.read_study(table("pass,catch,variance|1,90,25|2,40,9")).removals_var is None
