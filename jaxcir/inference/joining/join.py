"""One likelihood from several models that share parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcir.inference.joining.integrand import joined_integrand
from jaxcir.inference.joining.members import Members
from jaxcir.inference.model import Model, Params, UncaughtMoments, require_model, with_structure
from jaxcir.inference.regression import Basis
from jaxcir.inference.structure import Change
from jaxcir.numerics.types import PyTree
from jaxcir.results.layout import Bounds, Labels
from jaxcir.results.meanings import Meaning, Meanings, Role
from jaxcir.results.status import warn

# A join has these hooks always, if all of its models do, if any does, and from the first that gives each quantity one.
_ALWAYS = ("log_likelihood", "start", "bounds", "derived", "check", "constraints", "labels", "meanings", "redrawn")
_IF_ALL, _IF_ANY, _BY_FIRST = ("simulate", "moments", "expected"), ("unseen", "doubt"), ("floors", "ceilings", "biased")
_DECLARED = ("targets", "gaps", "estimates_variance", "measured", "whole_numbers", "latent")


def join(models: Mapping[str, Model], *, separate: Sequence[str] = ()) -> Model:
    """The product of the likelihoods of independent data sets: ℓ = Σ ℓ_k (as in Chapman 1955).

    Its data are a dict with the same keys as `models`. Parameters of the same name are shared, and one
    that an earlier model derives, such as the total `N`, is taken from there. Build it once and reuse it.

    `vary` changes a piece in every model that has it, or as `**{"<key>.<piece>": change}` in one.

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
    for key, model in models.items():
        require_model(model)
        if model.structure.stack:
            warn(f"In a join, the pool {key} is not fitted one data set at a time, and may have 600 parameters in all.")
    return _Joined(dict(models), (separate,) if isinstance(separate, str) else tuple(separate)).model()


