"""Vectors of regression coefficients, which are searched for in a basis of their own and reported as they were given.

For the years 2020 to 2024, the terms 1, year and year² are all but equal. Their coefficients are then huge, and cancel.
"""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.numerics.guards import divide
from jaxcir.numerics.types import PyTree, Truth
from jaxcir.search.elimination import diagonal_of, split
from jaxcir.search.signs import SHORT

# Scaled by this, information is flat for `split` below 1e-9, which is far above the rounding error of a long sum.
_WARY = 1e-3
# A direction toward a limit has parts as large as this in coordinates that stay finite.
_STRAY = 1e-4


class Basis(NamedTuple):
    """The coordinates are `matrix @ coefficients`. `is_logarithmic` if a step of 1 in each is about a factor of e.

    If the likelihood `may_be_bimodal` along the first coordinate, a multistart moves it as it would a target.
    """

    matrix: Array | np.ndarray
    inverse: Array | np.ndarray
    is_logarithmic: Truth
    may_be_bimodal: bool


class Regression(Protocol):
    """A model with this gets each vector's exact coordinates among its parameters, under the name `in_basis`."""

    def bases(self, data: PyTree) -> Mapping[str, Basis]: ...

    def first_order(self, params: dict[str, Array], data: PyTree) -> Array:
        """What the data can tell of the coefficients: linear in them, and with slopes of about 1.

        A combination that this ignores is not identifiable, though a link's curvature may give it a sharp maximum.
        """


def in_basis(name: str) -> str:
    return f"{name} in its basis"


class Frame(NamedTuple):
    """How one vector's part of a point, u, stands for its free coefficients: as `inverse @ (u − shift)`.

    With some held, u is in an orthonormal basis for the others, and the coordinates are `origin + turn @ u`.
    """

    matrix: Array | np.ndarray
    inverse: Array | np.ndarray
    shift: Array | None = None
    turn: Array | None = None
    origin: Array | None = None

    @classmethod
    def holding(cls, basis: Basis, free: Array, held: Array) -> "Frame":
        turn, inverse = _orthonormal(jnp.asarray(basis.matrix), free)
        pushed = basis.matrix @ jnp.where(free, 0, held)
        return cls(turn.T @ basis.matrix, inverse, pushed @ turn, turn, pushed - turn @ (pushed @ turn))

    def coefficients(self, u: Array) -> Array:
        return jnp.matmul(self.inverse, u if self.shift is None else u - self.shift)

    def coordinates(self, u: Array) -> Array:
        return u if self.turn is None or self.origin is None else self.origin + self.turn @ u

    def moves(self, step: Array) -> Array:
        """The change in each coefficient; or 0, where that is slight or is only what cancelling has left."""
        step, sizes = jnp.where(jnp.abs(step) > _STRAY, step, 0), jnp.abs(self.inverse)
        change = self.inverse @ step
        return jnp.where(jnp.abs(change) > SHORT * jnp.maximum(sizes @ jnp.abs(step), diagonal_of(sizes)), change, 0)


def flat_coordinates(information: Array, free: Array) -> Array:
    """Of those that are `free`, the ones that take part in a direction with no information."""
    found = split(jnp.zeros(len(free)), _WARY * information, free)
    return jnp.any((found.flat & free)[:, None] & (jnp.abs(found.basis) > SHORT), 0)


def generalised_inverse(information: Array, free: Array) -> Array:
    """Over those that are `free`, in the directions that have some information."""
    found = split(jnp.zeros(len(free)), _WARY * information, free)
    return _WARY * found.covariance(~found.flat)


def _orthonormal(matrix: Array, free: Array) -> tuple[Array, Array]:
    """Gram-Schmidt on the `free` columns: Q and T with Q = matrix @ T, which are 0 in the other columns."""

    def extend(so_far: tuple[Array, Array], chosen: Array) -> tuple[tuple[Array, Array], None]:
        (axes, weights), axis, weight = so_far, matrix @ chosen, chosen
        for _ in range(2):  # the second round removes the rounding error of the first
            overlap = axis @ axes
            axis, weight = axis - axes @ overlap, weight - weights @ overlap
        place = divide(chosen, jnp.sqrt(axis @ axis + (1 - chosen.sum())))[None, :]
        return (axes + axis[:, None] * place, weights + weight[:, None] * place), None

    return lax.scan(extend, (jnp.zeros_like(matrix),) * 2, jnp.diag(free.astype(float)))[0]
