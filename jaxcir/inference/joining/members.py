"""How the models of a join share their parameters, and what each of their quantities is called in the whole."""

from collections.abc import Iterator
from dataclasses import dataclass

import jax
import jax.numpy as jnp

from jaxcir.compiling import Fixed, compiled
from jaxcir.inference.labels import unlabelled
from jaxcir.inference.model import Model, Params, UncaughtMoments, default_start
from jaxcir.inference.regression import in_basis
from jaxcir.numerics.types import PyTree


@dataclass(frozen=True)
class Member:
    key: str
    model: Model
    data: PyTree
    params: Params
    derived: Params
    names: dict[str, str]  # the joint name of each of its quantities
    headline: str


@dataclass(frozen=True, eq=False)
class Members:
    models: dict[str, Model]
    separate: tuple[str, ...]

    def own_name(self, key: str, name: str, data: PyTree) -> str:
        """For that model's own data."""
        model = self.models[key]
        is_own = name in (*self.separate, *model.declared("measured", data), *model.declared("latent", data))
        return f"{key}.{name}" if is_own else name

    def own_gaps(self, key: str, data: PyTree) -> dict[str, str]:
        """Only a separate parameter is sure to keep its own lower bound, and so its slack."""
        gaps = self.models[key].declared("gaps", data) or {}
        return {name: gap for name, gap in gaps.items() if name in self.separate}

    def each(self, params: Params, data: PyTree) -> Iterator[Member]:
        """Each model with its own view of the parameters; with its start for any that are missing."""
        known, coordinates = dict(params), dict(params)
        for key, model in self.models.items():
            start = default_start(model, data[key])
            names = {name: self.own_name(key, name, data[key]) for name in start}
            own = {name: known.setdefault(names[name], x) for name, x in start.items()}
            for name, x in own.items():
                if x.shape != start[name].shape:
                    raise ValueError(
                        f"{key} needs {name} of shape {start[name].shape}, but shares one of shape {x.shape}"
                    )
            for name in start if model.structure.regression else ():
                # They are in the basis of the first model to have one.
                found = coordinates.pop(in_basis(names[name]), None)
                if found is not None and model.structure.takes_exact:
                    own[in_basis(name)] = found
            reported = model.derived(own, data[key]) if model.derived else {}
            derived = {name: jnp.asarray(x, float) for name, x in reported.items() if name not in own}
            for name, x in derived.items():
                names[name] = f"{key}.{name}" if name in known or name in self.separate else name
                known[names[name]] = x
            gaps = self.own_gaps(key, data[key]).values()
            own |= {gap: params[f"{key}.{gap}"] for gap in gaps if f"{key}.{gap}" in params}
            yield Member(key, model, data[key], own, derived, names, headline=next(iter(reported), ""))

    def aliases(self, member: Member, name: str, members: list[Member]) -> list[str]:
        """A bare name reads as the whole's. So it is only if others take it, or it is the total of what they share."""
        is_taken = any(other.names.get(name) == name for other in members if name in other.params)
        targets = member.model.declared("targets", member.data) or member.params
        is_total = name == member.headline and set(self.separate).isdisjoint(targets)
        is_own = name in member.derived and len(members) > 1 and not (is_taken or is_total)
        return list(dict.fromkeys([member.names[name], *([f"{member.key}.{name}"] if is_own else [])]))

    def renamed(self, member: Member, animals: UncaughtMoments, members: list[Member]) -> UncaughtMoments:
        units = {joint: x for name, x in animals.units.items() for joint in self.aliases(member, name, members)}
        return animals._replace(units=units)

    def joint_names(self, data: PyTree) -> dict[tuple[str, str], tuple[str, ...]]:
        """From a member's key and its own name for a quantity."""
        bare = {
            key: unlabelled(data[key]) if model.cache_key and not model.structure.prepare else data[key]
            for key, model in self.models.items()
        }
        return dict(_joint_names(Fixed(self), bare))


@jax.tree_util.register_static
class _Names(tuple[tuple[tuple[str, str], tuple[str, ...]], ...]):
    """The items of `Members.joint_names`."""


@compiled
def _joint_names(joined: Fixed, data: PyTree) -> _Names:
    """Finding them runs every model's `start` and `derived`, which is then done only once for a shape of data."""
    members = list(joined.value.each({}, data))
    return _Names(((m.key, own), tuple(joined.value.aliases(m, own, members))) for m in members for own in m.names)
