"""Batched fits beside TMB as the model grows, weak data beside SciPy, and a grouping column. All are checked."""

import tempfile
from collections import Counter
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize, special
from timing import best_of, per_study, show, timed
from tmb import Design, copy_peers, tmb_peer

import jaxcir as jc

jc.enable_x64()

N_STUDIES, N_TMB, N_SCIPY = 100_000, 1000, 200
SIZES = [(2, 3), (4, 4), (6, 5), (10, 6), (14, 6), (20, 6), (1, 30)]  # classes and surveys
LARGE_SIZES, N_LARGE = [(25, 6), (50, 6)], 20_000


def summary(fit):
    return fit.value["N"], fit.se["N"], fit.status


def beside_tmb(folder, n_classes, n_surveys, n_studies=N_STUDIES):
    design = Design(1 - np.linspace(0.25, 0.6, n_classes) ** (1 / (n_surveys - 1)), n_surveys)
    studies = design.simulate(n_studies)
    expected, in_tmb = tmb_peer(folder, design, studies[:N_TMB])

    def fit(rows):
        return summary(jc.fit(jc.models.combined(), design.as_study(rows), start=design.truth))

    preparing = timed(lambda: jax.block_until_ready(jc.batch(fit, studies[:4000])))()
    N, se, status = map(np.asarray, jc.batch(fit, studies))
    np.testing.assert_allclose(N[:N_TMB], expected, rtol=1e-6)
    assert np.all(status == jc.Status.OK) and np.all(se > 0)
    times = best_of(3, {"TMB": in_tmb, "jaxcir": per_study(lambda: jc.batch(fit, studies), n_studies)})
    sizes = {"classes": n_classes, "surveys": n_surveys, "parameters": 2 * n_classes + 1}
    return sizes | times | {"times as fast": times["TMB"] / times["jaxcir"], "first call, s": preparing}


def grouping_column():
    """Four rates from 20 counts, where each study has its own column of groups, and where the model knows them."""
    groups = np.arange(20) % 4
    counts = np.random.default_rng(2).poisson(9, (N_STUDIES, 20)) + 1.0
    rows = {"counts": counts, "groups": np.tile(groups, (N_STUDIES, 1))}

    def timer(groups_of):
        def log_likelihood(p, data):
            means = p["rate"][groups_of(data)]
            return jnp.sum(data["counts"] * jnp.log(means) - means)

        def fit(data):
            return jc.fit(model, data).value["rate"]

        model = jc.Model(log_likelihood, lambda _: {"rate": jnp.ones(4)}, bounds=lambda _: {"rate": (0, np.inf)})
        np.testing.assert_allclose(jc.batch(fit, rows), counts.reshape(-1, 5, 4).mean(1), rtol=1e-6)
        return per_study(lambda: jc.batch(fit, rows), N_STUDIES)

    timers = {"as data": timer(lambda data: data["groups"].astype(int)), "as constants": timer(lambda _: groups)}
    show(best_of(5, timers), "microseconds a study", [("as data", "as constants")])


def fit_in_scipy(catch):
    def loss(theta):
        left, rate = np.exp(theta)
        survivors = np.sum(left + catch.sum() - catch.cumsum())
        orderings = special.gammaln(left + catch.sum() + 1) - special.gammaln(left + 1)
        return rate * survivors - orderings - catch.sum() * np.log(-np.expm1(-rate))

    with np.errstate(all="ignore"):
        found = optimize.minimize(loss, [np.log(catch.sum()), -1], method="BFGS", jac="3-point", tol=1e-7)
    return catch.sum() + np.exp(found.x[0])


def weak_data():
    """Three passes on 30 animals, of which each pass takes a fifth; and on 3,000, of which it takes half."""
    rng = np.random.default_rng(1)

    def catches(n, p):
        return rng.multinomial(n, [p, p * (1 - p), p * (1 - p) ** 2, (1 - p) ** 3], N_STUDIES)[:, :3].astype(float)

    def fit(catch):
        return summary(jc.fit(jc.models.removal(), jc.Study(removals=catch)))

    weak, sharp = catches(30, 0.2), catches(3000, 0.5)
    N, _, status = map(np.asarray, jc.batch(fit, weak))
    checked = np.flatnonzero((status == jc.Status.OK) & (N < 100))[:N_SCIPY]
    np.testing.assert_allclose([fit_in_scipy(weak[i]) for i in checked], N[checked], rtol=1e-3)
    print({jc.Status(code).name: count for code, count in Counter(status.tolist()).most_common()})
    timers = {
        "weak data": per_study(lambda: jc.batch(fit, weak), N_STUDIES),
        "sharp data": per_study(lambda: jc.batch(fit, sharp), N_STUDIES),
        "weak data, SciPy": per_study(lambda: [fit_in_scipy(catch) for catch in weak[:N_SCIPY]], N_SCIPY),
    }
    show(best_of(3, timers), "microseconds a study", [("weak data", "sharp data"), ("weak data, SciPy", "weak data")])


if __name__ == "__main__":
    weak_data()  # first, so that no size's first call includes what all models share
    grouping_column()
    with tempfile.TemporaryDirectory() as scratch:
        copy_peers(Path(scratch))
        rows = [beside_tmb(Path(scratch), *size) for size in [*SIZES, *((*size, N_LARGE) for size in LARGE_SIZES)]]
        print(jc.Table(rows, above=["", "Microseconds a study"]))
