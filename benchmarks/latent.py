"""A user's state-space model beside TMB; and how time and memory grow with the number of latent variables.

Both start at the truth, and give the errors of the parameters. Needs R with TMB, as in tmb.py.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from many_sites import MOST_GROWTH, peak_megabytes
from scipy.signal import lfilter
from timing import best_of, python, timed
from tmb import copy_peers

import jaxcir as jc
from jaxcir.distributions import Normal, Poisson

# For each number of surveys: the series in a batch, and the least speedup.
BATCHES = {12: (20_000, 30), 40: (4000, 5), 200: (800, 5), 2000: (16, 2)}
SIZES, N_SHARED = (1000, 10_000, 100_000), 3


def simulated(length, count, seed=0):
    rng, to_come = np.random.default_rng(seed), np.linspace(18_000, 0, length)
    u = lfilter([0.25], [1, -0.5], rng.normal(size=(count, length)))
    return rng.poisson(0.1 * (2000 + to_come) * np.exp(u)).astype(float), to_come


def model_of(effects):
    @jc.define
    def model(m, data):
        left, q = m.parameter("left", 2000.0, low=0, target=True), m.parameter("q", 0.1, low=0)
        u = effects(m, len(data["counts"]), m.parameter("sd", 0.25, low=0))
        m.observe("counts", Poisson(q * (left + data["to_come"]) * jnp.exp(u)))

    return model


def chain(m, length, sd):
    return m.scan(lambda m, last, _: (m.latent("u", Normal(0.5 * last, sd)),) * 2, 0.0, jnp.zeros(length))[1]


def shuffled_with_a_border(m, length, sd):
    order, seasons = np.random.default_rng(0).permutation(length), np.arange(length)[:, None] * np.arange(1, 4)
    u = m.latent("u", Normal(jnp.zeros(length), sd))[order]
    return u + 0.5 * jnp.append(0.0, u[:-1]) + np.sin(seasons) @ m.latent("shared", Normal(jnp.zeros(N_SHARED), 0.1))


def blocks(m, length, sd):
    u = m.latent("u", Normal(jnp.zeros((length // 4, 4)), sd))
    return (u + 0.5 * u.mean(1, keepdims=True)).ravel()


MODELS = {effects.__name__.replace("_", " "): model_of(effects) for effects in (chain, shuffled_with_a_border, blocks)}


def beside_tmb(length, folder):
    (count, floor), model = BATCHES[length], MODELS["chain"]
    counts, to_come = simulated(length, count)
    np.vstack([to_come, counts[: max(4, 4000 // length)]]).tofile(folder / "series.bin")

    def tmb():
        done = subprocess.run(["Rscript", "fit_series.R", str(length)], cwd=folder, check=True, capture_output=True)
        return float(done.stdout.split()[-1])

    def summary(counts):
        fit = jc.fit(model, {"counts": counts, "to_come": to_come})
        return fit.value["left"], fit.se["left"], fit.status

    alone, together = timed(lambda: jax.block_until_ready(summary(counts[0]))), timed(lambda: jc.batch(summary, counts))
    first = alone()
    times = best_of(4, {"TMB": tmb, "alone": alone, "batch": lambda: together() / count})
    theirs = np.fromfile(folder / "estimates.bin")
    left, se, status = (np.asarray(x)[: len(theirs)] for x in jc.batch(summary, counts))
    assert np.mean((np.abs(left - theirs) < 0.01 * se)[status == jc.Status.OK]) > 0.98
    row = {"surveys": length} | {f"{name}, ms": 1e3 * x for name, x in times.items()}
    return row | {"times as fast": times["TMB"] / times["batch"], "floor": floor, "first call, s": first}


def job(name, length):
    [counts], to_come = simulated(length, 1)

    def work():
        assert jc.fit(MODELS[name], {"counts": counts, "to_come": to_come}).status == jc.Status.OK

    return timed(work)


def growth(name):
    """Memory is the peak of a new process, which includes JAX and compiling."""
    times = np.array([*best_of(6, {length: job(name, length) for length in SIZES}).values()])
    firsts, peaks = np.array([python(__file__, name, length).split() for length in SIZES], float).T
    for what, numbers, unit in ("time", times * 1e3, "ms"), ("first call", firsts, "s"), ("memory", peaks, "MB"):
        factors = " and ".join(f"{x:.1f}" for x in numbers[1:] / numbers[:-1])
        print(
            f"{name:>22}  {what:<10} {', '.join(f'{x:,.0f}' for x in numbers)} {unit}: factors of {factors}", flush=True
        )
    return max(*times[1:] / times[:-1], *peaks[1:] / peaks[:-1]) <= MOST_GROWTH


if __name__ == "__main__":
    if sys.argv[1:]:
        print(job(sys.argv[1], int(sys.argv[2]))(), peak_megabytes())
        sys.exit()
    with tempfile.TemporaryDirectory() as folder:
        copy_peers(folder)
        rows = [beside_tmb(length, Path(folder)) for length in BATCHES]
    print(jc.Table(rows, below=["", f"With {', '.join(f'{n:,}' for n in SIZES)} latent variables:"]), flush=True)
    met = [*(row["times as fast"] >= row["floor"] for row in rows), *map(growth, MODELS)]
    sys.exit(0 if all(met) else "A floor was missed.")
