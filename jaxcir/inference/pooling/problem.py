"""A pool as a search over the shared parameters alone, inside which each data set finds the best of its own.

A point is that of one data set, or block. For a fit only its shared coordinates are free.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.inference.laplace.problem import single_problem
from jaxcir.inference.model import Model, Params
from jaxcir.inference.pooling.blocks import Block, best_of_block, summed
from jaxcir.inference.pooling.pool import Stack
from jaxcir.inference.pooling.sharing import share
from jaxcir.inference.problem import Focus, Problem
from jaxcir.inference.request import Request
from jaxcir.inference.setup import set_up
from jaxcir.inference.space import Moments, dependent_limits
from jaxcir.numerics.inputs import count_rows, take_rows
from jaxcir.numerics.types import PyTree
from jaxcir.results.estimate import Fit
from jaxcir.results.layout import Layout
from jaxcir.search.derivatives import Quadratic
from jaxcir.search.maximize import Search

Result = TypeVar("Result")


class PooledProblem:
    """It is `Posed` with a point for each block."""

    def __init__(self, model: Model, request: Request) -> None:
        self.model, self.request, self.data = model, request, request.data
        self.stack: Stack = model.structure.stack
        start = self.stack.start(self.data)
        self.n_blocks = count_rows("data", self.data)
        alone = set_up(self.stack.model, Request.of(self.stack.first(self.data)))
        dependent_limits(model, start, self.data)  # which refuses to share a parameter that has one
        self.layout = self.stacked(alone.layout).with_meanings(self.declared("meanings"))
        self.parameters, self.latent = self.stacked(alone.space.parameters), self.declared("latent")
        self.is_shared = alone.space.parameters.mask(self.stack.shared)
        self.sharing = share(self.stack, request, self.layout)
        self.setups = self.sharing.setups

    def declared(self, name: str) -> Any:
        return self.model.declared(name, self.data)

    def stacked(self, layout: Layout) -> Layout:
        """A block's layout, with a first axis for all that is not shared."""
        rows = [
            (shape, axes) if name in self.stack.shared else ((self.n_blocks, *shape), (None, *axes))
            for name, shape, axes in zip(layout.names, layout.shapes, layout.axes, strict=True)
        ]
        shapes, axes = zip(*rows, strict=True)
        return Layout(layout.names, shapes, axes, layout.unprinted)

    def block(self, index: Array | int) -> Problem:
        return single_problem(
            self.stack.model, *take_rows(jax.tree.map(jnp.asarray, (self.sharing.requests, self.setups)), index)
        )

    def each(self, function: Callable[..., Result], *rows: PyTree) -> Result:
        """`function(problem, *row)` for every block."""
        return jax.vmap(lambda request, setup, *row: function(single_problem(self.stack.model, request, setup), *row))(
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

    def settled(self, point: Array) -> Self:
        return self

    def moments(self, point: Array, tool: str) -> Moments:
        """At a point for each block, which is NaN for one that has no fit."""
        each = self.each(lambda block, point: block.moments(point, tool), point)
        variances = jnp.where(_is_fitted(point)[:, None], each.variances, 0)
        layout = self.stacked(each.layout)
        observed, means, variances = (
            layout.flatten(each.layout.unflatten(x)) for x in (each.observed, each.means, variances)
        )
        return Moments(observed, means, variances, layout)

    def degrees_of_freedom(self, point: Array, tool: str) -> Array:
        return self._to_spare(self.each(lambda block, point: block.degrees_of_freedom(point, tool), point), point)

    def degrees_of_test(self, point: Array, tool: str) -> Array:
        return self._to_spare(self.each(lambda block, point: block.degrees_of_test(point, tool), point), point)

    def _to_spare(self, spare: Array, points: Array) -> Array:
        """Each block has paid for the shared parameters, and they are to be paid for once."""
        shared = self.shared_in_use(_is_fitted(points))
        return jnp.where(_is_fitted(points), jnp.maximum(spare + shared.sum(1), 0), 0).sum() - shared.any(0).sum()

    def quantities(self, params: Params) -> Params:
        each = self.each(lambda block, own: block.quantities(own), self.by_block(params))
        return {name: params[name] if name in self.stack.shared else each[name] for name in self.layout.names}

    def drawn(self, key: Array, params: Params) -> Params:
        return self._with_keys(lambda block, key, own: block.drawn(key, own), key, params)

    def realised(self, key: Array, params: Params) -> Params:
        return self._with_keys(lambda block, key, own: block.realised(key, own), key, params)

    def _with_keys(self, function: Callable[[Problem, Array, Params], Params], key: Array, params: Params) -> Params:
        each = self.each(function, jax.random.split(key, self.n_blocks), self.by_block(params))
        return {name: x[0] if name in self.stack.shared else x for name, x in each.items()}

    def by_block(self, params: Params) -> Params:
        return {
            name: jnp.broadcast_to(x, (self.n_blocks, *x.shape)) if name in self.stack.shared else x
            for name, x in params.items()
        }

    @property
    def places(self) -> Array:
        """[block, entry]: where each of a block's quantities is among those of the whole."""
        numbers = self.by_block(self.layout.unflatten(jnp.arange(self.layout.size)))
        return jnp.concatenate([numbers[name].reshape(self.n_blocks, -1) for name in self.layout.names], 1)

    def focus(self, fit: Fit, place: Array) -> Focus:
        """On the entry's own block, with all of its coordinates free."""
        layout, is_fitted, places = self.setups.layout, _is_fitted(fit.point), self.places
        # A shared parameter is in every block, and the soundest stands for them.
        assert fit.statuses is not None
        index = jnp.argmin(jnp.where(jnp.any(places == place, 1), fit.statuses, np.inf))
        problem, own, others = self.block(index), places[index], is_fitted & (jnp.arange(self.n_blocks) != index)

        def surface(point: Array) -> Quadratic:
            return Quadratic(*map(lax.add, problem.surface(point), self.surface(point, others)))

        def all_params(point: Array) -> Params:
            each = self.each(Problem.params, self.blocks(point, others).point.at[index].set(point))
            return {name: x[index] if name in self.stack.shared else x for name, x in each.items()}

        def own_params(params: Params) -> Params:
            return take_rows(self.by_block(params), index)

        def view(arrays: Params) -> Params:
            return layout.unflatten(self.layout.flatten(arrays)[own])

        point = fit.point[index]
        alone = replace(
            fit,
            layout=layout,
            value=view(fit.value),
            se=view(fit.se),
            status=jnp.maximum(fit.statuses[index], fit.status),
            ranges=take_rows(fit.ranges, own),
            uncertainty=replace(
                fit.uncertainty,
                predicted=take_rows(fit.uncertainty.predicted, own),
                jacobian=jax.jacfwd(problem.values)(point),
            ),
            point=point,
        )
        search = problem.search._replace(free=problem.search.free | self.shared_in_use(is_fitted).any(0))
        return Focus(problem, alone, jnp.argmax(own == place), surface, search, all_params, own_params)


def _is_fitted(points: Array) -> Array:
    return ~jnp.isnan(points).any(1)
