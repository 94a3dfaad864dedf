"""Stated models, against answers worked out by hand."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro import distributions as numpyro
from scipy import stats

import jaxcir as jc
from jaxcir.distributions import AR1, Binomial, LogNormal, Multinomial, MultivariateNormal, Normal, Poisson, Removals

pytestmark = pytest.mark.filterwarnings("ignore::jaxcir.EstimationWarning")
KEY, S = jax.random.key(0), jc.Status


@jc.define
def rate(m, data):
    m.observe("y", Poisson(m.piece("mean", m.parameter("q", 1.0, low=0) * data["effort"])))


GAPPY = {"y": [4, np.nan, 0, 8], "effort": [1, 1, 0, 2]}


def test_what_is_missing_or_had_no_effort_is_no_observation():
    fit, drawn = jc.fit(rate, GAPPY), jc.simulate(KEY, rate, {"q": 50}, GAPPY)["y"]
    assert_allclose([fit.value["q"], fit.log_likelihood], [4, stats.poisson.logpmf([4, 8], [4, 8]).sum()], rtol=1e-6)
    assert jc.goodness_of_fit(rate, GAPPY).df == 1
    assert np.isnan(drawn[1]) and drawn[2] == 0 and drawn[3] > 60


def test_where_leaves_out_entries_and_a_factor_adds_to_the_expected_information():
    @jc.define
    def with_prior(m, data):
        q = m.parameter("q", 1.0, low=0)
        m.observe("y", Poisson(jnp.full(3, q)), where=data["is_good"] == 1)
        m.factor(-((q - 6) ** 2) / 2)
        m.report("excess", q - 10, low=0)

    with pytest.warns(jc.EstimationWarning, match="excess is outside its declared range"):
        fit = jc.fit(with_prior, {"y": [4, 99, 8], "is_good": [1, 0, 1]}, information="expected")
    assert_allclose([fit.value["q"], fit.se["q"]], [6, (2 / 6 + 1) ** -0.5], rtol=1e-6)


def test_a_fitted_spread_is_no_sign_of_misfit():
    @jc.define
    def noisy(m, data):
        u = m.latent("u", Normal(jnp.full(6, m.parameter("mean", 4.0)), m.parameter("sd", 0.3, low=0)))
        m.observe("y", Poisson(jnp.exp(u)))

    data = {"y": [520, 350, 410, 240, 290, 130]}
    with pytest.warns(jc.EstimationWarning, match="fits its own variation"):
        jc.goodness_of_fit(noisy, data)
    kinds = [x.kind.name for x in jc.analyze(noisy, data, profile=()).report.diagnostics]
    assert "FITTED_SPREAD" in kinds and not {"SATURATED", "POOR_FIT"} & set(kinds)


def test_text_in_the_data_is_named():
    with pytest.raises(ValueError, match=r"data\['site'\] must be .* numbers"):
        jc.fit(rate, GAPPY | {"site": "Mahon"})


def test_a_limit_that_was_not_declared_gives_no_false_certainty():
    @jc.define
    def clumped(m, data):
        mean, clumping = m.parameter("mean", 40.0, low=0), m.parameter("k", 0.1)
        m.observe("y", jc.distributions.NegativeBinomial(jnp.full(4, mean), clumping))

    fit = jc.fit(clumped, {"y": [44, 47, 45, 43]})
    assert fit.status != S.OK
    assert "declare every limit" in str(fit)


def test_an_impossible_draw_does_not_pass_for_a_missing_one():
    data = jax.jit(lambda effort: jc.simulate(KEY, rate, {"q": 5}, GAPPY | {"effort": effort}))(np.array([1, 1, -1, 2]))
    assert np.isnan(data["y"]).all()
    with pytest.raises(ValueError, match="more than NaN"):
        jc.fit(rate, GAPPY | {"y": data["y"]})


def test_pieces_are_known_without_data_and_a_model_pickles():
    assert rate.pieces == ("y", "mean") and pickle.loads(pickle.dumps(rate)) is rate


def unrolled(m, data, N, p):
    for t in range(4):
        N = N - m.observe("catch", Binomial(N, p), at=t) + 100


def scanned(m, data, N, p):
    m.scan(lambda m, N, t: (N - m.observe("catch", Binomial(N, p), at=t) + 100, None), N, jnp.arange(4))


def reading_the_data(m, data, N, p):
    m.observe("catch", Binomial(N - jnp.cumsum(data["catch"]) + data["catch"] + 100 * np.arange(4), p))


@pytest.mark.parametrize("series", [unrolled, scanned, reading_the_data])
def test_each_draw_feeds_the_next(series):
    model = jc.define(lambda m, data: series(m, data, m.parameter("N", 2e3), m.parameter("p", 0.3, low=0, high=1)))
    truth, catch = {"N": 1000.0, "p": 0.5}, np.array([510.0, 290, 205, 140])
    draws = jc.replicate(KEY, lambda key: jc.simulate(key, model, truth, {"catch": catch})["catch"], 20_000)
    assert_allclose(draws.mean(0), [500, 300, 200, 150], rtol=0.003)
    assert_allclose(np.cov(draws.T)[0, 1], -125, rtol=0.1)
    exact = stats.binom.logpmf(catch, [1000, 590, 400, 295], 0.5).sum()
    assert_allclose(jax.jit(model.log_likelihood)(truth, {"catch": catch}), exact)


def test_a_scan_has_latent_variables_and_shared_parameters():
    @jc.define
    def walk(m, data):
        def step(m, last, t):
            level = m.latent("level", Normal(last, m.parameter("step_sd", 1.0, low=0)))
            m.observe("y", Normal(level, 0.5), at=t)
            return m.report("twice", 2 * level) / 2, None

        m.scan(step, 0, jnp.arange(len(data["y"])))

    y = np.array([0.3, 1.9, np.nan, 2.2, 4.0])
    fit, times = jc.fit(walk, {"y": y}, fixed={"step_sd": 1.2}), np.array([1, 2, 4, 5])
    covariance = 1.2**2 * np.minimum.outer(times, times) + 0.25 * np.eye(4)
    assert_allclose(fit.log_likelihood, stats.multivariate_normal(cov=covariance).logpdf(y[times - 1]))
    assert_allclose(fit.value["twice"], 2 * fit.value["level"])


def test_a_study_scores_latent_variables_against_those_that_were_drawn():
    @jc.define
    def noisy(m, data):
        u = m.latent("u", LogNormal(m.parameter("mean", 0.0) * jnp.ones(2), 1.0))
        m.observe("y", Normal(jnp.log(u), data["sd"]))

    def first_datum(data):
        return {"log_u": data["y"]}

    # The data all but reveal them, so any other draw would be seen.
    design, estimators = {"y": np.ones(2), "sd": 1e-9}, {"datum": first_datum}
    table = jc.simulation_study(KEY, noisy, {"a": {"mean": 3.0}}, design, estimators, quantities="log_u", n=400)
    truth, value = np.array([[row["truth"], row["value"]] for row in table.replicates]).T
    assert_allclose(truth, value, atol=1e-7)
    assert_allclose([truth.mean(), truth.std()], [3, 1], atol=0.12)


def test_limits_follow_earlier_parameters_in_a_chain():
    @jc.define
    def ordered(m, data):
        a = m.parameter("a", 1.0, low=0)
        b = m.parameter("b", a + 1, low=a)
        c = m.parameter("c", (a + b) / 2, low=a, high=b)
        m.observe("y", Normal(jnp.stack([a, b, c]), 1.0))

    inside, pressed = (jc.fit(ordered, {"y": y}) for y in ([2.0, 7, 3], [2.0, 7, 9]))
    assert_allclose([[inside.value[x], inside.se[x]] for x in "abc"], [[2, 1], [7, 1], [3, 1]], rtol=1e-5)
    assert_allclose([pressed.value[x] for x in "abc"], [2, 8, 8], rtol=1e-4)
    assert (inside.status, pressed.status) == (S.OK, S.BOUNDARY)
    assert [inside.bounds(x) for x in "bc"] == [(0, np.inf)] * 2
    with pytest.raises(ValueError, match="fixed c must be between 1 and 2, where the other parameters"):
        jc.fit(ordered, {"y": [5.0, 7, 1]}, fixed={"c": 4})
    assert not jc.fit(ordered, {"y": [5.0, 7, 1]}, fixed={"c": 1.5}).value["a"] > 1.5 + 1e-6


def test_gaps_in_correlated_data_are_integrated_out():
    y, lags = np.array([0.4, np.nan, np.nan, 1.9, 1.1]), np.abs(np.subtract.outer(*[np.arange(5)] * 2))
    covariance, made = 4 * 0.7**lags, ~np.isnan(y)
    exact = stats.multivariate_normal(np.ones(3), covariance[made][:, made]).logpdf(y[made])
    for make in (lambda mean: AR1(mean, 2.0, 0.7)), (lambda mean: MultivariateNormal(mean, covariance)):
        model = jc.define(lambda m, data, make=make: m.observe("y", make(m.parameter("mean", 0.0) * jnp.ones(5))))
        assert_allclose(jax.jit(model.log_likelihood)({"mean": 1.0}, {"y": y}), exact)


def test_numpyros_distributions_work_and_one_number_gives_independent_draws():
    model = jc.define(lambda m, data: m.observe("y", numpyro.Gamma(3.0, 3 / m.parameter("mean", 1.0, low=0))))
    assert_allclose(jc.fit(model, {"y": [1.0, np.nan, 2, 6]}).value["mean"], 3, rtol=1e-6)
    drawn = jc.simulate(KEY, rate.vary(y=lambda m, usual, data: Poisson(100.0)), {"q": 1}, GAPPY)["y"]
    assert len({*drawn[np.array([0, 2, 3])].tolist()}) > 1


def test_a_plan_takes_a_variance_as_known():
    model = jc.define(lambda m, data: m.observe("y", Normal(m.parameter("mean", 0.0), m.parameter("sd", 1.0, low=0))))
    assert_allclose(jc.expected_precision(model, {"mean": 5, "sd": 3}, {"y": np.ones(9)}).se["mean"], 1, rtol=1e-6)
    assert jc.fit(model, {"y": np.arange(9.0)}).df == 8


HUNT = jc.Study(counts=[[655, 345], [505, 495], [660, 340]], removals=[[500, 0], [0, 480]])


def of_the_hunt(observe):
    def statement(m, study):
        removed = jnp.concatenate([jnp.zeros((1, 2)), study.removals.cumsum(0)])
        observe(m, m.parameter("X", 2 * removed[-1], low=removed[-1]) - removed, m.design.counts.sum(1))

    return jc.fit(jc.define(statement), HUNT)


def test_only_likelihoods_of_the_same_thing_are_compared():
    built_in = jc.fit(jc.models.cir(), HUNT)
    whole = of_the_hunt(lambda m, left, n: m.observe("counts", Multinomial(n, left)))
    first = of_the_hunt(lambda m, left, n: m.observe("counts", Binomial(n, left[:, 0] / left.sum(1)), at=(..., 0)))
    table = jc.aic_table({"built in": built_in, "multinomial": whole, "binomial": first})
    assert_allclose([row["delta"] for row in table], 0, atol=1e-8)
    counts = of_the_hunt(lambda m, left, n: m.observe("counts", Poisson(left / 2)))
    measures = of_the_hunt(lambda m, left, n: m.observe("counts", Normal(left / 2, 30.0)))
    for pair in (built_in, counts), (counts, measures):
        with pytest.raises(ValueError, match="same totals, and both as counts"):
            jc.aic_table(pair)


def test_a_name_means_nothing_but_a_role_does():
    def verdict(name, **meaning):
        model = jc.define(lambda m, data: m.observe("y", Poisson(m.parameter(name, 1.0, low=0, **meaning) + 3)))
        return jc.analyze(model, {"y": [3.0, 4, 4, 3]}).report.verdict

    assert (verdict("q"), verdict("r", role="index scale")) == ("estimate", "no upper limit")


def test_binomials_compare_only_given_the_same_sizes():
    def fitted(size, data):
        model = jc.define(lambda m, data: m.observe("x", Binomial(size(data), m.parameter("p", 0.5, low=0, high=1))))
        return jc.fit(model, {"x": [30.0, 20.0], **data})

    given, other = (fitted(lambda data: data["n"], {"n": n}) for n in ([100.0, 100.0], [60.0, 80.0]))
    conditional = fitted(lambda data: data["x"].sum(), {})
    counts = jc.fit(jc.define(lambda m, data: m.observe("x", Poisson(m.parameter("mean", 9.0)))), {"x": [30.0, 20.0]})
    assert len(jc.aic_table([given, counts]).rows) == 2
    for pair in (given, other), (conditional, counts):
        with pytest.raises(ValueError, match="same totals"):
            jc.aic_table(pair)


@pytest.mark.parametrize("source", [lambda m, data: data, lambda m, data: m.design])
def test_a_size_that_the_draw_would_change_is_not_simulated(source):
    @jc.define
    def model(m, data):
        given = source(m, data)
        m.observe("x", Binomial(given["x"] + given["y"], m.parameter("p", 0.5, low=0, high=1)))

    data = {"x": [300.0, 400.0], "y": [700.0, 600.0]}
    with pytest.raises(ValueError, match="a key of its own"):
        jc.simulate(KEY, model, {"p": 0.35}, data)
    assert np.isnan(jc.replicate(KEY, lambda key: jc.simulate(key, model, {"p": 0.35}, data)["x"], 100)).all()


def test_the_least_known_variance_sets_the_degrees_of_freedom():
    @jc.define
    def two_samples(m, data):
        m.observe("a", Normal(m.parameter("mean_a", 0.0), m.parameter("sd_a", 1.0, low=0)))
        m.observe("b", AR1(m.parameter("mean_b", 0.0) * jnp.ones(3), m.parameter("sd_b", 1.0, low=0), 0.0))

    b = np.array([3.0, 4.5, 5.0])
    fit = jc.fit(two_samples, {"a": np.sin(np.arange(12.0)), "b": b})
    assert_allclose(fit.interval("mean_b"), stats.t.interval(0.95, 2, b.mean(), stats.sem(b)), rtol=1e-5)


def twice(m, data):
    return m.observe("y", Poisson(m.parameter("a", 1.0) * m.parameter("a", 1.0)))


def overlapping(m, data):
    for at in slice(0, 2), slice(1, 3):
        m.observe("y", Poisson(m.parameter(f"a{at.start}", 1.0)), at=at)


def overlapping_steps(m, data):
    a = m.parameter("a", 1.0)
    m.scan(lambda m, _, t: (None, m.observe("y", Poisson(a), at=t // 2)), None, jnp.arange(3))


def in_a_loop_of_jax(m, data):
    a = m.parameter("a", 1.0)
    jax.lax.scan(lambda _, t: (None, m.observe("y", Poisson(a), at=t)), None, jnp.arange(3))


def one(m, **options):
    return m.parameter("a", 1.0, **options)


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        (twice, "the name 'a' is used twice"),
        (overlapping, r"y\[1\] is observed twice"),
        (overlapping_steps, r"y\[0\] is observed twice"),
        (in_a_loop_of_jax, "Use m.scan"),
        (
            lambda m, data: m.observe("y", Poisson(one(m) * jnp.ones((3, 1)))),
            r"y has shape \(3,\), but its .* \(3, 1\)",
        ),
        (lambda m, data: m.observe("z", Poisson(one(m))), "observes 'z', which the data lack: they have x, y"),
        (lambda m, data: m.observe("y", Poisson(one(m) * data["effort"])), "needs 'effort', which the data lack"),
        (lambda m, data: m.observe("y", Poisson(one(m, low=2))), "the start of a must be within its limits"),
        (lambda m, data: m.observe("y", Poisson(one(m, low=[0, 0]))), r"its low limit has shape \(2,\)"),
        (lambda m, data: m.observe("y", Poisson(one(m)), at=5), "at= does not fit"),
        (lambda m, data: m.observe("y", one(m)), "y needs a distribution"),
        (
            lambda m, data: m.observe("y", Binomial(2, one(m) / 2)),
            r"at most its n, which must be known, but y\[2\] is 3",
        ),
        (lambda m, data: m.observe("y", Multinomial(7, one(m) * jnp.ones(3))), "add up to their n"),
        (lambda m, data: m.observe("x", Multinomial(3, one(m) * jnp.ones(3))), "all given or all missing"),
        (lambda m, data: m.observe("x", Poisson(one(m) * data["x"])), "some NaN in the data enters it"),
        (lambda m, data: m.observe("y", Poisson(np.exp(one(m)))), "jax.numpy in place of NumPy"),
        (lambda m, data: m.latent("u", Poisson(one(m))), "must be continuous"),
        (lambda m, data: one(m), "observes nothing"),
    ],
)
def test_mistakes_are_named(statement, message):
    model, data = jc.define(statement), {"y": np.array([1.0, 2, 3]), "x": np.array([1.0, np.nan, 2])}
    with pytest.raises(ValueError, match=message):
        model.check(data)


def test_a_pass_that_was_not_made_takes_no_animals():
    model = jc.define(lambda m, data: m.observe("catch", Removals(m.parameter("N", 200.0), jnp.full(3, np.log(2)))))
    got = jax.jit(model.log_likelihood)({"N": 100.0}, {"catch": np.array([52, np.nan, 21])})
    assert_allclose(got, stats.binom.logpmf([52, 21], [100, 48], 0.5).sum())
