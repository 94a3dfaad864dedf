"""How an estimate responds to each datum."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcir.inference.delta import Formula, as_estimate
from jaxcir.inference.fit import fit
from jaxcir.inference.model import Model
from jaxcir.numerics.inputs import Inputs, require_x64
from jaxcir.numerics.types import PyTree

# A model to fit, or a function of the data.
Estimator = Model | Formula


class Sensitivity(NamedTuple):
    """`derivative` and `elasticity` are pytrees like the data, with any axes of `value` in front."""

    value: Array
    derivative: PyTree
    elasticity: PyTree


def sensitivity(estimator: Estimator, data: PyTree, name: str = "N") -> Sensitivity:
    """The exact ∂ estimate/∂ datum for every datum, and the elasticity, which is that times datum/estimate.

    An elasticity of 3 means that 1% more in that datum gives a 3% larger estimate. Both are NaN
    unless the estimate is `ok`. `estimator` is a `Model`, or a function of the data.

    >>> got = jc.sensitivity(lambda index: jc.index_removal(index, 2000), [30.0, 10.0])
    >>> got.derivative.round(6).tolist(), got.elasticity.round(6).tolist()
    ([-50.0, 150.0], [-0.5, 0.5])
    """
    require_x64()
    function = partial(fit, estimator) if isinstance(estimator, Model) else estimator
    data = Inputs().take_tree("data", data, low=-jnp.inf, missing=True)
    estimate = as_estimate(function(data))
    estimate.layout.shape(name)
    value = estimate.value[name]
    derivative = jax.jit(jax.jacrev(lambda data: as_estimate(function(data)).value[name]))(data)
    derivative = jax.tree.map(lambda slope: jnp.where(estimate.ok, slope, jnp.nan), derivative)

    def relative(slope: Array, datum: Array) -> Array:
        return slope * jnp.broadcast_to(datum, slope.shape) / value.reshape(value.shape + (1,) * datum.ndim)

    return Sensitivity(value, derivative, jax.tree.map(relative, derivative, data))
