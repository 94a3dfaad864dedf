"""JAX reads the nearest entry for an index that is out of range, but leaves it out of the gradient."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxcir as jc
from jaxcir.distributions import Poisson

COUNTS = np.array([20.0, 22, 30, 32, 40, 42, 34, 36])
WITHIN, BEYOND = np.array([0, 0, 1, 1, 2, 2, -1, -1]), np.array([0, 0, 1, 1, 2, 2, 3, 3])


def of_hooks(terms):
    return jc.Model(lambda p, data: terms(p["x"], data).sum(), lambda data: {"x": jnp.zeros(3)})


def poisson_terms(x, data):
    log_means = x[data["groups"].astype(int)]
    return data["counts"] * log_means - jnp.exp(log_means)


@jc.define
def stated(m, data):
    m.observe("counts", Poisson(jnp.exp(m.parameter("x", jnp.zeros(3)))[data["groups"].astype(int)]))


@pytest.mark.parametrize("model", [stated, of_hooks(poisson_terms), of_hooks(jax.jit(poisson_terms))])
def test_a_group_with_no_parameter_is_refused(model):
    def fit(groups):
        return jc.fit(model, {"counts": COUNTS, "groups": groups})

    with pytest.raises(ValueError, match="index that is out of range"):
        fit(BEYOND)
    fits = jc.batch(fit, np.stack([WITHIN, BEYOND]))
    assert_array_equal(fits.status, [jc.Status.OK, jc.Status.INVALID_DATA])
    assert_allclose(np.exp(fits.value["x"][0]), [21, 31, 38], rtol=1e-6)


def test_groups_that_are_constants_are_checked_too():
    with pytest.raises(ValueError, match="index that is out of range"):
        jc.fit(of_hooks(lambda x, counts: poisson_terms(x, {"counts": counts, "groups": BEYOND})), COUNTS)


@pytest.mark.parametrize(
    ("terms", "last"),
    [
        (lambda x, data: jnp.where(data["groups"] < 3, poisson_terms(x, data), 0), 41),
        (lambda x, data: (data["groups"] < 3) * poisson_terms(x, data), 41),
        (lambda x, data: poisson_terms(x, data | {"groups": jnp.arange(3.0)[data["groups"].astype(int)]}), 38),
    ],
)
def test_padding_that_is_masked_and_a_table_of_constants_are_not(terms, last):
    fit = jc.fit(of_hooks(terms), {"counts": COUNTS, "groups": BEYOND})
    assert_allclose(np.exp(fit.value["x"]), [21, 31, last], rtol=1e-6)
