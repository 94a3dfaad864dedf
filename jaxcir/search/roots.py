"""Roots and least squares by jaxopt, with exact derivatives. No other module imports jaxopt."""

import warnings
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcir.numerics.staging import Staged

Residual = Callable[[Array], Array]

# The search aims at a step this small beside the solution, and is taken to have converged at the second.
_AIM, _TOLERANCE = 1e-13, 1e-8
# A root's residual may be this many times that tolerance.
_ROOT_ALLOWANCE = 100
# A solution of 0 has no size of its own, so it borrows this share of the start's.
_SIZE_OF_ZERO = 1e-6
# Singular values below this share of the largest are rounding error.
_SINGULAR = 1e-12
# Each round rescales the problem, in which the residual then starts at 1. One that is not finite counts as this.
_MAX_ROUNDS, _PENALTY = 6, 1e6
# A round begins with all but undamped Gauss-Newton steps, which suit a problem that is scaled.
_MAX_STEPS, _DAMPING = 100, 1e-10
# A step that would change the sum of squares by less than this share is far below its rounding error.
_NO_GAIN = 1e-19


class Root(NamedTuple):
    point: Array
    converged: Array  # to a root, or with more equations than unknowns, to a least sum of squares
    singular: Array
    iterations: Array


class _Progress(NamedTuple):
    point: Array
    iterations: Array
    rounds: Array
    stalled: Array


def find_root(residual: Residual, start: Array) -> Root:
    """Solve residual(x) = 0, or minimise its sum of squares if it is longer than x."""
    square = jax.eval_shape(residual, start).size == start.size

    def condition(x: Array) -> Array:
        return residual(x) if square else jax.grad(lambda x: jnp.sum(residual(x) ** 2) / 2)(x)

    def direct(linear: Residual, right: Array) -> Array:
        return _equilibrated_solve(jax.jacfwd(linear)(jnp.zeros_like(right)), right)

    # jaxopt's own implicit derivatives fail in forward mode, and can be wrong when badly scaled.
    staged = Staged.of(residual, start)
    frozen, start = Staged(staged.function, lax.stop_gradient(staged.captured)), lax.stop_gradient(start)
    found, iterations = _search(frozen, start, square)
    point = lax.custom_root(condition, found, lambda _, x: x, direct)
    converged, singular = _verdict(frozen, found, start, square)
    if not square:
        converged &= singular | _is_least(frozen, found)
    return Root(point, converged, singular, iterations)


def _jaxopt() -> ModuleType:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "JAXopt is no longer maintained")
        import jaxopt
    return jaxopt


def _scales(jacobian: Array, square: bool) -> tuple[Array, Array]:
    """Row and column factors that remove the units. Least squares must keep its relative weights."""

    def reciprocal(size: Array) -> Array:
        return jnp.where((size > 0) & jnp.isfinite(size), 1 / size, 1)

    columns = reciprocal(jnp.max(jnp.abs(jacobian), 0))
    rows = reciprocal(jnp.max(jnp.abs(jacobian * columns[None, :]), 1))
    return rows if square else jnp.ones_like(rows), columns


def _equilibrated_solve(matrix: Array, right: Array) -> Array:
    rows, columns = _scales(lax.stop_gradient(matrix), True)
    return columns * jnp.linalg.solve(matrix * rows[:, None] * columns[None, :], rows * right)


def _search(residual: Residual, start: Array, square: bool) -> tuple[Array, Array]:
    """Levenberg-Marquardt in rounds, each on the problem rescaled at its own start."""

    def one_round(state: _Progress) -> _Progress:
        centre = state.point
        rows, columns = _scales(jax.jacfwd(residual)(centre), square)
        size = jnp.linalg.norm(rows * residual(centre))
        size = jnp.where(size > 0, size, 1)

        def scaled(step: Array) -> Array:
            values = rows * residual(centre + size * columns * step) / size
            return jnp.where(jnp.isfinite(values), values, _PENALTY)  # the solver never recovers from a NaN

        step, iterations, stalled = _descend(scaled, jnp.zeros_like(centre), is_patient=state.stalled)
        point = jnp.where(jnp.isfinite(step).all(), centre + size * columns * step, centre)
        return _Progress(point, state.iterations + iterations, state.rounds + 1, stalled)

    def unfinished(state: _Progress) -> Array:
        aim = jnp.where(state.stalled, _TOLERANCE, _AIM)
        return (state.rounds < _MAX_ROUNDS) & ~_verdict(residual, state.point, start, square, aim)[0]

    return lax.while_loop(unfinished, one_round, _Progress(start, jnp.array(0), jnp.array(0), jnp.array(False)))[:2]


def _descend(residual: Residual, start: Array, is_patient: Array) -> tuple[Array, Array, Array]:
    """The point, the number of steps, and whether they stalled.

    A sum of squares that stays above 0 hides the last digits in its rounding error. Trying on regardless, as jaxopt's
    own loop does, is worth its time only if an earlier round stalled short of the solution.
    """
    solver = _jaxopt().LevenbergMarquardt(
        residual, damping_parameter=_DAMPING, solver="cholesky", materialize_jac=True, implicit_diff=False
    )

    def has_stalled(state: Any) -> Array:
        return (state.iter_num > 0) & (jnp.sum((state.jac @ state.delta) ** 2) < _NO_GAIN * state.value)

    def goes_on(last: Any) -> Array:
        return (last.state.iter_num < _MAX_STEPS) & (last.state.error > _AIM) & (is_patient | ~has_stalled(last.state))

    first = _jaxopt().OptStep(start, solver.init_state(start))
    point, state = lax.while_loop(goes_on, lambda last: solver.update(*last), first)
    return point, state.iter_num, has_stalled(state)


def _verdict(
    residual: Residual, x: Array, start: Array, square: bool, tolerance: ArrayLike = _TOLERANCE
) -> tuple[Array, Array]:
    """jaxopt has no success flag, so look at the step that would come next."""
    jacobian, values = jax.jacfwd(residual)(x), residual(x)
    rows, columns = _scales(jacobian, square)
    left, singular_values, right = jnp.linalg.svd(jacobian * rows[:, None] * columns[None, :], full_matrices=False)
    regular = singular_values > _SINGULAR * singular_values[0]
    step = right.T @ jnp.where(regular, left.T @ (rows * values) / singular_values, 0)
    size, misfit = (
        jnp.linalg.norm(x / columns) + _SIZE_OF_ZERO * jnp.linalg.norm(start / columns),
        jnp.linalg.norm(rows * values),
    )
    converged = jnp.linalg.norm(step) <= tolerance * (size + misfit)
    return converged & ((misfit <= _ROOT_ALLOWANCE * tolerance * size) | (not square)), ~regular.all()


def _is_least(residual: Residual, x: Array) -> Array:
    """Where the sum of squares is level, is that a minimum, and not a maximum or a saddle?

    Its Hessian is JᵀJ plus the residuals' own curvatures, and is judged in coordinates in which JᵀJ is 1.
    """
    jacobian, values = jax.jacfwd(residual)(x), residual(x)
    columns = _scales(jacobian, False)[1]
    _, singular_values, right = jnp.linalg.svd(jacobian * columns[None, :], full_matrices=False)
    axes = right * columns[None, :] / singular_values[:, None]
    bending = axes @ jax.jacfwd(jax.jacfwd(lambda x: values @ residual(x)))(x) @ axes.T
    is_root = jnp.linalg.norm(values) <= _AIM * jnp.linalg.norm(x / columns)
    return is_root | (jnp.linalg.eigvalsh(bending)[0] > _TOLERANCE - 1)
