import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcir as jc

KEY, REMOVAL = jax.random.key(0), jc.models.removal()
ROWS = np.random.default_rng(0).lognormal(size=30)


def test_a_large_sample_gives_the_asymptotic_error():
    boot = jc.bootstrap(KEY, REMOVAL, jc.Study(removals=[5400, 2600, 1390]))
    assert boot.n_failed == 0
    assert_allclose(boot.se["N"], boot.estimate.se["N"], rtol=0.06)
    assert_allclose(boot.interval("N", 0.9), np.quantile(boot.replicates["N"], [0.05, 0.95]))
    assert_allclose([boot.to_records()[0][key] for key in ("se", "low", "high")], [boot.se["N"], *boot.interval("N")])


def test_unbounded_replicates_are_counted_and_fill_the_upper_tail():
    with pytest.warns(jc.EstimationWarning, match="UNBOUNDED"):
        boot = jc.bootstrap(KEY, REMOVAL, jc.Study(removals=[40, 36, 33]))
    N = np.asarray(boot.replicates["N"])
    assert boot.n_failed == np.isinf(N).sum() > 50 and boot.interval("N").high == np.inf
    assert_allclose(boot.se["N"], N[np.isfinite(N)].std(ddof=1))
    assert "UNBOUNDED" in str(boot).splitlines()[0]


def test_no_estimate_means_no_bootstrap():
    with pytest.raises(ValueError, match="UNBOUNDED"):
        jc.bootstrap(KEY, REMOVAL, jc.Study(removals=[5, 7, 8]))


def mean(rows):
    return {"mean": rows.mean()}


@pytest.mark.parametrize("method", ["percentile", "basic", "BCa"])
def test_intervals_equal_scipys_from_the_same_replicates(method):
    boot = jc.resample(KEY, mean, ROWS)
    given = type("Result", (), {"bootstrap_distribution": np.asarray(boot.replicates["mean"])})
    expected = stats.bootstrap((ROWS,), np.mean, n_resamples=0, method=method, bootstrap_result=given)
    assert_allclose(boot.interval("mean", method=method), expected.confidence_interval)
    assert_allclose(boot.se["mean"], ROWS.std() / np.sqrt(30), rtol=0.06)


def test_strata_keep_their_sizes_and_pairs_stay_together():
    strata, offset = np.tile(["deep", "shoal", "shoal"], 10), np.tile([100, 0, 0], 10)
    within = np.sqrt(sum(ROWS[strata == name].var() * (strata == name).sum() for name in ("deep", "shoal"))) / 30
    assert_allclose(jc.resample(KEY, mean, ROWS + offset, strata=strata).se["mean"], within, rtol=0.06)
    paired = jc.resample(KEY, lambda rows: jc.index_removal(rows.mean(0), 500), np.c_[ROWS, 0.75 * ROWS])
    assert_allclose(paired.replicates["N"], 2000)
