import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import betaln, xlogy

import jaxcir as jc
from tests.inference.test_fit import NORMAL, REMOVAL, Y

CUTOFF = stats.chi2.ppf(0.95, 1)
pytestmark = pytest.mark.filterwarnings("ignore::jaxcir.EstimationWarning")


def profile(N, catch):
    """Given N, the best capture probability is the catch over the animals exposed."""
    total, exposed = sum(catch), np.sum(N - np.r_[0, np.cumsum(catch)[:-1]])
    choose = -np.log(N + 1) - betaln(N - total + 1, total + 1)
    return choose + xlogy(total, total / exposed) + (exposed - total) * np.log1p(-min(total / exposed, 1 - 1e-16))


def limits(catch, dispersion=1):
    total, gaps = sum(catch), np.r_[0, np.logspace(-3, 8, 2000)]
    heights = np.array([profile(total + gap, catch) for gap in gaps])
    top = heights.argmax()
    best = -optimize.minimize_scalar(
        lambda gap: -profile(total + gap, catch), bounds=gaps[[max(top - 1, 0), min(top + 1, 2000)]]
    ).fun

    def excess(gap):
        return 2 * (max(best, heights[top]) - profile(total + gap, catch)) / dispersion - CUTOFF

    low = 0 if excess(0) < 0 else optimize.brentq(excess, 0, gaps[top])
    return total + np.array([low, np.inf if excess(gaps[-1]) < 0 else optimize.brentq(excess, gaps[top], gaps[-1])])


@pytest.mark.parametrize(
    "catch",
    [
        [77, 50, 37],
        [100, 75, 240],
        [5, 7, 8],
        [9, 0, 0],
        [20, 3, 0],
        [12, 9, 8],
        [1, 0, 0],
        [0, 1, 0],
        [4000, 3900, 3750],
        [30, 30, 30],
    ],
    ids=str,
)
def test_against_a_direct_search(catch):
    assert_allclose(jc.profile_interval(REMOVAL, jc.Study(removals=catch), "N"), limits(catch), rtol=2e-4)


def test_dispersion_widens_it():
    got = jc.profile_interval(REMOVAL, jc.Study(removals=[540, 260, 90]), "N", dispersion=3)
    assert_allclose(got, limits([540, 260, 90], 3), rtol=1e-5)


def test_a_huge_population_has_its_wald_interval():
    study = jc.Study(removals=[4e11, 2e11, 1e11])
    fit = jc.fit(REMOVAL, study)
    gaps = np.subtract(jc.profile_interval(REMOVAL, study, "N"), fit.value["N"])
    assert_allclose(gaps / fit.se["N"], [-1.96, 1.96], rtol=0.01)


def test_no_estimate_gives_no_interval():
    with pytest.warns(jc.EstimationWarning, match="NOT_IDENTIFIABLE"):
        assert np.isnan(jc.profile_interval(REMOVAL, jc.Study(removals=[0, 0, 0]), "N")).all()


@pytest.mark.parametrize("catch", [[77, 50, 37], [5, 7, 8], [20, 3, 0]], ids=str)
def test_a_derived_quantity_has_the_mapped_interval(catch):
    got = jc.profile_interval(REMOVAL, jc.Study(removals=catch), "exploitation")
    assert_allclose(got, sum(catch) / limits(catch)[::-1], rtol=2e-4)


@pytest.mark.parametrize("rare", [[12, 9, 8], [24, 15, 14]], ids=["open", "finite"])
def test_a_poorly_known_class_sets_the_limit_of_the_total(rare):
    """The common class is the cheaper way for N to grow at first, but the rare one is the way to its limit."""
    common = [60_000, 24_000, 9600]
    got = jc.profile_interval(REMOVAL, jc.Study(removals=np.c_[common, rare]), "N").high
    sizes, heights = [], []
    for catch, gaps in (common, np.linspace(6000, 7200, 1201)), (rare, np.logspace(0, 9, 9000)):
        sizes.append(sum(catch) + gaps)
        heights.append(np.array([profile(N, catch) for N in sizes[-1]]))
    inside = 2 * np.add.outer(*(height.max() - height for height in heights)) < CUTOFF
    assert_allclose(got, np.inf if inside[:, -1].any() else np.add.outer(*sizes)[inside].max(), rtol=5e-5)


def test_a_stride_onto_a_worse_branch_is_undone():
    study = jc.datasets.snow_crab().replace(
        counts=[[183, 401], [314, 627]], removals=[[188, 634], [168, 540]], survey_effort=[0.01972153, 0.03744281]
    )
    got = jc.profile_interval(jc.models.combined(("cir", "index"), survey="class"), study, "N")
    assert_allclose(got, [6484.629, np.inf], rtol=1e-6)


