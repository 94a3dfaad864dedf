"""One observation: which entries it is of, and what its distribution makes of them."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcir.distributions import Binomial, Distribution
from jaxcir.numerics.inputs import is_traced
from jaxcir.numerics.types import PyTree

# The number of a leaf of the data, or the name of a parameter.
Place = int | str
WHOLE_SAMPLES = "all given or all missing in each sample"


class View(NamedTuple):
    """How data are turned into what a distribution describes, such as their totals or their logarithms.

    `read(data)` goes that way. `write(value, key)` comes back, with a key of None for the mean data.
    """

    read: Callable[[Array], Array]
    write: Callable[[Array, Array | None], Array]


@jax.tree_util.register_static
@dataclass(frozen=True)
class Site:
    """What is observed, as far as that is known without any values."""

    name: str
    place: Place
    shape: tuple[int, ...]  # of the whole array at that place
    is_count: bool | None  # None if its distribution does not say


class Score(NamedTuple):
    """In a `scan`, each array gains a first axis."""

    site: Site
    positions: Array | np.ndarray | None  # in the flat array; None for all of it
    log_prob: Array
    moments: tuple[Array, Array, Array]
    entrywise: tuple[Array, Array]
    outcome: Array  # what `log_prob` is of, with 0 where it is missing
    totals: Array  # that are taken as given
    trials: Array | None  # of a binomial
    rules: dict[str, Array]
    is_undefined: Array


class Draw(NamedTuple):
    site: Site
    positions: Array | np.ndarray | None
    value: Array
    entrywise: Array  # a sum of what sets the distribution of each entry
    has_failed: Array


def leaf_number(data: PyTree, key: str) -> int:
    paths = [jax.tree_util.keystr(path, simple=True, separator=".") for path, _ in jax.tree.leaves_with_path(data)]
    if key not in paths:
        has = f"they have {', '.join(paths)}" if any(paths) else "they must be a dict of arrays, or a record"
        raise ValueError(f"the model observes {key!r}, which the data lack: {has}")
    return paths.index(key)


def positions_of(name: str, shape: tuple[int, ...], at: Any) -> Array | np.ndarray | None:
    if at is Ellipsis:
        return None
    try:
        if is_traced(at):
            return jnp.arange(prod(shape)).reshape(shape).at[at].get(mode="fill", fill_value=-1)
        return np.asarray(np.arange(prod(shape)).reshape(shape)[at])
    except jax.errors.NonConcreteBooleanIndexError:
        raise ValueError(f"at= cannot pick entries of {name} by a mask made from the data: use where=") from None
    except (IndexError, TypeError) as error:
        raise ValueError(f"{name} has shape {shape}, which at= does not fit: {error}") from None


def require_once(name: str, times: np.ndarray) -> None:
    """From how often each entry is observed."""
    if times.max(initial=0) > 1:
        entry = np.argwhere(times > 1)[0].tolist()
        raise ValueError(f"{name}{entry or ''} is observed twice: each entry may have one distribution")


def stretches(shape: tuple[int, ...], to: tuple[int, ...]) -> bool:
    """Whether one shape broadcasts to another."""
    return len(shape) <= len(to) and all(a in (1, b) for a, b in zip(shape[::-1], to[::-1], strict=False))


def require_fit(name: str, distribution: Distribution, shape: tuple[int, ...]) -> None:
    """The distribution may be repeated to fill the data, but not along an axis whose entries go together."""
    own = distribution.shape
    if not (stretches(own, shape) and all(own[axis] == shape[axis] for axis in distribution.event_axes)):
        raise ValueError(f"what is observed of {name} has shape {shape}, but its distribution has shape {own}")


def given_the_same_totals(name: str, changed: Distribution, usual: Distribution, x: Array) -> Distribution:
    """Where the statement takes each sample's total as given, so must a variant, whose means are made from those."""
    if not usual.given_totals(x).size or changed.given_totals(x).size:
        return changed
    if changed.log_prob(x).shape == x.shape:
        raise ValueError(
            f"the change to {name} makes its entries independent, but this model takes the total of each sample as "
            "given, so they would count twice. Give a distribution of whole samples, such as "
            "DirichletMultinomial(usual.n, usual.weights, correlation)"
        )
    changed = copy(changed)
    changed.given_totals, changed.event_axes = usual.given_totals, usual.event_axes  # type: ignore[method-assign]
    return changed


