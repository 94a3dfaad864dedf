"""A model and its data as an unconstrained maximisation over one flat vector."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.inference.model import Model, Params, require_model
from jaxcir.numerics.inputs import Inputs, as_data, require_option, require_x64
from jaxcir.numerics.maximize import Search, maximize
from jaxcir.numerics.newton import Peak
from jaxcir.numerics.ranges import constrain, unconstrain
from jaxcir.results.layout import Layout
from jaxcir.results.status import Status, rank

# Each Newton step costs the cube of this.
MAX_PARAMETERS = 600


class Request(NamedTuple):
    """What every tool takes from its caller, as arrays. NaN in `fixed` leaves that entry free."""

    data: Any
    start: Params
    fixed: Params
    valid: Any
    dispersion: Any = 1.0  # None stands for "estimate"


def make_request(
    model: Model, data: Any, start: Mapping[str, Any] | None, fixed: Mapping[str, Any] | None, dispersion: Any = 1.0
) -> Request:
    require_x64()
    require_model(model)
    inputs = Inputs()

    def taken(argument: str, given: Mapping[str, Any] | None) -> Params:
        if not isinstance(given, Mapping | None):
            raise ValueError(f"{argument} must be a dict from parameter names to values; got {given!r}")
        return {
            name: inputs.take(f"{argument}[{name!r}]", x, low=-np.inf, missing=argument == "fixed" and _has_none(x))
            for name, x in (given or {}).items()
        }

    start, fixed = taken("start", start), taken("fixed", fixed)
    if isinstance(dispersion, str):
        require_option("dispersion, if not a number,", dispersion, ("estimate",))
    dispersion = None if isinstance(dispersion, str) else inputs.take("dispersion", dispersion, (), positive=True)
    return Request(as_data(data), start, fixed, inputs.valid, dispersion)


def _has_none(x: Any) -> bool:
    return isinstance(x, list | tuple) and any(item is None or _has_none(item) for item in x)


def refuse_invalid(model: Model, request: Request) -> None:
    """Raise the error that a concrete `INVALID_DATA` stands for."""
    problem = Problem(model, request)
    for i in np.flatnonzero(problem.out_of_range):
        low, high = problem.limits[0][i], problem.limits[1][i]
        raise ValueError(f"fixed {problem.parameters.entries()[i][1]} must be between {low:g} and {high:g}")
    Inputs().take_tree("data", request.data, low=-np.inf)
    raise ValueError("data fail the model's check")


class Problem:
    """Built inside traced code. A point is a vector of unconstrained parameters."""

    def __init__(self, model: Model, request: Request) -> None:
        self.model, self.request = model, request
        self.checked = jnp.all(jnp.asarray(model.check(request.data))) if model.check else jnp.array(True)
        self.data = data = request.data
        default = {name: jnp.asarray(x, float) for name, x in model.start(data).items()}
        labels = model.labels(data) if model.labels else None
        self.parameters = parameters = Layout.of(default, labels)
        self.layout = Layout.of(self.quantities(default), labels)
        self.size = parameters.size
        self.bounds = model.bounds(data) if model.bounds else {}
        self._check_names()

        self.limits = low, high = parameters.flatten_bounds(self.bounds)
        fixed = parameters.flatten(request.fixed, np.nan)
        self.out_of_range = (fixed < low) | (fixed > high)
        self.valid = request.valid & self.checked & ~self.out_of_range.any()
        self.free = jnp.isnan(fixed) & ~(jnp.isfinite(high) & (low == high))
        self.held = jnp.where(jnp.isnan(fixed), low, fixed)
        self.targets = parameters.mask(parameters.names if model.targets is None else model.targets)

        # A start outside this data set's bounds, as a bootstrap replicate's can be, gives way to the default.
        fallback = unconstrain(parameters.flatten(default), low, high)
        fallback = jnp.where(jnp.isfinite(fallback) & self.free, fallback, 0)
        start = fallback
        if request.start:
            start = unconstrain(parameters.flatten(request.start, np.nan), low, high)
            start = jnp.where(jnp.isfinite(start) & self.free, start, fallback)
        linear = ~jnp.isfinite(low) & ~jnp.isfinite(high)
        self.search = Search(start, fallback, self.free, linear, self.targets, self.valid)

    def _check_names(self) -> None:
        if not 0 < self.size <= MAX_PARAMETERS:
            raise ValueError(f"a model must have 1 to {MAX_PARAMETERS} parameters; this one has {self.size}")
        _require_names("bounds", self.bounds, self.layout)
        _require_names("targets", self.model.targets or (), self.layout)
        _require_names("fixed", self.request.fixed, self.parameters)
        self.check_given("start", self.request.start).check_given("fixed", self.request.fixed)

    def check_given(self, argument: str, given: Params) -> "Problem":
        """Refuse names that the model does not report, and shapes other than theirs or a single number."""
        _require_names(argument, given, self.layout)
        for name, x in given.items():
            if x.shape not in ((), self.layout.shape(name)):
                raise ValueError(f"{argument}[{name!r}] must have shape {self.layout.shape(name)}; got {x.shape}")
        return self

    def quantities(self, params: Params) -> dict[str, Array]:
        """The derived quantities and the parameters, in the order in which they are printed."""
        derived = self.model.derived(params, self.data) if self.model.derived else {}
        for name in derived.keys() & params.keys():
            if derived[name] is not params[name]:
                raise ValueError(f"derived names {name!r}, which is already a parameter")
        return {name: jnp.asarray(x, float) for name, x in derived.items()} | params

    def natural(self, point: Array) -> Array:
        """The flat parameters that a point stands for."""
        return jnp.where(self.free, constrain(point, *self.limits), self.held)

    def params(self, point: Array) -> Params:
        return self.parameters.unflatten(self.natural(point))

    def exact_params(self, point: Array) -> Params:
        """The parameters, with the gaps that the model asked for."""
        low, high = self.limits
        gaps = jnp.where(
            self.free,
            constrain(point, jnp.zeros_like(low), jnp.where(jnp.isfinite(high), high - low, high)),
            self.held - low,
        )
        return self.params(point) | {
            gap: self.parameters.pick(gaps, name) for name, gap in (self.model.gaps or {}).items()
        }

    def values(self, point: Array) -> Array:
        """Every quantity, flat."""
        return self.layout.flatten(self.quantities(self.params(point)))

    def objective(self, point: Array) -> Array:
        height = self.model.log_likelihood(self.exact_params(point), self.data)
        if jnp.shape(height) != ():
            raise ValueError(f"log_likelihood must return a scalar; got shape {jnp.shape(height)}")
        return jnp.asarray(height, float)

    def moments(self, point: Array, tool: str) -> tuple[Array, Array, Array]:
        """Flat observations, means and variances."""
        observed, *others = self.model.hook("moments", tool)(self.exact_params(point), self.data)

        def flat(tree: Any) -> Array:
            pairs = zip(jax.tree.leaves(tree), jax.tree.leaves(observed), strict=True)
            return jnp.concatenate([jnp.broadcast_to(x, like.shape).astype(float).ravel() for x, like in pairs])

        return flat(observed), flat(others[0]), flat(others[1])

    def degrees_of_freedom(self, point: Array, tool: str) -> Array:
        """Observations, less the totals taken as given and the free parameters."""
        given = self.model.constraints(self.data) if self.model.constraints else 0
        return jnp.sum(self.moments(point, tool)[2] > 0) - given - jnp.sum(self.free)

    def solve(self) -> tuple[Peak, Array, Array]:
        """The maximum, its status, and the parameters to which that status is due."""
        peak = maximize(self.objective, self.search)
        ridge = peak.flat | (peak.undetermined & self.targets)
        escapes = (peak.drift != 0) & self.targets & jnp.isinf(self.ends(peak))
        on_edge = (peak.drift != 0) | peak.undetermined
        ridge &= peak.converged
        if self.model.moments:
            # With more unknowns than observations, a perfect fit at a limit is an artefact, not an estimate.
            saturated = self.degrees_of_freedom(self.search.fallback, "fit") < 0
            ridge = jnp.where(saturated & ~ridge.any(), self.free, ridge)
        finite = [jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(self.data)]
        missing = ~jnp.isfinite(peak.height) & ~jnp.all(jnp.array(finite, bool))

        status = rank(
            (Status.BOUNDARY, on_edge.any()),
            (Status.UNBOUNDED, escapes.any()),
            (Status.NOT_CONVERGED, ~peak.converged),
            (Status.NOT_IDENTIFIABLE, ridge.any()),
            (Status.INVALID_DATA, ~self.valid | missing),
        )
        culprits = jnp.where(ridge.any(), ridge, peak.converged & jnp.where(escapes.any(), escapes, on_edge))
        return peak, status, culprits

    def ends(self, peak: Peak) -> Array:
        """The limit toward which each parameter drifts."""
        return jnp.where(peak.drift > 0, self.limits[1], self.limits[0])


def _require_names(argument: str, names: Iterable[str], layout: Layout) -> None:
    for name in names:
        if name not in layout.names:
            raise ValueError(f"{argument} names {name!r}, but the model has {', '.join(layout.names)}")