def test_a_faint_slope_at_the_lower_limit_does_not_open_the_upper():
    model = jc.models.combined(("cir", "removal"), survey="class")
    study = jc.Study(counts=[[2, 2, 1], [3, 0, 0]], removals=[[3, 0, 3], [1, 3, 1]], schedule="SRRS")
    high = float(jc.profile_interval(model, study, "X").high[2])
    drop = jc.fit(model, study).log_likelihood - jc.fit(model, study, fixed={"X": [None, None, high]}).log_likelihood
    assert_allclose(2 * drop, CUTOFF, rtol=1e-3)


def test_a_quantity_without_bounds():
    margin = Y.std() * np.sqrt(np.expm1(CUTOFF / len(Y)))
    assert_allclose(jc.profile_interval(NORMAL, Y, "mean"), Y.mean() + np.array([-margin, margin]), rtol=1e-6)


def test_the_curve():
    study = jc.Study(removals=[77, 50, 37])
    curve, best = jc.profile_curve(REMOVAL, study, "N"), profile(float(jc.fit(REMOVAL, study).value["N"]), [77, 50, 37])
    assert_allclose(curve.deviance, [2 * (best - profile(N, [77, 50, 37])) for N in curve.value.tolist()], atol=1e-5)


def test_it_refuses_a_derivative():
    with pytest.raises(TypeError, match="no derivative"):
        jax.eval_shape(jax.grad(lambda y: jc.profile_interval(NORMAL, y, "mean").low), Y)


def cir_deviances(study, X):
    """At each row of X, with the binomial likelihood written out."""
    x, y = np.moveaxis(X[:, None] - np.cumsum([[0, 0], *study.removals], 0), -1, 0)
    heights = stats.binom.logpmf(study.counts[:, 0], study.counts.sum(1), x / (x + y)).sum(1)
    return 2 * (heights.max() - heights)


@pytest.mark.parametrize(
    ("counts", "removals"),
    [
        ([[2, 5], [0, 4]], [[3, 19]]),
        ([[2, 1], [0, 4]], [[3, 2]]),
        ([[8, 0], [0, 2]], [[12, 13]]),
        ([[2, 4], [0, 6]], [[1, 4]]),
    ],
    ids=str,
)
def test_sparse_studies_against_a_grid(counts, removals):
    """A walk from the maximum misses a branch of each."""
    model, study = jc.models.cir(), jc.Study(counts=counts, removals=removals)
    ticks = np.r_[np.geomspace(1e-7, 0.1, 60, endpoint=False), np.geomspace(0.1, 1e7, 900)]
    X = study.removals + np.stack(np.meshgrid(ticks, ticks, indexing="ij"), -1).reshape(-1, 2)
    deviances = cir_deviances(study, X)
    inside = np.c_[X.sum(1), X][deviances < CUTOFF]
    got = np.c_[np.array(jc.profile_interval(model, study, "N")), np.array(jc.profile_interval(model, study, "X"))]
    assert_allclose(got, [inside.min(0), np.where(inside.max(0) > 1e6, np.inf, inside.max(0))], rtol=0.025)
    places = slice(60, 500, 40)
    curve = jc.profile_curve(model, study, "X", removals[0][1] + ticks[places], index=1)
    assert_allclose(curve.deviance, deviances.reshape(len(ticks), -1).min(0)[places], atol=0.01)


def test_the_curve_of_a_total_takes_the_cheaper_class():
    study = jc.Study(removals=np.c_[[60_000, 24_000, 9600], [12, 9, 8]])
    fit = jc.fit(REMOVAL, study)
    far = jc.profile_curve(REMOVAL, study, "N", [fit.value["N"] + 5000]).deviance
    rare = 2 * (profile(float(fit.value["X"][1]), [12, 9, 8]) - profile(float(fit.value["X"][1]) + 5000, [12, 9, 8]))
    assert_allclose(far, rare, atol=1e-3)


@pytest.mark.parametrize("first", [1e12, 1e14, 1e18])
def test_catches_so_large_that_the_log_likelihood_is_rounded_have_walds_limits(first):
    model, study = jc.models.removal(), jc.Study(removals=[first, first / 2, first / 4])
    fit = jc.fit(model, study)
    limits = np.array(jc.profile_interval(model, study, "N"))
    assert_allclose((limits - fit.value["N"]) / fit.se["N"], [-1.95996, 1.95996], rtol=1e-4)
