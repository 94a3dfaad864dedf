"""The delta method, by autodiff."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from jaxcir.numerics.guards import overwrite, standard_error
from jaxcir.numerics.inputs import Inputs, require_x64
from jaxcir.numerics.types import Numbers, PyTree, Truth
from jaxcir.results.estimate import Estimate, announced
from jaxcir.results.flags import Flags
from jaxcir.results.intervals import RatioMoments
from jaxcir.results.layout import Bounds, Layout
from jaxcir.results.status import Status, rank
from jaxcir.results.uncertainty import Uncertainty

# A value within this share of a bound is on it, but for rounding error.
_AT_BOUND = 1e-12
# Forward mode suits any function, but needs memory for the square of the inputs.
_MAX_FORWARD_INPUTS = 2000


class Ratio(NamedTuple):
    """Return this from a function given to `delta`, and the quantity gains a Fieller interval.

    >>> quotient = jc.delta(lambda x: {"r": jc.Ratio(x[0], x[1])}, [6.0, 1.0], var=1.0, bounds={"r": (0, np.inf)})
    >>> float(quotient.interval("r", method="fieller").high)
    inf
    """

    top: Array
    bottom: Array


# What a formula gives: arrays or `Ratio`s, by name.
Quantities = Mapping[str, Ratio | ArrayLike]
# A function from data to an estimate, or to its bare values.
Formula = Callable[[PyTree], Estimate | Quantities]


def delta(
    fn: Callable[[PyTree], Quantities],
    x: PyTree,
    *,
    var: PyTree = None,
    cov: Numbers | None = None,
    bounds: Bounds | None = None,
) -> Estimate:
    """`fn(x)` with covariance J Σ Jᵀ, where J is fn's exact Jacobian at x (Seber 1982).

    Args:
        fn: from x to a dict of arrays or `Ratio`s. An integer under "status", such as that of a `solve`
            inside, becomes the result's status if it is not `ok`.
        x: any pytree.
        var: independent variances, as a pytree like x, or one number for all.
        cov: Σ over the flattened entries of x, in the order of `jax.tree.leaves`.
        bounds: `{name: (low, high)}`. A value outside is `INFEASIBLE`, and intervals stay inside.

    >>> area = jc.delta(lambda x: {"area": x[0] * x[1]}, [3.0, 4.0], var=[0.01, 0.01])
    >>> float(area.value["area"]), round(float(area.se["area"]), 9)
    (12.0, 0.5)
    """
    require_x64()
    inputs = Inputs()
    x = inputs.take_tree("x", x, low=-np.inf)
    return announced(propagate(fn, x, take_uncertainty(inputs, x, var, cov), bounds or {}, inputs.valid))


def as_estimate(result: Estimate | Quantities) -> Estimate:
    """What a user's estimator returned, as an `Estimate`."""
    return result if isinstance(result, Estimate) else propagate(lambda _: result, jnp.zeros(1), None, {})


def take_uncertainty(inputs: Inputs, x: PyTree, var: PyTree, cov: Numbers | None) -> Array | None:
    """Check `var=` and `cov=`. Returns a vector of variances, a covariance matrix, or None."""
    leaves = jax.tree.leaves(x)
    structure: Any = jax.tree.structure(x)
    if var is not None and cov is not None:
        raise ValueError("pass var or cov, not both")
    if cov is not None:
        return inputs.covariance("cov", cov, sum(leaf.size for leaf in leaves))
    if var is None:
        return None
    try:
        given = [var] * len(leaves) if np.isscalar(var) else structure.flatten_up_to(var)
    except (TypeError, ValueError):
        raise ValueError(f"var must have the structure of what it describes: {structure}") from None
    return join_vectors([inputs.spread("var", v, leaf.shape).ravel() for v, leaf in zip(given, leaves, strict=True)])


def join_vectors(vectors: Sequence[Array]) -> Array:
    return (np if all(isinstance(v, np.ndarray) for v in vectors) else jnp).concatenate(vectors)


