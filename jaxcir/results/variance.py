"""What it costs an interval or a test that its variance was estimated from the same data."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcir.numerics.inputs import numpy_for
from jaxcir.numerics.student import t_quantile
from jaxcir.results.intervals import checked_level, critical_value


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class EstimatedVariance:
    """A variance with `df` degrees of freedom, which may be infinite.

    Attributes:
        divisor: for a variance that is a parameter of the likelihood, the m in variance = SS/m. It is then fitted
            again all along a profile, so that a deviance is m log(1 + t²/df) and not t².
        is_matrix: whether the whole covariance was estimated, and not only its scale.
    """

    df: Array
    divisor: Array | None = None
    is_matrix: bool = field(default=False, metadata={"static": True})

    def error_multiple(self, level: ArrayLike) -> Array:
        """How many standard errors a Wald or Fieller interval spans on each side."""
        return self._t(level) * self._understatement() ** 0.5

    def root_deviance(self, level: ArrayLike) -> Array:
        """The root of the deviance at which a profile interval ends."""
        t = self._t(level)
        if self.divisor is None:
            return t
        numpy = numpy_for((self, t))
        return numpy.where(self.df == np.inf, t, numpy.sqrt(self.divisor * numpy.log1p(t**2 / self.df)))

    def f_test(self, statistic: Array, n_tested: Array, is_deviance: bool) -> dict[str, Array]:
        """From what would be χ² with a known variance, the F ratio and the degrees of freedom of its denominator."""
        df = self.df
        if self.is_matrix:  # Hotelling's T²
            df = self.df - n_tested + 1
            statistic = statistic * df / self.df
        elif is_deviance and self.divisor is not None:
            statistic = jnp.where(df == np.inf, statistic, df * jnp.expm1(statistic / self.divisor))
        else:
            statistic = statistic / self._understatement()
        return {"f_ratio": statistic / n_tested, "residual_df": df}

    def _t(self, level: ArrayLike) -> Array:
        return t_quantile(checked_level(level), critical_value(level), self.df)

    def _understatement(self) -> Array | float:
        """The unbiased variance over the fitted one."""
        if self.divisor is None:
            return 1.0
        numpy = numpy_for(self)
        return numpy.where((self.df > 0) & (self.df < np.inf), self.divisor / numpy.maximum(self.df, 1), 1.0)


def error_multiple(level: ArrayLike, variance: EstimatedVariance | None) -> Array:
    return critical_value(level) if variance is None else variance.error_multiple(level)


def root_deviance(level: ArrayLike, variance: EstimatedVariance | None) -> Array:
    return critical_value(level) if variance is None else variance.root_deviance(level)


def describe_df(df: float) -> str:
    return f"The intervals allow for a variance estimated on {round(df, 1):g} df."
