"""What the models of samples share."""

from collections.abc import Callable
from typing import Any

from jaxcir.inference.model import Model, built_in
from jaxcir.statements.define import define


def of_samples(
    factory: Callable[[], Model], statement: Callable[..., None], observed: str, targets: tuple[str, ...], **hooks: Any
) -> Model:
    """With one observation, which takes the key itself."""
    options: dict[str, Any] = {"keys": lambda key, _: {observed: key}, "residuals": {observed: "observations"}}
    return built_in(
        define(statement, missing=False, **options, **hooks), factory, {}, factory.__name__, targets=targets
    )
