"""What is left uncertain when the parameters are known: latent variables, and the animals that were never seen."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.inference.model import UncaughtMoments
from jaxcir.numerics.guards import divide, root
from jaxcir.results.conditional import ConditionalFactor
from jaxcir.results.layout import Layout
from jaxcir.results.predicted import Predicted, quantile


class Prediction(NamedTuple):
    conditional: ConditionalFactor
    predicted: Predicted

    @classmethod
    def of(
        cls,
        layout: Layout,
        latent: Sequence[str],
        conditional: ConditionalFactor | None,
        unseen: Sequence[UncaughtMoments],
    ) -> "Prediction":
        """From the `conditional` that is due to the `latent` variables, if there are any."""
        parts = [_factor_of(animals, layout) for animals in unseen]
        conditional = reduce(
            ConditionalFactor.plus, parts, conditional or ConditionalFactor.of_dense(jnp.zeros((layout.size, 0)))
        )
        units = {name: unit for animals in unseen for name, unit in animals.units.items()}
        return cls(conditional, Predicted(root(conditional.variances()), layout.flatten(units, 0), (*units, *latent)))

    def draw(self, key: Array, values: Array, bounds: tuple[Array, Array]) -> Array:
        """What the predicted quantities might truly be, flat; and NaN for the others."""
        sd, unit = self.predicted.sd, self.predicted.unit
        drawn = quantile(values, sd, *bounds, sd, unit, divide(self.conditional.draw(key), sd))
        return jnp.where((sd > 0) | (unit > 0), drawn, jnp.nan)


def _factor_of(animals: UncaughtMoments, layout: Layout) -> ConditionalFactor:
    sd = root(jnp.ravel(animals.variance))
    places = np.arange(sd.size)
    rows = [layout.span(name).start + (places if layout.shape(name) else 0 * places) for name in animals.units]
    values = [jnp.ravel(jnp.asarray(unit, float)) * sd for unit in animals.units.values()]
    return ConditionalFactor.of_sparse(layout.size, sd.size, np.stack(rows), places[None, :], jnp.stack(values))
