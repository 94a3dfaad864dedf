"""`models.sites` beside TMB on 10,000 three-pass sites; and how time and memory grow with the number of sites.

Each time is of a whole fit once compiled, from arrays to standard errors: for jaxcir, with the formulas and every
site's abundance; for TMB, with its taping. Needs R with TMB, as in tmb.py.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np
from tmb import copy_peers

import jaxcir as jc

jc.enable_x64()

SITE_SD = {"fixed": 0.0, "random": 0.5}
LEAST_SPEEDUP, MOST_GROWTH = {"fixed": 5, "random": 2}, 12
SIZES = 1000, 10_000, 100_000


def simulated(kind, n, seed):
    """[site, column]: three catches, three covariates of abundance, and one of capture."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 4))
    mean = np.exp(2.5 + x[:, :3] @ [0.4, -0.3, 0.2] + SITE_SD[kind] * rng.normal(size=n))
    p = 1 / (1 + np.exp(-0.2 - 0.3 * x[:, 3:]))
    return np.c_[rng.poisson(mean[:, None] * p * (1 - p) ** np.arange(3)), x]


def fit_sites(kind, table):
    model = jc.models.sites("~ a + b + c" + (" + (1 | site)" if kind == "random" else ""), "~ d")
    return jc.fit(model, jc.Sites(removals=table[:, :3], covariates=dict(zip("abcd", table[:, 3:].T, strict=True))))


def job(kind, n, seed):
    """A fit of new data, ready to run."""
    if kind != "pool":
        table = simulated(kind, n, seed)
        return lambda: fit_sites(kind, table)
    rng = np.random.default_rng(seed)
    initial = rng.uniform(2000, 6000, n)
    removed = np.round(initial * rng.uniform(0.05, 0.6, n))
    counts = rng.poisson(0.1 * np.c_[initial, initial - removed]).astype(float)
    years = jax.vmap(lambda counts, removed: jc.Study(counts=counts, removals=removed))(counts, removed[:, None])
    return lambda: jc.fit(jc.pool(jc.models.index_removal(), shared="survey_q"), years)


def seconds(work):
    start = time.perf_counter()
    fit = jax.block_until_ready(work())
    elapsed = time.perf_counter() - start
    assert fit.status == jc.Status.OK
    return elapsed


def beside_tmb(kind, folder):
    table = simulated(kind, 10_000, 0)
    table.tofile(folder / "sites.bin")
    first = seconds(lambda: fit_sites(kind, table))
    command = ["Rscript", "fit_sites.R", str(int(kind == "random"))]
    theirs = float(subprocess.run(command, cwd=folder, check=True, capture_output=True).stdout.split()[-1])
    ours = min(seconds(job(kind, 10_000, seed)) for seed in (1, 2, 3))
    fit, expected = fit_sites(kind, table), np.fromfile(folder / "estimates.bin")
    found = [*fit.value["abundance_coef"], *fit.value["capture_coef"], fit.log_likelihood]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-3)
    print(
        f"{kind:>7}  TMB {theirs:.3f} s, jaxcir {ours:.3f} s (at first {first:.1f}): {theirs / ours:.1f} times as fast"
    )
    return theirs / ours >= LEAST_SPEEDUP[kind]


def growth(kind):
    """Sizes are timed in turns. Memory is the peak of a new process, which includes JAX and compiling."""
    rounds = [[seconds(job(kind, n, seed)) for n in SIZES] for seed in range(6)]
    times = np.median(rounds[1:], 0)
    peaks = np.array([float(subprocess.check_output([sys.executable, __file__, kind, str(n)])) for n in SIZES])
    for name, numbers, unit in ("time", times * 1e3, "ms"), ("memory", peaks, "MB"):
        factors = " and ".join(f"{x:.1f}" for x in numbers[1:] / numbers[:-1])
        print(f"{kind:>7}  {name:<6} {', '.join(f'{x:,.0f}' for x in numbers)} {unit}: factors of {factors}")
    return max(*times[1:] / times[:-1], *peaks[1:] / peaks[:-1]) <= MOST_GROWTH


def peak_megabytes():
    """A child's `ru_maxrss` begins at its parent's, so Linux's own figure comes first."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


if __name__ == "__main__":
    if sys.argv[1:]:
        seconds(job(sys.argv[1], int(sys.argv[2]), 0))
        print(peak_megabytes())
        sys.exit()
    with tempfile.TemporaryDirectory() as folder:
        copy_peers(folder)
        met = [beside_tmb(kind, Path(folder)) for kind in SITE_SD]
    print(f"At {', '.join(f'{n:,}' for n in SIZES)} sites, or years in a pool:")
    met += [growth(kind) for kind in (*SITE_SD, "pool")]
    sys.exit(0 if all(met) else "A floor was missed.")
