"""What every estimator and model promises: one answer eagerly, under jit and vmap, and exact derivatives."""

import inspect
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcir as jc
from tests.likelihoods import CASES, replicates

N_PAIR, N_TRIPLE = [900, 700], [2586, 2018, 912]
CATCH = [131.0, 69, 99, 78, 56, 76, 49, 42]
CPUE = np.array([[8.0, 1.1], [5.2, 2.4], [2.0, 4.1]])


def series(recruited):
    return jc.StockSeries(recruited=recruited, prerecruits=[41, 22, 35], catch=[180, 350, 140], natural_mortality=0.2)


def ages(index):
    return jc.AgeSeries(index=index, catch=[[110, 100, 50], [120, 70, 40]], natural_mortality=0.2)


CLOSED_FORMS = {
    "carle_strub": (jc.carle_strub, [77.0, 50, 37]),
    "catch_survey_regression": (lambda x: jc.catch_survey_regression(series(x)), [52.0, 61, 38, 47]),
    "change_in_ratio": (lambda p: jc.change_in_ratio(p, [500, 40], n=N_PAIR, removals_var=[90, 9]), [0.4, 0.2]),
    "change_in_ratio-finite": (lambda p: jc.change_in_ratio(p, [500, 40], n=N_PAIR, replacement=False), [0.4, 0.2]),
    "cir_bias": (lambda x: jc.cir_bias([500, 900], [150, 20], x, var=0.1), 2.0),
    "cir_index_mean": (lambda x: jc.cir_index_mean(x, [2000, 100], var=x), [[300.0, 700], [110, 680]]),
    "delta": (lambda x: jc.delta(lambda x: {"r": x[0] / x[1]}, x, var=0.1), [3.0, 4.0]),
    "delury": (lambda x: jc.delury(x, 7), CATCH),
    "exploitation_rate": (lambda p: jc.exploitation_rate(p, 0.8, n=N_PAIR, removed_share_n=90), [0.4, 0.2]),
    "habitat_use": (lambda x: jc.habitat_use(x, var=0.05 * x, size=[1, 3], survival=0.9), CPUE[::2]),
    "habitat_use-more": (lambda x: jc.habitat_use(x, var=0.05 * x), CPUE),
    "index_removal": (lambda x: jc.index_removal(x, 2000, cov=[[4, 1], [1, 3]], removals_var=50), [30.0, 10]),
    "leslie": (lambda x: jc.leslie(x, 7, ricker=True), CATCH),
    "multi_type": (lambda p: jc.multi_type(p, [[500, 100], [100, 500]], n=N_TRIPLE), [0.5, 0.36, 0.49]),
    "multi_type-more": (lambda p: jc.multi_type(p, [[500, 100], [100, 500], [200, 0]], n=900), [0.5, 0.36, 0.49, 0.34]),
    "petersen": (lambda x: jc.petersen(*x), [200.0, 150, 30]),
    "productivity": (lambda p: jc.productivity(p, 0.5, n=N_PAIR), [0.2, 0.4]),
    "relative_survival": (lambda p: jc.relative_survival(p, n=N_PAIR), [0.5, 0.4]),
    "three_pass": (jc.three_pass, [400.0, 210, 90]),
    "two_pass": (jc.two_pass, [60.0, 20]),
    "two_stage": (lambda p: jc.two_stage(p, [274, 159], n=N_TRIPLE), [0.3821, 0.3142, 0.3914]),
    "walters_collie": (lambda x: jc.walters_collie(ages(x)), [[52.0, 30, 19], [41, 33, 16], [60, 24, 21]]),
}
MODELS = [name for name, case in CASES.items() if case.in_contract]
MARKED = [pytest.param(name, marks=[pytest.mark.slow] * case.is_slow) for name, case in CASES.items()]


def numbers(estimate):
    """The first quantity and its standard error."""
    name = estimate.layout.names[0]
    return jnp.stack([estimate.value[name].ravel()[0], estimate.se[name].ravel()[0]])


