"""The figures of a programme's report, from a fit of `models.sites`: totals of some of its rows, and trends."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.inference.model import Model
from jaxcir.models.programmes.covariates import as_label
from jaxcir.models.programmes.design import require_sites
from jaxcir.models.programmes.effects import combined_coefficients, yearly_steps
from jaxcir.models.programmes.predictors import by_pass, combined_codes
from jaxcir.models.programmes.sites import Sites
from jaxcir.numerics.guards import standard_error
from jaxcir.results.conditional import ConditionalFactor
from jaxcir.results.estimate import Estimate, Fit
from jaxcir.results.layout import Layout
from jaxcir.results.predicted import Predicted
from jaxcir.results.uncertainty import Uncertainty

# The covariances of the totals take a number for each pair of a total and a quantity of the fit.
_MOST_PAIRS = 100_000_000


class Groups(NamedTuple):
    """Each row's group, in the order of first appearance; and each group's value of every covariate."""

    codes: np.ndarray
    labels: list[dict[str, str]]


def totals(fit: Fit, sites: Sites, by: str | Sequence[str] = ()) -> Estimate:
    """N = Σ `site_N` over the rows that share their values of the covariates `by`, and density = N / Σ area.

    The groups are in the order of first appearance. Errors and intervals are those of predictions, as for the fit's
    own `N`, and include the covariances between sites (Royle 2004). Rows with the same `Sites.visits`, such as several
    species, have their area counted once. Where some rows are only predicted, `fished_N` and `fished_density` are
    of the others.

    >>> streams = jc.read_sites("examples/data/streams.csv")
    >>> found = jc.totals(jc.fit(jc.models.sites(), streams), streams, by="stream")
    >>> found.to_records()[0]["quantity"], round(float(found.value["N"][0]))
    ('N[Alder]', 242)
    """
    require_sites(sites)
    if "site_N" not in fit.layout.names or jnp.shape(fit.value["site_N"]) != sites.removals.shape[:1]:
        raise ValueError("fit must be one fit of models.sites to these sites")
    groups, is_fished = groups_of(sites, by), sites.is_fished
    parts = {"": np.ones_like(is_fished)} | ({} if is_fished.all() else {"fished_": is_fished})
    if len(parts) * len(groups.labels) * fit.layout.size > _MOST_PAIRS:
        raise ValueError(f"{len(groups.labels):,} totals of {len(is_fished):,} sites are too many; choose wider groups")
    # The weight of each row in each total, and what one animal adds to that total.
    weights, units = {}, {}
    for prefix, is_counted in parts.items():
        members = (groups.codes == np.arange(len(groups.labels))[:, None]) & is_counted
        weights[f"{prefix}N"], units[f"{prefix}N"] = members, jnp.where(members.any(1), 1.0, np.nan)
        if sites.area is not None:
            weights[f"{prefix}density"], units[f"{prefix}density"] = (
                members,
                units[f"{prefix}N"] / _areas(sites, members),
            )
    layout = _layout(list(units), groups.labels)
    return _sums(fit, layout, np.concatenate(list(weights.values())), layout.flatten(units))


def trend(model: Model, fit: Fit, sites: Sites, time: str) -> Estimate:
    """The change in mean abundance for each unit of the covariate `time`, in `percent`: 100 (exp(β) − 1).

    β is the slope of log λ in the model of Royle (2004). If that is a curve, it is the mean slope from the first time
    to the last. Each level of any factor that interacts with time has its own entry. Other numbers are at their means,
    and random terms at 0.

    >>> halving = jc.Sites(removals=[[64, 32], [32, 16], [16, 8]], covariates={"year": [2021, 2022, 2023]})
    >>> model = jc.models.sites("~ year")
    >>> jc.trend(model, jc.fit(model, halving), halving, "year").value["percent"].round().tolist()
    [-50.0]
    """
    steps, labels = yearly_steps(model, sites, time)
    slope, weighted, jacobian = combined_coefficients(fit, "abundance_coef", steps)
    factor = 100 * jnp.exp(slope)[:, None]
    uncertainty = Uncertainty(factor * jacobian, factor * weighted, variance=fit.uncertainty.variance)
    variance = jnp.sum(uncertainty.jacobian * uncertainty.weighted, 1)
    return _derived(fit, _layout(["percent"], labels), 100 * jnp.expm1(slope), variance, -100.0, uncertainty)


def groups_of(sites: Sites, by: str | Sequence[str]) -> Groups:
    columns = {name: by_pass(sites.covariates.find(name).values) for name in ([by] if isinstance(by, str) else by)}
    if varying := [name for name, values in columns.items() if len(values) > 1]:
        raise ValueError(f"{varying[0]} changes from pass to pass, so it cannot tell totals apart")
    texts = {
        name: np.array([as_label(x) if x == x else "" for x in values[0].tolist()]) for name, values in columns.items()
    }
    codes, firsts = combined_codes([np.zeros(len(sites.removals)), *texts.values()])
    return Groups(codes, [{name: str(x[row]) for name, x in texts.items()} for row in firsts])


def _areas(sites: Sites, members: np.ndarray) -> Array:
    """Of each total, with each visit's counted once."""
    assert sites.area is not None
    visits = np.arange(len(sites.area)) if sites.visits is None else combined_codes([np.array(sites.visits)])[0]
    of_visits = jax.ops.segment_max(jnp.where(members.T, sites.area[:, None], 0), visits, int(visits.max()) + 1)
    return of_visits.sum(0)


