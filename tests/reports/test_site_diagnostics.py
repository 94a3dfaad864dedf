"""The advice in a report of many sites."""

import numpy as np
import pytest

import jaxcir as jc
from benchmarks.varying_capture import draw
from jaxcir.models.programmes.diagnostics import varying_capture

pytestmark = pytest.mark.filterwarnings("ignore::jaxcir.EstimationWarning")
CLUMPED = jc.models.sites(distribution="negative_binomial")


def cautions(sites, model=CLUMPED):
    return " ".join(jc.analyze(model, sites, profile=()).cautions)


@pytest.mark.parametrize("n_single", [0, 15])
def test_the_test_of_varying_capture_has_its_size(n_single):
    rng = np.random.default_rng(0)
    studies = [draw(rng, 0, n_single)[0] for _ in range(400)]
    tests = [varying_capture(CLUMPED, jc.fit(CLUMPED, sites).interior_params, sites) for sites in studies]
    for level in 0.05, 0.2, 0.5:
        share = np.mean([test.pvalue < level for test in tests])
        assert abs(share - level) < 3 * np.sqrt(level * (1 - level) / len(tests))


def test_varying_capture_is_noticed_where_chi_square_passes():
    rng = np.random.default_rng(0)
    analyses = [jc.analyze(CLUMPED, draw(rng, 0.5, 0)[0], profile=()) for _ in range(60)]
    passed = [x for x in analyses if x.goodness_of_fit.pvalue > 0.05]
    assert len(passed) > 20 and np.mean(["(1 | site) to the capture" in " ".join(x.cautions) for x in passed]) > 0.7


def test_single_passes_cannot_show_that_capture_varies():
    sites = draw(np.random.default_rng(0), 0, 30)[0].replace(effort=np.linspace(0.5, 2, 30))
    assert np.isnan(varying_capture(CLUMPED, {"capture_coef": np.array([-0.4])}, sites).pvalue)


def test_advice_names_a_term_that_tells_the_rows_apart():
    sites = draw(np.random.default_rng(0), 1, 0)[0]
    assert "add (1 | site) to the capture" in cautions(sites)
    assert "add (1 | row)" in cautions(sites.replace(covariates={"site": np.arange(30) // 3}))


def test_later_pass_is_advised_only_where_it_could_be_estimated():
    sites = draw(np.random.default_rng(0), 1, 0)[0]
    assert "later_pass" in cautions(sites)
    said = cautions(sites.replace(removals=sites.removals * [1, 1, np.nan]))
    assert "The catches decline in ways" in said and "later_pass" not in said


@pytest.mark.slow
def test_the_advised_model_converges_where_a_site_has_a_flat_top():
    """In each of these, Laplace's method with no guard is drawn to a point where it is infinite."""
    rng, model = np.random.default_rng(2), jc.models.sites(capture="~ (1 | site)", distribution="negative_binomial")
    studies = [draw(rng, 0.5, 0)[0] for _ in range(214)]
    for i in 165, 199, 213:
        fit = jc.fit(model, studies[i])
        assert fit.status == jc.Status.OK and 0.6 < fit.value["capture_sd"][0] < 1.5
