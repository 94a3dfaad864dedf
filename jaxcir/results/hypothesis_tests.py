"""The results of hypothesis tests."""

from dataclasses import dataclass, field
from importlib import import_module
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.numerics.inputs import numpy_for
from jaxcir.results.diagnostics import Diagnostic, Kind
from jaxcir.results.layout import Layout
from jaxcir.results.table import Row, Table, Tabular


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, eq=False)
class HypothesisTest(Tabular):
    """A statistic that is χ² with `df` degrees of freedom if the hypothesis holds.

    If it rests on an estimated variance, the p-value is that of `f_ratio`, on `df` and `residual_df`.

    >>> round(float(jc.HypothesisTest(3.84, 1).pvalue), 3)
    0.05
    """

    statistic: Array
    df: Array
    f_ratio: Array | None = field(default=None, kw_only=True)
    residual_df: Array | None = field(default=None, kw_only=True)

    @property
    def pvalue(self) -> Array:
        """The chance of a larger statistic; NaN with no degrees of freedom."""
        if self.f_ratio is None or self.residual_df is None:
            return _upper_tail(self.statistic, self.df)
        return _f_tail(self.f_ratio, self.df, self.residual_df)

    def to_records(self) -> list[Row]:
        names = ["statistic", "df", "pvalue", *([] if self.f_ratio is None else ["f_ratio", "residual_df"])]
        columns = (np.ravel(getattr(self, name)).tolist() for name in names)
        return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]

    def table(self) -> Table:
        return Table(self.to_records())


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, eq=False)
class WaldTest(HypothesisTest):
    """A `HypothesisTest` that also has `z`, (value − null)/se for each entry tested."""

    z: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, eq=False)
class ModelCheck(HypothesisTest):
    """The `HypothesisTest` of `check_model`.

    With latent variables, `laplace_bias` has how far Laplace's method moves each estimate, in its standard errors.
    """

    laplace_bias: dict[str, Array] = field(default_factory=dict, kw_only=True)

    def table(self) -> Table:
        biases = ", ".join(f"{name} {np.round(x, 2).tolist()}" for name, x in self.laplace_bias.items())
        return Table(
            self.to_records(), below=[f"Bias of Laplace's method, in standard errors: {biases}"] * bool(biases)
        )


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, eq=False)
class GoodnessOfFit(HypothesisTest):
    """Pearson's test, with what it compared.

    `observed`, `expected` and `residuals` are flat, and `layout.unflatten` gives them back their names and
    shapes. A residual is (observed − expected)/√variance, and NaN for an occasion that did not take place.
    `is_sparse` says that the expected counts are too small for the χ² distribution.
    """

    observed: Array
    expected: Array
    residuals: Array
    layout: Layout = field(metadata={"static": True})
    is_sparse: Array | None = field(default=None, kw_only=True)

    def table(self) -> Table:
        below = [f"Caution: {Diagnostic(Kind.SPARSE_TEST)}"] if np.any(np.asarray(self.is_sparse)) else []
        return Table(self.to_records(), below=below)

    @property
    def dispersion(self) -> Array:
        """statistic/df: about 1 if the model's variances are right."""
        return jnp.where(self.df > 0, self.statistic / jnp.maximum(self.df, 1), jnp.nan)


def _upper_tail(statistic: Array, df: Array) -> Array:
    numpy, special = _modules_for(statistic, df)
    statistic, df = numpy.asarray(statistic), numpy.asarray(df)
    usable = (df > 0) & (statistic >= 0)
    tail = special.gammaincc(numpy.where(usable, df / 2, 1), numpy.where(usable, statistic / 2, 1))
    return jax.device_put(numpy.where(usable, tail, np.nan))


def _f_tail(ratio: Array, df: Array, residual_df: Array) -> Array:
    numpy, special = _modules_for(ratio, df, residual_df)
    ratio, df, residual_df = map(numpy.asarray, (ratio, df, residual_df))
    usable = (df > 0) & (ratio >= 0) & (residual_df > 0) & (residual_df < np.inf)
    top, bottom, scaled = (numpy.where(usable, x, 1.0) for x in (df, residual_df, ratio * df))
    tail = numpy.where(usable, special.betainc(bottom / 2, top / 2, bottom / (bottom + scaled)), np.nan)
    return jax.device_put(numpy.where(residual_df == np.inf, _upper_tail(ratio * df, df), tail))


def _modules_for(*arrays: Array) -> tuple[ModuleType, ModuleType]:
    """Concrete values go to SciPy, which has the same functions and compiles nothing."""
    numpy = numpy_for(arrays)
    return numpy, import_module("scipy.special" if numpy is np else "jax.scipy.special")
