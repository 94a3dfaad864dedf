"""`Bootstrap`: replicates of an estimate, with every failure accounted for."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.compiling import compiled
from jaxcir.numerics.inputs import is_traced, numpy_for, require_option
from jaxcir.results.diagnostics import CALIBRATE, PROFILE, Diagnostic, Kind, in_words
from jaxcir.results.estimate import Estimate, count_statuses
from jaxcir.results.intervals import Interval, checked_level
from jaxcir.results.status import IMPOSSIBLE_DRAWS, Status, is_ok, warn
from jaxcir.results.table import Row, Table, Tabular
from jaxcir.results.thresholds import FEW_ROWS, NEAR_LIMIT, OFF_CENTRE

# With fewer, too many may lie on one side by chance.
_ENOUGH_TO_CENTRE = 40


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap(Tabular):
    """The result of `bootstrap` or `resample`.

    Attributes:
        estimate: the estimate from the data themselves.
        replicates: each quantity, with the replicates along the first axis; failed ones are kept.
        status: each replicate's status.
        acceleration: each quantity's skewness constant, for BCa intervals.
        n_rows: how many rows `resample` drew from, less one for each stratum after the first.

    >>> boot = jc.bootstrap(jax.random.key(0), jc.models.removal(), jc.Study(removals=[540, 260, 90]))
    >>> boot.replicates["N"].shape, int(boot.n_failed)
    ((2000,), 0)
    """

    estimate: Estimate
    replicates: dict[str, Array]
    status: Array
    acceleration: dict[str, Array] | None = None
    n_rows: int | None = field(default=None, metadata={"static": True})

    @property
    def n_failed(self) -> Array:
        """How many replicates are not `ok`."""
        return jnp.sum(~is_ok(self.status), -1)

    @property
    def se(self) -> dict[str, Array]:
        """The standard deviation of the `ok` replicates. It is too small if many are unbounded."""
        return {name: _spread(self.replicates[name], self.status) for name in self.estimate.layout.names}

    def interval(self, name: str, confidence_level: float = 0.95, *, method: str = "percentile") -> Interval:
        """A "percentile", "basic" or "BCa" interval (Efron & Tibshirani 1993), kept inside the range.

        An unbounded replicate counts toward the upper tail, and so does a ratio that passed through
        infinity and came back negative. Replicates with no value at all are left out. Near a limit,
        or with few animals or rows, these intervals are far too short, and a warning says so.
        """
        method = method.lower() if isinstance(method, str) else method
        require_option("method", method, ("percentile", "basic", "bca"))
        bounds, value = self.estimate.bounds(name), self.estimate.value[name]
        if method == "bca" and self.acceleration is None:
            raise ValueError("BCa needs the jackknife that resample makes for up to 20,000 rows: use percentile here")
        if not is_traced(self) and self.status.ndim == 1 and (found := self.diagnose()):
            warn(in_words(found))
        acceleration = (self.acceleration or {}).get(name, value)
        limits = partial(_limits, method, checked_level(confidence_level))
        return _each_in_batch(limits, self.status.ndim - 1)(self.replicates[name], value, acceleration, bounds)

    def table(self) -> Table:
        if self.status.ndim > 1:
            return Table([], above=[f"Bootstraps of shape {self.status.shape}: {count_statuses(self.status)}"])
        headings = {"low": "2.5%", "high": "97.5%"}
        rows = [
            {headings.get(key, key): x for key, x in row.items()}
            for row in self.estimate.layout.printed(self.to_records())
        ]
        above, found = f"{self.status.size:,} bootstrap replicates: {count_statuses(self.status)}", self.diagnose()
        return Table(rows, [above], [f"Caution: {in_words(found)}"] if found else [])

    def diagnose(self) -> list[Diagnostic]:
        """Of one concrete bootstrap's intervals."""
        not_ok = np.asarray(self.status) != Status.OK
        near_limit = int(self.estimate.status) != Status.OK or not_ok.mean() > NEAR_LIMIT
        if self.n_rows is not None:
            if near_limit:
                return [Diagnostic(Kind.BOOTSTRAP_AT_LIMIT, remedy=("from_subsamples",))]
            few = Diagnostic(Kind.BOOTSTRAP_OF_FEW_ROWS, remedy=("from_subsamples",), figures={"least": FEW_ROWS})
            return [few] if self.n_rows < FEW_ROWS else []
        instead = (CALIBRATE if self.estimate.uncertainty.predicted is None else PROFILE,)  # which cannot be calibrated
        found = self.off_centre()
        if float(self.estimate.df) < FEW_ROWS:
            found.append(Diagnostic(Kind.BOOTSTRAP_FIXES_VARIANCE))
        elif near_limit:
            found.append(Diagnostic(Kind.BOOTSTRAP_AT_LIMIT, remedy=instead))
        elif Kind.FEW_ANIMALS in Kind(int(self.estimate.kinds())):
            found.append(Diagnostic(Kind.BOOTSTRAP_OF_FEW, remedy=instead))
        return found

    def off_centre(self) -> list[Diagnostic]:
        """Of the worst parameter, in a parametric bootstrap. One that is on a limit has replicates on one side only."""
        estimate, worst = self.estimate, []
        for name in getattr(estimate, "interior_params", ()):
            if name in estimate.flags.redrawn:
                continue
            value, se = (np.ravel(np.asarray(x[name])) for x in (estimate.value, estimate.se))
            replicates = np.asarray(self.replicates[name]).reshape(-1, value.size)
            counts = np.sum(~np.isnan(replicates), 0)
            for side, is_beyond in ("above", replicates > value), ("below", replicates < value):
                shares = np.where((se > 0) & (counts >= _ENOUGH_TO_CENTRE), is_beyond.sum(0) / np.maximum(counts, 1), 0)
                label = estimate.layout.entries()[estimate.layout.span(name).start + shares.argmax()][1]
                worst.append((float(shares.max()), label, side))
        share, label, side = max(worst, default=(0, "", ""))
        if share <= OFF_CENTRE:
            return []
        return [Diagnostic(Kind.BOOTSTRAP_OFF_CENTRE, label, figures={"share": share, "side": side})]

    def to_records(self, confidence_level: float = 0.95) -> list[Row]:
        """One dict for each entry of each quantity: its label, value, se and percentile limits."""
        if self.status.ndim > 1:
            raise ValueError("this is a batch of bootstraps: pick one with jax.tree.map")
        layout = self.estimate.layout

        def flat(arrays: dict[str, Array], *leading: int) -> Array:
            columns = [np.reshape(np.asarray(arrays[name]), (*leading, -1)) for name in layout.names]
            return jax.device_put(np.concatenate(columns, -1))

        # As one vector, the quantities share one compiled sort.
        value, replicates = flat(self.estimate.value), flat(self.replicates, self.status.size)
        bounds = Interval(*self.estimate.ranges)
        limits = _limits("percentile", checked_level(confidence_level), replicates, value, value, bounds)
        numbers = np.stack([value, _spread(replicates, self.status), *limits], 1).tolist()
        return [
            {"quantity": label} | dict(zip(("value", "se", "low", "high"), row, strict=True))
            for (_, label), row in zip(layout.entries(), numbers, strict=True)
        ]


