"""Distributions of survey counts. Each states its likelihood, its moments and its sampler together."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxcir import random
from jaxcir.inference.model import Params
from jaxcir.numerics import densities
from jaxcir.numerics.guards import divide

# With less clumping than this, counts are Poisson to the last digit, and its reciprocal could overflow.
_LEAST_CLUMPING = 1e-15


class Poisson:
    """Independent counts with means q × effort × abundance (Chen et al. 1998, eq. 3.2)."""

    start: ClassVar[dict[str, float]] = {}  # parameters of the distribution itself, all positive

    def __init__(self, expected: Array, params: Params) -> None:
        self.expected, self.params = expected, params

    def log_probability(self, counts: Array) -> Array:
        return densities.poisson(counts, self.expected).sum()

    def moments(self, counts: Array) -> tuple[Array, Array]:
        return self.expected, self.expected

    def sample(self, key: Array, like: Array) -> Array:
        return random.poisson(key, self.expected)

    def generate(self, key: Array | None, like: Array) -> Array:
        """Random counts or, with no key, their means."""
        return self.moments(like)[0] if key is None else self.sample(key, like)


class NegativeBinomial(Poisson):
    """Clumped counts, with variance mean + survey_clumping × mean²."""

    start: ClassVar = {"survey_clumping": 0.05}

    def log_probability(self, counts: Array) -> Array:
        return densities.negative_binomial(counts, self.expected, self.params["survey_clumping"]).sum()

    def moments(self, counts: Array) -> tuple[Array, Array]:
        return self.expected, self.expected * (1 + self.params["survey_clumping"] * self.expected)

    def sample(self, key: Array, like: Array) -> Array:
        first, second = jax.random.split(key)
        size = 1 / jnp.maximum(self.params["survey_clumping"], _LEAST_CLUMPING)
        return random.poisson(second, self.expected * jax.random.gamma(first, size, like.shape) / size)


class Normal(Poisson):
    """A measured index, with variance survey_variance_ratio × mean (Routledge 1989)."""

    start: ClassVar = {"survey_variance_ratio": 1.0}

    def log_probability(self, counts: Array) -> Array:
        mean, variance = self.moments(counts)
        made = (variance > 0) | (counts > 0)
        return jnp.where(made, densities.normal(counts, mean, jnp.where(made, variance, 1)), 0).sum()

    def moments(self, counts: Array) -> tuple[Array, Array]:
        return self.expected, self.params["survey_variance_ratio"] * self.expected

    def sample(self, key: Array, like: Array) -> Array:
        mean, variance = self.moments(like)
        return mean + jnp.sqrt(variance) * jax.random.normal(key, mean.shape)


class Multinomial(Poisson):
    """The make-up of each survey, given its total (Chen et al. 1998, eq. 3.4)."""

    def shares(self) -> Array:
        return divide(self.expected, self.expected.sum(1, keepdims=True))

    def log_probability(self, counts: Array) -> Array:
        return densities.multinomial(counts, self.shares()).sum()

    def moments(self, counts: Array) -> tuple[Array, Array]:
        # Poisson variances give the multinomial's own χ² and information, once the totals are counted off.
        means = counts.sum(1, keepdims=True) * self.shares()
        return means, means

    def sample(self, key: Array, like: Array) -> Array:
        return random.multinomial(key, _sizes(self.expected, like), self.expected)


class Hypergeometric(Multinomial):
    """The same without replacement (Pollock et al. 1985, eq. 2.6); `expected` is the abundance itself."""

    def log_probability(self, counts: Array) -> Array:
        whole = densities.log_choose(self.expected.sum(1), counts.sum(1))
        return densities.log_choose(self.expected, counts).sum() - whole.sum()

    def moments(self, counts: Array) -> tuple[Array, Array]:
        means, present = super().moments(counts)[0], self.expected.sum(1)
        return means, means * divide(present - counts.sum(1), present - 1)[:, None]

    def sample(self, key: Array, like: Array) -> Array:
        return random.hypergeometric(key, _sizes(self.expected, like), jnp.round(self.expected))


def _sizes(expected: Array, like: Array) -> Array:
    """The design's survey totals; but where no animal is left, none is seen."""
    return jnp.where(expected.sum(1) > 0, jnp.round(like.sum(1)), 0)


DISTRIBUTIONS: dict[str, type[Poisson]] = {"poisson": Poisson, "negative_binomial": NegativeBinomial, "normal": Normal}
