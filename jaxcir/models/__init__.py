"""The field's likelihoods. Each function returns an ordinary `Model`."""

from jaxcir.models.cohorts import age_structured
from jaxcir.models.mortality import cir_mortality
from jaxcir.models.parts import cir, combined, index_removal, removal
from jaxcir.models.recapture import capture_recapture
from jaxcir.models.recruited_stock import catch_survey
from jaxcir.models.survival import relative_survival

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
