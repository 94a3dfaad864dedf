"""Each variant in the gallery, against its likelihood written out in SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxcir as jc
from examples.variants import hyperstable, known_catchability, two_point_mixture, two_surveys, under_reported
from tests.conftest import ROOT


def left_of(X, removals):
    return X - np.r_[[0 * X], removals.cumsum(0)]


def of_hyperstable(data, X, survey_q, power):
    left = left_of(X, data.removals)
    return stats.poisson.logpmf(data.counts, survey_q * left * (left.sum(1)[:, None] / 1000) ** (power - 1)).sum()


def of_under_reported(data, X, survey_q, reported):
    study, tags = data["surveys"], data["tags"]
    surveys = stats.poisson.logpmf(study.counts, survey_q * left_of(X, study.removals / reported)).sum()
    return surveys + stats.binom.logpmf(tags["reported"], tags["shot"], reported)


def of_two_point_mixture(data, X, removal_q, shy, shy_ratio):
    passes = np.arange(len(data.removals) + 1)
    left = (1 - shy) * np.exp(-removal_q * passes) + shy * np.exp(-removal_q * shy_ratio * passes)
    cells, shares = np.append(data.removals, X - data.removals.sum()), np.append(-np.diff(left), left[-1])
    if cells[-1] < 0:
        return -np.inf
    return special.gammaln(X[0] + 1) + np.sum(cells * np.log(shares) - special.gammaln(cells + 1))


def of_known_catchability(data, N, survey_q):
    now = stats.poisson.logpmf([310, 262], survey_q * (N - np.array([0, 400]))).sum()
    return now + stats.lognorm.logpdf(0.1, 0.15, scale=survey_q)


def of_two_surveys(data, first, recruits, recruit_ratio, sd, autumn_q, spring_q):
    N, total = first, 0
    for t, R in enumerate(recruits):
        after = ((N + R) * np.exp(-0.125) - data["catch"][t]) * np.exp(-0.125)
        for name, q, timing in ("autumn", autumn_q, 0.875), ("spring", spring_q, 0.125):
            seen = [data[f"{name}_recruits"][t], data[f"{name}_postrecruits"][t]]
            medians = q * np.array([recruit_ratio * R, N]) * (after / (N + R)) ** timing
            total += (
                0
                if np.isnan(seen[0])
                else np.sum(
                    -((np.log(seen / medians) / sd) ** 2) / 2 - np.log(np.sqrt(2 * np.pi) * sd * np.array(seen))
                )
            )
        N = after
    return total


@pytest.mark.parametrize(
    ("example", "log_likelihood"),
    [
        (hyperstable, of_hyperstable),
        (under_reported, of_under_reported),
        (two_point_mixture, of_two_point_mixture),
        (known_catchability, of_known_catchability),
        (two_surveys, of_two_surveys),
    ],
)
def test_variant(example, log_likelihood):
    fit = jc.fit(example.model, example.data)
    layout = fit.layout.subset(list(fit.params))
    ours = np.asarray(layout.flatten(fit.params))
    simplex = {"method": "Nelder-Mead", "options": {"xatol": 1e-7, "fatol": 1e-9, "maxfev": 9000, "maxiter": 9000}}

    def loss(logs):
        return -log_likelihood(example.data, **layout.unflatten(np.exp(logs)))

    with np.errstate(all="ignore"):
        best = optimize.minimize(loss, np.log(ours) + 0.03, **(simplex if len(ours) < 10 else {"jac": "3-point"}))
    assert fit.status == jc.Status.OK
    assert_allclose(fit.log_likelihood, -best.fun, atol=1e-6)
    assert_allclose(ours, np.exp(best.x), rtol=1e-3)


def test_each_is_short():
    lengths = [len(path.read_text("utf-8").splitlines()) for path in (ROOT / "examples" / "variants").glob("*.py")]
    assert len(lengths) == 5 and max(lengths) < 40