def assert_same(got, expected):
    assert got.status == expected.status == jc.Status.OK
    for name in expected.value:
        assert_allclose(got.value[name], expected.value[name], rtol=1e-7, atol=1e-12, err_msg=name)
        assert_allclose(got.se[name], expected.se[name], rtol=1e-5, atol=1e-9, err_msg=name)


def check_under_jit_with_derivatives(estimator, x, differentiable=True):
    direction = np.nan_to_num(x) * np.random.default_rng(0).uniform(-1, 1, np.shape(x))

    def along(t):
        estimate = estimator(x + t * direction)
        return numbers(estimate), estimate

    def everything(t):
        # Reverse mode is the transpose of forward mode, so both come from one compiled fit.
        _, forward, estimate = jax.linearize(along, t, has_aux=True)
        return estimate, forward(1.0), jax.vmap(jax.linear_transpose(forward, t))(np.eye(2))[0]

    with jax.numpy_rank_promotion("raise"):
        estimate, forward, reverse = jax.jit(everything)(0.0)
    assert_same(estimate, estimator(x))
    if differentiable:
        slope = (along(1e-5)[0] - along(-1e-5)[0]) / 2e-5
        assert np.all(np.abs(slope) > 0)
        assert_allclose(forward, slope, rtol=1e-3)
        assert_allclose(reverse, forward, rtol=1e-7)


@pytest.mark.parametrize("name", MARKED)
def test_the_simulator_and_the_likelihood_agree(name):
    case = CASES[name]
    assert jc.check_model(jax.random.key(0), case.model, case.truth, case.design, n=500).pvalue > 0.001


@pytest.mark.parametrize("name", CASES)
def test_a_model_is_pickled_by_its_options(name):
    model = CASES[name].model
    assert pickle.loads(pickle.dumps(model)).cache_key == model.cache_key is not None


def test_nothing_is_left_out():
    forms = {name for name in jc.__all__ if inspect.isfunction(getattr(jc, name))}
    forms = {name for name in forms if getattr(jc, name).__annotations__.get("return") is jc.Estimate}
    of_a_fit = {"totals", "trend"}  # which tests/models/test_totals.py holds to the same
    assert forms - {"from_subsamples", *of_a_fit} == {name.split("-")[0] for name in CLOSED_FORMS}
    assert set(jc.models.__all__) <= {name.split("-")[0] for name in MODELS}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_form(name):
    estimator, x = CLOSED_FORMS[name][0], np.array(CLOSED_FORMS[name][1])
    check_under_jit_with_derivatives(estimator, x, differentiable=name != "carle_strub")
    rows = jax.tree.map(np.asarray, jax.jit(jax.vmap(estimator))(np.stack([x, np.full_like(x, np.inf)])))
    assert_same(jax.tree.map(lambda leaf: leaf[0], rows), estimator(x))
    assert rows.status[1] == jc.Status.INVALID_DATA
    assert all(np.isnan(value[1]).all() for value in rows.value.values())


@pytest.mark.parametrize("name", MARKED)
def test_model(name):
    """Each also recovers the truth from its own simulator, with errors that match the Monte Carlo spread."""
    case = CASES[name]
    first, fits = replicates(case)
    if case.in_contract:
        assert_same(jax.tree.map(lambda leaf: leaf[0], fits), jc.fit(case.model, first))
        leaves, structure = jax.tree.flatten(first)
        place = max(range(len(leaves)), key=lambda i: np.size(leaves[i]))

        def estimator(x):
            return jc.fit(case.model, jax.tree.unflatten(structure, [*leaves[:place], x, *leaves[place + 1 :]]))

        check_under_jit_with_derivatives(estimator, leaves[place])

    assert np.all(fits.status <= jc.Status.BOUNDARY)
    for quantity in case.checked or case.truth:
        value, se = fits.value[quantity], fits.se[quantity]
        spread = value.std(0)
        assert np.all(np.abs(np.median(value, 0) - case.truth[quantity]) < 0.2 * spread), quantity
        assert_allclose(np.sqrt(np.nanmean(se**2, 0)), spread, rtol=0.1, err_msg=quantity)
