"""Which parts of the likelihood each group's data support."""

from argparse import Namespace
from typing import NamedTuple

import numpy as np

from jaxcir.files.sheet import Sheet
from jaxcir.files.studies import studies_in
from jaxcir.models.parts import PARTS
from jaxcir.models.study import Study
from jaxcir.numerics.inputs import require_option


class Plan(NamedTuple):
    group: dict[str, str]
    study: Study
    parts: tuple[str, ...]

    def structure(self, survey: str, removal: str) -> str:
        gears = [f"survey={survey}"] * (self.parts != ("removal",)) + [f"removal={removal}"] * ("removal" in self.parts)
        return ", ".join(gears)

    def describe(self, *structure: str) -> str:
        return " + ".join(self.parts) + (f", with catchability {self.structure(*structure)}" if structure else "")


def plan_studies(sheet: Sheet, options: Namespace) -> list[Plan]:
    by, asked = options.by or [], [part for word in options.parts or [] for part in word.lower().split("+")]
    for part in asked:
        require_option("each of --parts", part, PARTS)
    studies, has_effort = studies_in(sheet, by, options.classes)
    surveyed = any(study.counts is not None for study in studies.values())
    if "removal" in asked and surveyed and not has_effort:
        sheet.fail("the removal part needs the effort of each removal; if they were equal, give each an effort of 1")
    if set(asked) - {"removal"} and not surveyed:
        sheet.fail("the cir and index parts need surveys, marked in a column called 'event'")

    def plan(key: tuple[str, ...], study: Study) -> Plan:
        if asked:
            parts = [part for part in PARTS if part in asked]
        elif study.counts is None:
            parts = ["removal"]
        else:
            parts = ["cir"] * (study.removals.shape[1] > 1) + ["index"] + ["removal"] * has_effort
        if study.counts is None and parts != ["removal"]:
            # A group with no survey must fail by itself, and not stop the others.
            study = study.replace(
                counts=np.zeros_like(study.removals[:1]), survey_effort=0, schedule=study.schedule + "S"
            )
        return Plan(dict(zip(by, key, strict=True)), study, tuple(parts))

    return [plan(key, study) for key, study in studies.items()]
