"""A model and its data as a maximisation, and the status of its result."""

from collections.abc import Iterable
from copy import copy
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.compiling import compiled, jacobian
from jaxcir.inference.laplace.integrand import Integrand, integrand_of
from jaxcir.inference.model import Model, Params
from jaxcir.inference.prediction import Prediction
from jaxcir.inference.regression import Frame, flat_coordinates
from jaxcir.inference.request import Request
from jaxcir.inference.space import Moments, Space, moments, quantities, surface
from jaxcir.numerics.guards import divide
from jaxcir.numerics.inputs import Inputs
from jaxcir.numerics.ranges import unconstrain
from jaxcir.numerics.types import Truth
from jaxcir.results.estimate import Fit
from jaxcir.results.layout import Layout
from jaxcir.results.status import Status, rank
from jaxcir.search.derivatives import Quadratic
from jaxcir.search.maximize import Search, maximize
from jaxcir.search.optimum import Optimum

# Each Newton step costs the cube of this.
MAX_PARAMETERS = 600
# With more latent variables, further starts for every weak coefficient can take minutes, where one search takes seconds.
_MANY_LATENT = 100


class Outcome(NamedTuple):
    optimum: Optimum
    status: Array
    culprits: Array  # the parameters to which the status is due


class Setup(NamedTuple):
    space: Space
    search: Search
    layout: Layout  # of every quantity, in the order in which they are printed
    bounds: tuple[Array, Array]  # of the same, flat
    out_of_range: Array  # the parameters that were fixed outside their bounds


