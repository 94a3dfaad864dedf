"""Many sites in one model, against likelihoods and integrals written out in SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxcir as jc
from jaxcir.results.predicted import quantile

S, N_SITES = jc.Status, 12
rng = np.random.default_rng(3)
X, AREA = rng.normal(size=N_SITES), rng.uniform(1, 3, N_SITES)
WARMTH, EFFORT = rng.normal(size=(N_SITES, 3)), rng.uniform(0.5, 2, (N_SITES, 3))
STREAM, YEAR = np.repeat(["a", "b", "c"], 4), np.tile([2011, 2012, 2013, 2014], 3)
TRUE = rng.poisson(AREA * 15 * np.exp(0.4 * X + rng.normal(0, 0.5, N_SITES) + np.repeat([-0.9, 0, 0.9], 4)))
CATCH = rng.multinomial(TRUE, [0.5, 0.25, 0.125, 0.125])[:, :3].astype(float)
CATCH[1::4, 1:] = CATCH[2, 2] = np.nan
COVARIATES = {"x": X, "warmth": WARMTH, "stream": STREAM, "year": YEAR}
SITES = jc.Sites(removals=CATCH, effort=EFFORT, area=AREA, covariates=COVARIATES)
PLAIN = jc.Sites(removals=CATCH, covariates=COVARIATES)
MADE, CAUGHT = ~np.isnan(CATCH), np.nan_to_num(CATCH)
TOTAL = CAUGHT.sum(1)
SEARCHED = "abundance_coef", "capture_coef", "abundance_sd"


def chances(logit, effort):
    p = np.where(MADE, 1 - (1 - special.expit(logit)) ** effort, 0)
    return p * np.cumprod(np.c_[np.ones(N_SITES), 1 - p[:, :-1]], 1)


def joint(kind, theta):
    """[site, N]: the chance of each abundance and the catches, summed in full."""
    N, shares = np.arange(1500), chances(theta[2] + theta[3] * WARMTH, EFFORT)
    mean, missed = (AREA * np.exp(theta[0] + theta[1] * X))[:, None], N[None] - TOTAL[:, None]
    if kind == "poisson":
        prior = stats.poisson.logpmf(N[None], mean)
    else:
        prior = stats.nbinom.logpmf(N[None], 1 / theta[4], 1 / (1 + theta[4] * mean))
    orders = special.gammaln(N + 1)[None] - special.gammaln(np.maximum(missed, 0) + 1)
    taken = np.sum(special.xlogy(CAUGHT, shares) - special.gammaln(CAUGHT + 1), 1, keepdims=True)
    return np.where(missed >= 0, np.exp(prior + orders + taken + missed * np.log1p(-shares.sum(1, keepdims=True))), 0)


def central_slopes(function, x):
    return np.stack([(function(x + h) - function(x - h)) / 2e-4 for h in 1e-4 * np.eye(len(x))], -1)


@pytest.mark.parametrize("kind", ["poisson", "negative_binomial"])
def test_against_a_sum_over_every_abundance(kind):
    fit = jc.fit(jc.models.sites("~ x", "~ warmth", distribution=kind), SITES)
    theta = np.concatenate([np.ravel(x) for x in fit.params.values()])

    def moment(theta, power=1):
        return joint(kind, theta) @ np.arange(1500.0) ** power / joint(kind, theta).sum(1)

    def height(theta):
        return np.log(joint(kind, theta).sum(1)).sum()

    covariance = np.linalg.inv(-central_slopes(lambda x: central_slopes(height, x), theta))
    slopes = central_slopes(moment, theta)
    errors = slopes @ covariance @ slopes.T + np.diag(moment(theta, 2) - moment(theta) ** 2)
    assert fit.status == S.OK
    assert_allclose(fit.log_likelihood, height(theta), rtol=1e-10)
    assert_allclose(central_slopes(height, theta), 0, atol=1e-4)
    assert_allclose(
        np.concatenate([np.ravel(fit.se[name]) for name in fit.params]) ** 2, np.diag(covariance), rtol=1e-4
    )
    assert_allclose(fit.value["site_N"], moment(theta), rtol=1e-8)
    assert_allclose(fit.covariance("site_N"), errors, rtol=1e-3, atol=1e-5)
    assert_allclose([fit.value["N"], fit.se["N"] ** 2], [moment(theta).sum(), errors.sum()], rtol=1e-4)
    assert_allclose(fit.interval("site_density"), fit.interval("site_N") / AREA)
    assert_allclose(fit.interval("density"), np.array(fit.interval("N")) / AREA.sum())


def test_given_the_totals():
    def loss(logit):
        shares = chances(logit, 1)
        return -stats.multinomial.logpmf(CAUGHT, TOTAL, shares / shares.sum(1, keepdims=True)).sum()

    best, fit = optimize.minimize_scalar(loss, (-1, 1)), jc.fit(jc.models.sites(None), PLAIN)
    assert_allclose([fit.value["capture_coef"][0], fit.log_likelihood], [best.x, -best.fun], atol=1e-6)
    assert_allclose(fit.value["site_N"], TOTAL / chances(best.x, 1).sum(1), rtol=1e-6)
    with pytest.raises(ValueError, match="different data"):
        jc.aic_table({"given": fit, "poisson": jc.fit(jc.models.sites(), PLAIN)})
    empty = jc.fit(jc.models.sites(None), PLAIN.replace(removals=CATCH * (np.arange(N_SITES) != 1)[:, None]))
    assert empty.value["site_N"][1] == 0 and empty.interval("site_N").high[1] >= 3


def test_a_random_site_effect_against_quadrature():
    """The last site was not fished, so its abundance is the lognormal's mean, and not its median."""
    catch = np.r_[CATCH[:-1], np.full((1, 3), np.nan)]
    fit = jc.fit(jc.models.sites("~ (1 | site)"), jc.Sites(removals=catch))
    [mean], [logit], [sd] = (fit.value[name] for name in ("abundance_coef", "capture_coef", "abundance_sd"))
    shares, caught = chances(logit, 1) * ~np.isnan(catch), np.nan_to_num(catch)
    z = np.linspace(-9, 9, 4001)
    rates = np.exp(mean + sd * z)
    weights = (
        stats.poisson.pmf(caught[..., None], shares[..., None] * rates).prod(1) * stats.norm.pdf(z) * (z[1] - z[0])
    )
    missed = weights @ rates / weights.sum(1) * (1 - shares.sum(1))
    assert sd > 0.5
    assert_allclose(fit.value["site_N"] - caught.sum(1), missed, rtol=0.005)
    assert fit.se["site_N"][-1] > missed[-1] * np.sqrt(np.expm1(sd**2))


