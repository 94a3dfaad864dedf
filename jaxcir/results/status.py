"""The verdict on an estimate, and its wording."""

import os
import sys
import warnings
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.numerics.types import Truth
from jaxcir.search.optimum import BadStart

_MOST_NAMED = 8


class Status(IntEnum):
    """How an estimate ended. Results hold it as an integer array, which survives `jit` and `vmap`.

    >>> bool(jc.change_in_ratio([0.3, 0.2], [50, 5]).status == jc.Status.OK)
    True
    """

    OK = 0
    BOUNDARY = 1
    UNBOUNDED = 2
    INFEASIBLE = 3
    NOT_IDENTIFIABLE = 4
    NOT_CONVERGED = 5
    INVALID_DATA = 6


class EstimationWarning(UserWarning):
    """A concrete result is not `ok`."""


MEANING = {
    Status.OK: "",
    Status.BOUNDARY: "The estimate is at a limit of its range",
    Status.UNBOUNDED: "The data set no upper limit, so the estimate is infinite",
    Status.INFEASIBLE: "The formula's value is outside the possible range, and is not an estimate",
    Status.NOT_IDENTIFIABLE: "The data cannot tell different values apart",
    Status.NOT_CONVERGED: "The search found no solution",
    Status.INVALID_DATA: "The data hold a value that is negative, missing or out of range",
}
ADVICE = {
    Status.OK: "",
    Status.BOUNDARY: "What is on a limit has no standard error; use a profile or Fieller interval.",
    Status.UNBOUNDED: "The data show too little change. A profile or Fieller interval gives a lower limit.",
    Status.INFEASIBLE: "An assumption may have failed, or the samples are too small. Check both.",
    Status.NOT_IDENTIFIABLE: "There are too many unknowns for these data. Simplify the model, or fix some.",
    Status.NOT_CONVERGED: "The model may not suit the data. Check that it is finite there, or pass start=. In a model "
    "of your own, declare every limit that the likelihood has, such as the total catch for N.",
    Status.INVALID_DATA: "Run this data set outside jit and vmap to see which value it is.",
}
# Why simulated data are invalid.
IMPOSSIBLE_DRAWS = (
    "The parameters are impossible for this design, such as a negative rate or too few animals. Or else a distribution "
    "is made from the very data that it draws, as with n = x + y: keep that under a key of its own, or observe all the "
    "classes as one Multinomial."
)
_BAD_START = {
    BadStart.LOG_LIKELIHOOD: "The log-likelihood is not finite at the start. Check the model's start and bounds for "
    "these data, or pass start=.",
    BadStart.DERIVATIVE: "A derivative of the log-likelihood is not finite at the start. The usual cause is a term "
    "such as 0 log 0 or √0: replace its input as well as its result, with jnp.where.",
}


def explain(status: Status, culprits: Sequence[str], advice: Mapping[Status, str], bad_start: int = 0) -> str:
    """What happened, to which quantities, and the likely cause and next step."""
    if status == Status.OK:
        return "OK"
    if status == Status.NOT_CONVERGED and bad_start:
        return f"{status.name}: {_BAD_START[BadStart(bad_start)]}"
    which = f" ({abridged(culprits)})" if culprits else ""
    return f"{status.name}: {MEANING[status]}{which}. {advice.get(status, ADVICE[status])}"


def explain_data_sets(statuses: np.ndarray) -> str:
    """Of a pool in which only some have an estimate."""
    failed = np.flatnonzero(~is_ok(statuses)).tolist()
    named = [f"{i} ({Status(int(statuses[i])).name})" for i in failed]
    text = f"BOUNDARY: No estimate for {len(failed):,} of {len(statuses):,} data sets, numbered from 0: "
    text += abridged(named) + ". The others stand: see `statuses`."
    if np.any(statuses >= Status.NOT_CONVERGED):
        text += " One that is invalid, or could not be fitted from the start, was left out."
    return text


def abridged(names: Sequence[str]) -> str:
    return ", ".join([*names[:_MOST_NAMED], "..."] if len(names) > _MOST_NAMED else names)


def is_ok(status: Any) -> Any:
    return status <= int(Status.BOUNDARY)


def warn(message: str) -> None:
    """Emit an `EstimationWarning` that points at the user's own line."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, EstimationWarning, stacklevel=level)


def rank(*verdicts: tuple[Status | Array, Truth]) -> Array:
    """From (status, applies) pairs, the last status that applies; `OK` if none does."""
    status = jnp.zeros((), jnp.int32)
    for verdict, applies in verdicts:
        status = jnp.where(applies, jnp.asarray(verdict, jnp.int32), status)
    return status