class Problem:
    """Latent variables are no part of a point: they are integrated out of its log-likelihood, and follow it to their mode."""

    def __init__(self, model: Model, request: Request, setup: Setup | None = None) -> None:
        self.model, self.request, self.data = model, request, request.data
        self.setup = setup or set_up(model, request)
        self.space, self.search, self.layout, self.bounds, self.out_of_range = self.setup
        self.parameters = self.space.parameters
        self.targets = _targets(model, self.parameters)
        self.is_thorough = model.targets is not None or bool(self.layout.mask(model.latent).sum() <= _MANY_LATENT)
        self._mode: Array | None = None

    def settled(self, point: Array) -> "Problem":
        """For questions about this one point, which then share one search for the latent variables."""
        if not self.model.latent:
            return self
        settled = copy(self)
        settled._mode = lax.stop_gradient(self._integrand(point).mode())
        return settled

    def quantities(self, params: Params) -> dict[str, Array]:
        """The derived quantities, parameters and latent variables, in the order in which they are printed."""
        if self.model.latent:
            integrand = integrand_of(self.model, params, self.data)
            mode = integrand.mode(self._mode)
            every = integrand.derived(mode) | integrand.complete(mode)
        else:
            every = quantities(self.model, params, self.data)[0] | params
        return {name: every[name] for name in self.layout.names}

    def params(self, point: Array, drift: Array | None = None) -> Params:
        """What a point stands for; see `Space.natural`. If the problem is `settled`, with the latent variables."""
        params = self.parameters.unflatten(self.space.natural(self.model, self.data, point, drift))
        return params if self._mode is None else integrand_of(self.model, params, self.data).complete(self._mode)

    def hook_params(self, point: Array) -> Params:
        """`params`, with the exact coordinates of any regression."""
        return self.params(point) | self.space.coordinates(point)

    def values(self, point: Array) -> Array:
        """Every quantity, flat."""
        return self.layout.flatten(self.quantities(self.hook_params(point)))

    def limits(self, optimum: Optimum) -> Array:
        """The same, with the parameters that drift at their ends. The problem must be `settled` at the optimum."""
        params = self.params(optimum.point, optimum.drift)
        return lax.stop_gradient(self.layout.flatten({**quantities(self.model, params, self.data)[0], **params}))

    def prediction(self, params: Params) -> Prediction:
        """For a model that `predicts`."""
        if not self.model.latent:
            return Prediction.of(self.layout, (), None, self.model.hook("unseen", "this")(params, self.data))
        integrand = integrand_of(self.model, params, self.data)
        mode = integrand.mode(self._mode)
        return Prediction.of(
            self.layout, self.model.latent, integrand.conditional_factor(mode, self.layout), integrand.unseen(mode)
        )

    def drawn(self, key: Array, params: Params) -> dict[str, Array]:
        """What the predicted quantities might truly be, given the data and these parameters; NaN for the others."""
        settled = copy(self)
        settled._mode = integrand_of(self.model, params, self.data).mode() if self.model.latent else None
        values = self.layout.flatten(settled.quantities(params))
        return self.layout.unflatten(settled.prediction(params).draw(key, values, self.bounds))

    def surface(self, point: Array) -> Quadratic:
        return surface(self.model, self.space, self.data, point)

    def moments(self, point: Array, tool: str) -> Moments:
        self.model.hook("moments", tool)
        mode = self._integrand(point).mode(self._mode) if self.model.latent else None
        return moments(self.model, self.space, self.data, point, mode)

    def degrees_of_freedom(self, point: Array, tool: str) -> Array:
        """Observations, less the totals taken as given, the free parameters, and what the latent variables spend."""
        return self._to_spare(self.moments(point, tool).variances) - self._leverage(point, tool)

    def degrees_of_test(self, point: Array, tool: str) -> Array:
        """The same, but counting an observation to which a limit has left no variance."""
        return self.spare_at_start(tool) - self._leverage(point, tool)

    def spare_at_start(self, tool: str) -> Array:
        self.model.hook("moments", tool)
        point = self.search.fallback
        mode = self._integrand(point).start() if self.model.latent else None
        return self._to_spare(moments(self.model, self.space, self.data, point, mode).variances)

    def focused(self, fit: Fit, place: Array) -> tuple["Problem", Fit, Array]:
        """What the profile of one entry needs. These three differ only in a pool, where it is of one block."""
        return self, fit, place

    def all_params(self, point: Array) -> Params:
        return self.params(point)

    def own_params(self, params: Params) -> Params:
        return params

    def first_order_information(self) -> Array:
        """About the coordinates of a regression, leaving out what only a link's curvature gives."""

        def told(point: Array) -> tuple[Array, None]:
            assert self.model.regression
            params = self.space.exact_params(self.model, self.data, point)
            return self.model.regression.first_order(params, self.data), None

        slopes = lax.stop_gradient(jacobian(told, self.search.fallback)[0])
        return slopes.T @ slopes / len(slopes)

    def confounded(self, among: Truth = True) -> Truth:
        """The coordinates that this information cannot tell apart, if those that are not `among` them are known."""
        if not self.space.frames:
            return np.zeros(self.parameters.size, bool)
        return flat_coordinates(self.first_order_information(), self.space.free & self.space.is_framed & among)

    def solve(self) -> Outcome:
        optimum = maximize(self.surface, self.search, self.is_thorough)
        return self.judge(
            optimum, self.spare_at_start("fit") < 0 if self.model.moments else np.False_, self.confounded()
        )

    def judge(self, optimum: Optimum, saturated: Truth, confounded: Truth) -> Outcome:
        """`saturated` if there are more unknowns than observations."""
        optimum = self.space.in_parameters(optimum._replace(flat=optimum.flat & optimum.converged), confounded)
        has_missing = ~jnp.all(jnp.array([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(self.data)], bool))
        ends = self.space.ends(optimum.drift)
        if self.model.latent and self.model.targets is None:  # the logarithm of a variance of 0 is no escape
            ends = jnp.maximum(ends, 0)
        return Outcome(
            optimum,
            *_judge(optimum, self.search._replace(targets=jnp.asarray(self.targets)), ends, saturated, has_missing),
        )

    def _to_spare(self, variances: Array) -> Array:
        given = self.model.constraints(self.data) if self.model.constraints else 0
        return jnp.sum(variances > 0) - given - jnp.sum(self.space.free)

    def _leverage(self, point: Array, tool: str) -> Array | int:
        """Of the latent variables: the share of each observation's variance that they give to its mean, summed."""
        if not self.model.latent:
            return 0

        def means(params: Params) -> list[Array]:
            observed, means, _ = map(jax.tree.leaves, self.model.hook("moments", tool)(params, self.data))
            return [jnp.broadcast_to(mean, like.shape) for mean, like in zip(means, observed, strict=True)]

        integrand = self._integrand(point)
        spread = integrand.variances(integrand.mode(self._mode), means)
        return divide(spread, self.moments(point, tool).variances).sum()

    def _integrand(self, point: Array) -> Integrand:
        return integrand_of(self.model, self.space.exact_params(self.model, self.data, point), self.data)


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
def set_up(model: Model, request: Request) -> Setup:
    data = request.data
    checked = jnp.all(jnp.asarray(model.check(data))) if model.check else np.True_
    default = {name: jnp.asarray(x, float) for name, x in model.start(data).items()}
    labels = model.labels(data) if model.labels else None
    _require_names("latent", model.latent, Layout.of(default))
    parameters = Layout.of({name: x for name, x in default.items() if name not in model.latent}, labels)
    if not 0 < parameters.size <= MAX_PARAMETERS:
        advice = ". For many data sets, see jaxcir.pool and jaxcir.models.sites" if parameters.size else ""
        raise ValueError(f"a model must have 1 to {MAX_PARAMETERS} parameters; this one has {parameters.size}{advice}")
    derived, order = quantities(model, default, data)
    layout = Layout.of({name: derived[name] for name in order.names} | default, labels)
    bounds = model.bounds(data) if model.bounds else {}

    for name in model.latent:
        if name in bounds or name in request.fixed:
            raise ValueError(f"{name} is latent, and is integrated over the whole line: it cannot be bounded or fixed")
    _require_names("bounds", bounds, layout)
    _require_names("targets", model.targets or (), layout)
    _require_names("fixed", request.fixed, parameters)
    require_given("start", request.start, layout)
    require_given("fixed", request.fixed, layout)

    low, high = parameters.flatten_bounds(bounds)
    fixed, start = (parameters.flatten(given, np.nan) for given in (request.fixed, request.start))
    out_of_range = (fixed < low) | (fixed > high)
    free = jnp.isnan(fixed) & ~(jnp.isfinite(high) & (low == high))
    held, bases = jnp.where(jnp.isnan(fixed), low, fixed), model.regression.bases(data) if model.regression else {}
    bases = {name: basis for name, basis in bases.items() if name not in bounds}
    frames = {
        name: Frame.holding(basis, parameters.pick(free, name), parameters.pick(held, name))
        if name in request.fixed
        else Frame(basis.matrix, basis.inverse)
        for name, basis in bases.items()
    }
    space = Space(parameters, low, high, free, held, frames)
    is_logarithmic = parameters.flatten({name: basis.is_logarithmic for name, basis in bases.items()}, 0) > 0
    targets, doubled = _targets(model, parameters), [name for name, basis in bases.items() if basis.may_be_bimodal]
    lows = space.lows(model, data, parameters.flatten(default))
    # A start outside this data set's bounds, as a bootstrap replicate's can be, gives way to the default.
    start, usual = (space.framed(x, lambda frame, x: frame.matrix @ x) for x in (start, parameters.flatten(default)))
    fallback = _inside(usual, lows, high, free, np.zeros(parameters.size))
    search = Search(
        start=_inside(start, lows, high, free, fallback) if request.start else fallback,
        fallback=fallback,
        free=free,
        linear=~jnp.isfinite(low) & ~jnp.isfinite(high) & ~is_logarithmic,
        targets=jnp.asarray(targets | np.isin(np.arange(parameters.size), [parameters.span(x).start for x in doubled])),
        watched=jnp.asarray(parameters.mask(doubled) | targets.any()),
        wanted=~out_of_range.any() & request.valid & checked,
    )
    return Setup(space, search, layout, layout.flatten_bounds(bounds), out_of_range)


