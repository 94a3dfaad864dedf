"""Each of JAX's primitives that has a tape, against XLA, at the edges of its range."""

from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy.special import digamma, gammaln, polygamma
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

FLOATS = np.array([0.0, -0.0, 1, -1, 0.5, -2.5, 3, 300.7, -1e10, 1e19, 1e155, 1e-300, np.inf, -np.inf, np.nan])
COMPARISONS = [lax.eq, lax.ne, lax.lt, lax.le, lax.gt, lax.ge]
X = np.random.default_rng(0).uniform(0.5, 3, (40, 2, 3))
SITES = np.array([[1, 0], [1, 1], [0, 1]], bool)


def pairs(values):
    return (np.array(column, values.dtype) for column in zip(*product(values, repeat=2), strict=True))


def assert_as_in_xla(as_tape, function, *rows, rtol=0):
    expected = jax.tree.leaves(jax.jit(jax.vmap(function))(*rows))
    for i, (ours, theirs) in enumerate(zip(as_tape(function, *rows), expected, strict=True)):
        assert ours.dtype == theirs.dtype
        if ours.dtype == float:
            assert_allclose(ours, theirs, rtol=rtol, err_msg=f"result {i}")
        else:
            assert_array_equal(ours, theirs, err_msg=f"result {i}")


def test_floats(as_tape):
    def every(x, y):
        unary = [lax.neg, lax.abs, lax.sign, lax.floor, lax.ceil, jnp.rint, lax.sqrt, lax.rsqrt, lax.is_finite]
        unary += [lax.logistic, lax.square, lambda x: x**3, lambda x: x**-2, lambda x: x**0, lambda x: 1 / (0 - x)]
        binary = [lax.add, lax.sub, lax.mul, lax.div, lax.max, lax.min, lax.pow, *COMPARISONS]
        casts = [x.astype(kind) for kind in (bool, np.int64, np.int32, np.uint8)]
        return [f(x) for f in unary], [f(x, y) for f in binary], casts, lax.clamp(y, x, 2.0), x ** y.astype(np.int8)

    assert_as_in_xla(as_tape, every, *pairs(FLOATS), rtol=1e-15)


