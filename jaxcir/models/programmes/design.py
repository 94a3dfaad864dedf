"""What the formulas of `models.sites` make of a `Sites`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxcir.inference.laplace.grouping import Grouping, Term
from jaxcir.models.programmes.formulas import Formula
from jaxcir.models.programmes.predictors import Predictor, predictor, require_estimable, require_known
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
        for side, formula in self.sides.items():
            require_known(side, formula, sites.covariates, made if side == "capture" else np.True_, names)
            if made.any():
                require_estimable(side, predictor(side, formula, sites.covariates), made, caught)

    def design(self, sites: Sites) -> Design:
        if sites.covariates is None:
            assert sites._design is not None
            return sites._design
        found = self.predictors(sites)
        capture = found["capture"].matrix
        return Design(
            abundance=found["abundance"].matrix[:, 0] if self.abundance else np.zeros((0, capture.shape[2])),
            capture=np.where(np.isfinite(capture), capture, 0),
            is_known=np.isfinite(capture).all(0),
            groupings={x.name: Grouping(x.codes, len(x.labels)) for one in found.values() for x in one.groupings},
        )

    def predictors(self, sites: Sites) -> dict[str, Predictor]:
        return {side: predictor(side, formula, sites.covariates) for side, formula in self.sides.items()}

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


def require_sites(data: object) -> None:
    if not isinstance(data, Sites):
        require_record(data, Sites)
    elif data.removals.ndim != 2:
        raise ValueError("this is a stack of Sites: map over it with jaxcir.batch or jax.vmap")
