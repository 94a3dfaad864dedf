"""Pictures of results. Each function draws on the Matplotlib axes `ax`, or on new ones, and returns them."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError("jaxcir.plots needs Matplotlib: install jaxcir with its extra, [plot]") from error

from jaxcir.plots.checks import bootstrap, design, fitted, profile, residuals
from jaxcir.plots.populations import depletion, estimates, habitat, heterogeneity
from jaxcir.plots.programmes import effect, over_time, sites
from jaxcir.plots.years import control, trajectory

__all__ = [
    "bootstrap",
    "control",
    "depletion",
    "design",
    "effect",
    "estimates",
    "fitted",
    "habitat",
    "heterogeneity",
    "over_time",
    "profile",
    "residuals",
    "sites",
    "trajectory",
]
