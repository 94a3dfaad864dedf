"""Exact float64 samplers, for the simulators of built-in models and of your own."""

from jaxcir.numerics.samplers import binomial, hypergeometric, multinomial, poisson

__all__ = ["binomial", "hypergeometric", "multinomial", "poisson"]
