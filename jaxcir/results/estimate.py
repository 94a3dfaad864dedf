"""`Estimate` and `Fit`: immutable pytrees with the same fields on success and on failure."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcir.numerics.inputs import is_traced, numpy_for, require_option
from jaxcir.results import doubts
from jaxcir.results.conditional import ConditionalFactor
from jaxcir.results.doubts import Doubt
from jaxcir.results.intervals import Interval, RatioMoments, fieller, wald
from jaxcir.results.layout import Layout
from jaxcir.results.predicted import Predicted, error_from_parameters, prediction_interval
from jaxcir.results.status import Status, explain, explain_data_sets, is_ok, warn
from jaxcir.results.table import Row, Table, Tabular, format_number
from jaxcir.results.variance import EstimatedVariance, describe_df, error_multiple, root_deviance

STATIC = {"static": True}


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
    # The covariance is _weighted @ _jacobian.T, and that of any `_conditional`. It can be far larger than its factors.
    _jacobian: Array
    _weighted: Array
    _bounds: tuple[Array, Array]
    _culprits: Array  # the entries to which the status is due
    _ratios: dict[str, RatioMoments]
    layout: Layout = field(metadata=STATIC)
    _advice: tuple[tuple[Status, str], ...] = field(metadata=STATIC)
    _variance: EstimatedVariance | None = field(default=None, kw_only=True)
    _conditional: ConditionalFactor | None = field(default=None, kw_only=True)
    _predicted: Predicted | None = field(default=None, kw_only=True)
    # A root of the covariance in the coordinates of `_jacobian`, where they are better conditioned than the quantities.
    _root: Array | None = field(default=None, kw_only=True)
    _doubt: Array | None = field(default=None, kw_only=True)  # the `Doubt`s about all of its intervals
    # What to use then. `FIELLER` is offered only for a quantity that has that interval.
    _instead: tuple[str, ...] = field(
        default=(doubts.FIELLER, "a likelihood's calibrated_interval"), kw_only=True, metadata=STATIC
    )

    def __post_init__(self) -> None:
        for name in "value", "se":
            arrays = getattr(self, name)
            if isinstance(arrays, dict):
                object.__setattr__(self, name, {key: arrays[key] for key in self.layout.names})

    @property
    def ok(self) -> Array:
        """Whether the status is `OK` or `BOUNDARY`."""
        return is_ok(self.status)

    @property
    def df(self) -> Array:
        """The degrees of freedom of the variance behind `se`; infinite if it was not estimated from residuals."""
        return jax.device_put(np.full(np.shape(self.status), np.inf)) if self._variance is None else self._variance.df

    def covariance(self, a: str, b: str | None = None) -> Array:
        """The covariance of quantities a and b (default: a), of shape `a.shape + b.shape`."""
        b = a if b is None else b
        rows, columns, batch = self.layout.span(a), self.layout.span(b), self.status.shape
        block = self._weighted[..., rows, :] @ jnp.swapaxes(self._jacobian[..., columns, :], -1, -2)
        if self._conditional is not None:
            block += _for_each(len(batch), lambda x: x.within(rows) @ x.within(columns).T)(self._conditional)
        exists = [~jnp.isnan(self.se[name]).reshape(*batch, -1) for name in (a, b)]
        block = jnp.where(exists[0][..., :, None] & exists[1][..., None, :], block, jnp.nan)
        return block.reshape(batch + self.layout.shape(a) + self.layout.shape(b))

    def transform(self, fn: Callable[[dict[str, Array]], Array]) -> tuple[Array, Array]:
        """`fn(value)` of a single estimate, and the covariance matrix of its flattened entries."""
        return self._transformed(fn)[:2]

    def _transformed(self, fn: Callable[[dict[str, Array]], Array]) -> tuple[Array, Array, Array | None]:
        """Also a root of that covariance, if there is one. It keeps twice the digits where the entries cancel."""
        flat, se = self.layout.flatten(self.value), self.layout.flatten(self.se)
        value = jnp.asarray(fn(self.value))
        slope = jax.jacrev(lambda flat: jnp.ravel(fn(self.layout.unflatten(flat))))(flat)
        used = jnp.any(slope != 0, 0)
        weighted, jacobian = (slope @ jnp.where(used[:, None], x, 0) for x in (self._weighted, self._jacobian))
        loadings = jnp.zeros((len(slope), 0)) if self._conditional is None else self._conditional.combined(slope)
        covariance = jnp.where(jnp.any(used & jnp.isnan(se)), jnp.nan, weighted @ jacobian.T + loadings @ loadings.T)
        return value, covariance, None if self._root is None else jnp.concatenate([jacobian @ self._root, loadings], 1)

    def described_like(self, other: "Estimate") -> "Estimate":
        """With the labels, advice and status of another estimate of the same quantities."""
        status = jnp.where(self.status == Status.INVALID_DATA, self.status, other.status)
        return replace(self, layout=other.layout, status=status, _advice=other._advice, _culprits=other._culprits)

    def bounds(self, name: str) -> Interval:
        """The range within which a quantity must lie."""
        return Interval(*(self.layout.pick(end, name) for end in self._bounds))

    def interval(self, name: str, confidence_level: float = 0.95, *, method: str = "wald") -> Interval:
        """A confidence interval inside the quantity's range.

        "wald" is value ± z se on the scale of log(value − lower limit), or the logit if both limits are
        finite. "fieller", for closed forms that are ratios, is open-ended when the denominator is not
        significantly different from zero (Fieller 1954). Both take z from Student's t, if `df` is finite.
        A predicted count of animals gets the quantiles of a negative binomial with a lognormal mean.
        An interval that is not to be trusted warns, and says what to use.
        """
        require_option("method", method, ("wald", "fieller"))
        if not is_traced(self) and not np.ndim(self.status) and (doubt := self._describe_doubt(name, method)):
            warn(doubt)
        bounds, n_axes = self.bounds(name), len(self.layout.shape(name))
        z = _with_axes(error_multiple(confidence_level, self._variance), n_axes)
        if method == "fieller":
            if name not in self._ratios:
                ratios = ", ".join(self._ratios) or "none here"
                raise ValueError(f"{name} is not a ratio, so it has no Fieller interval (ratios: {ratios})")
            return fieller(self._ratios[name], *bounds, z)
        infeasible = _with_axes(self.status == Status.INFEASIBLE, n_axes)
        value = jnp.where(infeasible, jnp.nan, self.value[name])
        if self._predicted and self._predicts(name):
            sd, unit = (self.layout.pick(x, name) for x in (self._predicted.sd, self._predicted.unit))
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
        z = _with_axes(error_multiple(confidence_level, self._variance), 1)
        if self._predicted is None:
            limits = wald(feasible, se, *self._bounds, z)
        else:
            limits = prediction_interval(feasible, se, *self._bounds, self._predicted.sd, self._predicted.unit, z)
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
        status, culprits = (np.asarray(x)[index] for x in (self.status, self._culprits))
        return explain(
            Status(int(status)), self.layout.labels_of(culprits), dict(self._advice), self._start_fault(index)
        )

    def _warning(self) -> str | None:
        return None if is_ok(int(self.status)) else self.explain()

    def _start_fault(self, index: int | tuple[int, ...]) -> int:
        return 0

    def _doubts(self) -> Array:
        """The `Doubt` that hangs over any kind of interval, for each estimate of a batch."""
        numpy = numpy_for((self._doubt, self.df, self.status))
        doubt, df = numpy.asarray(0 if self._doubt is None else self._doubt), numpy.asarray(self.df)
        return doubt | numpy.where((df > 0) & (df < doubts.FEW_DF), int(Doubt.FEW_DF), 0)

    def _is_skewed(self, name: str) -> bool:
        value, se, low, high = map(np.asarray, (self.value[name], self.se[name], *self.bounds(name)))
        if self._predicted and self._predicts(name):  # whose interval allows for the skew that is due to chance
            sd = np.asarray(self.layout.pick(self._predicted.sd, name))
            return bool(np.any(doubts.is_skewed(value, np.asarray(error_from_parameters(se, sd)), low - sd, high)))
        on_limit = (self.status == Status.BOUNDARY) & ((value == low) | (value == high)) & (low < high)
        return bool(np.any(doubts.is_skewed(value, se, low, high) | on_limit))

    def _describe_doubt(self, name: str, method: str) -> str | None:
        """Of one concrete estimate. One that is not `ok` has had its warning, unless it has a profile."""
        if method != "profile" and not is_ok(int(self.status)):
            return None
        doubt = Doubt(int(self._doubts()))
        # The others have remedies that do for skew too.
        if method == "wald" and doubt in Doubt.NO_VARIANCE | Doubt.UNIT_OF_EFFORT and self._is_skewed(name):
            doubt |= Doubt.SKEWED
        return " ".join(text for one in doubt for text in doubts.describe(one, self._better(name, one))) or None

    def _predicts(self, name: str) -> bool:
        return self._predicted is not None and name in self._predicted.names

    def _better(self, name: str, doubt: Doubt) -> str:
        usable = [choice for choice in self._instead if choice != doubts.FIELLER or name in self._ratios]
        return ", or ".join(usable) if usable and not self._predicts(name) else "more or larger samples"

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
        doubt = self._describe_doubt(self.layout.names[0], "wald")
        return [*lines, f"Caution: {doubt}"] if doubt else lines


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
    _point: Array  # the same on the unconstrained scale
    fingerprint: Array  # a checksum of the observations, with which tests refuse fits of different data
    observes: str | None = field(metadata=STATIC)
    _bad_start: Array | None = None  # what was not finite there, as a `BadStart`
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
        return root_deviance(confidence_level, self._variance) ** 2

    def explain_row(self, index: int | tuple[int, ...]) -> str:
        statuses = np.zeros(0) if self.statuses is None else np.asarray(self.statuses)[index]
        if np.all(is_ok(statuses)) or not is_ok(np.asarray(self.status)[index]):
            return super().explain_row(index)
        return explain_data_sets(statuses)

    def _warning(self) -> str | None:
        if self.statuses is not None and not np.all(is_ok(np.asarray(self.statuses))):
            return self.explain()
        # These are about the estimates themselves, and so cannot wait until an interval is asked for.
        doubt = Doubt(int(self._doubts())) & (Doubt.MANY_SMALL | Doubt.UNIT_OF_EFFORT)
        return super()._warning() or " ".join(doubts.describe(doubt)) or None

    def _better(self, name: str, doubt: Doubt) -> str:
        return "profile_interval" if doubt == Doubt.SKEWED else super()._better(name, doubt)

    def _start_fault(self, index: int | tuple[int, ...]) -> int:
        return 0 if self._bad_start is None else int(np.asarray(self._bad_start)[index])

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


def _for_each(n_axes: int, function: Callable[[ConditionalFactor], Array]) -> Callable[[ConditionalFactor], Array]:
    return jax.vmap(_for_each(n_axes - 1, function)) if n_axes else function


def _with_axes(x: ArrayLike, n_axes: int) -> Array:
    """One number for each estimate of a batch, ready to broadcast against a quantity."""
    return numpy_for(x).reshape(x, np.shape(x) + (1,) * n_axes)


def count_statuses(status: ArrayLike) -> str:
    counts = Counter(np.ravel(status).tolist())
    return ", ".join(f"{counts[code]:,} {Status(code).name}" for code in sorted(counts))
