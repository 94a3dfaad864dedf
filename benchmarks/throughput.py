"""Batched fits and simulation, beside TMB, SciPy, hand-derived C and NumPy, on the same studies.

Needs gcc, and what `tmb.py` needs. Fits start at the truth,
as in Chen et al. (1998). No time includes compiling, and every peer's estimates are checked against ours.
"""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize, special
from timing import best_of, per_study, show
from tmb import Design, copy_peers, tmb_peer

import jaxcir as jc

jc.enable_x64()

N_STUDIES, N_TMB, N_SCIPY = 200_000, 2000, 50
DESIGN = Design(shares=np.array([0.3, 0.6]), n_surveys=3)
RATES, TRUTH, START, as_study = DESIGN.rates, DESIGN.truth, DESIGN.start, DESIGN.as_study
MODEL = jc.models.combined()


def log_likelihood(xp, log_gamma, X, q, rates, study):
    """In ordinary array code, for NumPy or JAX."""
    present = X - xp.concatenate([xp.zeros((1, 2)), xp.cumsum(study[3:], 0)])
    surveys = xp.sum(study[:3] * xp.log(q * present) - q * present)
    removals = xp.sum(study[3:] * xp.log(-xp.expm1(-rates)) - rates * present[1:])
    return surveys + removals + xp.sum(log_gamma(X + 1) - log_gamma(present[-1] + 1))


USERS_MODEL = jc.Model(
    lambda p, study: log_likelihood(jnp, jax.scipy.special.gammaln, p["X"], p["q"], p["rates"], study),
    lambda study: {"X": TRUTH["X"], "q": 0.1, "rates": RATES},
    bounds=lambda study: {"X": (study[3:].sum(0), np.inf), "q": (0, np.inf), "rates": (0, np.inf)},
    derived=lambda p, study: {"N": p["X"].sum()},
    targets=("X",),
)


def summary(fit):
    return fit.value["N"], fit.se["N"], fit.status


FITS = {
    "jaxcir": lambda rows: summary(jc.fit(MODEL, as_study(rows), start=TRUTH)),
    "jaxcir, default starts": lambda rows: summary(jc.fit(MODEL, as_study(rows))),
    "jaxcir, a user's model": lambda rows: summary(jc.fit(USERS_MODEL, rows)),
    "jaxcir, with a profile": lambda rows: (
        *FITS["jaxcir"](rows),
        *jc.profile_interval(MODEL, as_study(rows), "N", start=TRUTH),
    ),
}


def fit_in_scipy(study):
    taken = study[3:].sum(0)

    def loss(theta):
        values = np.exp(theta)
        return -log_likelihood(np, special.gammaln, taken + values[:2], values[2], values[3:], study)

    return np.sum(taken + np.exp(optimize.minimize(loss, START, method="Powell").x[:2]))


def c_peer(folder, studies):
    flags = "-O3", "-march=native", "-shared", "-fPIC"
    subprocess.run(["gcc", *flags, "newton.c", "-o", "newton.so", "-lm"], cwd=folder, check=True)
    library, estimates = ctypes.CDLL(str(folder / "newton.so")), np.empty(N_STUDIES)
    arguments = ctypes.c_long(N_STUDIES), *(ctypes.c_void_p(x.ctypes.data) for x in (studies, START, estimates))
    library.fit_all(*arguments)
    return estimates, lambda: library.fit_all(*arguments)


def main(folder):
    copy_peers(folder)
    studies = DESIGN.simulate(N_STUDIES)
    (expected, in_c), (from_tmb, in_tmb) = c_peer(folder, studies), tmb_peer(folder, DESIGN, studies[:N_TMB])
    np.testing.assert_allclose(from_tmb, expected[:N_TMB], rtol=1e-6)
    # At its default tolerance Powell's method stops early, which only flatters its time.
    np.testing.assert_allclose([fit_in_scipy(study) for study in studies[:N_SCIPY]], expected[:N_SCIPY], rtol=0.15)
    for fit in FITS.values():
        N, se, status, *limits = map(np.asarray, jc.batch(fit, studies))
        np.testing.assert_allclose(N, expected, rtol=1e-6)
        assert np.all(status == jc.Status.OK) and np.all(se > 0) and np.isfinite(limits).all()

    def simulate(key):
        return jc.simulate(key, MODEL, TRUTH, as_study(studies[0]))

    timers = {
        "C by hand": per_study(in_c, N_STUDIES),
        "TMB": in_tmb,
        "SciPy Powell": per_study(lambda: [fit_in_scipy(study) for study in studies[:N_SCIPY]], N_SCIPY),
        **{name: per_study(lambda fit=fit: jc.batch(fit, studies), N_STUDIES) for name, fit in FITS.items()},
        "simulate, NumPy": per_study(lambda: DESIGN.simulate(N_STUDIES), N_STUDIES),
        "simulate, jaxcir": per_study(lambda: jc.replicate(jax.random.key(0), simulate, N_STUDIES), N_STUDIES),
    }
    ratios = [("TMB", "jaxcir"), ("SciPy Powell", "jaxcir"), ("jaxcir", "C by hand")]
    ratios += [(name, "jaxcir") for name in list(FITS)[1:]] + [("simulate, jaxcir", "simulate, NumPy")]
    show(best_of(7, timers), "microseconds a study", ratios)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
