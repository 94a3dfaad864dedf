"""Planning, expected information and checks of models with latent variables, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcir as jc
from jaxcir.distributions import Binomial, Normal

KEY, TRUTH = jax.random.key(0), {"mean": 5.0, "sd": 1.0}
NOISE = np.repeat([1.0, 9.0], 3)


@jc.define
def groups(m, data):
    u = m.latent("u", Normal(jnp.full(6, m.parameter("mean", 1.0)), m.parameter("sd", 1.0, low=0)))
    m.report("square", (u[-1] - m["mean"]) ** 2)
    m.observe("y", Normal(u, jnp.sqrt(NOISE / data["effort"])))


def design(effort):
    return {"y": np.ones(6), "effort": jnp.repeat(effort * jnp.ones(2), 3)}


def errors(effort, sd=1.0):
    """Of the mean and the sd, from the Fisher information of independent normals."""
    variances = sd**2 + NOISE / np.repeat(effort * np.ones(2), 3)
    return np.array([np.sum(1 / variances), np.sum(2 * sd**2 / variances**2)]) ** -0.5


def test_expected_precision():
    found = jc.expected_precision(groups, TRUTH, design(4.0))
    assert_allclose([found.se["mean"], found.se["sd"]], errors(4.0), rtol=0.03)
    assert_allclose([found.bias["mean"], found.bias["sd"]] / errors(4.0), 0, atol=0.06)
    assert_allclose(found.truth["square"], 1, atol=0.07)  # of the effect itself, and not of its mode
    plain = jc.expected_precision(groups, TRUTH, design(4.0), estimator=lambda x: {"mean": x["y"].mean() + 1})
    assert_allclose(plain.bias["mean"], 1, atol=0.05)


def test_the_size_that_is_needed_and_one_that_latent_variation_rules_out():
    size = jc.required_sample_size(groups, TRUTH, design, errors(3.0)[0] / 5, name="mean")
    assert_allclose(size, 3, rtol=0.05)
    with pytest.raises(ValueError, match=r"no size gives a CV of 0.05: .* to 0.08"):
        jc.required_sample_size(groups, TRUTH, design, 0.05, name="mean")


def test_the_best_split():
    best = jc.allocate_effort(groups, TRUTH, design, 10, [1, 12], name="mean")
    least = min(errors(np.array([first, (10 - first) / 12]))[0] for first in np.linspace(0.1, 9.99, 200))
    assert_allclose([errors(np.asarray(best.effort))[0], best.effort @ np.array([1, 12])], [least, 10], rtol=0.004)
    assert errors(np.array([5, 5 / 12]))[0] > 1.01 * least


def test_expected_information_and_a_calibrated_interval():
    data = design(4.0) | {"y": np.array([4.0, 6.5, 5.2, 1.0, 8.0, 6.0])}
    fit = jc.fit(groups, data, information="expected")
    assert_allclose([fit.se["mean"], fit.se["sd"]], errors(4.0, fit.value["sd"]), rtol=0.03)
    # With the variance known, the deviance of the mean is exactly χ².
    limits = jc.calibrated_interval(KEY, groups, data, "mean", fixed={"sd": 1.0})
    assert_allclose(np.diff(limits) / 2, 1.96 * errors(4.0)[0], rtol=0.06)


def test_a_check_shows_where_laplaces_method_is_poor():
    @jc.define
    def rare(m, data):
        u = m.latent("u", Normal(jnp.zeros(60), m.parameter("sd", 1.0, low=0)))
        m.observe("y", Binomial(1, jax.nn.sigmoid(u - 2)))

    exact = jc.check_model(KEY, groups, TRUTH, design(4.0))
    assert exact.pvalue > 0.01 and exact.df == 8 and abs(exact.laplace_bias["sd"]) < 0.1
    with pytest.warns(jc.EstimationWarning, match="Laplace's method is poor here: estimates of sd are off by -"):
        assert jc.check_model(KEY, rare, {"sd": 3.0}, {"y": np.ones(60)}).pvalue < 1e-6
