"""A model's parameters as one unconstrained vector, called a point, and the model as functions of that.

Each `compiled` function here is traced once for a model and a shape of data, and shared by all the tools.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.compiling import compiled
from jaxcir.inference.laplace.integrand import as_log_likelihood, integrand_of
from jaxcir.inference.model import Model, Params
from jaxcir.inference.regression import Frame, in_basis
from jaxcir.numerics.ranges import anchor_and_offset
from jaxcir.numerics.types import PyTree, Truth
from jaxcir.results.layout import Layout
from jaxcir.search.derivatives import Quadratic, derivatives
from jaxcir.search.optimum import Optimum


class Space(NamedTuple):
    parameters: Layout
    low: Array
    high: Array
    free: Array
    held: Array  # the values of those that are not free
    frames: dict[str, Frame]  # of the parameters that are searched for in a basis of their own
    lift: Array | None = None  # how far `low` was put above the model's own, for a parameter that others share

    def natural(self, model: Model, data: PyTree, point: Array, drift: Array | None = None) -> Array:
        """The flat parameters that a point stands for; with `drift`, at the limits toward which they run."""
        natural, gaps = self._unraised(point)
        if drift is not None:
            natural = jnp.where(drift != 0, self.ends(drift), natural)
            gaps = jnp.where(drift != 0, natural - self.low, gaps)
        return self._on_floors(model, data, natural, gaps)[0]

    def exact_params(self, model: Model, data: PyTree, point: Array) -> Params:
        """The parameters, with the gaps and coordinates that the model asked for."""
        natural, gaps = self._on_floors(model, data, *self._unraised(point))
        gaps = gaps if self.lift is None else gaps + self.lift
        asked = {gap: self.parameters.pick(gaps, name) for name, gap in (model.gaps or {}).items()}
        return self.parameters.unflatten(natural) | asked | self.coordinates(point)

    def coordinates(self, point: Array) -> Params:
        """In the `frames`, which the coefficients would give only after cancelling."""
        return {in_basis(name): x.coordinates(self.parameters.pick(point, name)) for name, x in self.frames.items()}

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

    def ends(self, drift: Array) -> Array:
        return jnp.where(drift > 0, self.high, self.low)

    def lows(self, model: Model, data: PyTree, natural: Array) -> Array:
        """Each parameter's lower limit, given the others."""
        floors = model.floors(self.parameters.unflatten(natural), data) if model.floors else {}
        return jnp.maximum(self.parameters.flatten(floors, -np.inf), self.low) if floors else self.low

    def _unraised(self, point: Array) -> tuple[Array, Array]:
        return _natural_and_gaps(self.framed(point, Frame.coefficients), self.low, self.high, self.free, self.held)

    def _on_floors(self, model: Model, data: PyTree, natural: Array, gaps: Array) -> tuple[Array, Array]:
        """A free parameter rides on its floor, and keeps its gap. One that is held keeps its value."""
        lows = self.lows(model, data, natural)
        if lows is self.low:
            return natural, gaps
        raised = lows > self.low
        return jnp.where(raised & self.free, lows + gaps, natural), jnp.where(raised & ~self.free, natural - lows, gaps)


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
        params = space.exact_params(model, data, point)
        if model.latent:
            return integrand_of(model, params, data).log_integral()
        return as_log_likelihood(model.log_likelihood(params, data))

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
def moments(model: Model, space: Space, data: PyTree, point: Array, mode: Array | None) -> Moments:
    """Given the latent variables, if there are any, at `mode`."""
    params = space.exact_params(model, data, point)
    params = params if mode is None else integrand_of(model, params, data).complete(mode)
    observed, means, variances = model.hook("moments", "this")(params, data)
    named = {
        jax.tree_util.keystr(path, simple=True, separator=".") or "observations": x
        for path, x in jax.tree.leaves_with_path(observed)
    }

    def flat(tree: PyTree) -> Array:
        pairs = zip(jax.tree.leaves(tree), jax.tree.leaves(observed), strict=True)
        return jnp.concatenate([jnp.broadcast_to(x, like.shape).astype(float).ravel() for x, like in pairs])

    layout = Layout.of(named, model.labels(data) if model.labels else None)
    return Moments(flat(observed), flat(means), flat(variances), layout)


@jax.jit
def _natural_and_gaps(point: Array, low: Array, high: Array, free: Array, held: Array) -> tuple[Array, Array]:
    anchor, offset = anchor_and_offset(point, low, high)
    return jnp.where(free, anchor + offset, held), jnp.where(free, offset, held - low)
