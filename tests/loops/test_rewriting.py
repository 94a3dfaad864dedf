"""Rewritten programs against the originals."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose

from jaxcir.loops.rewriting import rewritten
from jaxcir.numerics.densities import poisson

N = 60
Y = np.random.default_rng(0).poisson(3, N).astype(float)


def centred(u):
    return sum(jnp.sin(u[t] - 0.5 * u[t - 1]) + poisson(Y[t], jnp.exp(u[t])) for t in range(1, N))


def recursive(u):
    state, total = 1.0, u[0]
    for t in range(N):
        state = jnp.tanh(state * u[t]) + t / N
        total -= jnp.cos(state) * Y[t]
    return total * state


def two_lags_kept_in_a_list(u):
    states = [u[0], 0.3]
    for t in range(N):
        states.append(jnp.sin(states[-1] * states[-2]) + u[t])
    return jnp.stack(states) @ np.arange(N + 2.0) + states[17]


def written_into_an_array(u):
    states = jnp.zeros(N)
    for t in range(1, N):
        states = states.at[t].set(jnp.sin(states.at[t - 1].get() + u[t]))
    return states @ Y


def nested(u):
    total = 0.0
    for year in u.reshape(5, 12):
        for age in range(12):
            total += jnp.exp(year[age] * u[age]) * jnp.sin(year[0])
    return total


def alike_but_wired_otherwise(u):
    made = [u[0], u[1]]
    for t in range(N):
        made.append(jnp.sin(made[-1] + made[t * 7 % len(made)]))
    return made[-1]


def calls_that_differ_inside(u):
    return sum(jax.jit(lambda x, t=t: jnp.sin(x * t)[t])(u) for t in range(N))


def counted(u):
    return lax.fori_loop(1, N, lambda t, total: jnp.sin(u[t] * u[t - 1]) + total, 1.0)


def backward_with_a_total_that_is_read(u):
    def step(state, x):
        total, last, same = state
        return (total - x * last, x, same), jnp.sin(total * same)

    (total, last, _), made = lax.scan(step, (0.5, 1.0, u[3]), u, reverse=True)
    return total * last + made @ Y


def doubled(u):
    return lax.scan(lambda total, x: (total + total + x, None), 0.0, u[:9])[0]


def with_a_branch(u):
    return lax.scan(lambda _, x: (None, lax.cond(x > 0, jnp.sqrt, jnp.sin, x)), None, u)[1].sum()


@pytest.mark.parametrize(
    ("function", "is_short", "has_scan"),
    [
        (centred, True, False),
        (jax.jit(centred), True, False),
        (recursive, True, True),
        (two_lags_kept_in_a_list, False, True),
        (written_into_an_array, False, None),
        (nested, True, None),
        (alike_but_wired_otherwise, False, None),
        (calls_that_differ_inside, False, None),
        (counted, True, False),
        (backward_with_a_total_that_is_read, True, False),
        (doubled, True, True),
        (with_a_branch, True, True),
    ],
)
def test_the_same_value_and_gradient(function, is_short, has_scan):
    u = np.random.default_rng(1).normal(size=N)
    equations = jax.make_jaxpr(lambda u: rewritten(function, u))(u).eqns
    assert not is_short or len(equations) < 100
    assert has_scan in (None, any(eqn.primitive.name == "scan" for eqn in equations))
    found, expected = (jax.jit(jax.value_and_grad(x))(u) for x in (lambda u: rewritten(function, u), function))
    assert_allclose(np.r_[found], np.r_[expected], rtol=1e-11, atol=1e-13)
