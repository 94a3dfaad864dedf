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
_LOGARITHM = View(lambda x: jnp.where(x > 0, jnp.log(jnp.where(x > 0, x, 1)), np.nan), lambda log, _: jnp.exp(log))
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


class LogErrors:
    """Declares `sigma`, and the observations whose logarithms have the variance sigma²/weight."""

    def __init__(self, m: Interpreter) -> None:
        self.m, self.sigma = m, m.parameter("sigma", 1.0, low=_LEAST_SIGMA)
        self._weighted: list[tuple[Array, Array]] = []  # each one's variance times its weight, and where it was made
        self._is_varied = False

    def observe(self, name: str, expected: Array, weight: float = 1.0, **where: Any) -> None:
        """With `of`, it is a process."""
        usual = Normal(jnp.log(expected), self.sigma / weight**0.5)
        values = (self.m.process if "of" in where else self.m.observe)(name, usual, through=_LOGARITHM, **where)
        distribution = self.m.distribution(name)
        self._is_varied |= self.m.varies(name)
        self._weighted.append((jnp.broadcast_to(weight * distribution.variance, values.shape), values > 0))

    def allow_for_parameters(self, abundance: Array) -> None:
        """Add p log sigma for the p other parameters, which puts the maximum at sigma² = SS/(n − p).

        With about one parameter for each year, SS/n is far too small however long the series. A variant's parameters
        are not in p, so that its likelihood compares with its base's. Where it has errors of its own, their geometric
        mean stands for sigma.
        """
        log_sigma = jnp.log(self.sigma)
        if self._is_varied:
            logs = sum(jnp.log(jnp.where(made, variance, 1)).sum() for variance, made in self._weighted)
            log_sigma = logs / 2 / jnp.asarray(sum(made.sum() for _, made in self._weighted), float)
        # A negative abundance is impossible even in a year without an index.
        self.m.factor((self.m.n_parameters - 1) * log_sigma + jnp.where(jnp.all(abundance > 0), 0, np.nan))


def filled(index: Array) -> Array:
    """An index with what is missing filled by its mean over the years, for starting values."""
    return jnp.where(jnp.isnan(index), jnp.nan_to_num(jnp.nanmean(index, 0, keepdims=True), nan=1), index)
