"""Profile-likelihood intervals and curves, for any parameter or derived quantity of any `Model`."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.compiling import Fixed, rowwise
from jaxcir.inference.copies import check_inherited
from jaxcir.inference.fit import quiet_fit
from jaxcir.inference.labels import compiled_without_labels
from jaxcir.inference.model import Model
from jaxcir.inference.posing import pose
from jaxcir.inference.profile_branches import farthest_limit, least_deviance
from jaxcir.inference.profile_search import Profile
from jaxcir.inference.request import Dispersion, Given, Request, make_request
from jaxcir.numerics.guards import divide, without_derivative
from jaxcir.numerics.inputs import Inputs, is_traced, require_count
from jaxcir.numerics.types import Numbers, PyTree
from jaxcir.results.diagnostics import in_words
from jaxcir.results.estimate import Fit
from jaxcir.results.intervals import Interval
from jaxcir.results.status import Status, warn
from jaxcir.results.variance import root_deviance


class ProfileCurve(NamedTuple):
    """Values of a quantity, and at each the deviance 2 (ℓ̂ − ℓ) of the best fit that has that value."""

    value: Array
    deviance: Array


def profile_interval(
    model: Model,
    data: PyTree,
    name: str,
    *,
    confidence_level: float = 0.95,
    start: Given | None = None,
    fixed: Given | None = None,
    dispersion: Dispersion = 1.0,
) -> Interval:
    """The values ψ of a quantity with 2 (ℓ̂ − max ℓ given ψ)/dispersion ≤ χ²₁(confidence_level).

    As in Schnute (1983). The search has no cap: a limit may be the end of the quantity's range, or
    infinite. A vector is profiled element by element. The limits are NaN if the fit has no estimate.
    With an estimated variance, the cutoff is that of the F test: see `Fit.deviance_cutoff`. With few
    animals χ² is a poor cutoff, and a warning says so. For a latent variable or a predicted count, the likelihood
    gains a normal term for the error that is left when the parameters are known.

    >>> low, high = jc.profile_interval(jc.models.removal(), jc.Study(removals=[5, 7, 8]), "N")
    >>> round(float(low), 1), float(high)
    (25.7, inf)
    """
    request = make_request(model, data, start, fixed, dispersion)
    check_inherited(model, request.data, "profile_interval", ["moments"] * (request.dispersion is None), ["derived"])
    fit = quiet_fit(model, request)
    interval = profile_intervals(model, request, fit, [name], confidence_level)[name]
    if is_traced((fit, interval)):
        return interval
    if text := _missing_part(fit, name, interval) or in_words(fit.diagnose(name, "profile")):
        warn(text)
    return interval


def profile_intervals(
    model: Model, request: Request, fit: Fit, names: Sequence[str], confidence_level: float
) -> dict[str, Interval]:
    """The intervals of several quantities of a fit already made, from one compiled search."""
    for name in names:
        fit.layout.shape(name)
    return _intervals(model, tuple(names), request, fit, root_deviance(confidence_level, fit.uncertainty.variance))


def profile_curve(
    model: Model,
    data: PyTree,
    name: str,
    values: Numbers | None = None,
    *,
    index: int | tuple[int, ...] = (),
    n_points: int = 41,
    start: Given | None = None,
    fixed: Given | None = None,
    dispersion: Dispersion = 1.0,
) -> ProfileCurve:
    """The deviance 2 (ℓ̂ − max ℓ given ψ)/dispersion behind `profile_interval`, at each ψ of `values`.

    By default, `n_points` values span the 99.9% interval, or the informative part of an open-ended one.
    `index` picks an element of a vector. The deviance is NaN where the search could not reach a value,
    and infinite at an end of the range at which the data are impossible.

    >>> curve = jc.profile_curve(jc.models.removal(), jc.Study(removals=[77, 50, 37]), "N", [194.645, 370.908])
    >>> np.asarray(curve.deviance).round(2).tolist()
    [3.84, 3.84]
    """
    require_count("n_points", n_points, 2)
    request = make_request(model, data, start, fixed, dispersion)
    return curve_of(model, request, quiet_fit(model, request), name, values, index, n_points)


def curve_of(
    model: Model,
    request: Request,
    fit: Fit,
    name: str,
    values: Numbers | None = None,
    index: int | tuple[int, ...] = (),
    n_points: int = 41,
) -> ProfileCurve:
    """`profile_curve` for a fit already made."""
    places = np.arange(fit.layout.span(name).start, fit.layout.span(name).stop).reshape(fit.layout.shape(name))
    try:
        place = places[index].item()
    except (IndexError, ValueError):
        raise ValueError(f"{name} has shape {places.shape}: index must pick one element; got {index!r}") from None
    values = None if values is None else Inputs().take("values", values, (None,), low=-np.inf)
    curve = _curve(model, name, Fixed(n_points), request, fit, place, values)
    if not is_traced((fit, curve)) and (text := _missing_part(fit, name, curve)):
        warn(text)
    return curve


@compiled_without_labels
def _intervals(model: Model, names: tuple[str, ...], request: Request, fit: Fit, z: Array) -> dict[str, Interval]:
    def limit(request: Request, fit: Fit, z: Array, place: Array, side: Array) -> Array:
        return farthest_limit(Profile(pose(model, request), fit, names, place), side, z)[0]

    places = np.flatnonzero(fit.layout.mask(names))
    jobs = np.repeat(places, 2), np.tile([-1.0, 1.0], len(places))
    request, fit, z = not_differentiable((request, fit, z))
    limits = lax.map(lambda job: rowwise(limit)(request, fit, z, *job), jobs).reshape(-1, 2).T
    if fit.uncertainty.predicted is not None:
        limits = _in_whole_animals(limits, fit.ranges[0][places], fit.uncertainty.predicted.unit[places])
    chosen = fit.layout.subset(names)
    return {name: Interval(*chosen.pick(limits, name)) for name in names}


@compiled_without_labels
def _curve(
    model: Model, name: str, n_points: Fixed, request: Request, fit: Fit, place: int, values: Array | None
) -> ProfileCurve:
    def curve(request: Request, fit: Fit, place: int, values: Array | None) -> ProfileCurve:
        profile = Profile(pose(model, request), fit, (name,), place)
        if values is None:
            z = root_deviance(0.999, fit.uncertainty.variance)
            limits = lax.map(lambda side: farthest_limit(profile, side, z)[0], np.array([-1.0, 1.0]))
            values = profile.grid(limits, n_points.value)
        return ProfileCurve(values, lax.map(lambda value: least_deviance(profile, value, profile.maximum())[0], values))

    request, fit = not_differentiable((request, fit))
    return rowwise(curve)(request, fit, place, values)


def _in_whole_animals(limits: Array, least: Array, unit: Array) -> Array:
    """Rounded outward, for the entries that are counts."""
    animals = divide(limits - least[None], unit[None])
    whole = least[None] + unit[None] * jnp.stack([jnp.floor(animals[0]), jnp.ceil(animals[1])])
    return jnp.where(unit[None] > 0, whole, limits)


def not_differentiable(tree: PyTree) -> PyTree:
    reason = "profiles have no derivative: differentiate the fit, or use jax.lax.stop_gradient on the data"
    return without_derivative(tree, reason)


def _missing_part(fit: Fit, name: str, result: Interval | ProfileCurve) -> str | None:
    if int(fit.status) > Status.UNBOUNDED:
        return fit.explain()
    cause = "the data leave it undetermined, or the search could not get there"
    return f"Part of the profile of {name} is NaN: {cause}." if np.isnan(result).any() else None
