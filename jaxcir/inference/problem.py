"""A model and its data as a maximisation, and the status of its result."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.compiling import jacobian
from jaxcir.inference.model import Model, Params
from jaxcir.inference.prediction import Prediction
from jaxcir.inference.regression import flat_coordinates
from jaxcir.inference.request import Request
from jaxcir.inference.setup import Setup, target_mask
from jaxcir.inference.space import Moments, moments, quantities, surface
from jaxcir.numerics.types import Truth
from jaxcir.results.estimate import Fit
from jaxcir.results.status import Status, rank
from jaxcir.search.derivatives import Quadratic, Surface
from jaxcir.search.maximize import Multistart, Search, maximize
from jaxcir.search.optimum import Optimum


class Outcome(NamedTuple):
    optimum: Optimum
    status: Array
    culprits: Array  # the parameters to which the status is due


class Focus(NamedTuple):
    """What the profile of one entry needs. In a pool, it is of one data set, whose `surface` feels all the others."""

    problem: "Problem"
    fit: Fit
    place: Array
    surface: Surface
    search: Search
    all_params: Callable[[Array], Params]  # from a point to the parameters of the whole model
    own_params: Callable[[Params], Params]  # and from those to the problem's


class Problem:
    """Of one data set, with no latent variables."""

    latent: Sequence[str] = ()
    # Whether a target calls for a multistart if it is poorly known, and leaves no estimate if it is undetermined.
    is_thorough = True

    def __init__(self, model: Model, request: Request, setup: Setup) -> None:
        self.model, self.request, self.data, self.setup = model, request, request.data, setup
        self.space, self.search, self.layout, self.bounds, _ = setup
        self.parameters = self.space.parameters
        self.targets = target_mask(model, self.data, self.parameters)

    @property
    def multistart(self) -> Multistart:
        return Multistart(self.is_thorough, retries=bool(self.latent))

    def declared(self, name: str) -> Any:
        return self.model.declared(name, self.data)

    def settled(self, point: Array) -> Self:
        """For questions about this one point."""
        return self

    def settled_at(self, params: Params) -> Self:
        """The same for these parameters."""
        return self

    def surface(self, point: Array) -> Quadratic:
        return surface(self.model, self.space, self.data, point)

    def params(self, point: Array, drift: Array | None = None) -> Params:
        """What a point stands for; see `Space.place`."""
        return self.parameters.unflatten(self.space.place(self.model, self.data, point, drift).natural)

    def hook_params(self, point: Array) -> Params:
        """`params`, with the exact coordinates of any regression."""
        return self.params(point) | self.space.coordinates(self.model, point)

    def quantities(self, params: Params) -> Params:
        """The derived quantities, parameters and latent variables, in the order in which they are printed."""
        return self._as_given(params)

    def values(self, point: Array) -> Array:
        """Every quantity, flat."""
        return self.layout.flatten(self.quantities(self.hook_params(point)))

    def limits(self, optimum: Optimum) -> Array:
        """The same, with the parameters that drift at their ends. The problem must be `settled` at the optimum."""
        return lax.stop_gradient(self.layout.flatten(self._as_given(self.params(optimum.point, optimum.drift))))

    def prediction(self, params: Params) -> Prediction | None:
        """What stays uncertain at these parameters; None if nothing does."""
        return self._of_uncaught(params)

    def drawn(self, key: Array, params: Params) -> Params:
        """What the predicted quantities might truly be, given the data and these parameters; NaN for the others."""
        return self._drawn(key, self.quantities(params), self.prediction(params))

    def realised(self, key: Array, params: Params) -> Params:
        """Every quantity, where `params` hold the true latent variables. Uncaught animals are drawn given those."""
        values = self._as_given(params)
        return with_draws(values, self._drawn(key, values, self._of_uncaught(params))) if self.model.unseen else values

    def moments(self, point: Array, tool: str) -> Moments:
        self.model.hook("moments", tool)
        return moments(self.model, self.space, self.data, point, self._latent_at(point))

    def degrees_of_freedom(self, point: Array, tool: str) -> Array:
        """Observations, less the totals taken as given, the free parameters, and what the latent variables spend."""
        return self._to_spare(self.moments(point, tool).variances) - self._leverage(point)

    def degrees_of_test(self, point: Array, tool: str) -> Array:
        """The same, but counting an observation to which a limit has left no variance."""
        return self.spare_at_start(tool) - self._leverage(point)

    def spare_at_start(self, tool: str) -> Array:
        self.model.hook("moments", tool)
        point = self.search.fallback
        return self._to_spare(moments(self.model, self.space, self.data, point, self._latent_at_start(point)).variances)

    def focus(self, fit: Fit, place: Array) -> Focus:
        return Focus(self, fit, place, self.surface, self.search, self.params, lambda params: params)

    def first_order_information(self) -> Array:
        """About the coordinates of a regression, leaving out what only a link's curvature gives."""

        def told(point: Array) -> tuple[Array, None]:
            assert self.model.structure.regression
            params = self.space.exact_params(self.model, self.data, point)
            return self.model.structure.regression.first_order(params, self.data), None

        slopes = lax.stop_gradient(jacobian(told, self.search.fallback)[0])
        return slopes.T @ slopes / len(slopes)

    def confounded(self, among: Truth = True) -> Truth:
        """The coordinates that this information cannot tell apart, if those that are not `among` them are known."""
        if not self.space.frames:
            return np.zeros(self.parameters.size, bool)
        return flat_coordinates(self.first_order_information(), self.space.free & self.space.is_framed & among)

    def solve(self) -> Outcome:
        optimum = maximize(self.surface, self.search._replace(n_starts=self.request.n_starts), self.multistart)
        return self.judge(
            optimum, self.spare_at_start("fit") < 0 if self.model.moments else np.False_, self.confounded()
        )

    def judge(self, optimum: Optimum, saturated: Truth, confounded: Truth) -> Outcome:
        """`saturated` if there are more unknowns than observations."""
        optimum = self.space.in_parameters(optimum._replace(flat=optimum.flat & optimum.converged), confounded)
        has_missing = ~jnp.all(jnp.array([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(self.data)], bool))
        search = self.search._replace(targets=jnp.asarray(self.targets))
        needed = self.targets & self.is_thorough
        return Outcome(optimum, *_judge(optimum, search, needed, self._ends(optimum), saturated, has_missing))

    def _to_spare(self, variances: Array) -> Array:
        given = self.model.constraints(self.data) if self.model.constraints else 0
        return jnp.sum(variances > 0) - given - jnp.sum(self.space.free)

    def _as_given(self, params: Params) -> Params:
        every = quantities(self.model, params, self.data)[0] | params
        return {name: every[name] for name in self.layout.names}

    def _of_uncaught(self, params: Params) -> Prediction | None:
        unseen = self.model.unseen
        return Prediction.of(self.layout, (), None, unseen(params, self.data)) if unseen else None

    def _drawn(self, key: Array, values: Params, prediction: Prediction | None) -> Params:
        assert prediction is not None
        return self.layout.unflatten(prediction.draw(key, self.layout.flatten(values), self.bounds))

    def _ends(self, optimum: Optimum) -> Array:
        """The limit toward which each parameter drifts."""
        _, _, low, high = self.space.place(self.model, self.data, optimum.point)
        return jnp.where(optimum.drift > 0, high, low)

    def _latent_at(self, point: Array) -> Params:
        return {}

    def _latent_at_start(self, point: Array) -> Params:
        return {}

    def _leverage(self, point: Array) -> Array | int:
        return 0


