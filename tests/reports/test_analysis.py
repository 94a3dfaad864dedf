import pytest
from numpy.testing import assert_allclose

import jaxcir as jc

REMOVAL = jc.models.removal()


def analyse(*catch):
    return jc.analyze(REMOVAL, jc.Study(removals=catch))


def test_the_whole_analysis():
    got = analyse(77, 50, 37)
    assert_allclose(got.intervals["N"], [194.645, 370.908], rtol=1e-5)
    assert_allclose(got.report.statistics["pvalue"], got.goodness_of_fit.pvalue)
    assert str(got).splitlines()[2].split() == ["N", "237.6", f"{got.fit.se['N']:.2f}", "194.6", "370.9"]
    assert got.cautions == []


@pytest.mark.parametrize(
    ("catch", "caution"),
    [
        ((12, 9, 8), "no upper limit"),
        ((450, 110, 180), "fits poorly"),
        ((9000, 8500, 8000), "was removed"),
        ((60, 45, 38), "poorly known"),
    ],
)
def test_cautions(catch, caution):
    assert caution in " ".join(analyse(*catch).cautions)


def test_a_failure_warns_once_and_leads_the_report():
    with pytest.warns(jc.EstimationWarning, match="not closed") as caught:
        got = analyse(5, 7, 8)
    assert len(caught) == 1 and str(got).startswith("UNBOUNDED")


def test_padded_groups_equal_single_analyses():
    studies = {
        "long": jc.Study(removals=[52, 34, 15, 11]),
        "short": jc.Study(removals=[77, 50, 37], classes=["trout"]),
        "empty": jc.Study(removals=[0, 0]),
        "once": jc.Study(removals=[9]),
    }
    reports, alone = jc.analyze_groups(REMOVAL, studies), analyse(77, 50, 37).report
    assert [report.status.name for report in reports.values()] == ["OK", "OK", "NOT_IDENTIFIABLE", "NOT_IDENTIFIABLE"]
    for key, column in alone.columns.items():
        assert_allclose(reports["short"].columns[key], column, rtol=1e-6)
    assert reports["short"].statistics == pytest.approx(alone.statistics) and "X[trout]" in str(reports["short"])
    assert "as many parameters" not in str(reports["empty"])
