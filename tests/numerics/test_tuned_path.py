"""The tuned path against the plain one, with XLA's optimisations on."""

import logging

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy.special import gammaln
from numpy.testing import assert_allclose, assert_array_equal

import jaxcir as jc
from jaxcir.numerics import rowwise as tuning
from jaxcir.numerics.rowwise import rowwise
from jaxcir.numerics.scalar.graph import Unsupported
from jaxcir.numerics.scalar.interpreter import scalarize
from jaxcir.numerics.speculation import likely, shortcut

pytestmark = pytest.mark.usefixtures("optimized")

X = np.random.default_rng(0).uniform(0.5, 3, (5, 2, 3))
PROGRAMS = {
    "layout": lambda x: jnp.pad(jnp.concatenate([x.T[::-1], jnp.tile(x[0, :2], (2, 1))]), ((1, 0), (0, 2)))[1::2],
    "indexing": lambda x: x[np.array([1, 0, 1]), 1:].at[np.array([0, 0]), 1].add(x[0, :2]).at[2].set(7),
    "reductions": lambda x: x.max(0) * x.prod() - jnp.cumsum(x, 1)[1] + lax.cumprod(x[0], reverse=True),
    "products": lambda x: jnp.einsum("ij,kj->ik", x, x) @ x,
    "signs": lambda x: (-x[0]) * (-x[1]) - (-x[0]) / x[1] + (-x[1]) - abs(-x[0]) + (0 - x[1]),
    "hessian": jax.hessian(lambda x: jnp.sum(gammaln(x - 1.2) * jnp.exp(-x[::-1]) + jnp.log1p(x))),
    "scan": lambda x: lax.scan(lambda total, row: (total * row + 1, total), x[0], x, reverse=True),
    "while": lambda x: lax.while_loop(lambda y: y.sum() < 500, lambda y: y * x[0] + x[1], x[1]),
    "cond": lambda x: lax.cond(x[0, 0] > 1.5, lambda: jnp.sqrt(x), lambda: x * jnp.arange(3)),
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_scalar_code_equals_array_code(name):
    scalar = jax.jit(scalarize(jax.make_jaxpr(PROGRAMS[name])(X[0]), fenced=True))
    for x in X:
        for got, expected in zip(scalar(x), jax.tree.leaves(jax.jit(PROGRAMS[name])(x)), strict=True):
            assert_allclose(got, expected, rtol=1e-11)


@pytest.mark.parametrize("program", [jnp.sort, lambda x: x[0, x[0, 0].astype(int)], lambda x: jnp.linalg.inv(x @ x.T)])
def test_a_program_with_no_scalar_form_keeps_its_arrays(program, caplog):
    with pytest.raises(Unsupported):
        scalarize(jax.make_jaxpr(program)(X[0]))
    with caplog.at_level(logging.DEBUG, "jaxcir"):
        assert_allclose(jax.vmap(rowwise(program))(X), jax.vmap(program)(X))
    assert "keeping arrays" in caplog.text


def test_nested_maps_unused_operands_and_derivatives():
    def plain(x, y, unused):
        return jnp.sin(x * y).sum()

    def table(function):
        return jax.jit(jax.vmap(jax.vmap(function, (None, 1, 0)), (0, None, None)))

    arguments = X[:, 0], X[0].T, X[0]
    assert_allclose(table(rowwise(plain))(*arguments), table(plain)(*arguments))
    assert_allclose(table(jax.grad(rowwise(plain)))(*arguments), table(jax.grad(plain))(*arguments))


def test_rows_that_speculate_wrongly_run_again(monkeypatch):
    def program(x):
        def halve(y):
            return lax.cond(likely(y < 50), lambda: y / 2, lambda: y / 7)

        return lax.while_loop(lambda y: y > 1, halve, x), shortcut(lambda x: x > -1, np.False_, x)

    monkeypatch.setattr(tuning, "SPECULATE_FROM", 100)
    x = np.arange(100.0)
    got, guessed = jax.jit(jax.vmap(rowwise(program)))(x)
    assert_allclose(got, jax.jit(jax.vmap(program))(x)[0], rtol=1e-14)
    assert_array_equal(guessed, x < 50)


def test_speculating_fits_and_profiles_equal_single_ones(monkeypatch, caplog):
    def analyse(catch):
        study = jc.Study(removals=catch)
        fit = jc.fit(jc.models.removal(), study)
        return fit.status, fit.value["N"], fit.se["N"], *jc.profile_interval(jc.models.removal(), study, "N")

    rng = np.random.default_rng(0)
    catches = rng.poisson(10 ** rng.uniform(0, 4, (150, 1)) * rng.uniform(0.2, 1, (150, 1)) ** np.arange(3)) + 0.0
    catches[:3] = [[0, 0, 0], [9, 0, 0], [5, 7, 8]]
    monkeypatch.setattr(tuning, "SPECULATE_FROM", 100)
    with caplog.at_level(logging.DEBUG, "jaxcir"):
        batched = np.array(jax.jit(jax.vmap(analyse))(catches))
    assert not caplog.records
    with pytest.warns(jc.EstimationWarning):
        single = np.array([analyse(catch) for catch in catches]).T
    assert set(single[0]) == {0, 1, 2, 4}
    assert_allclose(batched, single, rtol=1e-5)