def crossed(theta, u, capture_sd):
    """The joint density of the catches and of 3 stream, 12 site, 12 site and 4 year effects; and the numbers missed."""
    mean = jnp.exp(theta[0] + theta[1] * X + u[:3].repeat(4) + u[3:15])[:, None]
    p = jax.nn.sigmoid(theta[2] + u[15:27] + jnp.tile(u[27:], 3))[:, None]
    catches = jax.scipy.stats.poisson.logpmf(CAUGHT, mean * p * (1 - p) ** np.arange(3))
    sds = jnp.array([theta[3], theta[4], *capture_sd]).repeat(np.array([3, 12, 12, 4]))
    height = jnp.sum(MADE * catches) + jax.scipy.stats.norm.logpdf(u, 0, sds).sum()
    return height, mean[:, 0] * (1 - p[:, 0]) ** MADE.sum(1)


@jax.jit
def local(theta, u, capture_sd):
    slope = jax.grad(lambda u: crossed(theta, u, capture_sd)[0])
    return crossed(theta, u, capture_sd)[0], slope(u), -jax.jacfwd(slope)(u)


@pytest.mark.slow
def test_nested_and_crossed_intercepts_against_one_dense_integral():
    """The manual gives the shortfall of a site's error where capture varies, and so skews the effects."""
    compare_with_dense_integral(capture_sd=np.array([0.03, 0.04]), shortfall=0.05)
    compare_with_dense_integral(capture_sd=np.array([0.3, 0.4]), shortfall=0.12)


