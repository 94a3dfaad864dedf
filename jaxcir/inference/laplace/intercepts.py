"""Random intercepts, nested or crossed, for a model whose rows are independent given them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
from jax import Array

from jaxcir.inference.laplace.block_integrand import BlockIntegrand
from jaxcir.inference.laplace.grouping import Grouping, Term, summed_effects
from jaxcir.inference.model import Model, Params, with_structure
from jaxcir.inference.structure import Structure
from jaxcir.numerics.densities import normal
from jaxcir.numerics.types import Numbers, PyTree

Groupings = Callable[[PyTree], Mapping[str, Grouping]]


def with_random_intercepts(rows: Model, terms: Sequence[Term], groupings: Groupings) -> Model:
    """`rows` takes each effect as if it were a parameter with an entry for each row, and has the standard deviations.

    What it derives is either one number, or has a first axis of rows, each of which depends on its own effects alone.
    """
    hooks = RandomIntercepts(rows, tuple(terms), groupings)
    model = replace(
        rows,
        log_likelihood=hooks.log_likelihood,
        start=hooks.start,
        simulate=hooks.simulate if rows.simulate else None,
        expected=None,
        latent=[term.name for term in terms],
        derived=hooks.given("derived") if rows.derived else None,
        moments=hooks.given("moments") if rows.moments else None,
        unseen=hooks.given("unseen") if rows.unseen else None,
        structure=Structure(),
    )
    return with_structure(model, integrand=hooks.integrand, hidden=hooks.hidden)


@dataclass(frozen=True)
class RandomIntercepts:
    """The hooks of the whole model, which hold for any tool. `integrand` takes its likelihood block by block."""

    rows: Model
    terms: tuple[Term, ...]
    groupings: Groupings

    def integrand(self, model: Model, params: Params, data: PyTree) -> BlockIntegrand:
        return BlockIntegrand(model, params, data, self.rows, self.terms, self.groupings(data))

    def effects(self, params: Params, data: PyTree) -> Params:
        return summed_effects(self.terms, self.groupings(data), params)

    def given(self, hook: str) -> Callable[[Params, PyTree], PyTree]:
        """A hook of the rows, for parameters that hold either the intercepts or the effects that they add up to."""

        def call(params: Params, data: PyTree) -> PyTree:
            effects = {} if self.terms[0].effect in params else self.effects(params, data)
            return getattr(self.rows, hook)(params | effects, data)

        return call

    def log_likelihood(self, params: Params, data: PyTree) -> Array:
        densities = (normal(params[term.name], jnp.zeros(()), params[term.sd][term.place] ** 2) for term in self.terms)
        return self.given("log_likelihood")(params, data) + sum(x.sum() for x in densities)

    def start(self, data: PyTree) -> dict[str, Numbers]:
        groupings = self.groupings(data)
        return dict(self.rows.start(data)) | {t.name: jnp.zeros(groupings[t.grouping].n_levels) for t in self.terms}

    def simulate(self, key: Array, params: Params, design: PyTree) -> PyTree:
        params = params | self.hidden(key, params, design)
        own_key = jax.random.split(key, 1 + len(self.terms))[0]
        return self.rows.hook("simulate", "this")(own_key, params | self.effects(params, design), design)

    def hidden(self, key: Array, params: Params, design: PyTree) -> Params:
        return {
            term.name: params[term.sd][term.place] * jax.random.normal(own, params[term.name].shape)
            for term, own in zip(self.terms, jax.random.split(key, 1 + len(self.terms))[1:], strict=True)
        }