def reported(result: Bootstrap) -> Bootstrap:
    """Warn once if a concrete bootstrap has failed replicates, or is not centred on its estimate."""
    if is_traced(result.status):
        return result
    texts = [] if result.n_rows else [in_words(result.off_centre())]
    if np.any(np.asarray(result.status) == Status.INVALID_DATA) and not result.n_rows:
        texts.append(f"Some replicates failed ({count_statuses(result.status)}). {IMPOSSIBLE_DRAWS}")
    elif not np.all(np.asarray(result.status) <= Status.BOUNDARY):
        texts.append(
            f"Some replicates failed ({count_statuses(result.status)}), as the data say little about the "
            "estimate. `se` leaves them out and so is too small; prefer `interval`, which counts those with a value."
        )
    if any(texts):
        warn(" ".join(filter(None, texts)))
    return result


def unwrapped(x: Array, bounds: Interval) -> Array:
    """A positive ratio turns negative when its denominator changes sign: it passed +∞, not its lower limit."""
    return jnp.where((x < 0) & (bounds.low > 0) & jnp.isinf(bounds.high), jnp.inf, x)


def _each_in_batch(function: Callable[..., Interval], n_axes: int) -> Callable[..., Interval]:
    return function if n_axes == 0 else jax.vmap(_each_in_batch(function, n_axes - 1))


def _spread(x: Array, status: Array) -> Array:
    """Along the last axis of `status`."""
    numpy = numpy_for((x, status))
    x, axis = numpy.asarray(x), status.ndim - 1
    used = is_ok(numpy.asarray(status)).reshape(status.shape + (1,) * (x.ndim - status.ndim)) & ~numpy.isnan(x)
    varies = x.max(axis, where=used, initial=-np.inf) > x.min(axis, where=used, initial=np.inf)
    count = numpy.maximum(used.sum(axis, keepdims=True), 2)
    with np.errstate(all="ignore"):
        gaps = numpy.where(used, x - numpy.where(used, x, 0).sum(axis, keepdims=True) / count, 0)
        variance = (gaps**2 / (count - 1)).sum(axis)
    return jax.device_put(numpy.where(varies, numpy.sqrt(numpy.where(varies, variance, 1)), np.nan))


@compiled
def _limits(method: str, level: Array, x: Array, value: Array, acceleration: Array, bounds: Interval) -> Interval:
    x = unwrapped(x, Interval(bounds.low[None], bounds.high[None]))
    ordered, count = jnp.sort(x, 0), jnp.sum(~jnp.isnan(x), 0)

    def quantile(share: Array) -> Array:
        if method == "bca":
            bias = jax.scipy.special.ndtri((jnp.sum(x < value[None], 0) + jnp.sum(x <= value[None], 0)) / (2 * count))
            z = bias + jax.scipy.special.ndtri(share)
            share = jax.scipy.special.ndtr(bias + z / (1 - acceleration * z))
        place = share * (count - 1)
        below, above = (
            jnp.take_along_axis(ordered, end(place).astype(int)[None], 0)[0] for end in (jnp.floor, jnp.ceil)
        )
        fraction = place - jnp.floor(place)
        between = jnp.where(below == above, below, (1 - fraction) * below + fraction * above)
        return jnp.where(jnp.isnan(place), jnp.nan, between)

    low, high = quantile((1 - level) / 2), quantile((1 + level) / 2)
    low, high = (2 * value - high, 2 * value - low) if method == "basic" else (low, high)
    return Interval(jnp.clip(low, *bounds), jnp.clip(high, *bounds))
