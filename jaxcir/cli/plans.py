"""Which parts of the likelihood each group's data support."""

from argparse import Namespace
from typing import NamedTuple

import numpy as np

from jaxcir.files.roles.sheet import Sheet
from jaxcir.files.studies import Group, Reading
from jaxcir.models.closed.combined import PARTS
from jaxcir.models.closed.study import Study
from jaxcir.numerics.inputs import require_option


class Plan(NamedTuple):
    study: Study
    parts: tuple[str, ...]

    def structure(self, survey: str, removal: str) -> str:
        gears = [] if self.parts == ("removal",) else [f"survey={survey}"]
        if "removal" in self.parts:
            gears.append(f"removal={removal}")
        return ", ".join(gears)

    def describe(self, *structure: str) -> str:
        return " + ".join(self.parts) + (f", with catchability {self.structure(*structure)}" if structure else "")


def plan_studies(sheet: Sheet, reading: Reading, options: Namespace) -> dict[int, Plan]:
    """By their places among the groups, for those that could be read."""
    asked = [part for word in options.parts or [] for part in word.lower().split("+")]
    for part in asked:
        require_option("each of --parts", part, PARTS)
    studies = {i: group.study for i, group in enumerate(reading.groups) if group.study is not None}
    surveyed = any(study.counts is not None for study in studies.values())
    if "removal" in asked and surveyed and not any(group.has_removal_effort for group in reading.groups):
        sheet.fail("the removal part needs the effort of each removal; if they were equal, give each an effort of 1")
    if set(asked) - {"removal"} and not surveyed:
        sheet.fail("the cir and index parts need surveys, marked in a column called 'event'")

    plans = {}
    for i, study in studies.items():
        parts = tuple(part for part in PARTS if part in asked) or _default_parts(sheet, reading.groups[i], study)
        if study.counts is None and parts != ("removal",):
            # A group with no survey must fail by itself, and not stop the others.
            no_survey = np.zeros_like(study.removals[:1])
            study = study.replace(counts=no_survey, survey_effort=0, schedule=study.schedule + "S")
        plans[i] = Plan(study, parts)
    return plans


def _default_parts(sheet: Sheet, group: Group, study: Study) -> tuple[str, ...]:
    """No part that needs an effort that was not given, unless there would otherwise be none."""
    if study.counts is None:
        return ("removal",)
    removal = ("removal",) if group.has_removal_effort else ()
    if study.removals.shape[1] == 1:
        return "index", *removal
    if group.has_survey_effort:
        return "cir", "index", *removal
    note = (
        "The surveys have no effort, so only their class ratios were used, and not their sizes. To add the index, "
        "give each survey its effort or, if the efforts were equal, add --parts cir index."
    )
    note += " To use the removals' efforts as well, add removal to --parts." if removal else ""
    if note not in sheet.notes:
        sheet.notes.append(note)
    return ("cir",)
