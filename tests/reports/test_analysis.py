import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcir as jc
from jaxcir.reports.groups import Resampling, report_groups

REMOVAL = jc.models.removal()


def analyse(*catch):
    return jc.analyze(REMOVAL, jc.Study(removals=catch))


def test_the_whole_analysis():
    got = analyse(77, 50, 37)
    assert_allclose(got.intervals["N"], [194.645, 370.908], rtol=1e-5)
    assert_allclose(got.report.statistics["pvalue"], got.goodness_of_fit.pvalue)
    assert got.table().text().splitlines()[2].split() == ["N", "237.6", f"{got.fit.se['N']:.2f}", "194.6", "370.9"]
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
    assert (
        reports["short"].statistics == pytest.approx(alone.statistics) and "X[trout]" in reports["short"].table().text()
    )
    assert "as many parameters" not in str(reports["empty"])


def test_bootstraps_in_one_batch_have_the_draws_of_single_ones():
    key, short = jax.random.key(0), jc.Study(removals=[540, 260, 90])
    studies = {"long": jc.Study(removals=[52, 34, 15, 11]), "short": short, "level": jc.Study(removals=[5, 7])}
    reports = report_groups(REMOVAL, studies, resampling=Resampling(key, 2000))
    alone = jc.bootstrap(key, REMOVAL, short)
    got = [reports["short"].named(f"bootstrap_{column}")["N"] for column in ("se", "low", "high")]
    assert_allclose(got, [alone.se["N"], *alone.interval("N")], rtol=1e-6)
    assert "no bootstrap" in reports["level"].cautions[-1]


@pytest.mark.filterwarnings("ignore::jaxcir.EstimationWarning")
@pytest.mark.parametrize(
    ("removal", "catches"),
    [
        ("class", [77, 50, 37]),
        ("class", [5, 7, 8]),
        ("class", [[60, 9], [31, 0], [14, 0]]),
        ("first", [45, 11, 18, 8]),
        (jc.Catchability(times=(0, 1, 1, 1)), [45, 11, 18, 8]),
    ],
)
def test_padding_a_short_study_leaves_no_trace(removal, catches):
    model, study = jc.models.removal(removal), jc.Study(removals=catches)
    analysis = jc.analyze(model, study)
    fit, test = jc.fit(model, study), jc.goodness_of_fit(model, study)
    assert jax.tree.structure((analysis.fit, analysis.goodness_of_fit)) == jax.tree.structure((fit, test))
    assert jax.tree.map(np.shape, jax.tree.leaves(analysis.fit)) == jax.tree.map(np.shape, jax.tree.leaves(fit))
    assert (analysis.fit.status, analysis.fit.explain(), analysis.goodness_of_fit.df) == (
        fit.status,
        fit.explain(),
        test.df,
    )
    assert_allclose(analysis.fit.covariance("N", "removal_q"), fit.covariance("N", "removal_q"), rtol=1e-6)
    assert_allclose(analysis.goodness_of_fit.residuals, test.residuals, atol=1e-6)
    assert analysis.intervals["capture_probability"].low.shape == study.removals.shape
    assert_allclose(analysis.intervals["N"], jc.profile_interval(model, study, "N"), rtol=1e-6)
