"""Maximum likelihood for any `Model`."""

from dataclasses import replace

import numpy as np

from jaxcir.compiling import rowwise
from jaxcir.inference.copies import check_information, check_inherited
from jaxcir.inference.diagnosing import kinds_of_fit
from jaxcir.inference.dispersion import dispersion_factor, estimated_variance
from jaxcir.inference.labels import compiled_without_labels
from jaxcir.inference.laplace.problem import single_problem
from jaxcir.inference.model import Model
from jaxcir.inference.pooling.fit import pooled_fit
from jaxcir.inference.pooling.problem import PooledProblem
from jaxcir.inference.problem import Problem
from jaxcir.inference.reporting import expected_information, report
from jaxcir.inference.request import Dispersion, Given, Request, make_request
from jaxcir.inference.setup import refuse_invalid
from jaxcir.matrices.dense import inverse
from jaxcir.numerics.guards import shielded
from jaxcir.numerics.inputs import is_traced, require_count, require_option, take_rows
from jaxcir.numerics.types import PyTree
from jaxcir.results.estimate import Fit, announced
from jaxcir.results.status import Status


def fit(
    model: Model,
    data: PyTree,
    *,
    start: Given | None = None,
    fixed: Given | None = None,
    information: str = "observed",
    dispersion: Dispersion = 1.0,
    n_starts: int | None = None,
) -> Fit:
    """Maximise the likelihood ℓ, with covariance (−∇²ℓ)⁻¹ carried to derived quantities by the delta method.

    Newton's method on the exact Hessian runs until the estimate is within 1e-6 standard errors of the
    maximum. A multistart follows unless that maximum is interior and sharp (Chen et al. 1998, §3.4).

    Args:
        start: values for some or all parameters; the model works out the rest from the data.
        fixed: parameters to hold at given values. In a list, None leaves that entry free.
        information: "observed", or "expected" for Σ ∇mean ∇meanᵀ / variance from the model's `moments`. With
            latent variables it is the mean of the observed information over simulated data sets.
        dispersion: a factor for the covariance, or "estimate" for Pearson's χ²/df, but at least 1.
            An estimate brings its degrees of freedom, `df`, into intervals and tests.
        n_starts: how many starts to search from, whatever they find; in a pool, for the shared parameters.

    >>> fit = jc.fit(jc.models.combined(survey="class"), jc.datasets.snow_crab())
    >>> round(float(fit.value["N"])), round(float(fit.se["N"]), -1)
    (3405993, 80980.0)
    """
    require_option("information", information, ("observed", "expected"))
    request = make_request(model, data, start, fixed, dispersion)
    if n_starts is not None:
        require_count("n_starts", n_starts)
        request = request._replace(n_starts=np.int64(n_starts))
    needed = ["moments"] * (request.dispersion is None)
    if information == "expected":
        needed.append("simulate" if model.declared("latent", request.data) else "moments")
    check_inherited(model, request.data, "fit", list(dict.fromkeys(needed)), reported=["derived"])
    if information == "expected":
        check_information(model, request.data)
    return announced(quiet_fit(model, request, information))


def quiet_fit(model: Model, request: Request, information: str = "observed") -> Fit:
    """`fit` without its warning, for tools that report the status themselves."""
    result = _fit(model, information, request)
    if not is_traced(result.status) and int(result.status) == Status.INVALID_DATA:
        refuse(model, request)
    return result


def refuse(model: Model, request: Request) -> None:
    """Raise the error that a concrete `INVALID_DATA` stands for. In a pool, it is that of every data set."""
    if stack := model.structure.stack:
        fixed = {name: x for name, x in request.fixed.items() if name in stack.shared or not x.shape}
        fixed = {name: x[0] for name, x in request.fixed.items() if name not in fixed} | fixed
        model, request = stack.model, request._replace(data=take_rows(request.data, 0), start={}, fixed=fixed)
    refuse_invalid(model, request)


@compiled_without_labels
def _fit(model: Model, information: str, request: Request) -> Fit:
    def run(request: Request) -> Fit:
        if model.structure.stack:
            return pooled_fit(PooledProblem(model, request), information)
        return _single_fit(single_problem(model, request), information)

    return shielded(rowwise(run), lambda fit: fit.status <= Status.UNBOUNDED)(request)


def _single_fit(problem: Problem, information: str) -> Fit:
    outcome = problem.solve()
    optimum = outcome.optimum
    problem, covariance = problem.settled(optimum.point), optimum.covariance
    if information == "expected":
        covariance = inverse(expected_information(problem, optimum.point), optimum.regular)
    fit = report(problem, outcome, covariance, dispersion_factor(problem, optimum.point))
    return replace(
        fit,
        flags=replace(fit.flags, kinds=kinds_of_fit(problem, optimum)),
        uncertainty=replace(fit.uncertainty, variance=estimated_variance(problem, optimum)),
    )