def which_were_made(name: str, x: Array, where: Array | None, may_be_nan: bool) -> Array | None:
    """None if all must have been."""
    made = ~jnp.isnan(x) if may_be_nan else None
    if where is None:
        return made
    if not stretches(jnp.shape(where), x.shape):
        raise ValueError(f"what is observed of {name} has shape {x.shape}, but where= has shape {jnp.shape(where)}")
    chosen = jnp.broadcast_to(jnp.asarray(where, bool), x.shape)
    return chosen if made is None else chosen & made


def score(site: Site, positions: Any, distribution: Distribution, x: Array, made: Array | None) -> Score:
    """`made` is None if nothing can be missing."""
    is_undefined, entrywise = jnp.asarray(False), distribution.entrywise
    trials = jnp.broadcast_to(distribution.n, x.shape) if isinstance(distribution, Binomial) else None
    if made is not None:
        distribution = distribution.only(made)
        x = jnp.where(made, x, _stand_in(distribution, x.shape))
    log_prob, totals, outcome = distribution.log_prob(x), distribution.given_totals(x), x
    observed, means, variances = jnp.broadcast_arrays(*distribution.moments(x))
    rules = {"finite": jnp.isfinite(x)} | {
        rule: jnp.broadcast_to(ok, x.shape) for rule, ok in distribution.rules(x).items()
    }
    if made is not None:
        log_prob, is_undefined = _where_made(log_prob, made, distribution), jnp.isnan(means).any()
        observed, variances, outcome = jnp.where(made, observed, np.nan), jnp.where(made, variances, 0), made * x
        rules = {rule: ok | ~made for rule, ok in rules.items()}
        if distribution.event_axes and not distribution.may_be_partial:
            is_whole = made | ~made.any(distribution.event_axes, keepdims=True)
            rules = {WHOLE_SAMPLES: is_whole} | rules
    moments = observed, means, variances
    return Score(site, positions, log_prob.sum(), moments, entrywise, outcome, totals, trials, rules, is_undefined)


def sample(distribution: Distribution, key: Array | None, shape: tuple[int, ...]) -> Array:
    """Independent draws that fill a shape; or, with no key, what a plan expects."""
    if key is None:
        return jnp.broadcast_to(distribution.typical, shape)
    own = (1,) * (len(shape) - len(distribution.shape)) + distribution.shape
    repeated = [axis for axis, length in enumerate(shape) if own[axis] != length]
    if not repeated:
        return distribution.sample(key).reshape(shape)
    draws = jax.vmap(distribution.sample)(jax.random.split(key, prod(shape) // prod(own)))
    others = [length for axis, length in enumerate(shape) if axis not in repeated]
    return jnp.moveaxis(draws.reshape(*(shape[axis] for axis in repeated), *others), range(len(repeated)), repeated)


def placed(whole: Array, parts: list[tuple[Any, Array]]) -> Array:
    """`whole`, with each part at its positions."""
    if parts[0][0] is None:
        return parts[0][1]
    positions, values = ([x.ravel() for x in column] for column in zip(*parts, strict=True))
    return whole.ravel().at[jnp.concatenate(positions)].set(jnp.concatenate(values)).reshape(whole.shape)


def _stand_in(distribution: Distribution, shape: tuple[int, ...]) -> Array | float:
    """A value for what is missing, at which the density and its derivatives are finite."""
    if distribution.stand_in is not None:
        return distribution.stand_in
    typical = lax.stop_gradient(jnp.broadcast_to(distribution.typical, shape))
    return jnp.round(typical) if distribution.is_count else typical


def _where_made(log_prob: Array, made: Array, distribution: Distribution) -> Array:
    made = made.any(distribution.event_axes) if distribution.event_axes else made
    if log_prob.shape == made.shape:
        return jnp.where(made, log_prob, 0)
    # A distribution that has summed its entries cannot leave out some of them.
    return jnp.where(made.all(), log_prob, np.nan)
