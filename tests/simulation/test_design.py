"""Simulation studies, planning and sensitivity."""

import chex
import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcir as jc

INDEX, TRUTH = jc.models.index_removal(), {"N": 4000, "survey_q": 0.1}


def plan(effort):
    return jc.Study(counts=[1, 1], removals=[3000], survey_effort=effort)


def variance(before, after):
    """Of N = R c₁/(c₁ − c₂), for Poisson counts with mean rates 400 and 100."""
    return 3000**2 * (100**2 * 400 / before + 400**2 * 100 / after) / 300**4


def test_a_study_of_an_estimator_whose_distribution_is_known():
    model = jc.Model(
        lambda p, y: -((y - p["N"]) ** 2) / 2,
        lambda y: {"N": y},
        simulate=lambda key, p, y: p["N"] + jax.random.normal(key),
    )
    chex.clear_trace_counter()
    shifted = chex.assert_max_traces(lambda y: jc.delta(lambda y: {"N": y + 0.5}, y, var=1.0), n=1)
    grid = jc.scenario_grid({}, N=[10, 20, 40])
    rows = jc.simulation_study(jax.random.key(0), model, grid, 0.0, {"shifted": shifted}, n=4000, bands=[0.1]).rows
    for row, N in zip(rows, (10, 20, 40), strict=True):
        error = stats.norm(0.5)
        expected = {"median": N + 0.5, "bias": 0.5, "rmse": 1.25**0.5, "coverage": error.cdf(1.96) - error.cdf(-1.96)}
        for name, value in (expected | {"within_0.1": error.cdf(N / 10) - error.cdf(-N / 10)}).items():
            assert abs(row[name] - value) <= 4 * row[f"{name}_mcse"] + 1e-3, name
        assert_allclose([row["bias_mcse"], row["OK"], row["truth"]], [4000**-0.5, 1, N], rtol=0.05)


def test_failures_count_as_misses():
    estimators = {"closed": lambda study: jc.index_removal(study.counts[:, 0], 3000, var=study.counts[:, 0])}
    [row] = jc.simulation_study(
        jax.random.key(0), INDEX, {"weak": {"N": 1e5, "survey_q": 1e-3}}, plan(1), estimators
    ).rows
    assert row["INFEASIBLE"] > 0.3 and row["coverage"] <= row["OK"]
    assert_allclose(sum(row[status.name] for status in jc.Status), 1)


def test_expected_precision():
    assert_allclose(jc.expected_precision(INDEX, TRUTH, plan([2, 3])).se["N"] ** 2, variance(2, 3), rtol=1e-6)


def test_the_bias_of_a_wrong_estimator():
    design = jc.Study(counts=np.full((2, 2), 375), removals=[[250, 50]])
    got = jc.expected_precision(
        jc.models.cir("class"), {"X": [500, 500], "survey_class_ratio": [2]}, design, estimator=jc.models.cir()
    )
    assert_allclose(got.bias["N"], jc.cir_bias([500, 500], [250, 50], 2.0).value["N_bias"], rtol=1e-6)
    assert_allclose(got.rmse["N"] ** 2, got.bias["N"] ** 2 + got.se["N"] ** 2)


def test_sample_size():
    assert_allclose(jc.required_sample_size(INDEX, TRUTH, plan, 0.02), variance(1, 1) / 80**2, rtol=1e-6)


def test_the_best_split_of_a_budget():
    costs = np.array([1.0, 3.0])
    best, worth = (
        jc.allocate_effort(INDEX, TRUTH, plan, 30, costs),
        np.sqrt([variance(1, np.inf), variance(np.inf, 1)] / costs),
    )
    assert_allclose(best.effort, 30 * worth / (worth @ costs), rtol=1e-4)
    assert_allclose(best.cv, np.sqrt(variance(*best.effort)) / 4000, rtol=1e-6)


def test_sensitivity_to_each_datum():
    got = jc.sensitivity(INDEX, jc.Study(counts=[300, 100], removals=[2000]))
    assert_allclose([*got.derivative.counts[:, 0], got.elasticity.removals[0, 0]], [-5, 15, 1], rtol=1e-6)


@pytest.mark.parametrize("failure", ["mortality", "visibility", "trend", "reporting"])
def test_sensitivity_to_assumptions_predicts_a_small_failure(failure):
    X, removed, size = np.array([4000.0, 6000]), np.array([2000.0, 500]), {failure: 1e-5}.get
    seen = np.array([X, (X - removed) * (1 - size("mortality", 0)) * (1 + size("trend", 0))]) * [
        1,
        1 + size("visibility", 0),
    ]
    model = jc.models.combined(("cir", "index"))
    biased = jc.fit(model, jc.Study(counts=seen, removals=[removed * [1, 1 + size("reporting", 0)]])).value["N"]
    slope = jc.assumption_sensitivity(model, jc.Study(counts=[X, X - removed], removals=[removed]))[failure]
    assert_allclose(np.ravel(slope)[-1], (biased / 1e4 - 1) / 1e-5, rtol=1e-3)


def test_a_study_has_a_column_for_each_axis_and_keeps_its_replicates():
    grid = jc.scenario_grid({"X": [500]}, removal_q=[0.2, 0.8])
    for scenarios in grid, {"low": grid["removal_q=0.2"], "high": grid["removal_q=0.8"]}:
        table = jc.simulation_study(jax.random.key(0), jc.models.removal(), scenarios, jc.Study(removals=np.ones(3)))
        summary, each = pd.DataFrame(table), pd.DataFrame(table.replicates)
        assert list(summary.columns[:4]) == ["scenario", "removal_q", "estimator", "quantity"]
        covered = (each.low <= each.truth) & (each.truth <= each.high)
        assert_allclose(covered.groupby(each.removal_q).mean(), summary.set_index("removal_q").coverage)
