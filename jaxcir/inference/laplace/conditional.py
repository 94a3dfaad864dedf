"""The covariance J H⁻¹ Jᵀ that latent variables give to other quantities, without the whole of J or of H⁻¹."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.matrices.factor import Factor, factored
from jaxcir.matrices.limits import TooDense, require_room
from jaxcir.matrices.patterns import Pattern, as_pattern
from jaxcir.matrices.plan import Plan
from jaxcir.matrices.products import Products, in_chunks
from jaxcir.matrices.sparsity import Sparsity
from jaxcir.matrices.tables import added, take
from jaxcir.numerics.inputs import as_stack
from jaxcir.results.conditional import ConditionalFactor, ImplicitFactor


class Slopes(NamedTuple):
    """How to find J in the inner variables of a plan.

    Most quantities depend on a few, and their variances need only the entries of H⁻¹ among those. The `wide` ones, such
    as totals, each take a gradient and a solve.
    """

    plan: Plan  # with room for those entries
    wide: np.ndarray
    rows: np.ndarray  # of the others' slopes
    columns: np.ndarray
    products: Products

    @classmethod
    def of_border(cls, plan: Plan, n_rows: int) -> "Slopes":
        """For a plan with no inner variables."""
        none = np.zeros(0, int)
        return cls(plan, none, none, none, Products(none, none, n_rows))

    @classmethod
    def of(cls, sparsity: Sparsity, n_rows: int, plan: Plan, hessian: Pattern) -> "Slopes":
        """Raises `TooDense`."""
        pattern = sparsity.pattern
        if pattern is None:
            require_room(n_rows * plan.size, "their slopes")
            pattern = as_pattern(np.ones((n_rows, plan.size), bool))
        pattern = _only(pattern, np.isin(np.arange(plan.size), plan.inner)[None])
        widths = np.diff(pattern.indptr)
        # Each wide row takes a product. The others take about as many as the widest of them has entries, and pairs.
        ascending = np.r_[0.0, np.sort(widths)]
        costs = np.arange(n_rows, -1, -1) + ascending + np.cumsum(ascending**2) / plan.size
        is_wide = widths > ascending[np.argmin(costs)]
        try:
            narrow = _only(pattern, ~is_wide[:, None])
            require_room(np.sum(widths[~is_wide].astype(float) ** 2), "their variances")
            if (plan.places(*(pairs := narrow.T @ narrow).nonzero()) < 0).any():
                plan = Plan.of(hessian + pairs, plan.border)
        except TooDense:
            is_wide = widths > 1
        require_room(is_wide.sum() * plan.size, "their slopes")
        narrow = _only(pattern, ~is_wide[:, None])
        rows, columns = narrow.nonzero()
        return cls(plan, np.flatnonzero(is_wide), rows, columns, Products.of_jacobian(narrow, sparsity.widest))

    def implicit(self, flat: Callable[[Array], Array], x: Array, factor: Factor) -> ImplicitFactor:
        (value, pull), plan, inner = jax.vjp(flat, x), self.plan, factor.inner
        rows, slots, values = self.rows, plan.slots[self.columns], self.products.entries(flat, x)
        a, b = _pairs_within(rows)
        terms = take(values, a) * take(values, b) * take(inner.inverse(), plan.places(self.columns[a], self.columns[b]))
        variances = added(jnp.zeros(value.size), rows[a], jnp.where(a == b, terms, 2 * terms))
        if len(self.wide):

            def gradient(row: Array) -> Array:
                return take(pull(1.0 * (jnp.arange(value.size) == row))[0], plan.variables)

            whole = in_chunks(gradient, jnp.asarray(self.wide), self.products.widest)
            squares = in_chunks(lambda slopes: jnp.sum(inner.loadings(slopes) ** 2), whole, plan.n_slots)
            variances = added(variances, self.wide, squares)
            rows = np.r_[rows, self.wide.repeat(plan.n_slots)]
            slots = np.r_[slots, np.tile(np.arange(plan.n_slots), len(self.wide))]
            values = jnp.concatenate([values, whole.ravel()])
        places = [jnp.asarray(x[None].astype(np.int32)) for x in (rows, slots)]
        return ImplicitFactor(as_stack(inner), places[0], places[1], values[None], variances)


def conditional_factor(
    flat: Callable[[Array], Array], x: Array, plan: Plan, curvature: Array, slopes: Slopes
) -> ConditionalFactor:
    """Of `flat(x)`, where x has this `curvature` in the plan's entries."""
    own = slopes.plan
    if own != plan:
        pairs = own.pairs()
        curvature = take(curvature, np.where(pairs[0] < 0, -1, plan.places(*pairs)))
    factor, size = factored(own, curvature), jax.eval_shape(flat, x).size
    dense, widest = jnp.zeros((size, 0)), max(size, slopes.products.widest)
    if len(own.border):
        dense = in_chunks(lambda moved: jax.jvp(flat, (x,), (moved,))[1], factor.border_loadings(), widest).T
    return ConditionalFactor.of_dense(dense, *([slopes.implicit(flat, x, factor)] if len(own.inner) else []))


def _only(pattern: Pattern, kept: np.ndarray) -> Pattern:
    found = pattern.multiply(kept).tocsr()
    found.eliminate_zeros()
    found.sort_indices()
    return found


def _pairs_within(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each entry with itself, and with each later one of its row. The rows are in order."""
    counts = np.searchsorted(rows, rows, "right") - np.arange(len(rows))
    first = np.arange(len(rows)).repeat(counts)
    return first, first + np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
