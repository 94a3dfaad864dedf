"""Each distribution against SciPy, and its sampler against its own moments."""

from decimal import Decimal, localcontext

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import gammaln
from numpy.testing import assert_allclose
from scipy import stats

import jaxcir as jc
from jaxcir import distributions as d

COVARIANCE = np.array([[2.0, 0.6, 0.1], [0.6, 1.0, -0.3], [0.1, -0.3, 1.5]])
LAGS = np.abs(np.subtract.outer(np.arange(3), np.arange(3)))
SHARES = np.array([0.5, 0.25, 0.125])
K = np.array([0, 3, 9])
# For each: ours, a value, and SciPy's log-probability, mean and variance.
CASES = {
    "poisson": (lambda: d.Poisson([0.0, 2.5, 12]), K, stats.poisson([0.0, 2.5, 12])),
    "clumped": (lambda: d.NegativeBinomial([1.0, 2.5, 12], 0.25), K, stats.nbinom(4, 4 / np.array([5, 6.5, 16]))),
    "not clumped": (lambda: d.NegativeBinomial([0.0, 2.5, 12], 0.0), K, stats.poisson([0.0, 2.5, 12])),
    "binomial": (lambda: d.Binomial(9, [0.0, 0.3, 1]), K, stats.binom(9, [0.0, 0.3, 1])),
    "beta": (lambda: d.BetaBinomial([4, 7, 9], 0.25, 0.2), K, stats.betabinom([4, 7, 9], 1, 3)),
    "not beta": (lambda: d.BetaBinomial(9, [0.0, 0.3, 1], 0.0), K, stats.binom(9, [0.0, 0.3, 1])),
    "multinomial": (lambda: d.Multinomial(12, [0.0, 1, 3]), K, stats.multinomial(12, [0, 0.25, 0.75])),
    "schools": (
        lambda: d.DirichletMultinomial(12, [1.0, 1, 2], 0.2),
        K,
        stats.dirichlet_multinomial([1, 1, 2], 12),
    ),
    "no schools": (lambda: d.DirichletMultinomial(12, [0.0, 1, 3], 0.0), K, stats.multinomial(12, [0, 0.25, 0.75])),
    "urn": (lambda: d.Hypergeometric(12, [0.0, 8, 20]), K, stats.multivariate_hypergeom([0, 8, 20], 12)),
    "removals": (lambda: d.Removals(20, np.log([2.0, 2, 2])), K, stats.multinomial(20, [*SHARES, 0.125])),
    "normal": (lambda: d.Normal([1.0, 2, 3], 2.0), K, stats.norm([1.0, 2, 3], 2)),
    "lognormal": (lambda: d.LogNormal([0.0, 1, 2], 0.4), K + 1, stats.lognorm(0.4, scale=np.exp([0, 1, 2]))),
    "correlated": (lambda: d.MultivariateNormal(K / 2, COVARIANCE), K, stats.multivariate_normal(K / 2, COVARIANCE)),
    "series": (lambda: d.AR1(K / 2, 2.0, -0.6), K, stats.multivariate_normal(K / 2, 4 * (-0.6) ** LAGS)),
}


def moments_of(reference):
    def called(member):
        return member() if callable(member) else member

    variance = reference.var() if hasattr(reference, "var") else np.diag(called(reference.cov))
    return called(reference.mean)[:3], variance[:3]


@pytest.mark.parametrize("name", CASES)
def test_against_scipy(name):
    make, x, reference = CASES[name]

    def everything(key):
        ours = make()
        return ours.log_prob(x), ours.mean, ours.variance, ours.sample(key)

    log_prob, mean, variance, draws = map(np.asarray, jc.replicate(jax.random.key(0), everything, 20_000))
    exact = getattr(reference, "logpmf", None) or reference.logpdf
    assert_allclose(log_prob[0], exact([*x, 20 - x.sum()] if name == "removals" else x), atol=1e-11)
    assert_allclose([mean[0], variance[0]], moments_of(reference), atol=1e-12)
    assert np.all(np.abs(draws.mean(0) - mean[0]) <= 4 * np.sqrt(variance[0] / len(draws)))
    assert_allclose(draws.var(0), variance[0], rtol=0.07)
    if name in ("correlated", "series"):
        assert_allclose(np.cov(draws.T), reference.cov, atol=0.1)


