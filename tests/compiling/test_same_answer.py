"""A fit is the same alone, under vmap, in a batch of any size, and in plain JAX."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import poisson
from numpy.testing import assert_allclose, assert_array_equal

import jaxcir as jc
from jaxcir.compiling import rowwise, switch

pytestmark = pytest.mark.filterwarnings("ignore::jaxcir.EstimationWarning")

RNG = np.random.default_rng(0)
EFFORT = np.array([2.0, 0, 3, 1])
COUNTS = np.r_[[[9.0, 0, 14, 4], [0, 0, 0, 0], [1, 0, np.nan, 2], [np.inf, 0, 1, 1]], RNG.poisson(EFFORT, (36, 4))]
HEAVY_TAILS = np.r_[[[0.757, -1.116, 17.773, 106.69, 1.432]], RNG.standard_cauchy((299, 5))]
CATCHES = RNG.poisson(10 ** RNG.uniform(0, 4, (300, 1)) * RNG.uniform(0.2, 1, (300, 1)) ** np.arange(3)) + 0.0
CATCHES[:3] = [[0, 0, 0], [9, 0, 0], [5, 7, 8]]


def rate(log_likelihood):
    return jc.Model(lambda p, y: log_likelihood(p["r"], y), lambda y: {"r": 1.0}, bounds=lambda y: {"r": (0, np.inf)})


CAUCHY = jc.Model(lambda p, y: -jnp.log1p((y - p["r"]) ** 2).sum(), lambda y: {"r": y.mean()})
MISSED_NIGHT = rate(lambda r, y: -((r - jnp.nanmean(jnp.where(EFFORT > 0, y, 0) / EFFORT)) ** 2))
NO_EFFORT = rate(lambda r, y: poisson.logpmf(y, r * EFFORT).sum())
CASES = {
    "several maxima": (CAUCHY, HEAVY_TAILS),
    "0/0 marks a missed night": (MISSED_NIGHT, COUNTS),
    "a night of no effort": (NO_EFFORT, COUNTS),
    "a term masked only after its logarithm": (
        rate(lambda r, y: jnp.where(EFFORT > 0, y * jnp.log(r * EFFORT), 0).sum() - r),
        COUNTS,
    ),
    "a term masked well": (
        rate(lambda r, y: jnp.sum(y * jnp.log(r * jnp.where(EFFORT > 0, EFFORT, 1)) - r * EFFORT)),
        COUNTS,
    ),
}


def summary(model):
    def one(y):
        fit = jc.fit(model, y)
        return jnp.stack([fit.status, fit.value["r"], fit.se["r"], fit.log_likelihood])

    return one


@pytest.fixture
def plainly(monkeypatch):
    """Calls a function with the tuned path off, and then restores any choice that JAXCIR_TUNED_PATH made."""

    def call(function, *args):
        with monkeypatch.context() as patch:
            patch.setattr(switch, "_wanted", switch._wanted)
            jc.use_tuned_path(False)
            return function(*args)

    return call


@pytest.mark.parametrize("name", CASES)
def test_every_path(name, as_tape, plainly):
    model, rows = CASES[name]
    one, usable = summary(model), np.isfinite(rows).all(1)
    [together] = as_tape(one, rows)
    assert_array_equal(jc.batch(one, rows, batch_size=7), together)
    assert_array_equal([one(y) for y in rows[usable][:30]], together[usable][:30])
    assert_allclose(plainly(jc.batch, one, rows), together, rtol=1e-6, atol=1e-6)


def test_the_answers_are_the_right_ones():
    assert_allclose(jc.fit(CAUCHY, HEAVY_TAILS[0]).value["r"], 0.856, atol=1e-3)
    assert_allclose(jc.fit(MISSED_NIGHT, COUNTS[0]).value["r"], (9 / 2 + 14 / 3 + 4) / 3)
    assert jc.fit(NO_EFFORT, COUNTS[0]).status == jc.Status.NOT_CONVERGED


def test_a_constant_is_no_different_from_a_datum(as_tape):
    model = rate(lambda r, data: jnp.log(jnp.sqrt(jnp.where(data["used"], r, 0)).sum()) - r * data["y"])
    used, y = np.array([True, False]), np.ones(2)
    [closed_over] = as_tape(lambda y: summary(model)({"y": y, "used": used}), y)
    assert_array_equal(closed_over[0], summary(model)({"y": y[0], "used": used}))


def test_a_grouping_column(as_tape):
    def log_likelihood(p, data):
        return poisson.logpmf(data["y"], p["r"][data["group"].astype(int)]).sum()

    model = jc.Model(log_likelihood, lambda _: {"r": jnp.ones(3)}, bounds=lambda _: {"r": (0, np.inf)})
    groups = RNG.permuted(np.tile(np.arange(9) % 3, (50, 1)), axis=1)
    counts = 1 + RNG.poisson(10.0**groups)
    [rates] = as_tape(lambda y, group: jc.fit(model, {"y": y, "group": group}).value["r"], counts + 0.0, groups)
    assert_allclose(rates, [np.bincount(group, y) / 3 for group, y in zip(groups, counts, strict=True)], rtol=1e-6)


def test_weak_data_and_their_profiles(as_tape, plainly):
    def analyse(catch):
        study = jc.Study(removals=catch)
        fit = jc.fit(jc.models.removal(), study)
        return jnp.stack(
            [fit.status, fit.value["N"], fit.se["N"], *jc.profile_interval(jc.models.removal(), study, "N")]
        )

    [together] = as_tape(analyse, CATCHES)
    assert set(together[:, 0]) == {0, 1, 2, 4}
    assert_array_equal([analyse(catch) for catch in CATCHES[:40]], together[:40])
    assert_allclose(plainly(jc.batch, analyse, CATCHES), together, rtol=1e-5)


@pytest.mark.usefixtures("tuned", "optimized")
@pytest.mark.parametrize("n_rows", [3, 2500, 60_000])
def test_under_the_callers_own_vmap(n_rows):
    one, rows = summary(CAUCHY), np.resize(HEAVY_TAILS, (n_rows, 5))
    assert_array_equal(jax.jit(jax.vmap(one))(rows), jc.batch(one, rows))


@pytest.mark.usefixtures("optimized")
def test_data_that_are_constants_of_the_callers_program():
    rows = np.arange(1.0, 81).reshape(40, 2)
    rate_of = jax.vmap(lambda y: jc.fit(rate(lambda r, y: jnp.sum(y * jnp.log(r) - r)), y).value["r"])
    assert_allclose(jax.jit(lambda: rate_of(rows))(), rows.mean(1))


def test_nested_maps_unused_operands_and_derivatives():
    def plain(x, y, unused):
        return jnp.exp(x * y).sum()

    def table(function):
        return jax.jit(jax.vmap(jax.vmap(function, (None, 1, 0)), (0, None, None)))

    arguments = COUNTS[4:9, :3], HEAVY_TAILS[1:4, :2] / 50, COUNTS[:2]
    assert_allclose(table(rowwise(plain))(*arguments), table(plain)(*arguments))
    assert_allclose(table(jax.grad(rowwise(plain)))(*arguments), table(jax.grad(plain))(*arguments))
