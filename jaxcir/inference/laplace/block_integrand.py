"""Laplace's method for random intercepts, in a time linear in the number of rows.

The rows' own curvatures, which one derivative for each effect gives, add up to an `Arrow`: the grouping with the most
levels has the blocks, and the others the border. Intercepts are in standard units, so a variance of 0 does no harm.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.inference.laplace.grouping import Grouping, Term, summed_effects
from jaxcir.inference.laplace.integrand import MAX_LATENT, Integrand
from jaxcir.inference.model import Model, Params, UncaughtMoments
from jaxcir.numerics.types import PyTree
from jaxcir.results.conditional import ConditionalFactor
from jaxcir.results.layout import Layout
from jaxcir.search.arrow import Arrow, Factored, root_of

# Of the rows times the levels in the border. Several arrays of this size are kept for each parameter.
MAX_CROSSINGS = 10_000_000
# Of Gauss-Hermite quadrature, for each effect. They give the mean of a lognormal with σ = 1.5 to 1%.
_N_NODES = 5
# The intercepts' own density has a curvature of 1, and data that leave less than this have flattened its top.
_FLAT_TOP = 0.6


class BlockIntegrand(Integrand):
    def __init__(
        self,
        model: Model,
        params: Params,
        data: PyTree,
        rows: Model,
        terms: Sequence[Term],
        groupings: Mapping[str, Grouping],
    ) -> None:
        super().__init__(model, params, data)
        self.rows, self.groupings = rows, groupings
        largest = max((term.grouping for term in terms), key=lambda name: groupings[name].n_levels)
        self.blocks, self.inner = groupings[largest], [term for term in terms if term.grouping == largest]
        self.outer = [term for term in terms if term.grouping != largest]
        self.effect_names = list(dict.fromkeys(term.effect for term in terms))
        self.in_border = Layout.of({term.name: np.empty(groupings[term.grouping].n_levels) for term in self.outer})
        n_rows, n_border = len(self.blocks.codes), self.in_border.size
        if n_border > min(MAX_LATENT, MAX_CROSSINGS // n_rows):
            raise ValueError(
                f"the grouping with the most levels ({largest}) may have any number, but the others have {n_border:,} "
                f"latent variables in all: the limit is {MAX_LATENT:,}, or {MAX_CROSSINGS:,} over the number of rows"
            )

    def start(self) -> Array:
        return jnp.zeros(len(self.inner) * self.blocks.n_levels + self.in_border.size)

    def complete(self, x: Array) -> Params:
        inner, outer = self._split(x)
        standard = [*inner, *self.in_border.unflatten(outer).values()]
        return self.params | {t.name: self._sd(t) * z for t, z in zip(self.inner + self.outer, standard, strict=True)}

    def log_density(self, x: Array) -> Array:
        return self._of_rows("log_likelihood", self._effects(x)) - (jnp.sum(x * x) + x.size * np.log(2 * np.pi)) / 2

    def curvature(self, x: Array) -> Arrow:
        return self._assembled(self._row_curvatures(x))

    def derived(self, mode: Array) -> Params:
        return self._averaged(*self._spread_of_effects(mode))

    def unseen(self, mode: Array) -> Sequence[UncaughtMoments]:
        """What is not linear in the intercepts is in no `conditional_factor`, and so adds to each row's variance."""
        if not self.rows.unseen:
            return ()
        centre, root = self._spread_of_effects(mode)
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

    def conditional_factor(self, mode: Array, layout: Layout) -> ConditionalFactor:
        centre, root = self._spread_of_effects(mode)
        factored = self._factored(self._row_curvatures(mode))
        parts = self._of_arrays(factored, lambda effects: self._averaged(effects, root), centre)
        parts |= {term.name: self._of_latent(factored, term) for term in self.inner + self.outer}
        nothing = (ConditionalFactor.of_dense(jnp.zeros((size, self.in_border.size))) for size in layout.sizes)
        return ConditionalFactor.stacked(
            [parts.get(name, still) for name, still in zip(layout.names, nothing, strict=True)]
        )

    def variances(self, mode: Array, arrays: Callable[[Params], list[Array]]) -> Array:
        """`arrays` must use the model's hooks, which take effects that are given in place of the intercepts."""

        def numbered(effects: Array) -> Params:
            return {f"{i:03}": x for i, x in enumerate(arrays(self._with(effects)))}

        parts = self._of_arrays(self._factored(self._row_curvatures(mode)), numbered, self._effects(mode))
        return jnp.concatenate([part.variances() for part in parts.values()])

    def _of_normal(self, curvature: Arrow) -> Arrow:
        """A site whose catches barely decline may have few animals or very many, and so a top with no curvature.

        Its integral stays finite, but Laplace's does not, and would draw the search to that point.
        """
        return curvature.kept_from_singular(_FLAT_TOP)

    def _factored(self, curvatures: Array) -> Factored:
        return self._of_normal(self._assembled(curvatures)).factor()

    def _sd(self, term: Term) -> Array:
        return self.params[term.sd][term.place]

    def _effect(self, term: Term) -> int:
        return self.effect_names.index(term.effect)

    def _columns(self, term: Term) -> Array:
        """For each row, its place in the border."""
        return self.in_border.span(term.name).start + self.groupings[term.grouping].codes

    def _split(self, x: Array) -> tuple[Array, Array]:
        n_inner = len(x) - self.in_border.size
        return x[:n_inner].reshape(len(self.inner), -1), x[n_inner:]

    def _effects(self, x: Array) -> Array:
        """[effect, row]."""
        effects = summed_effects(self.inner + self.outer, self.groupings, self.complete(x))
        return jnp.stack([effects[name] for name in self.effect_names])

    def _with(self, effects: Array) -> Params:
        return self.params | dict(zip(self.effect_names, effects, strict=True))

    def _of_rows(self, hook: str, effects: Array) -> PyTree:
        return getattr(self.rows, hook)(self._with(effects), self.data)

    def _row_curvatures(self, x: Array) -> Array:
        """[effect, effect, row]."""
        effects = self._effects(x)
        slope = jax.grad(lambda effects: self._of_rows("log_likelihood", effects))
        return -jnp.stack([jax.jvp(slope, (effects,), (seed,))[1] for seed in _seeds(effects)])

    def _assembled(self, curvatures: Array) -> Arrow:
        def between(a: Term, b: Term) -> Array:
            return self._sd(a) * self._sd(b) * curvatures[self._effect(a), self._effect(b)]

        blocks = [[self.blocks.summed(between(a, b)) + (a == b) for b in self.inner] for a in self.inner]
        coupling = jnp.zeros((len(self.inner), self.blocks.n_levels, self.in_border.size))
        border = jnp.eye(self.in_border.size)
        for (i, a), b in product(enumerate(self.inner), self.outer):
            coupling = coupling.at[i, self.blocks.codes, self._columns(b)].add(between(a, b))
        for a, b in product(self.outer, self.outer):
            border = border.at[self._columns(a), self._columns(b)].add(between(a, b))
        return Arrow(jnp.stack([jnp.stack(row) for row in blocks]), coupling, border)

    def _spread_of_effects(self, mode: Array) -> tuple[Array, Array]:
        """Each row's mean effects given the data, and a root of their covariance.

        That covariance is the slope of the log determinant in the row's curvature. Skew puts the mean beside the mode.
        """
        curvatures, pull = jax.vjp(self._row_curvatures, mode)
        arrow, assemble = jax.vjp(self._assembled, curvatures)
        [slopes] = assemble(jax.grad(lambda arrow: arrow.factor().log_det)(self._of_normal(arrow)))
        covariance = (slopes + jnp.swapaxes(slopes, 0, 1)) / 2
        mean = mode - self._of_normal(arrow).factor().solve(pull(covariance)[0]) / 2
        return self._effects(mean), root_of(covariance)

    def _averaged(self, centre: Array, root: Array) -> Params:
        def new(effects: Array) -> Params:
            return {name: x for name, x in self._of_rows("derived", effects).items() if name not in self.params}

        weights = _quadrature(len(centre))[1]
        return {name: jnp.tensordot(weights, x, 1) for name, x in _at_nodes(new, centre, root).items()}

    def _of_arrays(
        self, factored: Factored, arrays: Callable[[Array], Params], effects: Array
    ) -> dict[str, ConditionalFactor]:
        values, linear = jax.linearize(arrays, effects)
        by_effect, parts = [linear(seed) for seed in _seeds(effects)], {}
        for name, value in values.items():
            if value.ndim:
                parts[name] = self._of_rowwise(
                    factored, jnp.stack([x[name].reshape(len(value), -1) for x in by_effect])
                )
            else:
                slopes = jax.linear_transpose(lambda x, name=name: linear(self._effects(x))[name], self.start())(1.0)
                inner, outer = self._split(slopes[0])
                blocks = jnp.arange(self.blocks.n_levels)
                parts[name] = _whitened(factored, inner, blocks, jnp.zeros_like(blocks), outer[None])
        return parts

    def _of_rowwise(self, factored: Factored, slopes: Array) -> ConditionalFactor:
        """From [effect, row, entry]."""
        width, slopes = slopes.shape[2], slopes.reshape(len(slopes), -1)
        entries, outer = jnp.arange(slopes.shape[1]), jnp.zeros((slopes.shape[1], self.in_border.size))
        for term in self.outer:
            outer = outer.at[entries, self._columns(term).repeat(width)].add(
                self._sd(term) * slopes[self._effect(term)]
            )
        inner = jnp.stack([self._sd(term) * slopes[self._effect(term)] for term in self.inner])
        return _whitened(factored, inner, jnp.repeat(self.blocks.codes, width), entries, outer)

    def _of_latent(self, factored: Factored, term: Term) -> ConditionalFactor:
        if term in self.outer:
            own = self._sd(term) * root_of(factored.inverse_border)[self.in_border.span(term.name)]
            return ConditionalFactor.of_dense(own)
        blocks = jnp.arange(self.blocks.n_levels)
        inner = jnp.stack([jnp.full(len(blocks), self._sd(term) * (other == term)) for other in self.inner])
        return _whitened(factored, inner, blocks, blocks, jnp.zeros((len(blocks), self.in_border.size)))


