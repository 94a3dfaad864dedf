import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxcir as jc

MODEL, REMOVED = jc.models.continuous_cir(), np.array([200.0, 900, 2000, 2600, 4000])
EXPLOITED, SEEN = np.array([61.0, 40, 52, 31, 30]), np.array([100.0, 80, 120, 70, 90])


def season(exploited=EXPLOITED, removed=REMOVED):
    return {"counts": np.c_[exploited, SEEN - exploited], "removed": removed}


def test_against_scipy():
    def loss(p):
        odds = p[0] * (1 - p[1] * REMOVED / 4000)
        return -stats.binom.logpmf(EXPLOITED, SEEN, odds / (1 + odds)).sum()

    best, fit = optimize.minimize(loss, [1, 0.5], method="Nelder-Mead", tol=1e-11), jc.fit(MODEL, season())
    assert_allclose(
        [fit.value["initial_ratio"], fit.value["exploitation"], fit.log_likelihood], [*best.x, -best.fun], 1e-6
    )
    assert_allclose(fit.value["N"], 4000 / best.x[1], rtol=1e-6)


def test_a_ratio_that_rises_sets_no_upper_limit():
    with pytest.warns(jc.EstimationWarning, match="UNBOUNDED.*did not decline"):
        fit = jc.fit(MODEL, season(SEEN - EXPLOITED))
    assert fit.value["N"] == np.inf and fit.value["exploitation"] == 0


@pytest.mark.parametrize(("removed", "message"), [(REMOVED[::-1], "cumulative"), (0 * REMOVED, "above 0")])
def test_removals_must_be_cumulative(removed, message):
    with pytest.raises(ValueError, match=message):
        jc.fit(MODEL, season(removed=removed))
