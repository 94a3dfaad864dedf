import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxcir as jc

CATCH, EFFORT = np.array([131.0, 69, 99, 78, 56, 76, 49, 42]), np.array([7, 5, 8, 7, 6, 9, 7, 6.0])


def zippin_variance(N, p, k):
    missed = (1 - p) ** k
    return N * (1 - missed) * missed / ((1 - missed) ** 2 - (k * p) ** 2 * (1 - p) ** (k - 1))


def test_two_passes():
    got = jc.two_pass([60, 20])
    assert_allclose([got.value["N"], got.se["N"] ** 2], [90, 60**2 * 20**2 * 80 / 40**4])


def test_three_passes_solve_zippins_equations():
    spared = optimize.brentq(lambda q: q / (1 - q) - 3 * q**3 / (1 - q**3) - (50 + 2 * 37) / 164, 0.01, 0.99)
    got, N = jc.three_pass([77, 50, 37]), 164 / (1 - spared**3)
    assert_allclose([got.value["N"], got.value["capture_probability"]], [N, 1 - spared])
    assert_allclose(got.se["N"] ** 2, zippin_variance(N, 1 - spared, 3), rtol=0.01)


@pytest.mark.parametrize(("catch", "alpha", "beta"), [([77, 50, 37], 1, 1), ([5, 7, 8], 1, 1), ([45, 11, 18], 3, 2)])
def test_carle_strub_by_counting_up(catch, alpha, beta):
    T, A, later = sum(catch), 2 * catch[0] + catch[1], np.arange(3)

    def enough(N):
        return (N + 1) / (N - T + 1) * np.prod((3 * N - A - T + beta + later) / (3 * N - A + alpha + beta + later)) <= 1

    N, got = next(filter(enough, itertools.count(T))), jc.carle_strub(catch, alpha=alpha, beta=beta)
    assert got.value["N"] == N
    assert_allclose(got.se["N"] ** 2, zippin_variance(N, T / (3 * N - A), 3))


@pytest.mark.parametrize("ricker", [False, True])
def test_leslie_and_delury_against_a_regression(ricker):
    def regression(spent, y):
        x = spent.cumsum() - spent * (0.5 if ricker else 1)
        line = stats.linregress(x, y)
        return line, line.stderr**2 * np.array([[np.mean(x**2), -x.mean()], [-x.mean(), 1]])

    (line, covariance), got = regression(CATCH, CATCH / EFFORT), jc.leslie(CATCH, EFFORT, ricker=ricker)
    N = -line.intercept / line.slope
    slope = -np.array([1, N]) / line.slope
    assert_allclose([got.value["N"], got.se["N"] ** 2, got.se["q"]], [N, slope @ covariance @ slope, line.stderr])

    (line, covariance), got = regression(EFFORT, np.log(CATCH / EFFORT)), jc.delury(CATCH, EFFORT, ricker=ricker)
    N = -np.exp(line.intercept) / line.slope
    slope = N * np.array([1, -1 / line.slope])
    assert_allclose([got.value["N"], got.se["N"] ** 2, got.se["q"]], [N, slope @ covariance @ slope, line.stderr])


def test_delury_with_a_zero_catch_says_what_to_use():
    with pytest.raises(ValueError, match=r"logarithm \(use leslie or models.removal.*catch\[2\] is 0"):
        jc.delury([9, 4, 0], 1)


def test_catches_that_do_not_decline():
    with pytest.warns(jc.EstimationWarning):
        assert jc.leslie(np.full(8, 30), 2).status == jc.three_pass([9, 9, 9]).status == jc.Status.UNBOUNDED
        assert jc.leslie(CATCH[::-1], 7).status == jc.two_pass([5, 9]).status == jc.Status.INFEASIBLE
