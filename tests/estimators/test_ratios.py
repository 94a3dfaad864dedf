"""The change-in-ratio and index-removal forms, against the papers' own formulas."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import jaxcir as jc

P, N_SEEN, REMOVED = np.array([0.4, 0.25]), np.array([300, 200]), np.array([400.0, 100])
VAR = P * (1 - P) / N_SEEN
N = (400 - 500 * 0.25) / 0.15


def textbook_variances(var):
    sizes = np.array([N, N - 500])
    return sizes**2 @ var / 0.15**2, (sizes * P[::-1]) ** 2 @ var / 0.15**2


def test_pollock_1985_eqs_2_1_to_2_6():
    got = jc.change_in_ratio(P, REMOVED, n=N_SEEN)
    assert_allclose([got.value["N"], got.value["X"][0]], [N, 0.4 * N])
    assert_allclose([got.se["N"] ** 2, got.se["X"][0] ** 2], textbook_variances(VAR))
    sizes = np.array([N, N - 500])
    finite = jc.change_in_ratio(P, REMOVED, n=N_SEEN, replacement=False)
    assert_allclose(finite.se["N"] ** 2, textbook_variances(VAR * (sizes - N_SEEN) / (sizes - 1))[0])


def test_estimated_removals_and_additions():
    got = jc.change_in_ratio(P, REMOVED, var=VAR, removals_var=[900, 100])
    assert_allclose(got.se["N"] ** 2, textbook_variances(VAR)[0] + (0.75**2 * 900 + 0.25**2 * 100) / 0.15**2)
    stocked = jc.change_in_ratio([0.2, 0.6], [-1000, 0], n=N_SEEN)
    assert_allclose([stocked.value["N"], stocked.value["N_final"]], [1000, 2000])


def test_pollock_1985_table_3_with_its_errors_corrected():
    got = jc.two_stage([0.3821, 0.3142, 0.3914], [274, 159], n=[2586, 2018, 912])
    assert_allclose([*got.value["X"], got.value["catchability_ratio"]], [1057.44, 552.84, 3.0931], rtol=2e-5)
    assert_allclose(
        [*got.se["X"], got.se["N"], got.se["catchability_ratio"]], [189.72, 113.77, 260.73, 0.7119], rtol=1e-4
    )


def linear_form(p, removals):
    """The equations of §3.2 are linear in (X, λY, λ)."""
    gone = jax.numpy.concatenate([np.zeros((1, 2)), removals.cumsum(0)])
    X, seen_Y, ratio = jax.numpy.linalg.solve(jax.numpy.stack([1 - p, -p, p * gone[:, 1]], 1), (1 - p) * gone[:, 0])
    return jax.numpy.stack([X, seen_Y / ratio])


@pytest.mark.parametrize("scale", [1, 1e9])
def test_multi_type_against_the_linear_form(scale):
    p, removals = np.array([0.42, 0.3, 0.45]), scale * np.array([[500.0, 100], [80, 450]])
    got, slope = jc.multi_type(p, removals, var=1e-4), jax.jit(jax.jacfwd(linear_form))(p, removals)
    assert_allclose(got.value["X"], jax.jit(linear_form)(p, removals), rtol=1e-9)
    assert_allclose(got.covariance("X"), 1e-4 * slope @ slope.T, rtol=1e-8)


def test_multi_type_by_weighted_least_squares():
    p, n, removals = (
        np.array([0.5, 0.36, 0.49, 0.31]),
        np.array([900, 300, 2000, 500]),
        np.array([[500, 100], [100, 500], [200, 0]]),
    )
    x, y = np.r_[[[0, 0]], removals.cumsum(0)].T

    def residuals(v):
        return (p - (v[0] - x) / (v[0] - x + v[2] * (v[1] - y))) / np.sqrt(p * (1 - p) / n)

    expected = optimize.least_squares(residuals, [1000, 1000, 1], x_scale=[1000, 1000, 1], xtol=1e-14, ftol=1e-14).x
    assert_allclose(jc.multi_type(p, removals, n=n).value["X"], expected[:2], rtol=1e-6)


def test_hoenig_pollock_1998_paired_traps():
    paired = jc.datasets.paired_crab_traps()
    got, unpaired = jc.index_removal(**paired), jc.index_removal(**paired | {"cov": np.diag([18.178, 13.002])})
    assert_allclose([got.value["N"], got.se["N"], unpaired.se["N"]], [2116310, 319560, 598614], rtol=3e-6)
    assert_allclose([got.value["q"], got.value["exploitation"]], [16.8 / 580000, 16.8 / 61.3])


def test_index_removal_by_class():
    crab = jc.datasets.snow_crab()
    got = jc.index_removal(crab.counts, crab.removals.sum(0), var=crab.counts)
    assert_allclose([got.value["X"], got.se["X"]], [[479120, 2317524], [67917, 216150]], rtol=1e-5)


def test_dawe_1993_mean_has_the_least_variance():
    counts = np.array([[300.0, 700], [110, 680]])
    got = jc.cir_index_mean(counts, [2000, 100], var=counts)
    shared = float(got.covariance("N_cir", "N_index"))
    precision = np.linalg.inv([[got.se["N_cir"] ** 2, shared], [shared, got.se["N_index"] ** 2]])
    both = np.array([(2000 - 2100 * 11 / 79) / (0.3 - 11 / 79), 2100 * 1000 / 210])
    assert_allclose([got.value["N"], got.se["N"] ** -2], [precision.sum(0) @ both / precision.sum(), precision.sum()])


def test_the_relatives_by_hand():
    marked = jc.petersen(200, 150, 30)
    assert_allclose([marked.value["N"], marked.se["N"] ** 2], [1000, 200**2 * 150 * 120 / 30**3])
    share = jc.exploitation_rate(P, 0.8, n=N_SEEN)
    assert_allclose(
        [share.value["exploitation"], share.se["exploitation"] ** 2],
        [500 / N, (0.55**2 * VAR[0] + 0.4**2 * VAR[1]) / 0.55**4],
    )
    assert_allclose(jc.productivity([0.2, (20 + 0.5 * 70) / 170], 0.5).value["productivity"], 0.7)
    survival = jc.relative_survival(P, n=N_SEEN)
    assert_allclose(
        [survival.value["survival_ratio"], survival.se["survival_ratio"]],
        [0.5, 0.5 * np.sqrt(1 / 120 + 1 / 180 + 1 / 50 + 1 / 150)],
    )
    first, second = 500 / (500 + 2 * 900), 350 / (350 + 2 * 880)
    assert_allclose(
        jc.cir_bias([500, 900], [150, 20], 2.0).value["N_bias"], (150 - 170 * second) / (first - second) - 1400
    )


@pytest.mark.filterwarnings("ignore::jaxcir.EstimationWarning")
@pytest.mark.parametrize(
    ("call", "status"),
    [
        (lambda: jc.change_in_ratio([0.3, 0.3], REMOVED, n=N_SEEN), "UNBOUNDED"),
        (lambda: jc.change_in_ratio([0.8, 0.8], REMOVED, n=N_SEEN), "NOT_IDENTIFIABLE"),
        (lambda: jc.change_in_ratio([0.3, 0.0], REMOVED, n=N_SEEN), "BOUNDARY"),
        (lambda: jc.change_in_ratio([0.3821, 0.3914], [274, 159], n=N_SEEN), "INFEASIBLE"),
        (lambda: jc.index_removal([10, 12], 50), "INFEASIBLE"),
        (lambda: jc.index_removal([10, 10], 50), "UNBOUNDED"),
        (lambda: jc.index_removal([10, 8], 0), "NOT_IDENTIFIABLE"),
        (lambda: jc.petersen(200, 150, 0), "UNBOUNDED"),
        (lambda: jc.multi_type([0.3, 0.42, 0.3], [[500, 100], [80, 450]], var=1e-4), "INFEASIBLE"),
    ],
)
def test_edges(call, status):
    assert jc.Status(int(call().status)).name == status


def test_a_bad_value_is_named():
    with pytest.raises(ValueError, match=r"p\[1\] is 1.2"):
        jc.change_in_ratio([0.3, 1.2], REMOVED)
    with pytest.raises(ValueError, match=r"removals must have shape \(2,\)"):
        jc.change_in_ratio(P, [1, 2, 3])
