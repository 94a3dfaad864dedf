"""Laplace's method for a join, a model at a time, so that each keeps its own structure."""

from collections.abc import Sequence
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.inference.joining.members import Members
from jaxcir.inference.laplace.indices import for_indices
from jaxcir.inference.laplace.integrand import Integrand, as_log_likelihood, integrand_of
from jaxcir.inference.laplace.patterns import with_constants
from jaxcir.inference.model import Model, Params, UncaughtMoments
from jaxcir.numerics.types import PyTree
from jaxcir.results.conditional import ConditionalFactor
from jaxcir.results.layout import Layout
from jaxcir.results.status import warn


def joined_integrand(joined: Members, model: Model, params: Params, data: PyTree) -> Integrand:
    """The models' latent variables are independent, unless one takes a quantity that another makes from its own."""
    by_member = _ByMember(joined, model, params, data)
    random = {m.names[name] for m in by_member.members if m.key in by_member.parts for name in m.derived}
    for member in by_member.members:
        if taken := random & {member.names[name] for name in member.params if name in member.names}:
            warn(
                f"{member.key} takes {min(taken)} from a model with random effects, so the join is not taken a model "
                "at a time. That is far slower if it makes many of them meet."
            )
            return Integrand(model, params, data)
    return by_member


class _ByMember(Integrand):
    def __init__(self, joined: Members, model: Model, params: Params, data: PyTree) -> None:
        super().__init__(model, params, data)
        self.joined, self.members = joined, list(joined.each(self.params, self.data))
        known = with_constants(model, data) if model.structure.constants else dict.fromkeys(joined.models)
        self.parts = {
            m.key: integrand_of(for_indices(m.model, known[m.key]), m.params, m.data)
            for m in self.members
            if m.model.declared("latent", m.data)
        }

    def start(self) -> Array:
        return jnp.concatenate([part.start() for part in self.parts.values()])

    def search(self) -> PyTree:
        return {key: part.search() for key, part in self.parts.items()}

    def point_of(self, found: PyTree) -> Array:
        return jnp.concatenate([part.point_of(found[key]) for key, part in self.parts.items()])

    def mode(self, found: PyTree = None) -> Array:
        return jnp.concatenate([part.mode(found and found[key]) for key, part in self.parts.items()])

    def deciding(self) -> frozenset[int]:
        numbers = jax.tree.unflatten(jax.tree.structure(self.data), range(len(jax.tree.leaves(self.data))))
        return frozenset(jax.tree.leaves(numbers[key])[i] for key, part in self.parts.items() for i in part.deciding())

    def log_integral(self) -> Array:
        return jnp.asarray(
            sum(
                self.parts[m.key].log_integral()
                if m.key in self.parts
                else as_log_likelihood(m.model.log_likelihood(m.params, m.data))
                for m in self.members
            )
        )

    def complete(self, x: Array) -> Params:
        each = {key: self.parts[key].complete(own) for key, own in self._split(x).items()}
        return self.params | {f"{key}.{name}": each[key][name] for key in each for name in self.parts[key].latent}

    def derived(self, mode: Array) -> Params:
        each = {key: self.parts[key].derived(own) for key, own in self._split(mode).items()}
        return {
            joint: each.get(m.key, m.derived)[name]
            for m in self.members
            for name in m.derived
            for joint in self.joined.aliases(m, name, self.members)
        }

    def unseen(self, mode: Array) -> Sequence[UncaughtMoments]:
        each = {key: self.parts[key].unseen(own) for key, own in self._split(mode).items()}
        each |= {m.key: m.model.unseen(m.params, m.data) for m in self.members if m.model.unseen and m.key not in each}
        return [self.joined.renamed(m, x, self.members) for m in self.members for x in each.get(m.key, ())]

    def conditional_factor(self, mode: Array, layout: Layout, to_draw: bool = False) -> ConditionalFactor:
        factors, modes = [], self._split(mode)
        for member in (member for member in self.members if member.key in self.parts):
            own = {joint: name for name in member.names for joint in self.joined.aliases(member, name, self.members)}
            # The whole's quantities under the member's names for them, and under no name if they are another's.
            seen = Layout(tuple(own.get(joint, "") for joint in layout.names), layout.shapes, layout.axes)
            factors.append(self.parts[member.key].conditional_factor(modes[member.key], seen, to_draw))
        return reduce(ConditionalFactor.plus, factors)

    def leverage(self, mode: Array) -> Array:
        return jnp.asarray(sum(self.parts[key].leverage(own) for key, own in self._split(mode).items()))

    def _split(self, x: Array) -> dict[str, Array]:
        ends = np.cumsum([part.start().size for part in self.parts.values()])
        return dict(zip(self.parts, jnp.split(x, ends[:-1]), strict=True))
