"""What is left uncertain when the parameters are known: latent variables, and the animals that were never seen."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.inference.model import Unseen
from jaxcir.numerics.guards import divide
from jaxcir.results.layout import Layout
from jaxcir.results.predicted import Predicted, quantile
from jaxcir.results.scatter import Scatter


class Prediction(NamedTuple):
    scatter: Scatter
    predicted: Predicted

    @classmethod
    def of(
        cls, layout: Layout, latent: Sequence[str], scatter: Scatter | None, unseen: Sequence[Unseen]
    ) -> "Prediction":
        """From the `scatter` that is due to the `latent` variables, if there are any."""
        parts = [_scatter_of(animals, layout) for animals in unseen]
        scatter = reduce(Scatter.plus, parts, scatter or Scatter.of_dense(jnp.zeros((layout.size, 0))))
        units = {name: unit for animals in unseen for name, unit in animals.units.items()}
        return cls(scatter, Predicted(_root(scatter.variances()), layout.flatten(units, 0), (*units, *latent)))

    def draw(self, key: Array, values: Array, bounds: tuple[Array, Array]) -> Array:
        """What the predicted quantities might truly be, flat; and NaN for the others."""
        sd, unit = self.predicted.sd, self.predicted.unit
        drawn = quantile(values, sd, *bounds, sd, unit, divide(self.scatter.draw(key), sd))
        return jnp.where((sd > 0) | (unit > 0), drawn, jnp.nan)


def _scatter_of(animals: Unseen, layout: Layout) -> Scatter:
    sd = _root(jnp.ravel(animals.variance))
    places = np.arange(sd.size)
    rows = [layout.span(name).start + (places if layout.shape(name) else 0 * places) for name in animals.units]
    values = [jnp.ravel(jnp.asarray(unit, float)) * sd for unit in animals.units.values()]
    return Scatter.of_sparse(layout.size, sd.size, np.stack(rows), places[None, :], jnp.stack(values))


def _root(variance: Array) -> Array:
    """With a derivative of 0 at 0."""
    return jnp.where(variance == 0, 0, jnp.sqrt(jnp.where(variance == 0, 1, variance)))
