"""One likelihood for a stack of data sets, with some parameters shared."""

from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.inference.model import Model, Params, UncaughtMoments, default_start, require_model, with_structure
from jaxcir.inference.structure import Change, Structure
from jaxcir.numerics.inputs import count_rows, take_rows
from jaxcir.numerics.types import PyTree
from jaxcir.results.layout import Bounds, Labels
from jaxcir.results.meanings import Meaning, Meanings, Role

_ROLES_IN_A_POOL = Role.ANIMALS, Role.INDEX_SCALE, Role.SURVEY_CATCHABILITY, Role.REMOVAL_CATCHABILITY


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
    if not callable(model.latent) and not callable(model.measured):
        _require_sharable(model, names, None)
    return (_pooled_once if model.cache_key else _pooled)(model, names)


@dataclass(frozen=True)
class Stack:
    """The hooks of a pool, which hold for any tool. `PooledProblem` takes the same likelihood a block at a time."""

    model: Model
    shared: tuple[str, ...]

    @property
    def pieces(self) -> tuple[str, ...]:
        return self.model.pieces

    def vary(self, changes: Mapping[str, Change]) -> Model:
        return pool(self.model.vary(**changes), shared=self.shared)

    def each(self, hook: Callable[..., PyTree], params: Params, data: PyTree, *more: Array) -> PyTree:
        axes = {name: None if name in self.shared else 0 for name in params}
        return jax.vmap(hook, (axes, 0, *[0] * len(more)))(dict(params), data, *more)

    def declared(self, name: str, data: PyTree) -> Any:
        return self.model.declared(name, self.first(data) if callable(getattr(self.model, name)) else None)

    def gaps(self, data: PyTree) -> dict[str, str]:
        return {name: gap for name, gap in (self.declared("gaps", data) or {}).items() if name not in self.shared}

    def meanings(self, data: PyTree) -> Meanings:
        """The first axis is now of data sets, for which the titles and most roles have no words."""
        roles = {name: Role(x.role) for name, x in (self.declared("meanings", data) or {}).items()}
        kept = {name: Role.ANIMALS if role.counts_animals else role for name, role in roles.items()}
        return {name: Meaning(role=role) for name, role in kept.items() if role in _ROLES_IN_A_POOL}

    def first(self, data: PyTree) -> PyTree:
        count_rows("a pool's data, which are a jaxcir.stack of data sets,", data)
        return take_rows(data, 0)

    def log_likelihood(self, params: Params, data: PyTree) -> Array:
        return self.each(self.model.log_likelihood, params, data).sum()

    def start(self, data: PyTree) -> Params:
        order = list(self.model.start(self.first(data)))
        _require_sharable(self.model, self.shared, self.first(data))
        if unknown := [name for name in self.shared if name not in order]:
            raise ValueError(f"shared names {unknown[0]!r}, but the model's parameters are {', '.join(order)}")
        each = jax.vmap(partial(default_start, self.model))(data)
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
        return self._with_keys(self.model.hook("simulate", "pool"), key, params, design)

    def hidden(self, key: Array, params: Params, design: PyTree) -> Params:
        return self._with_keys(self._inner.hidden, key, params, design)

    def signature(self, data: PyTree) -> Array:
        return jax.vmap(self._inner.signature)(data).sum(0)

    def adjustment(self, params: Params, data: PyTree) -> Array:
        return self.each(self._inner.adjustment, params, data).sum()

    @property
    def _inner(self) -> Any:
        return self.model.structure

    def _with_keys(self, draw: Any, key: Array, params: Params, design: PyTree) -> PyTree:
        keys = jax.random.split(key, count_rows("design", design))
        return self.each(lambda own, one, key: draw(key, own, one), params, design, keys)

    def expected(self, params: Params, design: PyTree) -> PyTree:
        return self.each(self.model.hook("expected", "pool"), params, design)

    def moments(self, params: Params, data: PyTree) -> PyTree:
        def alike(own: Params, one: PyTree) -> PyTree:
            observed, *others = self.model.hook("moments", "pool")(own, one)
            return observed, *(jax.tree.map(lambda x, y: jnp.broadcast_to(x, y.shape), x, observed) for x in others)

        return self.each(alike, params, data)

    def floors(self, params: Params, data: PyTree) -> Params:
        return self._limits("floors", params, data)

    def ceilings(self, params: Params, data: PyTree) -> Params:
        return self._limits("ceilings", params, data)

    def _limits(self, hook: str, params: Params, data: PyTree) -> Params:
        def shaped(own: Params, one: PyTree) -> Params:
            found = self.model.hook(hook, "pool")(own, one)
            return OrderedDict((name, jnp.broadcast_to(x, own[name].shape)) for name, x in found.items() if name in own)

        limits = self.each(shaped, params, data)
        if clash := [name for name in self.shared if name in limits]:
            raise ValueError(f"each data set gives {clash[0]} a limit that is not known, so it cannot be shared")
        return limits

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
    optional = ("simulate", "expected", "moments", "floors", "ceilings", "unseen", "constraints", "labels", "redrawn")
    declared = ("targets", "latent", "measured", "counted", "estimates_variance", "whole_numbers")
    always = ("log_likelihood", "start", "bounds", "derived", "check", "meanings")
    changes: dict[str, Any] = {
        name: getattr(hooks, name) for name in (*always, *optional) if name in always or getattr(model, name)
    }
    changes |= {name: partial(hooks.declared, name) for name in declared if callable(getattr(model, name))}
    changes |= {"gaps": hooks.gaps if callable(model.gaps) else hooks.gaps(None), "biased": None, "doubt": None}
    pooled = replace(model, **changes, observes=model.observes and f"pooled {model.observes}", structure=Structure())
    inner = model.structure
    return with_structure(
        pooled,
        cache_key=repr(("pool", inner.cache_key, shared)) if inner.cache_key and not inner.prepare else None,
        reduce=lambda: (partial(pool, shared=shared), (model,)),
        variable=hooks,
        stack=hooks,
        members=lambda data: [(model, hooks.first(data))],
        **{name: getattr(hooks, name) for name in ("signature", "adjustment", "hidden") if getattr(inner, name)},
    )


def _require_sharable(model: Model, shared: Sequence[str], data: PyTree) -> None:
    for field, kind in ("latent", "latent"), ("measured", "the true value of data"):
        for name in set(shared) & set(model.declared(field, data)):
            raise ValueError(f"{name} is {kind}, and belongs to its own data set: it cannot be shared")


# Equal options give the same object, so JAX compiles it once. A user's own model is not kept alive for that.
_pooled_once = cache(_pooled)
