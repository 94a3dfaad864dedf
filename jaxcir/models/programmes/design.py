"""What the formulas of `models.sites` make of a `Sites`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import count

import numpy as np

from jaxcir.inference.laplace.grouping import Grouping, Groups, Term
from jaxcir.models.programmes.conditioning import basis_of
from jaxcir.models.programmes.covariates import Covariates
from jaxcir.models.programmes.estimable import require_estimable, require_known
from jaxcir.models.programmes.formulas import Formula, RandomTerm
from jaxcir.models.programmes.predictors import Predictor, predictor
from jaxcir.models.programmes.sites import Design, Sites
from jaxcir.models.programmes.slopes import column_of, first_spreads
from jaxcir.models.records import require_record
from jaxcir.numerics.inputs import Inputs, is_traced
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
        found = []
        for side, formula in self.sides.items():
            names, places = [_name(side, term) for term in formula.random], count()
            for place, term in enumerate(formula.random):
                # A covariate of capture may change from pass to pass, so its slope is an effect of its own.
                effect = f"capture_effect of {term.column}" if term.slope and side == "capture" else f"{side}_effect"
                partners = tuple((names[i], next(places)) for i in term.partners)
                found.append(
                    Term(names[place], term.group, effect, f"{side}_sd", place, f"{side}_correlation", partners)
                )
        return found

    def prepared(self, sites: Sites) -> Sites:
        """With a design of arrays, so that new covariates of the same shape need no compiling. Faults raise here."""
        require_sites(sites)
        if sites.covariates is None:
            return sites
        if not is_traced((sites.removals, sites.effort)):
            self.require_usable(sites)
        return sites.unchecked(_design=self.design(sites))

    def require_usable(self, sites: Sites) -> None:
        require_efforts(Inputs(), sites)
        made, caught = np.asarray(sites.made).T, np.asarray(sites.caught).T
        names = sites.names or tuple(f"number {i}" for i in range(made.shape[1]))
        for side, found in self.predictors(sites).items():
            for each in found, *filter(None, _slopes(side, found.formula, sites.covariates, sites._unfished)):
                require_known(side, each, sites.covariates, made if side == "capture" else np.True_, names)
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
            random = found.formula.random
            labels |= {f"{side}_coef": [found.terms], f"{side}_sd": [[x.label for x in random]]}
            labels |= {f"{side}_correlation": [_pairs(random)]}
            labels |= {_name(side, term): [x.labels] for term, x in zip(random, found.groupings, strict=True)}
        return labels


@lru_cache(2)
def _design(formulas: Formulas, covariates: Covariates, unfished: tuple[int, ...]) -> Design:
    found = {side: predictor(side, formula, covariates, unfished) for side, formula in formulas.sides.items()}
    bases = {side: basis_of(x.matrix[:, x.fitted]) for side, x in found.items()}
    with np.errstate(all="ignore"):
        terms = {side: np.tensordot(bases[side][1].T, x.matrix, 1) for side, x in found.items()}
    is_known = np.isfinite(terms["capture"]).all(0)
    columns, spreads, effects = {}, {}, {term.name: term.effect for term in formulas.terms}
    for side, formula in formulas.sides.items():
        slopes = _slopes(side, formula, covariates, unfished)
        pairs = zip(formula.random, slopes, strict=True)
        columns[side] = {_name(side, term): column_of(term, slope) for term, slope in pairs if slope}
        spreads[f"{side}_sd"], spreads[f"{side}_correlation"] = first_spreads(formula.random, slopes)
    groupings = {x.name: Grouping(x.codes, len(x.labels)) for one in found.values() for x in one.groupings}
    return Design(
        abundance=terms["abundance"][:, 0] if formulas.abundance else np.zeros((0, covariates.shape[0])),
        capture=np.where(is_known, terms["capture"], 0),
        is_known=is_known,
        groups=Groups(groupings, {name: x[0] for name, x in columns.get("abundance", {}).items()}),
        capture_slopes={effects[name]: x for name, x in columns["capture"].items()},
        first_spreads={name: x for name, x in spreads.items() if x.size},
        bases=bases,
        is_fished=~np.isin(np.arange(covariates.shape[0]), unfished) if unfished else None,
    )


def _slopes(side: str, formula: Formula, covariates: Covariates, unfished: tuple[int, ...]) -> list[Predictor | None]:
    return [predictor(side, term.slope, covariates, unfished) if term.slope else None for term in formula.random]


def _name(side: str, term: RandomTerm) -> str:
    return f"{side}_{term.column}_by_{term.group}" if term.slope else f"{side}_by_{term.group}"


def _pairs(terms: Sequence[RandomTerm]) -> list[str]:
    labels = []
    for term in terms:
        columns = [terms[i].column for i in term.partners]
        for i, column in enumerate(columns):
            given = f" given {', '.join(columns[:i])}" if i else ""
            labels.append(f"{column}, {term.column}{given} | {term.group}")
    return labels


def require_efforts(inputs: Inputs, sites: Sites) -> None:
    if (effort := sites.effort) is not None:
        is_known = (effort == effort) | (sites.removals != sites.removals)
        inputs.require("effort", effort, is_known, "given for each pass that was made")


def require_sites(data: object) -> None:
    if not isinstance(data, Sites):
        require_record(data, Sites)
    elif data.removals.ndim != 2:
        raise ValueError("this is a stack of Sites: map over it with jaxcir.batch or jax.vmap")
