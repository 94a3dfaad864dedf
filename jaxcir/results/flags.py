"""What is behind an estimate's status and its diagnostics."""

from dataclasses import dataclass, field

import jax
from jax import Array

from jaxcir.results.diagnostics import FIELLER
from jaxcir.results.status import Status

STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Flags:
    culprits: Array  # the entries to which the status is due
    kinds: Array | None = None  # of the diagnostics about all of its intervals
    bad_start: Array | None = None  # what was not finite there, as a `BadStart`
    advice: tuple[tuple[Status, str], ...] = field(default=(), metadata=STATIC)
    redrawn: tuple[str, ...] = field(default=(), metadata=STATIC)  # what a simulation draws afresh
    # The remedies for a poor interval. `FIELLER` is offered only for a quantity that has that interval.
    instead: tuple[str, ...] = field(default=(FIELLER, "a likelihood's calibrated_interval"), metadata=STATIC)
