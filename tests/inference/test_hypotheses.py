import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcir as jc

CARP = jc.datasets.grass_carp()


@pytest.fixture(scope="module")
def fits():
    return {survey: jc.fit(jc.models.cir(survey), CARP) for survey in ("constant", "class")}


def test_likelihood_ratio_against_a_saturated_model(fits):
    test, null = jc.lr_test(*fits.values()), jc.goodness_of_fit(jc.models.cir(), CARP)
    deviance = stats.power_divergence(null.observed, null.expected, lambda_="log-likelihood").statistic
    assert_allclose([test.statistic, test.df, test.pvalue], [deviance, 1, stats.chi2.sf(deviance, 1)], rtol=1e-6)
    assert_allclose([null.statistic, null.df], [stats.chisquare(null.observed, null.expected).statistic, 1])


@pytest.mark.parametrize("first", [1, 9, 5000])
def test_catching_everything_at_once_is_a_perfect_fit(first):
    assert jc.goodness_of_fit(jc.models.removal(), jc.Study(removals=[first, 0, 0])).statistic < 1e-4


def test_fits_that_cannot_be_compared_are_refused(fits):
    other_parts = jc.fit(jc.models.removal(), jc.Study(removals=[77, 50, 37]))
    other_data = jc.fit(jc.models.cir(), CARP.replace(counts=2 * CARP.counts))
    for null, alternative, cause in [
        (other_parts, fits["class"], "different data"),
        (other_data, fits["class"], "same observations"),
        (fits["class"], fits["constant"], "come second"),
    ]:
        with pytest.raises(ValueError, match=cause):
            jc.lr_test(null, alternative)


def test_aic_weights(fits):
    rows, gap = jc.aic_table(fits).rows, float(fits["constant"].aic - fits["class"].aic)
    assert [row["model"] for row in rows] == ["class", "constant"]
    assert_allclose([rows[1]["delta"], rows[0]["weight"]], [gap, 1 / (1 + np.exp(-gap / 2))])


def test_pollock_1985_z_test_of_equal_catchability():
    carp = jc.two_stage([0.3821, 0.3142, 0.3914], [274, 159], n=[2586, 2018, 912])
    test, z = jc.wald_test(carp, "catchability_ratio", 1), (3.0931 - 1) / 0.7119
    assert_allclose([test.z, test.pvalue], [z, 2 * stats.norm.sf(z)], rtol=2e-3)
    gap = carp.value["X"] - np.array([604, 1085])
    assert_allclose(jc.wald_test(carp, "X", [604, 1085]).statistic, gap @ np.linalg.solve(carp.covariance("X"), gap))


def test_agreement_of_the_parts():
    """Apart, each part fits its two numbers exactly, so the statistic is the joint fit's deviance."""
    parts, study = ("index", "removal"), jc.Study(counts=[9000, 6000], removals=[5000, 2500], schedule="SRRS")
    test = jc.agreement_test(study, parts)
    apart = (
        stats.poisson.logpmf([9000, 6000], [9000, 6000]).sum() + stats.binom.logpmf([5000, 2500], [1e4, 5e3], 0.5).sum()
    )
    assert test.df == 1 and test.pvalue < 1e-6
    assert_allclose(test.statistic, 2 * (apart - jc.fit(jc.models.combined(parts), study).log_likelihood), atol=0.01)
