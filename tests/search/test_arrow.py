"""Blocks with a border against NumPy, and the search for a mode where the density is not concave."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxcir.search.arrow import Arrow, root_of
from jaxcir.search.mode import Density, find_mode, follow_mode


@pytest.mark.parametrize(("n_entries", "n_border"), [(2, 0), (1, 5), (2, 70)])
def test_factoring(n_entries, n_border):
    rng, n_blocks = np.random.default_rng(0), 7
    n_inner = n_entries * n_blocks
    block_of = np.r_[np.tile(np.arange(n_blocks), n_entries), np.full(n_border, -1)]
    rows = rng.normal(size=(n_blocks, 30, len(block_of))) * [
        [(block_of == i) | (block_of < 0)] for i in range(n_blocks)
    ]
    matrix, vector = np.einsum("bri,brj->ij", rows, rows), rng.normal(size=len(block_of))
    inner = np.einsum("ibjb->ijb", matrix[:n_inner, :n_inner].reshape(2 * (n_entries, n_blocks)))
    arrow = Arrow(inner, matrix[:n_inner, n_inner:].reshape(n_entries, n_blocks, n_border), matrix[n_inner:, n_inner:])
    factored = jax.jit(Arrow.factor)(arrow)
    assert_allclose(factored.log_det, np.linalg.slogdet(matrix)[1], rtol=1e-12)
    assert_allclose(factored.solve(vector), np.linalg.solve(matrix, vector), rtol=1e-9)
    assert np.isnan(jax.jit(Arrow.factor)(arrow._replace(blocks=-inner)).log_det)


def test_the_root_of_a_singular_covariance():
    covariance = np.array([[4.0, 0, 2], [0, 0, 0], [2, 0, 5]])
    assert_allclose(root_of(covariance), [[2, 0, 0], [0, 0, 0], [1, 0, 2]])


def test_a_mode_from_a_convex_tail_with_its_second_derivative():
    def mode(c):
        def log_likelihood(x):
            return -jnp.log1p((x - c**3) ** 2).sum()

        density = Density.of(log_likelihood, lambda x: Arrow.dense(-jax.hessian(log_likelihood)(x)), jnp.zeros(1))
        return follow_mode(density, find_mode(density, jnp.zeros(1)))[0]

    assert_allclose(jax.jit(lambda c: (mode(c), jax.hessian(mode)(c)))(2.0), [8, 12], rtol=1e-9)
