"""What a study can be expected to show, before any fieldwork, from derivatives and not from many fits."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxcir.compiling import Bound
from jaxcir.inference.copies import check_inherited
from jaxcir.inference.delta import as_estimate
from jaxcir.inference.fit import quiet_fit
from jaxcir.inference.labels import compiled_without_labels
from jaxcir.inference.laplace.indices import for_indices
from jaxcir.inference.model import Model, Params, default_start, require_model
from jaxcir.inference.request import Given, Request
from jaxcir.inference.sensitivity import Estimator
from jaxcir.numerics.inputs import Inputs, as_data, require_x64
from jaxcir.numerics.types import Numbers, PyTree
from jaxcir.results.estimate import Estimate, announced
from jaxcir.results.table import Table, Tabular
from jaxcir.simulation.mean_estimate import mean_estimate
from jaxcir.simulation.simulate import as_estimator, complete_params, take_params, true_values

N_SIMULATIONS = 4096
# The relative precision of a required size, and of the CV of a best split.
_SIZE_PRECISION, _CV_PRECISION = 1e-9, 1e-6
# A multiplicative search could never bring back a share of 0. It also closes in slowly.
_LEAST_SHARE, _MAX_ROUNDS = 1e-9, 20_000
_SIZES = 10.0 ** np.arange(-12, 13)
# The same where the CV is simulated; and the factor by which a share then moves, to show its slope.
_SIMULATED_PRECISION, _MAX_SIMULATED_ROUNDS, _LONG_STEP = 1e-3, 30, 1.5


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, eq=False)
class Precision(Tabular):
    """The `estimate` from a study's mean data, beside the `truth`. Each member is a dict by quantity."""

    estimate: Estimate
    truth: dict[str, Array]

    @property
    def se(self) -> dict[str, Array]:
        return {name: x for name, x in self.estimate.se.items() if name in self.truth}

    @property
    def bias(self) -> dict[str, Array]:
        return {name: self.estimate.value[name] - self.truth[name] for name in self.se}

    @property
    def cv(self) -> dict[str, Array]:
        """se/truth."""
        return {name: x / jnp.abs(self.truth[name]) for name, x in self.se.items()}

    @property
    def rmse(self) -> dict[str, Array]:
        """√(se² + bias²)."""
        return {name: jnp.hypot(self.se[name], x) for name, x in self.bias.items()}

    def table(self) -> Table:
        layout = self.estimate.layout.subset(list(self.truth))
        columns = {key: layout.flatten(getattr(self, key)).tolist() for key in ("truth", "bias", "se", "cv", "rmse")}
        rows = [
            {"quantity": label} | {key: x[i] for key, x in columns.items()}
            for i, (_, label) in enumerate(layout.entries())
        ]
        return Table(rows, above=[self.estimate.explain()])


class Allocation(NamedTuple):
    """The best `effort` for each survey, and the coefficient of variation that it gives."""

    effort: Array
    cv: Array


def expected_precision(model: Model, params: Given, design: PyTree, *, estimator: Estimator | None = None) -> Precision:
    """The large-sample bias, standard error, CV and RMSE of a planned study.

    The estimator is applied to the data that `model` expects at `params`: its value less the truth is the
    bias, and its own standard error there is the precision (as in Pollock et al. 1985, §4.1). `estimator` is
    another `Model`, or a function of the data; by default, `model` itself. A parameter of variance alone, such as
    a clumping, is taken as known. With latent variables, the mean log-likelihood of simulated data sets stands for
    that of the mean data, and every parameter is estimated.

    >>> plan = jc.Study(counts=[1, 1], removals=[2000])
    >>> round(float(jc.expected_precision(jc.models.index_removal(), {"N": 3000, "survey_q": 0.1}, plan).cv["N"]), 4)
    0.0577
    """
    require_x64()
    require_model(model)
    design = as_data(design)
    check_inherited(model, design, "expected_precision", ["expected" if model.expected else "simulate"], ["derived"])
    precision = _precision(as_estimator(estimator or model), for_indices(model, design), design, take_params(params))
    announced(precision.estimate)
    return precision


