"""Relative survival from a series of samples, by logistic regression."""

from functools import cache

import jax
import jax.numpy as jnp

from jaxcir.distributions import Multinomial
from jaxcir.inference.model import Model
from jaxcir.models.records import require_keys
from jaxcir.models.samples.defining import of_samples
from jaxcir.numerics.inputs import Inputs
from jaxcir.numerics.types import PyTree, Truth
from jaxcir.statements.interpreter import Interpreter


@cache
def relative_survival() -> Model:
    """Each sample's make-up is binomial, with odds x : y = initial_ratio × survival_ratio^(time − time[0]).

    Hoenig, Pepin & Lawing (1990). The data are a dict of `counts` [sample, (x, y)] and each sample's `time`.
    `survival_ratio` is the survival of type x over that of type y, for one unit of time. The pieces for `vary`
    are `log_odds` and `counts`.

    >>> larvae = {"counts": [[400, 100], [200, 100], [100, 100]], "time": [0, 1, 2]}
    >>> round(float(jc.fit(jc.models.relative_survival(), larvae).value["survival_ratio"]), 6)
    0.5
    """

    def check(data: PyTree) -> Truth:
        inputs, (counts, time) = Inputs(), require_keys(data, "counts", "time")
        inputs.take("time", time, inputs.take("counts", counts, (None, 2)).shape[:1], low=-jnp.inf)
        return inputs.valid

    return of_samples(
        relative_survival,
        _statement,
        "counts",
        ("survival_ratio",),
        pieces=("log_odds", "counts"),
        check=check,
        observes="make-up of samples",
    )


def _statement(m: Interpreter, data: PyTree) -> None:
    counts, elapsed = m.design["counts"], data["time"] - data["time"][0]
    survival = m.parameter("survival_ratio", 1.0, low=0, target=True)
    ratio = m.parameter("initial_ratio", jnp.divide(*(counts.sum(0) + 0.5)), low=0)
    log_odds = m.piece("log_odds", jnp.log(ratio) + jnp.log(survival) * elapsed)
    m.observe("counts", Multinomial(counts.sum(1), jax.nn.sigmoid(jnp.stack([log_odds, -log_odds], 1))))
