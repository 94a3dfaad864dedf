"""Random programs on zeros, NaNs and infinities, where each value may be a constant or an input.

NumPy simplifies nothing, so it is the reference; and every operation here is exact in both.
"""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_array_equal

VALUES = np.array([0.0, -0.0, 1, 1, -1, 2, 0.1, -3.7, 1e200, np.inf, -np.inf, np.nan])
STEPS = [
    lambda xp, a, b, c: a + b,
    lambda xp, a, b, c: a - b,
    lambda xp, a, b, c: a * b,
    lambda xp, a, b, c: a / b,
    lambda xp, a, b, c: a * b - c,
    lambda xp, a, b, c: -a,
    lambda xp, a, b, c: 1 / a,
    lambda xp, a, b, c: xp.abs(a),
    lambda xp, a, b, c: xp.sqrt(a),
    lambda xp, a, b, c: xp.ceil(a),
    lambda xp, a, b, c: xp.maximum(a, b) + 0.0,
    lambda xp, a, b, c: xp.minimum(a, b) + 0.0,
    lambda xp, a, b, c: xp.where(a < b, c, a),
    lambda xp, a, b, c: xp.where((a != b) & ~(a >= c), b, c),
    lambda xp, a, b, c: xp.where(xp.isfinite(a) | xp.isnan(b), 1.0, 0.0) * c,
    lambda xp, a, b, c: xp.where((a == a) & (b <= b), a, c),
    lambda xp, a, b, c: xp.concatenate([a[1:], b[:1]])[::-1],
    lambda xp, a, b, c: xp.cumsum(a),
    lambda xp, a, b, c: a[np.array([2, 0, 0])] * xp.prod(b),
    lambda xp, a, b, c: xp.where(xp.any(a > 0), b, c),
]


def generated(rng, n_steps=25):
    constants = list(rng.choice(VALUES, (3, 3)))
    steps = [(rng.integers(len(STEPS)), rng.integers(6 + i, size=3)) for i in range(n_steps)]

    def program(xp, inputs):
        values = [*inputs, *map(xp.asarray, constants)]
        for step, operands in steps:
            values.append(STEPS[step](xp, *(values[i] for i in operands)))
        # Only some are results, so that the others may be merged into them.
        return values[-1:5:-3]

    return program


@pytest.mark.parametrize("seed", range(60))
def test_a_tape_is_exact(as_tape, seed):
    rng = np.random.default_rng(seed)
    program, rows = generated(rng), rng.choice(VALUES, (50, 3, 3))
    with np.errstate(all="ignore"):
        expected = np.array([program(np, row) for row in rows])
    got = np.stack(as_tape(lambda row: program(jnp, row), rows), 1)
    assert_array_equal(got, expected)
    assert_array_equal(np.signbit(got[got == 0]), np.signbit(expected[got == 0]))
