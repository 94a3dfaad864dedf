"""Linear algebra on stacks of matrices finishes, and is the same in pieces as whole."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcir as jc

# A deadlock would take the test run with it, so these have a process of their own, which is given a time limit.
BATCHES = """
import jax, jax.numpy as jnp, numpy as np, jaxcir as jc
jc.enable_x64()
matrices = np.random.default_rng(0).normal(size=(20_000, 6, 6))
factors = lambda a: (jnp.linalg.svd(a)[1], jnp.linalg.eigvalsh(a @ a.T), jnp.linalg.inv(a), jnp.linalg.qr(a)[0])
for _ in range(3):
    by_batch = jc.batch(factors, matrices)
    within_rows = jc.batch(jax.vmap(factors), matrices.reshape(20, 1000, 6, 6))
    by_vmap = jax.block_until_ready(jax.jit(jax.vmap(factors))(matrices))
for found in by_batch, within_rows, by_vmap:
    np.testing.assert_allclose(found[0].reshape(-1, 6), np.linalg.svd(matrices)[1], atol=1e-12)
"""


def test_large_batches_finish(python):
    done = python("-c", BATCHES)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("stack", [(0,), (75,), (7, 23)])
def test_each_matrix_gets_its_own_answer(stack):
    a, b = np.random.default_rng(0).normal(size=(2, *stack, 3, 3))

    def routines(xp, a, b):
        square = a @ a.swapaxes(-1, -2)
        return (
            xp.linalg.solve(a, b),
            xp.linalg.cholesky(square),
            xp.linalg.eigvalsh(square),
            xp.linalg.qr(a[..., :2])[1],
            xp.linalg.svd(a, compute_uv=False),
            xp.abs(xp.linalg.eigvals(a)).max(-1),
        )

    for found, expected in zip(jax.jit(lambda: routines(jnp, a, b))(), routines(np, a, b), strict=True):
        assert_allclose(found, expected, atol=1e-9)


def test_least_squares_stop_where_rounding_hides_any_gain():
    """Otherwise each row of a batch takes every step allowed, and a bootstrap takes minutes."""
    times = np.linspace(0, 1, 8)
    readings = np.exp(-times) + np.random.default_rng(0).normal(0, 0.1, (20, 8))
    found = jc.batch(lambda y: jc.solve(lambda x, y: x[0] * jnp.exp(x[1] * times) - y, np.ones(2), y), readings)
    assert np.all(found.ok) and found.iterations.max() < 60
