"""The one mode of a smooth density of many variables, and how it moves with whatever the density closes over.

Unlike `maximize`, this knows nothing of limits or ridges: a proper density has neither.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxcir.numerics.staging import Staged
from jaxcir.search.arrow import Arrow

MAX_TURNS = 300
# Twice the gain that is left. One more step is taken, after which the error in standard deviations is about this.
_CONVERGED = 1e-11
# A step that promises less than this is taken whatever the log densities say, as they may differ only by rounding.
_SURE = 1e-6
# A step that loses ground is cut by this factor, and one that gains lets the next grow by it.
_CUT = 4
# Where the density is not concave, its curvature is damped by each of these in turn, until it is.
_FIRST_DAMPING, _DAMPING, _MOST_DAMPING = 0.01, 10, 1e9


class Density(NamedTuple):
    """Functions of one vector. Each is traced once."""

    slope: Staged[tuple[Array, Array]]  # the log density and its gradient
    curvature: Staged[Arrow]  # minus its Hessian

    @classmethod
    def of(
        cls, log_density: Callable[[Array], Array], curvature: Callable[[Array], Arrow], example: Array
    ) -> "Density":
        return cls(Staged.of(jax.value_and_grad(log_density), example), Staged.of(curvature, example))


class _State(NamedTuple):
    point: Array
    log_density: Array
    step: Array
    gain: Array
    fraction: Array  # of the step, to try next
    turns: Array
    converged: Array


def find_mode(density: Density, start: Array) -> Array:
    """By Newton's method, with no derivative. NaN if there is none to be found."""
    slope = replace(density.slope, captured=lax.stop_gradient(density.slope.captured))
    curvature = replace(density.curvature, captured=lax.stop_gradient(density.curvature.captured))

    def turn(last: _State) -> _State:
        point = last.point + last.fraction * last.step
        log_density, gradient = slope(point)
        step, is_concave = _uphill(gradient, curvature(point))
        gain = jnp.sum(gradient * step)
        accepted = jnp.isfinite(log_density + gain) & (
            (log_density >= last.log_density) | (last.fraction * last.gain < _SURE)
        )
        onward = _State(
            point=point,
            log_density=log_density,
            step=step,
            gain=gain,
            fraction=jnp.minimum(_CUT * last.fraction, 1),
            turns=last.turns + 1,
            converged=is_concave & (gain < _CONVERGED),
        )
        # From a start that is not finite there is nowhere to go back to.
        back = last._replace(fraction=last.fraction / _CUT, turns=jnp.where(last.turns > 0, last.turns + 1, MAX_TURNS))
        return jax.tree.map(partial(jnp.where, accepted), onward, back)

    first = _State(
        point=lax.stop_gradient(start),
        log_density=jnp.asarray(np.float64(-np.inf)),
        step=jnp.zeros(start.size),
        gain=jnp.asarray(np.float64(0)),
        fraction=jnp.asarray(np.float64(1)),
        turns=jnp.asarray(np.int64(0)),
        converged=jnp.asarray(False),
    )
    last = lax.while_loop(lambda state: ~state.converged & (state.turns < MAX_TURNS), turn, first)
    return jnp.where(last.converged, last.point + last.step, jnp.nan)


def follow_mode(density: Density, mode: Array) -> Array:
    """The same `mode`, with its derivatives of every order."""
    slope, curvature = density
    return _follow(slope.function, curvature.function, slope.captured, curvature.captured, lax.stop_gradient(mode))


def _uphill(gradient: Array, curvature: Arrow) -> tuple[Array, Array]:
    """A step that gains if it is short enough, and whether it is Newton's own."""

    def attempt(last: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        share = jnp.where(last[2] < 0, 0, jnp.maximum(_DAMPING * last[2], _FIRST_DAMPING))
        factored = curvature.damped(share).factor()
        return factored.solve(gradient), jnp.isfinite(factored.log_det), share

    first = gradient, jnp.asarray(False), jnp.asarray(np.float64(-1))
    step, is_definite, share = lax.while_loop(lambda last: ~last[1] & (last[2] < _MOST_DAMPING), attempt, first)
    return jnp.where(is_definite, step, jnp.nan), share == 0


_Slope = Callable[[list[Array], Array], tuple[Array, Array]]
_Curvature = Callable[[list[Array], Array], Arrow]


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _follow(
    slope: _Slope, curvature: _Curvature, of_slope: list[Array], of_curvature: list[Array], mode: Array
) -> Array:
    return mode


@partial(_follow.defjvp, symbolic_zeros=True)
def _implicit(
    slope: _Slope,
    curvature: _Curvature,
    primals: tuple[list[Array], list[Array], Array],
    tangents: tuple[list[Array], list[Array], Array],
) -> tuple[Array, Array]:
    """The implicit function theorem. What stands still is not differentiated, as data may hold NaN."""
    of_slope, of_curvature, _ = primals
    mode = _follow(slope, curvature, *primals)
    changes = {i: change for i, change in enumerate(tangents[0]) if not isinstance(change, SymbolicZero)}

    def gradient(moving: dict[int, Array]) -> Array:
        return slope([moving.get(i, x) for i, x in enumerate(of_slope)], mode)[1]

    pull = jax.jvp(gradient, ({i: of_slope[i] for i in changes},), (changes,))[1]
    return mode, curvature(of_curvature, mode).factor().solve(pull)
