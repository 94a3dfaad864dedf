"""What the formulas of `models.sites` make of a `Sites`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from jaxcir.inference.laplace.grouping import Grouping, Groups, Term
from jaxcir.models.programmes.conditioning import basis_of
from jaxcir.models.programmes.covariates import Covariates
from jaxcir.models.programmes.estimable import require_estimable, require_known
from jaxcir.models.programmes.formulas import Formula
from jaxcir.models.programmes.predictors import Predictor, predictor
from jaxcir.models.programmes.sites import Design, Sites
from jaxcir.models.records import require_record
from jaxcir.numerics.inputs import is_traced
from jaxcir.results.layout import Labels


@dataclass(frozen=True)
class Formulas:
    abundance: Formula | None
    capture: Formula

    @property
    def sides(self) -> dict[str, Formula]:
        return {side: formula for side, formula in vars(self).items() if formula is not None}

    @property
    def terms(self) -> list[Term]:
        return [
            Term(f"{side}_by_{':'.join(names)}", ":".join(names), f"{side}_effect", f"{side}_sd", place)
            for side, formula in self.sides.items()
            for place, names in enumerate(formula.groupings)
        ]

    def prepared(self, sites: Sites) -> Sites:
        """With a design of arrays, so that new covariates of the same shape need no compiling. Faults raise here."""
        require_sites(sites)
        if sites.covariates is None:
            return sites
        if not is_traced((sites.removals, sites.effort)):
            self.require_usable(sites)
        return sites.unchecked(_design=self.design(sites))

    def require_usable(self, sites: Sites) -> None:
        made, caught = np.asarray(sites.made).T, np.asarray(sites.caught).T
        names = sites.names or tuple(f"number {i}" for i in range(made.shape[1]))
        for side, found in self.predictors(sites).items():
            require_known(side, found, sites.covariates, made if side == "capture" else np.True_, names)
            if made.any():
                require_estimable(side, found, made, caught)

    def design(self, sites: Sites) -> Design:
        if sites.covariates is None:
            assert sites._design is not None
            return sites._design
        return _design(self, sites.covariates, sites._unfished)

    def predictors(self, sites: Sites) -> dict[str, Predictor]:
        return {side: predictor(side, x, sites.covariates, sites._unfished) for side, x in self.sides.items()}

    def labels(self, sites: Sites) -> Labels:
        require_sites(sites)
        labels: dict[str, list[Sequence[str] | None]] = {
            name: [sites.names] for name in ("site_N", "site_density", "totals")
        }
        labels |= {"removals": [sites.names, None]}
        for side, found in {} if sites.covariates is None else self.predictors(sites).items():
            labels |= {f"{side}_coef": [found.terms], f"{side}_sd": [[x.name for x in found.groupings]]}
            labels |= {f"{side}_by_{x.name}": [x.labels] for x in found.groupings}
        return labels


@lru_cache(2)
def _design(formulas: Formulas, covariates: Covariates, unfished: tuple[int, ...]) -> Design:
    found = {side: predictor(side, formula, covariates, unfished) for side, formula in formulas.sides.items()}
    bases = {side: basis_of(x.matrix[:, x.fitted]) for side, x in found.items()}
    with np.errstate(all="ignore"):
        terms = {side: np.tensordot(bases[side][1].T, x.matrix, 1) for side, x in found.items()}
    is_known = np.isfinite(terms["capture"]).all(0)
    return Design(
        abundance=terms["abundance"][:, 0] if formulas.abundance else np.zeros((0, covariates.shape[0])),
        capture=np.where(is_known, terms["capture"], 0),
        is_known=is_known,
        groups=Groups({x.name: Grouping(x.codes, len(x.labels)) for one in found.values() for x in one.groupings}, {}),
        bases=bases,
    )


def require_sites(data: object) -> None:
    if not isinstance(data, Sites):
        require_record(data, Sites)
    elif data.removals.ndim != 2:
        raise ValueError("this is a stack of Sites: map over it with jaxcir.batch or jax.vmap")