def compare_with_dense_integral(capture_sd, shortfall):
    model = jc.models.sites("~ x + (1 | stream/site)", "~ (1 | site) + (1 | year)")
    fit = jc.fit(model, PLAIN, fixed={"capture_sd": capture_sd})
    theta, se, modes = (
        np.concatenate([x[name] for name in names])
        for x, names in ((fit.value, SEARCHED), (fit.se, SEARCHED), (fit.value, model.latent))
    )

    def laplace(theta):
        u = modes
        for _ in range(5):
            height, gradient, curvature = local(theta, u, capture_sd)
            u = u + np.linalg.solve(curvature, gradient)
        return height - np.linalg.slogdet(curvature / (2 * np.pi))[1] / 2, u, np.linalg.inv(curvature)

    def scores(theta):
        return central_slopes(lambda x: laplace(x)[0], theta)

    (height, exact_modes, given), covariance = laplace(theta), np.linalg.inv(-central_slopes(scores, theta))
    moves = central_slopes(lambda x: laplace(x)[1], theta)
    assert fit.status == S.OK and fit.layout.named_axes["abundance_sd"] == (("stream", "stream:site"),)
    assert_allclose([fit.log_likelihood, *scores(theta)], [height, 0, 0, 0, 0, 0], atol=1e-5)
    assert_allclose(se**2, np.diag(covariance), rtol=1e-3)
    assert_allclose(modes, exact_modes, atol=1e-8)
    found = np.block([[np.asarray(fit.covariance(a, b)) for b in model.latent] for a in model.latent])
    assert_allclose(found, given + moves @ covariance @ moves.T, atol=1e-4)

    # The abundances are means over the effects, which importance sampling gives without Laplace's method.
    proposal = stats.multivariate_t(modes, given, df=30, seed=0)
    draws = proposal.rvs(200_000)
    sampled = jax.jit(jax.vmap(crossed, (None, 0, None)))

    def moments(theta):
        heights, missed = map(np.asarray, sampled(theta, draws, capture_sd))
        weights = special.softmax(heights - proposal.logpdf(draws))
        missed = np.c_[missed, missed.sum(1)]
        return weights @ missed, weights @ (missed + missed**2) - (weights @ missed) ** 2

    (missed, variance), moves = moments(theta), central_slopes(lambda x: moments(x)[0], theta)
    errors = np.sqrt(variance + np.diag(moves @ covariance @ moves.T))
    assert_allclose((np.r_[fit.value["site_N"] - TOTAL, fit.value["N"] - TOTAL.sum()] - missed) / errors, 0, atol=0.05)
    ratios = np.r_[fit.se["site_N"], fit.se["N"]] / errors
    assert np.all((1 - shortfall < ratios) & (ratios < 1.05))


@pytest.mark.parametrize(
    ("catch", "status", "N"),
    [
        (CAUGHT[:, ::-1], S.UNBOUNDED, np.inf),
        (CATCH * [1, 0, 0], S.BOUNDARY, CATCH[:, 0].sum()),
        (CATCH * [1, np.nan, np.nan], S.NOT_IDENTIFIABLE, np.nan),
    ],
)
@pytest.mark.filterwarnings("ignore::jaxcir.EstimationWarning")
def test_limits(catch, status, N):
    fit = jc.fit(jc.models.sites(), PLAIN.replace(removals=catch))
    assert fit.status == status and np.isnan(fit.se["N"])
    assert_allclose(fit.value["N"], N)


def test_only_the_sites_whose_catches_rise_are_unbounded():
    catch = np.r_[np.tile([10.0, 14, 20], (4, 1)), CATCH[4:]]
    with pytest.warns(jc.EstimationWarning, match="UNBOUNDED"):
        fit = jc.fit(jc.models.sites("~ stream", "~ stream"), PLAIN.replace(removals=catch))
    assert np.isinf(fit.value["site_N"]).tolist() == [True] * 4 + [False] * 8 and np.all(fit.se["site_N"][4:] > 0)


def test_profiles_and_the_bootstrap_are_of_the_true_abundance():
    model = jc.models.sites()
    fit, boot = jc.fit(model, PLAIN), jc.bootstrap(jax.random.key(0), model, PLAIN, n_resamples=1000)
    assert_allclose(jc.profile_interval(model, PLAIN, "N"), fit.interval("N"), rtol=0.01)
    assert_allclose(boot.se["site_N"], fit.se["site_N"], rtol=0.1)
    assert_allclose(boot.replicates["site_N"].mean(0), fit.value["site_N"], rtol=0.02)


