import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import jaxcir as jc

BASS = jc.datasets.striped_bass()
MORE = np.array([[8.3, 1.0], [6.8, 1.6], [2.0, 4.2], [4.1, 2.7]])


def test_heimbuch_hoenig_1989_tables_2_and_3():
    got = jc.habitat_use(**BASS)
    assert_allclose(got.value["proportion"], [[0.06, 0.67, 0.27], [0.29, 0.43, 0.28], [0.16, 0.16, 0.68]], atol=0.007)
    printed = [[0.0510, 0.0938, 0.0989], [0.2090, 0.1533, 0.1300], [0.1349, 0.0458, 0.1285]]
    assert_allclose(got.se["proportion"], printed, atol=0.0006)
    adjusted = jc.habitat_use(**BASS, survival=0.9).value["proportion"]
    assert_allclose(adjusted, [[0.04, 0.75, 0.21], [0.23, 0.53, 0.24], [0.14, 0.22, 0.64]], atol=0.007)


def test_autodiff_gives_eq_2_6():
    (a, b), (c, d) = cpue = np.array([[8.0, 1.2], [2.5, 4.0]])
    var, determinant = np.array([[0.5, 0.1], [0.2, 0.3]]), a * d - b * c
    slopes = np.array([[-b * c * (d - b), a * d * (c - a)], [a * b * (d - b), a * b * (a - c)]]) / determinant**2
    got = jc.habitat_use(cpue, var=var)
    assert_allclose(
        [got.value["proportion"][0, 0], got.se["proportion"][0, 0] ** 2],
        [a * (d - b) / determinant, np.sum(slopes**2 * var)],
    )


def test_autodiff_gives_eq_a_2_and_the_appendix_covariance():
    Y, var = BASS["cpue"], BASS["var"]
    inverse, got = np.linalg.inv(Y), jc.habitat_use(**BASS)
    b = inverse.sum(1)
    slopes = np.einsum("ik,jl,j->ijkl", np.eye(3), np.eye(3), b) - np.einsum("ij,jk,l->ijkl", Y, inverse, b)
    assert_allclose(got.covariance("proportion"), np.einsum("ijkl,kl,mnkl->ijmn", slopes, var, slopes), atol=1e-15)
    assert_allclose(got.se["determinant"] ** 2, np.sum((np.linalg.det(Y) * inverse.T) ** 2 * var))


def test_gear_efficiency_is_the_right_way_up():
    shares, size, efficiency = np.array([[0.8, 0.2], [0.3, 0.7]]), np.array([2.0, 5.0]), np.array([0.6, 0.2])
    got = jc.habitat_use(1000 * shares / size * efficiency, size=size, var=0.1, regions=["shoal", "channel"])
    assert_allclose(got.value["gear_efficiency"][0, 1], 3)
    assert "proportion[1, channel]" in str(got)


def test_more_occasions_than_regions():
    """The nearest catch rates that a closed population could give."""

    def residuals(x):
        return ((np.c_[x[2:], 1 - x[2:]] * x[:2] - MORE) / np.sqrt(0.02 * MORE)).ravel()

    found = optimize.least_squares(residuals, [10, 5, 0.5, 0.5, 0.5, 0.5], xtol=1e-14, ftol=1e-14)
    got, test = jc.habitat_use(MORE, var=0.02 * MORE), jc.habitat_closure_test(MORE, var=0.02 * MORE)
    assert_allclose([*got.value["abundance_index"], *got.value["proportion"][:, 0]], found.x, rtol=1e-6)
    assert_allclose([test.statistic, test.df], [2 * found.cost, 2])


def test_subsets_are_ranked_by_the_determinant():
    ranked = jc.habitat_subsets(MORE, var=0.02 * MORE)
    assert ranked.occasions[0].tolist() == [0, 2] and len(ranked.cv) == 6 and np.all(np.diff(ranked.cv) >= 0)
    assert_allclose(ranked[0].se["proportion"], jc.habitat_use(MORE[::2], var=0.02 * MORE[::2]).se["proportion"])


def test_pooling_weights_by_area():
    pooled = jc.pool_regions([[2.0, 8, 1], [4, 1, 5]], "aab", size=[1, 3, 4], var=1.0)
    assert_allclose(pooled["cpue"], [[6.5, 1], [1.75, 5]])
    assert_allclose(np.diag(pooled["cov"]), [10 / 16, 1, 10 / 16, 1])


def test_animals_that_did_not_move():
    with pytest.warns(jc.EstimationWarning, match="NOT_IDENTIFIABLE"):
        assert np.isnan(jc.habitat_use([[8.0, 1], [8, 1]], var=0.1).value["proportion"]).all()
