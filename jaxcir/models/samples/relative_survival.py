"""Relative survival from a series of samples, by logistic regression."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.inference.model import Model, Params, built_in
from jaxcir.models.observation.surveys import Multinomial
from jaxcir.models.records import require_keys
from jaxcir.numerics.inputs import Inputs
from jaxcir.numerics.types import PyTree, Truth


@cache
def relative_survival() -> Model:
    """Each sample's make-up is binomial, with odds x : y = initial_ratio × survival_ratio^(time − time[0]).

    Hoenig, Pepin & Lawing (1990). The data are a dict of `counts` [sample, (x, y)] and each sample's `time`.
    `survival_ratio` is the survival of type x over that of type y, for one unit of time.

    >>> larvae = {"counts": [[400, 100], [200, 100], [100, 100]], "time": [0, 1, 2]}
    >>> round(float(jc.fit(jc.models.relative_survival(), larvae).value["survival_ratio"]), 6)
    0.5
    """

    def check(data: PyTree) -> Truth:
        inputs, (counts, time) = Inputs(), require_keys(data, "counts", "time")
        inputs.take("time", time, inputs.take("counts", counts, (None, 2)).shape[:1], low=-np.inf)
        return inputs.valid

    def simulate(key: Array | None, params: Params, design: PyTree) -> PyTree:
        return design | {"counts": _samples(params, design).generate(key, _counts(design))}

    model = Model(
        lambda params, data: _samples(params, data).log_probability(_counts(data)),
        lambda data: {"survival_ratio": 1.0, "initial_ratio": jnp.divide(*(_counts(data).sum(0) + 0.5))},
        bounds=lambda data: {"survival_ratio": (0, np.inf), "initial_ratio": (0, np.inf)},
        simulate=simulate,
        moments=lambda params, data: (_counts(data), *_samples(params, data).moments(_counts(data))),
        check=check,
        targets=("survival_ratio",),
        observes="make-up of samples",
        constraints=lambda data: jnp.sum(_counts(data).sum(1) > 0),
        expected=lambda params, design: simulate(None, params, design),
    )
    return built_in(model, "relative_survival")


def _counts(data: PyTree) -> Array:
    return jnp.asarray(data["counts"], float)


def _samples(params: Params, data: PyTree) -> Multinomial:
    log_odds = jnp.log(params["initial_ratio"]) + jnp.log(params["survival_ratio"]) * (data["time"] - data["time"][0])
    return Multinomial(jax.nn.sigmoid(jnp.stack([log_odds, -log_odds], 1)), params)