def test_a_bootstrap_of_few_animals_names_an_interval_that_sites_have():
    few = PLAIN.replace(removals=np.ceil(CATCH / 12))
    with pytest.warns(jc.EstimationWarning, match="Use profile_interval"):
        jc.bootstrap(jax.random.key(0), jc.models.sites(), few, n_resamples=1000).interval("N")


def test_new_covariates_compile_nothing_and_simulated_sites_keep_theirs(compilations):
    model = jc.models.sites("~ x", "~ warmth")
    first, other = jc.fit(model, SITES), SITES.replace(covariates={"x": -X, "warmth": WARMTH})
    compilations.clear()
    second = jc.fit(model, other)
    assert not compilations
    assert_allclose(second.value["abundance_coef"], first.value["abundance_coef"] * np.array([1, -1]), rtol=1e-8)
    drawn = jc.simulate(jax.random.key(0), model, first.value, SITES)
    assert jax.tree.structure(drawn) == jax.tree.structure(SITES) and np.array_equal(drawn.made, MADE)


def test_a_random_capture_effect_on_few_animals_brings_a_caution():
    fit = jc.fit(jc.models.sites(None, "~ (1 | site)"), PLAIN.replace(removals=np.ceil(CATCH / 3)))
    with pytest.warns(jc.EstimationWarning, match="how much capture varies"):
        fit.interval("N")


@pytest.mark.parametrize(("mean", "clumping"), [(0.05, 0.1), (0.7, 0.5), (3, 0), (12, 0.05), (40, 1), (5000, 0.001)])
def test_limits_in_whole_animals_against_scipy(mean, clumping):
    exact = stats.nbinom(1 / clumping, 1 / (1 + clumping * mean)) if clumping else stats.poisson(mean)
    for share in 0.025, 0.975:
        limit = quantile(mean + 7.0, exact.std(), 7.0, np.inf, exact.std(), 1.0, stats.norm.ppf(share)) - 7
        assert limit % 1 == 0 and exact.cdf(limit - 1) - 0.006 < share < exact.cdf(limit) + 0.006


@pytest.mark.parametrize(("mean", "log_se"), [(0.5, 0.6), (4, 0.3), (20, 0.7), (500, 0.05), (500, 0.7)])
def test_limits_when_the_mean_is_uncertain_against_a_poisson_lognormal(mean, log_se):
    means = mean * np.exp(log_se * stats.norm.ppf(np.linspace(0, 1, 4001)[1::2]))
    se = np.sqrt(mean + (mean * log_se) ** 2)
    for share in 0.025, 0.975:
        limit = quantile(mean + 7.0, se, 7.0, np.inf, np.sqrt(mean), 1.0, stats.norm.ppf(share)) - 7
        below, up_to = (stats.poisson.cdf(x, means).mean() for x in (limit - 1, limit))
        assert below - 0.006 < share < up_to + 0.006


def test_a_total_that_rests_on_a_slight_decline_is_sent_to_the_profile():
    model, sites = jc.models.sites(), PLAIN.replace(removals=np.tile([10.0, 9, 8], (N_SITES, 1)))
    with pytest.warns(jc.EstimationWarning, match="Use profile_interval"):
        jc.fit(model, sites).interval("N")
    assert any("--interval profile" in caution for caution in jc.analyze(model, sites, profile=()).cautions)


@pytest.mark.parametrize(
    ("abundance", "changes", "message"),
    [
        ("~ steam", {}, "no covariate 'steam'.*Did you mean 'stream'"),
        ("~ x", {"covariates": {"x": [None, *X[1:]]}, "names": range(5, 17)}, "x is missing at 1 of 12 sites: 5"),
        ("~ (1 | s)", {"covariates": {"s": [np.nan, *STREAM[1:]]}}, "s is missing"),
        ("~ log(x)", {}, r"log\(x\) is not finite"),
        ("~ x + year + I(2 * x + 1)", {}, r"I\(2 \* x \+ 1\) is a combination of Intercept, x\."),
        ("~ stream", {"removals": CATCH * (STREAM != "a")[:, None]}, "nothing was caught where stream is a,"),
        ("~ warmth", {}, "warmth changes from pass to pass"),
        ("~ (stream | year)", {}, r"stream \| year has several columns"),
        ("~ (warmth | year)", {}, "warmth changes from pass to pass"),
        ("~ (log(x) | year)", {}, r"log\(x\) is not finite"),
        ("~ (x | s)", {"covariates": {"x": 0 * X, "s": STREAM}}, "does not vary"),
        ("~ (1 | stream) + (1 | stream/year)", {}, "given twice"),
        ("count ~ x", {}, "nothing goes before the ~"),
        ("~ 1", {"removals": 0 * CATCH}, "some have a catch"),
        ("~ 1", {"removals": -CATCH}, r"removals\[0, 0\]"),
        ("~ 1", {"effort": 0 * EFFORT}, "0 where effort is 0"),
        ("~ 1", {"covariates": {"x": X[1:]}}, r"x must have shape \(12,\) or \(12, 3\)"),
        (None, {"removals": CATCH * np.r_[np.nan, np.ones(11)][:, None]}, "needs a formula for abundance"),
    ],
)
def test_refusals(abundance, changes, message):
    with pytest.raises(ValueError, match=message):
        jc.fit(jc.models.sites(abundance), PLAIN.replace(**changes))


