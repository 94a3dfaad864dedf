"""A fit of many sites does not depend on origins or units, and does not take a link's curvature for information."""

from contextlib import nullcontext

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxcir as jc
from jaxcir.models.programmes.effects import effect_of
from tests.models.test_sites import SITES

pytestmark = pytest.mark.filterwarnings("ignore::jaxcir.EstimationWarning")
S, N_SITES = jc.Status, 20
Z, PASSES = np.resize([-2.0, -1, 0, 1, 2], N_SITES), np.resize([1, 3], N_SITES)
SECONDS = np.random.default_rng(0).uniform(300, 1500, (N_SITES, 1)) * np.ones(3)
QUADRATIC = jc.models.sites("~ x + I(x^2)", "~ x + I(x^2)", distribution="negative_binomial")
LOGIT, CLOGLOG = (jc.models.sites(capture="~ x", link=link) for link in ("logit", "cloglog"))


def fished(seed, hazard=0.7, passes=PASSES, clumping=0.25):
    rng = np.random.default_rng(seed)
    left, catch = rng.poisson(60 * rng.gamma(1 / clumping, clumping, N_SITES)), np.zeros((N_SITES, 3))
    for j, chance in enumerate(np.broadcast_to(-np.expm1(-hazard), catch.shape).T):
        catch[:, j] = rng.binomial(left - catch.sum(1).astype(int), chance)
    return np.where(np.arange(3) < np.reshape(passes, (-1, 1)), catch, np.nan)


def sites_of(catch, x=Z, **more):
    return jc.Sites(removals=catch, covariates={"x": x}, **more)


def assert_same_abundance(found, expected, rtol=1e-5):
    assert found.status == expected.status
    for name in "N", "site_N":
        assert_allclose([found.value[name], found.se[name]], [expected.value[name], expected.se[name]], rtol=rtol)


@pytest.mark.parametrize(("origin", "unit"), [(2022, 1), (6.2e6, 500), (1.7e9, 86400), (0, 1e-30), (-3e40, 1e38)])
def test_origin_and_scale(origin, unit):
    catches = [fished(seed) for seed in range(5)] + [
        fished(0, 30),
        fished(0, clumping=1e-6),
        fished(0, passes=3)[:, ::-1],
    ]
    statuses = set()
    for catch in catches:
        raw, centred = (jc.fit(QUADRATIC, sites_of(catch, x)) for x in (origin + unit * Z, Z))
        assert_same_abundance(raw, centred)
        statuses.add(int(raw.status))
        if raw.status == S.OK:
            # a + b z + c z², with z = (x − origin)/unit.
            r = origin / unit
            expand = np.array([[1, -r, r * r], [0, 1 / unit, -2 * r / unit], [0, 0, unit**-2.0]])
            covariance = expand @ centred.covariance("capture_coef") @ expand.T
            assert_allclose(raw.value["capture_coef"], expand @ centred.value["capture_coef"], rtol=1e-4)
            assert_allclose(raw.se["capture_coef"], np.sqrt(np.diag(covariance)), rtol=1e-4)
    assert statuses == {S.OK, S.BOUNDARY, S.UNBOUNDED}


def test_an_effect_far_from_zero_keeps_its_interval():
    raw, centred = (sites_of(fished(0), x) for x in (6.2e6 + 500 * Z, Z))
    found, expected = (effect_of(QUADRATIC, jc.fit(QUADRATIC, x), x, "x", "abundance", 0.95) for x in (raw, centred))
    assert_allclose(found[2:5], expected[2:5], rtol=1e-5)


@pytest.mark.parametrize("first", [0, 1])
def test_a_joint_test_far_from_zero(first):
    fits = (jc.fit(QUADRATIC, sites_of(fished(0), x)) for x in (6.2e6 + 100 * Z, Z))
    raw, centred = (jc.wald_test(fit, lambda value: jnp.tile(value["capture_coef"][first:], 2)) for fit in fits)
    assert raw.df == centred.df == 3 - first
    assert_allclose(raw.statistic, centred.statistic, rtol=1e-4)


def test_holding_one_coefficient_far_from_zero():
    held = {"abundance_coef": [None, None, 0.05]}
    raw, centred = (jc.fit(QUADRATIC, sites_of(fished(0), x), fixed=held) for x in (2022 + Z, Z))
    assert_same_abundance(raw, centred)
    assert raw.value["abundance_coef"][2] == 0.05 and raw.n_params == 6
    assert_allclose(QUADRATIC.log_likelihood(raw.params, sites_of(fished(0), 2022 + Z)), raw.log_likelihood, rtol=1e-9)


def test_cloglog_against_scipy_in_any_unit():
    catch = fished(1, SECONDS * np.exp(-7 + 0.3 * Z)[:, None], clumping=1e-6)

    def loss(theta):
        hazard = SECONDS * np.exp(theta[1] + theta[2] * Z)[:, None]
        means = np.exp(theta[0]) * -np.expm1(-hazard) * np.exp(hazard - hazard.cumsum(1))
        return -np.nansum(stats.poisson.logpmf(catch, means))

    best = optimize.minimize(loss, [4, -7, 0], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12})
    first = jc.fit(CLOGLOG, sites_of(catch, effort=SECONDS))
    for unit in 1, 3600, 86400 * 365:
        fit = jc.fit(CLOGLOG, sites_of(catch, effort=SECONDS / unit))
        assert_same_abundance(fit, first)
        assert_allclose(
            [*fit.value["capture_coef"], fit.log_likelihood],
            [best.x[1] + np.log(unit), best.x[2], -best.fun],
            rtol=1e-6,
        )


