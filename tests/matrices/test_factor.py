"""Plans and factors of sparse matrices, against NumPy."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from jaxcir.matrices.dense import root_of
from jaxcir.matrices.factor import factored, log_det
from jaxcir.matrices.limits import TooDense
from jaxcir.matrices.plan import Plan
from jaxcir.matrices.products import Products


def band(size, width=1):
    offsets = range(-width, width + 1)
    return sparse.diags_array([np.ones(size - abs(k)) for k in offsets], offsets=offsets, format="csr").astype(bool)


def bordered(inner, size):
    edge = np.ones((inner.shape[0], size), bool)
    return sparse.block_array([[inner, edge], [edge.T, np.ones((size, size), bool)]], format="csr")


def blocks(sizes):
    return sparse.block_diag([sparse.coo_array(np.ones((size, size), bool)) for size in sizes], "csr")


def shuffled(pattern):
    order = np.random.default_rng(0).permutation(pattern.shape[0])
    return pattern[order][:, order]


def nested(n_streams):
    streams = np.arange(n_streams * 50) // 50
    reads = sparse.csr_array((np.ones(len(streams), bool), (np.arange(len(streams)), streams)))
    reads = sparse.hstack([sparse.eye_array(len(streams), dtype=bool), reads])
    return (reads.T @ reads).tocsr()


PATTERNS = {
    "chain with a border": shuffled(bordered(band(60), 3)),
    "uneven blocks": shuffled(blocks([1, 2, 3, 7, 12, 1, 5])),
    "blocks with a wide border": bordered(blocks([2] * 40), 70),
    "grid": sparse.csr_array(sparse.kronsum(band(24), band(24))).astype(bool),
}


@pytest.mark.parametrize("name", PATTERNS)
def test_against_numpy(name):
    rng, pattern = np.random.default_rng(0), PATTERNS[name]
    matrix, change = ((x + x.T) * pattern.toarray() for x in rng.normal(size=(2, *pattern.shape)))
    matrix += np.diag(np.abs(matrix).sum(1) + 0.1)
    plan, vector, inverse = Plan.of(pattern), rng.normal(size=len(matrix)), np.linalg.inv(matrix)
    a, b = plan.pairs()
    entries, direction = (np.where(a >= 0, x[a, b], 0) for x in (matrix, change))

    @jax.jit
    def results(entries):
        factor, slope = factored(plan, entries), jax.grad(lambda x: log_det(plan, x))
        first, second = (x @ direction for x in jax.jvp(slope, (entries,), (direction,)))
        return factor.log_det, first, second, factor.solve(vector), factor.inverse()

    value, first, second, solved, selected = results(entries)
    turned = inverse @ change
    assert_allclose([value, first, second], [np.linalg.slogdet(matrix)[1], turned.trace(), -np.sum(turned * turned.T)])
    assert_allclose(solved, inverse @ vector, atol=1e-12)
    assert_allclose(selected[plan.places(*pattern.nonzero())], inverse[pattern.nonzero()], atol=1e-12)
    assert not np.isfinite(results(-entries)[0])


@pytest.mark.parametrize(
    ("make", "n_products"),
    [
        (band, 3),
        (lambda n: band(n, 3), 7),
        (lambda n: bordered(band(n), 4), 7),
        (lambda n: blocks([4] * (n // 4)), 4),
        (lambda n: bordered(blocks([2] * (n // 2)), 5), 7),
        (lambda n: nested(n // 50), 2),
    ],
)
def test_products_are_few_and_the_factor_grows_in_step_in_any_order(make, n_products):
    small, large = (shuffled(make(size)) for size in (2000, 20_000))
    plan = Plan.of(large)
    assert plan.n_entries < 12 * Plan.of(small).n_entries and plan.n_entries < 4 * large.nnz
    assert len(plan.stages) <= 3 and sum(len(stage.boundary) for stage in plan.stages) < 200
    assert Products.of_hessian(large, plan, 1).colours.max() + 1 == n_products


def test_a_pattern_that_fills_in_is_refused():
    with pytest.raises(TooDense, match="the limit is"):
        Plan.of(sparse.random_array((20_000, 20_000), density=2e-4, dtype=bool, rng=0, format="csr"))


def test_the_root_of_a_singular_covariance():
    covariance = np.array([[4.0, 0, 2], [0, 0, 0], [2, 0, 5]])
    assert_allclose(root_of(covariance), [[2, 0, 0], [0, 0, 0], [1, 0, 2]])
