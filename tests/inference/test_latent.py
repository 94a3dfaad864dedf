"""Laplace's method in a model of one's own, against closed forms and NumPy."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm, poisson
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxcir as jc

GROUPS, SIZE = 12, 4
rng = np.random.default_rng(0)
Y = 3 + rng.normal(size=(GROUPS, 1)) + 0.5 * rng.normal(size=(GROUPS, SIZE))


def draw(key, p, y):
    first, second = jax.random.split(key)
    effects = p["between"] * jax.random.normal(first, (len(y), 1))
    return p["mean"] + effects + p["within"] * jax.random.normal(second, y.shape)


ONE_WAY = jc.Model(
    lambda p, y: (
        norm.logpdf(y, p["u"][:, None], p["within"]).sum() + norm.logpdf(p["u"], p["mean"], p["between"]).sum()
    ),
    lambda y: {"mean": y.mean(), "within": 1.0, "between": 1.0, "u": y.mean(1)},
    bounds=lambda y: {"within": (0, np.inf), "between": (0, np.inf)},
    simulate=draw,
    moments=lambda p, y: (y, p["u"][:, None], p["within"] ** 2),
    targets=(),
    latent="u",
)


def exact(mean, within, between):
    covariance = within**2 * np.eye(SIZE) + between**2
    return stats.multivariate_normal(np.full(SIZE, mean), covariance).logpdf(Y).sum()


def test_normal_effects_are_integrated_exactly():
    fit, within = jc.fit(ONE_WAY, Y), Y.var(1, ddof=1).mean()
    between = Y.mean(1).var() - within / SIZE
    assert fit.status == jc.Status.OK and fit.n_params == 3
    assert_allclose([fit.value["within"] ** 2, fit.value["between"] ** 2], [within, between], rtol=1e-7)
    assert_allclose(fit.log_likelihood, exact(Y.mean(), within**0.5, between**0.5), rtol=1e-10)
    assert_allclose([fit.se["mean"], fit.se["within"]], np.sqrt([Y.mean(1).var() / 12, within / 72]), rtol=1e-6)


def test_a_standard_deviation_of_0_brings_a_warning():
    with pytest.warns(jc.EstimationWarning, match="estimated at 0, so the other intervals"):
        jc.fit(ONE_WAY, Y - Y.mean(1, keepdims=True)).interval("mean")
    assert "estimated at 0" not in str(jc.fit(ONE_WAY, Y))


def test_effects_are_at_their_modes_and_their_errors_include_the_parameters():
    fit, names = jc.fit(ONE_WAY, Y), ("mean", "within", "between")

    def modes(p):
        return p[0] + (Y.mean(1) - p[0]) * p[2] ** 2 / (p[2] ** 2 + p[1] ** 2 / SIZE)

    best = jnp.array([fit.value[name] for name in names])
    slopes, given = jax.jacobian(modes)(best), 1 / (SIZE / best[1] ** 2 + 1 / best[2] ** 2)
    covariance = np.array([[fit.covariance(a, b) for a in names] for b in names])
    expected = slopes @ covariance @ slopes.T + given * np.eye(GROUPS)
    assert_allclose(fit.value["u"], modes(best), rtol=1e-9)
    assert_allclose(fit.covariance("u"), expected, rtol=1e-6, atol=1e-12)
    assert_allclose(fit.se["u"] ** 2, np.diag(expected), rtol=1e-6)
    assert_allclose(fit.transform(lambda x: x["u"].sum())[1], [[expected.sum()]], rtol=1e-6)


def test_profiles():
    fit = jc.fit(ONE_WAY, Y)
    for limit in jc.profile_interval(ONE_WAY, Y, "between"):
        best = optimize.minimize_scalar(lambda x, sd=float(limit): -exact(Y.mean(), x, sd), bounds=(0.1, 2))
        assert_allclose(2 * (fit.log_likelihood + best.fun), 3.8415, atol=2e-3)
    # Nearly all of an effect's error is its own, which a profile of the parameters alone would leave out.
    assert_allclose(jc.profile_interval(ONE_WAY, Y, "u"), fit.interval("u"), atol=0.01)


@pytest.mark.parametrize("on_log_scale", [False, True])
def test_a_variance_of_zero_is_a_boundary(on_log_scale):
    alike, model = Y - 0.95 * Y.mean(1, keepdims=True), ONE_WAY
    if on_log_scale:
        model = jc.Model(
            lambda p, y: ONE_WAY.log_likelihood(p | {"between": jnp.exp(p["log_sd"])}, y),
            lambda y: {"mean": 0.0, "within": 1.0, "log_sd": 0.0, "u": y.mean(1)},
            bounds=lambda y: {"within": (0, np.inf)},
            derived=lambda p, y: {"between": jnp.exp(p["log_sd"])},
            latent="u",
        )
    fit = jc.fit(model, alike)
    assert fit.status == jc.Status.BOUNDARY and fit.value["between"] == 0
    assert_allclose([fit.value["within"], fit.se["mean"]], alike.std() / np.sqrt([1, alike.size]), rtol=1e-4)
    assert_allclose(fit.log_likelihood, stats.norm.logpdf(alike, alike.mean(), alike.std()).sum(), atol=1e-6)


def test_the_bootstrap_draws_effects_given_the_real_data():
    fit, boot = jc.fit(ONE_WAY, Y), jc.bootstrap(jax.random.key(0), ONE_WAY, Y, n_resamples=1000)
    assert boot.n_failed == 0
    assert_allclose(boot.replicates["u"][0, :3], [2.750462, 3.240689, 3.774991], atol=1e-6)  # as released
    assert_allclose(boot.se["mean"], fit.se["mean"], rtol=0.1)
    assert_allclose(boot.se["u"], fit.se["u"], rtol=0.15)
    assert_allclose(boot.replicates["u"].mean(0), fit.value["u"], atol=0.05)


def test_effects_spend_degrees_of_freedom_by_their_leverage():
    fit = jc.fit(ONE_WAY, Y)
    shrinkage = 1 / (1 + fit.value["within"] ** 2 / SIZE / fit.value["between"] ** 2)
    with pytest.warns(jc.EstimationWarning, match="fits its own variation"):
        assert_allclose(jc.goodness_of_fit(ONE_WAY, Y).df, Y.size - 3 - GROUPS * shrinkage, rtol=1e-7)


def test_counts_against_numpy_from_a_far_start():
    counts = np.array([0.0, 2, 5, 40, 900, 3])
    model = jc.Model(
        lambda p, y: poisson.logpmf(y, jnp.exp(p["u"])).sum() + norm.logpdf(p["u"], p["mean"], p["sd"]).sum(),
        lambda y: {"mean": 0.0, "sd": 1.0, "u": jnp.full(len(y), -5.0)},
        bounds=lambda y: {"sd": (0, np.inf)},
        targets=(),
        latent=["u"],
    )

    def loss(p):
        modes = [optimize.brentq(lambda u, y=y: y - np.exp(u) - (u - p[0]) / p[1] ** 2, -20, 20) for y in counts]
        heights = stats.poisson.logpmf(counts, np.exp(modes)) + stats.norm.logpdf(modes, *p)
        return -np.sum(heights - np.log((np.exp(modes) + p[1] ** -2) / (2 * np.pi)) / 2)

    best, fit = optimize.minimize(loss, [2, 2], method="Nelder-Mead", tol=1e-10), jc.fit(model, counts)
    assert_allclose([fit.value["mean"], fit.value["sd"], fit.log_likelihood], [*best.x, -best.fun], rtol=1e-6)


def test_many_effects_need_one_climb_however_weak_a_coefficient():
    rng = np.random.default_rng(1)
    y = rng.normal(size=(120, 1)) + 0.5 * rng.normal(size=(120, SIZE))
    fit, within = jc.fit(replace(ONE_WAY, targets=None), y - y.mean() + 0.01), y.var(1, ddof=1).mean()
    assert fit.status == jc.Status.OK and fit.iterations < 15
    assert_allclose(fit.value["between"] ** 2, y.mean(1).var() - within / SIZE, rtol=1e-6)


def test_a_join_keeps_each_models_effects_apart():
    fit, alone = jc.fit(jc.join({"a": ONE_WAY, "b": ONE_WAY}), {"a": Y, "b": Y[::-1]}), jc.fit(ONE_WAY, Y)
    assert_allclose([fit.value["a.u"], fit.value["b.u"][::-1]], [alone.value["u"]] * 2, rtol=1e-6)
    assert_allclose(fit.log_likelihood, 2 * alone.log_likelihood)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jc.fit(replace(ONE_WAY, latent="v"), Y), "latent names 'v', but the model has mean"),
        (lambda: jc.fit(replace(ONE_WAY, latent="within"), Y), "within is latent"),
        (lambda: jc.fit(ONE_WAY, Y, fixed={"u": 0}), "u is latent"),
        (lambda: jc.calibrated_interval(jax.random.key(0), ONE_WAY, Y, "u"), "draws u afresh"),
        (lambda: jc.fit(ONE_WAY, Y, n_starts=0), "n_starts must be a whole number"),
        (lambda: jc.pool(ONE_WAY, shared="u"), "u is latent"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@jc.define
def two_variances(m, data):
    level, kept = m.parameter("level", data["y"].mean()), m.parameter("kept", 0.5, low=-1, high=1)
    u = m.latent("u", jc.distributions.AR1(jnp.full(8, level), m.parameter("process", 0.3, low=0), kept))
    m.observe("y", jc.distributions.Normal(u, m.parameter("error", 0.3, low=0)))


def test_many_starts_are_not_drawn_to_the_noise_of_a_singular_curvature():
    data = {"y": np.random.default_rng(0).normal(size=(100, 8))}
    one, many = (jc.batch(lambda x, n=n: jc.fit(two_variances, x, n_starts=n), data) for n in (1, 30))
    assert np.mean(many.ok) > 0.95 and np.all(many.iterations > 10 * one.iterations)
    assert np.all(many.log_likelihood[many.ok & one.ok] > one.log_likelihood[many.ok & one.ok] - 1e-6)
    assert np.sum(many.log_likelihood > one.log_likelihood + 0.1) > 5
    # With no process, its correlation has no value, but the other estimates stand.
    still = one.value["process"] == 0
    assert still.any() and np.all(one.status[still] == jc.Status.BOUNDARY)
    assert_allclose(one.value["error"][still], data["y"][still].std(1), rtol=1e-4)
