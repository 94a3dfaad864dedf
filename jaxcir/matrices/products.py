"""The entries of a sparse Jacobian or Hessian from few products with vectors (Gebremedhin, Manne & Pothen 2005).

Columns that share a colour are taken in one product, from which each of their entries can still be read by itself.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.compiling import slopes_along
from jaxcir.matrices.limits import require_room
from jaxcir.matrices.patterns import Pattern, as_pattern, symmetric
from jaxcir.matrices.plan import Plan
from jaxcir.matrices.tables import take

# Products are taken so many at a time that none of their arrays has more numbers than this; but a few, always at once.
_AT_ONCE, _FEW = 2**21, 10


class Products(NamedTuple):
    colours: np.ndarray  # of each column, and −1 if it is not wanted
    places: np.ndarray  # of each entry in [colour, row], and −1 if it is 0
    widest: int  # the size of the largest array in one product

    @classmethod
    def of_hessian(cls, pattern: Pattern | None, plan: Plan, widest: int) -> "Products":
        """For the plan's entries. By symmetry each is read from the row of the variable that meets fewer others."""
        colours, (a, b) = np.full(plan.size, -1), plan.pairs()
        colours[plan.border] = np.arange(len(plan.border))
        places = np.where(a < 0, -1, colours[a] * plan.size + b)
        if pattern is not None and len(plan.inner):
            inner = symmetric(pattern)[plan.inner][:, plan.inner]
            order = _along_chains(inner)
            rank = np.log2(np.diff(inner.indptr)).astype(int) * len(order) + np.argsort(order)
            rows, columns = inner.nonzero()
            rows, columns = (x[rank[rows] <= rank[columns]] for x in (rows, columns))
            wanted = as_pattern((np.ones(len(rows), bool), (rows, columns)), inner.shape)
            colours[plan.inner] = len(plan.border) + _coloured(inner, wanted, order)
            rows, columns = plan.inner[rows], plan.inner[columns]
            places[: plan.n_inner_entries] = -1
            places[plan.places(rows, columns)] = colours[columns] * plan.size + rows
        require_room((colours.max() + 1) * plan.size, "the products that give its entries")
        return cls(colours, places, widest)

    @classmethod
    def of_jacobian(cls, pattern: Pattern, widest: int) -> "Products":
        """For the entries in the order of `pattern.nonzero()`."""
        rows, columns = pattern.nonzero()
        colours = np.where(pattern.sum(0), _coloured(pattern, pattern, np.arange(pattern.shape[1])), -1)
        return cls(colours, colours[columns] * pattern.shape[0] + rows, widest)

    def entries(self, function: Callable[[Array], Array], x: Array) -> Array:
        n_colours = self.colours.max(initial=0) + 1
        if n_colours * self.widest <= _AT_ONCE or n_colours <= _FEW:
            # Or XLA would work out, very slowly, all that follows from the directions alone.
            directions = lax.optimization_barrier(1.0 * (np.arange(n_colours)[:, None] == self.colours[None]))
            products = slopes_along(lambda x: (function(x), None), x, directions)[0]
        else:
            along = jax.checkpoint(lambda colour: jax.jvp(function, (x,), (1.0 * (self.colours == colour),))[1])
            products = in_chunks(along, jnp.arange(n_colours), self.widest)
        return take(products.ravel(), self.places)


def in_chunks(function: Callable[[Array], Array], rows: Array, widest: int) -> Array:
    """`vmap`, in bounded memory."""
    n_chunks = -(-len(rows) // max(_AT_ONCE // widest, 1))
    if n_chunks <= 1:
        return jax.vmap(function)(rows)
    size = -(-len(rows) // n_chunks)
    chunks = rows[np.arange(n_chunks * size).clip(0, len(rows) - 1).reshape(n_chunks, size)]
    results = lax.map(jax.vmap(function), chunks)
    return results.reshape(-1, *results.shape[2:])[: len(rows)]


def _along_chains(pattern: Pattern) -> np.ndarray:
    """In this order a band takes no more colours than it is wide, however its variables are numbered."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    return reverse_cuthill_mckee(pattern, symmetric_mode=True)


def _coloured(pattern: Pattern, wanted: Pattern, order: np.ndarray) -> np.ndarray:
    """The column of a `wanted` entry shares its colour with no other in that row."""
    n_clashes = np.diff(pattern.indptr).astype(float) @ np.diff(wanted.indptr)
    require_room(min(n_clashes / 10, pattern.shape[1] ** 2), "choosing the products that give its entries")
    clashes = wanted.T @ pattern
    clashes = (clashes + clashes.T).tocsr()
    colours, ends = [-1] * pattern.shape[1], clashes.indptr.tolist()
    for column in order.tolist():
        used = {colours[other] for other in clashes.indices[ends[column] : ends[column + 1]].tolist()}
        colours[column] = next(colour for colour in range(len(used) + 1) if colour not in used)
    return np.array(colours, int)
