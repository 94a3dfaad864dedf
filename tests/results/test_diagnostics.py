"""An interval that is not to be trusted says so, and one that is stays quiet."""

import jax
import numpy as np
import pytest

import jaxcir as jc
from benchmarks import designs
from tests.inference.test_fit import NORMAL, REMOVAL, Y
from tests.models.test_open import AGES, SERIES

KEY = jax.random.key(0)
FEW, MANY, EMPTIED = (jc.Study(removals=catch) for catch in ([15, 8, 4], [540, 260, 90], [540, 26, 1]))
SEEN = np.array([[15.0, 15], [5, 13]])
DAYS = 500 * 0.9 ** np.arange(10) + np.tile([3, -3], 5)
TRAPS = np.random.default_rng(0).poisson([40, 20], (30, 2)).astype(float)


def mean_index(rows):
    return jc.index_removal(rows.mean(0), 500)


DOUBTED = {
    "few animals.*calibrated_interval": lambda: jc.profile_interval(REMOVAL, FEW, "N"),
    "few animals.*--interval calibrated": lambda: jc.fit(REMOVAL, FEW).interval("N"),
    "few animals.*models.removal": lambda: jc.carle_strub([15, 8, 4]).interval("N"),
    "few animals": lambda: jc.profile_interval(REMOVAL, jc.Study(removals=[[540, 9], [260, 3], [90, 1]]), "X"),
    "few animals.*models.combined": lambda: jc.cir_index_mean(SEEN, [35, 5], var=SEEN).interval("N"),
    "bias.*calibrated": lambda: jc.fit(
        jc.models.catch_survey(), designs.stock(40).draw(np.random.default_rng(0))
    ).interval("q"),
    "bias.*--interval calibrated": lambda: jc.fit(
        jc.join({"stock": jc.models.catch_survey(random_catch=True)}),
        {"stock": designs.stock(16, random_catch=True).draw(np.random.default_rng(0))},
    ).interval("q"),
    "near a limit.*profile_interval": lambda: jc.fit(REMOVAL, EMPTIED).interval("N"),
    "imprecise.*fieller": lambda: jc.productivity([0.15, 0.35], 0.5, n=30).interval("productivity"),
    "imprecise.*Use calibrated": lambda: jc.index_removal(SEEN, [35, 5], var=SEEN).interval("N"),
    "imprecise.*Use more or larger samples": lambda: jc.from_subsamples(
        lambda mean: jc.delta(lambda x: {"y": x}, mean, bounds={"y": (0, np.inf)}), np.array([0.0, 0, 1, 9])
    ).interval("y"),
    "fewer than 3 degrees": lambda: jc.profile_interval(REMOVAL, MANY, "N", dispersion="estimate"),
    "bias.*models.removal": lambda: jc.delury(DAYS, 1).interval("N"),
    "bias.*age_structured": lambda: jc.walters_collie(AGES, estimate_survival=True).interval("q"),
    "bootstrap from a fit at or near a limit": lambda: jc.bootstrap(KEY, REMOVAL, EMPTIED).interval("N"),
    "bootstrap takes the variance as known": lambda: jc.bootstrap(
        KEY, jc.models.catch_survey(), SERIES, n_resamples=20
    ).interval("q"),
    "fewer than 25 rows.*from_subsamples": lambda: jc.resample(KEY, mean_index, TRAPS[:6]).interval("N"),
    "test of fit is unreliable": lambda: jc.goodness_of_fit(REMOVAL, FEW),
}


@pytest.mark.parametrize("words", DOUBTED)
def test_it_warns_once(words):
    with pytest.warns(jc.EstimationWarning, match=words) as caught:
        DOUBTED[words]()
    assert len(caught) == 1 and caught[0].filename == __file__


@pytest.mark.filterwarnings("error")
def test_it_is_quiet_otherwise():
    for study in MANY, jc.Study(removals=[77, 50, 37]):
        (
            jc.profile_interval(REMOVAL, study, "N"),
            jc.fit(REMOVAL, study).interval("N"),
            jc.goodness_of_fit(REMOVAL, study),
        )
        assert not jc.analyze(REMOVAL, study).cautions
    jc.bootstrap(KEY, REMOVAL, MANY).interval("N"), jc.resample(KEY, mean_index, TRAPS).interval("N")
    jc.delury(DAYS, 1, ricker=True).interval("N"), jc.leslie(DAYS, 1).interval("N")
    # Measurements are not counts, even where they are whole.
    jc.profile_interval(NORMAL, 10 * Y, "mean")
    assert "Caution: With so few animals" in str(jc.fit(REMOVAL, FEW))


@pytest.mark.parametrize(("distribution", "warns"), [("negative_binomial", True), ("normal", False)])
def test_clumped_counts_can_be_few_but_measurements_cannot(distribution, warns):
    model = jc.models.index_removal(distribution=distribution)
    study = jc.Study(counts=[21, 6, 14, 3, 9, 1, 4, 2], removals=[100] * 7)
    assert any("few animals" in caution for caution in jc.analyze(model, study, profile=()).cautions) == warns


def test_one_doubt_does_not_hide_another():
    said = jc.analyze(REMOVAL, FEW, dispersion="estimate").cautions
    assert any("few animals" in text for text in said) and any("fewer than 3 degrees" in text for text in said)


def test_a_report_does_not_say_that_none_are_left():
    analysis = jc.analyze(REMOVAL, jc.Study(removals=[3, 1, 1]))
    assert "as many as 287 may be left" in " ".join(str(analysis).split())
    assert "more animals may remain" in analysis.report.explanation
    assert any("calibrated" in caution for caution in analysis.cautions)
