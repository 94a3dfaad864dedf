"""`Sites`: the catches of many sites, and what is known of each."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from jax import Array

from jaxcir.inference.laplace.grouping import Groups
from jaxcir.models.programmes.covariates import Covariate, Covariates
from jaxcir.models.records import LABELS, Record
from jaxcir.numerics.inputs import Inputs, as_array, is_traced, numpy_for, require_shape, take_names
from jaxcir.numerics.types import Numbers, SupportsArray, Truth


class Design(NamedTuple):
    """The covariates as one model's formulas see them. Sites are on the last axis, along which XLA is quickest."""

    abundance: np.ndarray  # [coordinate, site]
    capture: np.ndarray  # [coordinate, pass, site], with one pass if nothing varies by pass
    is_known: np.ndarray  # [pass, site], likewise: whether no covariate is missing
    groups: Groups
    capture_slopes: dict[str, np.ndarray]  # [pass, site], likewise: what each such effect multiplies
    first_spreads: dict[str, np.ndarray]  # the start of the random terms' parameters
    bases: dict[str, tuple[np.ndarray, np.ndarray]]  # for each side: from coefficients to coordinates, and back
    is_fished: np.ndarray | None  # if some are not


@dataclass(frozen=True, init=False, eq=False)
class Sites(Record):
    """Removals at many sites, for `models.sites`; or at places and periods, for `models.open_removal`. A pytree.

    Args:
        removals: animals caught, [site, pass]. NaN marks a pass that was not made. A site with no pass is one to
            predict for.
        effort: of each pass, or one number for each site, or for all; by default 1. 0 also marks a pass not made.
            NaN beside a catch is an unknown effort, which only `models.open_removal` takes.
        area: of each site, or one number for all. Abundance is in proportion to it.
        covariates: a dict or a data frame of numbers, truths, text or categoricals, each [site] or [site, pass]. They
            are structure, like labels, and cannot be traced. `site` or `row`, `pass` (from 1) and `later_pass` (0, then
            1) are always there.
        names: one for each site.
        visits: a label for each row. Rows that share one were fished together, as several species are, and `totals`
            counts their area once.

    >>> jc.Sites(removals=[[20, 9, 4], [7, None, None]], covariates={"depth": [0.4, 0.2]}).removals.shape
    (2, 3)
    """

    removals: Array
    effort: Array | None
    area: Array | None
    covariates: Covariates = field(metadata=LABELS)
    names: tuple[str, ...] | None = field(metadata=LABELS)
    visits: tuple[str, ...] | None = field(default=None, metadata=LABELS)
    _design: Any = field(default=None, repr=False)  # what one model's formulas make of the covariates
    # Formulas need to know which sites have no pass even where the removals are traced, so that is structure too.
    _unfished: tuple[int, ...] = field(default=(), repr=False, metadata=LABELS)
    # So are the flat places of the catches whose effort is unknown.
    _unmeasured: tuple[int, ...] = field(default=(), repr=False, metadata=LABELS)

    def __init__(
        self,
        *,
        removals: Numbers,
        effort: Numbers | None = None,
        area: Numbers | None = None,
        covariates: Mapping[str, Numbers | Sequence[str] | Sequence[Sequence[str]] | Covariate]
        | SupportsArray
        | None = None,
        names: Sequence[object] | None = None,
        visits: Sequence[object] | None = None,
    ) -> None:
        caught = as_array("removals", removals)
        if caught.ndim != 2 or caught.size == 0:
            raise ValueError(f"removals must have shape [site, pass], and not be empty; got {caught.shape}")
        if effort is not None:
            effort = as_array("effort", effort)
            if effort.ndim == 1:
                require_shape("effort", effort, caught.shape[:1], "one for each site, or else be [site, pass]")
                effort = effort[:, None] + np.zeros(caught.shape)
            effort = Inputs().spread("effort", effort, caught.shape, missing=True)
        if area is not None:
            area = Inputs().spread("area", area, caught.shape[:1], positive=True)
        if not (isinstance(covariates, Covariates) and covariates.shape == caught.shape):
            covariates = Covariates({} if covariates is None else covariates, caught.shape)
        if visits is not None and len(visits) != len(caught):
            raise ValueError(f"visits must have a label for each of the {len(caught)} rows; got {len(visits)}")
        together = None if visits is None else tuple(map(str, visits))
        self._set(caught, effort, area, covariates, take_names("names", names, len(caught)), together, None, (), ())
        self.is_valid()
        if not is_traced((caught, effort)) and (is_fished := self.made.any(1)).any():
            object.__setattr__(self, "_unfished", tuple(np.flatnonzero(~is_fished).tolist()))
        if effort is not None and not is_traced(effort):
            is_unknown = np.isnan(effort) & (True if is_traced(caught) else ~np.isnan(caught))
            object.__setattr__(self, "_unmeasured", tuple(np.flatnonzero(is_unknown).tolist()))

    def is_valid(self) -> Truth:
        """Whether traced values are all possible. A bad concrete one raises `ValueError`."""
        inputs = Inputs()
        caught = inputs.take("removals", self.removals, missing=True)
        if self.effort is not None:
            effort = inputs.take("effort", self.effort, missing=True)
            inputs.require("removals", caught, (effort != 0) | ~(caught > 0), "0 where effort is 0")
        if self.area is not None:
            inputs.take("area", self.area, positive=True)
        return inputs.valid

    @property
    def made(self) -> Array:
        """[site, pass]: whether it took place, with a known effort."""
        made = self.removals == self.removals
        return made if self.effort is None else made & (self.effort > 0)

    @property
    def is_fished(self) -> np.ndarray:
        """[site]: False for one that is only predicted. It is known even where the removals are traced."""
        return ~np.isin(np.arange(self.removals.shape[-2]), self._unfished)

    @property
    def caught(self) -> Array:
        """`removals`, with 0 for a pass that was not made."""
        return numpy_for(self).where(self.made, self.removals, 0)

    def replace(self, **changes: object) -> Self:
        given: dict[str, Any] = {name: x for name, x in vars(self).items() if not name.startswith("_")}
        given.update(changes)
        sites = type(self)(**given)
        is_unknown = is_traced((sites.removals, sites.effort)) and sites.covariates is self.covariates
        return sites.unchecked(_unfished=self._unfished, _unmeasured=self._unmeasured) if is_unknown else sites

    @classmethod
    def stackable(cls, members: Sequence[Self]) -> Sequence[Self]:
        """A site that any of them fished has a say in the levels, scalings and knots of all."""
        unfished = tuple(sorted(set.intersection(*(set(sites._unfished) for sites in members))))
        return [sites.unchecked(_unfished=unfished) for sites in members]

    def labelled_like(self, other: Self | None) -> Self:
        """A `Design` stands in for the covariates only while they are off."""
        if other is None:
            return self.unchecked(covariates=None, names=None, visits=None, _unfished=(), _unmeasured=())
        kept = "covariates", "names", "visits", "_design", "_unfished", "_unmeasured"
        return self.unchecked(**{name: getattr(other, name) for name in kept})

    def unchecked(self, **changes: object) -> Self:
        sites = copy(self)
        vars(sites).update(changes)
        return sites
