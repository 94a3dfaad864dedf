"""The one mode of a smooth density of many variables, and how it moves with whatever the density closes over.

Unlike `maximize`, this knows nothing of limits or ridges: a proper density has neither.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxcir.matrices.factor import Factor, damped, factored
from jaxcir.matrices.plan import Plan
from jaxcir.numerics.staging import Staged

MAX_TURNS = 300
# Twice the gain that is left. One more step is taken, after which the error in standard deviations is about this.
_CONVERGED = 1e-11
# A step that promises less than this is taken whatever the log densities say, as they may differ only by rounding.
_SURE = 1e-6
# A step that loses ground is cut by this factor, and one that gains lets the next grow by it.
_CUT = 4
# Where the density is not concave, its curvature is damped by each of these in turn, until it is.
_FIRST_DAMPING, _DAMPING, _MOST_DAMPING = 0.01, 10, 1e9


class Expansion(NamedTuple):
    log_density: Array
    gradient: Array
    curvature: Array  # minus the Hessian, as the entries of a plan


class Mode(NamedTuple):
    """With no derivative. The point is NaN if there is none to be found."""

    point: Array
    curvature: Factor


class _State(NamedTuple):
    point: Array
    log_density: Array
    step: Array
    gain: Array
    fraction: Array  # of the step, to try next
    damping: Array  # likewise
    turns: Array
    is_close: Array
    converged: Array


def find_mode(expand: Callable[[Array], Expansion], plan: Plan, start: Array) -> Mode:
    """By Newton's method."""
    staged = Staged.of(expand, start)
    captured = lax.stop_gradient(staged.captured)

    def turn(both: tuple[_State, Factor]) -> tuple[_State, Factor]:
        point = both[0].point + both[0].fraction * both[0].step
        here = staged.function(captured, point)
        factor = factored(plan, damped(plan, here.curvature, both[0].damping))
        return _advance(both[0], point, here, factor.solve(here.gradient), jnp.isfinite(factor.log_det)), factor

    zero, false = jnp.asarray(np.float64(0)), jnp.asarray(False)
    first = _State(
        point=lax.stop_gradient(start),
        log_density=jnp.asarray(np.float64(-np.inf)),
        step=jnp.zeros(start.size),
        gain=zero,
        fraction=jnp.asarray(np.float64(1)),
        damping=zero,
        turns=jnp.asarray(np.int64(0)),
        is_close=false,
        converged=false,
    )
    blank = jax.tree.map(jnp.zeros_like, factored.eval_shape(plan, jax.ShapeDtypeStruct((plan.n_entries,), float)))
    last, factor = lax.while_loop(lambda both: ~both[0].converged & (both[0].turns < MAX_TURNS), turn, (first, blank))
    return Mode(jnp.where(last.converged, last.point, jnp.nan), factor)


def follow_mode(gradient: Callable[[Array], Array], mode: Mode) -> Array:
    """Its point, with derivatives of every order."""
    staged = Staged.of(gradient, mode.point)
    return _follow(staged.function, staged.captured, lax.stop_gradient(mode))


@jax.jit
def _advance(last: _State, point: Array, here: Expansion, step: Array, is_definite: Array) -> _State:
    """Go on from this point, try it again with more damping, or go back."""
    gain, undamped = jnp.sum(here.gradient * step), jnp.zeros_like(last.damping)
    is_higher = jnp.isfinite(here.log_density) & (
        (here.log_density >= last.log_density) | (last.fraction * last.gain < _SURE)
    )
    accepted = is_higher & is_definite & jnp.isfinite(gain)
    is_close = (last.damping == 0) & (gain < _CONVERGED)
    onward = _State(
        point=point,
        log_density=here.log_density,
        step=step,
        gain=gain,
        fraction=jnp.where(is_close, 1, jnp.minimum(_CUT * last.fraction, 1)),
        damping=undamped,
        turns=last.turns + 1,
        is_close=is_close,
        converged=is_close & (last.is_close | (gain < _CONVERGED**2)),
    )
    again = is_higher & ~is_definite & (last.damping < _MOST_DAMPING)
    otherwise = last._replace(
        fraction=jnp.where(again, last.fraction, last.fraction / _CUT),
        damping=jnp.where(again, jnp.maximum(_DAMPING * last.damping, _FIRST_DAMPING), undamped),
        # From a start that is not finite there is nowhere to go back to.
        turns=jnp.where(again, last.turns, jnp.where(last.turns > 0, last.turns + 1, MAX_TURNS)),
    )
    return jax.tree.map(partial(jnp.where, accepted), onward, otherwise)


_Gradient = Callable[[list[Array], Array], Array]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _follow(gradient: _Gradient, captured: list[Array], mode: Mode) -> Array:
    return mode.point


@partial(_follow.defjvp, symbolic_zeros=True)
def _implicit(
    gradient: _Gradient, primals: tuple[list[Array], Mode], tangents: tuple[list[Array], Mode]
) -> tuple[Array, Array]:
    """The implicit function theorem. What stands still is not differentiated, as data may hold NaN."""
    (captured, mode), point = primals, _follow(gradient, *primals)
    changes = {i: change for i, change in enumerate(tangents[0]) if not isinstance(change, SymbolicZero)}

    def of_moving(moving: dict[int, Array]) -> Array:
        return gradient([moving.get(i, x) for i, x in enumerate(captured)], point)

    def curved(direction: Array) -> Array:
        return -jax.jvp(partial(gradient, captured), (point,), (direction,))[1]

    pull = jax.jvp(of_moving, ({i: captured[i] for i in changes},), (changes,))[1]
    return point, lax.custom_linear_solve(curved, pull, lambda _, x: mode.curvature.solve(x), symmetric=True)
