"""Removals from growing populations: fits, forecasts, efforts and reports."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import jaxcir as jc
from jaxcir.models.control.futures import programme_of
from jaxcir.reports.control_diagnostics import falls_with_effort
from tests import exact_sums

# The model and shape of the docstrings' examples, whose programs these share.
MODEL, KEY = jc.models.open_removal(time="year"), jax.random.key(0)


def years(removals, **others):
    return jc.Sites(removals=removals, covariates={"year": [2021, 2022, 2023]}, **others)


FEW, MANY = years([[24, 10], [14, 6], [7, 3]]), years([[32e4, 16e4], [14e4, 7e4], [61250, 30625]])


def exactly(logs, sites):
    periods = [[(catch, np.exp(logs[1])) for catch in row] for row in np.asarray(sites.removals)]
    return exact_sums.of_place(periods, np.exp(logs[0]), 1.0, np.exp(logs[2]), most=150)


def coefficients(fit):
    return np.concatenate([fit.value[f"{side}_coef"] for side in ("abundance", "capture", "recruitment")])


@pytest.mark.slow
def test_a_fit_against_exact_sums():
    fit, best = jc.fit(MODEL, FEW), minimize(lambda logs: -exactly(logs, FEW)[0], np.log([40, 0.8, 1]))
    assert_allclose([*coefficients(fit), -fit.log_likelihood], [*best.x, best.fun], atol=1e-3)
    left = exactly(best.x, FEW)[1]
    assert_allclose(fit.value["site_N"], exact_sums.moments(left)[0] + FEW.removals.sum(1), rtol=1e-3)
    assert_allclose([fit.value["all_clear"], *fit.value["none_left"]], left[-1, 0], atol=1e-3)


def test_catches_that_fall_as_if_closed_show_no_growth():
    closed = years([[320, 160], [75, 38], [18, 8]])
    fit = jc.fit(MODEL, closed)
    assert fit.status == jc.Status.BOUNDARY and fit.value["growth"] == 1
    # The later catches were all there before, so a period's number is far better known than a Poisson's.
    with pytest.warns(jc.EstimationWarning, match="do not show recruitment"):
        low, high = fit.interval("site_N")
    assert high[0] - low[0] < 2 * np.sqrt(fit.value["site_N"][0] - 480)
    with pytest.warns(jc.EstimationWarning, match="do not show recruitment"):
        jc.forecast(KEY, MODEL, closed, [1.0, 1.0])


@pytest.mark.filterwarnings("ignore::jaxcir.EstimationWarning")
def test_one_pass_at_one_effort_cannot_tell_growth_from_capture():
    single = years([[320, np.nan], [240, np.nan], [185, np.nan]])
    assert jc.fit(MODEL, single).status == jc.Status.NOT_IDENTIFIABLE
    with pytest.raises(ValueError, match="no estimate to forecast from"):
        jc.forecast(KEY, MODEL, single, [1.0, 1.0])


def test_a_forecast_has_the_error_of_the_estimates_and_of_chance():
    fit, left = jc.fit(MODEL, MANY), jc.forecast(KEY, MODEL, MANY, [0.0, 2.0])[..., 0]
    mean, covariance = fit.transform(lambda value: value["N_final"] * value["growth"])
    assert_allclose(left.mean(0), 30625 * np.array([1.75, 1.75**2 / 4]), rtol=0.002)
    assert_allclose(left[:, 0].std(), np.sqrt(covariance[0, 0] + mean * 0.75 / 1.75), rtol=0.06)


def test_the_efforts_do_what_they_say():
    needed = jc.efforts_needed(KEY, MODEL, MANY, periods=2, certainty=0.8)
    assert_allclose([needed.to_hold, *needed.place_to_hold], np.log(1.75) / np.log(2), rtol=0.002)
    assert needed.hold_interval.low < needed.to_hold < needed.hold_interval.high
    assert_allclose(np.mean(jc.forecast(KEY, MODEL, MANY, [needed.to_clear] * 2)[:, -1] == 0), 0.8, atol=0.03)
    assert_allclose(jc.forecast(KEY, MODEL, MANY, [needed.to_hold] * 2).mean(0), 30625, rtol=0.005)


@pytest.mark.parametrize(
    ("covariates", "options", "message"),
    [
        ({"year": [1, 2, 2]}, {}, "year 2 is repeated, in rows 1 and 2"),
        ({"year": [1, 2, 2], "isle": list("abb")}, {"place": "isle"}, "year 2 at isle b is repeated"),
        ({"year": [1, 2, 2.5]}, {}, "whole steps.*2.5"),
        ({"year": ["May", "June", "July"]}, {}, "whole steps.*text"),
        ({"year": [1, None, 3]}, {}, "year is missing in row 1"),
        ({"season": [1, 2, 3]}, {}, "no covariate 'year'"),
        ({"year": [1, 1, 1], "isle": list("abc")}, {"place": "isle"}, "nothing shows growth"),
        ({"year": [1, 2, 4], "rain": [3, 5, 4]}, {"recruitment": "~ rain"}, "steps that have no row, after 2"),
        ({"year": [1, 2, 3]}, {"capture": "~ (year | year)"}, "no random slopes"),
        ({"year": [1, 2, 3]}, {"natural_mortality": -1}, "natural_mortality must be"),
    ],
)
def test_bad_designs(covariates, options, message):
    with pytest.raises(ValueError, match=message):
        jc.fit(jc.models.open_removal(time="year", **options), FEW.replace(covariates=covariates))


def test_effects_that_fall_as_the_effort_rises():
    programme = programme_of(jc.models.open_removal(time="year", capture="~ (1 | year)"))
    sites = jc.Sites(removals=np.ones((7, 1)), effort=[np.nan, 1, 2, 4, 8, 16, 32], covariates={"year": np.arange(7)})
    falling = np.array([0.5, 0.2, 0.3, -0.2, -0.3, -0.5])
    for effects, expected in (falling, True), (-falling, False), (falling[[2, 5, 0, 3, 4, 1]], False):
        assert falls_with_effort(programme, sites, {"capture_by_year": effects}) == expected


def test_a_catch_with_no_effort():
    with pytest.raises(ValueError, match="0 where effort is 0"):
        years(FEW.removals, effort=[1, 0, 1])
    with pytest.raises(ValueError, match="effort must be given for each pass"):
        jc.fit(jc.models.sites(), years(FEW.removals, effort=[1, np.nan, 1]))


@pytest.mark.parametrize("effort", [None, [], 3.0, [[1, 2]], [1, np.nan], [-1]])
def test_a_forecast_needs_its_efforts(effort):
    with pytest.raises(ValueError, match="effort"):
        jc.forecast(KEY, MODEL, FEW, effort)


@pytest.mark.slow
def test_a_variant_with_places_that_end_apart():
    """With every rate held, the forecast is that of the exact sums."""
    sites = jc.Sites(removals=[[9], [6], [7], [2], [1]], covariates={"year": [1, 1, 2, 2, 4], "isle": list("ababb")})
    model = jc.models.open_removal(time="year", place="isle", immigration="~ 1")
    variant = model.vary(survival=lambda m, usual, sites: m.parameter("survival", 0.7, low=0, high=1))
    rates = {"abundance": 15, "capture": 0.7, "recruitment": 0.6, "immigration": 0.4}
    fixed = {f"{side}_coef": np.log(rate) for side, rate in rates.items()} | {"survival": 0.8}
    left = jc.forecast(KEY, variant, sites, [0.0], n=20_000, fixed=fixed)[:, 0]
    histories = [[(9, 0.7)], [(7, 0.7)], [], [], []], [[(6, 0.7)], [(2, 0.7)], [], [(1, 0.7)], []]
    right = np.array([exact_sums.of_place(periods, 15, 0.8, 0.6, 0.4)[1][-1] for periods in histories])
    assert_allclose(left.mean(0), exact_sums.moments(right)[0], rtol=0.02)
    assert_allclose(np.mean(left == 0, 0), right[:, 0], atol=0.01)
    needed = jc.efforts_needed(KEY, variant, sites, periods=1, certainty=0.9, n=20_000, fixed=fixed)
    cleared = [
        chances @ (-np.expm1(-0.7 * f)) ** np.arange(500)
        for chances, f in zip(right, needed.place_to_clear, strict=True)
    ]
    assert_allclose(cleared, 0.9, atol=0.005)


@pytest.mark.slow
def test_random_capture_against_laplaces_method_by_differences():
    sites = jc.Sites(removals=[[30, 12], [3, 4], [14, 2]], covariates={"year": [1, 2, 3]})
    fixed = {"abundance_coef": 4.0, "capture_coef": -0.7, "recruitment_coef": -0.5, "capture_sd": 0.5}
    model = jc.models.open_removal(time="year", capture="~ (1 | year)")

    def joint(u):
        periods = [[(catch, np.exp(x - 0.7)) for catch in row] for row, x in zip(sites.removals, u, strict=True)]
        return u @ u / 0.5 + 3 * np.log(0.5) - exact_sums.of_place(periods, np.exp(4), 1, np.exp(-0.5), most=150)[0]

    mode, steps = minimize(joint, np.zeros(3)), 0.01 * np.eye(3)
    corners = [
        [[a * b * joint(mode.x + a * i + b * j) for a in (1, -1) for b in (1, -1)] for i in steps] for j in steps
    ]
    fit = jc.fit(model, sites, fixed=fixed)
    assert_allclose(fit.value["capture_by_year"], mode.x, atol=2e-3)
    assert_allclose(-fit.log_likelihood, mode.fun + np.linalg.slogdet(np.sum(corners, 2) / 4e-4)[1] / 2, atol=2e-3)
    # A new year has an effect of its own, which spreads what a great effort leaves far beyond a binomial.
    left = jc.forecast(KEY, model, sites, [0.0] * 8 + [6.0], fixed=fixed)[:, -2:, 0]
    large = left[left[:, 0] > 100]
    hazards = -np.log((large[:, 1] + 0.5) / (large[:, 0] * (1 + np.exp(-0.5))))
    assert_allclose(np.quantile(np.log(hazards / 6), [0.16, 0.5]), [-1.2, -0.7], atol=0.07)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcir.EstimationWarning")
def test_reports_that_must_not_reassure():
    def report(catches, effort):
        sites = jc.Sites(removals=np.c_[catches], effort=effort, covariates={"year": np.arange(6)})
        return jc.analyze(MODEL, sites, fixed={"recruitment_coef": np.log(0.5)}).report

    # All were caught at once, so nothing shows what a slight effort would take.
    blind = report([3, 0, 0, 0, 0, 0], [1000, 1, 1, 1, 1, 1])
    assert blind.verdict == "no upper limit" and blind.named("low")["all_clear"] == 0
    # Here capture is known, and the chance has rounded to 1.
    clear = report([600, 200, 80, 0, 0, 0], [1, 1, 1, 20, 20, 20])
    assert clear.verdict == "estimate" and clear.named("low")["all_clear"] > 0.999
    returned = report([40, 12, 0, 0, 0, 7], [1, 1, 2, 2, 2, np.nan])
    assert "--immigration" in returned.cautions[0] and "Do not act" in str(returned)
