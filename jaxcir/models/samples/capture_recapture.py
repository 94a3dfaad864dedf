"""Two-sample capture-recapture, to be joined with other models."""

from functools import cache

import jax.numpy as jnp
from jax import Array

from jaxcir.distributions import Multinomial
from jaxcir.inference.model import Model
from jaxcir.models.records import require_keys
from jaxcir.models.samples.defining import of_samples
from jaxcir.numerics.inputs import Inputs
from jaxcir.numerics.types import Numbers, PyTree, Truth
from jaxcir.statements.interpreter import Interpreter
from jaxcir.statements.observations import View


@cache
def capture_recapture() -> Model:
    """recaptured ~ binomial(caught, marked/N), for a dict with those three numbers (Chapman 1955).

    Alone it gives the Petersen estimate. In a `join` after a closed-population model it takes that model's
    N, so marking and recapture must both come before the removals. The pieces for `vary` are `marked`, as they
    are at the recapture, and `recaptured`.

    >>> tags = {"marked": 200, "caught": 150, "recaptured": 30}
    >>> round(float(jc.fit(jc.models.capture_recapture(), tags).value["N"]))
    1000
    """

    def check(data: PyTree) -> Truth:
        inputs = Inputs()
        take_recaptures(inputs, *require_keys(data, "marked", "caught", "recaptured"))
        return inputs.valid

    pieces = ("marked", "recaptured")
    return of_samples(
        capture_recapture, _statement, "recaptured", ("N",), pieces=pieces, check=check, observes="recaptures"
    )


def _statement(m: Interpreter, data: PyTree) -> None:
    marked, caught, recaptured = m.piece("marked", 1.0 * data["marked"]), 1.0 * data["caught"], m.design["recaptured"]
    start = (marked + 1) * (caught + 1) / (recaptured + 0.5)
    least = marked + caught - recaptured
    N = m.parameter("N", jnp.maximum(start, least), low=least, target=True)
    both_kinds = View(lambda x: jnp.stack([x, caught - x])[None], lambda counts, _: counts[0, 0])
    m.observe("recaptured", Multinomial(caught[None], jnp.stack([marked, N - marked])[None]), through=both_kinds)


def take_recaptures(
    inputs: Inputs, marked: Numbers, caught: Numbers, recaptured: Numbers
) -> tuple[Array, Array, Array]:
    marked, caught = inputs.take("marked", marked, (), positive=True), inputs.take("caught", caught, (), positive=True)
    recaptured = inputs.take("recaptured", recaptured, ())
    inputs.require(
        "recaptured", recaptured, (recaptured <= caught) & (recaptured <= marked), "at most caught and marked"
    )
    return marked, caught, recaptured
