"""A pool as a search over the shared parameters alone, inside which each data set finds the best of its own.

A point is that of one data set, or block. For a fit only its shared coordinates are free. Each block has the whole of
the ordinary search, and so its own status; and what its own parameters take up is removed from its information.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.compiling import compiled, rowwise
from jaxcir.inference.model import Model, Params
from jaxcir.inference.pool import Stack
from jaxcir.inference.problem import Problem, Setup, require_given, set_up
from jaxcir.inference.request import Request
from jaxcir.inference.space import Moments
from jaxcir.numerics.inputs import count_rows, take_rows
from jaxcir.numerics.ranges import constrain, unconstrain
from jaxcir.numerics.types import PyTree
from jaxcir.results.estimate import Fit
from jaxcir.results.layout import Layout
from jaxcir.search.derivatives import Quadratic
from jaxcir.search.elimination import diagonal_of
from jaxcir.search.maximize import Search, maximize
from jaxcir.search.peak import Peak

Result = TypeVar("Result")
# Information that is below this share of what it was, before a block's own parameters took theirs, is rounding error.
_CANCELLED = 1e-13


class Block(NamedTuple):
    """One data set at its best, given the shared parameters."""

    point: Array
    peak: Peak  # in its own coordinates alone
    information: Array  # about all of its coordinates
    profile: Quadratic  # what it adds to the surface of the shared ones


class PooledProblem:
    def __init__(self, model: Model, request: Request) -> None:
        assert isinstance(model.structure, Stack)
        self.model, self.request, self.data, self.stack = model, request, request.data, model.structure
        start = self.stack.start(self.data)
        self.n_blocks = count_rows("data", self.data)
        alone = set_up(self.stack.model, Request.of(self.stack.first(self.data)))
        if model.floors:
            model.floors(start, self.data)  # which refuses to share a parameter that has one
        self.layout, self.parameters = self.stacked(alone.layout), self.stacked(alone.space.parameters)
        self.is_shared = alone.space.parameters.mask(self.stack.shared)
        self._requests = _block_requests(request, self.stack, self.layout, self.n_blocks)
        self.setups, self.common = _with_common_range(
            jax.vmap(_set_up, (None, 0))(self.stack.model, self._requests), self.is_shared
        )

    def stacked(self, layout: Layout) -> Layout:
        """A block's layout, with a first axis for all that is not shared."""
        rows = [
            (shape, axes) if name in self.stack.shared else ((self.n_blocks, *shape), (None, *axes))
            for name, shape, axes in zip(layout.names, layout.shapes, layout.axes, strict=True)
        ]
        shapes, axes = zip(*rows, strict=True)
        return Layout(layout.names, shapes, axes, layout.unprinted)

    def block(self, index: Array | int) -> Problem:
        return Problem(self.stack.model, *take_rows(jax.tree.map(jnp.asarray, (self._requests, self.setups)), index))

    def each(self, function: Callable[..., Result], *rows: PyTree) -> Result:
        """`function(problem, *row)` for every block."""
        return jax.vmap(lambda request, setup, *row: function(Problem(self.stack.model, request, setup), *row))(
            self._requests, self.setups, *rows
        )

    @cached_property
    def included(self) -> Array:
        """The blocks that can be fitted at all. This is settled once, or dropping one would pass for a gain."""
        return lax.stop_gradient(self.blocks(self.common.search.fallback, self.setups.search.wanted).peak.converged)

    @property
    def search(self) -> Search:
        search = self.common.search
        free = jnp.any(self.included[:, None] & self.setups.space.free, 0) & self.is_shared
        return search._replace(free=free, wanted=search.wanted & self.included.any())

    def blocks(self, point: Array, wanted: Array) -> Block:
        one = jax.vmap(_best_of_block, (None, None, 0, 0, None, 0))
        return one(self.stack.model, _Names(self.stack.shared), self._requests, self.setups, point, wanted)

    def surface(self, point: Array, wanted: Array) -> Quadratic:
        """The sum over the blocks that are `wanted`."""
        return summed(self.blocks(point, wanted).profile, wanted)

    def settled(self, points: Array) -> "PooledProblem":
        return self

    def moments(self, points: Array, tool: str) -> Moments:
        """At a point for each block, which is NaN for one that has no fit."""
        each = self.each(lambda block, point: block.moments(point, tool), points)
        variances = jnp.where(_is_fitted(points)[:, None], each.variances, 0)
        layout = self.stacked(each.layout)
        observed, means, variances = (
            layout.flatten(each.layout.unflatten(x)) for x in (each.observed, each.means, variances)
        )
        return Moments(observed, means, variances, layout)

    def degrees_of_freedom(self, points: Array, tool: str) -> Array:
        return self._to_spare(self.each(lambda block, point: block.degrees_of_freedom(point, tool), points), points)

    def degrees_of_test(self, points: Array, tool: str) -> Array:
        return self._to_spare(self.each(lambda block, point: block.degrees_of_test(point, tool), points), points)

    def _to_spare(self, spare: Array, points: Array) -> Array:
        """Each block has paid for the shared parameters, and they are to be paid for once."""
        shared = _is_fitted(points)[:, None] & self.setups.space.free & self.is_shared
        return jnp.where(_is_fitted(points), jnp.maximum(spare + shared.sum(1), 0), 0).sum() - shared.any(0).sum()

    def quantities(self, params: Params) -> dict[str, Array]:
        each = self.each(lambda block, own: block.quantities(own), self.by_block(params))
        return {name: params[name] if name in self.stack.shared else each[name] for name in self.layout.names}

    def drawn(self, key: Array, params: Params) -> dict[str, Array]:
        each = self.each(Problem.drawn, jax.random.split(key, self.n_blocks), self.by_block(params))
        return {name: x[0] if name in self.stack.shared else x for name, x in each.items()}

    def by_block(self, params: Params) -> Params:
        return {
            name: jnp.broadcast_to(x, (self.n_blocks, *x.shape)) if name in self.stack.shared else x
            for name, x in params.items()
        }

    def focused(self, fit: Fit, place: Array) -> tuple[Problem, Fit, Array]:
        """For the profile of one entry: its block as a problem that feels all the others, its fit, and its place."""
        layout, is_fitted = self.setups.layout, _is_fitted(fit._point)
        numbers = self.by_block(self.layout.unflatten(jnp.arange(self.layout.size)))
        places = jnp.concatenate([numbers[name].reshape(self.n_blocks, -1) for name in layout.names], 1)
        # A shared parameter is in every block, and the soundest stands for them.
        assert fit.statuses is not None
        index = jnp.argmin(jnp.where(jnp.any(places == place, 1), fit.statuses, np.inf))
        problem, own = _Focused(self, index, is_fitted), places[index]

        def view(arrays: Params) -> Params:
            return layout.unflatten(self.layout.flatten(arrays)[own])

        point = fit._point[index]
        alone = replace(
            fit,
            layout=layout,
            value=view(fit.value),
            se=view(fit.se),
            status=jnp.where(fit.statuses[index] > fit.status, fit.statuses[index], fit.status),
            _bounds=take_rows(fit._bounds, own),
            _predicted=take_rows(fit._predicted, own),
            _jacobian=jax.jacfwd(problem.values)(point),
            _point=point,
        )
        return problem, alone, jnp.argmax(own == place)


