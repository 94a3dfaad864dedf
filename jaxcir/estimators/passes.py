"""Explicit estimators for removal passes of equal effort."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.estimators.closed_form import Arguments, ClosedForm, Measured, Prepared, abundance, abundance_bounds
from jaxcir.inference.delta import Quantities, Ratio
from jaxcir.numerics.guards import difference, divide
from jaxcir.numerics.types import Numbers
from jaxcir.results.estimate import Estimate
from jaxcir.results.thresholds import of_counts

# An exact tie in Carle and Strub's inequality must not be lost to rounding.
_TIE = 1e-14
# Huge whole numbers are this share of themselves apart in float64, and no search can split them.
_SPACING = 1e-15

Estimator = Callable[[Array], tuple[Ratio, Array]]


def two_pass(catch: Numbers) -> Estimate:
    """Abundance from two passes: N = c₁²/(c₁ − c₂), capture_probability = 1 − c₂/c₁.

    Zippin (1956); Seber (1982). The standard errors are those of multinomial catches.

    >>> got = jc.two_pass([60, 20])
    >>> float(got.value["N"]), round(float(got.se["N"]), 2)
    (90.0, 6.71)
    """
    args = Arguments()
    return _TWO_PASS(args, args.take("catch", catch, (2,)))


def three_pass(catch: Numbers) -> Estimate:
    """Abundance from three passes, with A = 2 c₁ + c₂, T = c₁ + c₂ + c₃ and D = √(T² + 6 A T − 3 A²):

        N = (6 A² − 3 A T − T² + T D)/(18 (A − T)),   capture_probability = (3 A − T − D)/(2 A)

    Seber (1982). The standard errors are those of multinomial catches.

    >>> round(float(jc.three_pass([400, 200, 100]).value["N"]), 6)
    800.0
    """
    args = Arguments()
    return _THREE_PASS(args, args.take("catch", catch, (3,)))


def carle_strub(catch: Numbers, *, alpha: Numbers = 1, beta: Numbers = 1) -> Estimate:
    """Abundance from k ≥ 2 passes, with a beta(α, β) weight on the capture probability.

    N is the least whole number, from the total catch T up, for which

        (N + 1)/(N − T + 1) ∏_{i=1..k} (k N − A − T + β + k − i)/(k N − A + α + β + k − i) ≤ 1,

    where A = Σ (k − i) c_i; capture_probability is T/(k N − A). Carle & Strub (1978), with the standard
    errors of Zippin (1956). It is finite even when catches do not decline, but then rests on the weight.

    >>> float(jc.carle_strub([77, 50, 37]).value["N"])
    233.0
    """
    args = Arguments()
    catch = args.take("catch", catch, (None,))
    if len(catch) < 2:
        raise ValueError(f"catch must hold at least two passes; got {len(catch)}")
    return _CARLE_STRUB(
        args, catch, args.take("alpha", alpha, (), positive=True), args.take("beta", beta, (), positive=True)
    )


def _two(catch: Array) -> tuple[Ratio, Array]:
    fall = difference(catch[0], catch[1])
    return Ratio(catch[0] ** 2, fall), divide(fall, catch[0])


def _three(catch: Array) -> tuple[Ratio, Array]:
    A, T, fall = 2 * catch[0] + catch[1], catch.sum(), difference(catch[0], catch[2])
    D = jnp.sqrt(T**2 + 6 * A * T - 3 * A**2)
    return Ratio(6 * A**2 - 3 * A * T - T**2 + T * D, 18 * fall), divide(difference(3 * A - T, D), 2 * A)


def _means(N: Array, p: Array, n_passes: int) -> Array:
    return N * p * jnp.cumprod(jnp.append(1.0, jnp.full(n_passes - 1, 1 - p)))


def _multinomial(catch: Array, N: Array, p: Array) -> Measured:
    """The catches, with their covariance at the estimate; as Poisson counts if there is none."""
    means = _means(N, p, len(catch))
    fitted = jnp.diag(means) - jnp.outer(means, means) / N
    return Measured(catch, jnp.where((p > 0) & jnp.isfinite(N), fitted, jnp.diag(catch)))


def _prepare(estimator: Estimator, catch: Array) -> Prepared:
    N, p = estimator(catch)
    return (_multinomial(catch, N.top / N.bottom, p),)


def _formula(estimator: Estimator, catch: Array) -> dict[str, Ratio | Array]:
    N, p = estimator(catch)
    return abundance(N, catch.sum()) | {"capture_probability": p}


def _whole_number_estimate(catch: Array, alpha: Array, beta: Array) -> Prepared:
    catch, alpha, beta = lax.stop_gradient((catch, alpha, beta))
    k, T, later = len(catch), catch.sum(), np.arange(len(catch))[::-1]
    A = catch @ later

    def enough(N: Array) -> Array:
        gain = jnp.log1p(T / (N - T + 1))
        return ~(gain * (1 - _TIE) + jnp.log1p(-(T + alpha) / (k * N - A + alpha + beta + later)).sum() > 0)

    def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = jnp.floor((ends[0] + ends[1]) / 2)
        return jnp.where(enough(middle), ends[0], middle), jnp.where(enough(middle), middle, ends[1])

    high = lax.while_loop(lambda N: ~enough(N), lambda N: 2 * N + 1, jnp.ceil(T))
    N = lax.while_loop(lambda ends: ends[1] - ends[0] > 1 + _SPACING * ends[1], halve, (jnp.ceil(T) - 1, high))[1]
    p = T / (k * N - A)
    return _multinomial(catch, N, p), jnp.stack([N, p])


def _with_zippins_errors(catch: Array, estimate: Array) -> dict[str, Ratio | Array]:
    """A whole number has no derivative, so lend it that of the efficient estimator, which is Zippin's."""
    means, slopes = _means(*estimate, len(catch)), jax.jacfwd(lambda x: _means(*x, len(catch)))(estimate)  # type: ignore[call-arg]
    weighted = divide(slopes, means[:, None]).T
    influence = jnp.nan_to_num(jnp.linalg.solve(weighted @ slopes, weighted), posinf=0, neginf=0)
    N, p = estimate + influence @ (catch - lax.stop_gradient(catch))
    return abundance(N, catch.sum()) | {"capture_probability": p}


def _form(formula: Callable[..., Quantities], prepare: Callable[..., Prepared]) -> ClosedForm:
    return ClosedForm(
        formula,
        lambda catch, *_: abundance_bounds(catch.sum()) | {"capture_probability": (0, 1)},
        "The catches did not decline: too few were caught, or catchability changed between passes. "
        "profile_interval with models.removal() gives a lower limit.",
        targets=("N_final",),
        prepare=prepare,
        instead=("calibrated_interval with models.removal()",),
        diagnose=lambda estimate, catch, *_: of_counts(catch.sum()),
    )


_TWO_PASS, _THREE_PASS = (_form(partial(_formula, one), partial(_prepare, one)) for one in (_two, _three))
_CARLE_STRUB = _form(_with_zippins_errors, _whole_number_estimate)
