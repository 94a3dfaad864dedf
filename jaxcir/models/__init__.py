"""The field's likelihoods. Each function returns an ordinary `Model`."""

from jaxcir.models.cohorts import age_structured
from jaxcir.models.mortality import cir_mortality
from jaxcir.models.parts import cir, combined, index_removal, removal
from jaxcir.models.recapture import capture_recapture
from jaxcir.models.survival import relative_survival
from jaxcir.models.two_stages import catch_survey

__all__ = [
    "age_structured",
    "capture_recapture",
    "catch_survey",
    "cir",
    "cir_mortality",
    "combined",
    "index_removal",
    "relative_survival",
    "removal",
]