def test_huge_counts_keep_their_digits():
    """One standard deviation from the mean, each is normal to within its skew."""
    n = 1e12

    def both(ours, x, variance):
        return ours.log_prob(x).sum(), -0.5 - np.log(2 * np.pi * variance) / 2

    @jax.jit
    def pairs():
        return [
            both(d.Binomial(n, 0.5), n / 2 + 5e5, n / 4),
            both(d.NegativeBinomial(n, 3 / n), n + 2e6, 4 * n),
            both(d.BetaBinomial(n, 0.5, 3 / n), n / 2 + 1e6, n),
            both(d.Multinomial(n, [1.0, 1]), [n / 2 + 5e5, n / 2 - 5e5], n / 4),
            both(d.Hypergeometric(n, [2 * n / 3] * 2), [n / 2 + 2.5e5, n / 2 - 2.5e5], n / 16),
        ]

    ours, normal = np.array(pairs()).T
    assert_allclose(ours, normal, atol=1e-5, rtol=0)


def test_a_few_of_very_many_keep_their_derivative():
    slope = jax.jit(jax.grad(lambda log_n: d.Binomial(jnp.exp(log_n), 1e-10).log_prob(130)))(np.log(1e12))
    assert_allclose(slope, 130 - 100, rtol=1e-8)


def test_derivatives_in_the_clumping_hold_down_to_0():
    def exact(k):
        return sum((1 + i * k).ln() for i in range(50)) - (50 + 1 / k) * (1 + 45 * k).ln()

    def log_prob(k):
        return d.NegativeBinomial(45.0, k).log_prob(50)

    derivatives = jax.jit(jax.value_and_grad(jax.grad(log_prob)))
    with localcontext(prec=100):
        step = Decimal("1e-25")
        for k in [0, 1e-17, 1e-9, 1e-5, 1.6e-4, 1.7e-4, 0.5]:
            low, middle, high = (exact(Decimal(k) + i * step) for i in (1, 2, 3))
            differences = (high - low) / (2 * step), (high - 2 * middle + low) / step**2
            assert_allclose(derivatives(float(k)), np.array(differences, float), rtol=1e-7)
    # Tarone's (1979) score for a correlation of 0: ((x − n p)² + x (2 p − 1) − n p²) / (2 p (1 − p)).
    score = jax.grad(lambda correlation: d.BetaBinomial(100, 0.45, correlation).log_prob(50))(0.0)
    assert_allclose(score, (25 - 5 - 20.25) / 0.495, rtol=1e-9)


@pytest.mark.parametrize("x", [[7.5, 4.0, 0.3], [0.0, 0.2, 2.0]])
def test_the_negative_binomials_rules_are_its_derivatives(x):
    def plain(x):
        count, mean, size = x[0], x[1], 1 / x[2]
        orderings = gammaln(count + size) - gammaln(size) - gammaln(count + 1)
        return orderings + count * jnp.log(mean / (size + mean)) + size * jnp.log(size / (size + mean))

    def ours(x):
        return d.NegativeBinomial(x[1], x[2]).log_prob(x[0])

    found, exact = (jax.jit(lambda x, f=f: (jax.grad(f)(x), jax.hessian(f)(x)))(np.array(x)) for f in (ours, plain))
    for derivative, right in zip(found, exact, strict=True):
        assert_allclose(derivative, right, rtol=1e-7, atol=1e-12)


def test_what_is_impossible_has_no_probability():
    @jax.jit
    def impossible():
        cases = (d.Binomial(2.5, 0.5), 3), (d.Hypergeometric(4, [2.0, 9]), [3, 1]), (d.Normal(0.0, 0.0), 1)
        others = (d.Multinomial(5, [1.0, 1]), [1, 3]), (d.Removals(3.5, [1.0, 1]), [3, 1]), (d.LogNormal(0.0, 1.0), 0)
        return [ours.log_prob(x) for ours, x in cases + others]

    assert np.array(impossible()).tolist() == [-np.inf] * 6


def test_a_mean_below_0_is_never_rewarded():
    cases = jax.jit(
        lambda: [
            d.Multinomial(2, [-1.0, -1]).log_prob([1, 1]),
            d.Poisson(-1e-9).log_prob(0),
            d.Poisson(-3.0).log_prob(2),
            d.Binomial(3, -0.1).log_prob(0),
        ]
    )
    assert np.isnan(cases()).all()


def test_a_fraction_of_a_trial_keeps_the_mean():
    draws = jc.replicate(jax.random.key(0), lambda key: d.Binomial(10.5, 0.4).sample(key), 100_000)
    assert_allclose(draws.mean(), 4.2, atol=0.02)


def test_a_distribution_keeps_nothing_from_a_trace():
    for ours in d.Binomial(9, 0.3), d.Removals(9, [1.0, 1.0]):
        jax.jit(lambda ours=ours: ours.mean)()
        assert np.all(np.asarray(ours.variance) > 0)


def test_shapes_that_do_not_fit_are_named():
    with pytest.raises(ValueError, match=r"Binomial got n of shape \(2,\) and p of shape \(3,\)"):
        d.Binomial([1, 2], [0.1, 0.2, 0.3])
