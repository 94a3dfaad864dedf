"""Many latent variables, whose pattern is found from the model, against dense algebra in NumPy."""

import pickle
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcir as jc
from jaxcir.distributions import Normal
from jaxcir.inference.laplace import integrand
from jaxcir.inference.laplace.indices import for_indices
from jaxcir.inference.laplace.integrand import integrand_of
from jaxcir.matrices.limits import TooDense

LENGTH, KEPT = 16, 0.7
rng = np.random.default_rng(0)
X = rng.normal(size=LENGTH)
STEPS = np.eye(LENGTH) - KEPT * np.eye(LENGTH, k=-1)
Y = 2 + X + np.linalg.solve(STEPS, rng.normal(size=LENGTH)) + 0.5 * rng.normal(size=LENGTH)


@jc.define
def series(m, data):
    """A chain, written as a loop, with a slope for a border."""
    mean, sd = m.parameter("mean", 0.0), m.parameter("sd", 1.0, low=0)
    slope = m.latent("slope", Normal(0.0, 1.0))

    def year(m, last, t):
        u = m.latent("u", Normal(KEPT * last, sd))
        m.observe("y", Normal(mean + slope * jnp.asarray(X)[t] + u, 0.5), at=t)
        return u, u

    u = m.scan(year, 0.0, jnp.arange(LENGTH))[1]
    m.report("total", u.sum() + mean)
    m.report("change", u[5:] - u[:-5])


def exact(mean, sd, y=Y):
    """The log-likelihood, and the means and covariance of the slope and the series."""
    prior, reads = np.eye(1 + LENGTH), np.c_[X, np.eye(LENGTH)]
    prior[1:, 1:] = sd**2 * np.linalg.inv(STEPS.T @ STEPS)
    marginal = reads @ prior @ reads.T + 0.25 * np.eye(LENGTH)
    gain = prior @ reads.T @ np.linalg.inv(marginal)
    height = stats.multivariate_normal(np.full(LENGTH, mean), marginal).logpdf(y)
    return height, gain @ (y - mean), prior - gain @ reads @ prior


def slopes_of(function, x):
    return np.stack([(function(x + h) - function(x - h)) / 2e-4 for h in 1e-4 * np.eye(len(x))], -1)


def test_a_series_with_a_border_and_all_that_is_derived_from_it():
    fit, names = pickle.loads(pickle.dumps(jc.fit(series, {"y": Y}))), ("total", "change", "slope", "u")
    best, each = np.array([fit.value["mean"], fit.value["sd"]]), np.eye(1 + LENGTH)
    derive = np.r_[[each[1:].sum(0)], each[6:] - each[1:-5], each]

    def values(theta):
        return derive @ exact(*theta)[1] + theta[0] * (np.arange(len(derive)) == 0)

    def score(theta):
        return slopes_of(lambda x: exact(*x)[0], theta)

    moves, covariance = slopes_of(values, best), np.linalg.inv(-slopes_of(score, best))
    expected = derive @ exact(*best)[2] @ derive.T + moves @ covariance @ moves.T
    assert fit.status == jc.Status.OK and integrand_of(series, fit.params, {"y": Y}).plan.border.tolist() == [0]
    assert_allclose([fit.log_likelihood, *score(best)], [exact(*best)[0], 0, 0], atol=1e-6)
    assert_allclose(np.concatenate([fit.value[name] for name in names], None), values(best), atol=1e-8)
    assert_allclose(np.concatenate([fit.se[name] for name in names], None) ** 2, np.diag(expected), rtol=1e-5)
    assert_allclose(fit.covariance("u", "change"), expected[-LENGTH:, 1 : LENGTH - 4], atol=1e-5)
    assert_allclose(
        fit.transform(lambda x: x["total"] - x["u"][-1])[1],
        expected[[0, -1]][:, [0, -1]].ravel() @ [1, -1, -1, 1],
        rtol=1e-5,
    )


def test_draws_through_the_sparse_factor_have_its_covariance(monkeypatch):
    monkeypatch.setattr(integrand, "MOST_IN_ORDER", 0)
    model, layout = series.vary(), jc.fit(series, {"y": Y}).layout.subset(["slope", "u"])

    @jax.jit
    def draws(keys):
        own = integrand_of(model, {"mean": 2.0, "sd": 1.0}, {"y": jnp.asarray(Y)})
        factor = own.conditional_factor(own.mode(), layout, to_draw=True)
        assert factor.implicit
        return jax.vmap(factor.draw)(keys)

    found = draws(jax.random.split(jax.random.key(0), 40_000))
    assert_allclose(np.cov(found.T), exact(2.0, 1.0)[2], atol=0.006)


