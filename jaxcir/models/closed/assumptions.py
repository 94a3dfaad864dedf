"""How far a closed-population estimate moves when its assumptions fail."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.inference.fit import fit
from jaxcir.inference.labels import compiled_without_labels
from jaxcir.inference.model import Model
from jaxcir.models.closed.study import Study
from jaxcir.models.records import require_record
from jaxcir.numerics.guards import divide
from jaxcir.results.estimate import Fit


def assumption_sensitivity(model: Model, study: Study, name: str = "N") -> dict[str, Array]:
    """The relative bias of an estimate for each unit of a small, unnoticed failure: ∂ log(estimate)/∂ failure.

    The data are changed as each failure would change them, and the fit is differentiated. So a value of 3
    for `mortality` means that a 1% loss makes the estimate 3% too large. The failures are those that Pollock
    et al. (1985, §2.2) list; all values are NaN unless the fit is `ok`.

    Returns:
        mortality: the share that dies or leaves after each removal.
        visibility: [class], the share by which a class is easier to see in surveys than the model allows.
        trend: the share by which survey catchability rises from each survey to the next.
        reporting: [class], the share by which its removals are over-reported.

    >>> study = jc.Study(counts=[300, 100], removals=[2000])
    >>> {key: x.round(3).tolist() for key, x in jc.assumption_sensitivity(jc.models.index_removal(), study).items()}
    {'mortality': -0.5, 'visibility': [0.0], 'trend': 0.5, 'reporting': [1.0]}
    """
    require_record(study, Study)
    estimate = fit(model, study)
    estimate.layout.shape(name)
    slopes = _slopes(model, name, study, estimate)
    return {key: slopes[key] for key in ("mortality", "visibility", "trend", "reporting")}


@compiled_without_labels
def _slopes(model: Model, name: str, study: Study, estimate: Fit) -> dict[str, Array]:
    removals = study.removals if "X" in estimate.value else study.removals.sum(1, keepdims=True)
    initial = jnp.reshape(estimate.value.get("X", estimate.value["N"]), (1, -1))
    left = initial - jnp.concatenate([jnp.zeros_like(initial), removals.cumsum(0)])
    stages = np.arange(len(left), dtype=float)[:, None]
    at_survey = study.removals_before_surveys
    # Removals that the model explains shrink with the population; given ones stay, so losses add up.
    catches_shrink = "capture_probability" in estimate.value
    loss = stages if catches_shrink else divide(left.cumsum(0) - initial, left)

    def refit(failure: dict[str, Array]) -> Array:
        surviving = 1 - failure["mortality"] * loss
        changed = {
            "removals": study.removals * (1 + failure["reporting"][None, :]) * (surviving[:-1] if catches_shrink else 1)
        }
        if study.counts is not None:
            rising = 1 + failure["trend"] * np.arange(len(at_survey), dtype=float)[:, None]
            changed["counts"] = study.counts * (1 + failure["visibility"][None, :]) * rising * surviving[at_survey]
        return jnp.log(fit(model, study.replace(**changed)).value[name])

    by_class = jnp.zeros(study.removals.shape[1])
    slopes = jax.jacfwd(refit)({"mortality": 0.0, "visibility": by_class, "trend": 0.0, "reporting": by_class})
    return {key: jnp.where(estimate.ok, x, jnp.nan) for key, x in slopes.items()}
