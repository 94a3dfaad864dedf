"""Population size from surveys taken around known removals, in JAX.

Names load on first use, so that importing the package, or asking the command for help, loads no JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from jaxcir import datasets as datasets
    from jaxcir import models as models
    from jaxcir import random as random
    from jaxcir.estimators.habitat import habitat_use as habitat_use
    from jaxcir.estimators.index import index_removal as index_removal
    from jaxcir.estimators.ratio import change_in_ratio as change_in_ratio
    from jaxcir.estimators.two_removals import multi_type as multi_type
    from jaxcir.estimators.two_removals import two_stage as two_stage
    from jaxcir.inference.delta import Ratio as Ratio
    from jaxcir.inference.delta import delta as delta
    from jaxcir.inference.fit import fit as fit
    from jaxcir.inference.hypotheses import aic_table as aic_table
    from jaxcir.inference.hypotheses import goodness_of_fit as goodness_of_fit
    from jaxcir.inference.hypotheses import lr_test as lr_test
    from jaxcir.inference.hypotheses import wald_test as wald_test
    from jaxcir.inference.join import join as join
    from jaxcir.inference.model import Model as Model
    from jaxcir.inference.profile import ProfileCurve as ProfileCurve
    from jaxcir.inference.profile import profile_curve as profile_curve
    from jaxcir.inference.profile import profile_interval as profile_interval
    from jaxcir.inference.solve import Solution as Solution
    from jaxcir.inference.solve import solve as solve
    from jaxcir.inference.subsamples import from_subsamples as from_subsamples
    from jaxcir.models.agreement import agreement_test as agreement_test
    from jaxcir.models.catchability import Catchability as Catchability
    from jaxcir.models.study import Study as Study
    from jaxcir.numerics.inputs import enable_x64 as enable_x64
    from jaxcir.results.estimate import Estimate as Estimate
    from jaxcir.results.estimate import Fit as Fit
    from jaxcir.results.intervals import Interval as Interval
    from jaxcir.results.replicates import Bootstrap as Bootstrap
    from jaxcir.results.status import EstimationWarning as EstimationWarning
    from jaxcir.results.status import Status as Status
    from jaxcir.results.table import Table as Table
    from jaxcir.results.verdicts import GoodnessOfFit as GoodnessOfFit
    from jaxcir.results.verdicts import HypothesisTest as HypothesisTest
    from jaxcir.results.verdicts import WaldTest as WaldTest
    from jaxcir.simulation.batch import batch as batch
    from jaxcir.simulation.batch import replicate as replicate
    from jaxcir.simulation.batch import stack as stack
    from jaxcir.simulation.bootstrap import bootstrap as bootstrap
    from jaxcir.simulation.resample import resample as resample
    from jaxcir.simulation.simulate import simulate as simulate

_SUBMODULES = ["datasets", "models", "random"]
_EXPORTS = {
    "estimators.habitat": ["habitat_use"],
    "estimators.index": ["index_removal"],
    "estimators.ratio": ["change_in_ratio"],
    "estimators.two_removals": ["multi_type", "two_stage"],
    "inference.delta": ["Ratio", "delta"],
    "inference.fit": ["fit"],
    "inference.hypotheses": ["aic_table", "goodness_of_fit", "lr_test", "wald_test"],
    "inference.join": ["join"],
    "inference.model": ["Model"],
    "inference.profile": ["ProfileCurve", "profile_curve", "profile_interval"],
    "inference.solve": ["Solution", "solve"],
    "inference.subsamples": ["from_subsamples"],
    "models.agreement": ["agreement_test"],
    "models.catchability": ["Catchability"],
    "models.study": ["Study"],
    "numerics.inputs": ["enable_x64"],
    "results.estimate": ["Estimate", "Fit"],
    "results.intervals": ["Interval"],
    "results.replicates": ["Bootstrap"],
    "results.status": ["EstimationWarning", "Status"],
    "results.table": ["Table"],
    "results.verdicts": ["GoodnessOfFit", "HypothesisTest", "WaldTest"],
    "simulation.batch": ["batch", "replicate", "stack"],
    "simulation.bootstrap": ["bootstrap"],
    "simulation.resample": ["resample"],
    "simulation.simulate": ["simulate"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted([*_SUBMODULES, *_HOMES])


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"jaxcir.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxcir' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"jaxcir.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
