"""Copies with a hook replaced, and joins, are right, refused or warned of."""

import pickle
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcir as jc

KEY, BASE = jax.random.key(0), jc.models.index_removal()
STUDY = jc.Study(counts=[300, 200, 100], removals=[700, 700])


def under_reported(params, study):
    return BASE.log_likelihood(params, study.replace(removals=study.removals / 0.7))


UNDER_REPORTED = replace(BASE, log_likelihood=under_reported)


def test_an_inherited_slack_does_not_bypass_a_change():
    with pytest.warns(jc.EstimationWarning, match="the original's derived"):
        assert_allclose(jc.fit(UNDER_REPORTED, STUDY).value["N"], 3000, rtol=1e-6)


@pytest.mark.parametrize(
    "tool",
    [
        lambda model, data: jc.bootstrap(KEY, model, data),
        lambda model, data: jc.calibrated_interval(KEY, model, data, "N"),
        lambda model, data: jc.expected_precision(model, {"N": 3000, "survey_q": 0.1}, data),
        lambda model, data: jc.fit(model, data, information="expected"),
        lambda model, data: jc.goodness_of_fit(jc.join({"a": model}), {"a": data}),
        jc.analyze,
    ],
)
def test_hooks_that_no_longer_suit_the_likelihood_are_refused(tool):
    with pytest.raises(ValueError, match=r"another log_likelihood, but the original's .* model\.vary"):
        tool(UNDER_REPORTED, STUDY)


def test_a_prior_leaves_the_other_hooks_right():
    model = replace(BASE, log_likelihood=lambda p, x: BASE.log_likelihood(p, x) / 2 - jnp.log(p["N"]))
    assert jc.simulate(KEY, model, {"N": 3000, "survey_q": 0.1}, STUDY).counts.shape == (3, 1)
    with pytest.raises(ValueError, match="would ignore what this copy adds"):
        jc.fit(model, STUDY, information="expected")


def test_a_pickled_copy_still_knows_what_it_inherits():
    model = pickle.loads(pickle.dumps(UNDER_REPORTED))
    assert model.log_likelihood is under_reported
    with pytest.raises(ValueError, match="another log_likelihood"):
        jc.goodness_of_fit(model, STUDY)
    assert pickle.loads(pickle.dumps(jc.Model(BASE.log_likelihood, BASE.start))).start(STUDY) == BASE.start(STUDY)


def test_a_simulator_that_disagrees_is_found():
    def too_many(key, params, study):
        return BASE.simulate(key, params | {"N": 1.5 * params["N"]}, study)

    model, truth = replace(BASE, simulate=too_many), {"N": 3000, "survey_q": 0.1}
    assert model.expected is None and jc.check_model(KEY, model, truth, STUDY).pvalue < 1e-9
    with pytest.warns(jc.EstimationWarning, match="far from centred .* of N are above it"):
        jc.bootstrap(KEY, model, STUDY, n_resamples=200)


def test_a_copy_says_what_structure_it_loses():
    sites, pooled = jc.models.sites("~ (1 | site)"), jc.pool(BASE, shared="survey_q")
    assert replace(sites, advice=None).structure.integrand and replace(pooled).structure.stack
    for model, lost in (sites, "site by site"), (pooled, "one data set at a time"):
        with pytest.warns(jc.EstimationWarning, match=f"another log_likelihood, .* no longer .* {lost}"):
            replace(model, log_likelihood=lambda params, data: 0.0)


@pytest.mark.filterwarnings("ignore::jaxcir.EstimationWarning")
@pytest.mark.slow
def test_a_join_keeps_the_blocks_of_many_sites():
    """There are more random effects here than could be integrated at once."""
    rng, sites = np.random.default_rng(0), jc.models.sites("~ (1 | site)")
    catches = jc.Sites(removals=rng.poisson(np.exp(rng.normal(3, 0.5, (1100, 1))) * [0.5, 0.25, 0.125]))
    alone, joined = jc.fit(sites, catches), jc.fit(jc.join({"a": sites}), {"a": catches})
    for column in "value", "se":
        for name in "N", "site_N", "abundance_sd":
            assert_allclose(getattr(joined, column)[name], getattr(alone, column)[name], rtol=1e-6)


def test_a_join_says_when_its_order_leaves_a_total_unshared():
    tags = {"marked": 100, "caught": 200, "recaptured": 12}
    models = {"tags": jc.models.capture_recapture(), "cir": jc.models.cir()}
    data = {"tags": tags, "cir": jc.Study(counts=[[120, 180], [75, 225]], removals=[[200, 0]])}
    with pytest.warns(jc.EstimationWarning, match="cir derives its own N, .* put cir first"):
        jax.eval_shape(lambda: jc.join(models).start(data))


def test_a_check_says_when_the_data_reach_a_limit():
    with pytest.warns(jc.EstimationWarning, match="Even a right model then fails"):
        jc.check_model(KEY, jc.models.removal(), {"X": [20], "removal_q": 1.0}, jc.Study(removals=np.ones(3)))