def _whitened(factored: Factored, inner: Array, blocks: Array, rows: Array, outer: Array) -> ConditionalFactor:
    """From slopes. `inner[:, i]` is that of quantity `rows[i]` in `blocks[i]`, and `outer` is in the border."""
    (n_entries, n_blocks), n_rows = factored.reach.shape[:2], len(outer)
    values = jnp.sum(inner[:, None] * root_of(factored.inverse_blocks)[:, :, blocks], 0)
    columns = np.arange(n_entries)[:, None] * n_blocks + blocks[None]
    conditional = ConditionalFactor.of_sparse(n_rows, n_entries * n_blocks, rows[None], columns, values)
    if not outer.size:
        return conditional
    passed_on = jax.ops.segment_sum(jnp.sum(inner[..., None] * factored.reach[:, blocks], 0), rows, n_rows)
    return conditional.plus(ConditionalFactor.of_dense((outer - passed_on) @ root_of(factored.inverse_border)))


def _seeds(effects: Array) -> list[Array]:
    return [jnp.broadcast_to(row[:, None], effects.shape) for row in np.eye(len(effects))]


def _quadrature(n_effects: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes [node, effect] and weights for independent standard normals."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_N_NODES)
    picks = np.array(list(product(range(_N_NODES), repeat=n_effects)))
    return nodes[picks], (weights / weights.sum())[picks].prod(1)


def _at_nodes(function: Callable[[Array], PyTree], centre: Array, root: Array) -> PyTree:
    return jax.vmap(lambda node: function(centre + jnp.sum(root * node[None, :, None], 1)))(_quadrature(len(centre))[0])
