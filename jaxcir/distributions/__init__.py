"""Distributions for `define`. Each has `log_prob(x)`, `sample(key)`, `mean` and `variance`, in float64."""

from jaxcir.distributions.base import Distribution
from jaxcir.distributions.continuous import AR1, LogNormal, MultivariateNormal, Normal
from jaxcir.distributions.counts import BetaBinomial, Binomial, NegativeBinomial, Poisson
from jaxcir.distributions.removals import Removals
from jaxcir.distributions.samples import DirichletMultinomial, Hypergeometric, Multinomial

__all__ = [
    "AR1",
    "BetaBinomial",
    "Binomial",
    "DirichletMultinomial",
    "Distribution",
    "Hypergeometric",
    "LogNormal",
    "Multinomial",
    "MultivariateNormal",
    "NegativeBinomial",
    "Normal",
    "Poisson",
    "Removals",
]
