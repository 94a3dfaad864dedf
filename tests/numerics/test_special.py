import math

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special as reference
from scipy import stats

from jaxcir.numerics import densities, special


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (special.log_gamma, reference.gammaln),
        (special.digamma, reference.digamma),
        (special.trigamma, lambda z: reference.polygamma(1, z)),
    ],
)
def test_gamma_functions(ours, theirs):
    z = np.logspace(-8, 14, 45)
    assert_allclose(jax.jit(jax.vmap(ours))(z), theirs(z), rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize("a", [1.0, 30.5, 1e6, 1e15])
def test_log_rising_does_not_cancel(a):
    terms = a + np.arange(40)
    assert_allclose(special.log_rising(a, 40.0), math.fsum(np.log(terms)), rtol=1e-14)
    assert_allclose(jax.jit(jax.grad(special.log_rising))(a, 40.0), math.fsum(1 / terms), rtol=1e-12)
    assert_allclose(jax.jit(jax.hessian(special.log_rising))(a, 40.0), -math.fsum(1 / terms**2), rtol=1e-9)


def test_densities_have_all_their_constants():
    count, mean = np.array([0.0, 0, 3, 250]), np.array([0.0, 2.5, 0.7, 260])
    assert_allclose(jax.jit(densities.poisson)(count, mean), stats.poisson.logpmf(count, mean), atol=1e-12)
    clumped = stats.nbinom.logpmf(count[1:], 4, 4 / (4 + mean[1:]))
    assert_allclose(jax.jit(densities.negative_binomial)(count[1:], mean[1:], 0.25), clumped, atol=1e-11)
    shares = mean / mean.sum()
    assert_allclose(jax.jit(densities.multinomial)(count, shares, 253.0), stats.multinomial.logpmf(count, 253, shares))


def test_a_huge_poisson_count_keeps_its_precision():
    assert_allclose(jax.jit(densities.poisson)(1e14, 1e14 + 1e7), stats.norm.logpdf(1e7, scale=1e7), atol=1e-6)
