import jax
import jax.numpy as jnp
from numpy.testing import assert_allclose

from jaxcir.matrices.plan import Plan
from jaxcir.search.mode import Expansion, find_mode, follow_mode


def test_a_mode_from_a_convex_tail_with_its_second_derivative():
    def mode(c):
        def log_density(x):
            return -jnp.log1p((x - c**3) ** 2).sum()

        def expand(x):
            return Expansion(*jax.value_and_grad(log_density)(x), -jax.hessian(log_density)(x).ravel())

        return follow_mode(jax.grad(log_density), find_mode(expand, Plan.dense(1), jnp.zeros(1)))[0]

    assert_allclose(jax.jit(lambda c: (mode(c), jax.hessian(mode)(c)))(2.0), [8, 12], rtol=1e-9)
