"""From a model, its data and the caller's options to the space that is searched, and where to start in it."""

from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.compiling import compiled
from jaxcir.inference.model import Model, Params, default_start
from jaxcir.inference.regression import Frame
from jaxcir.inference.request import Request
from jaxcir.inference.space import Space, quantities
from jaxcir.numerics.inputs import Inputs
from jaxcir.numerics.ranges import unconstrain
from jaxcir.numerics.stray_indices import has_stray_index
from jaxcir.numerics.types import PyTree, Truth
from jaxcir.results.layout import Layout
from jaxcir.search.maximize import Search

# Each Newton step costs the cube of this.
MAX_PARAMETERS = 600


class Setup(NamedTuple):
    space: Space
    search: Search
    layout: Layout  # of every quantity, in the order in which they are printed
    bounds: tuple[Array, Array]  # of the same, flat
    out_of_range: Array  # the parameters that were fixed outside their bounds


def refuse_invalid(model: Model, request: Request) -> None:
    """Raise the error that a concrete `INVALID_DATA` stands for."""
    if model.check:
        model.check(request.data)
    space, search, *_, out_of_range = set_up(model, request)
    for i in np.flatnonzero(out_of_range):
        _, _, low, high = (x[i] for x in space.place(model, request.data, search.start))
        is_moved = low != space.low[i] or high != space.high[i]
        where = ", where the other parameters are held or start: pass start= to move those" if is_moved else ""
        raise ValueError(f"fixed {space.parameters.entries()[i][1]} must be between {low:g} and {high:g}{where}")
    if compiled(_has_stray_index)(model, space, request.data, search.start):
        raise ValueError("the model reads a parameter at an index that is out of range. Groups are counted from 0")
    try:
        Inputs().take_tree("data", request.data, low=-np.inf)
    except ValueError as error:
        raise ValueError(
            f"the log-likelihood is not finite at the start. Unless the model allows missing values, {error}"
        ) from None
    raise ValueError("data fail the model's check")


def require_given(argument: str, given: Params, layout: Layout) -> None:
    """Refuse names that the model does not report, and shapes other than theirs or a single number."""
    _require_names(argument, given, layout)
    for name, x in given.items():
        if x.shape not in ((), layout.shape(name)):
            raise ValueError(f"{argument}[{name!r}] must have shape {layout.shape(name)}; got {x.shape}")


def lay_out(model: Model, data: PyTree) -> tuple[Params, Layout, Layout]:
    """The default start, the layout of the parameters, and that of every quantity."""
    default = default_start(model, data)
    labels = model.labels(data) if model.labels else None
    latent = model.declared("latent", data)
    _require_names("latent", latent, Layout.of(default))
    parameters = Layout.of({name: x for name, x in default.items() if name not in latent}, labels)
    if not 0 < parameters.size <= MAX_PARAMETERS:
        advice = ". For many data sets, see jaxcir.pool and jaxcir.models.sites" if parameters.size else ""
        raise ValueError(f"a model must have 1 to {MAX_PARAMETERS} parameters; this one has {parameters.size}{advice}")
    derived, order = quantities(model, default, data)
    layout = Layout.of({name: derived[name] for name in order.names} | default, labels)
    return default, parameters, layout.with_meanings(model.declared("meanings", data) or {})


@compiled
def set_up(model: Model, request: Request) -> Setup:
    data, regression = request.data, model.structure.regression
    checked = jnp.all(jnp.asarray(model.check(data))) if model.check else np.True_
    default, parameters, layout = lay_out(model, data)
    bounds = model.bounds(data) if model.bounds else {}

    for name in model.declared("latent", data):
        if name in bounds or name in request.fixed:
            raise ValueError(f"{name} is latent, and is integrated over the whole line: it cannot be bounded or fixed")
    _require_names("bounds", bounds, layout)
    _require_names("targets", model.declared("targets", data) or (), layout)
    _require_names("fixed", request.fixed, parameters)
    require_given("start", request.start, layout)
    require_given("fixed", request.fixed, layout)

    low, high = parameters.flatten_bounds(bounds)
    fixed, start = (parameters.flatten(given, np.nan) for given in (request.fixed, request.start))
    out_of_range = (fixed < low) | (fixed > high)
    free = jnp.isnan(fixed) & ~(jnp.isfinite(high) & (low == high))
    held, bases = jnp.where(jnp.isnan(fixed), low, fixed), regression.bases(data) if regression else {}
    bases = {name: basis for name, basis in bases.items() if name in parameters.names and name not in bounds}
    frames = {
        name: Frame.holding(basis, parameters.pick(free, name), parameters.pick(held, name))
        if name in request.fixed
        else Frame(basis.matrix, basis.inverse)
        for name, basis in bases.items()
    }
    space = Space(parameters, low, high, free, held, frames)
    is_logarithmic = parameters.flatten({name: basis.is_logarithmic for name, basis in bases.items()}, 0) > 0
    targets = target_mask(model, data, parameters)
    doubled = [name for name, basis in bases.items() if basis.may_be_bimodal]
    limits = space.limits(model, data, parameters.flatten(default))
    asked = jnp.where(jnp.isnan(start), parameters.flatten(default), start)
    # A start outside this data set's bounds, as a bootstrap replicate's can be, gives way to the default.
    start, usual = (space.framed(x, lambda frame, x: frame.matrix @ x) for x in (start, parameters.flatten(default)))
    fallback = _inside(usual, *limits, free, np.zeros(parameters.size))
    if request.start:
        start = _inside(start, *space.limits(model, data, jnp.where(free, asked, held)), free, fallback)
    if request.fixed:  # a limit that moves with other parameters must leave room for it at the start
        placed = space.place(model, data, start if request.start else fallback)
        out_of_range |= (fixed < placed.low) | (fixed > placed.high)
    start = start if request.start else fallback
    search = Search(
        start=start,
        fallback=fallback,
        free=free,
        linear=~jnp.isfinite(limits[0]) & ~jnp.isfinite(limits[1]) & ~is_logarithmic,
        targets=jnp.asarray(targets | np.isin(np.arange(parameters.size), [parameters.span(x).start for x in doubled])),
        watched=jnp.asarray(parameters.mask(doubled) | targets.any()),
        wanted=~out_of_range.any() & request.valid & checked & ~_has_stray_index(model, space, data, start),
    )
    return Setup(space, search, layout, layout.flatten_bounds(bounds), out_of_range)


def _has_stray_index(model: Model, space: Space, data: PyTree, point: Array) -> Truth:
    if model.cache_key:  # a built-in model makes its own indices
        return np.False_
    latent = model.declared("latent", data)
    params = {name: x for name, x in default_start(model, data).items() if name in latent} if latent else {}
    params |= space.exact_params(model, data, point)
    return has_stray_index(lambda params: model.log_likelihood(params, data), lax.stop_gradient(params))


@jax.jit
def _inside(values: Array, low: Array, high: Array, free: Array, otherwise: Array) -> Array:
    point = unconstrain(values, low, high)
    return jnp.where(jnp.isfinite(point) & free, point, otherwise)


def target_mask(model: Model, data: PyTree, parameters: Layout) -> np.ndarray:
    targets = model.declared("targets", data)
    return parameters.mask(parameters.names if targets is None else targets)


def _require_names(argument: str, names: Iterable[str], layout: Layout) -> None:
    for name in names:
        if name not in layout.names:
            raise ValueError(f"{argument} names {name!r}, but the model has {', '.join(layout.names)}")
