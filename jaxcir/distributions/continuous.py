"""Measurements, and random effects."""

from copy import copy
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.distributions.base import Distribution
from jaxcir.numerics.inputs import as_array
from jaxcir.numerics.types import Numbers

_HALF_LOG_TWO_PI = np.log(2 * np.pi) / 2


class Normal(Distribution):
    """The density is exp(−z²/2)/(sd √2π), with z = (x − mean)/sd. With an sd of 0, x is sure to be the mean.

    >>> round(float(jc.distributions.Normal(3.0, 2.0).log_prob(4)), 6)
    -1.737086
    """

    is_count = False
    stand_in = 1.0

    def __init__(self, mean: Numbers, sd: Numbers) -> None:
        self.mean, self.sd = self._arrays(mean=mean, sd=sd)
        self.variance = self.sd**2

    def log_prob(self, x: Numbers) -> Array:
        value, mean, sd = self._arrays(x=x, mean=self.mean, sd=self.sd)
        density = _log_density(value - mean, jnp.where(sd == 0, 1, sd))
        return jnp.where(sd == 0, jnp.where(value == mean, 0, -np.inf), density)

    def sample(self, key: Array) -> Array:
        return self.mean + _scale(self.sd) * jax.random.normal(key, self.shape, float)


class LogNormal(Distribution):
    """log x is normal, with this mean and sd. Residuals are on that scale, and a plan expects the median.

    >>> round(float(jc.distributions.LogNormal(0.0, 0.5).mean), 6)
    1.133148
    """

    is_count = False
    stand_in = 1.0
    support = (0, np.inf)

    def __init__(self, log_mean: Numbers, log_sd: Numbers) -> None:
        self.of_log = Normal(*self._arrays(log_mean=log_mean, log_sd=log_sd))
        self.mean = jnp.exp(self.of_log.mean + self.of_log.variance / 2)
        self.variance = self.mean**2 * jnp.expm1(self.of_log.variance)

    @property
    def typical(self) -> Array:
        return jnp.exp(self.of_log.mean)

    @property
    def entrywise(self) -> tuple[Array, Array]:
        return self.of_log.entrywise

    def log_prob(self, x: Numbers) -> Array:
        value, _ = self._arrays(x=x, log_mean=self.mean)
        log = jnp.log(jnp.where(value <= 0, 1, value))
        return jnp.where(value <= 0, -np.inf, self.of_log.log_prob(log) - log)

    def sample(self, key: Array) -> Array:
        return jnp.exp(self.of_log.sample(key))

    def moments(self, x: Array) -> tuple[Array, Array, Array]:
        return self.of_log.moments(jnp.log(x))

    def rules(self, x: Array) -> dict[str, Array]:
        return {"above 0": x > 0}


class _Correlated(Distribution):
    """Normal along the last axis, where the density is that of each entry given those before it."""

    is_count = False
    stand_in = 1.0
    event_axes = (-1,)
    may_be_partial = True
    made: Array | None = None

    def log_prob(self, x: Numbers) -> Array:
        value, means, variances = self.moments(self._arrays(x=x, mean=self.mean)[0])
        terms = _log_density(value - means, jnp.sqrt(variances))
        return (terms if self.made is None else jnp.where(self.made, terms, 0)).sum(-1)

    def only(self, made: Array) -> Self:
        some = copy(self)
        some.made = made
        return some


