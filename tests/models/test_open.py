"""Open-population models and logistic regression, against SciPy and by hand."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import jaxcir as jc
from benchmarks import designs

n, p = np.array([52, 61, 38, np.nan, 30, 44, 36]), np.array([41, 22, 35, 19, 33, 15.0])
CATCH, EFFORT = np.array([180, 350, 140, 310, 90, 220.0]), np.array([2, 5, 2, 5, 1.5, 4])
M, TIMING, RATIO = 0.2, 0.4, 0.9
SERIES = jc.StockSeries(
    recruited=n,
    prerecruits=p,
    catch=CATCH,
    natural_mortality=M,
    catch_timing=TIMING,
    prerecruit_ratio=RATIO,
    effort=EFFORT,
)


def assert_least_squares(fit, residuals, start):
    """The first parameter is q, and all are on the log scale."""

    def observed(u):
        values = residuals(np.exp(u))
        return values[~np.isnan(values)]

    found = optimize.least_squares(observed, np.log(start), xtol=1e-14, ftol=1e-14, gtol=1e-14)
    variance = 2 * found.cost / (len(found.fun) - len(start))
    assert_allclose([fit.value["q"], fit.value["sigma"] ** 2], [np.exp(found.x[0]), variance], rtol=1e-5)
    # Gauss-Newton errors leave out the residuals' own curvature.
    assert_allclose(
        fit.se["q"] / fit.value["q"], np.sqrt(variance * np.linalg.inv(found.jac.T @ found.jac)[0, 0]), rtol=0.05
    )


def next_year(N, P, catch):
    return (N + P) * np.exp(-M) - catch * np.exp(-M * (1 - TIMING))


@pytest.mark.parametrize("random_catch", [False, True])
def test_collie_kruse_observation_error(random_catch):
    def residuals(x):
        q, N, P = x[0], [x[1]], x[2:8]
        for entering, catch in zip(P, CATCH, strict=True):
            N.append(max(next_year(N[-1], entering, catch), 1e-9))
        caught = (N[:-1] + P) * np.exp(-M * TIMING) * -np.expm1(-x[-1] * EFFORT)
        return np.log(np.r_[n / (q * np.array(N)), p / (q * RATIO * P), CATCH / caught if random_catch else []])

    start = np.r_[0.1, 600, 12 * p, [0.1] * random_catch]
    assert_least_squares(jc.fit(jc.models.catch_survey(random_catch=random_catch), SERIES), residuals, start)


def test_collie_sissenwine_with_weights():
    def residuals(x):
        q, N, P = x[0], x[1:8], x[8:]
        process = np.log(N[1:] / np.maximum(next_year(N[:-1], P, CATCH), 1e-9))
        return np.r_[np.log(n / (q * N)), np.sqrt(0.5) * np.log(p / (q * RATIO * P)), np.sqrt(3) * process]

    fit = jc.fit(jc.models.catch_survey(True, process_weight=3, prerecruit_weight=0.5), SERIES)
    assert_least_squares(fit, residuals, np.r_[0.1, np.full(7, 500), 12 * p])


INDEX = np.array([[52.0, 30, 19], [41, 33, 16], [60, 24, 21], [47, 41, 11]])
AT_AGE = np.array([[110.0, 100, 50], [120, 70, 40], [90, 110, 60]])
AGES = jc.AgeSeries(index=INDEX, catch=AT_AGE, natural_mortality=M, catch_timing=TIMING)


@pytest.mark.parametrize("process_error", [False, True])
def test_age_structured(process_error):
    def residuals(x):
        N = x[1:].reshape(4, 3) if process_error else np.zeros((4, 3))
        if not process_error:
            N[0], N[1:, 0] = x[1:4], x[4:]
            for t in range(3):
                N[t + 1, 1:] = np.maximum(next_year(N[t, :-1], 0, AT_AGE[t, :-1]), 1e-9)
        process = N[1:, 1:] / np.maximum(next_year(N[:-1, :-1], 0, AT_AGE[:, :-1]), 1e-9)
        return np.log(np.r_[(INDEX / (x[0] * N)).ravel(), process.ravel() if process_error else []])

    start = np.r_[0.1, 10 * (INDEX.ravel() if process_error else np.r_[INDEX[0], INDEX[1:, 0]])]
    assert_least_squares(jc.fit(jc.models.age_structured(process_error), AGES), residuals, start)


def test_the_regression_forms():
    x, y = CATCH * np.exp(-M * (1 - TIMING)), (n[:-1] + p / RATIO) * np.exp(-M) - n[1:]
    x, y = x[y == y], y[y == y]
    q, got = x @ y / (x @ x), jc.catch_survey_regression(SERIES)
    assert_allclose([got.value["q"], got.se["q"] ** 2], [q, np.sum((y - q * x) ** 2) / (len(x) - 1) / (x @ x)])
    assert got.df == len(x) - 1
    assert_allclose(got.value["recruited"], n / q)

    design, after = np.c_[INDEX[:-1, :-1].ravel(), -AT_AGE[:, :-1].ravel()], INDEX[1:, 1:].ravel()
    (survival, slope), got = np.linalg.lstsq(design, after)[0], jc.walters_collie(AGES, estimate_survival=True)
    assert_allclose([got.value["survival"], got.value["q"]], [survival, slope / survival ** (1 - TIMING)])
    x, y = -design[:, 1] * np.exp(-M * (1 - TIMING)), design[:, 0] * np.exp(-M) - after
    assert_allclose(jc.walters_collie(AGES).value["q"], x @ y / (x @ x))


@pytest.mark.parametrize("removal", ["pulse", "continuous"])
def test_cir_with_mortality_inverts_its_equations(removal):
    X, F, m = np.array([4000.0, 6000]), np.array([2.5, 0.05]), np.array([0.3, 0.1]) * 1.5
    removed = X * F / (F + m) * -np.expm1(-F - m)
    left = X * np.exp(-F - m) if removal == "continuous" else (X * np.exp(-0.2 * m) - removed) * np.exp(-0.8 * m)
    study = jc.OpenStudy(
        counts=[X / 5, left / 3], removals=[removed], natural_mortality=m / 1.5, duration=1.5, removal_timing=0.2
    )
    fit = jc.fit(jc.models.cir_mortality(removal), study)
    assert_allclose(fit.value["X"], X, rtol=1e-7)
    assert_allclose(
        [fit.value["survival"], fit.value["exploitation"]], [left.sum() / 1e4, removed.sum() / 1e4], rtol=1e-7
    )


def test_hoenig_1990_logistic_regression():
    counts, time = np.array([[400, 100], [230, 120], [90, 110], [40, 70]]), np.array([2.0, 3, 5, 6])
    design, total = np.c_[np.ones(4), time - 2], counts.sum(1)
    line = optimize.fsolve(lambda b: design.T @ (counts[:, 0] - total * special.expit(design @ b)), [0, 0], xtol=1e-12)
    weights = total * special.expit(design @ line) * special.expit(-design @ line)
    fit = jc.fit(jc.models.relative_survival(), {"counts": counts, "time": time})
    se = np.exp(line[1]) * np.sqrt(np.linalg.inv(design.T * weights @ design)[1, 1])
    assert_allclose([fit.value["survival_ratio"], fit.se["survival_ratio"]], [np.exp(line[1]), se], rtol=1e-6)


def test_only_an_index_may_be_missing():
    with pytest.raises(ValueError, match=r"catch\[1\] is nan"):
        SERIES.replace(catch=np.r_[1, np.nan, CATCH[2:]])
    with pytest.raises(ValueError, match=r"recruited\[0\] is 0"):
        SERIES.replace(recruited=np.r_[0, n[1:]])
    assert not jax.jit(lambda catch: SERIES.replace(catch=catch).is_valid())(-CATCH)


def test_a_share_caught_that_rounds_to_1_keeps_its_slope():
    model = jc.models.catch_survey(random_catch=True)
    start = model.start(SERIES)
    slope = jax.jit(jax.grad(lambda q: model.log_likelihood(start | {"fishing_q": q}, SERIES)))
    # So far out, only the year of least effort is left with any slope.
    assert_allclose(slope(40.0) / slope(30.0), np.exp(-10 * EFFORT.min()), rtol=1e-4)


def test_the_errors_by_age_are_those_of_leaving_out_each_cohort():
    design, after = np.c_[-AT_AGE[:, :-1].ravel(), INDEX[:-1, :-1].ravel()], INDEX[1:, 1:].ravel()
    cohort = np.subtract(*np.indices(INDEX[1:, 1:].shape)).ravel()
    line = np.linalg.lstsq(design, after)[0]
    changes = np.array([np.linalg.lstsq(design[cohort != k], after[cohort != k])[0] - line for k in set(cohort)])
    got = jc.walters_collie(AGES, estimate_survival=True)
    assert_allclose(got.se["survival"], np.linalg.norm(changes[:, 1]))
    assert 1 <= got.df <= len(changes) - 1


def test_equal_catches_give_the_jackknife_the_usual_degrees_of_freedom():
    ages = jc.AgeSeries(index=np.c_[p, p[::-1] / 2], catch=np.full((5, 2), 20), natural_mortality=M)
    assert_allclose(jc.walters_collie(ages).df, 5 - 1)


@pytest.mark.slow
def test_a_long_series_with_process_error_converges_quickly():
    """Far from the maximum its Hessian is indefinite, and the directions of the elimination are huge."""
    series = designs.stock(60, process_error=0.3).draw(np.random.default_rng(0))
    fit = jc.fit(jc.models.catch_survey(process_error=True), series)
    assert fit.status == jc.Status.OK and fit.iterations < 100
