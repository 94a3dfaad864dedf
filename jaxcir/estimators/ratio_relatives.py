"""Other quantities that a change in ratio reveals."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.estimators.closed_form import Arguments, ClosedForm, Measured
from jaxcir.estimators.ratio import initial_total
from jaxcir.inference.delta import Ratio
from jaxcir.models.samples.capture_recapture import take_recaptures
from jaxcir.numerics.guards import difference
from jaxcir.numerics.types import Numbers
from jaxcir.results.estimate import Estimate


def petersen(marked: Numbers, caught: Numbers, recaptured: Numbers) -> Estimate:
    """Abundance from marking: N = marked × caught/recaptured, with the recaptures binomial.

    It is the change-in-ratio estimator with marking as the removal (Rupp 1966; Pollock & Hoenig 1998).

    >>> float(jc.petersen(200, 150, 30).value["N"])
    1000.0
    """
    args = Arguments()
    marked, caught, recaptured = take_recaptures(args, marked, caught, recaptured)
    share = recaptured / caught
    return _PETERSEN(args, Measured(share, (share * (1 - share) / caught).reshape(1)), marked, caught - recaptured)


def exploitation_rate(
    p: Numbers,
    removed_share: Numbers,
    *,
    n: Numbers | None = None,
    var: Numbers | None = None,
    cov: Numbers | None = None,
    removed_share_n: Numbers | None = None,
) -> Estimate:
    """The share of the population removed, from the make-up of the removals and not their number.

        exploitation = (p₁ − p₂)/(r − p₂)

    Paulik & Robson (1969). r is `removed_share`, the proportion of type x in the removals; if it comes from
    a sample, `removed_share_n` is that sample's size. The other arguments are as in `change_in_ratio`.

    >>> round(float(jc.exploitation_rate([0.0963, 0.0381], 56 / 110).value["exploitation"]), 4)
    0.1236
    """
    args = Arguments()
    return _EXPLOITATION(
        args, args.proportions(p, (2,), n, var, cov), args.share("removed_share", removed_share, removed_share_n)
    )


def productivity(
    p: Numbers,
    recruit_share: Numbers,
    *,
    n: Numbers | None = None,
    var: Numbers | None = None,
    cov: Numbers | None = None,
    recruit_share_n: Numbers | None = None,
) -> Estimate:
    """Recruits for each adult, from how they shift the ratio, where they cannot be told from adults.

        productivity = (p₂ − p₁)/(r − p₂)

    Hanson (1963); Paulik & Robson (1969). p is the proportion of type x before and after recruitment, and r
    is `recruit_share`, that among recruits: 0.5 for an even sex ratio. Adults must survive alike meanwhile.

    >>> round(float(jc.productivity([0.2, 0.4], 0.5).value["productivity"]), 6)
    2.0
    """
    args = Arguments()
    return _PRODUCTIVITY(
        args, args.proportions(p, (2,), n, var, cov), args.share("recruit_share", recruit_share, recruit_share_n)
    )


def relative_survival(
    p: Numbers, *, n: Numbers | None = None, var: Numbers | None = None, cov: Numbers | None = None
) -> Estimate:
    """The survival of type x over that of type y, from the proportion of type x at two times.

        survival_ratio = p₂ (1 − p₁)/(p₁ (1 − p₂))

    Paulik & Robson (1969). The types may differ in catchability, if by a constant factor. For more than
    two samples use `models.relative_survival`.

    >>> round(float(jc.relative_survival([0.5, 0.4], n=[400, 500]).value["survival_ratio"]), 4)
    0.6667
    """
    args = Arguments()
    return _RELATIVE_SURVIVAL(args, args.proportions(p, (2,), n, var, cov))


def cir_bias(X: Numbers, removals: Numbers, catchability_ratio: Numbers, *, var: Numbers | None = None) -> Estimate:
    """What `change_in_ratio` tends to in large samples, when type y is λ times as visible as type x.

    That is its value at the seen proportions X_t/(X_t + λ Y_t) (Pollock et al. 1985, eqs. 2.7–2.8). Gives
    `expected_N`, `expected_X`, `N_bias` and `X_bias`, from the true sizes X = (X, Y) and removals (R_x, R_y).
    `var` is the variance of λ, if it was estimated.

    >>> np.asarray(jc.cir_bias([100, 900], [50, 0], 2.0).value["X_bias"]).round(6).tolist()
    [0.0, 900.0]
    """
    args = Arguments()
    ratio = args.measured("catchability_ratio", catchability_ratio, (), var, positive=True)
    X, removals = args.take("X", X, (2,)), args.take("removals", removals, (2,), low=-np.inf)
    args.require("removals", removals, removals <= X, "at most X")
    return _BIAS(args, ratio, X, removals)


def _bias(ratio: Array, X: Array, removals: Array) -> dict[str, Ratio | Array]:
    x, y = jnp.stack([X, X - removals]).T
    p = x / (x + ratio * y)
    N = jnp.divide(*initial_total(p, removals))
    sizes = N * jnp.stack([p[0], 1 - p[0]])
    return {"expected_N": N, "expected_X": sizes, "N_bias": difference(N, X.sum()), "X_bias": difference(sizes, X)}


_CAUSE = "The ratio moved too far or the wrong way: the population may not be closed, or catchability may have changed."
_PETERSEN = ClosedForm(
    lambda share, marked, _: {"N": Ratio(marked, share)},
    lambda share, marked, unmarked: {"N": (marked + unmarked, np.inf)},
    "No marked animal was recaptured: mark or catch more.",
    instead=("calibrated_interval with models.capture_recapture()",),
)
_EXPLOITATION = ClosedForm(
    lambda p, r: {"exploitation": Ratio(difference(p[0], p[1]), difference(r, p[1]))},
    lambda *_: {"exploitation": (0, 1)},
    _CAUSE,
)
_PRODUCTIVITY = ClosedForm(
    lambda p, r: {"productivity": Ratio(difference(p[1], p[0]), difference(r, p[1]))},
    lambda *_: {"productivity": (0, np.inf)},
    _CAUSE,
)
_RELATIVE_SURVIVAL = ClosedForm(
    lambda p: {"survival_ratio": Ratio(p[1] * (1 - p[0]), p[0] * (1 - p[1]))},
    lambda _: {"survival_ratio": (0, np.inf)},
    "One type was not seen in a sample: take larger samples.",
    instead=("calibrated_interval with models.relative_survival()",),
)
_BIAS = ClosedForm(_bias, lambda *_: {}, "These removals do not change the ratio.")
