"""The model of removals at many sites, from its formulas."""

from functools import cache, partial

from jaxcir.inference.laplace.random_terms import with_random_terms
from jaxcir.inference.model import Model, built_in, with_structure
from jaxcir.models.observation.heterogeneity import HETEROGENEITIES
from jaxcir.models.programmes.abundances import DISTRIBUTIONS, Conditional
from jaxcir.models.programmes.design import Formulas
from jaxcir.models.programmes.diagnostics import kinds_of_sites
from jaxcir.models.programmes.formulas import Formula
from jaxcir.models.programmes.likelihood import ManySites
from jaxcir.models.programmes.passes import LINKS
from jaxcir.numerics.inputs import require_option
from jaxcir.results.status import Status

# Each multiplies the work of averaging the abundances over the effects.
_MOST_CAPTURE_SLOPES = 3
_ADVICE = {
    Status.BOUNDARY: "A standard deviation or clumping is 0 if the sites vary no more than the rest of the model "
    "explains, and a correlation is ±1 if they show only one way of varying. A coefficient is infinite if some sites "
    "caught nothing, or all on one pass. What is on a limit has no standard error: profile_interval (--interval "
    "profile) shows what the data allow.",
    Status.UNBOUNDED: "The catches do not decline at some or all of the sites. Simplify the capture formula, so that "
    "they share what others show. Or else a site that was not fished has a covariate far out of range.",
    Status.NOT_IDENTIFIABLE: "Capture is told from abundance only by the decline at sites with two passes or more, and "
    "with equal efforts a change of capture between passes needs three. Simplify the capture formula, or pass "
    "fixed=. If a standard deviation or a correlation is named, simplify the random terms.",
}
_OF_HETEROGENEITY = {
    Status.BOUNDARY: "A catchability_cv of 0 means only that the catches show no sign that the animals differ. The "
    f"intervals then take them as alike, and may be far too low. {_ADVICE[Status.BOUNDARY]}",
}


def sites(
    abundance: str | None = "~ 1",
    capture: str = "~ 1",
    *,
    distribution: str = "poisson",
    link: str = "logit",
    heterogeneity: str | None = None,
) -> Model:
    """Removals at many `Sites`, with log λ = Xβ + log(area), and logit p = Vα for one unit of effort.

    A pass of effort f takes p_j = 1 − (1 − p)^f of what is left, so π_j = p_j ∏_{k<j} (1 − p_k) and P = Σ π_j. With
    Poisson abundance the catches are Poisson(λ π_j) (Royle 2004; Dorazio, Jelks & Jordan 2005). `site_N` is each site's
    expected abundance given its catches, and `N` their sum; with areas there are `site_density` and `density` too.
    Where some sites are only predicted, `fished_N` and `fished_density` are of the others. The errors and
    intervals are those of the true numbers, and include the uncertainty of the coefficients.

    Args:
        abundance, capture: formulas as in R, such as "~ log(width) + C(year) + (1 | stream/site)". They give
            `abundance_coef` and `capture_coef`, and for random terms `abundance_sd` and `capture_sd`. A random slope,
            as in "(1 + year | stream)", adds `abundance_correlation` or `capture_correlation`. With
            `abundance=None` each site's total T is taken as given, and its N is T/P (Huggins 1989).
        distribution: "poisson", or "negative_binomial", which adds `clumping`.
        link: "logit", or "cloglog" for p_j = 1 − exp(−f exp(Vα)). Use the second for measured effort, as the unit in
            which that is given then changes only the intercept.
        heterogeneity: "gamma" if each animal keeps a catchability of its own, as in `removal`. All the sites share
            `catchability_cv`, and p is that of the mean catchability.

    >>> catches = jc.Sites(removals=[[64, 32, 16], [32, 16, 8], [48, None, None]])
    >>> jc.fit(jc.models.sites(abundance=None), catches).value["site_N"].round().tolist()
    [128.0, 64.0, 96.0]
    """
    require_option("distribution", distribution, DISTRIBUTIONS)
    require_option("link", link, LINKS)
    require_option("heterogeneity", heterogeneity, HETEROGENEITIES)
    if abundance is None and distribution != "poisson":
        raise ValueError(f"abundance=None assumes no distribution, so it cannot go with {distribution!r}")
    formulas = Formulas(
        None if abundance is None else Formula.parse("abundance", abundance), Formula.parse("capture", capture)
    )
    if len({term.column for term in formulas.capture.random if term.slope}) > _MOST_CAPTURE_SLOPES:
        raise ValueError(f"capture may have random slopes in at most {_MOST_CAPTURE_SLOPES} covariates")
    return _build_model(
        ManySites(formulas, Conditional if abundance is None else DISTRIBUTIONS[distribution], link, heterogeneity)
    )


@cache
def _build_model(hooks: ManySites) -> Model:
    """Equal options give the same object, so JAX compiles it once."""
    formulas = hooks.formulas
    model = Model(
        hooks.log_likelihood,
        hooks.start,
        bounds=hooks.bounds,
        derived=hooks.derived,
        simulate=hooks.simulate,
        moments=hooks.moments,
        check=hooks.check,
        targets=(),  # what may be unbounded is what is unseen
        observes="removals at sites" + ("" if formulas.abundance else ", given their totals"),
        constraints=hooks.constraints,
        expected=hooks.expected,
        labels=formulas.labels,
        meanings=hooks.meanings(),
        advice=_ADVICE | (_OF_HETEROGENEITY if hooks.heterogeneity else {}),
        unseen=hooks.unseen,
        doubt=partial(kinds_of_sites, hooks),
        counted=("removals", "totals"),
    )
    if formulas.terms:
        model = with_random_terms(model, formulas.terms, lambda sites: formulas.design(sites).groups)
    model = with_structure(model, regression=hooks, takes_exact=True, prepare=formulas.prepared)
    texts = {side: formula and formula.text for side, formula in vars(formulas).items()}
    distribution = next((name for name, x in DISTRIBUTIONS.items() if x is hooks.distribution), "poisson")
    return built_in(
        model,
        sites,
        texts | {"distribution": distribution, "link": hooks.link, "heterogeneity": hooks.heterogeneity},
        repr(hooks),
    )
