"""A model's parameters as one unconstrained vector, called a point, and the model as functions of that.

Each `compiled` function here is traced once for a model and a shape of data, and shared by all the tools.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcir.compiling import compiled
from jaxcir.inference.laplace.integrand import as_log_likelihood
from jaxcir.inference.model import Model, Params
from jaxcir.inference.regression import Frame, in_basis
from jaxcir.inference.structure import exact_slack
from jaxcir.numerics.ranges import anchor_and_offset
from jaxcir.numerics.types import PyTree, Truth
from jaxcir.results.layout import Layout
from jaxcir.search.derivatives import Quadratic, derivatives
from jaxcir.search.optimum import Optimum


class Placed(NamedTuple):
    """The flat parameters, each one's distance above its lower limit, and the limits that the others leave it."""

    natural: Array
    slack: Array
    low: Array
    high: Array


class Space(NamedTuple):
    parameters: Layout
    low: Array
    high: Array
    free: Array
    held: Array  # the values of those that are not free
    frames: dict[str, Frame]  # of the parameters that are searched for in a basis of their own
    lift: Array | None = None  # how far `low` was put above the model's own, for a parameter that others share

    def place(self, model: Model, data: PyTree, point: Array, drift: Array | None = None) -> Placed:
        """What a point stands for; with `drift`, at the limits toward which the parameters run."""
        point = self.framed(point, Frame.coefficients)
        placed = _within(point, self.low, self.high, self.free, self.held, drift)
        dependent = dependent_limits(model, self.parameters.unflatten(placed.natural), data)
        if not (names := [name for name in dependent if name in self.parameters.names]):
            return placed
        # One at a time, as each may set the limits of the next.
        natural, slack, low, high = columns = [self.parameters.unflatten(x) for x in placed]
        for name in names:
            u, free, held = (self.parameters.pick(x, name) for x in (point, self.free, self.held))
            limits = _tightened(low[name], high[name], *dependent_limits(model, natural, data)[name])
            own = _within(u, *limits, free, held, None if drift is None else self.parameters.pick(drift, name))
            for column, x in zip(columns, _following(own, free), strict=True):
                column[name] = x
        return Placed(*map(self.parameters.flatten, (natural, slack, low, high)))

    def limits(self, model: Model, data: PyTree, natural: Array) -> tuple[Array, Array]:
        """Of each parameter, given these values of the others."""
        if not (found := dependent_limits(model, self.parameters.unflatten(natural), data)):
            return self.low, self.high
        return _tightened(self.low, self.high, *self.parameters.flatten_bounds(found))

    def exact_params(self, model: Model, data: PyTree, point: Array) -> Params:
        """The parameters, with the slacks and coordinates that the model asked for."""
        natural, slack, *_ = self.place(model, data, point)
        slack = slack if self.lift is None else slack + self.lift
        gaps = (model.declared("gaps", data) or {}).items()
        asked = {gap: self.parameters.pick(slack, name) for name, gap in gaps}
        asked |= {exact_slack(name): asked[gap] for name, gap in gaps if model.structure.takes_exact}
        return self.parameters.unflatten(natural) | asked | self.coordinates(model, point)

    def coordinates(self, model: Model, point: Array) -> Params:
        """In the `frames`, which the coefficients would give only after cancelling."""
        frames = self.frames if model.structure.takes_exact else {}
        return {in_basis(name): x.coordinates(self.parameters.pick(point, name)) for name, x in frames.items()}

    def framed(self, flat: Array, change: Callable[[Frame, Array], Array], otherwise: Array | None = None) -> Array:
        """With the part of each of the `frames` changed, and the rest as it is or as in `otherwise`."""
        otherwise = flat if otherwise is None else otherwise
        if not self.frames:
            return otherwise
        changed = {name: change(x, self.parameters.pick(flat, name)) for name, x in self.frames.items()}
        return self.parameters.flatten(self.parameters.unflatten(otherwise) | changed).astype(otherwise.dtype)

    @property
    def is_framed(self) -> np.ndarray:
        return self.parameters.mask(list(self.frames))

    def in_parameters(self, optimum: Optimum, confounded: Truth) -> Optimum:
        """The optimum, with what drifts, is undetermined or is flat said of coefficients, and not of their coordinates.

        Coordinates that are flat, and yet not `confounded`, have gone so far toward a limit that no slope is left.
        """
        if not self.frames:
            return optimum

        def touched(directions: Array, otherwise: Array) -> Array:
            moved = jax.vmap(lambda x: self.framed(x, Frame.moves))(directions)
            return jnp.where(self.is_framed, jnp.any(moved != 0, 0), otherwise)

        drift = self.framed(optimum.tail, Frame.moves, optimum.drift)
        return optimum._replace(
            drift=drift,
            undetermined=touched(optimum.lost, optimum.undetermined) & (drift == 0),
            flat=touched(jnp.diag(jnp.where(confounded, 1.0, 0.0)), optimum.flat),
        )


