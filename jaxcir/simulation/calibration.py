"""Profile intervals whose cutoffs come from simulation."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.compiling import Bound, bound, is_tracing
from jaxcir.inference.copies import check_inherited
from jaxcir.inference.fit import quiet_fit
from jaxcir.inference.labels import without_labels
from jaxcir.inference.model import Model
from jaxcir.inference.profile import not_differentiable
from jaxcir.inference.request import Given, Request, make_request
from jaxcir.numerics.inputs import as_stack, is_traced, numpy_for, require_count, take_rows
from jaxcir.numerics.types import PyTree
from jaxcir.results.diagnostics import Diagnostic, Kind, in_words
from jaxcir.results.estimate import Fit
from jaxcir.results.intervals import Interval, checked_level
from jaxcir.results.status import Status, warn
from jaxcir.results.variance import root_deviance
from jaxcir.simulation.batch import batch
from jaxcir.simulation.bracket import Bracket, Tally
from jaxcir.simulation.dispatch import follow
from jaxcir.simulation.trials import Limit, Null, next_trial, replicate_at

N_RESAMPLES = 2000
# How many replicates are held in memory at once.
_MOST_ROWS = 2**16
# Past these shares of the replicates, those with no estimate and those that were not solved are pointed out.
_MOST_LEFT_OUT, _MOST_UNSOLVED = 0.2, 0.005


class Calibration(NamedTuple):
    """For each data set of a stack. The shares of replicates are the largest behind any of its limits."""

    interval: Interval
    left_out: Array
    unsolved: Array

    def diagnose(self, row: int) -> list[Diagnostic]:
        if np.isnan(take_rows(self.interval, row)).any():
            return [Diagnostic(Kind.CALIBRATION_FAILED)]
        if self.unsolved[row] > _MOST_UNSOLVED:
            return [Diagnostic(Kind.CALIBRATION_UNSOLVED)]
        return [Diagnostic(Kind.CALIBRATION_LEFT_OUT)] if self.left_out[row] > _MOST_LEFT_OUT else []


def calibrated_interval(
    key: Array,
    model: Model,
    data: PyTree,
    name: str,
    *,
    confidence_level: float = 0.95,
    n_resamples: int = N_RESAMPLES,
    start: Given | None = None,
    fixed: Given | None = None,
) -> Interval:
    """The values ψ whose deviance is at most that quantile of the deviances of data simulated at ψ.

    This is `profile_interval` with a simulated cutoff in place of χ², so it needs no large sample (Barnard 1963;
    Carpenter 1999). The other parameters are at their best given ψ. A limit may be the end of the quantity's range,
    or infinite, and is a whole number if the model simulates one. Simulated data sets with no estimate are left out,
    as they would get no interval. A vector is taken element by element. The limits are NaN if the fit has no estimate.

    >>> study = jc.Study(removals=[15, 8, 4])
    >>> [float(x) for x in jc.calibrated_interval(jax.random.key(0), jc.models.removal(), study, "N")]
    [27.0, 53.0]
    """
    request = make_request(model, data, start, fixed)
    check_inherited(model, request.data, "calibrated_interval", ["simulate"], ["derived"])
    fit = quiet_fit(model, request)

    @without_labels
    def alone(model: Model, request: Request, fit: Fit) -> Calibration:
        stacked, fits = as_stack((request.data, fit))
        return calibrate_each(key, model, request._replace(data=stacked), fits, name, confidence_level, n_resamples)

    found = alone(model, request, fit)
    if not is_traced(found) and (diagnostics := found.diagnose(0)):
        warn(fit.explain() if int(fit.status) > Status.UNBOUNDED else in_words(diagnostics))
    return jax.device_put(take_rows(found.interval, 0))


def calibrate_each(
    key: Array, model: Model, request: Request, fits: Fit, name: str, confidence_level: float, n_resamples: int
) -> Calibration:
    """For a stack of data sets and their fits, in shared batches. Each has the draws that it would have by itself."""
    level, shape = checked_level(confidence_level), fits.layout.shape(name)
    # With fewer, no value could ever be rejected.
    require_count("n_resamples", n_resamples, 2 if is_traced(level) else int(np.ceil(1 / (1 - level) - 1e-9)))
    model.hook("simulate", "calibrated_interval")
    if name in fits.flags.redrawn:
        raise ValueError(f"this model draws {name} afresh in each simulation, so it cannot be calibrated: profile it")

    options, is_whole = request._replace(data=None), name in model.declared("whole_numbers", take_rows(request.data, 0))
    tests = bound(next_trial, model, name, options), bound(replicate_at, model, name, options, key)
    found = _Search(*tests, 1 - level, n_resamples, is_whole).run(request.data, fits, name)
    numpy, tally = numpy_for(found), found.tally
    limits = found.limit.reshape(-1, *shape, 2) + 0.0  # which turns −0 into 0
    # Nothing is simulated at the estimate itself, or where the data are impossible; and at the number removed, it may
    # be that nothing is left to survey.
    counts = ((found.z_inside > 0) | (found.z_outside < np.inf)) & ((tally.with_estimate > 0) | (not is_whole))
    left_out = numpy.where(counts, n_resamples - tally.with_estimate, 0)
    shares = (x.reshape(len(limits), -1).max(1) / n_resamples for x in (left_out, tally.unsolved))
    return Calibration(Interval(limits[..., 0], limits[..., 1]), *shares)


class _Search(NamedTuple):
    next_trial: Bound
    replicate_at: Bound
    alpha: Array
    n_resamples: int
    is_whole: bool

    def run(self, data: PyTree, fits: Fit, name: str) -> Bracket:
        """The closed brackets, in the order of [data set, entry, side]."""
        traced = is_traced((self[:3], data, fits)) or is_tracing()
        numpy = jnp if traced else np
        data, fits = jax.tree.map(numpy.asarray, not_differentiable((data, fits)) if traced else (data, fits))
        places = np.flatnonzero(fits.layout.mask([name]))
        row, entry, above = np.indices((len(fits.status), len(places), 2)).reshape(3, -1)
        place, side = numpy.asarray(places[entry]), numpy.asarray(2.0 * above - 1)
        estimate = fits.value[name].reshape(len(fits.status), -1)[row, entry]
        if self.is_whole:  # the whole numbers on each side of the estimate are taken to be inside
            estimate = side * numpy.ceil(side * estimate)
            estimate = numpy.clip(estimate, numpy.ceil(fits.ranges[0][row, place]), np.inf)
        z = root_deviance(1 - self.alpha, take_rows(fits.uncertainty.variance, row))
        brackets = Bracket.open(estimate, numpy.nan_to_num(z, nan=1.0))

        def limits(some: np.ndarray | slice) -> Limit:
            return Limit(take_rows(data, row[some]), take_rows(fits, row[some]), place[some], side[some])

        return self._in_traced_code(limits(slice(None)), brackets) if traced else self._on_host(limits, brackets)

    def _on_host(self, limits: Callable[[np.ndarray], Limit], brackets: Bracket) -> Bracket:
        brackets, size = jax.tree.map(np.array, brackets), max(_MOST_ROWS // self.n_resamples, 2)

        def finish(block: np.ndarray) -> int:
            while (pending := block[~brackets.done[block]]).size:
                with np.errstate(invalid="ignore"):
                    narrowed = self._round(limits(pending), take_rows(brackets, pending))
                for column, new in zip(*map(jax.tree.leaves, (brackets, narrowed)), strict=True):
                    column[pending] = new
            return len(block)

        every = np.arange(len(brackets.done))
        follow(map(finish, np.split(every, every[size::size])), len(every), progress=None, unit="limits")
        return brackets

    def _in_traced_code(self, limits: Limit, brackets: Bracket) -> Bracket:
        def finish(row: tuple[Limit, Bracket]) -> Bracket:
            limit, bracket = as_stack(row)
            return take_rows(lax.while_loop(lambda bracket: ~bracket.done[0], partial(self._round, limit), bracket), 0)

        return lax.map(finish, (limits, brackets))

    def _round(self, limits: Limit, brackets: Bracket) -> Bracket:
        trials, nulls = _as_numpy(batch(self.next_trial, (limits, brackets), progress=False))
        return brackets.narrowed(trials, self._tally(nulls), self.alpha, self.is_whole)

    def _tally(self, nulls: Null) -> Tally:
        which, draws = np.indices((len(nulls.deviance), self.n_resamples)).reshape(2, -1)
        each = _as_numpy(batch(self.replicate_at, (take_rows(nulls, which), draws)))
        return jax.tree.map(lambda x: x.reshape(-1, self.n_resamples).sum(1).astype(float), each)


def _as_numpy(tree: PyTree) -> PyTree:
    """Unless it is traced."""
    return jax.tree.map(numpy_for(tree).asarray, tree)
