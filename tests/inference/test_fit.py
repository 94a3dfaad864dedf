from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcir as jc

REMOVAL = jc.models.removal()
Y = np.array([4.1, 5.3, 3.2, 6.8, 5.5])
NORMAL = jc.Model(
    lambda p, y: jax.scipy.stats.norm.logpdf(y, p["mean"], p["sd"]).sum(),
    lambda y: {"mean": y[0], "sd": jnp.ptp(y)},
    bounds=lambda y: {"sd": (0, np.inf)},
    derived=lambda p, y: {"cv": p["sd"] / p["mean"]},
    moments=lambda p, y: (y, p["mean"], p["sd"] ** 2),
)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_users_model_in_any_unit(unit):
    fit, sd = jc.fit(NORMAL, unit * Y), Y.std()
    assert fit.status == jc.Status.OK and fit.n_params == 2
    assert_allclose([fit.value["mean"], fit.value["sd"]], unit * np.array([Y.mean(), sd]), rtol=1e-9)
    assert_allclose([fit.se["mean"], fit.se["sd"]], unit * sd / np.sqrt([5, 10]), rtol=1e-5)
    assert_allclose(fit.se["cv"], sd / Y.mean() * np.sqrt(0.1 + (sd / Y.mean()) ** 2 / 5), rtol=1e-5)


def test_fixed_parameters_and_expected_information():
    fit = jc.fit(NORMAL, Y, fixed={"sd": 2.0}, information="expected")
    assert fit.n_params == 1 and fit.value["sd"] == 2 and np.isnan(fit.se["sd"])
    assert_allclose(fit.se["mean"], 2 / np.sqrt(5))


@pytest.mark.parametrize("scale", [1e3, 1e6, 1e10])
@pytest.mark.parametrize("effort", [1e-8, 1, 1e8])
def test_any_population_size_and_unit_of_effort(scale, effort):
    fit = jc.fit(REMOVAL, jc.Study(removals=scale * np.array([40, 20, 10]), removal_effort=effort))
    assert fit.status == jc.Status.OK
    assert abs(fit.value["N"] - 80 * scale) < 3  # the continuous maximum is about two animals lower
    assert_allclose(fit.value["removal_q"] * effort, np.log(2), rtol=1e-3)


def test_further_starts_find_the_higher_maximum():
    def two_hills(p, _):
        return jnp.logaddexp(-0.5 * jnp.log(p["N"]) ** 2, 3 - 2 * (jnp.log(p["N"]) - 5) ** 2)

    fit = jc.fit(jc.Model(two_hills, lambda _: {"N": 1.0}, bounds=lambda _: {"N": (0, np.inf)}), 0.0)
    assert_allclose(np.log(fit.value["N"]), 5, rtol=1e-4)


def test_a_faint_maximum_is_not_left_early_for_fear_of_a_ridge():
    # The root of Σ 1/(N − i) + 3 log(1 − 14/(3 N − 13)), over i from 0 to 13.
    assert_allclose(jc.fit(REMOVAL, jc.Study(removals=[4, 5, 5])).value["N"], 93.2544054, rtol=1e-7)


def test_a_fit_whose_main_quantity_has_no_value_is_not_ok():
    """With no successes the chance is 0, and the mean size of a success then has no bearing on anything."""
    model = jc.Model(
        lambda p, n: -n * p["chance"] * (1 + (p["size"] - 2) ** 2),
        lambda n: {"size": 2.0, "chance": 0.1},
        bounds=lambda n: {"chance": (0, 1)},
        derived=lambda p, n: {"total": n * p["size"]},
        targets=(),
    )
    with pytest.warns(jc.EstimationWarning, match="NOT_IDENTIFIABLE"):
        assert np.isnan(jc.fit(model, 10.0).value["total"])


