"""Drawing one data set from a `Model`."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.compiling import Bound, bound
from jaxcir.inference.copies import check_inherited
from jaxcir.inference.labels import compiled_without_labels
from jaxcir.inference.laplace.indices import for_indices
from jaxcir.inference.laplace.patterns import with_constants
from jaxcir.inference.model import Model, Params, require_model
from jaxcir.inference.posing import pose
from jaxcir.inference.problem import with_draws
from jaxcir.inference.request import Given, Request
from jaxcir.inference.sensitivity import Estimator
from jaxcir.inference.setup import require_given
from jaxcir.numerics.inputs import Inputs, as_data, is_traced, require_x64
from jaxcir.numerics.types import PyTree
from jaxcir.results.status import IMPOSSIBLE_DRAWS

_OTHER_STREAM = 2**31


def simulate(key: Array, model: Model, params: Given, design: PyTree) -> PyTree:
    """One data set like `design`, drawn from the model at `params`.

    What the model conditions on is kept from `design`: efforts always, the removals without the removal
    part, and survey totals with the cir part but no index (Chen et al. 1998, §4). `params` may be a
    fit's `value`. Impossible traced parameters give NaN data, which then fit as `INVALID_DATA`.

    >>> design = jc.Study(removals=np.ones(3))
    >>> jc.simulate(jax.random.key(0), jc.models.removal(), {"X": [40.0], "removal_q": 50.0}, design).removals.T
    Array([[40.,  0.,  0.]], dtype=float64)
    """
    require_x64()
    require_model(model)
    model.hook("simulate", "simulate")
    design = as_data(design)
    check_inherited(model, design, "simulate", ["simulate"])
    data = draw(for_indices(model, design), key, take_params(params), design)
    if not is_traced(data) and _missing(data) > _missing(design):
        raise ValueError(f"params are impossible to simulate at: {params}. {IMPOSSIBLE_DRAWS}")
    return data


def draw(model: Model, key: Array, params: Params, design: PyTree) -> PyTree:
    """`simulate`, for arguments that have been checked. An index column that is known stays so, for a fit."""
    data = _draw(model, key, params, design)
    return with_constants(model, data) if is_traced(data) else data


@compiled_without_labels
def _draw(model: Model, key: Array, params: Params, design: PyTree) -> PyTree:
    return model.hook("simulate", "simulate")(key, complete_params(model, params, design), design)


def as_estimator(estimator: Estimator) -> Model | Bound:
    """As an argument for compiled code."""
    return estimator if isinstance(estimator, Model) else bound(estimator)


def take_params(params: Given) -> Params:
    if not isinstance(params, Mapping):
        raise ValueError(f"params must be a dict from parameter names to values; got {params!r}")
    return {name: Inputs().take(f"params[{name!r}]", x, low=-np.inf) for name, x in params.items()}


def complete_params(model: Model, params: Params, design: PyTree) -> Params:
    """Exactly the model's parameters, each in its own shape, or an error that says what is amiss."""
    problem = pose(model, Request.of(design))
    require_given("params", params, problem.layout)
    layout = problem.layout.subset([*problem.parameters.names, *problem.latent])
    optional = (*problem.declared("measured"), *problem.latent)
    params = {name: jnp.asarray(x) for name, x in model.start(design).items() if name in optional} | params
    if missing := [name for name in layout.names if name not in params]:
        raise ValueError(f"params lacks {', '.join(missing)}")
    return {name: jnp.broadcast_to(params[name], layout.shape(name)) for name in layout.names}


def true_values(model: Model, params: Params, data: PyTree) -> Params:
    """Every quantity that a fit of these data would report, at the true parameters."""
    return pose(model, Request.of(data)).quantities(params)


def simulated_truth(key: Array, model: Model, params: Params, design: PyTree, data: PyTree) -> Params:
    """The same for the data that this key gave, with the latent variables and all else as they were drawn."""
    params, hidden = complete_params(model, params, design), model.structure.hidden
    if hidden is None and model.declared("latent", design):
        # They are known only to the simulator. A draw given the data has the same distribution, by Laplace's method.
        return with_predictions(key, model, params, data, true_values(model, params, data))
    params = params | (hidden(key, params, design) if hidden else {})
    return pose(model, Request.of(data)).realised(jax.random.fold_in(key, _OTHER_STREAM), params)


def with_predictions(key: Array, model: Model, params: Params, data: PyTree, values: Params) -> Params:
    """`values`, but with a draw of each predicted quantity, given these parameters and data."""
    return with_draws(values, _drawn(model, key, params, data))


@compiled_without_labels
def _drawn(model: Model, key: Array, params: Params, data: PyTree) -> Params:
    # The caller has simulated data with this key.
    return pose(model, Request.of(data)).drawn(jax.random.fold_in(key, _OTHER_STREAM), params)


def _missing(data: PyTree) -> int:
    return sum(int(np.isnan(leaf).sum()) for leaf in jax.tree.leaves(data))
