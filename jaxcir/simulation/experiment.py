"""A simulation study in one call."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.compiling import Bound, Fixed, bound
from jaxcir.inference.copies import check_inherited
from jaxcir.inference.delta import as_estimate
from jaxcir.inference.fit import quiet_fit
from jaxcir.inference.labels import without_labels
from jaxcir.inference.laplace.indices import for_indices
from jaxcir.inference.model import Model, Params, require_model
from jaxcir.inference.profile import profile_intervals
from jaxcir.inference.request import Given, make_request
from jaxcir.inference.sensitivity import Estimator
from jaxcir.numerics.inputs import Inputs, as_data, require_count, require_option
from jaxcir.numerics.types import Key, Numbers, PyTree
from jaxcir.results.estimate import Estimate
from jaxcir.results.intervals import Interval, checked_level
from jaxcir.results.performance import Outcomes, SimulationStudy
from jaxcir.results.replicates import unwrapped
from jaxcir.results.status import IMPOSSIBLE_DRAWS, Status, warn
from jaxcir.results.table import Row
from jaxcir.simulation.batch import replicate
from jaxcir.simulation.simulate import as_estimator, draw, simulated_truth, take_params


class _Label(str):
    """Of a scenario in a grid. It knows its place on each axis, whatever dict it is put in."""

    axes: dict[str, Numbers]


def scenario_grid(common: Given, **axes: Sequence[Numbers]) -> dict[str, dict[str, Numbers]]:
    """Labelled parameters for every combination of the values in `axes`, each with those in `common`.

    >>> jc.scenario_grid({"X": [500]}, removal_q=[0.2, 0.4])
    {'removal_q=0.2': {'X': [500], 'removal_q': 0.2}, 'removal_q=0.4': {'X': [500], 'removal_q': 0.4}}
    """
    cells = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    labels = [_Label(", ".join(f"{name}={x}" for name, x in cell.items())) for cell in cells]
    for label, cell in zip(labels, cells, strict=True):
        label.axes = cell
    return {label: dict(common) | label.axes for label in labels}


def simulation_study(
    key: Array,
    model: Model,
    scenarios: Mapping[Key, Given],
    design: PyTree | Callable[[Key], PyTree],
    estimators: Mapping[str, Estimator] | None = None,
    *,
    n: int = 2000,
    quantities: Sequence[str] = ("N",),
    bands: Sequence[float] = (0.05, 0.125, 0.25),
    interval: str = "wald",
    confidence_level: float = 0.95,
    progress: bool | None = None,
) -> SimulationStudy:
    """Simulate n data sets from `model` in each scenario, apply every estimator to the same ones, and summarise.

    There is a row for each scenario, estimator and quantity, with the measures and Monte Carlo errors (`*_mcse`)
    of Morris, White & Crowther (2019). `bias` and `rmse` use the `ok` replicates. The `median` also counts
    unbounded ones. `within_*` (the share within ± that fraction of the truth) and `coverage` are shares of all
    replicates, so a failure is a miss. The last columns give the share of each status.

    Each axis of a `scenario_grid` has a column, or else each parameter in which the scenarios differ. The result's
    `replicates` has a row for every estimate. Latent variables, and all that follows from them, are scored against
    the values that were drawn.

    Args:
        scenarios: `{label: params}`, such as a `scenario_grid`. Each estimator compiles once for them all.
        design: the data set to imitate, or a function from a scenario's label to its own.
        estimators: `{label: Model, or function from data to an Estimate}`; by default, `model` itself. One that
            does not report a quantity has no row for it.
        interval: "wald" or "profile", for the estimators that are `Model`s.

    >>> grid = jc.scenario_grid({"X": [500]}, removal_q=[0.2, 0.8])
    >>> table = jc.simulation_study(jax.random.key(0), jc.models.removal(), grid, jc.Study(removals=np.ones(3)))
    >>> [round(row["within_0.25"], 1) for row in table.rows]
    [0.6, 1.0]
    """
    require_model(model)
    require_count("n", n, 2)
    require_option("interval", interval, ("wald", "profile"))
    if (
        not scenarios
        or not isinstance(scenarios, Mapping)
        or not all(isinstance(x, Mapping) for x in scenarios.values())
    ):
        raise ValueError("scenarios must be a dict from labels to dicts of parameters; see scenario_grid")
    widths, level = Inputs().take("bands", bands, (None,), positive=True).tolist(), checked_level(confidence_level)
    names = (quantities,) if isinstance(quantities, str) else tuple(quantities)
    compared = {label: as_estimator(x) for label, x in (estimators or {"fit": model}).items()}

    @without_labels
    def trials(estimator: Model | Bound, model: Model, plan: PyTree, params: Params, key: Array) -> Outcomes:
        one = bound(_trial, model, estimator, names, interval, Fixed(level), params, plan)
        return replicate(key, one, n, progress=progress)

    runs, reported, columns = [], set(), _axis_columns(scenarios)
    for number, (scenario, given) in enumerate(scenarios.items()):
        params, plan = take_params(given), as_data(design(scenario) if callable(design) else design)
        check_inherited(model, plan, "simulation_study", ["simulate"], ["derived"])
        for label, estimator in compared.items():
            outcomes = trials(estimator, for_indices(model, plan), plan, params, jax.random.fold_in(key, number))
            reported |= set(outcomes.layout.names)
            runs.append(({"scenario": str(scenario)} | columns[number] | {"estimator": label}, outcomes))
        if unreported := [name for name in names if name not in reported]:
            raise ValueError(f"no estimator reports {', '.join(unreported)}")
    if impossible := [
        heading["scenario"] for heading, x in runs if np.mean(np.asarray(x.status) == Status.INVALID_DATA) > 0.5
    ]:
        warn(f"Most of the data sets in the scenario {impossible[0]} are invalid. {IMPOSSIBLE_DRAWS}")
    return SimulationStudy.of(runs, widths)


def _axis_columns(scenarios: Mapping[Key, Given]) -> list[Row]:
    """A number as itself, and anything longer as text."""
    if all(isinstance(label, _Label) for label in scenarios):
        names = [name for label in scenarios for name in getattr(label, "axes", ())]
    else:
        cells = [{name: np.asarray(x).tolist() for name, x in given.items()} for given in scenarios.values()]
        names = [name for cell in cells for name in cell if any(other.get(name) != cell[name] for other in cells)]
    values = [{name: np.asarray(given.get(name, np.nan)) for name in names} for given in scenarios.values()]
    return [{name: x.item() if x.size == 1 else str(x.tolist()) for name, x in row.items()} for row in values]


def _trial(
    model: Model,
    estimator: Model | Bound,
    names: tuple[str, ...],
    interval: str,
    level: Fixed,
    params: Params,
    design: PyTree,
    key: Array,
) -> Outcomes:
    data = draw(model, key, params, design)
    truth = simulated_truth(key, model, params, design, data)
    if unknown := [name for name in names if name not in truth]:
        raise ValueError(f"the model has no true {', '.join(unknown)}; it has {', '.join(truth)}")
    estimate, limits = _apply(estimator, data, names, interval, level.value)
    layout = estimate.layout.subset(names)

    def flat(column: Callable[[str], Array]) -> Array:
        return layout.flatten({name: column(name) for name in layout.names}) if layout.names else jnp.zeros(0)

    return Outcomes(
        value=flat(lambda name: unwrapped(estimate.value[name], estimate.bounds(name))),
        truth=flat(lambda name: truth[name]),
        se=flat(lambda name: estimate.se[name]),
        low=flat(lambda name: limits[name].low),
        high=flat(lambda name: limits[name].high),
        status=estimate.status,
        layout=layout,
    )


def _apply(
    estimator: Model | Bound, data: PyTree, wanted: Sequence[str], interval: str, level: float
) -> tuple[Estimate, dict[str, Interval]]:
    if isinstance(estimator, Model):
        request = make_request(estimator, data)
        fit = quiet_fit(estimator, request)
        if interval == "profile" and (names := [name for name in wanted if name in fit.value]):
            return fit, profile_intervals(estimator, request, fit, names, level)
    estimate = fit if isinstance(estimator, Model) else as_estimate(estimator(data))
    return estimate, {name: estimate.interval(name, level) for name in wanted if name in estimate.value}
