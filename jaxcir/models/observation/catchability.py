"""How catchability varies: q × class ratio × time ratio (Chen et al. 1998, eq. 3.2)."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.numerics.inputs import Inputs, require_option
from jaxcir.results.layout import Labels
from jaxcir.results.meanings import Meaning, Meanings, Role
from jaxcir.statements.interpreter import Interpreter

Grouping = Sequence[Hashable] | str | None
_RANGES: dict[str, dict[str, Any]] = {"increasing": {"low": 1}, "decreasing": {"low": 0, "high": 1}}
_WORDS = {
    "survey": ("Share seen per unit of survey effort", "Relative visibility", Role.SURVEY_CATCHABILITY),
    "removal": ("Catchability per unit of effort", "Relative catchability", Role.REMOVAL_CATCHABILITY),
}


@dataclass(frozen=True)
class Catchability:
    """Which classes, and which occasions, share a catchability.

    Args:
        classes, times: a label for each class or occasion, where equal labels share a value; "each" for
            a value each; "first" for one value for the first and another for the rest; or None for one
            value. Ratios are to the group that comes first.
        covariate: a number z for each class, such as its length, or a row of them. The class ratio is
            then exp(slope · (z − z[0])), with the parameter `*_class_slope`.
        order: "increasing" or "decreasing" over the groups of classes. The parameter `*_class_step` is
            then each group's ratio to the one before. Both ideas are from Hoenig & Pollock (1998).

    >>> first_pass_differs = jc.models.removal(removal=jc.Catchability(times=(0, 1, 1, 1)))
    >>> round(float(jc.fit(first_pass_differs, jc.Study(removals=[45, 11, 18, 8])).value["N"]), 1)
    123.6
    """

    classes: Grouping = None
    times: Grouping = None
    covariate: Sequence[float] | Sequence[Sequence[float]] | np.ndarray | None = None
    order: str | None = None

    def __post_init__(self) -> None:
        require_option("order", self.order, (None, "increasing", "decreasing"))
        if self.covariate is not None:
            values = Inputs().take("covariate", self.covariate, low=-np.inf)
            if values.ndim not in (1, 2) or self.classes is not None or self.order is not None:
                raise ValueError("covariate must have a row for each class, and come without classes= or order=")
            object.__setattr__(self, "covariate", tuple(map(tuple, values.reshape(len(values), -1).tolist())))
        if self.order is not None and self.classes is None:
            object.__setattr__(self, "classes", "each")
        for axis in "classes", "times":
            labels = getattr(self, axis)
            if isinstance(labels, str) or not np.iterable(labels):
                require_option(f"{axis}, if not a label for each,", labels, (None, "each", "first"))
            else:
                labels = np.asarray(labels).tolist()
                object.__setattr__(self, axis, tuple(list(dict.fromkeys(labels)).index(x) for x in labels))

    @property
    def varies_by_class(self) -> bool:
        return self.covariate is not None or (self.classes is not None and any(self.classes))


_NAMED = {
    "constant": Catchability(),
    "class": Catchability(classes="each"),
    "time": Catchability(times="each"),
    "class+time": Catchability(classes="each", times="each"),
    "first": Catchability(times="first"),
    "class+first": Catchability(classes="each", times="first"),
}


def as_catchability(name: str, option: str | Catchability) -> Catchability:
    if isinstance(option, Catchability):
        return option
    require_option(f"{name}, if not a Catchability,", option, _NAMED)
    return _NAMED[option]


@dataclass(frozen=True)
class Gear:
    """The catchability of the "survey" or the "removal".

    `relative` leaves out q and the time ratios, which cancel when only proportions are modelled.
    """

    name: str
    structure: Catchability
    relative: bool = False

    def catchability(self, m: Interpreter, seen: Array, exposure: Array, effort: Array) -> Array:
        """[time, class]. Its parameters start from ratios of what was seen to the animals × effort on offer."""
        times, classes = self._groups(*exposure.shape)
        by_class = _rates(seen.sum(0), exposure.sum(0), classes)
        by_time = _rates(seen.sum(1), exposure @ (_members(classes).T @ by_class), times)
        q = 1.0 if self.relative else m.parameter(f"{self.name}_q", by_class[0] * by_time[0], low=0)
        class_ratios = self._class_ratios(m, by_class)
        time_ratios = jnp.zeros(0)
        if times.any():
            # A group of occasions that never took place has no ratio, and the first that did is the reference.
            happened = _members(times) @ effort > 0
            estimated = (happened & (jnp.cumsum(happened) > 1))[1:]
            low, high = jnp.where(estimated, 0.0, 1.0), jnp.where(estimated, np.inf, 1.0)
            time_ratios = m.parameter(f"{self.name}_time_ratio", by_time[1:] / by_time[0], low=low, high=high)
        return (_expand(time_ratios, times) * q)[:, None] * _expand(class_ratios, classes)[None, :]

    def report(self, m: Interpreter, n_classes: int) -> None:
        """The class ratios, where they are not themselves the parameters."""
        order, name = self.structure.order, f"{self.name}_class_ratio"
        if self.structure.covariate is not None:
            m.report(name, jnp.exp(self._contrasts @ m[f"{self.name}_class_slope"]), low=0)
        elif order is not None and _groups("classes", self.structure.classes, n_classes).any():
            m.report(name, jnp.cumprod(m[f"{self.name}_class_step"]), **_RANGES[order])

    def labels(self, n_times: int, classes: Sequence[str]) -> Labels:
        def named(names: Sequence[str], groups: np.ndarray) -> list[list[str]]:
            return [["+".join(np.array(names)[row > 0]) for row in _members(groups)[1:]]]

        times, groups = self._groups(n_times, len(classes))
        by_class = dict.fromkeys((f"{self.name}_class_ratio", f"{self.name}_class_step"), named(classes, groups))
        return by_class | {f"{self.name}_time_ratio": named([str(i) for i in range(n_times)], times)}

    @property
    def meanings(self) -> Meanings:
        of_q, of_ratios, role = _WORDS[self.name]
        # Only beside q do the ratios say nothing that the capture probabilities do not.
        ratio = Meaning(of_ratios, Role.NONE if self.relative else role, self.name)
        by_time = {f"{self.name}_time_ratio": replace(ratio, numbered=True)}
        return {f"{self.name}_q": Meaning(of_q, role), f"{self.name}_class_ratio": ratio} | by_time

    @property
    def _contrasts(self) -> np.ndarray:
        return np.array(self.structure.covariate)[1:] - np.array(self.structure.covariate)[:1]

    def _groups(self, n_times: int, n_classes: int) -> tuple[np.ndarray, np.ndarray]:
        times = _groups(f"{self.name} times", None if self.relative else self.structure.times, n_times)
        covariate = self.structure.covariate
        if covariate is None:
            return times, _groups(f"{self.name} classes", self.structure.classes, n_classes)
        if len(covariate) != n_classes:
            raise ValueError(f"the {self.name} covariate has {len(covariate)} rows for {n_classes} classes")
        return times, np.arange(n_classes)

    def _class_ratios(self, m: Interpreter, by_class: Array) -> Array:
        ratios, order = by_class[1:] / by_class[0], self.structure.order
        if self.structure.covariate is not None:
            start = jnp.matmul(np.linalg.pinv(self._contrasts), jnp.log(ratios))
            return jnp.exp(self._contrasts @ m.parameter(f"{self.name}_class_slope", start))
        if not ratios.size:
            return ratios
        if order is None:
            return m.parameter(f"{self.name}_class_ratio", ratios, low=0)
        steps = by_class[1:] / by_class[:-1]
        start = jnp.maximum(steps, 1.1) if order == "increasing" else jnp.minimum(steps, 0.9)
        return jnp.cumprod(m.parameter(f"{self.name}_class_step", start, **_RANGES[order]))


def _groups(name: str, labels: Grouping, length: int) -> np.ndarray:
    if labels is None or isinstance(labels, str):
        return np.arange(length).clip(0, {None: 0, "first": 1, "each": length}[labels])
    if len(labels) != length:
        raise ValueError(f"{name} has {len(labels)} labels, but the data have {length}")
    return np.array(labels)


def _members(groups: np.ndarray) -> np.ndarray:
    return (np.arange(groups.max() + 1)[:, None] == groups).astype(float)


def _rates(seen: Array, exposure: Array, groups: np.ndarray) -> Array:
    seen, exposure = _members(groups) @ seen, _members(groups) @ exposure
    return jnp.where(exposure > 0, jnp.where(seen > 0, seen, 0.5) / exposure, 1)


def _expand(ratios: Array, groups: np.ndarray) -> Array:
    if not groups.any():
        return jnp.ones(len(groups))
    ratios = jnp.concatenate([jnp.ones(1), ratios])
    return ratios if len(ratios) == len(groups) else ratios[groups]
