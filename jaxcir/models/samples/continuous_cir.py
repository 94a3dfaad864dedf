"""Change in ratio through a season of continuous removals."""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.inference.model import Model, Params, built_in
from jaxcir.models.observation.surveys import Multinomial
from jaxcir.models.records import require_keys
from jaxcir.numerics.inputs import Inputs
from jaxcir.numerics.types import PyTree, Truth
from jaxcir.results.status import Status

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
    exploited class at the start, is that last value over `exploitation`.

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

    def start(data: PyTree) -> Params:
        exploited, reference = _counts(data).sum(0) + 0.5
        return {
            "exploitation": jnp.asarray(0.5),
            "initial_ratio": exploited / reference / (1 - _shares(data).mean() / 2),
        }

    def simulate(key: Array | None, params: Params, design: PyTree) -> PyTree:
        return design | {"counts": _samples(params, design).generate(key, _counts(design))}

    model = Model(
        lambda params, data: _samples(params, data).log_probability(_counts(data)),
        start,
        bounds=lambda data: {"N": (data["removed"][-1], np.inf), "exploitation": (0, 1), "initial_ratio": (0, np.inf)},
        derived=lambda params, data: {"N": data["removed"][-1] / params["exploitation"]},
        simulate=simulate,
        moments=lambda params, data: (_counts(data), *_samples(params, data).moments(_counts(data))),
        check=check,
        targets=("exploitation", "N"),
        observes="make-up of samples",
        constraints=lambda data: jnp.sum(_counts(data).sum(1) > 0),
        expected=lambda params, design: simulate(None, params, design),
        advice=_ADVICE,
    )
    return built_in(model, "continuous_cir")


def _counts(data: PyTree) -> Array:
    return jnp.asarray(data["counts"], float)


def _shares(data: PyTree) -> Array:
    return jnp.asarray(data["removed"], float) / data["removed"][-1]


def _samples(params: Params, data: PyTree) -> Multinomial:
    odds = params["initial_ratio"] * (1 - params["exploitation"] * _shares(data))
    return Multinomial(jnp.stack([odds, jnp.ones_like(odds)], 1), params)
