"""The likelihood of removals at many sites: how many each site's passes catch, times how they share that total."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir import random
from jaxcir.inference.model import Model, Params, UncaughtMoments
from jaxcir.inference.regression import Basis, in_basis
from jaxcir.matrices.dense import inverse
from jaxcir.models.observation.heterogeneity import CV, TYPICAL_CV
from jaxcir.models.programmes.abundances import Poisson
from jaxcir.models.programmes.design import Formulas, require_efforts, require_sites
from jaxcir.models.programmes.passes import LINKS, Passes, mean_effort, rows_made, running_total
from jaxcir.models.programmes.sites import Sites
from jaxcir.numerics.guards import divide
from jaxcir.numerics.inputs import Inputs
from jaxcir.numerics.types import Truth
from jaxcir.results.layout import Bounds
from jaxcir.results.meanings import OF_A_POPULATION, Meaning, Meanings, Role

# The start takes each pass to catch a share of the last that is within these.
_LEAST_DECLINE, _MOST_DECLINE = 0.8, 0.1
# If passes have less effort than this, one unit takes nearly all, and its logit is more a hazard than a logarithm.
_SLIGHT_EFFORT = 0.25
# Of a typical pass. Any will do that is no simple fraction, with which terms could cancel by chance.
_TYPICAL_HAZARD = np.log(2)


@dataclass(frozen=True)
class ManySites:
    """The hooks, given any random effects; and the model's `Regression`."""

    formulas: Formulas
    distribution: type[Poisson]
    link: str
    heterogeneity: str | None = None

    def log_likelihood(self, params: Params, sites: Sites) -> Array:
        passes, abundance = self._parts(params, sites)
        return jnp.sum(abundance.log_weight() + passes.log_chances())

    def moments(self, params: Params, sites: Sites) -> tuple[Params, Params, Params]:
        """The passes are compared with their site's total, and so are independent of it under any distribution."""
        passes, abundance = self._parts(params, sites)
        shared_out = (abundance.total * divide(1, passes.chance))[:, None] * passes.chances.T
        rows = {"removals": (passes.caught.T, shared_out, shared_out)}
        if self.formulas.abundance:
            rows["totals"] = abundance.total, *abundance.moments()
        observed, means, variances = ({name: row[i] for name, row in rows.items()} for i in range(3))
        return observed, means, variances

    def constraints(self, sites: Sites) -> Array:
        return jnp.sum(sites.caught.sum(1) > 0)

    def simulate(self, key: Array, params: Params, design: Sites) -> Sites:
        (passes, abundance), (first, second) = self._parts(params, design), jax.random.split(key)
        caught = random.multinomial(second, abundance.sample(first), passes.chances.T)
        return design.unchecked(removals=jnp.where(design.made, caught, 0 * design.removals))

    def expected(self, params: Params, design: Sites) -> Sites:
        passes, abundance = self._parts(params, design)
        caught = (abundance.expected() * divide(1, passes.chance))[:, None] * passes.chances.T
        return design.unchecked(removals=jnp.where(design.made, caught, 0 * design.removals))

    def unseen(self, params: Params, sites: Sites) -> list[UncaughtMoments]:
        abundance, is_fished = self._parts(params, sites)[1], self.formulas.design(sites).is_fished
        if is_fished is None:
            return abundance.unseen(*_units(sites))
        (mean, variance), (overall, by_site) = abundance.missed(), _units(sites)
        parts = (is_fished, _units_of_fished(sites, is_fished)), (~is_fished, Params())
        return [
            UncaughtMoments(jnp.where(rows, mean, 0), jnp.where(rows, variance, 0), overall | own | by_site)
            for rows, own in parts
        ]

    def derived(self, params: Params, sites: Sites) -> Params:
        abundance = self._parts(params, sites)[1]
        overall, by_site = self._counted(sites, abundance.total + abundance.missed()[0])
        names = [
            *(f"{side}_{kind}" for kind in ("coef", "sd", "correlation") for side in self.formulas.sides),
            *self._spreads,
        ]
        return overall | {name: params[name] for name in names if name in params} | by_site

    def bounds(self, sites: Sites) -> Bounds:
        overall, by_site = self._counted(sites, jnp.asarray(sites.caught).sum(1))
        spreads = dict.fromkeys([*self._spreads, *(term.sd for term in self.formulas.terms)], 0)
        correlations = {term.correlation: (-1, 1) for term in self.formulas.terms if term.partners}
        return {name: (low, np.inf) for name, low in (overall | by_site | spreads).items()} | correlations

    def meanings(self) -> Meanings:
        return {
            "N": Meaning(role=Role.TOTAL_OF_SITES),
            "density": Meaning("Density", Role.DENSITY),
            "fished_N": Meaning(role=Role.TOTAL_OF_FISHED),
            "fished_density": Meaning("Density where fished", Role.DENSITY_OF_FISHED),
            "site_N": Meaning(role=Role.SITE_POPULATION),
            "site_density": Meaning(role=Role.SITE_DENSITY),
            "abundance_coef": Meaning("Abundance (log)"),
            "capture_coef": Meaning(f"Capture ({self.link})"),
            "abundance_sd": Meaning("SD of log abundance"),
            "capture_sd": Meaning(f"SD of {self.link} capture"),
            "abundance_correlation": Meaning("Correlation in abundance"),
            "capture_correlation": Meaning("Correlation in capture"),
            "clumping": Meaning("Clumping"),
            CV: OF_A_POPULATION[CV],
        } | {term.name: Meaning(role=Role.DETAIL) for term in self.formulas.terms}

    def start(self, sites: Sites) -> Params:
        """One capture probability, from how all the catches decline; then a regression of the totals it implies."""
        require_sites(sites)
        design, made, caught = self.formulas.design(sites), jnp.asarray(sites.made).T, jnp.asarray(sites.caught).T
        decline = (jnp.sum(caught[1:] * made[:-1]) + 0.5) / (jnp.sum(caught[:-1] * made[1:]) + 1)
        hazard = -jnp.log(jnp.clip(decline, _MOST_DECLINE, _LEAST_DECLINE)) / mean_effort(sites)
        rows = rows_made(sites, design.capture.shape[1])
        found = {"capture": least_squares(design.capture, LINKS[self.link].predictor(hazard), rows)}
        if self.formulas.abundance:
            passes, total = self.passes({in_basis("capture_coef"): found["capture"]}, sites), caught.sum(0) + 0.5
            seen = jnp.where(made.any(0), passes.chance, 1) * (1 if sites.area is None else sites.area)
            found["abundance"] = least_squares(design.abundance, jnp.log(total / seen), made.any(0) * total)
        params = {f"{side}_coef": jnp.matmul(design.bases[side][1], found[side]) for side in self.formulas.sides}
        spreads = {name: design.first_spreads[name] for name in sorted(design.first_spreads, key=_sds_first)}
        return params | {name: jnp.asarray(x) for name, x in (spreads | self._spreads).items()}

    def check(self, sites: Sites) -> Truth:
        require_sites(sites)
        inputs, made = Inputs(), sites.made
        require_efforts(inputs, sites)
        inputs.require("the sites", None, sites.caught.sum() > 0, "ones of which some have a catch")
        inputs.require(
            "the covariates", None, self.formulas.design(sites).is_known.T | ~made, "known for each pass made"
        )
        if self.formulas.abundance is None:
            inputs.require(
                "every site", None, made.any(1), "fished: predicting for others needs a formula for abundance"
            )
        return inputs.valid & sites.is_valid()

    def bases(self, sites: Sites) -> dict[str, Basis]:
        is_logit_a_hazard = (self.link == "logit") & (mean_effort(sites) < _SLIGHT_EFFORT)
        pairs = self.formulas.design(sites).bases
        # Totals that the model fits poorly can favour another level of capture than the declines do.
        bases = {"capture_coef": Basis(*pairs["capture"], ~is_logit_a_hazard, may_be_bimodal="abundance" in pairs)}
        return bases | ({"abundance_coef": Basis(*pairs["abundance"], True, False)} if "abundance" in pairs else {})

    def first_order(self, params: Params, sites: Sites) -> Array:
        declines, levels = self.log_catches(params, sites)
        if not self.formulas.abundance:
            return declines
        totals = jnp.where(sites.made.any(1), self.predictor("abundance", params, sites) + levels, 0)
        return jnp.concatenate([declines, totals])

    def log_catches(self, params: Params, sites: Sites) -> tuple[Array, Array]:
        """What capture adds to the log of each mean catch, to first order about one typical hazard.

        It is given as each pass's departure from its site's level, flat; and those levels, which abundance also sets.
        """
        made, caught = jnp.asarray(sites.made).T, jnp.asarray(sites.caught).T
        capture = jnp.where(made, self.predictor("capture", params, sites), 0)
        effort = 1 if sites.effort is None else jnp.where(made, sites.effort.T, 0) / mean_effort(sites)
        taken = _TYPICAL_HAZARD * effort * capture
        # Later passes show a decline only if something was caught.
        counts = made & ((caught.sum(0, keepdims=True) > 0) | (running_total(1.0 * made) == 1))
        log_means = jnp.where(counts, capture + taken - running_total(taken), 0)
        levels = divide(log_means.sum(0), 1.0 * counts.sum(0))
        return jnp.where(counts, log_means - levels[None], 0).ravel(), levels

    def coordinates(self, side: str, params: Params, sites: Sites) -> Array:
        if (name := in_basis(f"{side}_coef")) in params:
            return params[name]
        return jnp.matmul(self.formulas.design(sites).bases[side][0], jnp.asarray(params[f"{side}_coef"]))

    def predictor(self, side: str, params: Params, sites: Sites) -> Array:
        """[site] for abundance, and [pass, site] for capture."""
        design = self.formulas.design(sites)
        terms = getattr(design, side)
        effect = jnp.reshape(params.get(f"{side}_effect", 0), (*[1] * (terms.ndim - 2), -1))
        for name, column in design.capture_slopes.items() if side == "capture" else ():
            effect = effect + jnp.reshape(params.get(name, 0), (1, -1)) * column
        return jnp.tensordot(self.coordinates(side, params, sites), terms, 1) + effect

    def passes(self, params: Params, sites: Sites) -> Passes:
        return Passes(self.link, self.predictor("capture", params, sites), sites, params.get(CV))

    @property
    def _spreads(self) -> dict[str, float]:
        """The positive parameters of the distributions themselves, with their starts."""
        return self.distribution.start | ({CV: TYPICAL_CV} if self.heterogeneity else {})

    def _counted(self, sites: Sites, animals: Array) -> tuple[Params, Params]:
        """The quantities of all the sites, and then the others, from each site's number of animals."""
        (overall, by_site), is_fished = _units(sites), self.formulas.design(sites).is_fished
        others = {name: x * animals for name, x in by_site.items()}
        if is_fished is not None:
            total = jnp.where(is_fished, animals, 0).sum()
            others |= {name: x * total for name, x in _units_of_fished(sites, is_fished).items()}
        return {name: x * animals.sum() for name, x in overall.items()}, others

    def _parts(self, params: Params, sites: Sites) -> tuple[Passes, Poisson]:
        passes, log_mean = self.passes(params, sites), jnp.zeros(())
        if self.formulas.abundance:
            log_mean = self.predictor("abundance", params, sites) + (0 if sites.area is None else jnp.log(sites.area))
        return passes, self.distribution(passes.caught.sum(0), log_mean, passes.total_hazard, params)