def test_a_ridge_names_its_parameters():
    ridge = jc.Model(lambda p, y: -((p["a"] + p["b"] - y) ** 2) - p["c"] ** 2, lambda y: dict.fromkeys("abc", 1.0))
    with pytest.warns(jc.EstimationWarning, match=r"NOT_IDENTIFIABLE.*\(a, b\)"):
        assert np.isnan(jc.fit(ridge, 3.0).value["a"])


@pytest.mark.parametrize(
    ("log_likelihood", "cause"),
    [
        (lambda p, y: jnp.log(-1 - p["a"] ** 2), "The log-likelihood is not finite at the start"),
        (
            lambda p, y: jnp.sqrt(y * p["a"]) - p["a"] ** 2,
            "A derivative of the log-likelihood is not finite at the start",
        ),
    ],
)
def test_what_is_not_finite_at_the_start_is_named(log_likelihood, cause):
    model = jc.Model(log_likelihood, lambda y: {"a": 1.0})
    with pytest.warns(jc.EstimationWarning, match=f"NOT_CONVERGED: {cause}"):
        assert not jc.fit(model, 0.0).ok
        assert cause in " ".join(str(jc.analyze(model, 0.0)).split())


def test_second_derivatives_in_the_data():
    hessian = jax.jit(jax.hessian(lambda y: jc.fit(NORMAL, y).value["sd"]))(Y)
    assert_allclose(hessian, jax.hessian(jnp.std)(Y), atol=1e-8)


def test_failed_rows_leak_no_nan_into_a_gradient():
    catches = np.array([[77.0, 50, 37], [0, 0, 0], [5, 7, 8], [9, 0, 0], [np.nan, 1, 1]])

    def total(scale):
        fits = jax.vmap(lambda catch: jc.fit(REMOVAL, jc.Study(removals=catch, removal_effort=scale)))(catches)
        return jnp.where(fits.status == jc.Status.OK, fits.value["removal_q"], 0).sum(), fits.status

    (q, status), slope = jax.jit(jax.value_and_grad(total, has_aux=True))(1.0)
    assert [jc.Status(code).name for code in status.tolist()] == [
        "OK",
        "NOT_IDENTIFIABLE",
        "UNBOUNDED",
        "BOUNDARY",
        "INVALID_DATA",
    ]
    assert_allclose(slope, -q, rtol=1e-6)


def test_dispersion_scales_the_errors():
    study = jc.Study(removals=[450, 110, 180])
    plain, test = jc.fit(REMOVAL, study), jc.goodness_of_fit(REMOVAL, study)
    assert_allclose(jc.fit(REMOVAL, study, dispersion=4).se["N"], 2 * plain.se["N"])
    assert_allclose(jc.fit(REMOVAL, study, dispersion="estimate").se["N"], np.sqrt(test.dispersion) * plain.se["N"])


def test_an_equal_model_and_shape_compile_nothing(compilations):
    jc.fit(jc.models.removal(), jc.Study(removals=[77, 50, 37]))
    compilations.clear()
    jc.fit(jc.models.combined(["removal"]), jc.Study(removals=np.array([9, 4, 1]), removal_effort=[1, 2, 1]))
    assert not compilations
    jax.jit(lambda x: x + 1)(1.0)
    assert compilations


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: jc.fit(NORMAL, Y, fixed={"mu": 1}), "fixed names 'mu'"),
        (lambda: jc.fit(NORMAL, Y, start={"sd": [1, 2]}), "shape"),
        (lambda: jc.fit(NORMAL, Y, information="fisher"), "information must be"),
        (lambda: jc.fit(NORMAL, np.r_[Y[:4], np.nan]), r"data\[4\] is nan"),
        (lambda: jc.fit(jc.models.removal, Y), "must be a Model"),
        (lambda: jc.fit(REMOVAL, Y), "must be a jaxcir.Study"),
        (lambda: jc.fit(replace(NORMAL, start=lambda y: {"mean": np.ones(601), "sd": 1}), Y), "600 parameters"),
        (lambda: jc.bootstrap(jax.random.key(0), NORMAL, Y), "`simulate` hook"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
