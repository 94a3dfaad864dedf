"""A pool as a search over the shared parameters alone, inside which each data set finds the best of its own.

A point is that of one data set, or block. For a fit only its shared coordinates are free.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.inference.model import Model, Params
from jaxcir.inference.pooling.blocks import Block, best_of_block, summed
from jaxcir.inference.pooling.pool import Stack
from jaxcir.inference.pooling.sharing import share
from jaxcir.inference.problem import Problem, set_up
from jaxcir.inference.request import Request
from jaxcir.inference.space import Moments
from jaxcir.numerics.inputs import count_rows, take_rows
from jaxcir.numerics.types import PyTree
from jaxcir.results.estimate import Fit
from jaxcir.results.layout import Layout
from jaxcir.search.derivatives import Quadratic
from jaxcir.search.maximize import Search

Result = TypeVar("Result")


class PooledProblem:
    """It answers the tools' questions as a `Problem` does, but of a point for each block."""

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
        self.sharing = share(self.stack, request, self.layout)
        self.setups = self.sharing.setups

    def stacked(self, layout: Layout) -> Layout:
        """A block's layout, with a first axis for all that is not shared."""
        rows = [
            (shape, axes) if name in self.stack.shared else ((self.n_blocks, *shape), (None, *axes))
            for name, shape, axes in zip(layout.names, layout.shapes, layout.axes, strict=True)
        ]
        shapes, axes = zip(*rows, strict=True)
        return Layout(layout.names, shapes, axes, layout.unprinted)

    def block(self, index: Array | int) -> Problem:
        return Problem(
            self.stack.model, *take_rows(jax.tree.map(jnp.asarray, (self.sharing.requests, self.setups)), index)
        )

    def each(self, function: Callable[..., Result], *rows: PyTree) -> Result:
        """`function(problem, *row)` for every block."""
        return jax.vmap(lambda request, setup, *row: function(Problem(self.stack.model, request, setup), *row))(
            self.sharing.requests, self.setups, *rows
        )

    @cached_property
    def included(self) -> Array:
        """The blocks that can be fitted at all. This is settled once, or dropping one would pass for a gain."""
        return lax.stop_gradient(self.blocks(self.sharing.search.fallback, self.setups.search.wanted).optimum.converged)

    @property
    def search(self) -> Search:
        search = self.sharing.search
        free = self.shared_in_use(self.included).any(0)
        return search._replace(free=free, wanted=search.wanted & self.included.any())

    def shared_in_use(self, wanted: Array) -> Array:
        """[block, coordinate]: the shared ones that are free in each block that is `wanted`."""
        return wanted[:, None] & self.setups.space.free & self.is_shared[None, :]

    def blocks(self, point: Array, wanted: Array) -> Block:
        def best(block: Problem, wanted: Array) -> Block:
            return best_of_block(block.model, self.stack.shared, block.request, block.setup, point, wanted)

        return self.each(best, wanted)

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
        shared = self.shared_in_use(_is_fitted(points))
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
            status=jnp.maximum(fit.statuses[index], fit.status),
            _bounds=take_rows(fit._bounds, own),
            _predicted=take_rows(fit._predicted, own),
            _jacobian=jax.jacfwd(problem.values)(point),
            _point=point,
        )
        return problem, alone, jnp.argmax(own == place)


class _Focused(Problem):
    """One block with all of its coordinates free, whose surface has those of the others added."""

    def __init__(self, whole: PooledProblem, index: Array, is_fitted: Array) -> None:
        block = whole.block(index)
        super().__init__(block.model, block.request, block.setup)
        self._whole, self._index, self._others = whole, index, is_fitted & (jnp.arange(whole.n_blocks) != index)
        shared = whole.shared_in_use(is_fitted).any(0)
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


def _is_fitted(points: Array) -> Array:
    return ~jnp.isnan(points).any(1)
