"""A model and its data as a maximisation, and the status of its result."""

from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.compiling import compiled
from jaxcir.inference.model import Model, Params
from jaxcir.inference.request import Request
from jaxcir.inference.space import Moments, Space, moments, quantities, surface
from jaxcir.numerics.inputs import Inputs
from jaxcir.numerics.ranges import unconstrain
from jaxcir.results.layout import Layout
from jaxcir.results.status import Status, rank
from jaxcir.search.derivatives import Quadratic
from jaxcir.search.maximize import Search, maximize
from jaxcir.search.peak import Peak

# Each Newton step costs the cube of this.
MAX_PARAMETERS = 600


class Outcome(NamedTuple):
    peak: Peak
    status: Array
    culprits: Array  # the parameters to which the status is due


class _Setup(NamedTuple):
    space: Space
    search: Search
    layout: Layout  # of every quantity, in the order in which they are printed
    bounds: tuple[Array, Array]  # of the same, flat
    out_of_range: Array  # the parameters that were fixed outside their bounds


class Problem:
    def __init__(self, model: Model, request: Request) -> None:
        self.model, self.request, self.data = model, request, request.data
        self.space, self.search, self.layout, self.bounds, self.out_of_range = _set_up(model, request)
        self.parameters = self.space.parameters
        self.targets = _targets(model, self.parameters)

    def quantities(self, params: Params) -> dict[str, Array]:
        """The derived quantities and the parameters, in the order in which they are printed."""
        every = quantities(self.model, params, self.data)[0] | params
        return {name: every[name] for name in self.layout.names}

    def params(self, point: Array, drift: Array | None = None) -> Params:
        """What a point stands for; see `Space.natural`."""
        return self.parameters.unflatten(self.space.natural(self.model, self.data, point, drift))

    def values(self, point: Array) -> Array:
        """Every quantity, flat."""
        return self.layout.flatten(self.quantities(self.params(point)))

    def surface(self, point: Array) -> Quadratic:
        return surface(self.model, self.space, self.data, point)

    def moments(self, point: Array, tool: str) -> Moments:
        self.model.hook("moments", tool)
        return moments(self.model, self.space, self.data, point)

    def degrees_of_freedom(self, point: Array, tool: str) -> Array:
        """Observations, less the totals taken as given and the free parameters."""
        given = self.model.constraints(self.data) if self.model.constraints else 0
        return jnp.sum(self.moments(point, tool).variances > 0) - given - jnp.sum(self.space.free)

    def solve(self) -> Outcome:
        peak = maximize(self.surface, self.search)
        saturated = self.degrees_of_freedom(self.search.fallback, "fit") < 0 if self.model.moments else np.False_
        has_gaps = ~jnp.all(jnp.array([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(self.data)], bool))
        return Outcome(peak, *_judge(peak, self.search, self.space.ends(peak.drift), saturated, has_gaps))


def refuse_invalid(model: Model, request: Request) -> None:
    """Raise the error that a concrete `INVALID_DATA` stands for."""
    if model.check:
        model.check(request.data)
    problem = Problem(model, request)
    for i in np.flatnonzero(problem.out_of_range):
        low, high = problem.space.low[i], problem.space.high[i]
        raise ValueError(f"fixed {problem.parameters.entries()[i][1]} must be between {low:g} and {high:g}")
    Inputs().take_tree("data", request.data, low=-np.inf)
    raise ValueError("data fail the model's check")


def require_given(argument: str, given: Params, layout: Layout) -> None:
    """Refuse names that the model does not report, and shapes other than theirs or a single number."""
    _require_names(argument, given, layout)
    for name, x in given.items():
        if x.shape not in ((), layout.shape(name)):
            raise ValueError(f"{argument}[{name!r}] must have shape {layout.shape(name)}; got {x.shape}")


@compiled
def _set_up(model: Model, request: Request) -> _Setup:
    data = request.data
    checked = jnp.all(jnp.asarray(model.check(data))) if model.check else np.True_
    default = {name: jnp.asarray(x, float) for name, x in model.start(data).items()}
    labels = model.labels(data) if model.labels else None
    parameters = Layout.of(default, labels)
    if not 0 < parameters.size <= MAX_PARAMETERS:
        raise ValueError(f"a model must have 1 to {MAX_PARAMETERS} parameters; this one has {parameters.size}")
    derived, order = quantities(model, default, data)
    layout = Layout.of({name: derived[name] for name in order.names} | default, labels)
    bounds = model.bounds(data) if model.bounds else {}

    _require_names("bounds", bounds, layout)
    _require_names("targets", model.targets or (), layout)
    _require_names("fixed", request.fixed, parameters)
    require_given("start", request.start, layout)
    require_given("fixed", request.fixed, layout)

    low, high = parameters.flatten_bounds(bounds)
    fixed, start = (parameters.flatten(given, np.nan) for given in (request.fixed, request.start))
    out_of_range = (fixed < low) | (fixed > high)
    free = jnp.isnan(fixed) & ~(jnp.isfinite(high) & (low == high))
    space = Space(parameters, low, high, free, held=jnp.where(jnp.isnan(fixed), low, fixed))
    lows = space.lows(model, data, parameters.flatten(default))
    # A start outside this data set's bounds, as a bootstrap replicate's can be, gives way to the default.
    fallback = _inside(parameters.flatten(default), lows, high, free, np.zeros(parameters.size))
    search = Search(
        start=_inside(start, lows, high, free, fallback) if request.start else fallback,
        fallback=fallback,
        free=free,
        linear=~jnp.isfinite(low) & ~jnp.isfinite(high),
        targets=jnp.asarray(_targets(model, parameters)),
        wanted=~out_of_range.any() & request.valid & checked,
    )
    return _Setup(space, search, layout, layout.flatten_bounds(bounds), out_of_range)


@jax.jit
def _inside(values: Array, low: Array, high: Array, free: Array, otherwise: Array) -> Array:
    point = unconstrain(values, low, high)
    return jnp.where(jnp.isfinite(point) & free, point, otherwise)


@jax.jit
def _judge(peak: Peak, search: Search, ends: Array, saturated: Array, has_gaps: Array) -> tuple[Array, Array]:
    """The status, and the parameters to which it is due."""
    escapes = (peak.drift != 0) & search.targets & jnp.isinf(ends)
    on_edge = (peak.drift != 0) | peak.undetermined
    ridge = (peak.flat | (peak.undetermined & search.targets)) & peak.converged
    # With more unknowns than observations, a perfect fit at a limit is an artefact, not an estimate.
    ridge = jnp.where(saturated & ~ridge.any(), search.free, ridge)
    status = rank(
        (Status.BOUNDARY, on_edge.any()),
        (Status.UNBOUNDED, escapes.any()),
        (Status.NOT_CONVERGED, ~peak.converged),
        (Status.NOT_IDENTIFIABLE, ridge.any()),
        (Status.INVALID_DATA, ~search.wanted | (has_gaps & ~jnp.isfinite(peak.height))),
    )
    return status, jnp.where(ridge.any(), ridge, peak.converged & jnp.where(escapes.any(), escapes, on_edge))


def _targets(model: Model, parameters: Layout) -> np.ndarray:
    return parameters.mask(parameters.names if model.targets is None else model.targets)


def _require_names(argument: str, names: Iterable[str], layout: Layout) -> None:
    for name in names:
        if name not in layout.names:
            raise ValueError(f"{argument} names {name!r}, but the model has {', '.join(layout.names)}")
