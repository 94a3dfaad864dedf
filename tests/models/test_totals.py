"""Totals and trends, against formulas worked out apart from the model."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import jaxcir as jc

RNG = np.random.default_rng(0)
YEARS, SPECIES = np.repeat([2023, 2021, 2022], 6), np.tile(["eel", "dace"], 9)
AREA = np.repeat(RNG.uniform(80, 200, 9), 2)
MEANS = AREA * np.where(SPECIES == "eel", 0.2 * 0.7 ** (YEARS - 2021), 0.4)
CATCHES = RNG.poisson(MEANS[:, None] * [0.5, 0.25, 0.125]).astype(float)
COVARIATES = {"year": YEARS, "species": SPECIES, "visit": np.arange(18) // 2}
SITES = jc.Sites(removals=CATCHES, area=AREA, covariates=COVARIATES, visits=COVARIATES["visit"])
MODEL = jc.models.sites("~ species * year")


def missed(x):
    """Of each row. x has each species' level and slope, and the logit of capture."""
    log_mean = np.where(SPECIES == "eel", x[0] + x[1] * (YEARS - 2022), x[2] + x[3] * (YEARS - 2022))
    return AREA * np.exp(log_mean) / (1 + np.exp(x[4])) ** 3


def slopes(function, x, step=1e-4):
    return np.stack([(function(x + h) - function(x - h)) / (2 * step) for h in step * np.eye(len(x))], -1)


@pytest.fixture(scope="module")
def by_hand():
    """The estimates and their covariance."""

    def deviance(x):
        p = 1 / (1 + np.exp(-x[4]))
        means = (missed(x) / (1 - p) ** 3)[:, None] * p * (1 - p) ** np.arange(3)
        return np.sum(means - CATCHES * np.log(means))

    x = minimize(deviance, [-2, 0, -1, 0, 0], jac=lambda x: slopes(deviance, x), tol=1e-9).x
    return x, np.linalg.inv(slopes(lambda x: slopes(deviance, x), x))


@pytest.fixture(scope="module")
def fit():
    return jc.fit(MODEL, SITES)


def test_totals_and_their_covariances(fit, by_hand):
    (x, covariance), members = by_hand, 1.0 * (np.array([[2023], [2021], [2022]]) == YEARS)
    found, jacobian = jc.totals(fit, SITES, by=["year"]), members @ slopes(missed, x)
    assert found.layout.named_axes["N"] == (("2023", "2021", "2022"),)
    assert_allclose(found.value["N"], members @ (CATCHES.sum(1) + missed(x)), rtol=1e-6)
    assert_allclose(found.covariance("N"), jacobian @ covariance @ jacobian.T + np.diag(members @ missed(x)), rtol=1e-4)
    # Two species share each area.
    assert_allclose(found.value["density"], found.value["N"] / (members @ AREA / 2))
    assert_allclose(found.interval("density"), np.array(found.interval("N")) / (members @ AREA / 2))


def test_trends(fit, by_hand):
    (x, covariance), found = by_hand, jc.trend(MODEL, fit, SITES, "year")
    assert found.layout.named_axes["percent"] == (("eel", "dace"),)
    slope, se = x[[1, 3]], np.sqrt(np.diag(covariance)[[1, 3]])
    assert_allclose(found.value["percent"], 100 * np.expm1(slope), rtol=1e-4)
    assert_allclose(found.interval("percent"), 100 * np.expm1(slope + 1.959964 * se * [[-1], [1]]), rtol=1e-4)


def test_a_trend_does_not_depend_on_how_the_year_is_written(fit):
    scaled = jc.models.sites("~ species * scale(year)")
    assert_allclose(
        jc.trend(scaled, jc.fit(scaled, SITES), SITES, "year").se["percent"],
        jc.trend(MODEL, fit, SITES, "year").se["percent"],
        rtol=1e-6,
    )


def test_under_jit_and_vmap(fit):
    def limits(fit, sites):
        return jc.totals(fit, sites, "species").interval("density"), jc.trend(MODEL, fit, sites, "year").interval(
            "percent"
        )

    batched = jax.jit(jax.vmap(limits))(jc.stack([fit, fit]), jc.stack([SITES, SITES]))
    assert_allclose(np.array(batched)[:, :, 1], limits(fit, SITES))


@pytest.mark.parametrize("formula", ["~ species * year", "~ species + (1 | visit)"])
def test_predicted_rows_change_nothing_of_the_fished_ones(formula):
    rows, model = np.r_[:18, 0, 1], jc.models.sites(formula)
    more = jc.Sites(
        removals=np.r_[CATCHES, np.full((2, 3), np.nan)],
        area=AREA[rows],
        covariates={name: x[rows] for name, x in COVARIATES.items()},
    )
    alone, fit = jc.fit(model, SITES), jc.fit(model, more)
    everything = jc.totals(fit, more)
    assert fit.value["N"] > fit.value["fished_N"] and "fished_N" not in alone.value
    for name in "N", "density":
        expected = [alone.value[name], alone.se[name], *alone.interval(name)]
        fished = f"fished_{name}"
        assert_allclose([fit.value[fished], fit.se[fished], *fit.interval(fished)], expected, rtol=1e-5)
        assert_allclose(np.ravel([everything.value[fished], everything.se[fished]]), expected[:2], rtol=1e-5)
        assert_allclose(
            np.ravel([everything.se[name], *everything.interval(name)]), [fit.se[name], *fit.interval(name)]
        )


def test_faults(fit):
    with pytest.raises(ValueError, match="Did you mean 'year'"):
        jc.totals(fit, SITES, "yeer")
    with pytest.raises(ValueError, match="changes from pass to pass"):
        jc.totals(fit, SITES, "pass")
    with pytest.raises(ValueError, match="to these sites"):
        jc.totals(fit, jc.Sites(removals=CATCHES[:3]))
    with pytest.raises(ValueError, match="is a factor"):
        jc.trend(jc.models.sites("~ C(year)"), fit, SITES, "year")
