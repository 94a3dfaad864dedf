"""Safeguarded Newton ascent from one start, which also recognises maxima at infinity and flat ridges.

Each turn splits the quadratic into independent directions (`elimination`), asks what each is doing (`signs`), and
steps along those with something left to gain, as far as is safe (`trust`).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.compiling import masked, sparse
from jaxcir.search.derivatives import Quadratic, Surface
from jaxcir.search.elimination import ROUNDING, Directions, diagonal_of, split
from jaxcir.search.optimum import BadStart, Optimum, Reading, optimum_at
from jaxcir.search.signs import SHORT, SLIGHT, Signs, read_signs
from jaxcir.search.trust import NOISE_ALLOWANCE, Trust

MAX_ITERATIONS = 400
# Twice the predicted gain in the objective; its root is the distance to go in standard errors.
CONVERGED = 1e-12
# Tiny steps allowed before what is left is put down to rounding error. A ridge gets twice as many to level out.
_PATIENCE = 6
# Curvature that outlasts so many steps across a supposed ridge is real, and steps go along it again.
_STEPS_ACROSS = 3
# Held coordinates are let go when the others have less than this to gain, or after so many steps.
_ADJUSTED, _MAX_HELD_STEPS = 0.1, 20


class Coordinates(NamedTuple):
    free: Array
    linear: Array  # those that are not logarithms, whose steps are measured against their own size
    held: Array  # those that wait until the others have adjusted to them


class _State(NamedTuple):
    point: Array
    last: Reading
    trust: Trust
    holding: Array
    stalls: Array  # steps in a row that were close to the end
    iterations: Array
    finished: Array
    failed: Array


def local_maximum(surface: Surface, start: Array, coordinates: Coordinates) -> Optimum:
    """Maximise over the free coordinates."""
    last = lax.while_loop(
        lambda state: ~(state.finished | state.failed),
        lambda state: _advance(state, surface(state.point), coordinates),
        _first_state(start, coordinates.held),
    )
    return _summarise(last, coordinates.free)


def is_close(gain: Array, length: Array, noise: Array) -> Array:
    """Is the next step too small to matter?"""
    return (length < SHORT) & (gain < SLIGHT + NOISE_ALLOWANCE * noise)


def has_finished(gain: Array, stalls: Array, signs: Signs) -> Array:
    """Of a search that is close: is it precise, or as precise as rounding lets it be?"""
    precise = (gain < CONVERGED) & ~signs.may_be_ridge.any()
    return precise | (stalls > jnp.where(signs.is_ridge.any(), 2 * _PATIENCE, _PATIENCE))


# These know nothing of the objective, so each is traced once for all models with as many parameters.


@jax.jit
def _first_state(start: Array, held: Array) -> _State:
    zeros, ones, no = (jnp.asarray(np.full(start.size, x)) for x in (0.0, 1.0, False))
    count, false = jnp.asarray(np.int64(0)), jnp.asarray(False)
    nowhere = Directions(
        basis=sparse(np.eye(start.size)),
        slope=zeros,
        curvature=zeros,
        variance=ones,
        magnitude=zeros,
        induced_curvature=zeros,
        flat=no,
    )
    signs = Signs(at_limit=no, losing_curvature=no, may_be_ridge=no, is_ridge=no)
    return _State(
        point=start,
        last=Reading(log_likelihood=zeros[0], noise=zeros[0], unit=ones, directions=nowhere, signs=signs),
        trust=Trust.at(start),
        holding=held.any(),
        stalls=count,
        iterations=count,
        finished=false,
        failed=false,
    )


@jax.jit
def _advance(state: _State, here: Quadratic, coordinates: Coordinates) -> _State:
    """Judge the point just evaluated, and choose the next."""
    reading = _read(state, here, coordinates)
    now, signs = reading.directions, reading.signs
    # Stepping only across a ridge removes both the slope and the curvature that it lends.
    waits = signs.is_ridge | (signs.may_be_ridge & (state.stalls < _STEPS_ACROSS))
    lengths = jnp.where(signs.at_limit | now.flat | waits, 0, now.newton)
    step = now.combined(lengths)
    gain, length = jnp.sum(now.slope * lengths), jnp.max(jnp.abs(step))

    smooth = jnp.isfinite(gain + length + jnp.sum(now.magnitude))
    finite = smooth & jnp.isfinite(here.log_likelihood)
    accepted = finite & state.trust.accepts(here.log_likelihood, reading.noise)
    close = accepted & ~state.holding & is_close(gain, length, reading.noise)
    stalls = jnp.where(close, state.stalls + 1, 0)
    finished = close & has_finished(gain, stalls, signs)
    failed = (~finite & (state.iterations == 0)) | state.trust.is_stuck | (state.iterations >= MAX_ITERATIONS)

    point, trust = state.trust.move(state.point, here.log_likelihood, reading.unit * step, length, accepted, finite)
    return _State(
        point=jnp.where(finished | failed, state.point, point),
        last=_unless_spoilt(reading, smooth),
        trust=trust,
        holding=state.holding & smooth & (gain > _ADJUSTED) & (state.iterations < _MAX_HELD_STEPS),
        stalls=stalls,
        iterations=state.iterations + 1,
        finished=finished,
        failed=failed,
    )


def _read(state: _State, here: Quadratic, coordinates: Coordinates) -> Reading:
    curvature = jnp.abs(diagonal_of(here.information))
    unit = jnp.where(state.iterations == 0, jnp.where(curvature > 0, lax.rsqrt(curvature), 1), state.last.unit)
    unit = jnp.where(coordinates.linear, jnp.maximum(unit, jnp.abs(state.point)), 1)
    moving = coordinates.free & ~(state.holding & coordinates.held)
    information = here.information * unit[:, None] * unit[None, :]
    now = split(here.gradient * unit, information, moving)
    # From the coordinates, not the directions: far from a maximum those can be huge, and would excuse any loss.
    terms = jnp.sum(masked(moving, jnp.abs(diagonal_of(information))))
    return Reading(
        log_likelihood=here.log_likelihood,
        noise=ROUNDING * (jnp.abs(here.log_likelihood) + terms),
        unit=unit,
        directions=now,
        signs=read_signs(now, state.last.directions, state.last.signs, state.trust.took_whole_step),
    )


def _unless_spoilt(reading: Reading, smooth: Array) -> Reading:
    """How far a NaN spreads depends on which zeros were left out. So the next turn learns nothing from such a point."""
    return reading._replace(
        directions=reading.directions._replace(curvature=jnp.where(smooth, reading.directions.curvature, jnp.nan)),
        signs=reading.signs._replace(at_limit=reading.signs.at_limit & smooth),
    )


@jax.jit
def _summarise(state: _State, free: Array) -> Optimum:
    optimum, converged = optimum_at(state.point, state.last, free), state.finished & state.last.is_maximum
    culprit = jnp.where(jnp.isfinite(state.last.log_likelihood), BadStart.DERIVATIVE, BadStart.LOG_LIKELIHOOD)
    return optimum._replace(
        point=jnp.where(converged, optimum.point, state.point),
        log_likelihood=jnp.where(converged, optimum.log_likelihood, state.trust.best_log_likelihood),
        converged=converged,
        iterations=state.iterations,
        bad_start=jnp.where(state.failed & (state.iterations == 1), culprit, BadStart.NOTHING).astype(np.int64),
    )
