"""How often the usual starts miss a higher maximum that 40 starts find, in small models with latent variables.

Each data set has true parameters of its own, drawn at random, and every fit has the model's one start.
"""

import warnings

import jax
import jax.numpy as jnp
import numpy as np

import jaxcir as jc
from jaxcir.distributions import AR1, Binomial, NegativeBinomial, Normal, Poisson

N_DATA_SETS, MANY_STARTS = 1000, 40
# Of log-likelihood. A smaller gain changes no interval much.
MISSED = 0.05


def index_removal(is_target):
    @jc.define
    def model(m, data):
        left = m.parameter("left", 2000.0, low=0, target=is_target)
        q, sd = m.parameter("q", 0.05, low=0), m.parameter("sd", 0.3, low=0)
        u = m.latent("u", AR1(jnp.zeros(24), sd, m.parameter("correlation", 0.0, low=-1, high=1)))
        m.observe("y", Poisson(q * (left + np.linspace(8000, 0, 24)) * jnp.exp(u)))

    ranges = {"left": (500, 6000), "q": (0.003, 0.1), "sd": (0.02, 0.5), "correlation": (-0.3, 0.9)}
    return model, ranges, 24


@jc.define
def gompertz(m, data):
    level, kept = m.parameter("level", data["y"].mean()), m.parameter("kept", 0.5, low=-1, high=1)
    u = m.latent("u", AR1(jnp.full(20, level), m.parameter("process", 0.3, low=0), kept))
    m.observe("y", Normal(u, m.parameter("error", 0.3, low=0)))


@jc.define
def clumped_counts(m, data):
    mean = m.parameter("level", jnp.log(data["y"].mean() + 1)) + m.parameter("trend", 0.0) * np.linspace(-1, 1, 24)
    u = m.latent("u", AR1(mean, m.parameter("sd", 0.3, low=0), m.parameter("correlation", 0.3, low=-1, high=1)))
    m.observe("y", NegativeBinomial(jnp.exp(u), m.parameter("clumping", 0.1, low=0)))


@jc.define
def crossed(m, data):
    a = m.latent("a", Normal(jnp.zeros(6), m.parameter("sd_a", 0.5, low=0)))
    b = m.latent("b", Normal(jnp.zeros(4), m.parameter("sd_b", 0.5, low=0)))
    logit = m.parameter("level", 0.0) + m.parameter("trend", 0.0) * np.sin(np.arange(24)) + (a[:, None] + b).ravel()
    m.observe("y", Binomial(np.full(24, 10), jax.nn.sigmoid(logit)))


@jc.define
def uneven_groups(m, data):
    u = m.latent("u", Normal(jnp.full(5, m.parameter("level", 0.0)), m.parameter("between", 1.0, low=0)))
    m.observe("y", Normal(u[np.repeat(np.arange(5), [1, 1, 2, 8, 12])], m.parameter("within", 1.0, low=0)))


CASES = {
    "Index-removal, AR(1) catchability": index_removal(False),
    "The same, with a target": index_removal(True),
    "Gompertz, two variances": (
        gompertz,
        {"level": (2, 6), "kept": (0, 0.95), "process": (0.05, 0.6), "error": (0.05, 0.6)},
        20,
    ),
    "Negative binomial, AR(1) mean": (
        clumped_counts,
        {"level": (1, 5), "trend": (-1, 1), "sd": (0.05, 0.8), "correlation": (0, 0.9), "clumping": (0.01, 0.3)},
        24,
    ),
    "Binomial, crossed": (crossed, {"level": (-2, 2), "trend": (-1, 1), "sd_a": (0, 1.5), "sd_b": (0, 1.5)}, 24),
    "Normal, uneven groups": (uneven_groups, {"level": (-3, 3), "between": (0.05, 2), "within": (0.5, 1.5)}, 24),
}


def compared(model, ranges, length):
    rng = np.random.default_rng(0)
    truths = {name: rng.uniform(*ends, N_DATA_SETS) for name, ends in ranges.items()}
    keys = jax.random.split(jax.random.key(0), N_DATA_SETS)
    data = jc.batch(lambda row: jc.simulate(row[0], model, row[1], {"y": np.ones(length)}), (keys, truths))
    one, usual, many = (jc.batch(lambda x, n=n: jc.fit(model, x, n_starts=n), data) for n in (1, None, MANY_STARTS))

    def share(is_so):
        return f"{np.mean(is_so):.1%}"

    return {
        "one start misses": share(one.ok & (many.log_likelihood > one.log_likelihood + MISSED)),
        "the usual miss": share(usual.ok & (many.log_likelihood > usual.log_likelihood + MISSED)),
        "by over 1": share(usual.ok & (many.log_likelihood > usual.log_likelihood + 1)),
        "not converged": share(usual.status == jc.Status.NOT_CONVERGED),
        "median steps": int(np.median(usual.iterations)),
        "mean steps": round(float(np.mean(usual.iterations))),
    }


if __name__ == "__main__":
    jc.enable_x64()
    warnings.simplefilter("ignore", jc.EstimationWarning)
    print(jc.Table([{"model": name} | compared(*case) for name, case in CASES.items()]))
