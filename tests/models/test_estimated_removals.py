"""Removals with variances, against the closed forms' delta method and a direct search."""

import pickle

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxcir as jc

KEY, INDEX, CIR = jax.random.key(0), jc.models.index_removal(), jc.models.cir()
HARVEST = jc.Study(counts=[300, 100], removals=[2000], removals_var=[200.0**2])
DEER = jc.Study(counts=[[120, 180], [75, 225]], removals=[[200, 20]], removals_var=[[400, 0]])


@pytest.mark.parametrize("variance", [0, 1e-9, 1e-3, 200.0**2])
def test_an_index_has_the_closed_forms_error(variance):
    fit = jc.fit(INDEX, HARVEST.replace(removals_var=variance))
    closed = jc.index_removal([300, 100], 2000, var=[300, 100], removals_var=variance)
    for name in "N", "N_final", "exploitation":
        assert_allclose([fit.value[name], fit.se[name]], [closed.value[name], closed.se[name]], rtol=1e-6)


def test_exact_and_estimated_removals_together():
    fit, closed = jc.fit(CIR, DEER), jc.change_in_ratio([0.4, 0.25], [200, 20], n=300, removals_var=[400, 0])
    assert fit.status == jc.Status.OK and fit.n_params == 3
    for name in "N", "X", "X_final":
        assert_allclose(fit.se[name], closed.se[name], rtol=1e-6)
    season = jc.OpenStudy(
        counts=DEER.counts, removals=DEER.removals, removals_var=DEER.removals_var, natural_mortality=0
    )
    assert_allclose(jc.fit(jc.models.cir_mortality(), season).se["N"], closed.se["N"], rtol=1e-6)


def test_the_profile_against_a_direct_search():
    def height(N):
        def loss(R):
            means = np.array([N, N - R]) * 400 / (2 * N - R)
            return -stats.poisson.logpmf([300, 100], means).sum() - stats.norm.logpdf(2000, R, 200)

        return -optimize.minimize_scalar(loss, bounds=(1, N - 1)).fun

    assert_allclose(jc.fit(INDEX, HARVEST).log_likelihood, height(3000))
    for limit in jc.profile_interval(INDEX, HARVEST, "N"):
        assert_allclose(2 * (height(3000) - height(float(limit))), stats.chi2.ppf(0.95, 1), rtol=1e-4)
    assert_allclose(jc.fit(INDEX, HARVEST, fixed={"N": 3500}).log_likelihood, height(3500))


def test_with_none_left_the_population_is_as_uncertain_as_its_removal():
    fit = jc.fit(INDEX, HARVEST.replace(counts=[300, 0]))
    assert fit.status == jc.Status.BOUNDARY and fit.value["N_final"] == 0
    assert_allclose([fit.value["N"], fit.se["N"]], [2000, 200], rtol=1e-5)


def test_simulation_draws_the_estimates_around_the_designs_removals():
    studies = jc.replicate(KEY, lambda key: jc.simulate(key, INDEX, {"N": 3000, "survey_q": 0.1}, HARVEST), 4000)
    assert_allclose([studies.removals.mean(), studies.removals.std()], [2000, 200], rtol=0.04)
    assert_allclose(studies.counts[:, 1].var(), 100, rtol=0.08)


@pytest.mark.parametrize(
    ("model", "study"),
    [(INDEX, HARVEST), (jc.models.removal(), jc.Study(removals=[540, 260, 90], removals_var=[400, 100, 25]))],
)
def test_the_bootstrap_agrees_with_the_errors(model, study):
    fit = jc.fit(model, study)
    assert_allclose(jc.bootstrap(KEY, model, study).se["N"], fit.se["N"], rtol=0.06)
    assert jc.goodness_of_fit(model, study).df == len(study.schedule) - 2 - (study.counts is not None)
    assert jc.lr_test(jc.fit(model, study, fixed={model.targets[0]: 1.05 * fit.value["N"]}), fit).df == 1


def test_a_join_keeps_each_studys_removals_apart():
    fit = jc.fit(jc.join({"a": INDEX, "b": INDEX}), {"a": HARVEST, "b": HARVEST})
    assert_allclose(fit.se["N"], jc.fit(INDEX, HARVEST).se["N"] / np.sqrt(2), rtol=1e-6)


def test_groups_with_and_without_variances():
    studies = {"exact": HARVEST.replace(removals_var=None), "estimated": HARVEST}
    studies["longer"] = jc.Study(counts=[300, 200, 100], removals=[1000, 1000], removals_var=1e4)
    for key, report in jc.analyze_groups(INDEX, studies, profile="N").items():
        assert_allclose(report.named("se")["N"], jc.fit(INDEX, studies[key]).se["N"], rtol=1e-6)


def test_a_study_stored_without_the_field_has_exact_removals():
    stored = jc.Study(counts=[300, 100], removals=[2000])
    del vars(stored)["removals_var"]
    assert_allclose(jc.fit(INDEX, pickle.loads(pickle.dumps(stored))).se["N"], np.sqrt(30_000), rtol=1e-6)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"removals_var": [-1]}, "at least 0"),
        ({"removals_var": [1, 2]}, "shape"),
        ({"removals": [0], "removal_effort": 0}, "0 where"),
    ],
)
def test_bad_variances(changes, cause):
    with pytest.raises(ValueError, match=f"removals_var must .*{cause}"):
        HARVEST.replace(**changes)


def test_exploitation_needs_no_removal():
    got = jc.index_removal([[300, 50], [100, 40]], None, var=[[300, 50], [100, 40]])
    assert list(got.value) == ["exploitation"]
    assert_allclose(got.value["exploitation"], [2 / 3, 0.2])
    assert_allclose(got.se["exploitation"], np.array([1 / 3, 0.8]) * np.sqrt([1 / 300 + 1 / 100, 1 / 50 + 1 / 40]))
    with pytest.warns(jc.EstimationWarning, match="INFEASIBLE"):
        jc.index_removal([100, 300], None)
    with pytest.raises(ValueError, match="without removals"):
        jc.index_removal([300, 100], None, removals_var=4)
