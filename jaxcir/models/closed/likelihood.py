"""The combined likelihood L₁ L₂ L₃ of Chen, Pollock & Hoenig (1998) for a closed population."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcir import random
from jaxcir.inference.model import Params
from jaxcir.models.closed import removals
from jaxcir.models.closed.study import Study
from jaxcir.models.observation import surveys
from jaxcir.models.observation.catchability import Catchability, Rates
from jaxcir.models.observation.estimated_removals import TRUE
from jaxcir.models.records import require_record
from jaxcir.numerics.guards import divide
from jaxcir.numerics.types import Truth
from jaxcir.results.layout import Labels, Range


@dataclass(frozen=True)
class ClosedPopulation:
    """The hooks of one choice of parts."""

    parts: tuple[str, ...]
    survey: Catchability
    removal: Catchability
    distribution: type[surveys.Poisson]
    abundance: str = "X"  # or "N", for a population that is not split into classes

    def log_likelihood(self, params: Params, study: Study) -> Array:
        total = jnp.zeros(())
        if self._surveyed:
            total += self._surveys(params, study).log_probability(self._counts(study))
        if "removal" in self.parts:
            total += removals.log_probability(
                study.removals, self._present(params, study, "R"), self._hazard(params, study)
            )
        return total

    def moments(self, params: Params, study: Study) -> tuple[Params, Params, Params]:
        rows = {}
        if self._surveyed:
            counts = self._counts(study)
            rows["counts"] = counts, *self._surveys(params, study).moments(counts)
        if "removal" in self.parts:
            pieces = study.removals, self._present(params, study, "R"), self._hazard(params, study)
            rows["removals"] = study.removals, *removals.moments(*pieces)
        observed, means, variances = ({name: row[i] for name, row in rows.items()} for i in range(3))
        return observed, means, variances

    def constraints(self, study: Study) -> ArrayLike:
        return jnp.sum(self._counts(study).sum(1) > 0) if self._surveyed and "index" not in self.parts else 0

    def simulate(self, key: Array | None, params: Params, design: Study) -> Study:
        """With no key, the mean study."""
        removal_key, survey_key, split_key = random.split(key, 3)
        params = params | {self.abundance: params[self.abundance] if key is None else jnp.round(params[self.abundance])}
        study = design
        if "removal" in self.parts:
            study = study.replace(removals=removals.sample(removal_key, params["X"], self._hazard(params, study)))
        if not self._surveyed:
            return study
        # Rounding may take up to half an animal too many; any more is an impossible request.
        shortfall = self._pooled(study.removals).sum(0) - params[self.abundance]
        params[self.abundance] = (params[self.abundance] + jnp.maximum(shortfall, 0)).reshape(
            params[self.abundance].shape
        )
        counts = self._surveys(params, study).generate(survey_key, self._counts(design))
        if "cir" not in self.parts:
            counts = self._by_class(split_key, counts, params, study)
        return study.replace(counts=jnp.where(jnp.any(shortfall > 0.5), jnp.nan, counts))

    def redrawn(self, study: Study) -> tuple[str, ...]:
        """Simulated removals that are then seen with error leave no record of what was truly taken."""
        is_hidden = "removal" in self.parts and study.removals_var is not None
        return (TRUE, "N_final", "X_final", "exploitation") if is_hidden else ()

    def start(self, study: Study) -> Params:
        """Half the population was removed, and the catchabilities are what would then be expected."""
        least = self._least(study)
        initial = least + jnp.where(least > 0, least, least.mean() + 1)
        params = {self.abundance: initial.reshape(()) if self.abundance == "N" else initial}
        if self._surveyed:
            counts, present = self._pooled(jnp.asarray(study.counts)), self._present(params, study, "S")
            effort: Any = study.survey_effort if "index" in self.parts else counts.sum(1) / present.sum(1)
            params |= self._rates(study)["survey"].start(counts, effort[:, None] * present)
        if "removal" in self.parts:
            midway = self._present(params, study, "R") + study.removals / 2
            params |= self._rates(study)["removal"].start(study.removals, study.removal_effort[:, None] * midway)
        return params | {name: jnp.asarray(x) for name, x in self.distribution.start.items()}

    def derived(self, params: Params, study: Study) -> Params:
        total, removed = params["N"] if self.abundance == "N" else params["X"].sum(), study.removals.sum(0)
        derived = {"N": total, self.abundance: params[self.abundance], "N_final": total - removed.sum()}
        if self.abundance == "X":
            derived["X_final"] = params["X"] - removed
            derived["N_final"] = derived["X_final"].sum()
        derived["exploitation"] = divide(removed.sum(), total)
        if "removal" in self.parts:
            derived["capture_probability"] = removals.capture_probability(self._hazard(params, study))
        for rates in self._rates(study).values():
            derived |= rates.derived(params)
        return derived

    def bounds(self, study: Study) -> dict[str, Range]:
        least, inf = self._least(study), np.inf
        bounds: dict[str, Range] = {"N": (least.sum(), inf), "N_final": (0, inf), "exploitation": (0, 1)}
        if self.abundance == "X":
            bounds |= {"X": (least, inf), "X_final": (0, inf)}
        if "removal" in self.parts:
            bounds["capture_probability"] = (0, 1)
        for gear, rates in self._rates(study).items():
            bounds |= rates.bounds(getattr(study, f"{gear}_effort"))
        return bounds | dict.fromkeys(self.distribution.start, (0, inf))

    def check(self, study: Study) -> Truth:
        valid = require_record(study, Study)
        if study.removals.ndim != 2:
            raise ValueError("this is a stack of studies: map over it with jaxcir.batch or jax.vmap")
        if self._surveyed and study.counts is None:
            raise ValueError("the cir and index parts need survey counts; without any, use models.removal()")
        return valid

    def labels(self, study: Study) -> Labels:
        classes = study.classes or [str(i) for i in range(study.removals.shape[1])]
        labels: dict[str, Any] = {"X": [classes], "X_final": [classes], "capture_probability": [None, classes]}
        labels |= {"removals": [None, classes], "counts": [None, classes if "cir" in self.parts else ["all"]]}
        for rates in self._rates(study).values():
            labels |= rates.labels(classes if self.abundance == "X" else ["all"])
        return labels

    @property
    def _surveyed(self) -> bool:
        return self.parts != ("removal",)

    def _pooled(self, by_class: Array) -> Array:
        return by_class.sum(1, keepdims=True) if self.abundance == "N" else by_class

    def _counts(self, study: Study) -> Array:
        counts: Any = study.counts
        return counts if "cir" in self.parts else counts.sum(1, keepdims=True)

    def _least(self, study: Study) -> Array:
        """The smallest possible population: all that was removed, or was shown to be there."""
        removed = self._pooled(study.removals).sum(0)
        if self.distribution is surveys.Hypergeometric:
            return removed + jnp.maximum(self._counts(study) - study.still_to_be_removed("S"), 0).max(0)
        return removed

    def _present(self, params: Params, study: Study, event: str) -> Array:
        """[occasion, class]: the population at each survey, or after each removal."""
        final = params.get(f"{self.abundance}_final", params[self.abundance] - self._pooled(study.removals).sum(0))
        return jnp.reshape(final, (1, -1)) + self._pooled(study.still_to_be_removed(event))

    def _rates(self, study: Study) -> dict[str, Rates]:
        rates = {}
        if self._surveyed:
            shape = study.schedule.count("S"), 1 if self.abundance == "N" else study.removals.shape[1]
            rates["survey"] = Rates("survey", self.survey, shape, relative="index" not in self.parts)
        if "removal" in self.parts:
            rates["removal"] = Rates("removal", self.removal, study.removals.shape)
        return rates

    def _hazard(self, params: Params, study: Study) -> Array:
        return self._rates(study)["removal"].matrix(params) * study.removal_effort[:, None]

    def _visible(self, params: Params, study: Study) -> Array:
        """[survey, class]: what one unit of effort is expected to see."""
        return self._rates(study)["survey"].matrix(params) * self._present(params, study, "S")

    def _surveys(self, params: Params, study: Study) -> surveys.Poisson:
        expected = self._visible(params, study)
        if "index" in self.parts:
            effort: Any = study.survey_effort
            expected = effort[:, None] * (expected if "cir" in self.parts else expected.sum(1, keepdims=True))
        return self.distribution(expected, params)

    def _by_class(self, key: Array | None, totals: Array, params: Params, study: Study) -> Array:
        """Share simulated survey totals among the classes; as the design does, if the model has none."""
        weights: Any = study.counts if self.abundance == "N" else self._visible(params, study)
        weights = jnp.where(weights.sum(1, keepdims=True) > 0, weights, 1)
        if key is None or self.distribution is surveys.Normal:
            return totals * weights / weights.sum(1, keepdims=True)
        return random.multinomial(key, totals[:, 0], weights)