@jax.jit
def _inside(values: Array, low: Array, high: Array, free: Array, otherwise: Array) -> Array:
    point = unconstrain(values, low, high)
    return jnp.where(jnp.isfinite(point) & free, point, otherwise)


@jax.jit
def _judge(optimum: Optimum, search: Search, ends: Array, saturated: Array, has_missing: Array) -> tuple[Array, Array]:
    """The status, and the parameters to which it is due."""
    escapes = (optimum.drift != 0) & search.targets & jnp.isinf(ends)
    on_edge = (optimum.drift != 0) | optimum.undetermined
    ridge = optimum.flat | (optimum.undetermined & search.targets & optimum.converged)
    # With more unknowns than observations, a perfect fit at a limit is an artefact, not an estimate.
    ridge = jnp.where(saturated & ~ridge.any(), search.free, ridge)
    status = rank(
        (Status.BOUNDARY, on_edge.any()),
        (Status.UNBOUNDED, escapes.any()),
        (Status.NOT_CONVERGED, ~optimum.converged),
        (Status.NOT_IDENTIFIABLE, ridge.any()),
        (Status.INVALID_DATA, ~search.wanted | (has_missing & ~jnp.isfinite(optimum.log_likelihood))),
    )
    return status, jnp.where(ridge.any(), ridge, optimum.converged & jnp.where(escapes.any(), escapes, on_edge))


def _targets(model: Model, parameters: Layout) -> np.ndarray:
    return parameters.mask(parameters.names if model.targets is None else model.targets)


def _require_names(argument: str, names: Iterable[str], layout: Layout) -> None:
    for name in names:
        if name not in layout.names:
            raise ValueError(f"{argument} names {name!r}, but the model has {', '.join(layout.names)}")
