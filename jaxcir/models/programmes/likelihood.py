"""The likelihood of removals at many sites: how many each site's passes catch, times how they share that total."""

from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcir import random
from jaxcir.inference.model import Params, Unseen
from jaxcir.models.programmes.abundances import Poisson
from jaxcir.models.programmes.design import Formulas, require_sites
from jaxcir.models.programmes.sites import Sites
from jaxcir.numerics.guards import divide
from jaxcir.numerics.inputs import Inputs
from jaxcir.numerics.special import log_factorial, one_minus_exp
from jaxcir.numerics.types import Truth
from jaxcir.results.doubts import of_counts, of_random_capture
from jaxcir.results.layout import Bounds
from jaxcir.search.elimination import inverse

_FIRST_SD = 0.5
# The start takes each pass to catch a share of the last that is within these.
_LEAST_DECLINE, _MOST_DECLINE = 0.8, 0.1


class Passes:
    """What the passes do, at given parameters. Arrays are [pass, site], with one pass where all would be alike."""

    def __init__(self, terms: np.ndarray, params: Params, sites: Sites) -> None:
        self.made, self.caught = jnp.asarray(sites.made).T, jnp.asarray(sites.caught).T
        logit = jnp.tensordot(params["capture_coef"], terms, 1) + jnp.reshape(params.get("capture_effect", 0), (1, -1))
        # 1 − (1 − p)^f is 1 − exp(−hazard).
        self.hazard = jax.nn.softplus(logit)
        if sites.effort is not None:
            self.hazard *= jnp.where(self.made, sites.effort.T, 1)

    @cached_property
    def total_hazard(self) -> Array:
        return _weighted(self.made, self.hazard)

    @property
    def chance(self) -> Array:
        """P, that an animal is caught at all."""
        return one_minus_exp(self.total_hazard)

    @property
    def chances(self) -> Array:
        """π, that it is caught on each pass."""
        hazard = jnp.where(self.made, self.hazard, 0)
        return one_minus_exp(hazard) * jnp.exp(hazard - _running_total(hazard))

    def log_chances(self) -> Array:
        """Σ (y log π − log y!), for each site."""
        escaped = self.caught.sum(0, keepdims=True) - _running_total(self.caught)
        taken = _weighted(self.caught, jnp.log(one_minus_exp(self.hazard)))
        return taken - _weighted(self.made * escaped, self.hazard) - log_factorial(self.caught).sum(0)