def required_sample_size(
    model: Model,
    params: Given,
    design: Callable[[Array], PyTree],
    cv: float,
    *,
    name: str = "N",
    estimator: Estimator | None = None,
) -> float:
    """The size at which `expected_precision` gives se/truth = `cv` for `name` (as in Paulik & Robson 1969).

    `design(size)` builds the study; the size may be a sample size or an effort, and is not rounded. Raises
    `ValueError` if no size from 1e-12 to 1e12 gives that CV.

    >>> plan = lambda effort: jc.Study(counts=[1, 1], removals=[2000], survey_effort=effort)
    >>> round(jc.required_sample_size(jc.models.index_removal(), {"N": 3000, "survey_q": 0.1}, plan, 0.01), 2)
    33.33
    """
    target = float(Inputs().take("cv", cv, (), positive=True))
    cv_at = jax.jit(partial(_cv, model, params, design, name, estimator))
    is_simulated = _is_simulated(model, design(jnp.ones(())))
    tried = _outward(cv_at, target) if is_simulated else {size: float(cv_at(size)) for size in _SIZES}
    sizes, reached = np.array(sorted(tried.items())).T
    if np.isnan(reached).all():
        raise ValueError(f"no size gives an estimate of {name}: expected_precision says why")
    first = int(np.argmax(reached <= target))
    if first == 0:
        best, worst = np.nanmin(reached), np.nanmax(reached)
        span = f"{sizes[0]:g} to {sizes[-1]:g}".replace("+", "")
        raise ValueError(f"no size gives a CV of {target:g}: sizes from {span} give {worst:.3g} to {best:.3g}")
    low, high = sizes[first - 1], sizes[first]
    while high > low * (1 + (_SIMULATED_PRECISION if is_simulated else _SIZE_PRECISION)):
        middle = np.sqrt(low * high)
        low, high = (low, middle) if float(cv_at(middle)) <= target else (middle, high)
    return float(high)


def allocate_effort(
    model: Model,
    params: Given,
    design: Callable[[Array], PyTree],
    budget: float,
    costs: Numbers,
    *,
    name: str = "N",
    estimator: Estimator | None = None,
) -> Allocation:
    """The efforts f that minimise the variance of `name`, subject to Σ costs × f = budget.

    `design(f)` builds the study, and `costs` holds the price of a unit of effort in each survey. At the best
    split, every survey in use lowers the variance equally for its price; a multiplicative search on the exact
    gradient finds it (Silvey, Titterington & Torsney 1978). With latent variables it goes by differences.

    >>> plan = lambda effort: jc.Study(counts=[1, 1], removals=[3000], survey_effort=effort)
    >>> best = jc.allocate_effort(jc.models.index_removal(), {"N": 4000, "survey_q": 0.1}, plan, 30, [1, 1])
    >>> np.asarray(best.effort).round(2).tolist()
    [10.0, 20.0]
    """
    inputs = Inputs()
    affordable = inputs.take("budget", budget, (), positive=True) / inputs.take("costs", costs, (None,), positive=True)

    def cv_at(shares: Array) -> Array:
        return _cv(model, params, design, name, estimator, shares * affordable)

    shares = np.full(affordable.size, 1 / affordable.size)
    if _is_simulated(model, design(jnp.asarray(shares * affordable))):
        shares, cv = _split_by_differences(jax.jit(cv_at), shares, name)
        return Allocation(jnp.asarray(shares * affordable), cv)
    cv_and_slope = jax.jit(jax.value_and_grad(cv_at))
    for _ in range(_MAX_ROUNDS):
        cv, slope = cv_and_slope(shares)
        worth = _worth(cv, slope, name)
        # No split can beat this one by more than the best survey's lead over the average.
        if worth.max() - shares @ worth < _CV_PRECISION * cv:
            return Allocation(jnp.asarray(shares * affordable), cv)
        shares = np.maximum(shares * np.sqrt(worth) / (shares @ np.sqrt(worth)), _LEAST_SHARE)
    raise ValueError("the search for the best split did not settle: the variance may not be smooth in effort")


def _is_simulated(model: Model, design: PyTree) -> bool:
    require_x64()
    require_model(model)
    return bool(model.declared("latent", as_data(design)))


