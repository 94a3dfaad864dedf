"""Whole processes: ordinary jobs, one fit of a large study, a refusal, and the command."""

import os
import tempfile
from pathlib import Path

import numpy as np
from timing import best_of, python, show, timed

SETUP = "import jaxcir as jc, numpy as np; jc.enable_x64(); rng = np.random.default_rng(0)\n"
CRAB = "model, data = jc.models.combined(survey='class'), jc.datasets.snow_crab()\n"
LARGE = """
left = [np.full(20, 100_000)]
for _ in range(29):
    left.append(rng.binomial(left[-1], np.linspace(0.9, 0.98, 20)))
model = jc.models.combined(survey='class')
data = jc.Study(counts=rng.poisson(np.linspace(0.005, 0.02, 20) * left), removals=-np.diff(left, axis=0))
"""
SERIES = """
P, share, N = rng.lognormal(7, 0.5, {0}), rng.uniform(0.1, 0.5, {0}), [2000]
for year in range({0} - 1):
    N.append((N[-1] + P[year]) * (1 - share[year]) * np.exp(-0.2))
n, p = 0.1 * np.array([N, P]) * rng.lognormal(0, 0.15, (2, {0}))
model = jc.models.catch_survey()
data = jc.StockSeries(recruited=n, prerecruits=p, catch=share * (N + P), natural_mortality=0.2)
"""
FIT = "assert jc.fit(model, data).ok\n"
AGAIN = """
import jax, timeit
compiled = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: compiled.append(event))
print(min(timeit.repeat(lambda: float(jc.fit(model, data).value['N']), number=1, repeat=20)))
assert not compiled
"""
JOB = """
import jax
str(jc.analyze(model, data))
assert jc.bootstrap(jax.random.key(0), model, data).se["N"] > 0
"""
SHAPES = """
for passes in range(2, 8):
    assert jc.analyze(jc.models.removal(), jc.Study(removals=400 * 0.6 ** np.arange(passes) // 1)).fit.ok
"""
REFUSAL = """
try:
    jc.fit(jc.models.removal('class+time'), jc.Study(removals=np.ones((500, 100))))
except ValueError as error:
    assert '600 parameters' in str(error)
else:
    raise AssertionError
"""


def write_sites(path, n):
    rng = np.random.default_rng(0)
    left, p, catches = rng.integers(20, 400, n), rng.uniform(0.25, 0.7, n), []
    for _ in range(3):
        catches.append(rng.binomial(left, p))
        left = left - catches[-1]
    lines = (f"site {i},{k + 1},{catches[k][i]}\n" for i in range(n) for k in range(3))
    path.write_text("site,pass,catch\n" + "".join(lines))
    return path


def process(*arguments):
    return timed(lambda: python(*arguments))


def main(folder):
    os.environ["JAXCIR_CACHE_DIR"] = str(folder / "cache")
    command = "-m", "jaxcir", "fit"
    timers = {
        "JAX alone": process("-c", "import jax; jax.numpy.zeros(1)"),
        "snow crab fit": process("-c", SETUP + CRAB + FIT),
        "a second fit": lambda: float(python("-c", SETUP + CRAB + FIT + AGAIN)),
        "analysis and bootstrap": process("-c", SETUP + CRAB + JOB),
        "six analyses of 2 to 7 passes": process("-c", SETUP + SHAPES),
        "20 classes, 30 surveys": process("-c", SETUP + LARGE + FIT),
        "699 parameters, refused": process("-c", SETUP + REFUSAL),
        "23 years": process("-c", SETUP + SERIES.format(23) + FIT),
        "60 years": process("-c", SETUP + SERIES.format(60) + FIT),
        "command, uncached": process(*command, "examples/data/snow_crab.csv", "--survey", "class", "--no-cache"),
        "command, repeated": process(*command, "examples/data/snow_crab.csv", "--survey", "class"),
    }
    for n in 100, 10_000:
        sites = *command, write_sites(folder / f"{n}.csv", n), "--by", "site"
        timers |= {f"{n:,} sites, uncached": process(*sites, "--no-cache"), f"{n:,} sites, repeated": process(*sites)}
    ratios = [(name, "JAX alone") for name in timers if name not in ("JAX alone", "a second fit")]
    ratios += [("20 classes, 30 surveys", "snow crab fit"), ("60 years", "23 years")]
    ratios += [(f"10,000 sites, {kind}", f"100 sites, {kind}") for kind in ("uncached", "repeated")]
    show(best_of(3, timers), "seconds", ratios)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
