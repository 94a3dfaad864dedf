"""What the closed forms share: their inputs' uncertainty, the abundance keys, and the call to `delta`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.compiling import Static, compiled
from jaxcir.inference.delta import Quantities, Ratio, propagate, take_uncertainty
from jaxcir.numerics.guards import difference, shielded
from jaxcir.numerics.inputs import Inputs, Limits, require_x64
from jaxcir.numerics.types import Numbers, PyTree, Shape, Truth
from jaxcir.results.diagnostics import FIELLER
from jaxcir.results.estimate import Estimate, announced
from jaxcir.results.layout import Bounds, Labels, Range
from jaxcir.results.meanings import OF_A_CLOSED_FORM, Meanings
from jaxcir.results.status import Status
from jaxcir.results.variance import EstimatedVariance

# What a formula takes: its `Measured` inputs, and then its exact ones.
Prepared = tuple[PyTree, ...]


class Measured(NamedTuple):
    """An input with its variances (a vector), its covariance (a matrix), or neither."""

    value: Array
    uncertainty: Array | None = None
    estimated: EstimatedVariance | None = None  # if that comes from residuals; then it is the only measured input

    def covariance(self) -> Array:
        uncertainty = jnp.zeros(self.value.size) if self.uncertainty is None else self.uncertainty
        return uncertainty if uncertainty.ndim == 2 else jnp.diag(uncertainty)


class Arguments(Inputs):
    """Checks a closed form's arguments."""

    def __init__(self) -> None:
        require_x64()
        super().__init__()

    def measured(
        self,
        name: str,
        x: Numbers,
        shape: Shape,
        var: Numbers | None = None,
        cov: Numbers | None = None,
        **limits: Unpack[Limits],
    ) -> Measured:
        x = self.take(name, x, shape, **limits)
        return Measured(x, take_uncertainty(self, x, var, cov))

    def proportions(
        self, p: Numbers, shape: Shape, n: Numbers | None, var: Numbers | None, cov: Numbers | None
    ) -> Measured:
        """With sample sizes n, the variances are binomial: p (1 − p)/n."""
        if n is not None and (var is not None or cov is not None):
            raise ValueError("pass only one of n, var and cov")
        p, uncertainty, _ = self.measured("p", p, shape, var, cov, high=1)
        if n is not None:
            uncertainty = (p * (1 - p) / self.spread("n", n, p.shape, positive=True)).ravel()
        return Measured(p, uncertainty)

    def share(self, name: str, share: Numbers, n: Numbers | None) -> Measured:
        """One proportion, which is exact unless it comes from a sample of n."""
        share = self.take(name, share, (), high=1)
        if n is None:
            return Measured(share)
        return Measured(share, (share * (1 - share) / self.take(f"{name}_n", n, (), positive=True)).reshape(1))

    def removals(
        self, removals: Numbers, shape: Shape, removals_var: Numbers | None, **limits: Unpack[Limits]
    ) -> Measured:
        removals = self.take("removals", removals, shape, **limits)
        if removals_var is None:
            return Measured(removals)
        return Measured(removals, self.spread("removals_var", removals_var, removals.shape).ravel())


@dataclass(frozen=True, eq=False)
class ClosedForm(Static):
    """A formula of measured inputs and then exact ones, with the ranges of its results."""

    formula: Callable[..., Quantities]
    bounds: Callable[..., Bounds]
    cause: str  # the likely reason for a result that is infinite or infeasible
    targets: tuple[str, ...] | None = None
    # From the arguments to the formula's inputs, where their uncertainty depends on the estimate itself.
    prepare: Callable[..., Prepared] | None = None
    optional: tuple[str, ...] = ()  # quantities that are NaN where their data are missing
    instead: tuple[str, ...] = (FIELLER,)  # what to use where a Wald interval is not to be trusted
    diagnose: Callable[..., Array] | None = None  # from the estimate and the arguments to the bits of each `Kind`
    meanings: Meanings = field(default_factory=lambda: OF_A_CLOSED_FORM)

    def __call__(self, arguments: Inputs, *inputs: PyTree, labels: Labels | None = None) -> Estimate:
        result = _evaluate(self, arguments.valid, inputs)
        return announced(result if labels is None else replace(result, layout=result.layout.labelled(labels)))


@compiled
def _evaluate(form: ClosedForm, valid: Truth, inputs: Prepared) -> Estimate:
    def run(valid: Truth, given: Prepared) -> Estimate:
        inputs = form.prepare(*given) if form.prepare else given
        measured = tuple(x for x in inputs if isinstance(x, Measured))
        values, exact = [x.value for x in measured], inputs[len(measured) :]
        known = all(x.uncertainty is None for x in measured)
        covariance = None if known else joint_uncertainty(measured)
        advice = tuple(
            (status, form.cause) for status in (Status.UNBOUNDED, Status.INFEASIBLE, Status.NOT_IDENTIFIABLE)
        )
        bounds = form.bounds(*values, *exact)
        result = propagate(
            lambda x: form.formula(*x, *exact), values, covariance, bounds, valid, form.targets, advice, form.optional
        )
        return replace(
            result,
            uncertainty=replace(result.uncertainty, variance=measured[0].estimated),
            flags=replace(result.flags, kinds=form.diagnose and form.diagnose(result, *given), instead=form.instead),
            layout=result.layout.with_meanings(form.meanings),
        )

    def finite(result: Estimate) -> Array:
        return jnp.all(jnp.isfinite(result.layout.flatten(result.value)) | result.layout.mask(form.optional))

    return shielded(run, finite)(valid, inputs)


def joint_uncertainty(measured: Sequence[Measured]) -> Array:
    """Of independent inputs."""
    if len(measured) == 1 and measured[0].uncertainty is not None:
        return measured[0].uncertainty
    return jax.scipy.linalg.block_diag(*(x.covariance() for x in measured))


def abundance(N: Ratio | Array, removed: Array, X: Ratio | Array | None = None) -> dict[str, Ratio | Array]:
    """The shared keys, from the initial total, the number removed and, by class, the initial sizes."""

    def less(initial: Ratio | Array, taken: Array) -> Ratio | Array:
        if isinstance(initial, Ratio):
            return Ratio(difference(initial.top, taken * initial.bottom), initial.bottom)
        return difference(initial, taken)

    total = removed.sum()
    exploitation = Ratio(total * N.bottom, N.top) if isinstance(N, Ratio) else total / N
    keys = {"N": N, "X": X, "N_final": less(N, total), "X_final": None if X is None else less(X, removed)}
    return {name: x for name, x in keys.items() if x is not None} | {"exploitation": exploitation}


def abundance_bounds(removed: Array, *positive: str) -> dict[str, Range]:
    """Their ranges; by class if `removed` is a vector. With net additions, exploitation is negative."""
    total, least = removed.sum(), jnp.maximum(removed, 0)
    bounds: dict[str, Range] = {"N": (least.sum(), np.inf), "N_final": (least.sum() - total, np.inf)}
    bounds["exploitation"] = (jnp.where(total < 0, -np.inf, 0), jnp.where(total < 0, 0, 1))
    if removed.ndim:
        bounds |= {"X": (least, np.inf), "X_final": (least - removed, np.inf)}
    return bounds | dict.fromkeys(positive, (0, np.inf))
