"""Distributions from elsewhere, such as NumPyro's, as a statement needs them."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.distributions import Distribution
from jaxcir.numerics.types import Numbers

_NEEDED = ("log_prob", "sample", "mean", "variance")


def as_distribution(name: str, given: Any) -> Distribution:
    if isinstance(given, Distribution):
        return given
    if isinstance(given, type) or not all(member in dir(given) for member in _NEEDED):
        kind = f"the class {given.__name__}" if isinstance(given, type) else type(given).__name__
        raise ValueError(f"{name} needs a distribution, which has {', '.join(_NEEDED)}; got {kind}")
    return _Foreign(name, given)


class _Foreign(Distribution):
    """It reads the `support` and `event_shape` that NumPyro's have, where they are there."""

    def __init__(self, name: str, given: Any) -> None:
        self.given = given
        try:
            self.mean, self.variance = jnp.broadcast_arrays(
                *(jnp.asarray(x, float) for x in (given.mean, given.variance))
            )
        except NotImplementedError:
            raise ValueError(
                f"the {type(given).__name__} of {name} has no mean or no variance, and needs both"
            ) from None
        support = getattr(given, "support", None)
        support = getattr(support, "base_constraint", support)
        self.support = getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)
        self.is_count = getattr(given, "is_count", getattr(support, "is_discrete", None))
        self.event_axes = tuple(range(-len(getattr(given, "event_shape", ())), 0))

    def log_prob(self, x: Numbers) -> Array:
        return jnp.asarray(self.given.log_prob(x), float)

    def sample(self, key: Array) -> Array:
        return jnp.asarray(self.given.sample(key), float)

    def rules(self, x: Array) -> dict[str, Array]:
        low, high = (jnp.broadcast_to(end, x.shape) for end in self.support)
        return {f"within the range of its {type(self.given).__name__}": (x >= low) & (x <= high)}
