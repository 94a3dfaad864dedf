"""The highest of several Newton ascents, differentiable in whatever the objective closes over."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import ClosedJaxpr

from jaxcir.numerics.elimination import inverse
from jaxcir.numerics.newton import Objective, Peak, climb, derivatives, no_peak
from jaxcir.numerics.sprint import sprint_or
from jaxcir.numerics.staging import Staged

# A target whose standard error, on its log scale, passes this leaves room for a second maximum.
WEAK = 0.2
# Further starts move the targets this far on that scale: first all together, then one at a time.
SHIFTS = (-7.0, 4.0)
MAX_SINGLE_SHIFTS = 8  # with more targets than this, they move only together


class Search(NamedTuple):
    """Where to look; see `climb`."""

    start: Array
    fallback: Array  # the centre of the further starts
    free: Array
    linear: Array
    targets: Any
    wanted: Array  # False skips the search, which then has not converged


def maximize(objective: Objective, search: Search) -> Peak:
    """Climb from the start, and from further starts unless that ends at a sharp interior maximum."""
    staged = Staged.of(objective, search.start)
    return _maximize(staged.program, staged.captured, lax.stop_gradient(search))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _maximize(program: ClosedJaxpr, captured: list[Any], search: Search) -> Peak:
    targets = search.targets & search.free
    rank = jnp.cumsum(targets)
    n_attempts = 2 + len(SHIFTS) * (1 + jnp.where((rank[-1] > 1) & (rank[-1] <= MAX_SINGLE_SHIFTS), rank[-1], 0))

    def attempt(state: tuple[Array, Peak]) -> tuple[Array, Peak]:
        # 0: the start. 1: the fallback. Then the shifts, in pairs.
        number, best = state
        which = (number >> 1) - 1
        moved = targets & (number > 1) & ((which == 0) | (rank == which))
        shift = jnp.where(number & 1, SHIFTS[1], SHIFTS[0])
        shifted = jnp.where(search.linear, search.fallback * jnp.exp(shift), search.fallback + shift)
        others = jnp.where((which > 0) & best.converged & _interior(best), best.point, search.fallback)
        start = jnp.where(number == 0, search.start, jnp.where(moved, shifted, others))
        peak = climb(Staged(program, captured), start, search.free, search.linear, moved)

        margin = 1e-7 + jnp.where(jnp.isfinite(peak.noise), peak.noise, 0)
        level = (peak.height > best.height - margin) & peak.converged & ~best.converged
        better = (number == 0) | level | (peak.height > best.height + margin)
        iterations = best.iterations + peak.iterations
        best = jax.tree.map(partial(jnp.where, better), peak, best)._replace(iterations=iterations)
        repeats = (number == 0) & jnp.all(search.start == search.fallback)
        return number + 1 + repeats, best

    def sharp(peak: Peak) -> Array:
        return peak.converged & jnp.all(_interior(peak) & (~targets | (peak.spread < WEAK**2)))

    def unsure(state: tuple[Array, Peak]) -> Array:
        return search.wanted & (state[0] < n_attempts) & ~sharp(state[1])

    def careful() -> Peak:
        return lax.while_loop(unsure, attempt, (jnp.array(0), no_peak(search.start.size)))[1]

    objective = Staged(program, captured)
    return sprint_or(careful, objective, search.start, search.free, search.linear, lambda x: sharp(x) & search.wanted)


def _interior(peak: Peak) -> Array:
    return (peak.drift == 0) & ~peak.undetermined & ~peak.flat


@_maximize.defjvp
def _implicit(program: ClosedJaxpr, primals: Any, tangents: Any) -> tuple[Peak, Peak]:
    """The implicit function theorem. It calls `_maximize` again, so it holds to every order."""
    captured, search = primals
    peak = _maximize(program, captured, search)
    changes = tangents[0]

    def local(captured: list[Any], point: Array) -> tuple[Array, Array, Array]:
        height, gradient, information = derivatives(Staged(program, captured), point)
        return height, gradient, inverse(information, peak.regular)

    def gradient(captured: list[Any]) -> Array:
        return jax.grad(Staged(program, captured))(peak.point)

    point = peak.covariance @ jnp.where(peak.regular, jax.jvp(gradient, (captured,), (changes,))[1], 0)
    height, _, covariance = jax.jvp(local, (captured, peak.point), (changes, point))[1]
    still = jax.tree.map(lambda x: np.zeros(x.shape, float if x.dtype == float else jax.dtypes.float0), peak)
    return peak, still._replace(point=point, height=height, covariance=covariance)
