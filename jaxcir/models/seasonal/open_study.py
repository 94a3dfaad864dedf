"""`OpenStudy`: surveys of a population that loses animals to natural deaths as well as removals."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from jax import Array

from jaxcir.models.closed.study import Study
from jaxcir.models.records import LABELS, Record
from jaxcir.numerics.inputs import Inputs, as_array
from jaxcir.numerics.types import Numbers, Truth


@dataclass(frozen=True, init=False, eq=False)
class OpenStudy(Record):
    """Surveys with one season of removals and natural deaths between each pair, for `models.cir_mortality`.

    Args:
        counts, removals, survey_effort, classes, removals_var: as in `Study`, with one more survey than removals.
        natural_mortality: the instantaneous rate M per unit of time, one number or one for each class.
            None means that it is to be estimated.
        duration: the time from each survey to the next.
        removal_timing: for pulse removals, the fraction of that time that passes before them.

    >>> jc.OpenStudy(counts=[[40, 60], [20, 55]], removals=[[200, 30]], natural_mortality=0.2).duration.tolist()
    [1.0]
    """

    counts: Array
    removals: Array
    survey_effort: Array
    natural_mortality: Array | None
    duration: Array
    removal_timing: Array
    classes: tuple[str, ...] | None = field(metadata=LABELS)
    removals_var: Array | None = None

    def __init__(
        self,
        *,
        counts: Numbers,
        removals: Numbers,
        natural_mortality: Numbers | None,
        survey_effort: Numbers | None = None,
        duration: Numbers = 1.0,
        removal_timing: Numbers = 0.5,
        classes: Sequence[str] | None = None,
        removals_var: Numbers | None = None,
    ) -> None:
        if as_array("counts", counts).shape[:1] != tuple(n + 1 for n in as_array("removals", removals).shape[:1]):
            raise ValueError("counts must have one more row than removals: a survey before and after each season")
        study = Study(
            counts=counts, removals=removals, survey_effort=survey_effort, classes=classes, removals_var=removals_var
        )
        inputs, (n_seasons, n_classes) = Inputs(), study.removals.shape
        if natural_mortality is not None:
            natural_mortality = inputs.spread("natural_mortality", natural_mortality, (n_classes,))
        duration = inputs.spread("duration", duration, (n_seasons,))
        removal_timing = inputs.spread("removal_timing", removal_timing, (n_seasons,), high=1)
        self._set(
            study.counts,
            study.removals,
            study.survey_effort,
            natural_mortality,
            duration,
            removal_timing,
            study.classes,
            study.removals_var,
        )

    def is_valid(self) -> Truth:
        """Whether traced values are all possible. A bad concrete one raises `ValueError`."""
        inputs = Inputs()
        inputs.take_tree("study", self)
        inputs.take("removal_timing", self.removal_timing, high=1)
        return (
            inputs.valid
            & Study(counts=self.counts, removals=self.removals, survey_effort=self.survey_effort).is_valid()
        )
