"""Two-sample capture-recapture, to be joined with other models."""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.inference.model import Model, Params, built_in
from jaxcir.models.observation.surveys import Multinomial
from jaxcir.models.records import require_keys
from jaxcir.numerics.inputs import Inputs
from jaxcir.numerics.types import Numbers, PyTree, Truth


@cache
def capture_recapture() -> Model:
    """recaptured ~ binomial(caught, marked/N), for a dict with those three numbers (Chapman 1955).

    Alone it gives the Petersen estimate. In a `join` after a closed-population model it takes that model's
    N, so marking and recapture must both come before the removals.

    >>> tags = {"marked": 200, "caught": 150, "recaptured": 30}
    >>> round(float(jc.fit(jc.models.capture_recapture(), tags).value["N"]))
    1000
    """

    def check(data: PyTree) -> Truth:
        inputs = Inputs()
        take_recaptures(inputs, *require_keys(data, "marked", "caught", "recaptured"))
        return inputs.valid

    def simulate(key: Array | None, params: Params, design: PyTree) -> PyTree:
        return design | {"recaptured": _sample(params, design).generate(key, _counts(design))[0, 0]}

    model = Model(
        lambda params, data: _sample(params, data).log_probability(_counts(data)),
        lambda data: {"N": (data["marked"] + 1) * (data["caught"] + 1) / (data["recaptured"] + 0.5)},
        bounds=lambda data: {"N": (data["marked"] + data["caught"] - data["recaptured"], np.inf)},
        simulate=simulate,
        moments=lambda params, data: (_counts(data), *_sample(params, data).moments(_counts(data))),
        check=check,
        targets=("N",),
        observes="recaptures",
        constraints=lambda data: 1,
        expected=lambda params, design: simulate(None, params, design),
    )
    return built_in(model, "capture_recapture")


def take_recaptures(
    inputs: Inputs, marked: Numbers, caught: Numbers, recaptured: Numbers
) -> tuple[Array, Array, Array]:
    marked, caught = inputs.take("marked", marked, (), positive=True), inputs.take("caught", caught, (), positive=True)
    recaptured = inputs.take("recaptured", recaptured, ())
    inputs.require(
        "recaptured", recaptured, (recaptured <= caught) & (recaptured <= marked), "at most caught and marked"
    )
    return marked, caught, recaptured


def _counts(data: PyTree) -> Array:
    return jnp.array([[data["recaptured"], data["caught"] - data["recaptured"]]], float)


def _sample(params: Params, data: PyTree) -> Multinomial:
    return Multinomial(jnp.array([[data["marked"], params["N"] - data["marked"]]], float), params)
