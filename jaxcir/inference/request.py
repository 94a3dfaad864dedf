"""What every tool takes from its caller, checked and made into arrays."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jax.typing import ArrayLike

from jaxcir.inference.model import Model, Params, require_model
from jaxcir.numerics.inputs import Inputs, as_data, require_option, require_x64
from jaxcir.numerics.types import Numbers, PyTree, Truth

# Values for some of a model's parameters. In a list given as `fixed`, None leaves that entry free.
Given = Mapping[str, Numbers]
# A factor for the variances, or "estimate".
Dispersion = ArrayLike | str


class Request(NamedTuple):
    """NaN in `fixed` leaves that entry free."""

    data: PyTree
    start: Params
    fixed: Params
    valid: Truth
    dispersion: ArrayLike | None  # None stands for "estimate"
    n_starts: ArrayLike | None = None  # None leaves it to the search

    @classmethod
    def of(cls, data: PyTree) -> "Request":
        """With no options."""
        return cls(data, start={}, fixed={}, valid=np.True_, dispersion=np.float64(1))


def make_request(
    model: Model, data: PyTree, start: Given | None = None, fixed: Given | None = None, dispersion: Dispersion = 1.0
) -> Request:
    require_x64()
    require_model(model)
    inputs = Inputs()

    def taken(argument: str, given: Given | None) -> Params:
        if not isinstance(given, Mapping | None):
            raise ValueError(f"{argument} must be a dict from parameter names to values; got {given!r}")
        return {
            name: inputs.take(f"{argument}[{name!r}]", x, low=-np.inf, missing=argument == "fixed" and _has_none(x))
            for name, x in (given or {}).items()
        }

    starting, held = taken("start", start), taken("fixed", fixed)
    if isinstance(dispersion, str):
        require_option("dispersion, if not a number,", dispersion, ("estimate",))
    factor = None if isinstance(dispersion, str) else inputs.take("dispersion", dispersion, (), positive=True)
    data = as_data(data)
    if model.structure.prepare and not model.cache_key and data is not None:
        model.structure.prepare(data)  # for its checks, as this model's hooks are given the data as they are
    return Request(data, starting, held, inputs.valid, factor)


def _has_none(x: object) -> bool:
    return isinstance(x, list | tuple) and any(item is None or _has_none(item) for item in x)
