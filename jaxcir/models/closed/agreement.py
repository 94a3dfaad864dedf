"""Whether the parts of the combined likelihood tell the same story."""

from collections.abc import Iterable
from functools import cache

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcir.compiling import compiled, rowwise
from jaxcir.inference.joining.join import join
from jaxcir.inference.laplace.problem import single_problem
from jaxcir.inference.model import Model
from jaxcir.inference.request import Request, make_request
from jaxcir.models.closed.combined import PARTS, build_model, combined
from jaxcir.models.closed.likelihood import ClosedPopulation
from jaxcir.models.closed.study import Study
from jaxcir.models.observation.catchability import Catchability, as_catchability
from jaxcir.numerics.inputs import Inputs
from jaxcir.results.hypothesis_tests import HypothesisTest
from jaxcir.results.status import Status


def agreement_test(
    study: Study,
    parts: Iterable[str] = PARTS,
    *,
    survey: str | Catchability = "constant",
    removal: str | Catchability = "class",
    dispersion: ArrayLike = 1.0,
) -> HypothesisTest:
    """Whether the CIR, index and removal parts agree on abundance: 2 (ℓ_apart − ℓ_together)/dispersion.

    The likelihood of Chen et al. (1998, §3.3) is fitted with one abundance, and then with one for each
    part. df counts only the extra parameters that the data can identify, so a part need not stand alone.
    A small p-value means that an assumption fails in at least one part. Options are those of `combined`.

    >>> test = jc.agreement_test(jc.datasets.snow_crab(), survey="class")
    >>> int(test.df), round(float(test.statistic), 2)
    (2, 5.05)
    """
    parts = (parts,) if isinstance(parts, str) else tuple(parts)
    together = combined(parts, survey=survey, removal=removal)
    chosen = tuple(part for part in PARTS if part in parts)
    if len(chosen) < 2:
        raise ValueError("parts must hold at least two parts to compare")
    apart = _apart(chosen, as_catchability("survey", survey), as_catchability("removal", removal))
    scale = Inputs().take("dispersion", dispersion, (), positive=True)
    if getattr(study, "removals_var", None) is not None:
        raise ValueError("agreement_test needs exact removals, as its parts would share their error: drop removals_var")
    study = study.labelled_like(None) if isinstance(study, Study) else study
    (low, fewer), (high, more) = (
        _maximum_and_rank(model, make_request(model, data))
        for model, data in ((together, study), (apart, dict.fromkeys(chosen, study)))
    )
    return HypothesisTest(2 * jnp.maximum(high - low, 0) / scale, more - fewer)


@cache
def _apart(parts: tuple[str, ...], survey: Catchability, removal: Catchability) -> Model:
    def alone(part: str) -> Model:
        pooled = part == "index" and not survey.varies_by_class
        return build_model(ClosedPopulation((part,), survey, removal, abundance="N" if pooled else "X"))

    return join({part: alone(part) for part in parts}, separate=("N", "X"))


@compiled
def _maximum_and_rank(model: Model, request: Request) -> tuple[Array, Array]:
    """A flat ridge has no estimate, but it has a log-likelihood."""

    def run(request: Request) -> tuple[Array, Array]:
        optimum, status, _ = single_problem(model, request).solve()
        is_found = optimum.converged & (status != Status.INVALID_DATA)
        return jnp.where(is_found, optimum.log_likelihood, jnp.nan), optimum.rank

    return rowwise(run)(request)
