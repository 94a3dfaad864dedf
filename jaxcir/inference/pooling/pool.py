"""One likelihood for a stack of data sets, with some parameters shared."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.inference.model import (
    Model,
    Params,
    UncaughtMoments,
    built_in,
    portable_cache_key,
    require_model,
    structured,
)
from jaxcir.numerics.inputs import count_rows, take_rows
from jaxcir.numerics.types import PyTree
from jaxcir.results.layout import Bounds, Labels


def pool(model: Model, *, shared: Sequence[str]) -> Model:
    """`model` for each of a `stack` of independent data sets: ℓ = Σ ℓ_k(shared, own_k).

    This gives, for one, the index-removal estimates of several years with one catchability (Ihde, Hoenig & Frusher
    2008). Whatever is not shared gains a first axis. Time and memory are linear in the number of data sets, and the
    limit of 600 parameters is on one of them. The fit's `statuses` has a status for each.

    A separate N for each of many small samples biases what they share, and a warning says so: use `models.sites`.

    >>> years = jc.stack([jc.Study(counts=[300, 100], removals=[2000]), jc.Study(counts=[500, 400], removals=[1000])])
    >>> fit = jc.fit(jc.pool(jc.models.index_removal(), shared=["survey_q"]), years)
    >>> fit.value["N"].round().tolist(), round(float(fit.value["survey_q"]), 4)
    ([3000.0, 5000.0], 0.1)
    """
    require_model(model)
    names = (shared,) if isinstance(shared, str) else tuple(dict.fromkeys(shared))
    if not names:
        raise ValueError("shared must name a parameter; to fit each data set by itself, use jaxcir.batch")
    for name in names:
        if name in (*model.latent, *model.measured):
            kind = "latent" if name in model.latent else "the true value of data"
            raise ValueError(f"{name} is {kind}, and belongs to its own data set: it cannot be shared")
    return (_pooled_once if model.cache_key else _pooled)(model, names)


@dataclass(frozen=True)
class Stack:
    """The hooks of a pool, which hold for any tool. `PooledProblem` takes the same likelihood a block at a time."""

    model: Model
    shared: tuple[str, ...]

    def axes(self, params: Mapping[str, object]) -> dict[str, int | None]:
        common = {*self.shared, *(gap for name, gap in (self.model.gaps or {}).items() if name in self.shared)}
        return {name: None if name in common else 0 for name in params}

    def each(self, hook: Callable[..., PyTree], params: Params, data: PyTree, *more: Array) -> PyTree:
        return jax.vmap(hook, (self.axes(params), 0, *[0] * len(more)))(dict(params), data, *more)

    def first(self, data: PyTree) -> PyTree:
        count_rows("a pool's data, which are a jaxcir.stack of data sets,", data)
        return take_rows(data, 0)

    def log_likelihood(self, params: Params, data: PyTree) -> Array:
        return self.each(self.model.log_likelihood, params, data).sum()

    def start(self, data: PyTree) -> Params:
        order = list(self.model.start(self.first(data)))
        if unknown := [name for name in self.shared if name not in order]:
            raise ValueError(f"shared names {unknown[0]!r}, but the model's parameters are {', '.join(order)}")
        each = jax.vmap(lambda one: {name: jnp.asarray(x, float) for name, x in self.model.start(one).items()})(data)
        # The highest is above every data set's lower bound.
        return {name: each[name].max(0) if name in self.shared else each[name] for name in order}

    def bounds(self, data: PyTree) -> Bounds:
        start = self.start(data)
        whole = self.derived(start, data) | start

        def limits(one: PyTree) -> dict[str, list[Array]]:
            return {
                name: [
                    jnp.broadcast_to(otherwise if end is None else end, whole[name].shape[name not in self.shared :])
                    for end, otherwise in zip(ends, (-np.inf, np.inf), strict=True)
                ]
                for name, ends in (self.model.bounds(one) if self.model.bounds else {}).items()
            }

        each = jax.vmap(limits)(data)
        return {name: (x.max(0), y.min(0)) if name in self.shared else (x, y) for name, (x, y) in each.items()}

    def derived(self, params: Params, data: PyTree) -> Params:
        order: list[str] = []

        def new(own: Params, one: PyTree) -> Params:
            derived = self.model.derived(own, one) if self.model.derived else {}
            order.extend(derived)
            return {name: jnp.asarray(x, float) for name, x in derived.items() if name not in own}

        every = self.each(new, params, data) | params
        return {name: every[name] for name in order}

    def simulate(self, key: Array, params: Params, design: PyTree) -> PyTree:
        keys, draw = jax.random.split(key, count_rows("design", design)), self.model.hook("simulate", "pool")
        return self.each(lambda own, one, key: draw(key, own, one), params, design, keys)

    def expected(self, params: Params, design: PyTree) -> PyTree:
        return self.each(self.model.hook("expected", "pool"), params, design)

    def moments(self, params: Params, data: PyTree) -> PyTree:
        def alike(own: Params, one: PyTree) -> PyTree:
            observed, *others = self.model.hook("moments", "pool")(own, one)
            return observed, *(jax.tree.map(lambda x, y: jnp.broadcast_to(x, y.shape), x, observed) for x in others)

        return self.each(alike, params, data)

    def floors(self, params: Params, data: PyTree) -> Params:
        floors = self.each(self.model.hook("floors", "pool"), params, data)
        if clash := [name for name in self.shared if name in floors]:
            raise ValueError(f"each data set gives {clash[0]} a lower limit that is not known, so it cannot be shared")
        return floors

    def unseen(self, params: Params, data: PyTree) -> list[UncaughtMoments]:
        raise ValueError("a pool of a model that predicts counts cannot be part of another model")

    def check(self, data: PyTree) -> Array:
        self.first(data)
        return jax.vmap(lambda one: jnp.all(jnp.asarray(self.model.check(one) if self.model.check else True)))(data)

    def constraints(self, data: PyTree) -> Array:
        return jax.vmap(lambda one: jnp.asarray(self.model.hook("constraints", "pool")(one)))(data).sum()

    def labels(self, data: PyTree) -> Labels:
        own = self.model.hook("labels", "pool")(self.first(data))
        return {name: axes if name in self.shared or axes is None else [None, *axes] for name, axes in own.items()}

    def redrawn(self, data: PyTree) -> Sequence[str]:
        return self.model.hook("redrawn", "pool")(self.first(data))


def _pooled(model: Model, shared: tuple[str, ...]) -> Model:
    hooks = Stack(model, shared)
    optional = ("simulate", "expected", "moments", "floors", "unseen", "constraints", "labels", "redrawn")
    pooled = replace(
        model,
        log_likelihood=hooks.log_likelihood,
        start=hooks.start,
        bounds=hooks.bounds,
        derived=hooks.derived,
        check=hooks.check,
        observes=model.observes and f"pooled {model.observes}",
        gaps={name: gap for name, gap in (model.gaps or {}).items() if name not in shared},
        biased=None,
        doubt=None,
        **{name: getattr(hooks, name) for name in optional if getattr(model, name)},
    )
    cache_key = portable_cache_key(model)
    return structured(built_in(pooled, repr(("pool", cache_key, shared))) if cache_key else pooled, hooks)


# Equal options give the same object, so JAX compiles it once. A user's own model is not kept alive for that.
_pooled_once = cache(_pooled)