@dataclass(frozen=True, eq=False)
class _Joined(Members):
    def model(self) -> Model:
        every = self.models.values()
        structures = [model.structure for model in every]
        hooks = {name: getattr(self, name) for name in _ALWAYS}
        hooks |= {name: getattr(self, name) for name in _IF_ALL if all(getattr(model, name) for model in every)}
        hooks |= {name: getattr(self, name) for name in _IF_ANY if any(getattr(model, name) for model in every)}
        hooks |= {
            name: partial(self._first_to_give, name) for name in _BY_FIRST if any(getattr(x, name) for x in every)
        }
        # What is declared is known now, unless it takes the data to know it of some member.
        is_known = not any(callable(getattr(model, name)) for model in every for name in _DECLARED)
        for name in _DECLARED:
            hooks[name] = getattr(self, name)(dict.fromkeys(self.models)) if is_known else getattr(self, name)
        observes = " & ".join(f"{key}: {model.observes}" for key, model in sorted(self.models.items()))
        is_signed = all(x.signature for x in structures)
        is_unlabelled = is_signed and any(model.observes is None for model in every)
        keys = {key: model.cache_key for key, model in self.models.items()}
        return with_structure(
            Model(**hooks, counted=self.counted, observes=None if is_unlabelled else observes),
            cache_key=None if None in keys.values() else repr((keys, self.separate)),
            reduce=lambda: (partial(join, separate=self.separate), (self.models,)),
            variable=self,
            prepare=self.prepare if any(x.prepare for x in structures) else None,
            regression=self if any(x.regression for x in structures) else None,
            takes_exact=True,
            integrand=partial(joined_integrand, self) if any(x.integrand for x in structures) else None,
            members=lambda data: [(model, data[key]) for key, model in self.models.items()],
            signature=self.signature if is_signed else None,
            adjustment=self.adjustment,
            scaled_totals=self.scaled_totals,
            hidden=self.hidden if all(x.structure.hidden or not x.latent for x in every) else None,
        )

    @property
    def pieces(self) -> tuple[str, ...]:
        each = {key: model.pieces for key, model in self.models.items()}
        return tuple(dict.fromkeys(x for key in each for name in each[key] for x in (name, f"{key}.{name}")))

    def vary(self, changes: Mapping[str, Change]) -> Model:
        models = dict(self.models)
        for name, change in changes.items():
            key, _, piece = name.partition(".")
            owners = {key: piece} if key in models and piece else {k: name for k in models if name in models[k].pieces}
            if not owners:
                raise ValueError(f"cannot vary {name}: this join's pieces are {', '.join(self.pieces) or 'none'}")
            models |= {key: models[key].vary(**{piece: change}) for key, piece in owners.items()}
        return replace(self, models=models).model()

    def log_likelihood(self, params: Params, data: PyTree) -> Array:
        return jnp.asarray(sum(m.model.log_likelihood(m.params, m.data) for m in self.each(params, data)))

    def adjustment(self, params: Params, data: PyTree) -> Array:
        each = [own(m.params, m.data) for m in self.each(params, data) if (own := m.model.structure.adjustment)]
        return jnp.asarray(sum(each), float)

    def start(self, data: PyTree) -> Params:
        start: Params = {}
        derived = self.derived({}, data)
        for member in self.each({}, data):
            if (name := member.headline) in member.derived and name in start and name not in self.separate:
                warn(
                    f"{member.key} derives its own {name}, which is not tied to the parameter {name} of an earlier "
                    f"model. To share it, put {member.key} first in the join; or else pass separate={name!r}."
                )
            start |= {member.names[n]: x for n, x in member.params.items() if member.names[n] not in derived}
        if unknown := [name for name in self.separate if not any(f"{key}.{name}" in start | derived for key in data)]:
            raise ValueError(f"separate names {', '.join(unknown)}, which no model has")
        return start

    def derived(self, params: Params, data: PyTree) -> Params:
        members = list(self.each(params, data))
        derived = {
            joint: x for m in members for name, x in m.derived.items() for joint in self.aliases(m, name, members)
        }
        # The first model's headline leads, even if it is a parameter.
        headline = members[0].names.get(members[0].headline, "")
        return {headline: params[headline]} | derived if headline in params and headline not in derived else derived

    def unseen(self, params: Params, data: PyTree) -> list[UncaughtMoments]:
        members = list(self.each(params, data))
        return [
            self.renamed(m, x, members) for m in members if m.model.unseen for x in m.model.unseen(m.params, m.data)
        ]

    def bounds(self, data: PyTree) -> Bounds:
        bounds: dict[str, tuple[ArrayLike, ArrayLike]] = {}
        members = list(self.each({}, data))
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

    def doubt(self, params: Params, data: PyTree) -> Params:
        kinds: Params = {}
        for member in self.each(params, data):
            for name, x in (member.model.doubt(member.params, member.data) if member.model.doubt else {}).items():
                kinds[member.names[name]] = kinds.get(member.names[name], 0) | jnp.asarray(x, int)
        return kinds

    def bases(self, data: PyTree) -> dict[str, Basis]:
        bases: dict[str, Basis] = {}
        for key, model in self.models.items():
            regression = model.structure.regression
            for name, basis in (regression.bases(data[key]) if regression else {}).items():
                bases.setdefault(self.own_name(key, name, data[key]), basis)
        return {name: bases[name] for name in self.start(data) if name in bases}

    def first_order(self, params: Params, data: PyTree) -> Array:
        """A model that is no regression is taken to tell all of its parameters."""
        told = [
            [regression.first_order(m.params, m.data)]
            if (regression := m.model.structure.regression)
            else m.params.values()
            for m in self.each(params, data)
        ]
        return jnp.concatenate([jnp.ravel(x) for arrays in told for x in arrays])

    def redrawn(self, data: PyTree) -> list[str]:
        names = self.joint_names(data)
        each = {key: model.redrawn(data[key]) for key, model in self.models.items() if model.redrawn}
        return [joint for key in each for name in each[key] for joint in names.get((key, name), [f"{key}.{name}"])]

    def simulate(self, key: Array, params: Params, design: PyTree) -> PyTree:
        pairs = zip(jax.random.split(key, len(self.models)), self.each(params, design), strict=True)
        return {m.key: m.model.hook("simulate", "join")(own, m.params, m.data) for own, m in pairs}

    def hidden(self, key: Array, params: Params, design: PyTree) -> Params:
        pairs = zip(jax.random.split(key, len(self.models)), self.each(params, design), strict=True)
        each = [(m, hidden(own, m.params, m.data)) for own, m in pairs if (hidden := m.model.structure.hidden)]
        return {m.names[name]: x for m, drawn in each for name, x in drawn.items()}

    def expected(self, params: Params, design: PyTree) -> PyTree:
        return {m.key: m.model.hook("expected", "join")(m.params, m.data) for m in self.each(params, design)}

    def moments(self, params: Params, data: PyTree) -> PyTree:
        each = {m.key: m.model.hook("moments", "join")(m.params, m.data) for m in self.each(params, data)}
        return tuple({key: moments[i] for key, moments in each.items()} for i in range(3))

    def check(self, data: PyTree) -> Array:
        checks = self._of_each(lambda model, own: model.check(own) if model.check else True, data)
        return jnp.array([jnp.all(jnp.asarray(valid)) for valid in checks.values()])

    def prepare(self, data: PyTree) -> PyTree:
        return self._of_each(lambda model, own: model.structure.prepare(own) if model.structure.prepare else own, data)

    def signature(self, data: PyTree) -> Array:
        return jnp.asarray(sum(self._of_each(lambda model, own: model.structure.signature(own), data).values()))

    def constraints(self, data: PyTree) -> ArrayLike:
        return sum(model.constraints(data[key]) for key, model in self.models.items() if model.constraints)

    def scaled_totals(self, data: PyTree) -> Array | int:
        fitted = [key for key, is_fitted in self._declared("estimates_variance", data).items() if is_fitted]
        return sum(totals(data[key]) for key in fitted if (totals := self.models[key].structure.scaled_totals))

    def labels(self, data: PyTree) -> Labels:
        names = self.joint_names(data)
        each = {key: model.labels(data[key]) for key, model in self.models.items() if model.labels}
        labels = {names.get((key, name), [f"{key}.{name}"])[-1]: x for key in each for name, x in each[key].items()}
        return labels | {joint[0]: None for joint in names.values() if len(joint) > 1}

    def meanings(self, data: PyTree) -> Meanings:
        """Under a longer name, a quantity is one model's own, and has no role in the whole."""
        each, meanings = self._declared("meanings", data), dict[str, Meaning]()
        for (key, name), joints in reversed(self.joint_names(data).items()):
            if own := (each[key] or {}).get(name):
                role = Role.ANIMALS if Role(own.role).counts_animals else Role.NONE
                longer = replace(own, title=own.title and f"{own.title} ({key})", role=role)
                meanings |= {joint: own if joint == name else longer for joint in joints}
        return meanings

    def targets(self, data: PyTree) -> list[str] | None:
        each = self._declared("targets", data)
        return None if None in each.values() else [self.own_name(key, x, data[key]) for key in each for x in each[key]]

    def gaps(self, data: PyTree) -> dict[str, str]:
        each = {key: self.own_gaps(key, data[key]) for key in self.models}
        return {f"{key}.{name}": f"{key}.{gap}" for key in each for name, gap in each[key].items()}

    def estimates_variance(self, data: PyTree) -> bool:
        return any(self._declared("estimates_variance", data).values())

    def measured(self, data: PyTree) -> list[str]:
        return self._prefixed("measured", data)

    def latent(self, data: PyTree) -> list[str]:
        return self._prefixed("latent", data)

    def counted(self, data: PyTree) -> list[str]:
        return self._prefixed("counted", data)

    def whole_numbers(self, data: PyTree) -> list[str]:
        each = self._declared("whole_numbers", data)
        return [x for key in each for name in each[key] for x in (name, f"{key}.{name}")]

    def _first_to_give(self, hook: str, params: Params, data: PyTree) -> Params:
        """Of two limits, the tighter would have a kink where they meet."""
        given: Params = {}
        for member in self.each(params, data):
            own = getattr(member.model, hook)
            for name, x in (own(member.params, member.data) if own else {}).items():
                given.setdefault(member.names[name], jnp.asarray(x))
        return given

    def _prefixed(self, field: str, data: PyTree) -> list[str]:
        return [f"{key}.{name}" for key, names in self._declared(field, data).items() for name in names]

    def _declared(self, field: str, data: PyTree) -> dict[str, Any]:
        return self._of_each(lambda model, own: model.declared(field, own), data)

    def _of_each(self, function: Callable[[Any, PyTree], Any], data: PyTree) -> dict[str, Any]:
        if not isinstance(data, Mapping) or data.keys() != self.models.keys():
            raise ValueError(f"data must be a dict with the keys {', '.join(self.models)}")
        return {key: function(model, data[key]) for key, model in self.models.items()}