def _layout(names: Sequence[str], labels: Sequence[Mapping[str, str]]) -> Layout:
    axis = [" ".join(text or "(empty)" for text in group.values()) or "all" for group in labels]
    return Layout.of(dict.fromkeys(names, np.zeros(len(axis))), {name: [axis] for name in names})


@jax.jit
def _summed(members: Array, units: Array, by_site: Array) -> Array:
    """A site with no finite value spoils only the totals that it is in."""
    sums = members @ jnp.where(jnp.isfinite(by_site), by_site, 0)
    sums = jnp.where(members @ (1.0 * jnp.isinf(by_site)) > 0, np.inf, sums)
    sums = jnp.where(members @ (1.0 * jnp.isnan(by_site)) > 0, np.nan, sums)
    return jnp.reshape(units, (-1, *[1] * (sums.ndim - 1))) * sums


def _sums(fit: Fit, layout: Layout, members: np.ndarray, units: Array) -> Estimate:
    span, known = fit.layout.span("site_N"), fit.uncertainty
    assert known.conditional is not None
    value, low, jacobian, weighted = (
        _summed(1.0 * members, units, x[span])
        for x in (fit.layout.flatten(fit.value), fit.ranges[0], known.jacobian, known.weighted)
    )
    padded = np.pad(1.0 * members, [(0, 0), (span.start, fit.layout.size - span.stop)])
    conditional = ConditionalFactor.of_dense(units[:, None] * known.conditional.combined(jnp.asarray(padded)))
    predicted = Predicted(jnp.sqrt(conditional.variances()), units, layout.names)
    uncertainty = Uncertainty(jacobian, weighted, conditional, variance=known.variance, predicted=predicted)
    variance = jnp.where(value > low, jnp.sum(jacobian * weighted, 1) + predicted.sd**2, 0)
    return _derived(fit, layout, value, variance, low, uncertainty)


def _derived(
    fit: Fit, layout: Layout, value: Array, variance: Array, low: Array | float, known: Uncertainty
) -> Estimate:
    return Estimate(
        value=layout.unflatten(value),
        se=layout.unflatten(standard_error(jnp.where(jnp.isfinite(value), variance, 0))),
        status=fit.status,
        ranges=(jnp.broadcast_to(low, value.shape), jnp.full(value.shape, np.inf)),
        uncertainty=known,
        flags=replace(fit.flags, culprits=jnp.zeros(layout.size, bool), redrawn=()),
        layout=layout,
    )
