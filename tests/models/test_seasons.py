"""Years of surveys, linked by survival and recruitment."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcir as jc

MODEL = jc.models.seasons(("cir", "index"), natural_mortality=[0.3, 0.1])
HUNTS = np.array([[600.0, 60], [1500, 100], [300, 50], [420, 200]])
TRUTH = {"X": np.array([1000.0, 1800]), "recruitment": np.array([500.0, 300]), "survey_q": 2.0, "recruitment_sd": 0.5}
# The second year's hunt takes more males than a typical recruitment would leave.
LUCK = np.array([1.2, -0.3, 0.1])


def herd(ageing=((1, 0), (0, 1))):
    X = [TRUTH["X"]]
    for hunt, luck in zip(HUNTS, LUCK, strict=False):
        X.append((X[-1] - hunt) * np.exp([-0.3, -0.1]) @ ageing + TRUTH["recruitment"] * np.exp(luck))
    return np.stack([X, X - HUNTS], 1)


COUNTS = np.round(2 * herd())
YEARS = jc.stack([jc.Study(counts=x, removals=[hunt]) for x, hunt in zip(COUNTS, HUNTS, strict=True)])


def test_the_joint_density():
    right = stats.poisson.logpmf(COUNTS, 2 * herd()).sum() + stats.norm.logpdf(LUCK, 0, 0.5).sum()
    assert_allclose(MODEL.log_likelihood(TRUTH | {"recruitment_by_year": LUCK}, YEARS), right, rtol=1e-10)


def test_the_classes_can_age():
    ageing = np.array([[0.6, 0.4], [0, 1]])
    variant = MODEL.vary(survivors=lambda m, by_class, years: by_class @ ageing)
    assert_allclose(variant.derived(TRUTH | {"recruitment_by_year": LUCK}, YEARS)["season_X"], herd(ageing)[:, 0])


@pytest.mark.slow
def test_a_hunt_that_only_a_good_year_could_bear():
    fit = jc.fit(MODEL, YEARS)
    assert fit.status == jc.Status.OK
    assert_allclose(fit.value["season_N"], herd()[:, 0].sum(1), rtol=0.02)
    assert np.isnan(
        jax.jit(lambda key: jc.simulate(key, MODEL, TRUTH | {"recruitment_sd": 0.01}, YEARS).counts)(jax.random.key(0))
    ).all()


@pytest.mark.slow
def test_a_spread_that_was_carried_past_all_slope_is_at_its_limit():
    males = [[100, 92], [120, 74], [100, 68], [99, 84], [90, 57], [109, 76], [90, 69], [98, 63], [90, 71], [96, 70]]
    years = jc.stack([jc.Study(counts=[[x, 300 - x] for x in year], removals=[[350, 60]]) for year in males])
    fit = jc.fit(jc.models.seasons(natural_mortality=0.2), years)
    assert fit.status == jc.Status.BOUNDARY and fit.value["recruitment_sd"] == 0
    assert_allclose(fit.log_likelihood, -68.9893, atol=1e-4)


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (MODEL, jc.Study(counts=COUNTS[0], removals=HUNTS[:1]), "two years or more"),
        (jc.models.seasons(natural_mortality=[0.1] * 3), YEARS, "3 values, for 2 classes"),
        (jc.models.seasons("index", natural_mortality=0.1), YEARS, "cannot follow the classes"),
        (MODEL, jc.stack([jc.Study(removals=[5, 3])] * 2), "needs survey counts"),
    ],
)
def test_bad_data(model, data, message):
    with pytest.raises(ValueError, match=message):
        jc.fit(model, data)


@pytest.mark.slow
def test_hunts_that_leave_too_few_to_see():
    rng, herds, totals = np.random.default_rng(1), [], []
    for _ in range(24):
        X, each = np.array([1000.0, 1800]), []
        for _ in range(4):
            hunt = np.floor(X * [0.995, 0.9])
            each.append(jc.Study(counts=rng.poisson(0.05 * np.array([X, X - hunt])), removals=[hunt]))
            totals.append(X.sum())
            X = (X - hunt) * np.exp([-0.3, -0.1]) + np.array([800, 700]) * rng.lognormal(0, 0.6)
        herds.append(jc.stack(each))
    fits = [jc.fit(MODEL, years) for years in herds]
    assert all(fit.ok for fit in fits)
    low, high = (np.concatenate(ends) for ends in zip(*(fit.interval("season_N") for fit in fits), strict=True))
    assert np.mean((low <= totals) & (totals <= high)) > 0.85
