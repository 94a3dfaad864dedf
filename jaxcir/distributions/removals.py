"""The successive binomials of a removal."""

from typing import Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcir import random
from jaxcir.distributions.base import Count
from jaxcir.numerics import densities
from jaxcir.numerics.guards import xlog
from jaxcir.numerics.inputs import as_array
from jaxcir.numerics.special import log_factorial, log_rising, one_minus_exp
from jaxcir.numerics.types import Numbers

# Past this, the chance of escape would underflow, and an observation would pass for one that was not made.
_MAX_HAZARD = 500


class Removals(Count):
    """Catches along the first axis, each binomial(those left of n, 1 − exp(−hazard)) (Chen et al. 1998, §3.2).

    In a statement, a catch of NaN is a pass that was not made. For a draw, the number left is rounded.

    Args:
        hazard: catchability × effort, for each occasion and any further axes, which `n` has too.
        lost: how many more leave after each occasion, besides the catch.
        left: how many remain at the end, if that is known more exactly than by subtracting the catches from n.

    >>> jc.distributions.Removals(80, np.log([2.0, 2.0, 2.0])).mean.round(6).tolist()
    [40.0, 20.0, 10.0]
    """

    event_axes = (0,)
    may_be_partial = True

    def __init__(self, n: Numbers, hazard: Numbers, *, lost: Numbers | None = None, left: Array | None = None) -> None:
        hazard = as_array("hazard", hazard)
        if not hazard.ndim:
            raise ValueError("Removals needs a hazard for each occasion, along the first axis")
        self.n, _ = self._arrays(n=n, **{"each occasion's hazard": jnp.zeros(hazard.shape[1:])})
        by_occasion = hazard.reshape(len(hazard), *[1] * (self.n.ndim + 1 - hazard.ndim), *hazard.shape[1:])
        self.hazard = jnp.broadcast_to(by_occasion, (len(hazard), *self.n.shape))
        self.lost = None if lost is None else self._arrays(lost=lost, hazard=self.hazard)[0]
        self.left = left

    @property
    def shape(self) -> tuple[int, ...]:
        return self.hazard.shape

    @property
    def mean(self) -> Array:  # type: ignore[override]
        return self._marginal_moments()[0]

    @property
    def variance(self) -> Array:  # type: ignore[override]
        return self._marginal_moments()[1]

    @property
    def entrywise(self) -> tuple[Array, Array]:
        earlier = 0 if self.lost is None else jnp.cumsum(self.lost, 0) - self.lost
        return (self.n[None] - earlier) * self.hazard, jnp.zeros(self.shape)

    def log_prob(self, x: Numbers) -> Array:
        catches, hazard = self._arrays(x=x, hazard=self.hazard)
        survivors = self._survivors(catches)
        if self.lost is None:  # the binomial coefficients telescope
            orderings = log_rising(survivors[-1] + 1, catches.sum(0)) - log_factorial(catches).sum(0)
        else:
            orderings = densities.log_choose(survivors + catches, catches).sum(0)
        total = orderings + jnp.sum(xlog(catches, one_minus_exp(hazard)) - hazard * survivors, 0)
        return total if self.left is not None else total + jnp.where(survivors.min(0) < 0, -jnp.inf, 0)

    def sample(self, key: Array) -> Array:
        def remove(left: Array, occasion: tuple[Array, Array, Array | None]) -> tuple[Array, Array]:
            key, chance, lost = occasion
            caught = random.binomial(key, left if lost is None else jnp.round(left), chance)
            return left - (caught if lost is None else caught + lost), caught

        occasions = jax.random.split(key, len(self.hazard)), one_minus_exp(self.hazard), self.lost
        return lax.scan(remove, jnp.round(self.n), occasions)[1]

    def moments(self, x: Array) -> tuple[Array, Array, Array]:
        """Of each catch, given those before it."""
        exposed = self._survivors(x) + x
        means = exposed * one_minus_exp(self.hazard)
        # A sliver of an animal is not sure to be caught, or a pass of empty water would count as a misfit.
        return x, means, means * jnp.maximum(jnp.exp(-jnp.minimum(self.hazard, _MAX_HAZARD)), 1 - exposed)

    def only(self, made: Array) -> Self:
        if made.shape != self.shape:
            raise ValueError(f"Removals has shape {self.shape}, and needs that of its catches, {made.shape}")
        return type(self)(self.n, jnp.where(made, self.hazard, 0), lost=self.lost, left=self.left)

    def _survivors(self, catches: Array) -> Array:
        """Of each occasion. They are counted back from the end, so that few of very many keep their digits."""
        leaving = catches if self.lost is None else catches + self.lost
        left = self.n - leaving.sum(0) if self.left is None else self.left
        survivors = left[None] + still_to_come(leaving)[1:]
        return survivors if self.lost is None else survivors + self.lost

    def _marginal_moments(self) -> tuple[Array, Array]:
        def remove(left: tuple[Array, Array], occasion: tuple[Array, Array | None]) -> tuple[tuple[Array, Array], ...]:
            (mean, variance), (hazard, lost) = left, occasion
            chance, escape = one_minus_exp(hazard), jnp.exp(-hazard)
            binomial = mean * chance * escape
            after = mean * escape - (0 if lost is None else lost), variance * escape**2 + binomial
            return after, (mean * chance, variance * chance**2 + binomial)

        return lax.scan(remove, (self.n, jnp.zeros_like(self.n)), (self.hazard, self.lost))[1]  # type: ignore[arg-type]


def still_to_come(removals: Array) -> Array:
    """The sum of those from each one on, and then 0 for after the last."""
    return jnp.concatenate([lax.cumsum(jnp.asarray(removals), reverse=True), jnp.zeros_like(removals[:1])])
