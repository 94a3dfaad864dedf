import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxcir as jc

Z = stats.norm.ppf(0.975)


def ratio(p):
    return jc.change_in_ratio(p, [50, 5], n=[200, 200])


def test_wald_intervals_stay_in_range():
    got = ratio([0.3, 0.27])
    N, se = float(got.value["N"]), float(got.se["N"])
    assert N - Z * se < 0
    assert_allclose(got.interval("N"), 55 + (N - 55) * np.exp(np.array([-Z, Z]) * se / (N - 55)))
    assert 0 < got.interval("exploitation").low < got.interval("exploitation").high < 1


def excess(N, p):
    """Fieller's pivot for N (p₁ − p₂) − (R_x − R p₂), less its critical value."""
    variance = np.array(p) * (1 - np.array(p)) / 200
    return (N * (p[0] - p[1]) - 50 + 55 * p[1]) ** 2 / (N**2 * variance[0] + (N - 55) ** 2 * variance[1]) - Z**2


def test_fieller_intervals():
    clear, unclear = [0.4, 0.2], [0.3, 0.27]
    expected = [optimize.brentq(excess, *ends, args=(clear,)) for ends in ((55, 195), (195, 1e5))]
    assert_allclose(ratio(clear).interval("N", method="fieller"), expected)
    assert_allclose(
        ratio(unclear).interval("N", method="fieller"), [optimize.brentq(excess, 55, 1000, (unclear,)), np.inf]
    )


def test_covariance_blocks():
    got = ratio([0.4, 0.2])
    assert got.covariance("X").shape == (2, 2) and got.covariance("N", "X").shape == (2,)
    assert_allclose(got.covariance("X").sum(), got.se["N"] ** 2)
    with pytest.raises(ValueError, match="no quantity 'M'"):
        got.covariance("M")


def test_a_failure_warns_once_and_leads_its_printout():
    with pytest.warns(jc.EstimationWarning, match="closed") as caught:
        got = ratio([0.2, 0.3])
    assert len(caught) == 1 and caught[0].filename == __file__
    assert str(got).startswith("INFEASIBLE") and not got.ok and got.value["N"] < 0
    assert np.isnan(got.interval("N")).all()
    assert jax.tree.structure(got) == jax.tree.structure(ratio([0.4, 0.2]))


def test_tables():
    got = ratio(pd.Series([0.4, 0.2]))
    assert str(got).splitlines()[2].split()[:2] == ["N", "195"]
    assert list(pd.DataFrame(got.to_records()).quantity[:3]) == ["N", "X[0]", "X[1]"]
    assert "<b>" not in jc.Table([{"<b>": "<b>"}], above=["<b>"], below=["<b>"])._repr_html_()
    assert "and 1 more rows" in repr(jc.Table([{"a": 1}] * 201))
    with pytest.raises(dataclasses.FrozenInstanceError):
        got.status = 0


def test_a_batch_prints_its_statuses():
    got = jax.vmap(ratio)(np.array([[0.4, 0.2], [0.2, 0.3], [0.3, 0.3], [1.3, 0.2]]))
    assert str(got).startswith("1 OK, 1 UNBOUNDED, 1 INFEASIBLE, 1 INVALID_DATA")
    assert got.interval("X").low.shape == (4, 2)


def test_the_whole_covariance_is_labelled():
    fit = jc.fit(jc.models.removal(), jc.Study(removals=[77, 50, 37]))
    matrix = fit.covariance()
    frame = pd.DataFrame(matrix)
    assert list(frame.index) == list(frame.columns) == [row["quantity"] for row in fit.to_records()]
    assert_allclose(frame.loc["N", "removal_q"], fit.covariance("N", "removal_q"))
    assert_allclose(np.sqrt(np.diag(matrix)), pd.DataFrame(fit.table())["se"])


def test_a_fit_that_was_stored_before_its_fields_were_grouped_still_opens():
    fit = jc.fit(jc.models.removal(), jc.Study(removals=[77, 50, 37]))
    old = {
        name: x for name, x in vars(fit).items() if name not in ("ranges", "uncertainty", "flags", "point", "signature")
    }
    old |= {"_jacobian": fit.uncertainty.jacobian, "_weighted": fit.uncertainty.weighted, "_ratios": {}, "_advice": ()}
    old |= {"_bounds": fit.ranges, "_culprits": fit.flags.culprits, "_point": fit.point, "_doubt": np.int64(3)}
    stored = object.__new__(jc.Fit)
    stored.__setstate__(old)
    assert_allclose(stored.covariance("N", "removal_q"), fit.covariance("N", "removal_q"))
    assert "fewer than 3 degrees of freedom" in str(stored) and len(jc.aic_table([stored, fit]).rows) == 2
