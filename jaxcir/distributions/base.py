"""What a statement asks of a distribution."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.numerics.inputs import as_array, require_x64
from jaxcir.numerics.types import Numbers


class Distribution:
    """The base of these. A subclass gives `log_prob`, `sample`, `mean` and `variance`; the rest have defaults.

    Attributes:
        is_count: whether `log_prob` is of a probability, and not of a density; None if that is not known.
        support: the least and the greatest value.
        event_axes: those along which entries are not independent, and over which `log_prob` is summed.
        may_be_partial: whether `only` can leave out some entries along those axes, and keep others.
        stand_in: a value for one that is missing, at which `log_prob` is finite; by default, the mean.
    """

    mean: Array
    variance: Array
    is_count: bool | None = None
    support: tuple[float, float] = (-np.inf, np.inf)
    event_axes: tuple[int, ...] = ()
    may_be_partial = False
    stand_in: float | None = None

    def log_prob(self, x: Numbers) -> Array:
        raise NotImplementedError

    def sample(self, key: Array) -> Array:
        raise NotImplementedError

    @property
    def shape(self) -> tuple[int, ...]:
        """Of a draw."""
        return jnp.shape(self.mean)

    @property
    def typical(self) -> Array:
        """The data that a plan expects, from which a fit would recover the mean exactly."""
        return self.mean

    @property
    def entrywise(self) -> tuple[Array, Array]:
        """What sets each entry's size, and its spread. In a simulation, neither may depend on that entry itself."""
        return self.mean, self.variance

    def moments(self, x: Array) -> tuple[Array, Array, Array]:
        """x, means and variances, on a scale and in a form in which the residuals are uncorrelated."""
        return x, self.mean, self.variance

    def given_totals(self, x: Array) -> Array:
        """The sums of x that it takes as given."""
        return jnp.zeros(0)

    def rules(self, x: Array) -> dict[str, Array]:
        """What x must be, in words, and where that holds."""
        low, high = self.support
        rules = {f"at least {low:g}": x >= low} if low > -np.inf else {}
        return rules | ({f"at most {high:g}": x <= high} if high < np.inf else {})

    def only(self, made: Array) -> Self:
        """The distribution of the entries that were observed."""
        return self

    def _arrays(self, **arguments: Numbers) -> list[Array]:
        """As float64, in one shape."""
        require_x64()
        arrays = {name: as_array(name, x) for name, x in arguments.items()}
        try:
            np.broadcast_shapes(*(x.shape for x in arrays.values()))
        except ValueError:
            shapes = " and ".join(f"{name} of shape {x.shape}" for name, x in arrays.items())
            raise ValueError(f"{type(self).__name__} got {shapes}, which do not fit together") from None
        return jnp.broadcast_arrays(*arrays.values())


class Count(Distribution):
    """Of numbers of animals. `log_prob` also takes those that are not whole."""

    is_count = True
    stand_in = 0.0
    support = (0, np.inf)
