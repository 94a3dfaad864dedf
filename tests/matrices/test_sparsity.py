"""Patterns that are read from programs, against the Hessians that JAX gives at random points."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy.stats import multivariate_normal
from numpy.testing import assert_allclose, assert_array_equal

from jaxcir import distributions
from jaxcir.matrices import products
from jaxcir.matrices.plan import Plan
from jaxcir.matrices.sparsity import sparsity_of

N = 12
rng = np.random.default_rng(0)
ORDER, PAIRS = rng.permutation(N), rng.integers(N, size=(2, 9))
RING = np.roll(np.eye(N), 1, 0) + np.roll(np.eye(N), -1, 0)
COVARIANCE = np.eye(3) + 0.5


def bent(x):
    return jnp.sum(jnp.sin(x))


def centred(last, now):
    return now, jnp.sin(now - 0.5 * last)


def two_lags(lags, now):
    return jnp.stack([now, lags[0]]), jnp.sin(now - lags @ np.array([0.5, 0.2]))


def from_steps(state, step):
    return (jnp.tanh(state) + step,) * 2


FUNCTIONS = {
    "shuffled": lambda u, a: bent(u[ORDER] - a * jnp.append(0.0, u[ORDER][:-1])),
    "pairs": lambda u, a: bent(u[PAIRS[0]] * u[PAIRS[1]]),
    "border": lambda u, a: bent(u[2:] + np.arange(20.0).reshape(10, 2) @ u[:2]),
    "sums by group": lambda u, a: bent(jax.ops.segment_sum(u, jnp.arange(N) % 5, 5)),
    "overwritten": lambda u, a: bent(u.at[PAIRS[0, :2]].set(u[:2] * u[2:4]).at[5].set(0.0)),
    "sides that depend on values": lambda u, a: jnp.where(u > a, jnp.sin(u * jnp.roll(u, 1)), u * u[::-1]).sum(),
    "cond": lambda u, a: lax.cond(u[0] > 0, lambda: bent(jnp.diff(u)), lambda: bent(u[:6] * u[6:])),
    "precision matrix": lambda u, a: u @ (a * (jnp.diag(RING.sum(0)) - a * RING)) @ u,
    "weights of all pairs": lambda u, a: jnp.sum(RING * (u[:, None] - u[None]) ** 4),
    "running sums by row": lambda u, a: bent(jnp.cumsum(u.reshape(3, 4), 1)[:, :3]),
    "moving average": lambda u, a: bent(jnp.convolve(u, a * np.ones(3), "valid")),
    "interpolation": lambda u, a: bent(jnp.interp(np.linspace(0.1, 10.8, 20), np.arange(12.0), u)),
    "softmax by row": lambda u, a: jax.nn.log_softmax(u.reshape(4, 3))[:, 0].sum(),
    "scipy's normal": lambda u, a: multivariate_normal.logpdf(u.reshape(4, 3), np.zeros(3), a**2 * COVARIANCE).sum(),
    "solve": lambda u, a: bent(jnp.linalg.solve(a * COVARIANCE, u.reshape(3, 4))),
    "our normal": lambda u, a: (
        distributions.MultivariateNormal(np.zeros(3), COVARIANCE).log_prob(u.reshape(4, 3)).sum()
    ),
    "AR1": lambda u, a: distributions.AR1(np.zeros((2, 6)), 1.0, jnp.tanh(a)).log_prob(u.reshape(2, 6)).sum(),
    "scan": lambda u, a: lax.scan(centred, u[0], u[1:])[1].sum(),
    "scan backward with two lags": lambda u, a: lax.scan(two_lags, jnp.zeros(2), u, reverse=True)[1].sum(),
    "scan with a border": lambda u, a: lax.scan(lambda last, x: centred(last * u[0], x), 1.0, u[1:])[1].sum(),
    "scan of several series": lambda u, a: bent(lax.scan(from_steps, jnp.zeros(4), u.reshape(3, 4))[1]),
    "scan that indexes": lambda u, a: lax.scan(lambda _, t: (None, bent(u[t] * u[t - 2])), None, ORDER)[1].sum(),
    "counted loop": lambda u, a: lax.fori_loop(1, N, lambda t, total: total + bent(u[t] - u[t - 1]), 0.0),
    "Python loop": lambda u, a: sum(bent(u[t] * u[t - 1]) for t in range(1, N, 3)),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_pattern_is_what_any_values_give_and_so_are_the_entries(name):
    gradient, points = jax.grad(FUNCTIONS[name]), np.random.default_rng(1).normal(size=(30, N))
    pattern, _, widest = sparsity_of(gradient, jnp.zeros(N), 0.0)
    plan = Plan.of(pattern)
    compressed, (a, b) = products.Products.of_hessian(pattern, plan, widest), plan.pairs()

    def both(u):
        return jax.jacfwd(gradient)(u, 0.3), compressed.entries(lambda u: gradient(u, 0.3), u)

    hessians, entries = jax.jit(lambda points: lax.map(both, points))(points)
    assert_array_equal(pattern.toarray(), np.any(hessians, 0))
    assert_allclose(entries, np.where(a >= 0, hessians[:, a, b], 0), atol=1e-12)


INDEXED = {
    "one grouping": (lambda u, a, b: bent(u[a.astype(int)]) + bent(jnp.diff(u)), set()),
    "rows": (lambda u, a, b: bent(u.reshape(4, 3)[b % 4, :].prod(1)), set()),
    "columns": (lambda u, a, b: bent(u.reshape(3, 4)[:, b].prod(0)), set()),
    "intercept and slope": (lambda u, a, b: bent(u[:4][b] + a * jnp.exp(u[8:])[b]), set()),
    "crossed": (lambda u, a, b: bent(u[:8][a.astype(int)] + u[8:][b]), {0, 1}),
    "neighbours in the data": (lambda u, a, b: bent(jnp.diff(u[:4][b])) + bent(u), {1}),
    "the next row": (lambda u, a, b: bent(u[:4][b] * u[4:8][3 - b]) + bent(u), {1}),
    "sums by group": (lambda u, a, b: bent(jax.ops.segment_sum(u[:5], b, 4)) + bent(u), {1}),
}


@pytest.mark.parametrize("name", INDEXED)
def test_an_index_that_is_not_known_may_name_any_row(name):
    (function, deciding), rng = INDEXED[name], np.random.default_rng(1)
    points = rng.normal(size=(500, N)), 1.0 * rng.integers(N, size=(500, 5)), rng.integers(4, size=(500, 5))
    found = sparsity_of(jax.grad(function), *(x[0] for x in points))
    seen = np.any(jax.jit(jax.vmap(jax.hessian(function)))(*points), 0)
    assert np.all(found.pattern.toarray() >= seen) and found.deciding == deciding
    if name != "the next row":  # where it cannot know how the two indices are related
        assert_array_equal(found.pattern.toarray(), seen)


def test_a_primitive_with_no_rule_joins_all_that_it_takes():
    found = sparsity_of(jax.grad(lambda u: bent(jnp.fft.fft(u[:4]).real) + bent(u)), jnp.zeros(N))
    assert found.pattern[:4, :4].nnz == 16 and found.pattern.nnz == 16 + 8


def test_a_dense_pattern_is_not_made():
    assert sparsity_of(jax.grad(lambda u: bent(u - u.mean())), jnp.zeros(100_000)).pattern is None
    assert sparsity_of(jax.grad(lambda u: bent(jnp.cumsum(u))), jnp.zeros(100_000)).pattern is None


def test_products_in_chunks(monkeypatch):
    monkeypatch.setattr(products, "_AT_ONCE", 5 * N)
    gradient, u = jax.grad(lambda u: bent(jnp.cumsum(u))), np.linspace(0, 1, N)
    entries = products.Products.of_hessian(None, Plan.dense(N), N).entries(gradient, u)
    assert_allclose(entries.reshape(N, N), jax.jacfwd(gradient)(u), atol=1e-12)
