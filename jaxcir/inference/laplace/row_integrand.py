"""Laplace's method for random terms, where the rows are independent given them.

The plan, the factor and the errors are those of any model. But the rows' own curvatures add up to the Hessian, which so
takes one product for each effect, however the groupings cross. Terms are in standard units, so a variance of 0 does no
harm.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import combinations_with_replacement, product

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.inference.laplace.grouping import Groups, Term
from jaxcir.inference.laplace.integrand import MOST_IN_ORDER, Integrand
from jaxcir.inference.model import Model, Params, UncaughtMoments
from jaxcir.matrices.dense import inverted, root_of, transposed
from jaxcir.matrices.factor import factored, slopes_of_log_det
from jaxcir.matrices.patterns import Pattern, as_pattern
from jaxcir.matrices.plan import Plan
from jaxcir.matrices.tables import added, take
from jaxcir.numerics.types import PyTree
from jaxcir.results.layout import Layout

# Of Gauss-Hermite quadrature, for each effect. Five give the mean of a lognormal with σ = 1.5 to 1%. The effects after
# the first three get fewer.
_N_NODES, _FEWER_NODES = 5, 3
# The terms' own density has a curvature of 1, and data that leave less than this have flattened its top.
_FLAT_TOP = 0.6
# Of the rows times the levels of the smaller groupings, if a key is to draw those in their order.
_MOST_CROSSINGS = 10_000_000


class RowIntegrand(Integrand):
    """The terms of the grouping with the most levels come first. Each of those levels is a block."""

    advice = "Groupings that cross can have about 2,000 levels, apart from the largest; nested ones, any number"

    def __init__(
        self, model: Model, params: Params, data: PyTree, rows: Model, terms: Sequence[Term], groups: Groups
    ) -> None:
        super().__init__(model, params, data)
        self.rows, self.groups = rows, groups
        largest = max((term.grouping for term in terms), key=lambda name: groups.groupings[name].n_levels)
        self.terms = sorted(terms, key=lambda term: term.grouping != largest)
        self.effect_names = list(dict.fromkeys(term.effect for term in terms))
        n_inner = sum(term.grouping == largest for term in terms)
        self._blocks = np.arange(n_inner * groups.groupings[largest].n_levels).reshape(n_inner, -1)

    def start(self) -> Array:
        return jnp.zeros(self._size)

    def complete(self, x: Array) -> Params:
        standard = self._layout.unflatten(x)
        return self.params | {term.name: term.of_standard(self.params, standard) for term in self.terms}

    def log_density(self, x: Array) -> Array:
        return self._of_rows("log_likelihood", self._effects(x)) - (jnp.sum(x * x) + x.size * np.log(2 * np.pi)) / 2

    def curvature(self, x: Array) -> Array:
        return self._assembled(self._row_curvatures(x))

    def derived(self, mode: Array) -> Params:
        return self._averaged(*self._traced("_spread_of_effects", mode))

    def unseen(self, mode: Array) -> Sequence[UncaughtMoments]:
        """What is not linear in the terms is in no `conditional_factor`, and so adds to each row's variance."""
        if not self.rows.unseen:
            return ()
        centre, root = self._traced("_spread_of_effects", mode)
        nodes, weights = _quadrature(len(centre))

        def moments(effects: Array) -> list[tuple[Array, Array]]:
            return [(animals.mean, animals.variance) for animals in self._of_rows("unseen", effects)]

        found = []
        for animals, (means, variances) in zip(
            self._of_rows("unseen", centre), _at_nodes(moments, centre, root), strict=True
        ):
            mean = weights @ means
            curved = weights @ (means - mean[None]) ** 2 - jnp.sum(((weights[:, None] * nodes).T @ means) ** 2, 0)
            found.append(animals._replace(mean=mean, variance=weights @ variances + jnp.maximum(curved, 0)))
        return found

    def deciding(self) -> frozenset[int]:
        return frozenset()

    def _of_normal(self, curvature: Array) -> Array:
        """A site whose catches barely decline may have few animals or very many, and so a top with no curvature.

        Its integral stays finite, but Laplace's does not, and would draw the search to that point. So a block's weakest
        curvature is raised smoothly, to no less than a third of `_FLAT_TOP`.
        """
        places = self._once("blocks", lambda: self.plan.places(self._blocks[:, None], self._blocks[None]))
        diagonal = np.eye(len(places), dtype=bool)
        weakest = 1 / jnp.max(jnp.sum(diagonal[:, :, None] * inverted(take(curvature, places))[0], 1), 0)
        rise = _FLAT_TOP / 3 * jnp.maximum(1 - weakest / _FLAT_TOP, 0) ** 3
        return added(curvature, places[diagonal], jnp.broadcast_to(rise, self._blocks.shape))

    def _quantities_about(self, mode: Array) -> Callable[[Array], Params]:
        centre, root = self._traced("_spread_of_effects", mode)
        return lambda x: self._averaged(centre + self._effects(x - mode), root) | self.complete(x)

    def _plan_to_draw(self) -> Plan:
        border = np.arange(self._blocks.size, self._size)
        is_small = len(border) <= min(MOST_IN_ORDER, _MOST_CROSSINGS // self._variables.shape[1])
        return Plan.of(self._pattern, border) if is_small else self.plan

    @cached_property
    def _layout(self) -> Layout:
        return Layout.of({term.name: np.empty(self.groups.groupings[term.grouping].n_levels) for term in self.terms})

    @cached_property
    def _variables(self) -> np.ndarray:
        """[term, row]."""
        return np.stack([self._layout.span(x.name).start + self.groups.groupings[x.grouping].codes for x in self.terms])

    @property
    def _pattern(self) -> Pattern:
        variables, rows = self._variables.ravel(), np.indices(self._variables.shape)[1].ravel()
        reads = as_pattern((np.ones(len(rows), bool), (rows, variables)))
        return (reads.T @ reads).tocsr()

    def _effects(self, x: Array) -> Array:
        """[effect, row]."""
        effects = self.groups.effects(self.terms, self.complete(x))
        return jnp.stack([effects[name] for name in self.effect_names])

    def _of_rows(self, hook: str, effects: Array) -> PyTree:
        return getattr(self.rows, hook)(self.params | dict(zip(self.effect_names, effects, strict=True)), self.data)

    def _row_curvatures(self, x: Array) -> Array:
        """[effect, effect, row]."""
        effects = self._effects(x)
        slope = jax.grad(lambda effects: self._of_rows("log_likelihood", effects))
        seeds = (jnp.broadcast_to(row[:, None], effects.shape) for row in np.eye(len(effects)))
        return -jnp.stack([jax.jvp(slope, (effects,), (seed,))[1] for seed in seeds])

    def _assembled(self, curvatures: Array) -> Array:
        moves: dict[str, list[tuple[int, Array]]] = {term.name: [] for term in self.terms}
        for term in self.terms:
            for name, loading in term.loadings(self.params).items():
                moves[name].append((self.effect_names.index(term.effect), self.groups.weighted(term, loading)))
        pairs = list(combinations_with_replacement(moves.values(), 2))
        values = [sum(x * y * curvatures[i, j] for (i, x), (j, y) in product(a, b)) for a, b in pairs]
        places = self._once("pairs", lambda: self.plan.places(*self._variables[np.stack(np.triu_indices(len(moves)))]))
        return added(jnp.where(self.plan.is_diagonal, 1.0, 0.0), places, jnp.stack(values))

    def _spread_of_effects(self, mode: Array) -> tuple[Array, Array]:
        """Each row's mean effects given the data, and a root of their covariance.

        That covariance is the slope of the log determinant in the row's curvature. Skew puts the mean beside the mode.
        """
        curvatures, pull = jax.vjp(self._row_curvatures, mode)
        entries, assemble = jax.vjp(self._assembled, curvatures)
        factor = factored(self.plan, self._of_normal(entries))
        [slopes] = assemble(slopes_of_log_det(factor))
        covariance = (slopes + transposed(slopes)) / 2
        return self._effects(mode - factor.solve(pull(covariance)[0]) / 2), root_of(covariance)

    def _averaged(self, centre: Array, root: Array) -> Params:
        def new(effects: Array) -> Params:
            return {name: x for name, x in self._of_rows("derived", effects).items() if name not in self.params}

        weights = _quadrature(len(centre))[1]
        return {name: jnp.tensordot(weights, x, 1) for name, x in _at_nodes(new, centre, root).items()}


def _quadrature(n_effects: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes [node, effect] and weights for independent standard normals."""
    rules = [np.polynomial.hermite_e.hermegauss(_N_NODES if i < 3 else _FEWER_NODES) for i in range(n_effects)]
    nodes, weights = (np.array(list(product(*each))) for each in zip(*rules, strict=True))
    return nodes, weights.prod(1) / weights.prod(1).sum()


def _at_nodes(function: Callable[[Array], PyTree], centre: Array, root: Array) -> PyTree:
    return jax.vmap(lambda node: function(centre + jnp.sum(root * node[None, :, None], 1)))(_quadrature(len(centre))[0])
