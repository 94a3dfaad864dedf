"""The catch-effort regressions of Leslie and DeLury."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxcir.estimators.closed_form import Arguments, ClosedForm, Prepared, abundance, abundance_bounds
from jaxcir.estimators.regression import regress
from jaxcir.inference.delta import Ratio
from jaxcir.numerics.guards import divide
from jaxcir.numerics.inputs import require_option
from jaxcir.numerics.special import one_minus_exp
from jaxcir.numerics.types import Numbers
from jaxcir.results.estimate import Estimate
from jaxcir.results.thresholds import of_bias


def leslie(catch: Numbers, effort: Numbers, *, ricker: bool = False) -> Estimate:
    """Abundance from the regression of catch per unit effort on the catch K taken before it.

        C_t/f_t = q N − q K_t

    Leslie & Davis (1939), with the usual regression errors and t (Seber 1982). `ricker=True` adds half
    of each occasion's own catch to K (Ricker 1975). An effort of 0 marks an occasion that did not take place.

    >>> round(float(jc.leslie([131, 69, 99, 78, 56, 76, 49, 42, 63, 47], 7).value["N"]))
    1060
    """
    args = Arguments()
    return _LESLIE(args, *_take(args, catch, effort, ricker))


def delury(catch: Numbers, effort: Numbers, *, ricker: bool = False) -> Estimate:
    """Abundance from the regression of log catch per unit effort on the effort E spent before it.

        log(C_t/f_t) = log(q N) − q E_t

    DeLury (1947), with the usual regression errors and t (Seber 1982). `ricker=True` adds half of each
    occasion's own effort to E (Ricker 1975). Every catch must be above 0. Without `ricker`, N is too low by about half
    the share that one occasion takes.

    >>> round(float(jc.delury([131, 69, 99, 78, 56, 76, 49, 42, 63, 47], 7).value["N"]))
    1099
    """
    args = Arguments()
    catch, effort, own_share = _take(args, catch, effort, ricker)
    rule = "above 0, as DeLury takes its logarithm (use leslie or models.removal() instead)"
    args.require("catch", catch, (catch > 0) | (effort == 0), rule)
    return _DELURY(args, catch, effort, own_share)


def _take(args: Arguments, catch: Numbers, effort: Numbers, ricker: bool) -> tuple[Array, Array, float]:
    require_option("ricker", ricker, (True, False))
    catch = args.take("catch", catch, (None,))
    if len(catch) < 2:
        raise ValueError(f"catch must hold at least two occasions; got {len(catch)}")
    effort = args.spread("effort", effort, catch.shape)
    args.require("catch", catch, (catch == 0) | (effort > 0), "0 where effort is 0")
    return catch, effort, 0.5 * ricker


def _diagnose_delury(estimate: Estimate, catch: Array, effort: Array, own_share: Array) -> Array:
    """The formula takes an occasion's share caught as q f, where it is 1 − e^(−q f); so N comes out too low."""
    hazard = estimate.value["q"] * jnp.sum(catch * effort) / catch.sum()
    bias = 1 - one_minus_exp(hazard) * jnp.exp(own_share * hazard) / hazard
    return of_bias(bias * estimate.value["N"] / estimate.se["N"])


def _form(response: Callable[[Array], Array], level: Callable[[Array], Array], on_effort: bool) -> ClosedForm:
    def prepare(catch: Array, effort: Array, own_share: Array) -> Prepared:
        spent = effort if on_effort else catch
        design = jnp.stack([jnp.ones_like(spent), (1 - own_share) * spent - spent.cumsum()], 1)
        return regress(response(divide(catch, effort) + (effort == 0)), design, effort > 0), catch.sum()

    return ClosedForm(
        lambda line, total: abundance(Ratio(level(line[0]), line[1]), total) | {"q": line[1]},
        lambda line, total: abundance_bounds(total, "q"),
        "Catch per unit effort did not fall in step with the removals: too few were removed, the population "
        "was not closed, or catchability changed. Try profile_interval with models.removal().",
        targets=("N_final",),
        prepare=prepare,
        instead=(*(["leslie"] if on_effort else []), "calibrated_interval with models.removal()"),
        diagnose=_diagnose_delury if on_effort else None,
    )


_LESLIE = _form(jnp.asarray, jnp.asarray, on_effort=False)
_DELURY = _form(jnp.log, jnp.exp, on_effort=True)
