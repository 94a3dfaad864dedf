"""Sets up every block of a pool, so that all agree on each shared parameter's range and start."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.inference.model import Params
from jaxcir.inference.pooling.pool import Stack
from jaxcir.inference.request import Request
from jaxcir.inference.setup import Setup, require_given, set_up
from jaxcir.inference.space import Space
from jaxcir.numerics.inputs import count_rows, take_rows
from jaxcir.numerics.ranges import constrain, unconstrain
from jaxcir.results.layout import Layout
from jaxcir.search.maximize import Search


class Sharing(NamedTuple):
    """`requests` and `setups` have a first axis of blocks. `space` and `search` hold for the shared coordinates."""

    requests: Request
    setups: Setup
    space: Space
    search: Search


def share(stack: Stack, request: Request, layout: Layout) -> Sharing:
    """`layout` is that of the whole pool's quantities."""
    requests = _requests(stack, request, layout)
    setups = jax.vmap(lambda one: set_up(stack.model, one))(requests)
    space = setups.space
    # A block that holds a shared parameter by its bounds makes no use of it, and so has no say.
    has_say = setups.search.wanted[:, None] & space.free & (space.low < space.high)
    setups = _agreed(setups, has_say, space.free & space.parameters.mask(stack.shared)[None, :])

    def of_one_with_a_say(x: Array) -> Array:
        return x[jnp.argmax(has_say, 0), np.arange(x.shape[1])] if x.ndim == 2 else x.any()

    space, search = jax.tree.map(of_one_with_a_say, (setups.space._replace(frames={}), setups.search))
    # The blocks of a stack have the same covariates, and so the same frames for what they share.
    return Sharing(requests, setups, space._replace(frames=take_rows(setups.space.frames, 0)), search)


def _requests(stack: Stack, request: Request, layout: Layout) -> Request:
    n_blocks = count_rows("data", request.data)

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


def _agreed(setups: Setup, has_say: Array, is_common: Array) -> Setup:
    """The range is what all allow, and the start is the mean of those that lie within it."""
    space, search, layout = setups.space, setups.search, setups.layout
    low = jnp.where(is_common, jnp.where(has_say, space.low, -np.inf).max(0, keepdims=True), space.low)
    high = jnp.where(is_common, jnp.where(has_say, space.high, np.inf).min(0, keepdims=True), space.high)

    def mean_of(points: Array) -> Array:
        wishes = unconstrain(constrain(points, space.low, space.high), low, high)
        counted = has_say & jnp.isfinite(wishes)
        mean = jnp.where(counted, wishes, 0).sum(0) / jnp.maximum(counted.sum(0), 1)
        return jnp.where(is_common, mean[None], points)

    @jax.vmap
    def with_new(ends: Array, new: Array) -> Array:
        return layout.flatten(layout.unflatten(ends) | space.parameters.unflatten(new))

    return setups._replace(
        space=space._replace(low=low, high=high, lift=jnp.where(jnp.isfinite(space.low), low - space.low, 0)),
        search=search._replace(
            start=mean_of(search.start),
            fallback=mean_of(search.fallback),
            linear=search.linear & ~jnp.isfinite(low) & ~jnp.isfinite(high),
        ),
        bounds=(with_new(setups.bounds[0], low), with_new(setups.bounds[1], high)),
    )
