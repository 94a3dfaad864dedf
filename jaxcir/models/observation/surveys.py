"""How survey counts vary around what is expected of them (Chen et al. 1998, eq. 3.2; Routledge 1989)."""

import jax.numpy as jnp
from jax import Array

from jaxcir import random
from jaxcir.distributions import Distribution, NegativeBinomial, Normal, Poisson
from jaxcir.numerics.guards import root
from jaxcir.statements.interpreter import Interpreter
from jaxcir.statements.observations import View

DISTRIBUTIONS = ("poisson", "negative_binomial", "normal")


def index_distribution(m: Interpreter, distribution: str, mean: Array) -> Distribution:
    if distribution == "negative_binomial":
        return NegativeBinomial(mean, m.parameter("survey_clumping", 0.05, low=0))
    if distribution == "normal":
        return Normal(mean, root(m.parameter("survey_variance_ratio", 1.0, low=0) * mean))
    return Poisson(mean)


def effort_of_counts(m: Interpreter, effort: Array) -> tuple[Array, Array | None]:
    """As a column, and the `where` of the counts.

    With no effort, a model's own count is sure to be 0. A variant's may not be, so it is left out, and is given a
    mean of which a logarithm can be taken.
    """
    effort = effort[:, None]
    return (jnp.where(effort > 0, effort, 1), effort > 0) if m.varies("counts") else (effort, None)


def totals(weights: Array, are_counts: bool) -> View:
    """Of each survey. Those that are simulated are shared among the classes in proportion to `weights`."""

    def by_class(totals: Array, key: Array | None) -> Array:
        shares = jnp.where(weights.sum(1, keepdims=True) > 0, weights, 1)
        if key is None or not are_counts:
            return totals * shares / shares.sum(1, keepdims=True)
        whole = jnp.round(totals)  # which they are, unless a variant makes them measures
        drawn = random.multinomial(key, jnp.maximum(whole[:, 0], 0), shares)
        return jnp.where(totals == whole, drawn, by_class(totals, None))

    return View(lambda counts: counts.sum(1, keepdims=True), by_class)
