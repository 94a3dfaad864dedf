import jax.numpy as jnp
import numpy as np
import pytest

from jaxcir.numerics.enclosures import enclose
from jaxcir.numerics.programs import Program


@pytest.mark.parametrize(
    ("function", "ends", "expected"),
    [
        (lambda x, a: (a / x).sum(), (0.0, 1.0), (5, np.inf)),
        (lambda x, a: (a / x).sum(), (-1.0, 1.0), (-np.inf, np.inf)),
        (lambda x, a: (a / x).sum(), (-2.0, -1.0), (-5, -2.5)),
        (lambda x, a: jnp.where(a > 2, a - x, 0).cumsum()[-1], (0.0, 2.0), (1, 3)),
        (lambda x, a: 0 * a[0] * x - jnp.exp(-x), (0.0, np.inf), (-1, 0)),
        (lambda x, a: jnp.sqrt(x), (-np.inf, 4.0), (0, 2)),
        (lambda x, a: jnp.where(x > 0.5, 0.0, 9.0), (0.0, 1.0), (0, 9)),
        (lambda x, a: jnp.where(x < 0, 0.0, a).sum(), (0.0, 1.0), (5, 5)),
        (lambda x, a: jnp.sin(x), (0.0, 1.0), (-np.inf, np.inf)),
    ],
)
def test_a_range_holds_every_value(function, ends, expected):
    a = np.array([2.0, 3.0])
    program = Program.of(function, np.float64(1), a)
    x_node, a_node = program.inputs
    assert enclose(program, program.outputs, {a_node: a}, {x_node: tuple(map(jnp.asarray, np.array(ends)))}) == expected
