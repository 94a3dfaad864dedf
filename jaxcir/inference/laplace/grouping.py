"""Random terms: which rows share a level, and how the terms of one level are correlated."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.inference.model import Params
from jaxcir.matrices.tables import added, take
from jaxcir.numerics.digests import KnownByDigest


class Term(NamedTuple):
    """A normal variable for each level of a grouping, which is added to an effect."""

    name: str  # of the latent variable
    grouping: str
    effect: str
    sd: str  # the parameter that holds its standard deviation,
    place: int  # and where
    correlation: str = ""  # that which holds its correlation with each partner, given those before
    partners: tuple[tuple[str, int], ...] = ()  # earlier terms, and where

    def loadings(self, params: Params) -> Params:
        """On the standard normal variable of each partner, and on its own: a row of a Cholesky factor."""
        found, rest = {}, params[self.sd][self.place]
        for name, place in self.partners:
            correlation = params[self.correlation][place]
            found[name], rest = rest * correlation, rest * jnp.sqrt((1 - correlation) * (1 + correlation))
        return found | {self.name: rest}

    def of_standard(self, params: Params, standard: Params) -> Array:
        first, *others = (loading * standard[name] for name, loading in self.loadings(params).items())
        return sum(others, first)


@jax.tree_util.register_static
class Grouping(KnownByDigest):
    """The level of each row, numbered in the order in which they first appear."""

    def __init__(self, codes: np.ndarray, n_levels: int) -> None:
        self.codes, self.n_levels = codes, n_levels
        super().__init__(codes)

    def of_rows(self, by_level: Array) -> Array:
        return take(jnp.asarray(by_level), self.codes)

    def summed(self, by_row: Array) -> Array:
        return added(jnp.zeros(self.n_levels), self.codes, by_row)


class Groups(NamedTuple):
    """What the data say of a model's terms."""

    groupings: Mapping[str, Grouping]
    weights: Mapping[str, Array]  # by which some terms are multiplied in each row

    def weighted(self, term: Term, x: Array) -> Array:
        return x * self.weights[term.name] if term.name in self.weights else x

    def effects(self, terms: Sequence[Term], params: Params) -> Params:
        """For each effect, what its terms add up to in each row."""
        effects: Params = {}
        for term in terms:
            by_row = self.weighted(term, self.groupings[term.grouping].of_rows(params[term.name]))
            effects[term.effect] = effects[term.effect] + by_row if term.effect in effects else by_row
        return effects
