"""Which rows share a random intercept."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxcir.inference.model import Params


class Term(NamedTuple):
    """A normal intercept for each level of a grouping, which is added to an effect."""

    name: str  # of the latent variable
    grouping: str
    effect: str
    sd: str  # the parameter that holds its standard deviation,
    place: int  # and where


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Grouping:
    """The level of each row, numbered in the order in which they first appear."""

    codes: Array | np.ndarray
    n_levels: int = field(metadata={"static": True})

    def of_rows(self, by_level: Array) -> Array:
        return by_level if self.n_levels == len(self.codes) else by_level[self.codes]

    def summed(self, by_row: Array) -> Array:
        return by_row if self.n_levels == len(self.codes) else jax.ops.segment_sum(by_row, self.codes, self.n_levels)


def summed_effects(terms: Sequence[Term], groupings: Mapping[str, Grouping], params: Params) -> Params:
    """For each effect, what its intercepts add up to in each row."""
    effects: Params = {}
    for term in terms:
        by_row = groupings[term.grouping].of_rows(params[term.name])
        effects[term.effect] = effects[term.effect] + by_row if term.effect in effects else by_row
    return effects