@pytest.mark.parametrize("dtype", [np.int64, np.int32, np.uint8, np.uint32, np.uint64])
def test_integers(as_tape, dtype):
    def every(x, y):
        unary = [lax.neg, lax.bitwise_not, jnp.sign, jnp.abs]
        binary = [lax.add, lax.sub, lax.mul, lax.max, lax.min, lax.bitwise_and, lax.bitwise_or, lax.bitwise_xor]
        binary += [lax.shift_left, lax.shift_right_logical, lax.shift_right_arithmetic, *COMPARISONS]
        casts = [x.astype(kind) for kind in (bool, np.int64, np.int8, np.uint32, np.uint64)]
        known = [f(np.iinfo(dtype).max + np.zeros((), dtype), dtype(3)) for f in binary]
        return [f(x) for f in unary], [f(x, y) for f in binary], casts, known

    limits = np.iinfo(dtype)
    values = np.array([0, 1, 2, 7, 31, 33, 64, 100, limits.max, limits.min, limits.min // 3, limits.max // 3], dtype)
    assert_as_in_xla(as_tape, every, *pairs(values))


def test_booleans(as_tape):
    def every(x, y):
        return [f(x, y) for f in (*COMPARISONS, jnp.logical_xor, jnp.maximum, jnp.add)], ~x, x + 0.0, x + 0

    assert_as_in_xla(as_tape, every, *pairs(np.array([False, True])))


def test_functions_of_the_c_library(as_tape):
    def every(x, y, i, j):
        return jnp.sin(x), jnp.tanh(x), jnp.arctan2(x, y), x % y, lax.erf(x), lax.div(i, j), lax.rem(i, j)

    whole = np.array([0, 1, -1, 7, -7, 2**31 - 1, -(2**31), *range(2, 10)], np.int32)
    assert_as_in_xla(as_tape, every, *pairs(FLOATS), *pairs(whole), rtol=1e-14)


@pytest.mark.parametrize("name", ["log", "log1p", "exp", "expm1", "sinh", "arcsinh"])
def test_elementary_functions_are_right_to_the_last_places(as_tape, name):
    rng = np.random.default_rng(0)
    sizes = rng.choice([-1, 1], 3000) * 10 ** rng.uniform(-300, 308, 3000)
    near_one = 1 + rng.normal(size=3000) * 10 ** rng.uniform(-16, -1, 3000)
    x = np.r_[FLOATS, sizes, near_one, -near_one, rng.uniform(-1, 3, 3000), rng.uniform(-700, 711, 3000)]
    with np.errstate(all="ignore"):
        assert_allclose(as_tape(getattr(jnp, name), x)[0], getattr(np, name)(x), rtol=1.5e-15, atol=3e-308)


def test_subnormal_numbers_are_zero_but_only_inside(as_tape):
    def every(x):
        return x * 1e-20, x + x, x == 0, jnp.log(x), lax.mul(x * 0 + 1e-300, 1e-10)

    assert_as_in_xla(as_tape, every, np.array([1e-310, -1e-310, 1e-300, 1.0]), rtol=1e-15)
    assert np.float64(1e-300) * 1e-20 > 0


def test_whole_numbers_become_the_nearest_floats(as_tape):
    n = np.random.default_rng(0).integers(-(2**63), 2**63, 500) >> np.arange(500) % 64
    n = np.r_[n, 2**53 + 1, 2**53 + 3, -(2**63), 2**63 - 1]
    assert_array_equal(as_tape(lambda n: n.astype(float), n)[0], n.astype(float))


def test_normal_draws_are_those_of_xla(as_tape):
    edges = 1 - np.logspace(-15.9, 0, 300)
    assert_as_in_xla(as_tape, lax.erf_inv, np.r_[FLOATS, edges, -edges], rtol=2e-15)
    x = np.linspace(-0.9, 0.9, 2000)
    assert_allclose(as_tape(lax.erf_inv, x)[0], special.erfinv(x), rtol=1e-15)
    # Near ±0.64, XLA's own error is 3.6e-15.
    assert_as_in_xla(as_tape, lambda i: jax.random.normal(jax.random.key(i)), np.arange(2000), rtol=5e-15)


@pytest.mark.parametrize("mode", [None, "clip", "fill"])
def test_indices_that_are_data_or_out_of_bounds(as_tape, mode):
    def every(x, i, j):
        far, known = x.at[np.array([5, 1, -9])], x.at[np.array([1, 0]), j]
        at = [x.at[i], x.at[:, j], x.at[i, j], x.at[i[0], 1:], known, far]
        along = jnp.take_along_axis(x, i[:, None], 1, mode=mode)
        window = lax.dynamic_slice(x, j, (1, 2)), lax.dynamic_update_slice(x, x[:1, :2] * 9, i)
        slope = jax.hessian(lambda x: jnp.sum(x.at[i, j].get(mode=mode, fill_value=1) ** 3))(x)
        written = [(y.add(2.5, mode=mode), y.set(0.0, mode=mode)) for y in at]
        return [y.get(mode=mode) for y in at], written, along, window, slope, jax.ops.segment_sum(x, j, 3)

    i, j = np.random.default_rng(0).integers(-4, 5, (2, len(X), 2))
    # A row at a time: JAX 0.12.1 fails to compile a `lax.map` of this.
    expected = zip(*map(jax.tree.leaves, map(jax.jit(every), X, i, j)), strict=True)
    for ours, theirs in zip(as_tape(every, X, i, j), expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-14)


def test_gamma_functions(as_tape):
    def every(z):
        return gammaln(z), digamma(z), polygamma(1, z)

    z = np.r_[np.logspace(-8, 14, 45), 1e99, 1e155, 1e300, -0.3, -0.5, -7.6, -100.25]
    trigamma = np.where(
        z > 0, special.polygamma(1, abs(z)), (np.pi / np.sin(np.pi * z)) ** 2 - special.polygamma(1, 1 + abs(z))
    )
    assert_allclose(as_tape(every, z), [special.gammaln(z), special.digamma(z), trigamma], rtol=1e-12, atol=1e-13)
    assert_as_in_xla(as_tape, every, np.array([0.0, -0.0, -1, -4, 1e308, np.inf, np.nan]), rtol=1e-12)


def test_higher_polygamma_functions(as_tape):
    def every(z):
        return [polygamma(order, z) for order in (2, 3, 5, 8)]

    z, orders = np.r_[np.logspace(-8, 14, 45), -0.3, -0.6, -7.6], np.array([2, 3, 5, 8])[:, None, None]
    # The recurrence carries a negative argument to where SciPy takes it.
    passed = special.factorial(orders) * (-1) ** orders * (z[:, None] + np.arange(8))[None] ** -(orders + 1.0)
    assert_allclose(as_tape(every, z), special.polygamma(orders[..., 0], z + 8) - passed.sum(2), rtol=1e-11)


def looping(x):
    return lax.while_loop(lambda y: y.sum() < 500, lambda y: y * x[0] + x[1], x[1])


def swapping(x):
    return lax.while_loop(lambda s: s[0] < x[0, 0] * 4, lambda s: (s[0] + 1, s[2], s[3], s[1]), (0.0, *x[1]))


def nesting(x):
    return lax.while_loop(lambda y: y[0] < 1e4 * x[0, 0] ** 8, lambda y: 2 * y + looping(x + 1 / y), x[1])


def drawing(x):
    key = jax.random.fold_in(jax.random.key((1e12 * x[0, 0]).astype(int)), (99 * x[0, 1]).astype(np.uint32))
    first, second = jax.random.split(jax.random.wrap_key_data(jax.random.key_data(key)))
    return jax.random.bits(first, (2, 2), np.uint32), jax.random.uniform(second, (3,)), jax.random.key_data(second)


PROGRAMS = {
    "layout": lambda x: jnp.pad(jnp.concatenate([x.T[::-1], jnp.tile(x[0, :2], (2, 1))]), ((1, 0), (0, 2)))[1::2],
    "indexing": lambda x: x[np.array([1, 0, 1]), 1:].at[np.array([0, 0]), 1].add(x[0, :2]).at[2].set(7),
    "indexing in batches": lambda x: jax.grad(lambda x: jnp.take_along_axis(x, np.array([[2, 2], [0, 1]]), 1).prod())(
        x
    ),
    "reductions": lambda x: x.max(0) * x.prod() - jnp.cumsum(x, 1)[1] + lax.cumprod(x[0], reverse=True),
    "empty reductions": lambda x: [
        f(x[:, :0].astype(kind), (1,))
        for kind in (int, np.uint8, float, bool)
        for f in (lax.reduce_min, lax.reduce_max)
    ],
    "products": lambda x: jnp.einsum("ij,kj->ik", x, x) @ x,
    "a Boolean product": lambda x: (x > 1.5) @ SITES,
    "a NaN made whole": lambda x: jnp.array([np.nan, np.inf, -1e30]).astype(int) + x[0].astype(int),
    "hessian": jax.hessian(lambda x: jnp.sum(gammaln(x - 1.2) * jnp.exp(-x[::-1]) + jnp.log1p(x))),
    "scan": lambda x: lax.scan(lambda total, row: (total * row + 1, total), x[0], x, reverse=True),
    "while": looping,
    "a state that changes places": swapping,
    "nested loops": nesting,
    "a loop in a scan": lambda x: lax.scan(lambda y, row: (y + row, looping(y + x)), x[0], x, reverse=True),
    "cond": lambda x: lax.switch(x[0, 0].astype(int), [jnp.sqrt, lambda x: x * jnp.arange(3), jnp.log], x),
    "long branches in a loop": lambda x: lax.while_loop(
        lambda y: y.sum() < 90,
        lambda y: lax.cond(
            y[0, 0] % 1 < 0.3, lambda: y + x @ x.T @ x / 50, lambda: y + jnp.floor(looping(x + 1).sum()) % 3 + 0.37
        ),
        x,
    ),
    "a derivative through a long branch": jax.jacfwd(
        lambda x: lax.cond(x[0, 0] < 2, lambda: jnp.exp(x @ x.T @ x / 9), lambda: jnp.ones_like(x))
    ),
    "an endless loop not taken": lambda x: lax.cond(x.min() > 1, looping, lambda x: x[0], jnp.where(x.min() > 1, x, 0)),
    "random bits": drawing,
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_arrays_and_control(as_tape, name):
    expected = jax.tree.leaves(jax.jit(lambda rows: lax.map(PROGRAMS[name], rows))(X))
    for ours, theirs in zip(as_tape(PROGRAMS[name], X), expected, strict=True):
        assert_allclose(ours + 0, theirs + 0, rtol=1e-11)
