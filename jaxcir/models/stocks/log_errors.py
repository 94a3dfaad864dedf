"""What the stock models share: normal errors in logarithms, whose likelihood is a weighted sum of squares."""

from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.distributions import Normal
from jaxcir.inference.model import Model, built_in, with_structure
from jaxcir.results.meanings import OF_A_STOCK
from jaxcir.results.status import Status
from jaxcir.statements.define import define
from jaxcir.statements.interpreter import Interpreter
from jaxcir.statements.observations import View

# What is not above 0 was not observed.
LOGARITHM = View(lambda x: jnp.where(x > 0, jnp.log(jnp.where(x > 0, x, 1)), np.nan), lambda log, _: jnp.exp(log))
# Data with no error at all would otherwise have an infinite likelihood.
_LEAST_SIGMA = 1e-6
_ADVICE = {
    Status.UNBOUNDED: "The indices do not fall when catches are large, so the catches say nothing of the stock's "
    "size. Check the natural mortality and the relative catchabilities; profile_interval gives a lower limit."
}


def of_a_stock(factory: Callable[..., Model], statement: Any, targets: tuple[str, ...], **hooks: Any) -> Model:
    own: Mapping[str, Any] = {name: getattr(statement, name) for name in ("pieces", "keys", "check", "labels")}
    model = define(statement, meanings=OF_A_STOCK, advice=_ADVICE, **own, **hooks)
    # With `allow_for_parameters` this is no probability of the data, to be set beside that of another kind of model.
    model = with_structure(model, signature=None)
    return built_in(model, factory, vars(statement), repr(statement), targets=targets, estimates_variance=True)


def declare_sigma(m: Interpreter) -> Array:
    return m.parameter("sigma", 1.0, low=_LEAST_SIGMA)


def around(expected: Array, sigma: Array, weight: float = 1.0) -> Normal:
    """The distribution of a logarithm."""
    return Normal(jnp.log(expected), sigma / weight**0.5)


def allow_for_parameters(m: Interpreter, sigma: Array, abundance: Array) -> None:
    """Add p log sigma for the p other parameters, which puts the maximum at sigma² = SS/(n − p).

    With about one parameter for each year, SS/n is far too small however long the series.
    """
    # A negative abundance is impossible even in a year without an index.
    m.factor((m.n_parameters - 1) * jnp.log(sigma) + jnp.where(jnp.all(abundance > 0), 0, np.nan))


def filled(index: Array) -> Array:
    """An index with what is missing filled by its mean over the years, for starting values."""
    return jnp.where(jnp.isnan(index), jnp.nan_to_num(jnp.nanmean(index, 0, keepdims=True), nan=1), index)
