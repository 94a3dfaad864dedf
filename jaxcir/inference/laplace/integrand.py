"""Laplace's method: log ∫ exp f(u) du ≈ f(û) − ½ log det(−∇²f(û)/2π), at the mode û (Tierney & Kadane 1986)."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.inference.model import Model, Params, UncaughtMoments
from jaxcir.numerics.guards import divide
from jaxcir.numerics.types import PyTree
from jaxcir.results.conditional import ConditionalFactor
from jaxcir.results.layout import Layout
from jaxcir.search.arrow import Arrow, root_of
from jaxcir.search.mode import Density, find_mode, follow_mode

# Where any may meet any other, each Newton step costs the cube of this.
MAX_LATENT = 1000


class Integrand:
    """A model's joint density at given parameters, as a function of its latent variables in one vector.

    This assumes nothing of how they meet. A model whose `structure` says more has a subclass.
    """

    def __init__(self, model: Model, params: Params, data: PyTree) -> None:
        self.model, self.data, self.latent = model, data, model.declared("latent", data)
        self.params = {name: x for name, x in params.items() if name not in self.latent}

    def start(self) -> Array:
        if self._layout.size > MAX_LATENT:
            raise ValueError(
                f"a model may have {MAX_LATENT:,} latent variables; this one has {self._layout.size:,}. Write it for "
                "one group, and fit a stack of the groups with jaxcir.pool, which has no limit on their number"
            )
        return self._layout.flatten(self.model.start(self.data))

    def log_density(self, x: Array) -> Array:
        return as_log_likelihood(self.model.log_likelihood(self.complete(x), self.data))

    def curvature(self, x: Array) -> Arrow:
        return Arrow.dense(-jax.hessian(self.log_density)(x))

    def complete(self, x: Array) -> Params:
        """The parameters, and the latent variables by name."""
        return self.params | self._layout.unflatten(x)

    def derived(self, mode: Array) -> Params:
        """Their best values, given the data."""
        derived = self.model.derived(self.complete(mode), self.data) if self.model.derived else {}
        return {name: jnp.asarray(x, float) for name, x in derived.items()}

    def unseen(self, mode: Array) -> Sequence[UncaughtMoments]:
        return self.model.unseen(self.complete(mode), self.data) if self.model.unseen else ()

    def conditional_factor(self, mode: Array, layout: Layout) -> ConditionalFactor:
        """Of every quantity, as far as it is due to the latent variables."""
        return self._conditional(mode, lambda x: layout.flatten({**self.derived(x), **self.complete(x)}, 0))

    def leverage(self, mode: Array) -> Array:
        """The share of each observation's variance that the latent variables give to its mean, summed."""

        def of_moments(which: int, params: Params) -> list[Array]:
            moments = [jax.tree.leaves(x) for x in self.model.hook("moments", "this")(params, self.data)]
            return [jnp.broadcast_to(x, like.shape) for x, like in zip(moments[which], moments[0], strict=True)]

        variances = jnp.concatenate([*map(jnp.ravel, of_moments(2, self.complete(mode)))])
        return jnp.where(variances > 0, divide(self.variances(mode, partial(of_moments, 1)), variances), 0).sum()

    def variances(self, mode: Array, arrays: Callable[[Params], list[Array]]) -> Array:
        """Of some arrays made from the parameters, flat, as far as they are due to the latent variables."""
        return self._conditional(
            mode, lambda x: jnp.concatenate([*map(jnp.ravel, arrays(self.complete(x)))])
        ).variances()

    def mode(self, known: Array | None = None) -> Array:
        """With its derivatives. One that is `known` saves the search."""
        return follow_mode(self._density, find_mode(self._density, self.start()) if known is None else known)

    def log_integral(self) -> Array:
        mode = self.mode()
        log_det = self._of_normal(self._density.curvature(mode)).factor().log_det
        return self.log_density(mode) - (log_det - mode.size * np.log(2 * np.pi)) / 2

    def _of_normal(self, curvature: Arrow) -> Arrow:
        """That of the normal density which stands for the integrand, given its own at the mode."""
        return curvature

    def _conditional(self, mode: Array, flat: Callable[[Array], Array]) -> ConditionalFactor:
        root = root_of(self._density.curvature(mode).factor().inverse_border)
        return ConditionalFactor.of_dense(jax.jacfwd(flat)(mode) @ root)

    @cached_property
    def _layout(self) -> Layout:
        start = self.model.start(self.data)
        return Layout.of({name: jnp.asarray(start[name]) for name in self.latent})

    @cached_property
    def _density(self) -> Density:
        return Density.of(self.log_density, self.curvature, self.start())


def integrand_of(model: Model, params: Params, data: PyTree) -> Integrand:
    return (model.structure.integrand or Integrand)(model, params, data)


def as_log_likelihood(log_density: Array) -> Array:
    if jnp.shape(log_density) != ():
        raise ValueError(f"log_likelihood must return a scalar; got shape {jnp.shape(log_density)}")
    return jnp.asarray(log_density, float)
