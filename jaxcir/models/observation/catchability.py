"""How catchability varies: q × class ratio × time ratio (Chen et al. 1998, eq. 3.2)."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir.inference.model import Params
from jaxcir.numerics.inputs import Inputs, require_option
from jaxcir.results.layout import Range

Grouping = Sequence[Hashable] | str | None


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


class Rates:
    """The catchability parameters of one gear, "survey" or "removal", for data of one shape.

    `relative` leaves out q and the time ratios, which cancel when only proportions are modelled.
    """

    def __init__(self, gear: str, structure: Catchability, shape: Sequence[int], relative: bool = False) -> None:
        self.gear, self.structure, self.relative = gear, structure, relative
        self.times = _groups(f"{gear} times", None if relative else structure.times, shape[0])
        self.classes = _groups(f"{gear} classes", structure.classes, shape[1])
        self.q, self.time_ratio, self.class_ratio = f"{gear}_q", f"{gear}_time_ratio", f"{gear}_class_ratio"
        self.step, self.slope = f"{gear}_class_step", f"{gear}_class_slope"
        if structure.covariate is not None:
            if len(structure.covariate) != shape[1]:
                raise ValueError(f"the {gear} covariate has {len(structure.covariate)} rows for {shape[1]} classes")
            self.classes = np.arange(shape[1])
            self.contrasts = np.array(structure.covariate)[1:] - np.array(structure.covariate)[:1]

    def derived(self, params: Params) -> Params:
        """The class ratios, where they are not themselves the parameters."""
        if self.structure.covariate is not None:
            return {self.class_ratio: jnp.exp(self.contrasts @ params[self.slope])}
        if self.structure.order is not None and self.classes.any():
            return {self.class_ratio: jnp.cumprod(params[self.step])}
        return {}

    def matrix(self, params: Params) -> Array:
        """The catchability at each [time, class]."""
        by_class = _expand(params | self.derived(params), self.class_ratio, self.classes)
        by_time = _expand(params, self.time_ratio, self.times) * (1.0 if self.relative else params[self.q])
        return by_time[:, None] * by_class[None, :]

    def start(self, seen: Array, exposure: Array) -> Params:
        """Ratios of what was seen to the animals × effort on offer, first by class and then by time."""
        by_class = _rates(seen.sum(0), exposure.sum(0), self.classes)
        by_time = _rates(seen.sum(1), exposure @ (_members(self.classes).T @ by_class), self.times)
        ratios, steps = by_class[1:] / by_class[0], by_class[1:] / by_class[:-1]
        start: dict[str, Any] = {} if self.relative else {self.q: by_class[0] * by_time[0]}
        if self.structure.covariate is not None:
            start[self.slope] = np.linalg.pinv(self.contrasts) @ jnp.log(ratios)
        elif self.structure.order is not None:
            start[self.step] = (
                jnp.maximum(steps, 1.1) if self.structure.order == "increasing" else jnp.minimum(steps, 0.9)
            )
        else:
            start[self.class_ratio] = ratios
        start[self.time_ratio] = by_time[1:] / by_time[0]
        return {name: x for name, x in start.items() if x.size}

    def bounds(self, effort: Array) -> dict[str, Range]:
        bounds: dict[str, Range] = {} if self.relative else {self.q: (0, np.inf)}
        if self.classes.any():
            bounds[self.class_ratio] = (0, np.inf)
            if self.structure.order is not None:
                bounds[self.step] = bounds[self.class_ratio] = (
                    (1, np.inf) if self.structure.order == "increasing" else (0, 1)
                )
        if self.times.any():
            # A group of occasions that never took place has no ratio, and the first that did is the reference.
            happened = _members(self.times) @ effort > 0
            estimated = (happened & (jnp.cumsum(happened) > 1))[1:]
            bounds[self.time_ratio] = (jnp.where(estimated, 0.0, 1.0), jnp.where(estimated, np.inf, 1.0))
        return bounds

    def labels(self, classes: Sequence[str]) -> dict[str, list[list[str]]]:
        def named(names: Sequence[str], groups: np.ndarray) -> list[list[str]]:
            return [["+".join(np.array(names)[row > 0]) for row in _members(groups)[1:]]]

        by_class, occasions = named(classes, self.classes), [str(i) for i in range(len(self.times))]
        return {self.class_ratio: by_class, self.step: by_class, self.time_ratio: named(occasions, self.times)}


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


def _expand(params: Params, name: str, groups: np.ndarray) -> Array:
    if not groups.any():
        return jnp.ones(len(groups))
    ratios = jnp.concatenate([jnp.ones(1), params[name]])
    return ratios if len(ratios) == len(groups) else ratios[groups]