class _Focused(Problem):
    def __init__(self, whole: PooledProblem, index: Array, is_fitted: Array) -> None:
        block = whole.block(index)
        vars(self).update(vars(block))
        self._whole, self._index, self._others = whole, index, is_fitted & (jnp.arange(whole.n_blocks) != index)
        shared = jnp.any(is_fitted[:, None] & whole.setups.space.free, 0) & whole.is_shared
        self.search = block.search._replace(free=block.search.free | shared)

    def surface(self, point: Array) -> Quadratic:
        return Quadratic(*map(lax.add, super().surface(point), self._whole.surface(point, self._others)))

    def all_params(self, point: Array) -> Params:
        whole = self._whole
        each = whole.each(Problem.params, whole.blocks(point, self._others).point.at[self._index].set(point))
        return {name: x[self._index] if name in whole.stack.shared else x for name, x in each.items()}

    def own_params(self, params: Params) -> Params:
        return take_rows(self._whole.by_block(params), self._index)


def pose(model: Model, request: Request) -> Problem | PooledProblem:
    return (PooledProblem if isinstance(model.structure, Stack) else Problem)(model, request)


def summed(rows: PyTree, wanted: Array) -> PyTree:
    return jax.tree.map(lambda x: jnp.where(wanted.reshape(-1, *[1] * (x.ndim - 1)), x, 0).sum(0), rows)


def response(information: Array, own_covariance: Array, is_shared: np.ndarray) -> Array:
    """[coordinate, coordinate]: how a block's best point moves with the shared ones."""
    return (np.eye(len(is_shared)) - own_covariance @ information) * is_shared[None, :]


def widened(own: Array, is_shared: np.ndarray) -> Array:
    """A vector or a matrix in a block's own coordinates, with zeros for the shared ones."""
    for axis in range(own.ndim):
        padded = jnp.concatenate([jnp.zeros_like(own, shape=(*own.shape[:axis], 1, *own.shape[axis + 1 :])), own], axis)
        own = _taken(padded, np.where(is_shared, 0, np.cumsum(~is_shared)), axis)
    return own


@jax.tree_util.register_static
class _Names(tuple[str, ...]):
    pass


def _set_up(model: Model, request: Request) -> Setup:
    return set_up(model, request)