class MultivariateNormal(_Correlated):
    """The density is exp(−d C⁻¹ d/2)/√det(2π C), with d = x − mean along the last axis.

    >>> jc.distributions.MultivariateNormal([0.0, 0.0], [[4.0, 1.0], [1.0, 9.0]]).variance.tolist()
    [4.0, 9.0]
    """

    def __init__(self, mean: Numbers, covariance: Numbers) -> None:
        matrix = jnp.asarray(as_array("covariance", covariance))
        if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2]:
            raise ValueError(f"MultivariateNormal needs a square covariance; got shape {matrix.shape}")
        diagonal = {"the covariance's diagonal": jnp.diagonal(matrix, axis1=-2, axis2=-1)}
        self.mean, self.variance = self._arrays(mean=mean, **diagonal)
        self.covariance = matrix

    def sample(self, key: Array) -> Array:
        root = jnp.broadcast_to(jnp.linalg.cholesky(self.covariance), self.shape + self.shape[-1:])
        return self.mean + jnp.sum(root * jax.random.normal(key, self.shape, float)[..., None, :], -1)

    def moments(self, x: Array) -> tuple[Array, Array, Array]:
        shape = x.shape + x.shape[-1:]
        covariance = jnp.broadcast_to(self.covariance, shape)
        errors = x - jnp.broadcast_to(self.mean, x.shape)
        if self.made is not None:
            both = self.made[..., :, None] & self.made[..., None, :]
            covariance = jnp.where(both, covariance, np.broadcast_to(np.eye(shape[-1]), shape))
            errors = jnp.where(self.made, errors, 0)
        root = jnp.linalg.cholesky(covariance)
        sd = jnp.diagonal(root, axis1=-2, axis2=-1)
        return x, x - sd * jax.scipy.linalg.solve_triangular(root, errors[..., None], lower=True)[..., 0], sd**2


class AR1(_Correlated):
    """A stationary series along the last axis of `mean`, in which entries k apart correlate by correlation^k.

    `sd` is that of each entry, and not of its step from the last.

    >>> round(float(jc.distributions.AR1(np.zeros(2), 1.0, 0.6).log_prob([1.0, 0.6])), 6)
    -2.114734
    """

    def __init__(self, mean: Numbers, sd: Numbers, correlation: Numbers) -> None:
        self.mean, self.sd, self.correlation = self._arrays(mean=mean, sd=sd, correlation=correlation)
        if not self.mean.ndim:
            raise ValueError("AR1 needs a mean for each time, along the last axis, such as jnp.zeros(n_times)")
        self.variance = self.sd**2

    def sample(self, key: Array) -> Array:
        def step(last: Array, now: tuple[Array, ...]) -> tuple[Array, Array]:
            return (now[0] * last + jnp.sqrt(1 - now[0] ** 2) * now[1],) * 2

        steps = _time_first(self._carried(self.shape), jax.random.normal(key, self.shape, float))
        return self.mean + _scale(self.sd) * jnp.moveaxis(lax.scan(step, jnp.zeros(self.shape[:-1]), steps)[1], 0, -1)

    def moments(self, x: Array) -> tuple[Array, Array, Array]:
        mean, sd = (jnp.broadcast_to(given, x.shape) for given in (self.mean, _scale(self.sd)))
        z, carried = (x - mean) / sd, self._carried(x.shape)
        if self.made is None:
            before = jnp.concatenate([z[..., :1], z[..., :-1]], -1)
            return x, mean + sd * carried * before, sd**2 * (1 - carried**2)

        def step(last: tuple[Array, Array], now: tuple[Array, ...]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
            """It carries the last entry observed, and the correlation with that."""
            (before, reach), (z, carried, made) = last, now
            return (jnp.where(made, z, before), jnp.where(made, 1, reach * carried)), (before, reach * carried)

        found = lax.scan(step, (jnp.zeros(x.shape[:-1]),) * 2, _time_first(z, carried, self.made))[1]
        before, reach = (jnp.moveaxis(each, 0, -1) for each in found)
        return x, mean + sd * reach * before, sd**2 * (1 - reach**2)

    def _carried(self, shape: tuple[int, ...]) -> Array:
        """Each entry's correlation with the one before, of which the first has none."""
        return jnp.where(np.broadcast_to(np.arange(shape[-1]) > 0, shape), jnp.broadcast_to(self.correlation, shape), 0)


def _log_density(error: Array, sd: Array) -> Array:
    return -0.5 * (error / sd) ** 2 - (jnp.log(sd) + _HALF_LOG_TWO_PI)


def _scale(sd: Array) -> Array:
    return jnp.where(sd < 0, np.nan, sd)


def _time_first(*arrays: Array) -> tuple[Array, ...]:
    return tuple(jnp.moveaxis(x, -1, 0) for x in arrays)