@dataclass(frozen=True)
class ManySites:
    """The hooks, given any random effects."""

    formulas: Formulas
    distribution: type[Poisson]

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

    def unseen(self, params: Params, sites: Sites) -> list[Unseen]:
        return self._parts(params, sites)[1].unseen(*_units(sites))

    def derived(self, params: Params, sites: Sites) -> Params:
        abundance = self._parts(params, sites)[1]
        overall, by_site = _counted(sites, abundance.total + abundance.missed()[0])
        names = [*(f"{side}_{kind}" for kind in ("coef", "sd") for side in self.formulas.sides), "clumping"]
        return overall | {name: params[name] for name in names if name in params} | by_site

    def bounds(self, sites: Sites) -> Bounds:
        overall, by_site = _counted(sites, jnp.asarray(sites.caught).sum(1))
        spreads = dict.fromkeys([*self.distribution.start, *(term.sd for term in self.formulas.terms)], 0)
        return {name: (low, np.inf) for name, low in (overall | by_site | spreads).items()}

    def start(self, sites: Sites) -> Params:
        """One capture probability, from how all the catches decline; then a regression of the totals it implies."""
        require_sites(sites)
        design, made, caught = self.formulas.design(sites), jnp.asarray(sites.made).T, jnp.asarray(sites.caught).T
        decline = (jnp.sum(caught[1:] * made[:-1]) + 0.5) / (jnp.sum(caught[:-1] * made[1:]) + 1)
        effort = 1 if sites.effort is None else jnp.where(sites.made, sites.effort, 0).sum() / made.sum()
        logit = jnp.log(jnp.expm1(-jnp.log(jnp.clip(decline, _MOST_DECLINE, _LEAST_DECLINE)) / effort))
        rows = made if design.capture.shape[1] > 1 else made.any(0)
        params = {"capture_coef": _regression(design.capture.reshape(len(design.capture), -1), logit, rows.ravel())}
        if self.formulas.abundance:
            passes, total = Passes(design.capture, params, sites), caught.sum(0) + 0.5
            seen = jnp.where(made.any(0), passes.chance, 1) * (1 if sites.area is None else sites.area)
            params = {
                "abundance_coef": _regression(design.abundance, jnp.log(total / seen), made.any(0) * total)
            } | params
        for side, formula in self.formulas.sides.items():
            params |= {f"{side}_sd": jnp.full(len(formula.groupings), _FIRST_SD)} if formula.groupings else {}
        return params | {name: jnp.asarray(x) for name, x in self.distribution.start.items()}

    def check(self, sites: Sites) -> Truth:
        require_sites(sites)
        inputs, made = Inputs(), sites.made
        inputs.require("the sites", None, sites.caught.sum() > 0, "ones of which some have a catch")
        inputs.require(
            "the covariates", None, self.formulas.design(sites).is_known.T | ~made, "known for each pass made"
        )
        if self.formulas.abundance is None:
            inputs.require(
                "every site", None, made.any(1), "fished: predicting for others needs a formula for abundance"
            )
        return inputs.valid & sites.is_valid()

    def doubt(self, params: Params, sites: Sites) -> Params:
        design, totals = self.formulas.design(sites), jnp.asarray(sites.caught).sum(1)

        def shares(effect: Array) -> Array:
            passes = Passes(design.capture, params | {"capture_effect": effect}, sites)
            return divide(passes.chances, passes.chance[None])

        share, slope = jax.jvp(shares, (jnp.zeros(()),), (jnp.ones(()),))
        information = totals * divide(slope**2, share).sum(0)
        groupings = [design.groupings[term.grouping] for term in self.formulas.terms if term.sd == "capture_sd"]
        doubts = [of_random_capture(grouping.summed(information)) for grouping in groupings]
        return {"N": of_counts(totals.sum()[None])} | ({"capture_sd": jnp.stack(doubts)} if doubts else {})

    def _parts(self, params: Params, sites: Sites) -> tuple[Passes, Poisson]:
        design = self.formulas.design(sites)
        passes, log_mean = Passes(design.capture, params, sites), jnp.zeros(())
        if self.formulas.abundance:
            log_mean = params["abundance_coef"] @ design.abundance + params.get("abundance_effect", 0)
            log_mean += 0 if sites.area is None else jnp.log(sites.area)
        return passes, self.distribution(passes.caught.sum(0), log_mean, passes.total_hazard, params)


def _units(sites: Sites) -> tuple[Params, Params]:
    """What one animal adds to each quantity that counts them: over all the sites, and at each."""
    one = jnp.ones(())
    if sites.area is None:
        return {"N": one}, {"site_N": one}
    return {"N": one, "density": 1 / sites.area.sum()}, {"site_N": one, "site_density": 1 / sites.area}


def _counted(sites: Sites, animals: Array) -> tuple[Params, Params]:
    overall, by_site = _units(sites)
    return {name: x * animals.sum() for name, x in overall.items()}, {name: x * animals for name, x in by_site.items()}


def _weighted(weights: Array, x: Array) -> Array:
    """The sum over the passes. Where x is the same on all, the weights are summed first, outside any derivative."""
    return weights.sum(0) * x[0] if len(x) == 1 else jnp.sum(weights * x, 0)


def _running_total(x: Array) -> Array:
    return jnp.matmul(np.tri(len(x)), x)


def _regression(terms: np.ndarray, response: Array, weights: Array) -> Array:
    weighted = weights[None, :] * terms
    return inverse(weighted @ terms.T, jnp.ones(len(terms), bool)) @ jnp.sum(
        weighted * jnp.reshape(response, (1, -1)), 1
    )
