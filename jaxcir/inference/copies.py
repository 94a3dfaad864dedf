"""Whether the hooks that a copy inherits still suit it, once `dataclasses.replace` has given it another likelihood.

They do if the new one is the old, scaled, plus a term that has no data in it, such as a prior. Then the two scores
change alike with the data.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxcir.compiling import compiled, is_tracing
from jaxcir.inference.model import Model, default_start
from jaxcir.numerics.inputs import is_traced
from jaxcir.numerics.types import PyTree
from jaxcir.results.status import warn

# Scores that differ by less than this share are the same but for rounding.
_SAME = 1e-7
_REMEDY = "Replace {0} too, or make the change with model.vary, which keeps them all in step."


def check_inherited(
    model: Model, data: PyTree, tool: str, needed: Sequence[str] = (), reported: Sequence[str] = ()
) -> None:
    """Refuse a tool that would use one of the `needed` hooks where it no longer holds, and warn of the `reported`."""
    if model.cache_key:  # it is built in, through and through
        return
    for member, own in model.structure.members(data) if model.structure.members else ():
        check_inherited(member, own, tool, needed, reported)
    stale, suspect = ([name for name in names if _is_inherited(model, name)] for names in (needed, reported))
    if not (stale or suspect):
        return
    start = f"This copy of a model has another log_likelihood, but the original's {' and '.join(stale + suspect)}"
    if is_traced(data) or is_tracing():
        warn(f"{start}, which may not suit it. Outside jit and vmap, {tool} would check that.")
    elif not _changes_alike(model, data):
        if stale:
            raise ValueError(f"{start}, so {tool} would be wrong. {_REMEDY.format(' and '.join(stale))}")
        warn(f"{start}, so quantities other than its parameters may be wrong. {_REMEDY.format(' and '.join(suspect))}")


def check_information(model: Model, data: PyTree) -> None:
    """Refuse the expected information of inherited `moments`, which know of no prior and no scale."""
    if model.cache_key or is_traced(data) or is_tracing():  # there, `check_inherited` warns
        return
    for member, own in model.structure.members(data) if model.structure.members else ():
        check_information(member, own)
    if _is_inherited(model, "moments"):
        new, old = map(np.asarray, _changes_with_parameters(model, data))
        if np.linalg.norm(new - old) > _SAME * np.linalg.norm(old):
            raise ValueError(
                'information="expected" comes from the original\'s moments, and would ignore what this copy adds to '
                "its log_likelihood. Use the observed information, or m.factor in model.vary."
            )


def _is_inherited(model: Model, name: str) -> bool:
    hooks = model.structure.hooks
    is_altered = bool(hooks) and model.log_likelihood is not hooks["log_likelihood"]
    return is_altered and getattr(model, name) is not None and getattr(model, name) is hooks[name]


def _changes_alike(model: Model, data: PyTree) -> bool:
    if model.check:
        model.check(data)
    try:
        new, old = map(np.asarray, _changes_of_score(model, data))
    except (KeyError, ValueError):  # the old likelihood does not even take these parameters
        return False
    scale = new @ old / (old @ old) if old.any() else 1
    return bool(np.linalg.norm(new - scale * old) <= _SAME * np.linalg.norm(new) and scale > 0)


@compiled
def _changes_with_parameters(model: Model, data: PyTree) -> tuple[Array, Array]:
    """Of the new score and the old, as every parameter moves by its own share."""
    start, as_params = ravel_pytree(default_start(model, data))
    sizes = jnp.where(start == 0, 1, jnp.abs(start))
    direction = sizes * np.random.default_rng(0).uniform(0.5, 1, start.shape)

    def change(log_likelihood: PyTree) -> Array:
        return sizes * jax.jvp(jax.grad(lambda x: log_likelihood(as_params(x), data)), (start,), (direction,))[1]

    return change(model.log_likelihood), change(model.structure.hooks["log_likelihood"])


@compiled
def _changes_of_score(model: Model, data: PyTree) -> tuple[Array, Array]:
    """Of the new and the old, as every datum moves by its own share, per relative change in each parameter."""
    params = default_start(model, data)
    leaves, structure = jax.tree.flatten(data)
    shares = np.random.default_rng(0)
    directions = [jnp.nan_to_num(x) * shares.uniform(0.5, 1, x.shape) for x in leaves]
    sizes = jnp.abs(ravel_pytree(params)[0])

    def change(log_likelihood: PyTree, with_integers: bool) -> Array:
        def score(step: Array) -> Array:
            moved = [
                x + step * dx if x.dtype == float or with_integers else x
                for x, dx in zip(leaves, directions, strict=True)
            ]
            return ravel_pytree(jax.grad(log_likelihood)(params, jax.tree.unflatten(structure, moved)))[0]

        return jnp.where(sizes > 0, sizes, 1) * jax.jvp(score, (jnp.zeros(()),), (jnp.ones(()),))[1]

    both = model.log_likelihood, model.structure.hooks["log_likelihood"]
    try:
        return change(both[0], True), change(both[1], True)
    except (TypeError, IndexError):  # some whole numbers are indices
        return change(both[0], False), change(both[1], False)
