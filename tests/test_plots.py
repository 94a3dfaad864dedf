"""What each picture shows. The docstrings and the command's tests draw the rest."""

import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import jaxcir as jc


@pytest.fixture
def ax():
    return Figure().subplots()


def test_data_fit_and_residuals(ax):
    test = jc.goodness_of_fit(jc.models.removal(), jc.Study(removals=[77, 0, 37], removal_effort=[1, 0, 1]))
    assert jc.plots.fitted(test, ax=ax) is ax
    assert_allclose(ax.lines[0].get_ydata(), [77, np.nan, 37])
    assert_allclose(ax.lines[1].get_ydata()[::2], test.expected[::2])
    assert_allclose(jc.plots.residuals(test, ax=ax).lines[-1].get_ydata(), test.residuals)


def test_the_profile_marks_its_cutoff(ax):
    jc.plots.profile(jc.ProfileCurve(np.arange(1.0, 4), np.array([4.0, 0, 4])), confidence_level=0.9, ax=ax)
    assert_allclose(ax.lines[1].get_ydata(), 2.705543, rtol=1e-6)


def test_the_bootstrap_accounts_for_every_replicate(ax):
    values = np.r_[np.linspace(80, 120, 97), 1e6, np.inf, np.inf]
    boot = jc.Bootstrap(jc.two_pass([60, 20]), {"N": jnp.asarray(values)}, jnp.where(values == np.inf, 2, 0))
    jc.plots.bootstrap(boot, ax=ax)
    assert sum(bar.get_height() for bar in ax.patches) == 97 and ax.get_title() == "98 OK, 2 UNBOUNDED; 1 off the scale"


def test_an_infeasible_habitat_estimate_says_so(ax):
    with pytest.warns(jc.EstimationWarning):
        estimate = jc.habitat_use([[8.0, 4], [2, 3]], var=0.1)
    assert jc.plots.habitat(estimate, ax=ax).get_title().startswith("INFEASIBLE")
    assert_allclose([bar.get_height() for bar in ax.patches], estimate.value["proportion"].T.ravel())


def test_effects_and_sites(ax, at_root):
    model, streams = jc.models.sites("~ cover", "~ depth"), jc.read_sites("examples/data/streams.csv")
    fit = jc.fit(model, streams)
    depth, chance = jc.plots.effect(model, fit, streams, "depth", ax=ax).lines[-1].get_data()
    assert_allclose(np.log(chance / (1 - chance)), np.c_[np.ones_like(depth), depth] @ fit.value["capture_coef"])
    jc.plots.effect(model, fit, streams, "cover", ax=ax)
    assert_allclose(ax.lines[-1].get_ydata(), np.exp(np.cumsum(fit.value["abundance_coef"])))
    assert_allclose(ax.collections[-1].get_segments()[0][:, 1], np.exp(np.array(fit.interval("abundance_coef"))[:, 0]))
    assert_allclose(jc.plots.sites(fit, ax=ax).lines[-1].get_ydata(), np.sort(fit.value["site_N"]))
    with pytest.raises(ValueError, match=r"it has cover \(abundance\), depth \(capture\)"):
        jc.plots.effect(model, fit, streams, "area")
