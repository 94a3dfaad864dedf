"""One data set of a pool at its best, given the shared parameters.

It has the whole of the ordinary search, and so its own status. What its own parameters take up is then removed from
its information about the shared ones.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.compiling import compiled, rowwise
from jaxcir.inference.laplace.problem import single_problem
from jaxcir.inference.model import Model
from jaxcir.inference.request import Request
from jaxcir.inference.setup import Setup
from jaxcir.numerics.types import PyTree
from jaxcir.search.derivatives import Quadratic
from jaxcir.search.elimination import diagonal_of
from jaxcir.search.maximize import maximize
from jaxcir.search.optimum import Optimum

# Information that is below this share of what it was, before a block's own parameters took theirs, is rounding error.
_CANCELLED = 1e-13


class Block(NamedTuple):
    point: Array
    optimum: Optimum  # in its own coordinates alone
    information: Array  # about all of its coordinates
    profile: Quadratic  # what it adds to the surface of the shared ones


@compiled
def best_of_block(
    model: Model, shared: tuple[str, ...], request: Request, setup: Setup, point: Array, wanted: Array
) -> Block:
    is_shared = setup.space.parameters.mask(shared)
    own = np.flatnonzero(~is_shared)

    def run(request: Request, setup: Setup, point: Array, wanted: Array) -> Block:
        problem = single_problem(model, request, setup)

        def whole(part: Array) -> Array:
            return jnp.where(is_shared, point, widened(part, is_shared))

        def surface(part: Array) -> Quadratic:
            log_likelihood, gradient, information = problem.surface(whole(part))
            return Quadratic(log_likelihood, gradient[own], information[own][:, own])

        search = jax.tree.map(lambda x: x[own] if x.ndim else wanted, setup.search)
        optimum = maximize(surface, search, problem.multistart) if own.size else Optimum.none(0)
        here = problem.surface(whole(optimum.point))
        if not own.size:
            optimum = optimum._replace(
                log_likelihood=here.log_likelihood,
                converged=wanted & jnp.isfinite(here.log_likelihood + here.information.sum()),
            )
        moves, left = eliminate_own(here.information, widened(optimum.covariance, is_shared), is_shared)
        return Block(
            whole(optimum.point), optimum, here.information, _profile(optimum.log_likelihood, here, moves, left)
        )

    return rowwise(run)(request, setup, point, wanted)


def eliminate_own(information: Array, own_covariance: Array, is_shared: np.ndarray) -> tuple[Array, Array]:
    """[coordinate, coordinate]: how a block's best point moves with the shared ones, and the information on them."""
    coupling = information * is_shared[None, :]
    reach = own_covariance @ coupling
    # The covariance is not exact. This correction leaves only the square of its error.
    left = coupling * is_shared[:, None] - coupling.T @ reach - reach.T @ (coupling - information @ reach)
    return np.diag(is_shared) - reach, left


def widened(own: Array, is_shared: np.ndarray) -> Array:
    """A vector or a matrix in a block's own coordinates, with zeros for the shared ones."""
    places = np.where(is_shared, 0, np.cumsum(~is_shared))
    padded = jnp.pad(own, [(1, 0)] * own.ndim)
    return padded[places] if own.ndim == 1 else padded[places][:, places]


def summed(rows: PyTree, wanted: Array) -> PyTree:
    """Over the blocks that are `wanted`. The others may hold NaN."""
    return jax.tree.map(lambda x: jnp.where(wanted.reshape(-1, *[1] * (x.ndim - 1)), x, 0).sum(0), rows)


def _profile(log_likelihood: Array, here: Quadratic, moves: Array, left: Array) -> Quadratic:
    before = jnp.abs(diagonal_of(here.information))
    informs = jnp.abs(diagonal_of(left)) > _CANCELLED * before
    return Quadratic(
        log_likelihood=log_likelihood,
        gradient=jnp.where(informs | (before == 0), here.gradient @ moves, 0),
        information=jnp.where(informs[:, None] & informs[None, :], left, 0),
    )