@compiled
def _best_of_block(model: Model, shared: _Names, request: Request, setup: Setup, point: Array, wanted: Array) -> Block:
    is_shared = setup.space.parameters.mask(shared)
    own = np.flatnonzero(~is_shared)

    def run(request: Request, setup: Setup, point: Array, wanted: Array) -> Block:
        problem = Problem(model, request, setup)

        def whole(part: Array) -> Array:
            return jnp.where(is_shared, point, widened(part, is_shared))

        def surface(part: Array) -> Quadratic:
            height, gradient, information = problem.surface(whole(part))
            return Quadratic(height, _taken(gradient, own), _taken(_taken(information, own), own, 1))

        search = jax.tree.map(lambda x: _taken(x, own) if x.ndim else wanted, setup.search)
        peak = maximize(surface, search) if own.size else Peak.none(0)
        height, gradient, information = problem.surface(whole(peak.point))
        if not own.size:
            peak = peak._replace(height=height, converged=wanted & jnp.isfinite(height + information.sum()))
        moves = response(information, widened(peak.covariance, is_shared), is_shared)
        left, before = moves.T @ information @ moves, jnp.abs(diagonal_of(information))
        informs = jnp.abs(diagonal_of(left)) > _CANCELLED * before
        profile = Quadratic(
            height=peak.height,
            gradient=jnp.where(informs | (before == 0), gradient @ moves, 0),
            information=jnp.where(informs[:, None] & informs[None, :], left, 0),
        )
        return Block(whole(peak.point), peak, information, profile)

    return rowwise(run)(request, setup, point, wanted)


def _taken(x: Array, places: np.ndarray, axis: int = 0) -> Array:
    """`jnp.take` for known places, by slices."""
    runs = np.split(places, np.flatnonzero(np.diff(places) != 1) + 1)
    pieces = [lax.slice_in_dim(x, run[0], run[-1] + 1, axis=axis) for run in runs if run.size]
    return jnp.concatenate(pieces, axis) if pieces else lax.slice_in_dim(x, 0, 0, axis=axis)


def _is_fitted(points: Array) -> Array:
    return ~jnp.isnan(points).any(1)


def _block_requests(request: Request, stack: Stack, layout: Layout, n_blocks: int) -> Request:
    def by_block(argument: str, given: Params) -> Params:
        require_given(argument, given, layout)
        return {
            name: jnp.broadcast_to(x, (n_blocks, *x.shape)) if name in stack.shared or not x.shape else x
            for name, x in given.items()
        }

    return Request(
        data=request.data,
        start=by_block("start", request.start),
        fixed=by_block("fixed", request.fixed),
        valid=jnp.broadcast_to(request.valid, (n_blocks,)),
        dispersion=jnp.ones(n_blocks),
    )


def _with_common_range(setups: Setup, is_shared: np.ndarray) -> tuple[Setup, Setup]:
    """The blocks' setups with one range and one start for each shared parameter; and one that stands for them all."""
    space, search = setups.space, setups.search
    # A block that holds a shared parameter by its bounds makes no use of it, and so has no say.
    has_say = search.wanted[:, None] & space.free
    low, high = jnp.where(has_say, space.low, -np.inf).max(0), jnp.where(has_say, space.high, np.inf).min(0)
    is_common = is_shared[None, :] & space.free

    def agreed(points: Array) -> Array:
        wishes = unconstrain(constrain(points, space.low, space.high), low[None, :], high[None, :])
        counted = has_say & jnp.isfinite(wishes)
        return jnp.where(
            is_common, (jnp.where(counted, wishes, 0).sum(0) / jnp.maximum(counted.sum(0), 1))[None], points
        )

    new_low, new_high = jnp.where(is_common, low[None], space.low), jnp.where(is_common, high[None], space.high)
    lift = jnp.where(jnp.isfinite(space.low), new_low - space.low, 0)

    def with_new(ends: Array, new: Array) -> Array:
        return setups.layout.flatten(setups.layout.unflatten(ends) | space.parameters.unflatten(new))

    setups = setups._replace(
        space=space._replace(low=new_low, high=new_high, lift=lift),
        search=search._replace(
            start=agreed(search.start),
            fallback=agreed(search.fallback),
            linear=~jnp.isfinite(new_low) & ~jnp.isfinite(new_high),
        ),
        bounds=(jax.vmap(with_new)(setups.bounds[0], new_low), jax.vmap(with_new)(setups.bounds[1], new_high)),
    )
    best, coordinates = jnp.argmax(has_say, 0), np.arange(len(is_shared))
    common = take_rows(setups, jnp.argmax(search.wanted))
    by_coordinate = jax.tree.map(
        lambda x: x[best, coordinates] if x.ndim == 2 else x.any(), (setups.space, setups.search)
    )
    return setups, common._replace(space=by_coordinate[0], search=by_coordinate[1])