def test_the_effect_on_capture_under_cloglog_is_for_a_mean_pass():
    each = (sites_of(fished(1), effort=SECONDS / unit) for unit in (1, 3600))
    seconds, hours = (effect_of(CLOGLOG, jc.fit(CLOGLOG, x), x, "x", None, 0.95) for x in each)
    assert_allclose(seconds[2:5], hours[2:5], rtol=1e-6)
    assert_allclose(seconds.effort, np.average(SECONDS[:, 0], weights=PASSES))


@pytest.mark.parametrize("unit", [1, 3600, 86400 * 365])
def test_cloglog_finds_that_all_were_caught_in_any_unit(unit):
    catch = fished(0, 30)
    fit = jc.fit(CLOGLOG, sites_of(catch, effort=SECONDS / unit))
    assert fit.status == S.BOUNDARY and fit.value["N"] == np.nansum(catch)


@pytest.mark.parametrize(
    ("slope", "unit", "moves"), [(0.4, 1, False), (0.4, 3600, True), (0.4, 86400, True), (0, 3600, False)]
)
def test_the_logit_warns_where_the_unit_moves_the_answer(slope, unit, moves):
    sites = sites_of(fished(1, SECONDS * np.exp(-7 + slope * Z)[:, None], clumping=1e-6), effort=SECONDS / unit)
    with pytest.warns(jc.EstimationWarning, match="cloglog") if moves else nullcontext():
        logit = jc.fit(LOGIT, sites)
    cloglog = jc.fit(CLOGLOG, sites)
    assert ("cloglog" in str(logit)) == moves == (abs(logit.value["N"] / cloglog.value["N"] - 1) > 0.005)
    assert "cloglog" not in str(cloglog)


def test_single_passes_give_no_estimate_unless_capture_is_known():
    for seed in range(10):
        catch = fished(seed, np.logaddexp(0, 0.5 * Z - 0.4)[:, None], passes=1)
        assert jc.fit(QUADRATIC, sites_of(catch)).status == S.NOT_IDENTIFIABLE
        assert jc.fit(CLOGLOG, sites_of(catch, effort=SECONDS)).status == S.NOT_IDENTIFIABLE
    partly, wholly = (
        jc.fit(CLOGLOG, sites_of(catch, effort=SECONDS), fixed={"capture_coef": [-7.0, slope]}) for slope in (None, 0.3)
    )
    assert partly.status == wholly.status == S.OK and "Caution" not in str(wholly)


def test_repeated_passes_must_bear_on_what_abundance_could_explain():
    """They are all at x = 0, and show nothing of its effect."""
    sites = sites_of(fished(0, passes=np.where(Z == 0, 3, 1)), effort=SECONDS)
    by_totals = jc.fit(CLOGLOG, sites)
    assert by_totals.status == S.OK and "shown by no decline" in str(by_totals)
    assert "Caution" not in str(jc.fit(CLOGLOG, sites, fixed={"capture_coef": [None, 0]}))
    assert jc.fit(QUADRATIC, sites.replace(effort=None)).status == S.NOT_IDENTIFIABLE
    empty = sites.replace(removals=np.where(Z[:, None] == 0, 0, sites.removals))
    assert jc.fit(CLOGLOG, empty).status == S.NOT_IDENTIFIABLE


def test_a_change_between_passes_needs_three():
    model = jc.models.sites(None, "~ later_pass + x")
    two, three = (sites_of(fished(0, 0.7 * np.exp(0.3 * Z)[:, None], passes=n)) for n in (2, 3))
    assert [jc.fit(model, x).status for x in (two, three)] == [S.NOT_IDENTIFIABLE, S.OK]


def test_few_animals_at_the_repeated_sites_bring_a_warning():
    catch = fished(0, passes=np.where(np.arange(N_SITES) == 0, 3, 1))
    with pytest.warns(jc.EstimationWarning, match="Few animals were caught at the sites with two passes"):
        jc.fit(CLOGLOG, sites_of(catch, effort=SECONDS)).interval("N")


def test_other_sites_can_lend_their_capture_in_a_join_or_a_pool():
    single, repeated = (sites_of(fished(seed, passes=n), 2022 + Z) for seed, n in ((0, 1), (1, 3)))
    joined = jc.join({"a": LOGIT, "b": LOGIT}, separate=["abundance_coef"])
    pooled = jc.pool(LOGIT, shared=["capture_coef"])
    by_join, by_pool = jc.fit(joined, {"a": single, "b": repeated}), jc.fit(pooled, jc.stack([single, repeated]))
    assert by_join.status == by_pool.status == S.OK
    assert_allclose([by_join.value["N"], by_join.se["N"]], [by_pool.value["N"][0], by_pool.se["N"][0]], rtol=1e-5)
    assert jc.fit(joined, {"a": single, "b": single}).status == S.NOT_IDENTIFIABLE
    assert jc.fit(pooled, jc.stack([single, single])).status == S.NOT_IDENTIFIABLE


def test_the_higher_of_two_maxima():
    """These totals are far from Poisson, and favour a low capture. The declines favour a high one."""
    model = jc.models.sites("~ x", "~ warmth")
    fit = jc.fit(model, SITES, start={"abundance_coef": [4.46, 0.7], "capture_coef": [-3.2, -0.65]})
    assert_allclose([fit.log_likelihood, special.expit(fit.value["capture_coef"][0])], [-205.7368, 0.55], atol=1e-3)


def test_the_estimate_is_differentiable_in_the_catches():
    sites = sites_of(fished(0, passes=3), 2022 + Z)

    def slope(scale):
        scaled = sites.replace(removals=sites.removals * jnp.array([[1, 1, scale]]))
        return jc.fit(LOGIT, scaled).value["capture_coef"][1]

    assert_allclose(jax.jvp(slope, (1.0,), (1.0,))[1], (slope(1.001) - slope(0.999)) / 0.002, rtol=1e-3)
