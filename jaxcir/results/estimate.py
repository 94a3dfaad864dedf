"""`Estimate` and `Fit`: immutable pytrees with the same fields on success and on failure."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcir.numerics.inputs import is_traced, numpy_for, require_option
from jaxcir.results import thresholds
from jaxcir.results.diagnostics import FIELLER, MORE_DATA, PROFILE, Diagnostic, Kind, each_of, in_words
from jaxcir.results.flags import STATIC, Flags
from jaxcir.results.intervals import Interval, fieller, wald
from jaxcir.results.layout import Layout
from jaxcir.results.predicted import error_from_parameters, prediction_interval
from jaxcir.results.status import Status, abridged, explain, explain_data_sets, is_ok, warn
from jaxcir.results.stored import regrouped
from jaxcir.results.table import Row, Table, Tabular, format_number
from jaxcir.results.uncertainty import CovarianceMatrix, Uncertainty
from jaxcir.results.variance import describe_df, error_multiple, root_deviance

# These have remedies that do for a skewed interval too.
_ALSO_FOR_SKEW = Kind.FEW_ANIMALS | Kind.BIASED | Kind.FEW_DF | Kind.MANY_SMALL | Kind.UNSURE_CAPTURE
# Its square is the number of Python floats in a whole covariance matrix.
_MOST_IN_MATRIX = 2000
# A value may pass its limit by this share through rounding alone.
_ROUNDING = 1e-9


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, eq=False)
class Estimate(Tabular):
    """Named quantities with their standard errors, covariances and a status.

    `value` and `se` are dicts of arrays; `se` is NaN where there is none. After `vmap` or `batch`,
    every array has the batch's axes in front.

    >>> deer = jc.change_in_ratio([0.0963, 0.0381], [56, 54], n=[1200, 900])
    >>> round(float(deer.value["N"])), round(float(deer.se["N"])), bool(deer.ok)
    (890, 156, True)
    """

    value: dict[str, Array]
    se: dict[str, Array]
    status: Array
    ranges: tuple[Array, Array]  # of every entry, flat
    uncertainty: Uncertainty
    flags: Flags
    layout: Layout = field(metadata=STATIC)

    def __post_init__(self) -> None:
        for name in "value", "se":
            arrays = getattr(self, name)
            if isinstance(arrays, dict):
                object.__setattr__(self, name, {key: arrays[key] for key in self.layout.names})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state if "flags" in state else regrouped(state))

    @property
    def ok(self) -> Array:
        """Whether the status is `OK` or `BOUNDARY`."""
        return is_ok(self.status)

    @property
    def df(self) -> Array:
        """The degrees of freedom of the variance behind `se`; infinite if it was not estimated from residuals."""
        variance = self.uncertainty.variance
        return jax.device_put(np.full(np.shape(self.status), np.inf)) if variance is None else variance.df

    @overload
    def covariance(self) -> CovarianceMatrix: ...

    @overload
    def covariance(self, a: str, b: str | None = None) -> Array: ...

    def covariance(self, a: str | None = None, b: str | None = None) -> Array | CovarianceMatrix:
        """The covariance of quantities a and b (default: a), of shape `a.shape + b.shape`.

        With no name it is the labelled matrix of every entry, for a single, concrete estimate.
        """
        if a is None and b is None:
            return self._whole_covariance()
        a, b, batch = a or b or "", b or a or "", self.status.shape
        block = self.uncertainty.between(self.layout.span(a), self.layout.span(b))
        exists = [~jnp.isnan(self.se[name]).reshape(*batch, -1) for name in (a, b)]
        block = jnp.where(exists[0][..., :, None] & exists[1][..., None, :], block, jnp.nan)
        return block.reshape(batch + self.layout.shape(a) + self.layout.shape(b))

    def _whole_covariance(self) -> CovarianceMatrix:
        size = self.layout.size
        if is_traced(self) or np.ndim(self.status) or size > _MOST_IN_MATRIX:
            raise ValueError(
                f"a whole matrix is for one concrete estimate of up to {_MOST_IN_MATRIX:,} entries: name a quantity"
            )
        exists = ~np.isnan(self.layout.flatten(self.se))
        matrix = np.where(exists[:, None] & exists[None, :], self.uncertainty.between(*[slice(0, size)] * 2), np.nan)
        return CovarianceMatrix([label for _, label in self.layout.entries()], (matrix + matrix.T) / 2)

    def transform(self, fn: Callable[[dict[str, Array]], Array]) -> tuple[Array, Array]:
        """`fn(value)` of a single estimate, and the covariance matrix of its flattened entries."""
        return self.transform_with_root(fn)[:2]

    def transform_with_root(self, fn: Callable[[dict[str, Array]], Array]) -> tuple[Array, Array, Array | None]:
        flat, se = self.layout.flatten(self.value), self.layout.flatten(self.se)
        value = jnp.asarray(fn(self.value))
        slope = jax.jacrev(lambda flat: jnp.ravel(fn(self.layout.unflatten(flat))))(flat)
        covariance, root = self.uncertainty.along(slope)
        return value, jnp.where(jnp.any((slope != 0) & jnp.isnan(se)[None, :]), jnp.nan, covariance), root

    def described_like(self, other: "Estimate") -> "Estimate":
        """With the labels, advice and status of another estimate of the same quantities."""
        status = jnp.where(self.status == Status.INVALID_DATA, self.status, other.status)
        flags = replace(self.flags, advice=other.flags.advice, culprits=other.flags.culprits)
        return replace(self, layout=other.layout, status=status, flags=flags)

    def bounds(self, name: str) -> Interval:
        """The range within which a quantity must lie."""
        return Interval(*(self.layout.pick(end, name) for end in self.ranges))

    def interval(self, name: str, confidence_level: float = 0.95, *, method: str = "wald") -> Interval:
        """A confidence interval inside the quantity's range.

        "wald" is value ± z se on the scale of log(value − lower limit), or the logit if both limits are
        finite. "fieller", for closed forms that are ratios, is open-ended when the denominator is not
        significantly different from zero (Fieller 1954). Both take z from Student's t, if `df` is finite.
        A predicted count of animals gets the quantiles of a negative binomial with a lognormal mean.
        An interval that is not to be trusted warns, and says what to use.
        """
        require_option("method", method, ("wald", "fieller"))
        if not is_traced(self) and not np.ndim(self.status) and (found := self.diagnose(name, method)):
            warn(in_words(found))
        bounds, n_axes = self.bounds(name), len(self.layout.shape(name))
        z = _with_axes(error_multiple(confidence_level, self.uncertainty.variance), n_axes)
        if method == "fieller":
            if name not in self.uncertainty.ratios:
                ratios = ", ".join(self.uncertainty.ratios) or "none here"
                raise ValueError(f"{name} is not a ratio, so it has no Fieller interval (ratios: {ratios})")
            return fieller(self.uncertainty.ratios[name], *bounds, z)
        infeasible = _with_axes(self.status == Status.INFEASIBLE, n_axes)
        value = jnp.where(infeasible, jnp.nan, self.value[name])
        if (predicted := self.uncertainty.predicted) and name in predicted.names:
            sd, unit = (self.layout.pick(x, name) for x in (predicted.sd, predicted.unit))
            return prediction_interval(value, self.se[name], *bounds, sd, unit, z)
        return wald(value, self.se[name], *bounds, z)

    def to_records(self, confidence_level: float = 0.95) -> list[Row]:
        """One dict for each entry of each quantity: its label, value, se, Wald limits and the status.

        Rows of a batch also carry their `index` in it.
        """
        status = np.asarray(self.status)
        value, se = (
            np.concatenate([np.asarray(x).reshape(*status.shape, -1) for x in arrays.values()], -1)
            for arrays in (self.value, self.se)
        )
        feasible = np.where((status == Status.INFEASIBLE)[..., None], np.nan, value)
        z = _with_axes(error_multiple(confidence_level, self.uncertainty.variance), 1)
        if (predicted := self.uncertainty.predicted) is None:
            limits = wald(feasible, se, *self.ranges, z)
        else:
            limits = prediction_interval(feasible, se, *self.ranges, predicted.sd, predicted.unit, z)
        numbers, entries = np.stack([value, se, *limits], -1), self.layout.entries()
        return [
            ({"index": index[0] if len(index) == 1 else index} if index else {})
            | {"quantity": label}
            | dict(zip(("value", "se", "low", "high"), row, strict=True))
            | {"status": Status(int(status[index])).name}
            for index in np.ndindex(status.shape)
            for (_, label), row in zip(entries, numbers[index].tolist(), strict=True)
        ]

    def explain(self) -> str:
        """The status in words: what happened, the likely cause and a next step. For a batch, the counts."""
        if np.ndim(self.status):
            return count_statuses(self.status)
        return self.explain_row(())

    def explain_row(self, index: int | tuple[int, ...]) -> str:
        """`explain` for one estimate of a batch."""
        flags = self.flags
        status, culprits = (np.asarray(x)[index] for x in (self.status, flags.culprits))
        bad_start = 0 if flags.bad_start is None else int(np.asarray(flags.bad_start)[index])
        return explain(Status(int(status)), self.layout.labels_of(culprits), dict(flags.advice), bad_start)

    def _warning(self) -> str | None:
        return None if is_ok(int(self.status)) else self.explain()

    def kinds(self) -> Array:
        """Of the diagnostics that hold for any kind of interval, for each estimate of a batch."""
        numpy = numpy_for((self.flags.kinds, self.df, self.status))
        kinds, df = numpy.asarray(0 if self.flags.kinds is None else self.flags.kinds), numpy.asarray(self.df)
        return kinds | numpy.where((df > 0) & (df < thresholds.FEW_DF), int(Kind.FEW_DF), 0)

    def is_skewed(self, name: str) -> bool:
        value, se, low, high = map(np.asarray, (self.value[name], self.se[name], *self.bounds(name)))
        if (predicted := self.uncertainty.predicted) and name in predicted.names:
            # Its interval allows for the skew that is due to chance.
            sd = np.asarray(self.layout.pick(predicted.sd, name))
            return bool(np.any(thresholds.is_skewed(value, np.asarray(error_from_parameters(se, sd)), low - sd, high)))
        on_limit = (self.status == Status.BOUNDARY) & ((value == low) | (value == high)) & (low < high)
        return bool(np.any(thresholds.is_skewed(value, se, low, high) | on_limit))

    def diagnose(self, name: str, method: str = "wald") -> list[Diagnostic]:
        """Of one concrete estimate's interval. One that is not `ok` has had its warning, unless it has a profile."""
        if method != "profile" and not is_ok(int(self.status)):
            return []
        kinds = Kind(int(self.kinds()))
        if method == "wald" and not kinds & _ALSO_FOR_SKEW and self.is_skewed(name):
            kinds |= Kind.SKEWED
        return [replace(x, quantity=name) for kind in kinds for x in each_of(kind, self._better(name, kind))]

    def _better(self, name: str, kind: Kind) -> tuple[str, ...]:
        usable = tuple(x for x in self.flags.instead if x != FIELLER or name in self.uncertainty.ratios)
        return usable if usable and not self.uncertainty.predicts(name) else (MORE_DATA,)

    def table(self) -> Table:
        shown, batch = self, np.shape(self.status)
        if batch:
            shown = jax.tree.map(lambda x: np.reshape(x, (np.prod(batch), *x.shape[len(batch) :]))[:3], self)
        headings = {"low": "95% low", "high": "95% high"}
        rows = [
            {headings.get(key, key): x for key, x in row.items() if batch or key != "status"}
            for row in self.layout.printed(shown.to_records())
        ]
        more = ["Only the first three of the batch are shown: see to_records()."] if np.prod(batch) > 3 else []
        return Table(rows, above=[self.explain()], below=more if batch else self._footer())

    def _footer(self) -> list[str]:
        lines = [describe_df(float(self.df))] if self.ok and 0 < self.df < np.inf else []
        found = self.diagnose(self.layout.names[0])
        return [*lines, f"Caution: {in_words(found)}"] if found else lines


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, eq=False)
class Fit(Estimate):
    """A maximum-likelihood `Estimate`.

    `log_likelihood` includes all constants, `n_params` counts the free parameters, `iterations` the
    Newton steps from all starts, and `dispersion` is the factor by which the covariance was scaled.
    For a `pool`, `statuses` has the status of each data set.

    >>> fit = jc.fit(jc.models.removal(), jc.Study(removals=[77, 50, 37]))
    >>> list(fit.params), int(fit.n_params), round(float(fit.aic), 2)
    (['X', 'removal_q'], 2, 20.39)
    """

    log_likelihood: Array
    n_params: Array
    iterations: Array
    dispersion: Array
    # `params`, but stopping just short of any limit, so that products such as 0 × ∞ keep their value.
    interior_params: dict[str, Array]
    point: Array  # the same on the unconstrained scale
    fingerprint: Array  # a checksum of the observations, with which tests refuse fits of different data
    observes: str | None = field(metadata=STATIC)
    signature: Array | None = None  # of a stated model: checksums that also tell what it takes as given
    statuses: Array | None = None

    @property
    def params(self) -> dict[str, Array]:
        """The part of `value` that the likelihood takes."""
        return {name: x for name, x in self.value.items() if name in self.interior_params}

    @property
    def aic(self) -> Array:
        """2 n_params − 2 log_likelihood."""
        return 2 * self.n_params - 2 * self.log_likelihood

    def deviance_cutoff(self, confidence_level: float = 0.95) -> Array:
        """Where a profile interval ends: χ²₁(confidence_level), or more if `df` is finite."""
        return root_deviance(confidence_level, self.uncertainty.variance) ** 2

    def explain_row(self, index: int | tuple[int, ...]) -> str:
        statuses = np.zeros(0) if self.statuses is None else np.asarray(self.statuses)[index]
        if np.all(is_ok(statuses)) or not is_ok(np.asarray(self.status)[index]):
            return super().explain_row(index)
        return explain_data_sets(statuses)

    def _warning(self) -> str | None:
        if self.statuses is not None and not np.all(is_ok(np.asarray(self.statuses))):
            return self.explain()
        # These are about the estimates themselves, and so cannot wait until an interval is asked for.
        kinds = Kind(int(self.kinds())) & (Kind.MANY_SMALL | Kind.UNIT_OF_EFFORT)
        return super()._warning() or in_words(each_of(kinds)) or self._out_of_range()

    def _out_of_range(self) -> str | None:
        """The search keeps only the parameters within their limits."""
        if is_traced((self.value, self.ranges)):  # as under grad, where the status is not
            return None
        value = np.concatenate([np.asarray(self.value[name]).ravel() for name in self.layout.names])
        is_finite, (low, high) = np.isfinite(value), map(np.asarray, self.ranges)
        value = np.where(is_finite, value, 0)
        is_outside = is_finite & (np.maximum(low - value, value - high) > _ROUNDING * (1 + np.abs(value)))
        names = self.layout.labels_of(is_outside) if is_outside.any() else ()
        return str(Diagnostic(Kind.OUT_OF_RANGE, abridged(names))) if names else None

    def _better(self, name: str, kind: Kind) -> tuple[str, ...]:
        return (PROFILE,) if kind == Kind.SKEWED else super()._better(name, kind)

    def _footer(self) -> list[str]:
        log_likelihood, count, dispersion = float(self.log_likelihood), int(self.n_params), float(self.dispersion)
        if np.isnan(log_likelihood):
            return []
        scaled = f"; errors scaled by a dispersion of {format_number(dispersion)}" if dispersion != 1 else ""
        line = (
            f"log-likelihood {log_likelihood:.3f}, {count} parameters, AIC {2 * (count - log_likelihood):.2f}{scaled}"
        )
        return [line, *super()._footer()]


Result = TypeVar("Result", bound=Estimate)


def announced(result: Result) -> Result:
    """Warn if a concrete result is not `ok`, in whole or in part."""
    if not is_traced(result.status) and (warning := result._warning()):
        warn(warning)
    return result


def _with_axes(x: ArrayLike, n_axes: int) -> Array:
    """One number for each estimate of a batch, ready to broadcast against a quantity."""
    return numpy_for(x).reshape(x, np.shape(x) + (1,) * n_axes)


def count_statuses(status: ArrayLike) -> str:
    counts = Counter(np.ravel(status).tolist())
    return ", ".join(f"{counts[code]:,} {Status(code).name}" for code in sorted(counts))
