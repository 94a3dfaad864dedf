"""Independent counts."""

from typing import Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxcir import random
from jaxcir.distributions.base import Count
from jaxcir.numerics import densities
from jaxcir.numerics.types import Numbers

# A gamma with a smaller squared CV than this is constant in float64, and its shape could overflow.
_LEAST_SPREAD = 1e-15
# A number of trials this little below a whole one, as a share, is that but for rounding error.
_ROUNDING = 1e-14


class Poisson(Count):
    """P(k) = mean^k e^(−mean)/k!.

    >>> round(float(jc.distributions.Poisson(2.0).log_prob(3)), 6)
    -1.712318
    """

    def __init__(self, mean: Numbers) -> None:
        [self.mean] = self._arrays(mean=mean)
        self.variance = self.mean

    def log_prob(self, x: Numbers) -> Array:
        return densities.poisson(*self._arrays(x=x, mean=self.mean))

    def sample(self, key: Array) -> Array:
        return random.poisson(key, self.mean)


class NegativeBinomial(Count):
    """A Poisson count whose mean is gamma, so that its variance is mean + clumping × mean² (Bliss & Fisher 1953).

    >>> float(jc.distributions.NegativeBinomial(10.0, 0.2).variance)
    30.0
    """

    def __init__(self, mean: Numbers, clumping: Numbers) -> None:
        self.mean, self.clumping = self._arrays(mean=mean, clumping=clumping)
        self.variance = self.mean * (1 + self.clumping * self.mean)

    def log_prob(self, x: Numbers) -> Array:
        return densities.negative_binomial(*self._arrays(x=x, mean=self.mean, clumping=self.clumping))

    def sample(self, key: Array) -> Array:
        first, second = jax.random.split(key)
        size = reciprocal_spread(self.clumping)
        return random.poisson(second, self.mean * jax.random.gamma(first, size) / size)


class Binomial(Count):
    """P(k) = C(n, k) p^k (1 − p)^(n − k), for k from 0 to n, which need not be whole.

    In a draw, a fraction of a trial succeeds with that fraction of the chance, unless that would pass n.

    >>> round(float(jc.distributions.Binomial(10.5, 0.3).log_prob(3)), 6)
    -1.336007
    """

    def __init__(self, n: Numbers, p: Numbers) -> None:
        self.n, self.p = self._arrays(n=n, p=p)
        self.mean = self.n * self.p
        self.variance = self.mean * (1 - self.p)

    def log_prob(self, x: Numbers) -> Array:
        return densities.binomial(*self._arrays(x=x, n=self.n, p=self.p))

    def sample(self, key: Array) -> Array:
        whole = jnp.floor(self.n * (1 + _ROUNDING))
        extra = jax.random.uniform(jax.random.fold_in(key, 1), self.shape, float) < (self.n - whole) * self.p
        return jnp.minimum(random.binomial(key, whole, self.p) + extra, whole)

    def rules(self, x: Array) -> dict[str, Array]:
        return super().rules(x) | {"at most its n, which must be known": x <= jnp.broadcast_to(self.n, x.shape)}

    def only(self, made: Array) -> Self:
        """Where a count is missing, its number of trials often is too."""
        return type(self)(self._trials_where(made), self.p)

    def _trials_where(self, made: Array) -> Array:
        return jnp.where(made, jnp.broadcast_to(self.n, made.shape), 0)


class BetaBinomial(Binomial):
    """A binomial whose p is beta, with variance n p (1 − p) (1 + (n − 1) correlation) (Skellam 1948).

    `correlation`, from 0 to below 1, is that between two trials: 1/(α + β + 1).

    >>> round(float(jc.distributions.BetaBinomial(11, 0.5, 0.1).variance), 6)
    5.5
    """

    def __init__(self, n: Numbers, p: Numbers, correlation: Numbers) -> None:
        self.n, self.p, self.correlation = self._arrays(n=n, p=p, correlation=correlation)
        self.mean = self.n * self.p
        self.variance = self.mean * (1 - self.p) * (1 + (self.n - 1) * self.correlation)

    def log_prob(self, x: Numbers) -> Array:
        k, n, p, correlation = self._arrays(x=x, n=self.n, p=self.p, correlation=self.correlation)
        return densities.dirichlet_multinomial(jnp.stack([k, n - k], -1), jnp.stack([p, 1 - p], -1), n, correlation)

    def sample(self, key: Array) -> Array:
        first, second = jax.random.split(key)
        size, is_sure = reciprocal_spread(self.correlation / (1 - self.correlation)), self.p * (1 - self.p) == 0
        p = jnp.where(is_sure, 0.5, self.p)
        chance = jnp.where(is_sure, self.p, jax.random.beta(first, size * p, size * (1 - p)))
        return Binomial(self.n, chance).sample(second)

    def only(self, made: Array) -> Self:
        return type(self)(self._trials_where(made), self.p, self.correlation)


def reciprocal_spread(spread: Array) -> Array:
    return jnp.where(spread < 0, jnp.nan, 1 / jnp.maximum(spread, _LEAST_SPREAD))
