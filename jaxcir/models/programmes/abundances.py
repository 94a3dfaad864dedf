"""How abundance varies among sites: each gives the distribution of a site's total catch, and of what it missed."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxcir import distributions, random
from jaxcir.inference.model import Params, UncaughtMoments
from jaxcir.numerics.special import log_factorial, log_rising, one_minus_exp


class Poisson:
    """Abundance has mean λ, and each animal is caught with chance P = 1 − exp(−hazard) (Royle 2004)."""

    start: ClassVar[dict[str, float]] = {}  # parameters of the distribution itself, all positive

    def __init__(self, total: Array, log_mean: Array, hazard: Array, params: Params) -> None:
        self.total, self.log_mean, self.params = total, log_mean, params
        self.chance, self.escape = one_minus_exp(hazard), jnp.exp(-hazard)
        # However large the mean of a site that was not fished, it has no say.
        self.mean_catch = jnp.exp(jnp.where(hazard == 0, 0, log_mean)) * self.chance

    def log_weight(self) -> Array:
        """The log-likelihood, less Σ (y log π − log y!)."""
        return self.total * self.log_mean - self.mean_catch

    def moments(self) -> tuple[Array, Array]:
        """Of the total catch."""
        return self.mean_catch, self.mean_catch

    def sample(self, key: Array) -> Array:
        return random.poisson(key, self.mean_catch)

    def expected(self) -> Array:
        return self.mean_catch

    def missed(self) -> tuple[Array, Array]:
        """The mean and variance of the number left, given the catch."""
        mean = jnp.exp(self.log_mean) * self.escape
        return mean, mean

    def unseen(self, overall: Params, by_site: Params) -> list[UncaughtMoments]:
        return [UncaughtMoments(*self.missed(), overall | by_site)]


class NegativeBinomial(Poisson):
    """Abundance has variance λ + clumping × λ² (Dorazio, Jelks & Jordan 2005)."""

    start: ClassVar = {"clumping": 0.3}

    def log_weight(self) -> Array:
        clumping, total = self.params["clumping"], self.total
        rising = log_rising(1 / clumping, total) + total * jnp.log(clumping)
        return rising + total * self.log_mean - (total + 1 / clumping) * jnp.log1p(clumping * self.mean_catch)

    def moments(self) -> tuple[Array, Array]:
        return self._totals.mean, self._totals.variance

    def sample(self, key: Array) -> Array:
        return self._totals.sample(key)

    def expected(self) -> Array:
        raise ValueError("mean catches show no clumping, and would promise too much: plan with simulation_study")

    def missed(self) -> tuple[Array, Array]:
        clumping = self.params["clumping"]
        mean = super().missed()[0] * (1 + clumping * self.total) / (1 + clumping * self.mean_catch)
        return mean, mean + mean**2 * clumping / (1 + clumping * self.total)

    @property
    def _totals(self) -> distributions.NegativeBinomial:
        return distributions.NegativeBinomial(self.mean_catch, self.params["clumping"])


class Conditional(Poisson):
    """Nothing is assumed of abundance, and each total T is taken as given. N = T/P (Huggins 1989)."""

    def log_weight(self) -> Array:
        return log_factorial(self.total) - self.total * jnp.log(self.chance)

    def sample(self, key: Array) -> Array:
        return jnp.round(self.total)

    def expected(self) -> Array:
        return self.total

    def missed(self) -> tuple[Array, Array]:
        mean = self.total * self.escape / self.chance
        return mean, mean / self.chance

    def unseen(self, overall: Params, by_site: Params) -> list[UncaughtMoments]:
        """A site with no catch need not be empty, so its own variance is that of a catch of 1."""
        unsure = jnp.where(self.total == 0, self.escape / self.chance**2, 0)
        return [*super().unseen(overall, by_site), UncaughtMoments(jnp.zeros_like(unsure), unsure, by_site)]


DISTRIBUTIONS: dict[str, type[Poisson]] = {"poisson": Poisson, "negative_binomial": NegativeBinomial}
