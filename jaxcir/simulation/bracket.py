"""The rules by which simulated tests close in on a calibrated limit. They know nothing of the model.

Each array has an entry for each limit sought. A value is chosen by the root of its deviance, z. With discrete data the
p-value falls in steps, so a limit is known only when it lies between a value that was accepted and one that was not.
"""

from typing import NamedTuple

import numpy as np
from jax import Array

from jaxcir.numerics.inputs import numpy_for

# A bracket this narrow in z is closed: 2,000 replicates leave z uncertain by twice as much.
_NARROW = 0.02
# Near the usual cutoffs, the deviance rises by about this for each unit that log(p) falls.
_DEVIANCE_PER_LOG_P = 1.7
# Each trial cuts at least this share off a bracket.
_LEAST_CUT = 0.25
_MAX_TRIALS = 40
# Stands for the deviance of a value at which the data are impossible, so that its bracket can be cut.
_AS_INFINITE = 1e4


class Trial(NamedTuple):
    """A value to test."""

    value: Array
    deviance: Array
    last: Array  # the end of the quantity's range, if no value beyond this one can be tested; otherwise NaN


class Tally(NamedTuple):
    """How the data sets simulated at a value turned out."""

    as_extreme: Array
    with_estimate: Array
    unsolved: Array  # those that are counted as extreme because their search failed


class Bracket(NamedTuple):
    inside: Array  # the farthest value accepted
    outside: Array  # the nearest one rejected; NaN until there is one
    z_inside: Array
    z_outside: Array
    z: Array  # of the next trial
    n_trials: Array
    tally: Tally  # of the last
    limit: Array
    done: Array

    @classmethod
    def open(cls, estimate: Array, z: Array) -> "Bracket":
        numpy = numpy_for((estimate, z))
        zero = numpy.zeros(estimate.shape)
        unknown, tally = zero + np.nan, Tally(zero, zero, zero)
        return cls(estimate, unknown, zero, zero + np.inf, zero + z, zero, tally, unknown, numpy.isnan(estimate))

    def narrowed(self, trial: Trial, tally: Tally, alpha: Array, is_whole: bool) -> "Bracket":
        numpy = numpy_for((self, trial, tally, alpha))
        # The data count among their own replicates, which makes the test exact for any number of them.
        pvalue = (tally.as_extreme + 1) / (tally.with_estimate + 1)
        deviance = numpy.minimum(trial.deviance, _AS_INFINITE)
        accepted, root = (pvalue > alpha) & (trial.deviance < np.inf), numpy.sqrt(deviance)
        inside, z_inside = (
            numpy.where(accepted, *pair) for pair in ((trial.value, self.inside), (root, self.z_inside))
        )
        outside = numpy.where(accepted, self.outside, trial.value)
        z_outside = numpy.where(accepted, self.z_outside, root)

        # Aim past the likely limit, and farther each time, so as to have a value on each side of it.
        likely = numpy.sqrt(numpy.maximum(deviance + _DEVIANCE_PER_LOG_P * numpy.log(pvalue / alpha), 0))
        aim = likely + numpy.where(accepted, 1, -1) * _NARROW / 3 * 2**self.n_trials
        cut = numpy.where(z_inside > 0, _LEAST_CUT, _NARROW) * numpy.where(z_outside < np.inf, z_outside - z_inside, 0)
        z = numpy.clip(aim, z_inside + cut, z_outside - cut)

        at_end = accepted & ~numpy.isnan(trial.last)
        closed = (z_outside - z_inside < _NARROW) | (is_whole & (abs(outside - inside) <= 1))
        halfway = outside + (inside - outside) / 2
        if is_whole:
            halfway = numpy.where(outside > inside, numpy.floor(halfway), numpy.ceil(halfway))
        limit = numpy.where(at_end, trial.last, numpy.where(inside == np.inf, outside, halfway))
        failed = numpy.isnan(root) | (self.n_trials >= _MAX_TRIALS)
        limit = numpy.where(failed, np.nan, limit)
        return Bracket(
            inside, outside, z_inside, z_outside, z, self.n_trials + 1, tally, limit, at_end | closed | failed
        )
