"""`Study`: surveys and removals of a closed population, in the order in which they took place."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from jax import Array

from jaxcir.models.records import LABELS, STATIC, Record
from jaxcir.numerics.inputs import Inputs, as_array, take_names
from jaxcir.numerics.types import Numbers, Truth

MAX_CLASSES, MAX_OCCASIONS, MAX_CELLS = 100, 5000, 100_000
_EFFORT_OF = {"counts": "survey_effort", "removals": "removal_effort", "removals_var": "removal_effort"}


@dataclass(frozen=True, init=False, eq=False)
class Study(Record):
    """The data of Chen et al. (1998, §2), as a pytree. Axes are [time, class].

    Args:
        counts: animals seen, [survey, class]; 1-D is one class. Leave it out if there were no surveys.
        removals: animals removed, [removal, class].
        survey_effort, removal_effort: one number, or one for each occasion; by default 1. An effort of
            0 marks an occasion that did not take place.
        schedule: the order of events, such as "SRRS". It may be left out with no surveys, or with one
            more survey than removals, which then alternate.
        classes: a name for each class.
        removals_var: if the removals are estimates, their variances, shaped like them or one number for all. 0
            marks one that is exact.

    >>> jc.Study(counts=[[40, 60], [20, 55]], removals=[[200, 30]], classes=("male", "female")).schedule
    'SRS'
    """

    counts: Array | None
    removals: Array
    survey_effort: Array | None
    removal_effort: Array
    schedule: str = field(metadata=STATIC)
    classes: tuple[str, ...] | None = field(metadata=LABELS)
    removals_var: Array | None = None

    def __init__(
        self,
        *,
        removals: Numbers,
        counts: Numbers | None = None,
        survey_effort: Numbers | None = None,
        removal_effort: Numbers | None = None,
        schedule: str | None = None,
        classes: Sequence[str] | None = None,
        removals_var: Numbers | None = None,
    ) -> None:
        removals, removal_effort = _occasions("removals", removals, "removal_effort", removal_effort)
        n_removals, n_classes = removals.shape
        if counts is not None:
            counts, survey_effort = _occasions("counts", counts, "survey_effort", survey_effort)
            if counts.shape[1] != n_classes:
                raise ValueError(
                    f"counts has {counts.shape[1]} classes but removals has {n_classes}; axes are [time, class]"
                )
        elif survey_effort is not None:
            raise ValueError("survey_effort was given without counts")
        schedule = _schedule(schedule, 0 if counts is None else len(counts), n_removals)
        if n_classes > MAX_CLASSES or len(schedule) > MAX_OCCASIONS or n_classes * len(schedule) > MAX_CELLS:
            raise ValueError(
                f"a study of {n_classes} classes and {len(schedule)} occasions is too large: the limits are "
                f"{MAX_CLASSES} classes, {MAX_OCCASIONS} occasions and {MAX_CELLS:,} counts"
            )
        classes = take_names("classes", classes, n_classes)
        removals_var = None if removals_var is None else _variances(removals_var, removals.shape)
        self._set(counts, removals, survey_effort, removal_effort, schedule, classes, removals_var)
        self.is_valid()

    def is_valid(self) -> Truth:
        """Whether traced values are all possible. A bad concrete one raises `ValueError`."""
        inputs = Inputs()
        for name, effort_name in _EFFORT_OF.items():
            if getattr(self, name) is not None:
                seen = inputs.take(name, getattr(self, name))
                effort = inputs.take(effort_name, getattr(self, effort_name))
                inputs.require(name, seen, (seen == 0) | (effort[..., None] > 0), f"0 where {effort_name} is 0")
        return inputs.valid

    @property
    def removals_before_surveys(self) -> np.ndarray:
        """For each survey, how many removals came before it."""
        is_removal = np.array([letter == "R" for letter in self.schedule])
        return np.cumsum(is_removal)[~is_removal]

    def still_to_be_removed(self, event: str) -> Array:
        """[occasion, class]: all that is removed after each survey ("S") or each removal ("R")."""
        numbers = np.arange(self.schedule.count("R"))
        n_past = numbers + 1 if event == "R" else self.removals_before_surveys
        return (numbers[None, :] >= n_past[:, None]).astype(float) @ self.removals


def _occasions(name: str, seen: Numbers, effort_name: str, effort: Numbers | None) -> tuple[Array, Array]:
    seen = as_array(name, seen)
    if seen.ndim not in (1, 2) or seen.size == 0:
        raise ValueError(f"{name} must have shape [time, class] or [time], and not be empty; got {seen.shape}")
    inputs = Inputs()
    effort = inputs.spread(effort_name, 1.0 if effort is None else effort, seen.shape[:1])
    return inputs.take(name, seen).reshape(len(seen), -1), effort


def _variances(given: Numbers, shape: tuple[int, ...]) -> Array:
    variances = as_array("removals_var", given)
    is_one_class = variances.ndim == 1 and shape[1] == 1
    return Inputs().spread("removals_var", variances[:, None] if is_one_class else variances, shape)


def _schedule(schedule: str | None, n_surveys: int, n_removals: int) -> str:
    if schedule is None:
        if n_surveys not in (0, n_removals + 1):
            raise ValueError(
                f"with {n_surveys} surveys and {n_removals} removals the order of events is unclear: pass "
                'schedule=, with S for each survey and R for each removal, such as "SRRS"'
            )
        return "SR" * n_removals + "S" if n_surveys else "R" * n_removals
    if not isinstance(schedule, str) or sorted(schedule.upper()) != ["R"] * n_removals + ["S"] * n_surveys:
        raise ValueError(f"schedule must be a string of {n_surveys} S and {n_removals} R; got {schedule!r}")
    return schedule.upper()
