"""The make-up of samples of given sizes, with the classes along the last axis."""

from typing import Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxcir import random
from jaxcir.distributions.base import Count
from jaxcir.distributions.counts import reciprocal_spread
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
        self.variance = self.mean * (1 - self.shares) * self._variance_factor(self.n)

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
        return x, means, means * self._variance_factor(x.sum(-1))

    def given_totals(self, x: Array) -> Array:
        return x.sum(-1)

    def rules(self, x: Array) -> dict[str, Array]:
        adds_up = densities.is_total(x.sum(-1), jnp.broadcast_to(self.n, x.shape[:-1]))
        return super().rules(x) | {"counts that add up to their n, along the last axis": adds_up[..., None]}

    def only(self, made: Array) -> Self:
        return type(self)(self._sizes_where(made), self.weights)

    def _sizes_where(self, made: Array) -> Array:
        return jnp.where(made.any(-1), jnp.broadcast_to(self.n, made.shape[:-1]), 0)

    @property
    def _sizes(self) -> Array:
        return jnp.where(self.weights.sum(-1) > 0, jnp.round(self.n), 0)

    def _variance_factor(self, n: Array) -> Array | int:
        return 1


class DirichletMultinomial(Multinomial):
    """A multinomial whose shares are Dirichlet, with 1 + (n − 1) correlation times its variance (Mosimann 1962).

    `correlation`, from 0 to below 1, is that between two animals of a sample. Of two classes, it is a `BetaBinomial`.

    >>> jc.distributions.DirichletMultinomial(11, [1.0, 1.0], 0.1).variance.tolist()
    [5.5, 5.5]
    """

    def __init__(self, n: Numbers, weights: Numbers, correlation: Numbers) -> None:
        n, self.correlation = self._arrays(n=n, correlation=correlation)
        super().__init__(n, weights)

    @property
    def entrywise(self) -> tuple[Array, Array]:
        return self.shares, self.shares * (1 + self.correlation[..., None])

    def log_prob(self, x: Numbers) -> Array:
        counts, shares = self._arrays(x=x, weights=self.shares)
        total = counts.sum(-1)
        is_possible = densities.is_total(total, jnp.broadcast_to(self.n, total.shape))
        density = densities.dirichlet_multinomial(counts, shares, total, self.correlation)
        return density + jnp.where(is_possible, 0, -jnp.inf) + jnp.where(self.weights.sum(-1) < 0, jnp.nan, 0)

    def sample(self, key: Array) -> Array:
        first, second = jax.random.split(key)
        size, is_absent = reciprocal_spread(self.correlation / (1 - self.correlation)), self.weights == 0
        logs = jax.random.loggamma(first, size[..., None] * jnp.where(is_absent, 1, self.shares))
        return random.multinomial(second, self._sizes, jax.nn.softmax(logs, where=~is_absent))

    def only(self, made: Array) -> Self:
        return type(self)(self._sizes_where(made), self.weights, self.correlation)

    def _variance_factor(self, n: Array) -> Array:
        return (1 + (n - 1) * self.correlation)[..., None]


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

    def _variance_factor(self, n: Array) -> Array:
        present = jnp.broadcast_to(self.weights.sum(-1), n.shape)
        return divide(present - n, present - 1)[..., None]
