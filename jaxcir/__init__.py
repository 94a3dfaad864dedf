"""Population size from surveys taken around known removals, in JAX.

Names load on first use, so that importing the package, or asking the command for help, loads no JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from jaxcir import datasets as datasets
    from jaxcir import models as models
    from jaxcir import plots as plots
    from jaxcir import random as random
    from jaxcir.estimators.catch_effort import delury as delury
    from jaxcir.estimators.catch_effort import leslie as leslie
    from jaxcir.estimators.cir_index import cir_index_mean as cir_index_mean
    from jaxcir.estimators.habitat import habitat_use as habitat_use
    from jaxcir.estimators.habitat_design import HabitatSubsets as HabitatSubsets
    from jaxcir.estimators.habitat_design import habitat_closure_test as habitat_closure_test
    from jaxcir.estimators.habitat_design import habitat_subsets as habitat_subsets
    from jaxcir.estimators.habitat_design import pool_regions as pool_regions
    from jaxcir.estimators.index import index_removal as index_removal
    from jaxcir.estimators.passes import carle_strub as carle_strub
    from jaxcir.estimators.passes import three_pass as three_pass
    from jaxcir.estimators.passes import two_pass as two_pass
    from jaxcir.estimators.ratio import change_in_ratio as change_in_ratio
    from jaxcir.estimators.ratio_relatives import cir_bias as cir_bias
    from jaxcir.estimators.ratio_relatives import exploitation_rate as exploitation_rate
    from jaxcir.estimators.ratio_relatives import petersen as petersen
    from jaxcir.estimators.ratio_relatives import productivity as productivity
    from jaxcir.estimators.ratio_relatives import relative_survival as relative_survival
    from jaxcir.estimators.stock_regression import catch_survey_regression as catch_survey_regression
    from jaxcir.estimators.stock_regression import walters_collie as walters_collie
    from jaxcir.estimators.two_removals import multi_type as multi_type
    from jaxcir.estimators.two_removals import two_stage as two_stage
    from jaxcir.files.habitats import read_habitat as read_habitat
    from jaxcir.files.stocks import read_stock as read_stock
    from jaxcir.files.studies import read_studies as read_studies
    from jaxcir.files.studies import read_study as read_study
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
    from jaxcir.inference.sensitivity import Sensitivity as Sensitivity
    from jaxcir.inference.sensitivity import sensitivity as sensitivity
    from jaxcir.inference.solve import Solution as Solution
    from jaxcir.inference.solve import solve as solve
    from jaxcir.inference.subsamples import from_subsamples as from_subsamples
    from jaxcir.models.agreement import agreement_test as agreement_test
    from jaxcir.models.assumptions import assumption_sensitivity as assumption_sensitivity
    from jaxcir.models.catchability import Catchability as Catchability
    from jaxcir.models.seasons import OpenStudy as OpenStudy
    from jaxcir.models.stock_series import AgeSeries as AgeSeries
    from jaxcir.models.stock_series import StockSeries as StockSeries
    from jaxcir.models.study import Study as Study
    from jaxcir.numerics.inputs import enable_x64 as enable_x64
    from jaxcir.reports.analysis import Analysis as Analysis
    from jaxcir.reports.analysis import analyze as analyze
    from jaxcir.reports.groups import analyze_groups as analyze_groups
    from jaxcir.reports.report import Report as Report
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
    from jaxcir.simulation.experiment import scenario_grid as scenario_grid
    from jaxcir.simulation.experiment import simulation_study as simulation_study
    from jaxcir.simulation.planning import Allocation as Allocation
    from jaxcir.simulation.planning import Precision as Precision
    from jaxcir.simulation.planning import allocate_effort as allocate_effort
    from jaxcir.simulation.planning import expected_precision as expected_precision
    from jaxcir.simulation.planning import required_sample_size as required_sample_size
    from jaxcir.simulation.resample import resample as resample
    from jaxcir.simulation.simulate import simulate as simulate

_SUBMODULES = ["datasets", "models", "plots", "random"]
_EXPORTS = {
    "estimators.catch_effort": ["delury", "leslie"],
    "estimators.cir_index": ["cir_index_mean"],
    "estimators.habitat": ["habitat_use"],
    "estimators.habitat_design": ["HabitatSubsets", "habitat_closure_test", "habitat_subsets", "pool_regions"],
    "estimators.index": ["index_removal"],
    "estimators.passes": ["carle_strub", "three_pass", "two_pass"],
    "estimators.ratio": ["change_in_ratio"],
    "estimators.ratio_relatives": ["cir_bias", "exploitation_rate", "petersen", "productivity", "relative_survival"],
    "estimators.stock_regression": ["catch_survey_regression", "walters_collie"],
    "estimators.two_removals": ["multi_type", "two_stage"],
    "files.habitats": ["read_habitat"],
    "files.stocks": ["read_stock"],
    "files.studies": ["read_studies", "read_study"],
    "inference.delta": ["Ratio", "delta"],
    "inference.fit": ["fit"],
    "inference.hypotheses": ["aic_table", "goodness_of_fit", "lr_test", "wald_test"],
    "inference.join": ["join"],
    "inference.model": ["Model"],
    "inference.profile": ["ProfileCurve", "profile_curve", "profile_interval"],
    "inference.sensitivity": ["Sensitivity", "sensitivity"],
    "inference.solve": ["Solution", "solve"],
    "inference.subsamples": ["from_subsamples"],
    "models.agreement": ["agreement_test"],
    "models.assumptions": ["assumption_sensitivity"],
    "models.catchability": ["Catchability"],
    "models.seasons": ["OpenStudy"],
    "models.stock_series": ["AgeSeries", "StockSeries"],
    "models.study": ["Study"],
    "numerics.inputs": ["enable_x64"],
    "reports.analysis": ["Analysis", "analyze"],
    "reports.groups": ["analyze_groups"],
    "reports.report": ["Report"],
    "results.estimate": ["Estimate", "Fit"],
    "results.intervals": ["Interval"],
    "results.replicates": ["Bootstrap"],
    "results.status": ["EstimationWarning", "Status"],
    "results.table": ["Table"],
    "results.verdicts": ["GoodnessOfFit", "HypothesisTest", "WaldTest"],
    "simulation.batch": ["batch", "replicate", "stack"],
    "simulation.bootstrap": ["bootstrap"],
    "simulation.experiment": ["scenario_grid", "simulation_study"],
    "simulation.planning": ["Allocation", "Precision", "allocate_effort", "expected_precision", "required_sample_size"],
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