def test_too_many_crossed_levels():
    rng = np.random.default_rng(0)
    sites = jc.Sites(
        removals=np.ones((40_000, 2)), covariates=dict(zip("ab", rng.integers(9000, size=(2, 40_000)), strict=True))
    )
    with pytest.raises(ValueError, match=r"too densely: .* the limit is .* Groupings that cross"):
        jc.fit(jc.models.sites("~ (1 | a) + (1 | b)"), sites)


@pytest.mark.slow
def test_correlated_slopes_against_one_dense_integral_in_any_origin():

    rng, years = np.random.default_rng(1), np.tile(np.arange(4.0), 6)
    levels, warmth = np.arange(6).repeat(4), rng.normal(size=(24, 3))
    logs = 5 + rng.normal(0, 0.5, 6)[levels] + rng.normal(0, 0.3, 6)[levels] * years
    p = special.expit(rng.normal(0, 0.6, 6)[levels, None] * warmth)
    catch = rng.poisson(np.exp(logs)[:, None] * p * np.cumprod(np.c_[np.ones(24), 1 - p[:, :-1]], 1))
    model = jc.models.sites("~ year + (year | stream)", "~ (0 + warmth | stream)")
    sites, later = (
        jc.Sites(removals=catch, covariates={"stream": levels, "year": years + x, "warmth": warmth}) for x in (0, 2000)
    )
    fit, moved = jc.fit(model, sites), jc.fit(model, later)
    theta = np.concatenate([x for name, x in fit.params.items() if name not in model.latent])

    def joint(u, theta):
        (level, trend, logit, first, second, third, correlation), u = theta, u.reshape(3, 6)
        mean = jnp.exp(level + u[0, levels] + (trend + u[1, levels]) * years)[:, None]
        p = jax.nn.sigmoid(logit + u[2, levels][:, None] * warmth)
        catches = jax.scipy.stats.poisson.logpmf(catch, mean * p * jnp.cumprod(1 - p, 1) / (1 - p))
        means = jnp.stack([0 * u[0], correlation * second / first * u[0], 0 * u[0]])
        sds = jnp.array([first, second * jnp.sqrt(1 - correlation**2), third])[:, None]
        return catches.sum() + jax.scipy.stats.norm.logpdf(u, means, sds).sum()

    expand = jax.jit(lambda u, theta: (*jax.value_and_grad(joint)(u, theta), -jax.hessian(joint)(u, theta)))
    modes = np.concatenate([fit.value[name] for name in model.latent])

    def laplace(theta, u=modes):
        for _ in range(5):
            height, gradient, curvature = expand(u, theta)
            u = u + np.linalg.solve(curvature, gradient)
        return height - np.linalg.slogdet(curvature / (2 * np.pi))[1] / 2

    assert fit.status == moved.status == S.OK
    assert fit.layout.named_axes["abundance_correlation"] == (("Intercept, year | stream",),)
    assert_allclose([fit.log_likelihood, *central_slopes(laplace, theta)], [laplace(theta), *0 * theta], atol=1e-4)
    assert_allclose(model.log_likelihood(fit.params, sites), joint(modes, theta))
    assert_allclose([moved.log_likelihood, moved.se["N"]], [fit.log_likelihood, fit.se["N"]], rtol=1e-6)
