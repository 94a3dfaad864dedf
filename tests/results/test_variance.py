"""An estimated variance brings its degrees of freedom: against Student's t and Fisher's F."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcir as jc
from jaxcir.numerics.student import t_quantile
from tests.inference.test_fit import NORMAL, REMOVAL, Y
from tests.models.test_open import SERIES

STUDENT = replace(NORMAL, estimates_variance=True)
CLUMPED = jc.Study(removals=[450, 110, 180, 80, 20])
pytestmark = pytest.mark.filterwarnings("ignore::jaxcir.EstimationWarning")


@pytest.mark.parametrize("level", [0.5, 0.95, 0.9999])
def test_the_quantile(level):
    df, z = np.array([0, 1, 1.3, 2, 5, 40, 1e6, np.inf]), stats.norm.ppf((1 + level) / 2)
    assert_allclose(t_quantile(level, z, df), stats.t.ppf((1 + level) / 2, df), rtol=2e-8)


def test_the_quantile_in_a_large_batch(optimized):
    df = np.linspace(1, 30, 2000)
    assert_allclose(jax.jit(jax.vmap(lambda df: t_quantile(0.95, 1.96, df)))(df), stats.t.ppf(0.975, df), rtol=2e-8)


def test_a_normal_mean_gets_students_interval_and_test():
    fit, student = jc.fit(STUDENT, Y), stats.ttest_1samp(Y, 4.0)
    assert fit.df == len(Y) - 1 and jc.fit(NORMAL, Y).df == np.inf
    assert_allclose(fit.interval("mean"), student.confidence_interval(), rtol=1e-6)
    assert_allclose(jc.profile_interval(STUDENT, Y, "mean"), student.confidence_interval(), rtol=1e-5)
    assert_allclose(jc.wald_test(fit, "mean", 4.0).pvalue, student.pvalue, rtol=1e-5)
    assert_allclose(jc.lr_test(jc.fit(STUDENT, Y, fixed={"mean": 4.0}), fit).pvalue, student.pvalue, rtol=1e-5)


def test_a_variance_that_is_held_or_tested_has_no_degrees_of_freedom():
    held = jc.fit(STUDENT, Y, fixed={"sd": 2.0})
    assert held.df == np.inf
    assert_allclose(held.interval("mean"), stats.norm.interval(0.95, Y.mean(), 2 / np.sqrt(len(Y))), rtol=1e-6)
    test = jc.lr_test(held, jc.fit(STUDENT, Y))
    assert_allclose(test.pvalue, stats.chi2.sf(test.statistic, 1))


def test_an_estimated_dispersion():
    fit = jc.fit(REMOVAL, CLUMPED, dispersion="estimate")
    widened = float(fit.dispersion) * stats.f.ppf(0.95, 1, 3) / stats.chi2.ppf(0.95, 1)
    assert fit.df == 3 and "estimated on 3 df" in str(fit)
    assert_allclose(fit.interval("N"), jc.fit(REMOVAL, CLUMPED, dispersion=widened).interval("N"), rtol=1e-7)
    profiles = [jc.profile_interval(REMOVAL, CLUMPED, "N", dispersion=x) for x in ("estimate", widened)]
    assert_allclose(*profiles, rtol=1e-4)
    test = jc.lr_test(jc.fit(REMOVAL, CLUMPED, fixed={"X": 1000}), fit)
    assert_allclose(test.pvalue, stats.f.sf(test.statistic, 1, 3))


def test_the_profile_of_a_stock_ends_where_the_f_test_rejects():
    model = jc.models.catch_survey()
    fit = jc.fit(model, SERIES)
    assert fit.df == 12 - 8
    for q in jc.profile_interval(model, SERIES, "q"):
        held = jc.fit(model, SERIES, fixed={"q": q})
        assert_allclose(4 * ((held.value["sigma"] / fit.value["sigma"]) ** 2 - 1), stats.f.ppf(0.95, 1, 4), rtol=1e-3)
        assert_allclose(jc.lr_test(held, fit).pvalue, 0.05, rtol=1e-3)


def test_subsamples_get_students_interval_and_hotellings_test():
    rows = np.random.default_rng(0).normal(1, 1, (6, 2))
    got = jc.from_subsamples(lambda mean: {"mean": mean}, rows)
    assert_allclose(got.interval("mean"), stats.ttest_1samp(rows, 0).confidence_interval(), rtol=1e-7)
    t_squared = 6 * rows.mean(0) @ np.linalg.solve(np.cov(rows.T), rows.mean(0))
    assert_allclose(jc.wald_test(got, "mean").pvalue, stats.f.sf(t_squared * 4 / 10, 2, 4))


def test_subsamples_keep_fiellers_interval():
    """At each limit of N, the linear combination that N sets to 0 is just significant in Student's test."""
    rows = np.random.default_rng(0).poisson([40, 20], (6, 2))
    got = jc.from_subsamples(lambda mean: jc.index_removal(mean, 500), rows)
    pvalues = [stats.ttest_1samp(rows @ [500 - N, N], 0).pvalue for N in np.array(got.interval("N", method="fieller"))]
    assert_allclose(pvalues, [0.05, 0.05], rtol=1e-6)


def test_subsamples_beside_an_infinite_estimate_do_not_look_certain():
    rows = np.stack([[[4, 4], [2, 3], [3, 2]], [[40, 20], [22, 13], [30, 12]]], -1)
    got = jc.from_subsamples(lambda mean: jc.index_removal(mean, [500, 300]), rows)
    assert got.status == jc.Status.UNBOUNDED and np.isnan(got.interval("X", method="fieller")).all()


def test_each_of_a_batch_has_its_own():
    efforts = np.array([[1.0, 1, 1, 1, 1], [1, 1, 1, 1, 0]])
    catch = np.array([131.0, 99, 69, 56, 42])
    both = jax.vmap(lambda effort: jc.leslie(catch * effort, effort))(efforts)
    assert both.df.tolist() == [3, 2]
    alone = [jc.leslie(catch[:n], 1).interval("q") for n in (5, 4)]
    assert_allclose(np.transpose(both.interval("q")), alone)
    assert_allclose([row["low"] for row in both.to_records() if row["quantity"] == "q"], np.array(alone)[:, 0])
