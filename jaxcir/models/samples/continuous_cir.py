"""Change in ratio through a season of continuous removals."""

from functools import cache

import jax.numpy as jnp

from jaxcir.distributions import Multinomial
from jaxcir.inference.model import Model
from jaxcir.models.records import require_keys
from jaxcir.models.samples.defining import of_samples
from jaxcir.numerics.inputs import Inputs
from jaxcir.numerics.types import PyTree, Truth
from jaxcir.results.meanings import Meaning, Role
from jaxcir.results.status import Status
from jaxcir.statements.interpreter import Interpreter

_ADVICE = {
    Status.UNBOUNDED: "The exploited class did not decline against the reference class, so the exploitation is 0. "
    "profile_interval gives it an upper limit, and N a lower one.",
    Status.NOT_IDENTIFIABLE: "Both classes must be seen, in samples taken after different removals.",
}


@cache
def continuous_cir() -> Model:
    """Each sample's make-up is binomial, with odds exploited : reference = initial_ratio × (1 − exploitation × x).

    Claytor & Allard (2003). The data are a dict of `counts` [sample, (exploited, reference)] and `removed`, the
    cumulative removal from the exploited class before each sample; x is `removed` over its last value. `N`, the
    exploited class at the start, is that last value over `exploitation`. The pieces for `vary` are `removed`, `odds`
    and `counts`.

    >>> traps = {"counts": [[400, 200], [300, 200], [200, 200]], "removed": [0, 1500, 3000]}
    >>> fit = jc.fit(jc.models.continuous_cir(), traps)
    >>> round(float(fit.value["exploitation"]), 6), round(float(fit.value["N"]))
    (0.5, 6000)
    """

    def check(data: PyTree) -> Truth:
        inputs, (counts, removed) = Inputs(), require_keys(data, "counts", "removed")
        removed = inputs.take("removed", removed, inputs.take("counts", counts, (None, 2)).shape[:1])
        inputs.require("removed", None, removed[1:] >= removed[:-1], "cumulative, and so never fall")
        inputs.require("the last of removed", None, removed[-1] > 0, "above 0")
        return inputs.valid

    return of_samples(
        continuous_cir,
        _statement,
        "counts",
        ("exploitation", "N"),
        pieces=("removed", "odds", "counts"),
        check=check,
        observes="make-up of samples",
        advice=_ADVICE,
        meanings={"N": Meaning(role=Role.ANIMALS), "exploitation": Meaning(role=Role.SHARE_REMOVED)},
    )


def _statement(m: Interpreter, data: PyTree) -> None:
    removed, counts = m.piece("removed", 1.0 * data["removed"]), m.design["counts"]
    shares, (exploited, reference) = removed / removed[-1], counts.sum(0) + 0.5
    exploitation = m.parameter("exploitation", 0.5, low=0, high=1, target=True)
    ratio = m.parameter("initial_ratio", exploited / reference / (1 - shares.mean() / 2), low=0)
    odds = m.piece("odds", ratio * (1 - exploitation * shares))
    m.observe("counts", Multinomial(counts.sum(1), jnp.stack([odds, jnp.ones_like(odds)], 1)))
    m.report("N", removed[-1] / exploitation, low=removed[-1], target=True)
