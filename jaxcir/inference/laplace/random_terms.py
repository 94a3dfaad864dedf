"""Random intercepts and slopes, nested or crossed, for a model whose rows are independent given them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
from jax import Array

from jaxcir.inference.laplace.grouping import Groups, Term
from jaxcir.inference.laplace.row_integrand import RowIntegrand
from jaxcir.inference.model import Model, Params, with_structure
from jaxcir.inference.structure import Structure
from jaxcir.numerics.densities import normal
from jaxcir.numerics.types import Numbers, PyTree


def with_random_terms(rows: Model, terms: Sequence[Term], groups: Callable[[PyTree], Groups]) -> Model:
    """`rows` takes each effect as if it were a parameter with an entry for each row, and has the standard deviations.

    What it derives is either one number, or has a first axis of rows, each of which depends on its own effects alone.
    """
    hooks = RandomTerms(rows, tuple(terms), groups)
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
class RandomTerms:
    """The hooks of the whole model, which hold for any tool. `integrand` takes its likelihood row by row."""

    rows: Model
    terms: tuple[Term, ...]
    groups: Callable[[PyTree], Groups]

    def integrand(self, model: Model, params: Params, data: PyTree) -> RowIntegrand:
        return RowIntegrand(model, params, data, self.rows, self.terms, self.groups(data))

    def effects(self, params: Params, data: PyTree) -> Params:
        return self.groups(data).effects(self.terms, params)

    def given(self, hook: str) -> Callable[[Params, PyTree], PyTree]:
        """A hook of the rows, for parameters that hold the terms."""
        return lambda params, data: getattr(self.rows, hook)(params | self.effects(params, data), data)

    def log_likelihood(self, params: Params, data: PyTree) -> Array:
        total, standard = self.given("log_likelihood")(params, data), Params()
        for term in self.terms:
            mean, sd = term.of_standard(params, standard | {term.name: jnp.zeros(())}), term.loadings(params)[term.name]
            standard[term.name] = (params[term.name] - mean) / sd
            total += normal(params[term.name], mean, sd**2).sum()
        return total

    def start(self, data: PyTree) -> dict[str, Numbers]:
        groupings = self.groups(data).groupings
        return dict(self.rows.start(data)) | {t.name: jnp.zeros(groupings[t.grouping].n_levels) for t in self.terms}

    def simulate(self, key: Array, params: Params, design: PyTree) -> PyTree:
        params = params | self.hidden(key, params, design)
        own_key = jax.random.split(key, 1 + len(self.terms))[0]
        return self.rows.hook("simulate", "this")(own_key, params | self.effects(params, design), design)

    def hidden(self, key: Array, params: Params, design: PyTree) -> Params:
        standard = {
            term.name: jax.random.normal(own, params[term.name].shape)
            for term, own in zip(self.terms, jax.random.split(key, 1 + len(self.terms))[1:], strict=True)
        }
        return {term.name: term.of_standard(params, standard) for term in self.terms}
