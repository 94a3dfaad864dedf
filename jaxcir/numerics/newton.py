"""Safeguarded Newton ascent from one start, which also recognises maxima at infinity and flat ridges.

Coordinates are unconstrained, so every limit of a parameter's range lies at infinity. On the way to
one, the predicted gain dies away while the Newton step keeps its length; at an ordinary maximum both
vanish. Each direction of `elimination.split` is judged by itself, and left alone once it is spent.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.numerics.elimination import MAX_STEP, ROUNDING, Directions, split

MAX_ITERATIONS = 400
# Twice the predicted gain in the objective; its root is the distance to go in standard errors.
CONVERGED = 1e-12
# A step shorter than this is not heading for infinity.
SHORT = 0.01
# A tail with less slope than this is not followed, as a plainly written likelihood soon turns to noise.
SPENT = 1e-5
# A direction with more variance than this may owe all its curvature to a tail that was not followed.
FAINT = 1e3
# Curvature below this many times the slope that is left may be due to that slope.
TAINTED = 1e3
# Steps that may lose ground in a row. In a narrow curved valley they repay it many times over.
WATCHDOG = 5
# Tiny steps allowed before what is left is put down to rounding error.
PATIENCE = 6

Objective = Callable[[Array], Array]


class Peak(NamedTuple):
    """Where an ascent ended."""

    point: Array
    height: Array  # the objective, plus what is left to gain on the way to infinity
    noise: Array  # heights closer than this cannot be told apart
    covariance: Array  # the inverse curvature over the regular directions
    regular: Array  # the coordinates that stay free when those below are held
    drift: Array  # −1 or 1 for a coordinate that runs to infinity, else 0
    undetermined: Array  # coordinates that the objective ignores in the limit
    flat: Array  # coordinates along a flat ridge
    rank: Array  # how many free directions are not flat
    spread: Array  # each coordinate's variance, in its own unit
    converged: Array
    iterations: Array


def no_peak(size: int) -> Peak:
    """One that has not converged."""
    vector, mask, scalar, count = np.zeros(size), np.zeros(size, bool), np.float64(0), np.int64(0)
    fields: Any = vector, scalar, scalar, np.eye(size), mask, vector, mask, mask, count, vector, np.False_, count
    return Peak(*fields)


class _State(NamedTuple):
    point: Array
    unit: Array
    height: Array
    best_point: Array
    best_height: Array
    radius: Array
    whole_step: Array  # whether the last step was Newton's own
    strikes: Array  # steps since the best point; −1 on coming back to it
    stalls: Array
    holding: Array
    directions: Directions
    spent: Array
    tainted: Array
    doubtful: Array
    fading: Array
    converged: Array
    done: Array
    iterations: Array


def derivatives(objective: Objective, point: Array) -> tuple[Array, Array, Array]:
    """The value, the gradient and minus the Hessian."""

    def gradient(point: Array) -> tuple[Array, tuple[Array, Array]]:
        value, slope = jax.value_and_grad(objective)(point)
        return slope, (value, slope)

    hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(point)
    return value, slope, -hessian


def climb(objective: Objective, start: Array, free: Array, linear: Array, held: Array) -> Peak:
    """Maximise over the `free` coordinates. `held` ones wait until the others have adjusted to them.

    `linear` coordinates are not logarithms, so their steps are measured against their own size.
    """

    def advance(state: _State) -> _State:
        height, gradient, information = derivatives(objective, state.point)
        curvature = jnp.abs(jnp.where(jnp.eye(start.size, dtype=bool), information, 0).sum(1))
        first_unit = jnp.where(curvature > 0, lax.rsqrt(curvature), 1)
        unit = jnp.maximum(jnp.where(state.iterations == 0, first_unit, state.unit), jnp.abs(state.point))
        unit = jnp.where(linear, unit, 1)
        moving = free & ~(state.holding & held)
        directions = split(gradient * unit, information * unit[:, None] * unit[None, :], moving)
        return _decide(state._replace(unit=unit, height=height), directions)

    zeros, no = jnp.zeros_like(start), jnp.zeros(start.shape, bool)
    nowhere = Directions(jnp.eye(start.size), zeros, zeros, zeros + 1, zeros, zeros, no)
    lowest, count, false = jnp.array(-jnp.inf), jnp.array(0), jnp.array(False)
    state = _State(
        start, zeros + 1, lowest, start, lowest, jnp.array(MAX_STEP), false, count, count, held.any(), nowhere,
        no, no, no, no, false, false, count,
    )  # fmt: skip
    return _summarise(lax.while_loop(lambda state: ~state.done, advance, state), free)


def _decide(state: _State, now: Directions) -> _State:
    """Judge the point just evaluated, and choose the next."""
    before = state.directions
    newton, last_newton = now.slope * now.variance, before.slope * before.variance
    length, gains = jnp.abs(newton), now.slope * newton
    concave = now.curvature > 0

    # On an exponential tail the slope is also all that is left to gain.
    negligible = jnp.abs(now.slope) < SPENT + 25 * ROUNDING * now.magnitude
    steady = (jnp.abs(newton - last_newton) < 0.2 * length) & (state.whole_step | state.spent)
    spent = concave & (length > SHORT) & steady & negligible
    # Curvature that shrinks while its direction stands still is being taken away by another's limit.
    changed = jnp.abs(now.curvature - before.curvature) > 0.2 * jnp.abs(before.curvature)
    shrinks = (now.variance > before.variance) & (jnp.abs(last_newton) < SHORT)
    fading = jnp.where(changed, shrinks, state.fading)

    # Beside a flat ridge that bends, slope across it passes for curvature along it. Stepping only across
    # removes both.
    idle = (length < SHORT) & (gains < 1e-7 + ROUNDING * now.magnitude) & ~now.flat
    tainted, doubtful = (idle & (jnp.abs(now.curvature) < factor * now.taint) for factor in (TAINTED, 10))
    active = ~spent & ~now.flat & ~tainted
    step = jnp.sum(jnp.where(active, newton, 0)[:, None] * now.basis, 0)
    gain, longest = jnp.sum(jnp.where(active, gains, 0)), jnp.max(jnp.abs(step))
    finite = jnp.isfinite(state.height + gain + longest)
    noise = noise_in(state.height, now)
    accepted = finite & (state.height >= state.best_height - 1e-6 - 10 * noise)

    precise = (gain < CONVERGED) & ~tainted.any()
    close = accepted & (longest < SHORT) & (gain < 1e-7 + 10 * noise) & ~state.holding
    stalls = jnp.where(close, state.stalls + 1, 0)
    finished = close & (precise | (stalls > jnp.where(doubtful.any(), 2 * PATIENCE, PATIENCE)))

    retreat = ~accepted & (~finite | (state.strikes >= WATCHDOG))
    radius = jnp.where(accepted & (state.strikes >= 0), jnp.minimum(2 * state.radius, MAX_STEP), state.radius)
    ahead = state.point + state.unit * step * (radius / jnp.maximum(longest, radius))
    hopeless = (~finite & (state.iterations == 0)) | (radius < 1e-9) | (state.iterations >= MAX_ITERATIONS)
    done = finished | hopeless
    return state._replace(
        point=jnp.where(done, state.point, jnp.where(retreat, state.best_point, ahead)),
        best_point=jnp.where(accepted, state.point, state.best_point),
        best_height=jnp.where(accepted, jnp.maximum(state.height, state.best_height), state.best_height),
        radius=jnp.where(retreat, radius / 4, radius),
        whole_step=~retreat & (longest < 1.5 * radius),
        strikes=jnp.where(accepted, 0, jnp.where(retreat, -1, state.strikes + 1)),
        stalls=stalls,
        holding=state.holding & (gain > 0.1) & (state.iterations < 20),
        directions=now,
        spent=spent,
        tainted=tainted,
        doubtful=doubtful,
        fading=fading,
        converged=finished & jnp.all(concave | now.flat | doubtful | (spent.any() & (now.variance > FAINT))),
        done=done,
        iterations=state.iterations + 1,
    )


def noise_in(height: Array, directions: Directions) -> Array:
    return ROUNDING * (jnp.abs(height) + jnp.sum(directions.magnitude))


def _summarise(state: _State, free: Array) -> Peak:
    directions = state.directions
    basis = jnp.triu(directions.basis, 1) + jnp.eye(free.size)  # as it is, but the tuned path can now see so
    newton = jnp.where(state.tainted, 0, directions.slope * directions.variance)
    step = jnp.sum(newton[:, None] * basis, 0)
    weak = (state.fading | (directions.curvature < 0)) & (directions.variance > FAINT)
    faint = state.spent | (state.spent.any() & (weak | state.doubtful) & ~directions.flat)
    flat = directions.flat | (state.doubtful & ~faint)
    regular = ~faint & ~flat
    scaled = basis * jnp.where(regular, directions.variance, 0)[:, None]
    covariance = jnp.sum(scaled[:, :, None] * basis[:, None, :], 0)

    def along(chosen: Array) -> Array:
        return jnp.any(chosen[:, None] & (jnp.abs(basis) > SHORT), 0)

    drifts = along(faint) & (jnp.abs(step) > SHORT)
    # On an exponential tail, one more step takes the finite coordinates and the height to their limits.
    remaining = jnp.sum(jnp.where(state.spent, directions.slope * newton, 0))
    return Peak(
        point=state.point + jnp.where(state.converged, state.unit * step, 0),
        height=jnp.where(state.converged, state.height + remaining, state.best_height),
        noise=noise_in(state.height, directions),
        covariance=covariance * state.unit[:, None] * state.unit[None, :],
        regular=regular,
        drift=jnp.where(drifts, jnp.sign(step), 0),
        undetermined=along(faint) & ~drifts,
        flat=along(flat & free),
        rank=jnp.sum(~flat),
        spread=jnp.sum(scaled * basis, 0),
        converged=state.converged,
        iterations=state.iterations,
    )
