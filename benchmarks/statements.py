"""A stated model beside the same model in hooks: a first fit, and then fits and simulations in long batches."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import binom, poisson
from timing import best_of, per_study, show, timed

import jaxcir as jc
from jaxcir.distributions import Binomial, Poisson

jc.enable_x64()
N, KEY = 200_000, jax.random.key(0)


def share(X, wariness, data):
    left = X - data["removed"]
    seen = left[:, 0] * jnp.where(data["removed"][:, 0] > 0, wariness, 1)
    return seen / (seen + left[:, 1])


def deer_stated():
    def statement(m, data):
        X = m.parameter("X", 2 * data["removed"][-1] + 1, low=data["removed"][-1], target=True)
        m.observe("x", Binomial(data["n"], share(X, m.parameter("wariness", 1.0, low=0), data)))
        m.report("N", X.sum(), low=0)

    return jc.define(statement)


def deer_in_hooks():
    def moments(p, data):
        chance = share(**p, data=data)
        return data["x"], data["n"] * chance, data["n"] * chance * (1 - chance)

    return jc.Model(
        lambda p, data: binom.logpmf(data["x"], data["n"], share(**p, data=data)).sum(),
        lambda data: {"X": 2 * data["removed"][-1] + 1, "wariness": 1.0},
        bounds=lambda data: {"X": (data["removed"][-1], np.inf), "wariness": (0, np.inf), "N": (0, np.inf)},
        derived=lambda p, data: {"N": p["X"].sum()},
        simulate=lambda key, p, data: data | {"x": jc.random.binomial(key, data["n"], share(**p, data=data))},
        moments=moments,
        targets=("X",),
    )


def index_stated():
    def statement(m, data):
        N = m.parameter("N", 2 * data["removed"][-1], low=data["removed"][-1], target=True)
        m.observe("counts", Poisson(m.parameter("q", 0.2, low=0) * (N - data["removed"])))

    return jc.define(statement)


def index_in_hooks():
    def means(p, data):
        return p["q"] * (p["N"] - data["removed"])

    return jc.Model(
        lambda p, data: poisson.logpmf(data["counts"], means(p, data)).sum(),
        lambda data: {"N": 2 * data["removed"][-1], "q": 0.2},
        bounds=lambda data: {"N": (data["removed"][-1], np.inf), "q": (0, np.inf)},
        simulate=lambda key, p, data: data | {"counts": jc.random.poisson(key, means(p, data))},
        moments=lambda p, data: (data["counts"], means(p, data), means(p, data)),
        targets=("N",),
    )


DEER = {"x": np.ones(4), "n": np.full(4, 2e3), "removed": np.array([[0.0, 0], [200, 0], [600, 0], [600, 400]])}
INDEX = {"counts": np.ones(8), "removed": 300.0 * np.arange(8)}
CASES = {
    "deer": (deer_stated, deer_in_hooks, {"X": np.array([1e3, 1e3]), "wariness": 0.8}, DEER),
    "index": (index_stated, index_in_hooks, {"N": 3e3, "q": 0.3}, INDEX),
}


def timers(make, truth, design):
    model = make()

    def simulate(key):
        return jc.simulate(key, model, truth, design)

    def fit(data):
        got = jc.fit(model, data)
        return got.value["N"], got.se["N"], got.status

    rows, first = jax.tree.map(np.asarray, jc.replicate(KEY, simulate, N)), simulate(KEY)
    seconds = timed(lambda: jc.fit(make(), first))
    return {
        "first fit": lambda: 1e6 * seconds(),
        "fit": per_study(lambda: jc.batch(fit, rows), N),
        "simulate": per_study(lambda: jc.replicate(KEY, simulate, N), N),
    }


if __name__ == "__main__":
    every, ratios = {}, []
    for name, (stated, in_hooks, *given) in CASES.items():
        for kind, make in ("stated", stated), ("hooks", in_hooks):
            every |= {f"{name}, {work}, {kind}": timer for work, timer in timers(make, *given).items()}
        ratios += [(f"{name}, {work}, stated", f"{name}, {work}, hooks") for work in ("first fit", "fit", "simulate")]
    show(best_of(25, every), "µs", ratios)
