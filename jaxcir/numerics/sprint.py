"""Newton's method without its safeguards, which a large batch tries first.

Most data sets have an ordinary maximum a few steps from the start. There the bookkeeping of `climb` costs
more than the derivatives do. A sprint takes the same steps without it, and counts only if it ends at a
regular maximum that is the highest point on its way. Otherwise `climb` starts afresh.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcir.numerics.elimination import FLAT, MAX_STEP, ROUNDING, split
from jaxcir.numerics.newton import CONVERGED, FAINT, TAINTED, Peak, derivatives, no_peak, noise_in
from jaxcir.numerics.speculation import likely, shortcut
from jaxcir.numerics.staging import Staged

MAX_STEPS = 12


class _State(NamedTuple):
    point: Array
    step: Array
    height: Array
    best_height: Array
    information: Array
    gradient: Array
    steps: Array
    done: Array


def sprint_or(
    careful: Callable[[], Peak], objective: Staged, start: Array, free: Array, linear: Array, good: Any = None
) -> Peak:
    """A sprint's maximum if it reaches a regular one, which is also `good(peak)`; otherwise `careful()`."""
    peak = shortcut(partial(_sprint, objective.program), no_peak(start.size), objective.captured, start, free, linear)
    return lax.cond(likely(peak.converged & (good(peak) if good else True)), lambda: peak, careful)


def _sprint(program: Any, captured: list[Any], start: Array, free: Array, linear: Array) -> Peak:
    objective = Staged(program, captured)

    def advance(state: _State) -> _State:
        point = state.point + state.step
        height, gradient, information = derivatives(objective, point)
        directions = split(gradient, information, free)
        newton = directions.slope * directions.variance
        step, gain = jnp.sum(newton[:, None] * directions.basis, 0), jnp.sum(newton * directions.slope)
        shrink = MAX_STEP / jnp.maximum(jnp.max(jnp.abs(step)), MAX_STEP)
        going, best = (gain >= CONVERGED) & (state.steps < MAX_STEPS), jnp.maximum(height, state.best_height)
        return _State(point, step * shrink, height, best, jnp.triu(information), gradient, state.steps + 1, ~going)

    zeros, lowest = jnp.zeros_like(start), jnp.array(-jnp.inf)
    first = _State(start, zeros, lowest, lowest, jnp.outer(zeros, zeros), zeros, jnp.array(0), jnp.array(False))
    last = lax.while_loop(lambda state: ~state.done, advance, first)
    return _judge(last, free, linear)


def _judge(last: _State, free: Array, linear: Array) -> Peak:
    """As `climb` would, in its units, but with no benefit of the doubt."""
    curvature = jnp.where(jnp.eye(free.size, dtype=bool), last.information, 0).sum(1)
    unit = jnp.where(linear & free, jnp.maximum(lax.rsqrt(curvature), jnp.abs(last.point)), 1)
    information = (last.information + jnp.triu(last.information, 1).T) * unit[:, None] * unit[None, :]
    now = split(last.gradient * unit, information, free)
    newton, basis = now.slope * now.variance, jnp.triu(now.basis, 1) + jnp.eye(free.size)
    firm = now.curvature > 1 / FAINT + FLAT + ROUNDING * now.magnitude + TAINTED * now.taint
    undamped = now.curvature * now.variance > 1 - 1e-12
    height, scaled = last.height, basis * now.variance[:, None]
    highest = jnp.isfinite(height) & (height >= last.best_height - 1e-6)
    converged = jnp.all(~free | (firm & undamped)) & (jnp.sum(newton * now.slope) < CONVERGED) & highest
    return no_peak(free.size)._replace(
        point=last.point + unit * jnp.sum(newton[:, None] * basis, 0),
        height=height,
        noise=noise_in(height, now),
        covariance=jnp.sum(scaled[:, :, None] * basis[:, None, :], 0) * unit[:, None] * unit[None, :],
        regular=free,
        rank=jnp.sum(free),
        spread=jnp.sum(scaled * basis, 0),
        converged=converged,
        iterations=last.steps,
    )
