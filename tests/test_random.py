import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import jaxcir as jc

KEY, N = jax.random.key(0), 100_000


def assert_follows(draws, distribution):
    edges = np.unique(distribution.ppf(np.r_[0.001, np.linspace(0.02, 0.98, 30), 0.999]))
    expected = N * np.diff(np.r_[0, distribution.cdf(edges), 1])
    observed = np.bincount(np.searchsorted(edges, draws), minlength=len(expected))
    assert not observed[expected == 0].any()
    assert stats.chisquare(observed[expected > 0], expected[expected > 0]).pvalue > 1e-3


@pytest.mark.parametrize("rate", [0.02, 3.0, 9.99, 10.0, 47.5, 1e4, 1e8])
def test_poisson(rate):
    assert_follows(jc.random.poisson(KEY, np.full(N, rate)), stats.poisson(rate))


@pytest.mark.parametrize(
    ("n", "p"), [(1, 0.3), (19, 0.5), (20, 0.5), (1000, 0.995), (1000, 0.3), (10**9, 4e-9), (10**9, 0.6)]
)
def test_binomial(n, p):
    assert_follows(jc.random.binomial(KEY, np.full(N, n), p), stats.binom(n, p))


@pytest.mark.parametrize(("n", "good", "bad"), [(5, 3, 30), (40, 50, 12), (300, 2000, 5000)])
def test_hypergeometric(n, good, bad):
    draws = np.asarray(jc.random.hypergeometric(KEY, np.full(N, n), [good, bad]))
    assert np.all(draws.sum(1) == n)
    assert_follows(draws[:, 0], stats.hypergeom(good + bad, good, n))


def test_multinomial():
    draws = np.asarray(jc.random.multinomial(KEY, np.full(N, 60), [2, 0, 5, 3]))
    assert np.all(draws.sum(1) == 60) and not draws[:, 1].any()
    assert_follows(draws[:, 2], stats.binom(60, 0.5))


def test_variances_hold_where_float32_fails():
    assert abs(np.var(np.asarray(jc.random.poisson(KEY, np.full(N, 1e14)))) / 1e14 - 1) < 0.02
    assert abs(np.var(np.asarray(jc.random.binomial(KEY, np.full(N, 1e14), 0.5))) / 2.5e13 - 1) < 0.02


def test_sizes_too_large_to_count_give_nan_and_no_endless_search():
    assert np.isnan(jc.random.hypergeometric(KEY, 1e160, [1e160, 1e160])).all()


def test_bad_values_raise_or_give_nan():
    with pytest.raises(ValueError, match=r"rate\[1\] is -1"):
        jc.random.poisson(KEY, [1, -1])
    with pytest.raises(ValueError, match="whole"):
        jc.random.binomial(KEY, 2.5, 0.5)
    assert_array_equal(jax.jit(jc.random.poisson)(KEY, np.array([0, -1, np.nan, np.inf])), [0, np.nan, np.nan, np.nan])


@pytest.mark.parametrize(
    ("sampler", "n", "classes", "cause"),
    [
        (jc.random.multinomial, 5, [0, 0, 0], "not all 0"),
        (jc.random.multinomial, 5, [1, 1, -3], r"weights\[2\] is -3"),
        (jc.random.multinomial, 5, [1e308, 1e308, 1e308], "finite in sum"),
        (jc.random.multinomial, -1, [1], "n must be"),
        (jc.random.hypergeometric, 9, [3], "at most the sum of sizes"),
        (jc.random.hypergeometric, 2, [3.5], "whole"),
    ],
)
def test_impossible_weights_and_sizes(sampler, n, classes, cause):
    with pytest.raises(ValueError, match=cause):
        sampler(KEY, n, classes)
    assert np.isnan(jc.batch(lambda row: sampler(KEY, *row), ([n], [classes]))).all()


def test_nothing_can_be_shared_among_nothing_but_there_must_be_a_class():
    assert_array_equal(jc.random.multinomial(KEY, 0, [0, 0]), [0, 0])
    with pytest.raises(ValueError, match="one or more classes"):
        jc.random.multinomial(KEY, 3, [])