def dependent_limits(model: Model, params: Params, data: PyTree) -> dict[str, tuple[ArrayLike, ArrayLike]]:
    floors, ceilings = (hook(params, data) if hook else {} for hook in (model.floors, model.ceilings))
    return {name: (floors.get(name, -np.inf), ceilings.get(name, np.inf)) for name in {**floors, **ceilings}}


class Moments(NamedTuple):
    """The result of a model's `moments`, flat."""

    observed: Array
    means: Array
    variances: Array
    layout: Layout


@compiled
def surface(model: Model, space: Space, data: PyTree, point: Array) -> Quadratic:
    """The log-likelihood and its derivatives."""

    def log_likelihood(point: Array) -> Array:
        return as_log_likelihood(model.log_likelihood(space.exact_params(model, data, point), data))

    return derivatives(log_likelihood, point)


@compiled
def quantities(model: Model, params: Params, data: PyTree) -> tuple[dict[str, Array], Layout]:
    """The derived quantities, and the order in which the model gave them."""
    derived = model.derived(params, data) if model.derived else {}
    for name in derived.keys() & params.keys():
        if derived[name] is not params[name]:
            raise ValueError(f"derived names {name!r}, which is already a parameter")
    arrays = {name: jnp.asarray(x, float) for name, x in derived.items()}
    return arrays, Layout.of(arrays)


@compiled
def moments(model: Model, space: Space, data: PyTree, point: Array, latent: Params) -> Moments:
    """Given these values of any latent variables."""
    observed, means, variances = model.hook("moments", "this")(space.exact_params(model, data, point) | latent, data)

    def flat(tree: PyTree) -> Array:
        pairs = zip(jax.tree.leaves(tree), jax.tree.leaves(observed), strict=True)
        return jnp.concatenate([jnp.broadcast_to(x, like.shape).astype(float).ravel() for x, like in pairs])

    return Moments(flat(observed), flat(means), flat(variances), observation_layout(model, data, observed))


def observation_layout(model: Model, data: PyTree, observed: PyTree) -> Layout:
    named = {
        jax.tree_util.keystr(path, simple=True, separator=".") or "observations": x
        for path, x in jax.tree.leaves_with_path(observed)
    }
    return Layout.of(named, model.labels(data) if model.labels else None)


@jax.jit
def _within(point: Array, low: Array, high: Array, free: Array, held: Array, drift: Array | None) -> Placed:
    anchor, offset = anchor_and_offset(point, low, high)
    natural, slack = jnp.where(free, anchor + offset, held), jnp.where(free, offset, held - low)
    if drift is not None:
        natural = jnp.where(drift != 0, jnp.where(drift > 0, high, low), natural)
        slack = jnp.where(drift != 0, natural - low, slack)
    return Placed(natural, slack, low, high)


def _tightened(low: Array, high: Array, floor: ArrayLike, ceiling: ArrayLike) -> tuple[Array, Array]:
    floor, ceiling = (jnp.broadcast_to(jnp.asarray(x, float), low.shape) for x in (floor, ceiling))
    return jnp.where(floor <= low, low, floor), jnp.where(ceiling >= high, high, ceiling)


def _following(placed: Placed, free: Array) -> Placed:
    """A parameter goes to infinity with its limit. It is NaN if it has no room, or is held where there is none."""
    natural, _, low, high = placed
    has_room = (low <= high) & (free | ((low <= natural) & (natural <= high)))
    natural = jnp.where(low == np.inf, np.inf, jnp.where(high == -np.inf, -np.inf, natural))
    return placed._replace(natural=natural + jnp.where(has_room, 0, np.nan))
