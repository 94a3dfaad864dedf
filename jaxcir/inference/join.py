"""One likelihood from several models that share parameters."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcir.compiling import Fixed, compiled
from jaxcir.inference.labels import unlabelled
from jaxcir.inference.model import (
    Model,
    Params,
    UncaughtMoments,
    built_in,
    portable_cache_key,
    require_model,
    with_regression,
)
from jaxcir.inference.regression import Basis, in_basis
from jaxcir.numerics.types import PyTree
from jaxcir.results.layout import Bounds, Labels


def join(models: Mapping[str, Model], *, separate: Sequence[str] = ()) -> Model:
    """The product of the likelihoods of independent data sets: ℓ = Σ ℓ_k (as in Chapman 1955).

    Its data are a dict with the same keys as `models`. Parameters of the same name are shared, and one
    that an earlier model derives, such as the total `N`, is taken from there. Build it once and reuse it.

    Args:
        separate: parameters that each model keeps to itself, as "<key>.<name>". A derived quantity whose
            name is already taken is named in the same way, and so are latent variables. What the first model derives
            from its own data, such as `exploitation`, has both names, and prints under the longer.

    >>> both = jc.join({"cir": jc.models.cir(), "tags": jc.models.capture_recapture()})
    >>> study = jc.Study(counts=[[120, 180], [75, 225]], removals=[[200, 0]])
    >>> tags = {"marked": 100, "caught": 200, "recaptured": 20}
    >>> round(float(jc.fit(both, {"cir": study, "tags": tags}).value["N"]))
    1000
    """
    if not isinstance(models, Mapping) or not models:
        raise ValueError("models must be a dict from a name for each data set to its Model")
    for model in models.values():
        require_model(model)
    hooks = _Joined(dict(models), (separate,) if isinstance(separate, str) else tuple(separate))
    every = models.values()
    targets = None
    if all(model.targets is not None for model in every):
        targets = [hooks.own_name(key, name) for key, model in models.items() for name in model.targets or ()]
    joint = Model(
        hooks.log_likelihood,
        hooks.start,
        bounds=hooks.bounds,
        derived=hooks.derived,
        simulate=hooks.simulate if all(model.simulate for model in every) else None,
        moments=hooks.moments if all(model.moments for model in every) else None,
        check=hooks.check,
        targets=targets,
        observes=" & ".join(f"{key}: {model.observes}" for key, model in sorted(models.items())),
        constraints=hooks.constraints,
        expected=hooks.expected if all(model.expected for model in every) else None,
        gaps={f"{key}.{name}": f"{key}.{gap}" for key in models for name, gap in hooks.own_gaps(key).items()},
        labels=hooks.labels,
        estimates_variance=any(model.estimates_variance for model in every),
        floors=hooks.floors if any(model.floors for model in every) else None,
        measured=[f"{key}.{name}" for key, model in models.items() for name in model.measured],
        whole_numbers=[x for key in models for name in models[key].whole_numbers for x in (name, f"{key}.{name}")],
        redrawn=hooks.redrawn,
        biased=hooks.biased if any(model.biased for model in every) else None,
        latent=[f"{key}.{name}" for key, model in models.items() for name in model.latent],
        unseen=hooks.unseen if any(model.unseen for model in every) else None,
        doubt=hooks.doubt if any(model.doubt for model in every) else None,
        counted=[f"{key}.{name}" for key, model in models.items() for name in model.counted],
    )
    with_regression(joint, hooks if any(model.regression for model in every) else None)
    cache_keys = {key: portable_cache_key(model) for key, model in models.items()}
    return joint if None in cache_keys.values() else built_in(joint, repr((cache_keys, hooks.separate)))


@dataclass(frozen=True)
class _Member:
    key: str
    model: Model
    data: PyTree
    params: Params
    derived: Params
    names: dict[str, str]  # the joint name of each of its quantities
    headline: str


@dataclass(frozen=True)
class _Joined:
    models: dict[str, Model]
    separate: tuple[str, ...]

    def own_name(self, key: str, name: str) -> str:
        return (
            f"{key}.{name}" if name in (*self.separate, *self.models[key].measured, *self.models[key].latent) else name
        )

    def own_gaps(self, key: str) -> dict[str, str]:
        """Only a separate parameter is sure to keep its own lower bound, and so its gap."""
        return {name: gap for name, gap in (self.models[key].gaps or {}).items() if name in self.separate}

    def members(self, params: Params, data: PyTree) -> Iterator[_Member]:
        """Each model with its own view of the parameters; with its start for any that are missing."""
        known, coordinates = dict(params), dict(params)
        for key, model in self.models.items():
            start = {name: jnp.asarray(x, float) for name, x in model.start(data[key]).items()}
            names = {name: self.own_name(key, name) for name in start}
            own = {name: known.setdefault(names[name], x) for name, x in start.items()}
            for name, x in own.items():
                if x.shape != start[name].shape:
                    raise ValueError(
                        f"{key} needs {name} of shape {start[name].shape}, but shares one of shape {x.shape}"
                    )
            for name in start if model.regression else ():
                # They are in the basis of the first model to have one.
                if in_basis(names[name]) in coordinates:
                    own[in_basis(name)] = coordinates.pop(in_basis(names[name]))
            reported = model.derived(own, data[key]) if model.derived else {}
            derived = {name: jnp.asarray(x, float) for name, x in reported.items() if name not in own}
            for name, x in derived.items():
                names[name] = f"{key}.{name}" if name in known or name in self.separate else name
                known[names[name]] = x
            own |= {gap: params[f"{key}.{gap}"] for gap in self.own_gaps(key).values() if f"{key}.{gap}" in params}
            yield _Member(key, model, data[key], own, derived, names, headline=next(iter(reported), ""))

    def log_likelihood(self, params: Params, data: PyTree) -> Array:
        return jnp.asarray(sum(m.model.log_likelihood(m.params, m.data) for m in self.members(params, data)))

    def start(self, data: PyTree) -> Params:
        start: Params = {}
        derived = self.derived({}, data)
        for member in self.members({}, data):
            start |= {member.names[n]: x for n, x in member.params.items() if member.names[n] not in derived}
        if unknown := [name for name in self.separate if not any(f"{key}.{name}" in start | derived for key in data)]:
            raise ValueError(f"separate names {', '.join(unknown)}, which no model has")
        return start

    def derived(self, params: Params, data: PyTree) -> Params:
        members = list(self.members(params, data))
        return {joint: x for m in members for name, x in m.derived.items() for joint in self.aliases(m, name, members)}

    def aliases(self, member: _Member, name: str, members: list[_Member]) -> list[str]:
        """A bare name reads as the whole's. So it is only if others take it, or it is the total of what they share."""
        is_taken = any(other.names.get(name) == name for other in members if name in other.params)
        is_total = name == member.headline and set(self.separate).isdisjoint(member.model.targets or member.params)
        is_own = name in member.derived and len(members) > 1 and not (is_taken or is_total)
        return list(dict.fromkeys([member.names[name], *([f"{member.key}.{name}"] if is_own else [])]))

    def unseen(self, params: Params, data: PyTree) -> list[UncaughtMoments]:
        members = list(self.members(params, data))
        return [
            animals._replace(
                units={joint: x for name, x in animals.units.items() for joint in self.aliases(m, name, members)}
            )
            for m in members
            for animals in (m.model.unseen(m.params, m.data) if m.model.unseen else ())
        ]

    def bounds(self, data: PyTree) -> Bounds:
        bounds: dict[str, tuple[ArrayLike, ArrayLike]] = {}
        members = list(self.members({}, data))
        for member in members:
            for name, (low, high) in (member.model.bounds(member.data) if member.model.bounds else {}).items():
                known = bounds.get(member.names[name], (-np.inf, np.inf))
                bounds |= dict.fromkeys(
                    self.aliases(member, name, members),
                    (
                        known[0] if low is None else jnp.maximum(low, known[0]),
                        known[1] if high is None else jnp.minimum(high, known[1]),
                    ),
                )
        return bounds

    def floors(self, params: Params, data: PyTree) -> Params:
        """The first model to set one does. The higher of two would have a kink where they meet."""
        return self._first_to_give("floors", params, data)

    def biased(self, params: Params, data: PyTree) -> Params:
        return self._first_to_give("biased", params, data)

    def doubt(self, params: Params, data: PyTree) -> Params:
        doubts: Params = {}
        for member in self.members(params, data):
            for name, x in (member.model.doubt(member.params, member.data) if member.model.doubt else {}).items():
                doubts[member.names[name]] = doubts.get(member.names[name], 0) | jnp.asarray(x, int)
        return doubts

    def bases(self, data: PyTree) -> dict[str, Basis]:
        bases: dict[str, Basis] = {}
        for key, model in self.models.items():
            for name, basis in (model.regression.bases(data[key]) if model.regression else {}).items():
                bases.setdefault(self.own_name(key, name), basis)
        return {name: bases[name] for name in self.start(data) if name in bases}

    def first_order(self, params: Params, data: PyTree) -> Array:
        """A model that is no regression is taken to tell all of its parameters."""
        told = [
            [m.model.regression.first_order(m.params, m.data)] if m.model.regression else m.params.values()
            for m in self.members(params, data)
        ]
        return jnp.concatenate([jnp.ravel(x) for arrays in told for x in arrays])

    def _first_to_give(self, hook: str, params: Params, data: PyTree) -> Params:
        given: Params = {}
        for member in self.members(params, data):
            own = getattr(member.model, hook)
            for name, x in (own(member.params, member.data) if own else {}).items():
                given.setdefault(member.names[name], jnp.asarray(x))
        return given

    def redrawn(self, data: PyTree) -> list[str]:
        names = self._names(data)
        each = {key: model.redrawn(data[key]) for key, model in self.models.items() if model.redrawn}
        return [joint for key in each for name in each[key] for joint in names.get((key, name), [f"{key}.{name}"])]

    def simulate(self, key: Array, params: Params, design: PyTree) -> PyTree:
        pairs = zip(jax.random.split(key, len(self.models)), self.members(params, design), strict=True)
        return {m.key: m.model.hook("simulate", "join")(own, m.params, m.data) for own, m in pairs}

    def expected(self, params: Params, design: PyTree) -> PyTree:
        return {m.key: m.model.hook("expected", "join")(m.params, m.data) for m in self.members(params, design)}

    def moments(self, params: Params, data: PyTree) -> PyTree:
        each = {m.key: m.model.hook("moments", "join")(m.params, m.data) for m in self.members(params, data)}
        return tuple({key: moments[i] for key, moments in each.items()} for i in range(3))

    def check(self, data: PyTree) -> Array:
        if not isinstance(data, Mapping) or data.keys() != self.models.keys():
            raise ValueError(f"data must be a dict with the keys {', '.join(self.models)}")
        return jnp.array(
            [
                jnp.all(jnp.asarray(model.check(data[key]) if model.check else True))
                for key, model in self.models.items()
            ]
        )

    def constraints(self, data: PyTree) -> ArrayLike:
        return sum(model.constraints(data[key]) for key, model in self.models.items() if model.constraints)

    def labels(self, data: PyTree) -> Labels:
        names = self._names(data)
        each = {key: model.labels(data[key]) for key, model in self.models.items() if model.labels}
        labels = {names.get((key, name), [f"{key}.{name}"])[-1]: x for key in each for name, x in each[key].items()}
        return labels | {joint[0]: None for joint in names.values() if len(joint) > 1}

    def _names(self, data: PyTree) -> dict[tuple[str, str], tuple[str, ...]]:
        bare = {
            key: unlabelled(data[key]) if portable_cache_key(model) else data[key] for key, model in self.models.items()
        }
        return dict(_joint_names(Fixed(self), bare))


@jax.tree_util.register_static
class _Names(tuple[tuple[tuple[str, str], tuple[str, ...]], ...]):
    """Pairs of (member, its own name for a quantity) and its joint names."""


@compiled
def _joint_names(hooks: Fixed, data: PyTree) -> _Names:
    """Finding them runs every model's `start` and `derived`, which is then done only once for a shape of data."""
    members = list(hooks.value.members({}, data))
    return _Names(((m.key, own), tuple(hooks.value.aliases(m, own, members))) for m in members for own in m.names)