def with_draws(values: Params, drawn: Params) -> Params:
    """Each of the values that is finite, and has a draw, gives way to that."""
    return {name: jnp.where(jnp.isfinite(x) & ~jnp.isnan(drawn[name]), drawn[name], x) for name, x in values.items()}


@jax.jit
def _judge(
    optimum: Optimum, search: Search, needed: Array, ends: Array, saturated: Array, has_missing: Array
) -> tuple[Array, Array]:
    """The status, and the parameters to which it is due."""
    escapes = (optimum.drift != 0) & search.targets & jnp.isinf(ends)
    on_edge = (optimum.drift != 0) | optimum.undetermined
    ridge = optimum.flat | (optimum.undetermined & needed & optimum.converged)
    # With more unknowns than observations, a perfect fit at a limit is an artefact, not an estimate.
    ridge = jnp.where(saturated & ~ridge.any(), search.free, ridge)
    status = rank(
        (Status.BOUNDARY, on_edge.any()),
        (Status.UNBOUNDED, escapes.any()),
        (Status.NOT_CONVERGED, ~optimum.converged),
        (Status.NOT_IDENTIFIABLE, ridge.any()),
        (Status.INVALID_DATA, ~search.wanted | (has_missing & ~jnp.isfinite(optimum.log_likelihood))),
    )
    return status, jnp.where(ridge.any(), ridge, optimum.converged & jnp.where(escapes.any(), escapes, on_edge))
