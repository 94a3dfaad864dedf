"""The combined likelihood, and the older models that it holds."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import jaxcir as jc
from tests import oracle

CRAB = jc.datasets.snow_crab()


def best(log_likelihood, start):
    options = {"xatol": 1e-9, "fatol": 1e-12, "maxiter": 5000}
    found = optimize.minimize(
        lambda u: -log_likelihood(*np.exp(u)), np.log(start), method="Nelder-Mead", options=options
    )
    return np.exp(found.x), -found.fun


def assert_maximum(fit, names, log_likelihood, start):
    expected, height = best(log_likelihood, start)
    assert_allclose(np.concatenate([np.ravel(fit.value[name]) for name in names]), expected, rtol=1e-4)
    assert_allclose(fit.log_likelihood, height, atol=1e-7)


@pytest.mark.parametrize("parts", oracle.PART_CHOICES, ids="+".join)
@pytest.mark.parametrize("structure", oracle.STRUCTURES)
def test_the_likelihood_event_by_event(parts, structure):
    design = oracle.Design(
        parts,
        structure.replace("class+", "").replace("class", "constant") if parts == ("index",) else structure,
        structure,
        3,
        "RSRRSS",
    )
    study, truth = oracle.random_study(np.random.default_rng(0), design, 5000)
    got = jax.jit(jc.models.combined(**design.options()).log_likelihood)(truth, jc.Study(**study))
    assert_allclose(got, oracle.log_likelihood(parts, truth, study), rtol=1e-10)


@pytest.mark.parametrize(
    ("parts", "survey", "N", "se", "height"),
    [
        (("cir", "index", "removal"), "class", 3405993, 80976, -48.769555),
        (("removal",), "class", 3475300, 106106, -26.366821),
        (("cir", "index"), "class", 2796644, 226569, -19.876405),
        (("index", "removal"), "class", 3475300, 106106, -37.097057),
        (("cir", "removal"), "class", 3504261, 111221, -35.984466),
        (("cir",), "constant", 12543877, 2845020, -9.146169),
    ],
)
def test_chen_1998_table_7(parts, survey, N, se, height):
    fit = jc.fit(jc.models.combined(parts, survey=survey), CRAB)
    assert_allclose([fit.value["N"], fit.se["N"]], [N, se], rtol=2e-5)
    assert_allclose(fit.log_likelihood, height, atol=1e-6)


def test_chapman_1955_is_the_traditional_estimator():
    fit, p = jc.fit(jc.models.cir(), CRAB), CRAB.counts[:, 0] / CRAB.counts.sum(1)
    closed = jc.change_in_ratio(p, CRAB.removals.sum(0), n=CRAB.counts.sum(1))
    assert_allclose([fit.value["X"], fit.se["X"]], [closed.value["X"], closed.se["X"]], rtol=1e-5)


def test_otis_1980_three_classes():
    counts, removed = np.array([[130, 200, 170], [60, 210, 110]]), np.array([300, 20, 200])

    def log_likelihood(*left):
        sizes = np.array([left + removed, left])
        return stats.multinomial.logpmf(counts, counts.sum(1), sizes / sizes.sum(1, keepdims=True)).sum()

    fit = jc.fit(jc.models.cir(), jc.Study(counts=counts, removals=[removed]))
    assert_maximum(fit, ["X_final"], log_likelihood, [300, 800, 400])


def test_udevitz_pollock_1991_is_the_two_stage_estimator():
    carp = jc.datasets.grass_carp()
    fit, n = jc.fit(jc.models.cir("class"), carp), carp.counts.sum(1)
    closed = jc.two_stage(carp.counts[:, 0] / n, [274, 159], n=n)
    assert_allclose([fit.value["X"], fit.se["X"]], [closed.value["X"], closed.se["X"]], rtol=1e-5)
    assert_allclose(fit.value["survey_class_ratio"], closed.value["catchability_ratio"], rtol=1e-7)


COUNTS, EFFORT, GONE = (
    np.array([310, 520, 60, 150, 95]),
    np.array([1, 2, 0.5, 1, 1]),
    np.array([0, 300, 700, 900, 1300]),
)
INDEX = jc.Study(counts=COUNTS, removals=np.diff(GONE), survey_effort=EFFORT)


@pytest.mark.parametrize(
    ("distribution", "extra", "density"),
    [
        ("poisson", {}, lambda mean: stats.poisson.logpmf(COUNTS, mean)),
        ("normal", {"survey_variance_ratio": 2}, lambda mean, v: stats.norm.logpdf(COUNTS, mean, np.sqrt(v * mean))),
        (
            "negative_binomial",
            {"survey_clumping": 0.01},
            lambda mean, c: stats.nbinom.logpmf(COUNTS, 1 / c, 1 / (1 + c * mean)),
        ),
    ],
)
def test_routledge_1989_and_clumped_counts(distribution, extra, density):
    fit = jc.fit(jc.models.index_removal(distribution=distribution), INDEX)
    start = [2000, 0.15, *extra.values()]
    assert_maximum(
        fit, ["N", "survey_q", *extra], lambda N, q, *rest: density(q * EFFORT * (N - GONE), *rest).sum(), start
    )


def test_moran_zippin_equations():
    catch = np.array([5400, 2600, 1390])
    fit = jc.fit(jc.models.removal(), jc.Study(removals=catch))
    spared = optimize.brentq(
        lambda q: q / (1 - q) - 3 * q**3 / (1 - q**3) - catch @ np.arange(3) / catch.sum(), 0.01, 0.99
    )
    N, p = catch.sum() / (1 - spared**3), 1 - spared
    variance = N * (1 - spared**3) * spared**3 / ((1 - spared**3) ** 2 - (3 * p) ** 2 * spared**2)
    assert abs(fit.value["N"] - N) < 3  # Zippin's equations use Stirling's approximation
    assert_allclose([fit.se["N"], fit.value["capture_probability"][0, 0]], [np.sqrt(variance), p], rtol=3e-3)


def test_sampling_without_replacement():
    study = jc.Study(counts=[[30, 50], [12, 48]], removals=[[60, 5]])
    got = jax.jit(jc.models.cir(replacement=False).log_likelihood)({"X": np.array([110.0, 170])}, study)
    assert_allclose(got, stats.hypergeom.logpmf([30, 12], [280, 215], [110, 50], [80, 60]).sum())


def test_chapman_1955_with_capture_recapture():
    both = jc.join({"cir": jc.models.cir(), "tags": jc.models.capture_recapture()})
    study, tags = (
        jc.Study(counts=[[120, 180], [75, 225]], removals=[[200, 0]]),
        {"marked": 100, "caught": 200, "recaptured": 14},
    )

    def log_likelihood(x, y):
        return stats.binom.logpmf(
            [120, 75, 14], [300, 300, 200], [x / (x + y), (x - 200) / (x + y - 200), 100 / (x + y)]
        ).sum()

    assert_maximum(jc.fit(both, {"cir": study, "tags": tags}), ["X"], log_likelihood, [400, 600])


SIZES = jc.Study(counts=[[300, 500, 380], [200, 220, 200]], removals=[[1000, 1200, 1500]])


def by_size(left, q):
    return stats.poisson.logpmf(SIZES.counts, np.array(q) * (left + np.array([[1], [0]]) * SIZES.removals)).sum()


def test_catchability_by_a_covariate():
    fit = jc.fit(jc.models.combined(("cir", "index"), survey=jc.Catchability(covariate=[5, 6, 8])), SIZES)
    (*left, q, growth), height = best(
        lambda a, b, c, q, g: by_size([a, b, c], q * g ** np.array([0, 1, 3])), [1e3, 1e3, 1e3, 0.1, 1.1]
    )
    assert_allclose(
        [*fit.value["X_final"], fit.value["survey_q"], *np.exp(fit.value["survey_class_slope"])],
        [*left, q, growth],
        rtol=1e-4,
    )
    assert_allclose(fit.log_likelihood, height)


def test_an_order_restriction_pools_the_classes_that_break_it():
    ordered = jc.fit(jc.models.combined(("cir", "index"), survey=jc.Catchability(order="increasing")), SIZES)
    pooled = jc.fit(jc.models.combined(("cir", "index"), survey=jc.Catchability(classes=("a", "b", "b"))), SIZES)
    assert ordered.status == jc.Status.BOUNDARY
    assert_allclose([ordered.value["X"], ordered.se["X"]], [pooled.value["X"], pooled.se["X"]], rtol=1e-4)


def test_an_occasion_that_did_not_take_place_changes_nothing():
    gap = jc.fit(
        jc.models.removal("time"),
        jc.Study(removals=[[60, 9], [0, 0], [31, 5]], removal_effort=[1, 0, 1]),
        fixed={"X": [150, None]},
    )
    assert gap.n_params == 3 and gap.value["removal_time_ratio"][0] == 1
    padded = jc.fit(jc.models.removal(), jc.Study(removals=[60, 0, 20], removal_effort=[1, 0, 1]))
    plain = jc.fit(jc.models.removal(), jc.Study(removals=[60, 20, 0], removal_effort=[1, 1, 0]))
    assert_allclose([padded.value["N"], padded.aic], [plain.value["N"], plain.aic])


@pytest.mark.filterwarnings("ignore::jaxcir.EstimationWarning")
@pytest.mark.parametrize(
    ("parts", "survey", "changes", "status", "X"),
    [
        (("removal",), "class", {"removals": [[60, 5], [20, 9]]}, "UNBOUNDED", [None, np.inf]),
        (("removal",), "class", {"removals": [[60, 5], [20, 0]]}, "BOUNDARY", [None, 5]),
        (("removal",), "class", {"removals": [[60, 0], [20, 0]]}, "NOT_IDENTIFIABLE", [np.nan, np.nan]),
        (("cir",), "constant", {"counts": [[50, 50], [50, 50]]}, "UNBOUNDED", [np.inf, np.inf]),
        (("cir",), "constant", {"counts": [[50, 50], [40, 60]]}, "UNBOUNDED", [np.inf, np.inf]),
        (
            ("cir",),
            "constant",
            {"counts": [[50, 50], [50, 50]], "removals": [[9, 9], [5, 5]]},
            "NOT_IDENTIFIABLE",
            [np.nan] * 2,
        ),
        (("cir",), "constant", {"counts": [[50, 50], [70, 0]]}, "BOUNDARY", [None, 578425]),
        (("cir", "index"), "class", {"counts": [[0, 0], [0, 0]]}, "NOT_IDENTIFIABLE", [np.nan, np.nan]),
        (("cir", "index"), "class", {"counts": [[0, 500], [0, 300]]}, "NOT_IDENTIFIABLE", [np.nan, np.nan]),
    ],
)
def test_edges(parts, survey, changes, status, X):
    fit = jc.fit(jc.models.combined(parts, survey=survey), CRAB.replace(**changes))
    assert jc.Status(int(fit.status)).name == status
    for value, se, expected in zip(fit.value["X"].tolist(), fit.se["X"].tolist(), X, strict=True):
        assert np.isfinite(value * se) if expected is None else np.isnan(se)
        assert_array_equal(value, value if expected is None else expected)


def test_simulation_keeps_what_the_model_conditions_on():
    drawn = jc.simulate(jax.random.key(0), jc.models.cir(), {"X": [9e5, 3e6]}, CRAB)
    assert_array_equal(drawn.removals, CRAB.removals)
    assert_array_equal(drawn.counts.sum(1), CRAB.counts.sum(1))
    with pytest.raises(ValueError, match="impossible"):
        jc.simulate(jax.random.key(0), jc.models.cir(), {"X": [10.0, 3e6]}, CRAB)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: jc.Study(counts=[5, 3], removals=[4, 4]), "pass schedule="),
        (lambda: jc.Study(counts=[5, 3], removals=[4], schedule="SRR"), "2 S and 1 R"),
        (lambda: jc.Study(removals=[[4, 2], [1, -1]]), r"removals\[1, 1\] is -1"),
        (lambda: jc.Study(removals=[4, 2], removal_effort=[1, 0]), "0 where removal_effort is 0"),
        (lambda: jc.Study(counts=[[5, 3]] * 2, removals=[4]), "2 classes but removals has 1"),
        (lambda: jc.Study(removals=np.ones((2, 101))), "100 classes"),
        (lambda: jc.Study(removals=np.ones(5001)), "5000 occasions"),
        (lambda: jc.models.index_removal("class"), r'parts=\("cir", "index"\)'),
        (lambda: jc.models.combined(()), "at least one"),
        (lambda: jc.fit(jc.models.cir(), jc.Study(removals=[4, 2])), "need survey counts"),
        (lambda: jc.fit(jc.models.removal(jc.Catchability(times=(0, 1))), jc.Study(removals=[4, 2, 1])), "2 labels"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_a_last_pass_that_takes_billions_and_leaves_none_converges():
    """The hazard passes 37, where 1 − exp(−hazard) rounds to 1 but its slope, times the catch, still counts."""
    study = jc.Study(
        removals=1e5
        * np.array(
            [
                [16873.468, 16146.9609, 23292.9384, 33702.6323, 9072.21539],
                [18823.0043, 18013.5045, 25982.7234, 37596.5338, 10120.8147],
            ]
        ),
        counts=[[187, 156, 242, 382, 106], [99, 82, 135, 176, 45]],
        removal_effort=[192.65, 293.13],
        survey_effort=[1.034, 0.724],
        schedule="SRSR",
    )
    fit = jc.fit(jc.models.combined(("index", "removal"), removal="time"), study)
    assert fit.status == jc.Status.BOUNDARY
    assert_allclose(fit.value["N"], study.removals.sum())


@pytest.mark.parametrize("separate", [(), ("N",)])
def test_a_join_prints_each_members_own_quantities_with_its_name_and_keeps_the_short_keys(separate):
    index = jc.models.index_removal()
    data = {"a": jc.Study(counts=[300, 100], removals=[2000]), "b": jc.Study(counts=[300, 200], removals=[1000])}
    analysis = jc.analyze(jc.join({"a": index, "b": index}, separate=separate), data, profile=())
    fit = analysis.fit
    assert_allclose(
        [fit.value["N_final"], fit.value["a.N_final"], fit.value["exploitation"]], [1000, 1000, 2 / 3], 1e-6
    )
    assert_allclose(fit.interval("exploitation"), fit.interval("a.exploitation"))
    assert "exploitation" in [row["quantity"] for row in fit.to_records()]
    for printed in fit, analysis.table():
        starts = {line.split()[0] for line in str(printed).splitlines() if line.strip()}
        assert {"a.N_final", "a.exploitation", "b.N_final"} <= starts and not starts & {"N_final", "exploitation"}
    left = [row[""] for row in analysis.report.brief().rows if row[""].startswith("Left")]
    assert left == ["Left at the end (a)", "Left at the end (b)"]


def test_a_design_gives_only_the_sizes_of_samples_without_replacement():
    design = jc.Study(counts=[[100, 100], [100, 100]], removals=[[100, 0]])
    drawn = jc.simulate(jax.random.key(0), jc.models.cir(replacement=False), {"X": [150, 2000]}, design)
    assert drawn.counts.sum(1).tolist() == [200, 200] and drawn.counts[1, 0] < 20


def test_a_study_says_what_is_still_to_be_removed():
    study = jc.Study(counts=[9, 5], removals=[30, 20, 10], schedule="RSRRS")
    assert [study.still_to_be_removed(event)[:, 0].tolist() for event in "SR"] == [[30, 0], [30, 10, 0]]
