"""The make-up of samples of given sizes, with the classes along the last axis."""

from typing import Self

import jax.numpy as jnp
from jax import Array

from jaxcir import random
from jaxcir.distributions.base import Count
from jaxcir.numerics import densities
from jaxcir.numerics.guards import divide
from jaxcir.numerics.inputs import as_array
from jaxcir.numerics.types import Numbers


class Multinomial(Count):
    """P(k) = n! ∏ share^k/k!, with shares in proportion to `weights`. Where those are all 0, nothing is drawn.

    >>> jc.distributions.Multinomial(60, [1.0, 2.0]).mean.tolist()
    [20.0, 40.0]
    """

    event_axes = (-1,)

    def __init__(self, n: Numbers, weights: Numbers) -> None:
        weights = as_array("weights", weights)
        if not weights.ndim:
            raise ValueError(f"{type(self).__name__} needs an entry for each class, along the last axis")
        self.n, _ = self._arrays(n=n, **{"the rows of classes": jnp.zeros(weights.shape[:-1])})
        self.weights = jnp.broadcast_to(weights, self.n.shape + weights.shape[-1:])
        self.shares = divide(self.weights, self.weights.sum(-1, keepdims=True))
        self.mean = self.n[..., None] * self.shares
        self.variance = self.mean * (1 - self.shares) * self._finite_correction(self.n)

    @property
    def entrywise(self) -> tuple[Array, Array]:
        """Not n, which may be the entries' own sum, as a draw keeps that."""
        return self.shares, self.shares

    def log_prob(self, x: Numbers) -> Array:
        counts, shares = self._arrays(x=x, weights=self.shares)
        n, total = (jnp.broadcast_to(y, counts.shape[:-1]) for y in (self.n, self.weights.sum(-1)))
        return densities.multinomial(counts, shares, n) + jnp.where(total < 0, jnp.nan, 0)

    def sample(self, key: Array) -> Array:
        return random.multinomial(key, self._sizes, self.weights)

    def moments(self, x: Array) -> tuple[Array, Array, Array]:
        """Poisson variances give the multinomial's own χ² and information, once the totals are counted off."""
        means = x.sum(-1, keepdims=True) * jnp.broadcast_to(self.shares, x.shape)
        return x, means, means * self._finite_correction(x.sum(-1))

    def given_totals(self, x: Array) -> Array:
        return x.sum(-1)

    def rules(self, x: Array) -> dict[str, Array]:
        adds_up = densities.is_total(x.sum(-1), jnp.broadcast_to(self.n, x.shape[:-1]))
        return super().rules(x) | {"counts that add up to their n, along the last axis": adds_up[..., None]}

    def only(self, made: Array) -> Self:
        return type(self)(jnp.where(made.any(-1), jnp.broadcast_to(self.n, made.shape[:-1]), 0), self.weights)

    @property
    def _sizes(self) -> Array:
        return jnp.where(self.weights.sum(-1) > 0, jnp.round(self.n), 0)

    def _finite_correction(self, n: Array) -> Array | int:
        return 1


class Hypergeometric(Multinomial):
    """The same without replacement: P(k) = ∏ C(sizes, k)/C(Σ sizes, n) (Pollock et al. 1985, eq. 2.6).

    `sizes` need not be whole, but are rounded for a draw.

    >>> jc.distributions.Hypergeometric(7, [3, 4]).variance.tolist()
    [0.0, 0.0]
    """

    def __init__(self, n: Numbers, sizes: Numbers) -> None:
        super().__init__(n, sizes)

    def log_prob(self, x: Numbers) -> Array:
        counts, sizes = self._arrays(x=x, sizes=self.weights)
        adds_up = densities.is_total(counts.sum(-1), jnp.broadcast_to(self.n, counts.shape[:-1]))
        return densities.hypergeometric(counts, sizes) + jnp.where(adds_up, 0, -jnp.inf)

    def sample(self, key: Array) -> Array:
        return random.hypergeometric(key, self._sizes, jnp.round(self.weights))

    def _finite_correction(self, n: Array) -> Array:
        present = jnp.broadcast_to(self.weights.sum(-1), n.shape)
        return divide(present - n, present - 1)[..., None]
