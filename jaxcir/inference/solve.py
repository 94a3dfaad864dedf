"""Solving equations, with a status and exact derivatives."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxcir.compiling import Bound, bound, compiled
from jaxcir.numerics.guards import shielded
from jaxcir.numerics.inputs import Inputs, as_data, is_traced, require_x64
from jaxcir.numerics.types import PyTree, Truth
from jaxcir.results.status import MEANING, Status, is_ok, rank, warn
from jaxcir.search.roots import find_root


class Solution(NamedTuple):
    """`value` is shaped like the start, and is NaN unless `status` is `OK`."""

    value: PyTree
    status: Array
    iterations: Array

    @property
    def ok(self) -> Array:
        return is_ok(self.status)


def solve(residual: Callable[..., PyTree], start: PyTree, *args: PyTree) -> Solution:
    """The x at which `residual(x, *args)` is 0 or, with more equations than unknowns, least in squares.

    jaxopt's Levenberg-Marquardt finds it. Its derivatives are dx = −(∂F/∂x)⁻¹ ∂F/∂args, by the implicit
    function theorem, in both modes and to any order. x and the residual may be pytrees. A start at a maximum or a
    saddle of the squares, from which no slope leads away, is `NOT_CONVERGED`.

    >>> cube_root = lambda a: jc.solve(lambda x, a: x**3 - a, 1.0, a).value
    >>> round(float(cube_root(8.0)), 9), round(float(1 / jax.grad(cube_root)(8.0)), 9)
    (2.0, 12.0)
    """
    require_x64()
    inputs, args = Inputs(), as_data(args)
    start = inputs.take_tree("start", start, low=-np.inf)
    for path, leaf in jax.tree.leaves_with_path(args):
        inputs.require("args" + jax.tree_util.keystr(path), leaf, leaf == leaf, "a number")
    solution = _solve(bound(residual), start, args, inputs.valid)
    if not is_traced(solution.status) and not solution.ok:
        status = Status(int(solution.status))
        warn(f"{status.name}: {MEANING[status]}. The equations may have no single solution; or try another start.")
    return solution


@compiled
def _solve(residual: Bound, start: PyTree, args: PyTree, valid: Truth) -> Solution:
    def run(start: PyTree, args: PyTree, valid: Truth) -> Solution:
        flat, unravel = ravel_pytree(start)

        def equations(x: Array) -> Array:
            values = ravel_pytree(residual(unravel(x), *args))[0]
            if values.size < x.size:
                raise ValueError(f"residual gives {values.size} equations for {x.size} unknowns")
            return values

        root = find_root(equations, flat)
        status = rank(
            (Status.NOT_IDENTIFIABLE, root.singular),
            (Status.NOT_CONVERGED, ~root.converged),
            (Status.INVALID_DATA, jnp.logical_not(valid)),
        )
        return Solution(unravel(jnp.where(status == Status.OK, root.point, jnp.nan)), status, root.iterations)

    return shielded(run, lambda solution: solution.ok)(start, args, valid)
