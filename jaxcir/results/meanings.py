"""What a quantity is, as its model declares it. Reports go by this, and never by a name."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

from jaxcir.numerics.inputs import require_option


class Role(StrEnum):
    """What a report makes of a quantity. docs/own-model.md says what each does."""

    NONE = ""
    ANIMALS = "animals"
    POPULATION = "population"
    POPULATION_BY_CLASS = "population by class"
    LEFT = "left"
    LEFT_BY_CLASS = "left by class"
    SHARE_REMOVED = "share removed"
    DENSITY = "density"
    CAPTURE_PROBABILITY = "capture probability"
    REMOVAL_CATCHABILITY = "removal catchability"
    SURVEY_CATCHABILITY = "survey catchability"
    HETEROGENEITY = "heterogeneity"
    INDEX_SCALE = "index scale"
    TOTAL_OF_SITES = "total of sites"
    TOTAL_OF_FISHED = "total of fished sites"
    DENSITY_OF_FISHED = "density of fished sites"
    SITE_POPULATION = "site population"
    SITE_DENSITY = "site density"
    PERIOD_POPULATION = "period population"
    LEFT_AT_A_PLACE = "left at a place"
    PLACE_CLEAR = "place clear"
    ALL_CLEAR = "all clear"
    EFFORT_TO_HOLD = "effort to hold"
    EFFORT_TO_CLEAR = "effort to clear"
    PLACE_EFFORT_TO_HOLD = "effort to hold a place"
    PLACE_EFFORT_TO_CLEAR = "effort to clear a place"
    FORECAST = "forecast"
    FORECAST_EFFORT = "forecast effort"
    FORECAST_CLEAR = "forecast clear"
    RECIPROCAL_PAIRS = "reciprocal pairs"
    DETAIL = "detail"

    @property
    def counts_animals(self) -> bool:
        return self in _OF_ANIMALS


_OF_ANIMALS = {Role.ANIMALS, Role.POPULATION, Role.POPULATION_BY_CLASS, Role.LEFT, Role.LEFT_BY_CLASS}
_OF_ANIMALS |= {Role.TOTAL_OF_SITES, Role.TOTAL_OF_FISHED, Role.SITE_POPULATION}
_OF_ANIMALS |= {Role.PERIOD_POPULATION, Role.LEFT_AT_A_PLACE}
DENSITIES = {Role.DENSITY, Role.DENSITY_OF_FISHED, Role.SITE_DENSITY}
OF_CONTROL = {Role.PERIOD_POPULATION, Role.LEFT_AT_A_PLACE, Role.PLACE_CLEAR, Role.ALL_CLEAR}
OF_CONTROL |= {Role.EFFORT_TO_HOLD, Role.EFFORT_TO_CLEAR, Role.PLACE_EFFORT_TO_HOLD, Role.PLACE_EFFORT_TO_CLEAR}
OF_CONTROL |= {Role.FORECAST, Role.FORECAST_EFFORT, Role.FORECAST_CLEAR}


@dataclass(frozen=True)
class Meaning:
    """A quantity's `title` in reports for people, its `role` there, and the word for a `step` of its first axis.

    If it is `numbered`, its labels are such steps counted from 0, as "1+2", which reports count from 1.

    >>> jc.Meaning("Fish in the lake", "population").role
    <Role.POPULATION: 'population'>
    """

    title: str = ""
    role: Role | str = Role.NONE
    step: str = "occasion"
    numbered: bool = False

    def __post_init__(self) -> None:
        require_option("role", str(self.role), [role.value for role in Role])
        object.__setattr__(self, "role", Role(self.role))


Meanings = Mapping[str, Meaning]

# The keys that the methods for a population with removals share.
OF_A_POPULATION = {
    "N": Meaning("Population at the start", Role.POPULATION),
    "X": Meaning("At the start", Role.POPULATION_BY_CLASS, "class"),
    "N_final": Meaning("Left at the end", Role.LEFT),
    "X_final": Meaning("Left at the end", Role.LEFT_BY_CLASS, "class"),
    "exploitation": Meaning("Share removed", Role.SHARE_REMOVED),
    "capture_probability": Meaning("Capture probability", Role.CAPTURE_PROBABILITY, "removal"),
    "catchability_cv": Meaning("CV of catchability among animals", Role.HETEROGENEITY),
    "true_removals": Meaning("Truly removed", Role.ANIMALS, "removal"),
}
OF_A_CLOSED_FORM = OF_A_POPULATION | {"q": Meaning("Catchability", Role.INDEX_SCALE)}
OF_A_STOCK = {
    "q": OF_A_CLOSED_FORM["q"],
    "recruited": Meaning("Recruited animals", Role.ANIMALS, "year"),
    "prerecruits": Meaning("Prerecruits", Role.ANIMALS, "year"),
    "initial_recruited": Meaning(role=Role.DETAIL),
    "abundance": Meaning(role=Role.ANIMALS),
    "total": Meaning("All ages", Role.ANIMALS, "year"),
    "exploitation": Meaning("Share removed", step="year"),
    "sigma": Meaning("Survey error (log scale)"),
}
