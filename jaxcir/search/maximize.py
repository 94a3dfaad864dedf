"""The highest of several Newton ascents, differentiable in whatever the objective closes over."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcir.compiling import rowwise
from jaxcir.matrices.dense import inverse
from jaxcir.numerics.staging import Staged
from jaxcir.search.derivatives import Quadratic, Surface
from jaxcir.search.newton import Coordinates, local_maximum
from jaxcir.search.optimum import Optimum
from jaxcir.search.signs import SLIGHT

# A target whose standard error, on its log scale, passes this leaves room for a second maximum.
WEAK = 0.2
# A multistart moves the targets this far on that scale: first all together, then one at a time.
_DOWN, _UP = -7.0, 4.0
# With more targets than this, they move only together.
MAX_SINGLE_SHIFTS = 8
# Any starts after those are scattered up to this far from the fallback, in every coordinate.
_SCATTER, _N_SCATTERED = 2.0, 4

# A `Surface` that first takes the traced values that it closed over.
_Opened = Callable[[list[Array], Array], Quadratic]


class Search(NamedTuple):
    """Where to look; see `Coordinates`."""

    start: Array
    fallback: Array  # the centre of the multistart
    free: Array
    linear: Array
    targets: Array
    watched: Array  # the coordinates whose limit, like a weak target, leaves room for another maximum
    wanted: Array  # False skips the search, which then has not converged
    n_starts: ArrayLike | None = None  # if the caller chose their number


class _Attempts(NamedTuple):
    number: Array  # of the next. 0: the start. 1: the fallback. Then the shifts, in pairs.
    best: Optimum

    @classmethod
    def none(cls, search: Search) -> "_Attempts":
        return cls(jnp.asarray(np.int64(0)), Optimum.none(search.start.size))


class Multistart(NamedTuple):
    # If not, no coordinate is a target: any interior maximum stands, and any other gets scattered starts.
    is_thorough: bool = True
    # Whether the last start is the best point, with whatever is not interior put back. A variance or a correlation is
    # easily carried out to where it has no slope, while the others are still far from their best.
    retries: bool = False


_USUAL = Multistart()


def maximize(surface: Surface, search: Search, multistart: Multistart = _USUAL) -> Optimum:
    """Maximise from the start, and by multistart unless that ends at a sharp interior maximum."""
    staged = Staged.of(surface, search.start)
    search = search if multistart.is_thorough else search._replace(targets=jnp.zeros_like(search.targets))
    return _maximize(staged.function, multistart, staged.captured, lax.stop_gradient(search))


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _maximize(surface: _Opened, multistart: Multistart, captured: list[Array], search: Search) -> Optimum:
    # Marked by itself, so that it finds the same maximum when what is around it is differentiated, or has no tape.
    return rowwise(partial(_best_attempt, surface, multistart))(captured, search)


def best_optimum(surface: Callable[[Array, Array], Quadratic], search: Search) -> Optimum:
    """Maximise from every start, with a pair for each target; and then with each target moving alone at first.

    `surface` first takes whether the search is one of those last. The result has no derivative.
    """
    targets = search.targets & search.free
    n_shifted = 4 + 2 * targets.sum()

    def attempt(so_far: _Attempts) -> _Attempts:
        shifted, moved = _next_start(so_far, search)
        alone = targets & (jnp.cumsum(targets) == so_far.number - n_shifted + 1)
        start = jnp.where(alone.any(), jnp.where(targets & ~alone, search.start, search.fallback), shifted)
        held = jnp.where(alone.any(), targets & ~alone, moved)
        return _maximize_from(partial(surface, alone.any()), start, held, so_far, search)

    def goes_on(so_far: _Attempts) -> Array:
        return search.wanted & (so_far.number < n_shifted + targets.sum())

    return lax.while_loop(goes_on, attempt, _Attempts.none(search)).best


def _best_attempt(surface: _Opened, multistart: Multistart, captured: list[Array], search: Search) -> Optimum:
    def attempt(so_far: _Attempts) -> _Attempts:
        start, moved = _next_start(so_far, search)
        if search.n_starts is not None or not multistart.is_thorough:
            is_shift = so_far.number < _n_shifted(search)
            start, moved = jnp.where(is_shift, start, _scattered(so_far.number, search)), moved & is_shift
        if multistart.retries:
            best = so_far.best
            is_retry = (
                (so_far.number == _n_starts(best, search, multistart) - 1) & (so_far.number > 0) & _is_stranded(best)
            )
            start = jnp.where(is_retry, jnp.where(best.interior, best.point, search.fallback), start)
            moved &= ~is_retry
        return _maximize_from(partial(surface, captured), start, moved, so_far, search)

    return lax.while_loop(
        partial(_is_unsure, search=search, multistart=multistart), attempt, _Attempts.none(search)
    ).best


def _maximize_from(surface: Surface, start: Array, held: Array, so_far: _Attempts, search: Search) -> _Attempts:
    return _with_optimum(so_far, local_maximum(surface, start, Coordinates(search.free, search.linear, held)), search)


@partial(jax.jit, static_argnames="multistart")
def _is_unsure(so_far: _Attempts, search: Search, multistart: Multistart) -> Array:
    """Is there room for a higher maximum, and a start left from which to look for it?"""
    return search.wanted & (so_far.number < _n_starts(so_far.best, search, multistart))


def _n_starts(best: Optimum, search: Search, multistart: Multistart) -> Array:
    """The number at which the attempts end."""
    if search.n_starts is not None:
        return jnp.add(search.n_starts, jnp.all(search.start == search.fallback))
    targets = search.targets & search.free
    sharp = best.converged & jnp.all((best.interior | ~search.watched) & (~targets | (best.spread < WEAK**2)))
    otherwise = jnp.where(best.converged & best.interior.all(), 0, 2 if multistart.is_thorough else 2 + _N_SCATTERED)
    usual = jnp.where(targets.any() & ~sharp, _n_shifted(search), otherwise)
    return usual + _is_stranded(best) if multistart.retries else usual


def _is_stranded(best: Optimum) -> Array:
    return best.converged & ~best.interior.all()


def _n_shifted(search: Search) -> Array:
    """The number of the first start that comes after the shifts."""
    n_targets = jnp.sum(search.targets & search.free)
    return 2 + 2 * (n_targets > 0) + 2 * jnp.where((n_targets > 1) & (n_targets <= MAX_SINGLE_SHIFTS), n_targets, 0)


def _scattered(number: Array, search: Search) -> Array:
    """Multiples of irrational steps fill the space evenly, and need no key."""
    turns = number * np.random.default_rng(0).uniform(0.1, 0.9, search.start.size)
    shift = 2 * (turns - jnp.floor(turns)) - 1
    moved = search.fallback + shift * jnp.where(search.linear, 1 + jnp.abs(search.fallback), _SCATTER)
    return jnp.where(search.free, moved, search.fallback)


@jax.jit
def _next_start(so_far: _Attempts, search: Search) -> tuple[Array, Array]:
    """The start, and which coordinates of it were shifted."""
    (number, best), targets = so_far, search.targets & search.free
    which = (number >> 1) - 1  # 0 for all of the targets, or the place of one
    moved = targets & (number > 1) & ((which == 0) | (jnp.cumsum(targets) == which))
    shift, factor = (jnp.where(number & 1, up, down) for up, down in ((_UP, _DOWN), np.exp([_UP, _DOWN])))
    shifted = jnp.where(search.linear, search.fallback * factor, search.fallback + shift)
    others = jnp.where((which > 0) & best.converged & best.interior, best.point, search.fallback)
    return jnp.where(number == 0, search.start, jnp.where(moved, shifted, others)), moved


@jax.jit
def _with_optimum(so_far: _Attempts, optimum: Optimum, search: Search) -> _Attempts:
    """Keep the higher optimum; or, of two that are level, one that converged."""
    best, is_first = so_far.best, so_far.number == 0
    margin = SLIGHT + jnp.where(jnp.isfinite(optimum.noise), optimum.noise, 0)
    level = (optimum.log_likelihood > best.log_likelihood - margin) & optimum.converged & ~best.converged
    better = is_first | level | (optimum.log_likelihood > best.log_likelihood + margin)
    best = jax.tree.map(partial(lax.select, better), optimum, best)._replace(
        iterations=best.iterations + optimum.iterations,
        bad_start=jnp.where(is_first, optimum.bad_start, best.bad_start),
    )
    fallback_is_tried = is_first & jnp.all(search.start == search.fallback)
    return _Attempts(so_far.number + 1 + fallback_is_tried, best)


@_maximize.defjvp
def _implicit(
    surface: _Opened,
    multistart: Multistart,
    primals: tuple[list[Array], Search],
    tangents: tuple[list[Array], Search],
) -> tuple[Optimum, Optimum]:
    """The implicit function theorem. It calls `_maximize` again, so it holds to every order."""
    (captured, search), (changes, _) = primals, tangents
    optimum = _maximize(surface, multistart, captured, search)

    def local(captured: list[Array], point: Array) -> tuple[Array, Array]:
        log_likelihood, _, information = surface(captured, point)
        return log_likelihood, inverse(information, optimum.regular)

    pull = jax.jvp(lambda captured: surface(captured, optimum.point).gradient, (captured,), (changes,))[1]
    point = optimum.covariance @ jnp.where(optimum.regular, pull, 0)
    log_likelihood, covariance = jax.jvp(local, (captured, optimum.point), (changes, point))[1]
    still = jax.tree.map(lambda x: np.zeros(x.shape, float if x.dtype == float else jax.dtypes.float0), optimum)
    return optimum, still._replace(point=point, log_likelihood=log_likelihood, covariance=covariance)