def test_a_small_model_whose_slopes_are_too_many_gets_a_dense_root(monkeypatch):
    def refuse(*_):
        raise TooDense

    usual = jc.fit(series, {"y": Y})
    monkeypatch.setattr(integrand.Slopes, "of", refuse)
    dense = jc.fit(series.vary(), {"y": Y})
    assert usual.uncertainty.conditional.implicit and not dense.uncertainty.conditional.implicit
    assert_allclose(dense.se["change"], usual.se["change"], rtol=1e-10)


@pytest.mark.slow
def test_each_data_set_of_a_pool_keeps_its_own_factor():
    held = {"sd": 1.0}
    alone = [jc.fit(series, {"y": y}, fixed=held) for y in (Y, Y[::-1])]
    pooled = jc.fit(jc.pool(series, shared="sd"), {"y": np.stack([Y, Y[::-1]])}, fixed=held)
    found = pooled.covariance("total", "u")
    assert_allclose([found[0, 0], found[1, 1]], [x.covariance("total", "u") for x in alone], atol=1e-9)
    assert_allclose(found[0, 1], 0, atol=1e-12)
    assert_allclose(pooled.se["change"], [x.se["change"] for x in alone], rtol=1e-8)


@jc.define
def nested(m, data):
    streams = m.latent("stream", Normal(jnp.zeros(12), 1.0))
    sites = m.latent("site", Normal(jnp.zeros(24), m.parameter("sd", 1.0, low=0)))
    m.observe("y", Normal(streams[data["stream"]] + sites[data["site"].astype(int)], 0.5))


def nested_data(seed):
    rng, site = np.random.default_rng(seed), np.arange(48) // 2
    stream = rng.permutation(24)[site] // 2
    return {"site": 1.0 * site, "stream": stream, "y": rng.normal(size=12)[stream] + rng.normal(size=48)}


def test_index_columns_are_constants_of_a_copy_for_each_grouping():
    for data in map(nested_data, (0, 1)):
        fit, same = jc.fit(nested, data), [np.equal.outer(data[name], data[name]) for name in ("stream", "site")]
        covariance = same[0] + fit.value["sd"] ** 2 * same[1] + 0.25 * np.eye(48)
        assert_allclose(fit.log_likelihood, stats.multivariate_normal(cov=covariance).logpdf(data["y"]), rtol=1e-10)
    made = for_indices(nested, data)
    assert made is for_indices(nested, data | {"y": -data["y"]}) and made is not for_indices(nested, nested_data(0))
    assert not len(integrand_of(made, fit.params, data).plan.border)
    assert len(integrand_of(nested, fit.params, data).plan.border) == 12


def test_an_index_that_a_simulation_draws_is_not_a_constant():
    def simulate(key, params, design):
        return design | {"stream": jax.random.permutation(key, design["stream"])}

    hooks = jc.Model(nested.log_likelihood, nested.start, latent=nested.latent, simulate=simulate)
    assert list(for_indices(hooks, nested_data(0)).structure.constants) == [0]
    untraceable = replace(hooks, simulate=lambda key, params, design: np.asarray(params["sd"]))
    assert list(for_indices(untraceable, nested_data(0)).structure.constants) == [0, 1]


def test_a_long_python_loop_is_traced_as_one_turn():
    def size(length):
        def joint(p, y):
            state, total = 0.0, 0.0
            for t in range(length):
                state = jnp.tanh(state) + p["u"][t]
                total -= (y[t] - state) ** 2 + (p["u"][t] - p["mean"]) ** 2
            return total

        model = jc.Model(joint, lambda y: {"mean": 0.0, "u": 0 * y}, latent="u")
        return len(str(jax.make_jaxpr(lambda y: integrand_of(model, {"mean": 0.0}, y).curvature(y))(np.ones(length))))

    assert size(200) < 1.5 * size(20)


@pytest.mark.parametrize(
    ("state", "derived", "message"),
    [
        (jnp.cumsum, None, r"20,000 latent variables meet one another too densely: .* make the states"),
        (jnp.sin, lambda p, y: {"so far": jnp.cumsum(p["u"])}, "too many quantities .* Report fewer"),
    ],
)
def test_too_much_work_is_refused(state, derived, message):
    def joint(p, y):
        return -jnp.sum((y - state(p["u"])) ** 2 + (p["u"] - p["mean"]) ** 2)

    with pytest.raises(ValueError, match=message):
        jc.fit(jc.Model(joint, lambda y: {"mean": 0.0, "u": 0 * y}, derived=derived, latent="u"), np.ones(20_000))
