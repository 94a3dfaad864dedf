"""A symmetric matrix with a `Plan`, factored. For chains and blocks, with a border or none, the time is linear."""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.compiling import masked
from jaxcir.matrices.dense import from_upper, inverted, is_upper, root_of_definite
from jaxcir.matrices.fronts import Eliminated
from jaxcir.matrices.plan import Plan
from jaxcir.matrices.tables import take

# Of each entry of a matrix, as a share of the diagonal.
_ROUNDING = 1e-15


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Factor:
    """`log_det` is not finite unless the matrix is positive definite."""

    inner: Eliminated
    reach: Array  # [border, slot]: how far the inner variables fall as each of the border's rises
    inverse_border: Array  # of the Schur complement
    log_det: Array

    def solve(self, vector: Array) -> Array:
        return _solve(self, vector)

    def inverse(self) -> Array:
        """The entries of the inverse at the plan's places. Those below a diagonal are 0."""
        plan, inner = self.inner.plan, self.inner.inverse()
        corner = masked(is_upper(self.inverse_border), self.inverse_border)
        if not self.reach.size:
            return jnp.concatenate([inner, corner.ravel()])
        coupling = -self.inverse_border @ self.reach
        pairs = plan.pairs()[:, : plan.n_inner_entries]
        first, second = np.where(pairs < 0, -1, plan.slots[pairs])
        inner -= jnp.sum(take(coupling, first) * take(self.reach, second), 0)
        return jnp.concatenate([inner, coupling.ravel(), corner.ravel()])

    def border_loadings(self) -> Array:
        """[border, variable]: with L Lᵀ the inverse, the columns of L that the `inner` part does not have."""
        root = root_of_definite(self.inverse_border).T
        return take(jnp.concatenate([-root @ self.reach, root], 1), self.inner.plan.slots[:-1])


@partial(jax.jit, static_argnums=0)
def factored(plan: Plan, entries: Array) -> Factor:
    n_border = len(plan.border)
    panels, coupling, corner = jnp.split(entries, [plan.n_inner_entries, plan.n_entries - n_border**2])
    inner, log_det = Eliminated.of(plan, panels)
    reach = coupling = coupling.reshape(n_border, plan.n_slots)
    corner = from_upper(corner.reshape(n_border, n_border))
    if coupling.size:
        reach = jax.vmap(inner.solve)(coupling)
        corner -= coupling @ reach.T
    inverse_border, of_border = inverted(corner)
    return Factor(inner, reach, inverse_border, log_det + of_border)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def log_det(plan: Plan, entries: Array) -> Array:
    """Its derivative, tr(A⁻¹ dA), needs no more of the inverse than the factor has room for.

    It is the most that rounding allows. So a matrix that is all but singular cannot draw a search to it by its noise.
    """
    return _log_det_and_slopes(plan, entries)[0]


@log_det.defjvp
def _change_of_log_det(plan: Plan, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value, slopes = _log_det_and_slopes(plan, *primals)
    return value, jnp.sum(slopes * tangents[0])


def _log_det_and_slopes(plan: Plan, entries: Array) -> tuple[Array, Array]:
    factor = factored(plan, entries)
    slopes = slopes_of_log_det(factor)
    return factor.log_det + _ROUNDING * lax.stop_gradient(jnp.sum(masked(plan.is_diagonal, slopes * entries))), slopes


@jax.jit
def slopes_of_log_det(factor: Factor) -> Array:
    """In each entry. One off the diagonal stands for two."""
    inverse = factor.inverse()
    return jnp.where(factor.inner.plan.is_diagonal, inverse, 2 * inverse)


def damped(plan: Plan, entries: Array, share: Array) -> Array:
    """With each diagonal entry raised by this share of its own size, and as much again."""
    return jnp.where(plan.is_diagonal, entries + share * (1 + jnp.abs(entries)), entries)


@jax.jit
def _solve(factor: Factor, vector: Array) -> Array:
    plan, reach = factor.inner.plan, factor.reach
    inner, outer = take(vector, plan.variables), take(vector, plan.border)
    outer = jnp.sum(factor.inverse_border * (outer - reach @ inner if reach.size else outer)[None], 1)
    inner = factor.inner.solve(inner)
    return take(jnp.concatenate([inner - outer @ reach if reach.size else inner, outer]), plan.slots[:-1])
