"""Laplace's method: log ∫ exp f(u) du ≈ f(û) − ½ log det(−∇²f(û)/2π), at the mode û (Tierney & Kadane 1986)."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.compiling import compiled
from jaxcir.inference.laplace.conditional import Slopes, conditional_factor
from jaxcir.inference.laplace.patterns import remembered, with_constants
from jaxcir.inference.model import Model, Params, UncaughtMoments
from jaxcir.loops.rewriting import rewritten
from jaxcir.matrices.factor import log_det
from jaxcir.matrices.limits import TooDense
from jaxcir.matrices.patterns import Pattern
from jaxcir.matrices.plan import Plan
from jaxcir.matrices.products import Products
from jaxcir.matrices.sparsity import Sparsity, sparsity_of
from jaxcir.numerics.guards import divide
from jaxcir.numerics.types import PyTree
from jaxcir.results.conditional import ConditionalFactor
from jaxcir.results.layout import Layout
from jaxcir.search.mode import Expansion, find_mode, follow_mode

# So few latent variables are not worth looking for a pattern in.
_FEW = 6
# Up to so many are never refused, and a key draws them through the triangular root of their order, whatever the plan.
MOST_IN_ORDER = 1000
# A tape is quicker for knowing an index. But a large constant is copied many times as a program is compiled.
_SMALL_COLUMN = 10_000
_IF_TRACED = (
    ". An index in the data may name any of them if it is traced, differs within a pool, or is drawn in a simulation: "
    "let the model close over it"
)

# From an integrand and its latent variables to a vector.
Flat = Callable[["Integrand", Array], Array]


class Integrand:
    """A model's joint density at given parameters, as a function of its latent variables in one vector.

    How they meet is read from the model's own program. A model whose `structure` says more has a subclass.
    """

    # For a pattern that is too dense.
    advice = (
        "Each term of the likelihood should read only a few of them. So make the states of a series latent, and not "
        "its steps; use AR1, and not one MultivariateNormal; and do not centre them, or hold their sum"
    )

    def __init__(self, model: Model, params: Params, data: PyTree) -> None:
        self.model, self.latent = model, model.declared("latent", data)
        self.data = with_constants(model, data, _SMALL_COLUMN)
        self.params = {name: x for name, x in params.items() if name not in self.latent}

    def start(self) -> Array:
        return self._layout.flatten(self.model.start(self.data))

    def log_density(self, x: Array) -> Array:
        return as_log_likelihood(rewritten(lambda x: self.model.log_likelihood(self.complete(x), self.data), x))

    def curvature(self, x: Array) -> Array:
        """Minus the Hessian, as the entries of the `plan`."""
        return -self._products.entries(partial(self._traced, "_gradient"), x)

    @property
    def plan(self) -> Plan:
        def planned() -> Plan:
            pattern = self._pattern
            return Plan.dense(self._size) if pattern is None else Plan.of(pattern)

        return self._once("plan", planned)

    def complete(self, x: Array) -> Params:
        """The parameters, and the latent variables by name."""
        return self.params | self._layout.unflatten(x)

    def derived(self, mode: Array) -> Params:
        """Their best values, given the data."""
        derived = self.model.derived(self.complete(mode), self.data) if self.model.derived else {}
        return {name: jnp.asarray(x, float) for name, x in derived.items()}

    def unseen(self, mode: Array) -> Sequence[UncaughtMoments]:
        return self.model.unseen(self.complete(mode), self.data) if self.model.unseen else ()

    def conditional_factor(self, mode: Array, layout: Layout, to_draw: bool = False) -> ConditionalFactor:
        """Of every quantity, as far as it is due to the latent variables."""

        def flat(integrand: Integrand, x: Array) -> Array:
            return layout.flatten({**Integrand.derived(integrand, x), **integrand.complete(x)}, 0)

        values = self._quantities_about(mode)
        return self._conditional(layout, flat, lambda x: layout.flatten(values(x), 0), mode, to_draw)

    def leverage(self, mode: Array) -> Array:
        """The share of each observation's variance that the latent variables give to its mean, summed."""

        def of_moments(which: int, integrand: Integrand, x: Array) -> Array:
            moments = integrand.model.hook("moments", "this")(integrand.complete(x), integrand.data)
            pairs = zip(jax.tree.leaves(moments[which]), jax.tree.leaves(moments[0]), strict=True)
            return jnp.concatenate([jnp.broadcast_to(x, like.shape).astype(float).ravel() for x, like in pairs])

        variances, means = of_moments(2, self, mode), partial(of_moments, 1)
        due = self._conditional("means", means, partial(means, self), mode).variances()
        return jnp.where(variances > 0, divide(due, variances), 0).sum()

    def search(self) -> PyTree:
        """What `mode` takes to save a search."""
        return _traced(self.model, "_search", *lax.stop_gradient((self.params, self.data)))

    def point_of(self, found: PyTree) -> Array:
        return found.point

    def mode(self, found: PyTree = None) -> Array:
        """With its derivatives."""
        return follow_mode(partial(self._traced, "_gradient"), self.search() if found is None else found)

    def log_integral(self) -> Array:
        mode = self.mode()
        normal = self._of_normal(self._traced("curvature", mode))
        return self._traced("log_density", mode) - (log_det(self.plan, normal) - mode.size * np.log(2 * np.pi)) / 2

    def deciding(self) -> frozenset[int]:
        """The leaves of the data whose values might show that fewer variables meet."""

        def derived(integrand: Integrand, x: Array) -> Array:
            values = integrand.derived(x)
            return Layout.of(values).flatten(values) if values else x

        leaves = frozenset(range(len(jax.tree.leaves(self.data))))
        return leaves & (self._hessian.deciding | self._sparsity(derived).deciding)

    def _of_normal(self, curvature: Array) -> Array:
        """That of the normal density which stands for the integrand, given its own at the mode."""
        return curvature

    def _quantities_about(self, mode: Array) -> Callable[[Array], Params]:
        """A function whose slopes at the mode are those that the quantities' errors rest on."""
        return lambda x: self.derived(x) | self.complete(x)

    def _plan_to_draw(self) -> Plan:
        return Plan.dense(self._size) if self._size <= MOST_IN_ORDER else self.plan

    def _conditional(
        self, name: Hashable, flat: Flat, values: Callable[[Array], Array], mode: Array, to_draw: bool = False
    ) -> ConditionalFactor:
        """Of the `values`, which depend on the same variables as `flat`."""

        def slopes() -> Slopes:
            plan, n_rows = self._plan_to_draw() if to_draw else self.plan, jax.eval_shape(values, mode).size
            if not len(plan.inner):
                return Slopes.of_border(plan, n_rows)
            try:
                return Slopes.of(self._sparsity(flat), n_rows, plan, self._pattern)
            except TooDense as cause:
                if self._size <= MOST_IN_ORDER:
                    return Slopes.of_border(Plan.dense(self._size), n_rows)
                raise ValueError(
                    f"too many quantities each depend on too many of the {self._size:,} latent variables: {cause}. "
                    "Report fewer of them: a fit's `transform` gives any one afterwards"
                ) from None

        normal = self._of_normal(self._traced("curvature", mode))
        return conditional_factor(values, mode, self.plan, normal, self._once((name, to_draw), slopes))

    def _gradient(self, x: Array) -> Array:
        return jax.grad(partial(self._traced, "log_density"))(x)

    def _search(self) -> PyTree:
        def expand(x: Array) -> Expansion:
            return Expansion(*(self._traced(name, x) for name in ("log_density", "_gradient", "curvature")))

        return find_mode(expand, self.plan, self.start())

    def _traced(self, method: str, x: Array) -> Array:
        return _traced(self.model, method, self.params, self.data, x)

    def _sparsity(self, flat: Flat) -> Sparsity:
        def function(x: Array, data: PyTree, params: Params) -> Array:
            return flat(integrand_of(self.model, params, with_constants(self.model, data)), x)

        return sparsity_of(function, self.start(), self.data, self.params)

    def _once(self, name: Hashable, find: Callable[[], PyTree]) -> PyTree:
        def refused() -> PyTree:
            try:
                return find()
            except TooDense as cause:
                advice = self.advice + (_IF_TRACED if self.deciding() else "")
                raise ValueError(
                    f"the {self._size:,} latent variables meet one another too densely: {cause}. {advice}"
                ) from None

        return remembered(self.model, self.data, name, refused)

    @property
    def _hessian(self) -> Sparsity:
        def read() -> Sparsity:
            if self._size <= _FEW:
                return Sparsity(None, frozenset(), self._size)
            return self._sparsity(lambda integrand, x: jax.grad(integrand.log_density)(x))

        return self._once("hessian", read)

    @property
    def _pattern(self) -> Pattern | None:
        return self._hessian.pattern

    @property
    def _products(self) -> Products:
        return self._once("products", lambda: Products.of_hessian(self._pattern, self.plan, self._hessian.widest))

    @property
    def _size(self) -> int:
        return self._layout.size

    @cached_property
    def _layout(self) -> Layout:
        def laid_out() -> Layout:
            start = self.model.start(self.data)
            return Layout.of({name: jnp.asarray(start[name]) for name in self.latent})

        return self._once("layout", laid_out)


def integrand_of(model: Model, params: Params, data: PyTree) -> Integrand:
    return (model.structure.integrand or Integrand)(model, params, data)


def as_log_likelihood(log_density: Array) -> Array:
    if jnp.shape(log_density) != ():
        raise ValueError(f"log_likelihood must return a scalar; got shape {jnp.shape(log_density)}")
    return jnp.asarray(log_density, float)


@compiled
def _traced(model: Model, method: str, params: Params, data: PyTree, *args: Array) -> PyTree:
    """So that each method, and each of its derivatives, is traced once."""
    return getattr(integrand_of(model, params, data), method)(*args)
