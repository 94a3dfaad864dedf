"""How often yearly totals and trends hold the truth, in programmes that NumPy draws."""

import warnings

import numpy as np

import jaxcir as jc

N_PROGRAMMES, N_SITES, N_YEARS = 300, 6, 12
# For each species: its number at a site, the slope of its logarithm, and its chance of capture.
SPECIES = {"common": (50, 0.04, 0.6), "rare": (4, -0.1, 0.45)}
SITE_SD, YEAR_SD, VISIT_SD = 0.3, 0.2, 0.25
FORMULAS = "~ species * year + (1 | site) + (1 | year)", "~ species * year + (1 | site)"

year, site, kind = np.indices((N_YEARS, N_SITES, len(SPECIES))).reshape(3, -1)
level, slope, capture = np.array(list(SPECIES.values())).T
covariates = {"year": 2000 + year, "site": site, "species": np.array(list(SPECIES))[kind]}


def draw(rng):
    """The data, and the true total of each year and species."""
    noise = rng.normal(0, SITE_SD, N_SITES)[site] + rng.normal(0, YEAR_SD, N_YEARS)[year]
    N = rng.poisson(level[kind] * np.exp(slope[kind] * year + noise + rng.normal(0, VISIT_SD, len(year))))
    left, catches = N, []
    for _ in range(3):
        catches.append(rng.binomial(left, capture[kind]))
        left = left - catches[-1]
    return jc.Sites(removals=np.array(catches).T, covariates=covariates), N.reshape(N_YEARS, N_SITES, -1).sum(1)


def holds(interval, truth):
    low, high = (np.reshape(end, np.shape(truth)) for end in interval)
    return (low <= truth) & (truth <= high)


def main():
    jc.enable_x64()
    warnings.simplefilter("ignore", jc.EstimationWarning)
    for formula in FORMULAS:
        model = jc.models.sites(formula, "~ species", distribution="negative_binomial")
        rng, totals, trends = np.random.default_rng(0), [], []
        for _ in range(N_PROGRAMMES):
            sites, truth = draw(rng)
            fit = jc.fit(model, sites)
            totals.append(holds(jc.totals(fit, sites, ["year", "species"]).interval("N"), truth).mean(0))
            trends.append(holds(jc.trend(model, fit, sites, "year").interval("percent"), 100 * np.expm1(slope)))
        print(formula, "totals", (100 * np.mean(totals, 0)).round(1), "trends", (100 * np.mean(trends, 0)).round(1))


if __name__ == "__main__":
    main()