def propagate(
    fn: Callable[[PyTree], Quantities],
    x: PyTree,
    uncertainty: Array | None,
    bounds: Bounds,
    valid: Truth = True,
    targets: Sequence[str] | None = None,
    advice: tuple[tuple[Status, str], ...] = (),
    optional: Sequence[str] = (),
) -> Estimate:
    """`delta` on checked inputs. Only `targets` (default: all) make it `BOUNDARY` or `UNBOUNDED`.

    A NaN makes it `NOT_IDENTIFIABLE`, unless its quantity is `optional`.
    """
    point, unravel = ravel_pytree(x)
    layouts = []

    def evaluate(point: Array) -> tuple[PyTree, PyTree]:
        results = fn(unravel(point))
        if not isinstance(results, Mapping) or not results:
            raise ValueError(f"fn must return a dict of arrays; got {type(results).__name__}")
        ratios = {name: Ratio(*jnp.broadcast_arrays(*r)) for name, r in results.items() if isinstance(r, Ratio)}
        values = {
            name: r.top / r.bottom if isinstance(r, Ratio) else r for name, r in results.items() if name != "status"
        }
        layouts.append(Layout.of(values))
        both = layouts[-1].flatten(values), jax.tree.map(lambda part: part.astype(float), ratios)
        return both, (both, jnp.asarray(results.get("status", Status.OK), jnp.int32))

    differentiate = jax.jacfwd if point.size <= _MAX_FORWARD_INPUTS else jax.jacrev
    (jacobian, slopes), ((value, ratios), reported) = differentiate(evaluate, has_aux=True)(point)
    layout = layouts[-1]
    if unknown := set(bounds) - set(layout.names):
        raise ValueError(f"bounds names {', '.join(sorted(unknown))}, but fn gives {', '.join(layout.names)}")

    def weigh(slope: Array) -> Array:
        if uncertainty is None:
            return jnp.zeros_like(slope)
        return slope @ uncertainty if uncertainty.ndim == 2 else slope * jnp.broadcast_to(uncertainty, slope.shape)

    low, high = layout.flatten_bounds(bounds)
    value, status, culprits = _judge(
        value, low, high, layout.mask(layout.names if targets is None else targets), layout.mask(optional)
    )
    status = rank(
        (status, True), (reported, ~(reported <= Status.BOUNDARY)), (Status.INVALID_DATA, ~jnp.asarray(valid))
    )
    exists = status <= Status.INFEASIBLE
    has_error = exists & jnp.isfinite(value) & (value != low) & (value != high)

    def moments(ratio: Ratio, slope: Ratio) -> RatioMoments:
        pairs = (slope.top, slope.top), (slope.top, slope.bottom), (slope.bottom, slope.bottom)
        spreads = [jnp.where(uncertainty is not None, jnp.sum(weigh(a) * b, -1), jnp.nan) for a, b in pairs]
        return RatioMoments(*(jnp.where(exists, part, jnp.nan) for part in (*ratio, *spreads)))

    of_ratios = {name: moments(ratio, slopes[name]) for name, ratio in ratios.items()}
    return Estimate(
        value=layout.unflatten(jnp.where(exists, value, jnp.nan)),
        se=layout.unflatten(standard_error(jnp.where(has_error, jnp.sum(weigh(jacobian) * jacobian, 1), 0))),
        status=status,
        ranges=(low, high),
        uncertainty=Uncertainty(jacobian, weigh(jacobian), ratios=of_ratios),
        flags=Flags(culprits & (status <= Status.INFEASIBLE), advice=advice),
        layout=layout,
    )


def _judge(
    value: Array, low: Array, high: Array, targets: np.ndarray, optional: np.ndarray
) -> tuple[Array, Array, Array]:
    """The values, with rounding error at a bound removed; their status; and which are its cause."""
    for end in low, high:
        value = overwrite(value, jnp.abs(value - end) < _AT_BOUND * lax.stop_gradient(jnp.abs(value)), end)
    # The sign of x/0 is an accident, where only one infinity is in range.
    value = jnp.where(
        jnp.isinf(value) & (jnp.isinf(low) != jnp.isinf(high)), jnp.where(jnp.isinf(low), low, high), value
    )
    undefined, infinite = jnp.isnan(value) & ~optional, jnp.isinf(value) & targets
    outside, on_bound = (value < low) | (value > high), ((value == low) | (value == high)) & targets
    status = rank(
        (Status.BOUNDARY, on_bound.any()),
        (Status.UNBOUNDED, infinite.any()),
        (Status.INFEASIBLE, outside.any()),
        (Status.NOT_IDENTIFIABLE, jnp.where(infinite.any(), undefined & targets, undefined).any()),
    )
    return value, status, jnp.where(outside.any(), outside, jnp.where(infinite.any(), infinite, on_bound))
