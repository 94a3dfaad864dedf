"""The likelihood of a weighted sum of squared log residuals, shared by the open-population models."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcir.inference.model import Params
from jaxcir.numerics import densities
from jaxcir.numerics.types import PyTree

# Data with no error at all would otherwise have an infinite likelihood.
SIGMA_RANGE = (1e-6, jnp.inf)


class Term(NamedTuple):
    """log(observed) ~ normal(log(expected), sigma²/weight), except where `observed` is NaN."""

    observed: Array
    expected: Array
    weight: float = 1.0


@dataclass(frozen=True)
class LogResiduals:
    """Hooks for a model whose `terms(params, data)` are a dict of `Term`s, and whose last parameter is `sigma`."""

    terms: Callable[[Params, PyTree], dict[str, Term]]

    def moments(self, params: Params, data: PyTree) -> tuple[Params, Params, Params]:
        observed, means, variances = {}, {}, {}
        for name, term in self.terms(params, data).items():
            made = ~jnp.isnan(term.observed)
            # A negative abundance must spoil the likelihood even in a year without an index.
            means[name] = jnp.log(term.expected)
            observed[name] = jnp.where(made, jnp.log(jnp.where(made, term.observed, 1)), jnp.nan)
            variances[name] = jnp.where(made, params["sigma"] ** 2 / term.weight, 0)
        return observed, means, variances

    def log_likelihood(self, params: Params, data: PyTree) -> Array:
        """The normal log-likelihood, plus p log sigma for the p other parameters.

        That term puts the maximum at sigma² = SS/(n − p). With about one parameter for each year, SS/n is
        far too small however long the series.
        """
        total = sum(jnp.size(x) for name, x in params.items() if name != "sigma") * jnp.log(params["sigma"])
        for observed, mean, variance in zip(*(part.values() for part in self.moments(params, data)), strict=True):
            made = variance > 0
            density = densities.normal(jnp.where(made, observed, 0), mean, jnp.where(made, variance, 1))
            total += jnp.sum(jnp.where(made | jnp.isnan(mean), density, 0))
        return total


def with_error(key: Array | None, expected: Array, sigma: Array, weight: float = 1.0) -> Array:
    """A lognormal draw around `expected` or, with no key, `expected` itself."""
    return expected if key is None else expected * jnp.exp(sigma / weight**0.5 * jax.random.normal(key, expected.shape))


def filled(index: Array) -> Array:
    """An index with its gaps filled by its mean over the years, for starting values."""
    return jnp.where(jnp.isnan(index), jnp.nan_to_num(jnp.nanmean(index, 0, keepdims=True), nan=1), index)
