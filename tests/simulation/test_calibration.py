"""Calibrated intervals, against exact tests that sum over every possible outcome."""

from dataclasses import replace
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import gammaln, xlogy

import jaxcir as jc
from tests.inference.test_fit import NORMAL, REMOVAL, Y
from tests.models.test_open import SERIES

KEY = jax.random.key(0)
pytestmark = pytest.mark.filterwarnings("error::jaxcir.EstimationWarning")


def calibrated(catch, name="N", **options):
    return np.ravel(jc.calibrated_interval(KEY, REMOVAL, jc.Study(removals=catch), name, **options)).tolist()


def deviances(N, catches):
    """Of three-pass catches [outcome, pass] at N, by a search on a grid."""
    total = catches.sum(1, keepdims=True)

    def height(N):
        exposed = 3 * N - catches @ np.array([[2], [1], [0]])
        return (
            gammaln(N + 1)
            - gammaln(N - total + 1)
            + xlogy(total, total / exposed)
            + xlogy(exposed - total, 1 - total / exposed)
        )

    return 2 * (height(total + np.r_[0, np.geomspace(1e-3, 1e5, 400)]).max(1) - height(N)[:, 0])


def exact_pvalue(N, catch):
    outcomes = np.array([c for c in product(range(N + 1), repeat=3) if 0 < sum(c) <= N])
    p = sum(catch) / (3 * N - 2 * catch[0] - catch[1])
    chances = stats.multinomial.pmf(
        np.c_[outcomes, N - outcomes.sum(1)], N, [*(p * (1 - p) ** np.arange(3)), (1 - p) ** 3]
    )
    return np.average(deviances(N, outcomes) >= deviances(N, np.array([catch])) - 1e-3, weights=chances)


@pytest.mark.parametrize("catch", [[21, 6, 1], [9, 0, 0], [8, 3, 1], [5, 7, 8]], ids=str)
def test_each_limit_is_where_the_exact_test_begins_to_reject(catch):
    n = 20_000
    margin, (low, high) = 3 * np.sqrt(0.05 * 0.95 / n), calibrated(catch, n_resamples=n)
    assert low >= sum(catch) and (high == np.inf) == (catch == [5, 7, 8])
    for limit, beyond in (low, low - 1), (high, high + 1):
        if limit < np.inf:
            assert limit == int(limit) and exact_pvalue(int(limit), catch) > 0.05 - margin
            assert beyond < sum(catch) or exact_pvalue(int(beyond), catch) < 0.05 + margin


def test_a_limit_may_be_infinite_where_the_profiles_is_not():
    assert calibrated([3, 1, 1]) == [5, np.inf]


def test_it_is_the_profile_in_a_large_sample():
    study = jc.Study(removals=[4e11, 2e11, 1e11])
    gaps = np.subtract(calibrated(study.removals, n_resamples=20_000), jc.profile_interval(REMOVAL, study, "N"))
    assert np.all(np.abs(gaps) < 0.05 * jc.fit(REMOVAL, study).se["N"])


def test_a_quantity_that_depends_on_the_data_follows_the_abundance():
    assert calibrated([15, 8, 4], "N_final") == [x - 27 for x in calibrated([15, 8, 4])]


def test_a_users_model_gets_students_interval_and_the_same_under_jit():
    model = replace(NORMAL, simulate=lambda key, p, y: p["mean"] + p["sd"] * jax.random.normal(key, y.shape))

    def interval(y, n_resamples=100):
        return jc.calibrated_interval(KEY, model, y, "mean", confidence_level=0.9, n_resamples=n_resamples)

    margins = np.subtract(interval(Y, 20_000), Y.mean()) / stats.sem(Y)
    assert_allclose(margins, stats.t.ppf([0.05, 0.95], len(Y) - 1), rtol=0.04)
    assert_allclose(jax.jit(interval)(Y), interval(Y), rtol=1e-6)


def test_it_says_when_many_simulated_studies_caught_nothing():
    with pytest.warns(jc.EstimationWarning, match="had no estimate"):
        assert calibrated([1, 0, 0]) == [1, np.inf]


def test_no_estimate_gives_no_interval():
    with pytest.warns(jc.EstimationWarning, match="NOT_IDENTIFIABLE"):
        assert np.isnan(calibrated([0, 0, 0])).all()


def test_a_class_that_is_held_is_a_limit_of_the_total():
    study = jc.Study(removals=[[9, 20], [3, 9], [0, 5]])
    low, high = jc.calibrated_interval(KEY, REMOVAL, study, "N", fixed={"X": [None, 40]})
    assert low == 52 and 52 < high < 60
    assert jnp.array(jc.calibrated_interval(KEY, REMOVAL, study, "X", fixed={"X": [None, 40]}))[:, 1].tolist() == [
        40,
        40,
    ]


def test_a_population_that_was_seen_after_the_removal_is_more_than_was_removed():
    model, study = jc.models.index_removal(), jc.Study(counts=[9, 1], removals=[20])
    assert jc.profile_curve(model, study, "N", [20]).deviance[0] == np.inf
    assert jc.calibrated_interval(KEY, model, study, "N").low == 21


def test_refusals():
    with pytest.raises(ValueError, match="n_resamples must be a whole number, at least 20"):
        calibrated([15, 8, 4], n_resamples=19)
    with pytest.raises(ValueError, match="no quantity 'M'"):
        calibrated([15, 8, 4], "M")
    with pytest.raises(ValueError, match="`simulate` hook"):
        jc.calibrated_interval(KEY, NORMAL, Y, "mean")
    with pytest.raises(ValueError, match="draws recruited afresh"):
        jc.calibrated_interval(KEY, jc.models.catch_survey(True), SERIES, "recruited")