def _outward(cv_at: Callable[[float], Array], target: float) -> dict[float, float]:
    """The CVs of sizes from 1 toward the target, until they pass it or level off. Far sizes are slow to simulate."""
    tried = {1.0: float(cv_at(np.float64(1)))}
    is_enough = tried[1.0] <= target
    for size in _SIZES[_SIZES < 1][::-1] if is_enough else _SIZES[_SIZES > 1]:
        last, tried[size] = [*tried.values()][-1], float(cv_at(size))
        if (tried[size] <= target) != is_enough or (not is_enough and tried[size] > last * (1 - _SIMULATED_PRECISION)):
            break
    return tried


def _worth(cv: Array, slope: Numbers, name: str) -> np.ndarray:
    """How fast each survey's share lowers the CV."""
    worth = np.maximum(-np.asarray(slope), 0)
    if not (np.isfinite(cv) and worth.max() > 0):
        raise ValueError(f"effort does not improve an estimate of {name}: expected_precision shows the design")
    return worth


def _split_by_differences(cv_at: Callable[[Numbers], Array], shares: np.ndarray, name: str) -> tuple[np.ndarray, Array]:
    """Draws have no derivative. So slopes are from long steps, and the search ends once noise would hide its gains."""
    cv, steps = cv_at(shares), _LONG_STEP ** np.eye(len(shares))
    for _ in range(_MAX_SIMULATED_ROUNDS):
        changes = np.array([cv_at(shares * step) - cv_at(shares / step) for step in steps])
        worth = _worth(cv, changes / (shares * (_LONG_STEP - 1 / _LONG_STEP)), name)
        onward = shares * np.clip(np.sqrt(worth / (shares @ worth)), 1 / 2, 2)
        gain = 1 - (onward_cv := cv_at(onward / onward.sum())) / cv
        if gain > 0:
            shares, cv = onward / onward.sum(), onward_cv
        if not gain > _SIMULATED_PRECISION:
            break
    return shares, cv


def _cv(
    model: Model, params: Given, design: Callable[[Array], PyTree], name: str, estimator: Estimator | None, size: Array
) -> Array:
    precision = expected_precision(model, params, design(size), estimator=estimator)
    if precision.estimate.layout.subset(list(precision.truth)).shape(name) != ():
        raise ValueError(f"{name} must be one number")
    return jnp.where(precision.estimate.ok, precision.cv[name], jnp.nan)


@compiled_without_labels
def _precision(estimator: Model | Bound, model: Model, design: PyTree, params: Params) -> Precision:
    params = complete_params(model, params, design)
    find = mean_estimate if model.declared("latent", design) else _of_mean_data
    estimate, truth = find(estimator, model, params, design)
    return Precision(
        estimate,
        {name: x for name, x in truth.items() if name in estimate.value and x.shape == estimate.value[name].shape},
    )


def _of_mean_data(estimator: Model | Bound, model: Model, params: Params, design: PyTree) -> tuple[Estimate, Params]:
    data = _mean_data(model, params, design)
    if isinstance(estimator, Model):
        estimate: Estimate = quiet_fit(estimator, Request.of(data)._replace(fixed=_variances(estimator, params, data)))
    else:
        estimate = as_estimate(estimator(data))
    return estimate, true_values(model, params, data)


def _variances(model: Model, params: Params, data: PyTree) -> Params:
    """The true values of the parameters that move no mean, and NaN for the others. Mean data would put them at 0."""
    if not (model.moments and model.declared("estimates_variance", data)) or model.declared("latent", data):
        return {}
    start = default_start(model, data)
    known = {name: params[name] for name, x in start.items() if name in params and params[name].shape == x.shape}

    def weighted(which: int, known: Params) -> Array:
        flat = ravel_pytree(model.hook("moments", "planning")(start | known, data)[which])[0]
        return jnp.nansum(flat * np.random.default_rng(0).uniform(1, 2, flat.size))

    of_means, of_variances = (jax.grad(partial(weighted, which))(known) for which in (1, 2))
    return {name: jnp.where((of_means[name] == 0) & (of_variances[name] != 0), x, np.nan) for name, x in known.items()}


def _mean_data(model: Model, params: Params, design: PyTree) -> PyTree:
    if model.expected:
        return model.expected(params, design)
    simulate = model.hook("simulate", "planning, without `expected`,")
    keys = jax.random.split(jax.random.key(0), N_SIMULATIONS)
    draws = jax.vmap(lambda key: simulate(key, params, design))(keys)
    return jax.tree.map(lambda x: jnp.where((x == x[:1]).all(), x[0], x.mean(0)) if x.dtype == float else x[0], draws)