def hooks_of(model: Model) -> ManySites:
    hooks = model.structure.regression if isinstance(model, Model) else None
    if not isinstance(hooks, ManySites):
        raise ValueError("model must be one from jaxcir.models.sites")
    return hooks


def least_squares(terms: Array | np.ndarray, response: Array, weights: Array) -> Array:
    """`terms` has one axis more than the `weights`, in front."""
    flat, response = terms.reshape(len(terms), -1), jnp.broadcast_to(response, weights.shape).ravel()
    weighted = weights.reshape(1, -1) * flat
    return inverse(weighted @ flat.T, jnp.ones(len(terms), bool)) @ (weighted @ response)


def _sds_first(name: str) -> tuple[bool, str]:
    return not name.endswith("_sd"), name


def _units(sites: Sites) -> tuple[Params, Params]:
    """What one animal adds to each quantity that counts them: over all the sites, and at each."""
    one = jnp.ones(())
    if sites.area is None:
        return {"N": one}, {"site_N": one}
    return {"N": one, "density": 1 / sites.area.sum()}, {"site_N": one, "site_density": 1 / sites.area}


def _units_of_fished(sites: Sites, is_fished: np.ndarray) -> Params:
    densities = {} if sites.area is None else {"fished_density": 1 / jnp.where(is_fished, sites.area, 0).sum()}
    return {"fished_N": jnp.ones(())} | densities
