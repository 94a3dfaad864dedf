"""Random nests of loops and branches, on rows that part ways and meet again, against Python's own control flow."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_array_equal


def while_in_python(goes_on, turn, state):
    while goes_on(state):
        state = turn(state)
    return state


IN_PYTHON = while_in_python, lambda taken, if_true, if_false, state: (if_true if taken else if_false)(state)
IN_JAX = lax.while_loop, lax.cond


def generated(rng, depth):
    """A function of a way to loop and branch, and of a list of five small integers."""
    steps = [step_of(rng, depth) for _ in range(rng.integers(1, 5))]

    def run(way, state):
        for step in steps:
            state = step(way, state)
        return state

    return run


def step_of(rng, depth):
    kind, (a, b, c), order = rng.integers(5 if depth else 3), rng.integers(5, size=3).tolist(), rng.permutation(5)
    first, second = (generated(rng, depth - 1) if kind > 2 else None for _ in range(2))

    def loop(way, s):
        def turn(now):
            return now[0] - 1, [x ^ s[c] if i == a else x for i, x in enumerate(first(way, now[1]))]

        # Most rows take a turn or two, and a few take many.
        return way[0](lambda now: now[0] > 0, turn, (s[b] % 3 + s[b] % 16 // 15 * 4, s))[1]

    return [
        lambda way, s: [*s[:a], (7 * s[b] + s[c] + 1) % 1024, *s[a + 1 :]],
        lambda way, s: [s[i] for i in order],
        lambda way, s: [*s[:a], s[b], *s[a + 1 :]],
        loop,
        lambda way, s: way[1](s[b] % 8 <= a, lambda s: first(way, s), lambda s: second(way, s), s),
    ][kind]


@pytest.mark.parametrize("seed", range(12))
def test_each_row_takes_its_own_way(as_tape, seed, monkeypatch):
    monkeypatch.setattr("jaxcir.compiling.tuned.translation._SHORT_BRANCH", 0)
    rng = np.random.default_rng(seed)
    program, rows = generated(rng, 3), rng.integers(1024, size=(200, 5))
    [got] = as_tape(lambda row: jnp.stack(program(IN_JAX, list(row))), rows)
    assert_array_equal(got, [program(IN_PYTHON, row) for row in rows.tolist()])
