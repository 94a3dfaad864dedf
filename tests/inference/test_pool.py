"""A pool taken block by block, against the same likelihood taken whole."""

import warnings
from dataclasses import replace

import jax
import numpy as np
import pytest
from jax.scipy.stats import norm
from numpy.testing import assert_allclose

import jaxcir as jc
from jaxcir.inference.structure import Structure
from tests.inference.test_latent import ONE_WAY, Y

S = jc.Status
YEARS = jc.pool(jc.models.index_removal(), shared="survey_q")
AREAS = jc.pool(jc.models.cir(survey="class"), shared=["survey_class_ratio"])
REMOVALS = [[500, 50], [50, 600]]
SURVEYS = [
    [[210, 190], [148, 252], [190, 210]],
    [[205, 195], [170, 230], [196, 204]],
    [[215, 185], [141, 259], [185, 215]],
]


def years(*counts):
    return jc.stack([jc.Study(counts=pair, removals=[500 + 100 * i]) for i, pair in enumerate(counts)])


def areas(*surveys):
    return jc.stack([jc.Study(counts=counts, removals=REMOVALS, classes=("m", "f")) for counts in surveys])


def whole(model):
    """With the hooks, but not the blocks."""
    return replace(model, structure=Structure())


GOOD = years([200, 150], [320, 250], [120, 45])


@pytest.mark.parametrize(
    ("model", "data", "options"),
    [
        (YEARS, GOOD, {}),
        (YEARS, GOOD, {"information": "expected", "dispersion": "estimate", "fixed": {"N": [None, 3000, None]}}),
        (jc.pool(jc.models.index_removal(), shared="N"), GOOD, {}),
        (AREAS, areas(*SURVEYS), {}),
    ],
)
def test_blocks_give_the_answer_of_the_whole(model, data, options):
    fit, expected = jc.fit(model, data, **options), jc.fit(whole(model), data, **options)
    assert fit.status == S.OK and list(fit.statuses) == [S.OK] * 3 and fit.layout == expected.layout
    assert (fit.n_params, fit.df) == (expected.n_params, expected.df)
    assert_allclose(fit.log_likelihood, expected.log_likelihood, rtol=1e-10)
    for name in expected.value:
        assert_allclose(fit.value[name], expected.value[name], rtol=1e-6)
        assert_allclose(fit.se[name], expected.se[name], rtol=1e-5)
        assert_allclose(fit.covariance("N_final", name), expected.covariance("N_final", name), rtol=1e-5)
    assert_allclose(*(x.transform(lambda value: value["N_final"].sum())[1] for x in (fit, expected)), rtol=1e-5)


def test_profiles_and_tests_too():
    assert_allclose(*(jc.profile_interval(model, GOOD, "N") for model in (YEARS, whole(YEARS))), rtol=1e-4)
    test, expected = (jc.goodness_of_fit(model, GOOD) for model in (YEARS, whole(YEARS)))
    assert test.df == expected.df == 2
    assert_allclose(test.residuals, expected.residuals, atol=1e-6)


@pytest.mark.parametrize(
    ("hopeless", "status"),
    [
        ([[100, 200], [200, 100], [50, 250]], S.UNBOUNDED),
        (np.zeros((3, 2)), S.NOT_IDENTIFIABLE),
        (None, S.INVALID_DATA),
    ],
)
def test_one_hopeless_data_set_does_not_spoil_the_rest(hopeless, status):
    data = jax.tree.map(np.array, areas(SURVEYS[0], SURVEYS[0], SURVEYS[0] if hopeless is None else hopeless))
    if hopeless is None:
        data.counts[2, 0, 0] = np.nan
    with pytest.warns(jc.EstimationWarning, match=rf"1 of 3 data sets, numbered from 0: 2 \({status.name}\)"):
        fit = jc.fit(AREAS, data)
    alone = jc.fit(jc.models.cir(survey="class"), jc.Study(counts=SURVEYS[0], removals=REMOVALS))
    assert fit.status == S.BOUNDARY and list(fit.statuses) == [S.OK, S.OK, status]
    assert not np.isfinite(fit.value["N"][2]) and np.isnan(fit.se["N"][2])
    assert_allclose(fit.value["N"][:2], alone.value["N"], rtol=1e-5)
    assert_allclose(fit.se["survey_class_ratio"], alone.se["survey_class_ratio"] / 2**0.5, rtol=1e-4)


def test_a_shared_parameter_at_its_limit_takes_the_others_with_it():
    with pytest.warns(jc.EstimationWarning, match="UNBOUNDED"):
        fit = jc.fit(YEARS, years([100, 110], [200, 215], [0, 0]))
    assert fit.status == S.UNBOUNDED and fit.value["survey_q"] == 0 and list(fit.value["N"]) == [np.inf, np.inf, 700]


def test_a_shared_parameter_that_the_others_can_make_up_for():
    product = jc.Model(
        lambda p, y: norm.logpdf(y, p["a"] * p["b"], 0.01).sum(),
        lambda y: {"a": 1.0, "b": 2.0},
        bounds=lambda y: {"a": (0, np.inf), "b": (0, np.inf)},
    )
    with pytest.warns(jc.EstimationWarning, match=r"NOT_IDENTIFIABLE.*\(a\)"):
        assert np.isnan(jc.fit(jc.pool(product, shared="a"), np.abs(Y)).value["b"]).all()


def test_latent_variables_inside_each_block():
    one_group = jc.Model(
        lambda p, y: norm.logpdf(y, p["u"], p["within"]).sum() + norm.logpdf(p["u"], p["mean"], p["between"]),
        lambda y: {"mean": y.mean(), "within": 1.0, "between": 1.0, "u": y.mean()},
        bounds=ONE_WAY.bounds,
        targets=(),
        latent="u",
    )
    fit, expected = jc.fit(jc.pool(one_group, shared=["mean", "within", "between"]), Y), jc.fit(ONE_WAY, Y)
    assert fit.n_params == 3
    assert_allclose(fit.log_likelihood, expected.log_likelihood, rtol=1e-10)
    assert_allclose(fit.value["u"], expected.value["u"], rtol=1e-7)
    assert_allclose(fit.covariance("u"), expected.covariance("u"), rtol=1e-5, atol=1e-10)


def test_many_small_samples_bring_a_warning_and_large_ones_do_not():
    model, rng = jc.pool(jc.models.removal(), shared="removal_q"), np.random.default_rng(0)

    def sites(N):
        return jc.stack([jc.Study(removals=x[:3]) for x in rng.multinomial(N, [0.4, 0.24, 0.144, 0.216], 700)])

    with pytest.warns(jc.EstimationWarning, match="biases what they share.*models.sites"):
        fit = jc.fit(model, sites(20))
    assert fit.n_params == 701 and fit.value["N"].mean() < 18.5
    with warnings.catch_warnings(action="error"):
        assert_allclose(jc.fit(model, sites(20_000)).value["N"].mean(), 20_000, rtol=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jc.pool(jc.models.removal(), shared=[]), "shared must name a parameter"),
        (lambda: jc.fit(jc.pool(jc.models.index_removal(), shared="q"), GOOD), "parameters are N, survey_q"),
        (lambda: jc.fit(YEARS, jc.Study(counts=[3, 1], removals=[5])), "jaxcir.stack"),
        (lambda: jc.fit(YEARS, GOOD, fixed={"N": [1, 2]}), r"must have shape \(3,\)"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
