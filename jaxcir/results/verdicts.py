"""The results of hypothesis tests."""

from dataclasses import dataclass, field
from importlib import import_module

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.numerics.inputs import numpy_for
from jaxcir.results.layout import Layout
from jaxcir.results.table import Row, Table, Tabular


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, eq=False)
class HypothesisTest(Tabular):
    """A statistic that is χ² with `df` degrees of freedom if the hypothesis holds.

    >>> round(float(jc.HypothesisTest(3.84, 1).pvalue), 3)
    0.05
    """

    statistic: Array
    df: Array

    @property
    def pvalue(self) -> Array:
        """The chance of a larger statistic; NaN with no degrees of freedom."""
        return _upper_tail(self.statistic, self.df)

    def to_records(self) -> list[Row]:
        columns = (np.ravel(x).tolist() for x in (self.statistic, self.df, self.pvalue))
        return [dict(zip(("statistic", "df", "pvalue"), row, strict=True)) for row in zip(*columns, strict=True)]

    def table(self) -> Table:
        return Table(self.to_records())


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, eq=False)
class WaldTest(HypothesisTest):
    """A `HypothesisTest` that also has `z`, (value − null)/se for each entry tested."""

    z: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, eq=False)
class GoodnessOfFit(HypothesisTest):
    """Pearson's test, with what it compared.

    `observed`, `expected` and `residuals` are flat, and `layout.unflatten` gives them back their names and
    shapes. A residual is (observed − expected)/√variance, and NaN for an occasion that did not take place.
    """

    observed: Array
    expected: Array
    residuals: Array
    layout: Layout = field(metadata={"static": True})

    @property
    def dispersion(self) -> Array:
        """statistic/df: about 1 if the model's variances are right."""
        return jnp.where(self.df > 0, self.statistic / jnp.maximum(self.df, 1), jnp.nan)


def _upper_tail(statistic: Array, df: Array) -> Array:
    """Concrete values go to SciPy, which has the same function and compiles nothing."""
    numpy = numpy_for((statistic, df))
    special = import_module("scipy.special" if numpy is np else "jax.scipy.special")
    statistic, df = numpy.asarray(statistic), numpy.asarray(df)
    usable = (df > 0) & (statistic >= 0)
    tail = special.gammaincc(numpy.where(usable, df / 2, 1), numpy.where(usable, statistic / 2, 1))
    return jax.device_put(numpy.where(usable, tail, np.nan))
