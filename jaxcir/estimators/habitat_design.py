"""Choosing the regions and occasions for `habitat_use`, and testing closure (Heimbuch & Hoenig 1989, §6)."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import comb

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.estimators.closed_form import Arguments
from jaxcir.estimators.habitat import (
    closure_residuals,
    habitat_use,
    nearest_closed,
    take_catch_rates,
    without_mortality,
)
from jaxcir.numerics.types import Numbers
from jaxcir.results.estimate import Estimate
from jaxcir.results.hypothesis_tests import HypothesisTest
from jaxcir.results.status import Status
from jaxcir.results.table import Table, Tabular

MAX_SUBSETS = 20_000


def pool_regions(
    cpue: Numbers, groups: Sequence[Hashable], size: Numbers, *, var: Numbers | None = None, cov: Numbers | None = None
) -> dict[str, Array]:
    """Join subregions with equal `groups` labels, as arguments for `habitat_use`, in order of first appearance.

    A region's catch rate is Σ size × cpue / Σ size over its subregions (Heimbuch & Hoenig 1989, §6.2). That
    is sound if the gear is equally efficient in all of them.

    >>> pooled = jc.pool_regions([[2.0, 8, 1], [4, 1, 5]], ["shoal", "shoal", "channel"], size=[1, 2, 4])
    >>> pooled["cpue"].round(6).tolist(), pooled["size"].tolist()
    ([[6.0, 1.0], [2.0, 5.0]], [3.0, 4.0])
    """
    args, labels = Arguments(), list(groups)
    rates = args.measured("cpue", cpue, (None, len(labels)), var, cov)
    size = args.spread("size", size, (len(labels),), positive=True)
    areas = np.array([[label == group for label in labels] for group in dict.fromkeys(labels)]) * size[None, :]
    weights = jnp.where(args.valid, areas / areas.sum(1, keepdims=True), jnp.nan)
    pooled = {"cpue": rates.value @ weights.T, "size": areas.sum(1)}
    slopes = jnp.kron(jnp.eye(len(rates.value)), weights)
    return pooled if rates.uncertainty is None else pooled | {"cov": slopes @ rates.covariance() @ slopes.T}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, eq=False)
class HabitatSubsets(Tabular):
    """Each subset's `occasions` [subset, L], its determinant's `cv`, and its `estimates`, best first."""

    occasions: Array
    cv: Array
    estimates: Estimate

    def __getitem__(self, rank: int) -> Estimate:
        return jax.tree.map(lambda x: x[range(len(self.cv))[rank]], self.estimates)

    def table(self) -> Table:
        columns = self.occasions, self.estimates.status, self.estimates.value["determinant"], self.cv
        return Table([
            {"occasions": ", ".join(map(str, times)), "status": Status(status).name, "determinant": value, "cv": cv}
            for times, status, value, cv in zip(*(x.tolist() for x in columns), strict=True)
        ])  # fmt: skip


def habitat_subsets(
    cpue: Numbers,
    *,
    var: Numbers | None = None,
    cov: Numbers | None = None,
    size: Numbers | None = None,
    survival: Numbers | None = None,
) -> HabitatSubsets:
    """`habitat_use` on every subset of L occasions, ranked by se(determinant)/|determinant|.

    This is the measure of reliability of Heimbuch & Hoenig (1989, §6.1). Infeasible subsets stay in the list.

    >>> cpue = np.array([[8.0, 1], [7, 1.5], [2, 4]])
    >>> jc.habitat_subsets(cpue, var=0.1 * cpue).occasions.tolist()
    [[0, 2], [1, 2], [0, 1]]
    """
    args, (rates, covariance) = _take(cpue, var, cov, survival)
    n_times, n_regions = rates.shape
    if comb(n_times, n_regions) > MAX_SUBSETS:
        raise ValueError(f"there are over {MAX_SUBSETS:,} subsets: use habitat_use on all occasions at once")
    size = args.spread("size", 1.0 if size is None else size, (n_regions,), positive=True)
    return _ranked(jnp.where(args.valid, rates, jnp.nan), covariance, size)


@jax.jit
def _ranked(rates: Array, covariance: Array, size: Array) -> HabitatSubsets:
    n_times, n_regions = rates.shape
    subsets = jnp.array(list(combinations(range(n_times), n_regions)))

    def estimate(times: Array) -> Estimate:
        cells = jnp.arange(rates.size).reshape(rates.shape)[times].ravel()
        return habitat_use(rates[times], cov=covariance[cells][:, cells], size=size)

    estimates = jax.lax.map(estimate, subsets)
    cv = estimates.se["determinant"] / jnp.abs(estimates.value["determinant"])
    return jax.tree.map(lambda x: x[jnp.argsort(cv)], HabitatSubsets(subsets, cv, estimates))


def habitat_closure_test(
    cpue: Numbers, *, var: Numbers | None = None, cov: Numbers | None = None, survival: Numbers | None = None
) -> HypothesisTest:
    """Whether one b makes every occasion's shares sum to 1, as closure and constant gear efficiency require.

        χ² = min over b of (Y b − 1)ᵀ cov(Y b)⁻¹ (Y b − 1),   df = occasions − regions

    This test is the package's own, and builds on Heimbuch & Hoenig (1989, eq. 3.2).

    >>> cpue = np.array([[8.0, 1], [5, 2.5], [2, 4], [2, 1]])  # animals left before the last occasion
    >>> bool(jc.habitat_closure_test(cpue, var=0.01 * cpue).pvalue < 0.001)
    True
    """
    args, (rates, covariance) = _take(cpue, var, cov, survival)
    df = rates.shape[0] - rates.shape[1]
    if df == 0:
        raise ValueError("a test of closure needs more occasions than regions")
    return HypothesisTest(_misfit(jnp.where(args.valid, rates, jnp.nan), covariance), jnp.array(df))


@jax.jit
def _misfit(rates: Array, covariance: Array) -> Array:
    return jnp.sum(closure_residuals(nearest_closed(rates, covariance).value, rates, covariance) ** 2)


def _take(
    cpue: Numbers, var: Numbers | None, cov: Numbers | None, survival: Numbers | None
) -> tuple[Arguments, tuple[Array, Array]]:
    if var is None and cov is None:
        raise ValueError("this needs the uncertainty of cpue, as var or cov")
    args = Arguments()
    rates, survival = take_catch_rates(args, cpue, var, cov, survival)
    return args, without_mortality(rates.value, survival, rates.uncertainty)
