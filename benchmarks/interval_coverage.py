"""How often 95% intervals for N cover it, on the seven small-population designs of Chen et al. (1998)."""

import sys

import jax
import numpy as np
from timing import ROOT

import jaxcir as jc

sys.path.insert(0, str(ROOT))
from examples.chen_1998 import DESIGN, SHARES, truth

MODEL, N, N_REPLICATES = jc.models.combined(), 2000, 4000


def covers(params, key):
    study = jc.simulate(key, MODEL, params, DESIGN)
    fit = jc.fit(MODEL, study)
    margin = 1.959964 * fit.se["N"]
    intervals = {
        "profile": jc.profile_interval(MODEL, study, "N"),
        "Wald, log scale": fit.interval("N"),
        "Wald, symmetric": (fit.value["N"] - margin, fit.value["N"] + margin),
    }
    return {name: (low <= N) & (high >= N) for name, (low, high) in intervals.items()}


def main():
    rows = []
    for i, shares in enumerate(SHARES):
        params = {name: np.asarray(x, float) for name, x in truth("small", shares).items()}
        covered = jc.replicate(jax.random.key(i), jax.tree_util.Partial(covers, params), N_REPLICATES)
        rows.append(
            {"removed": str(shares)} | {name: f"{100 * np.mean(x):.1f}" for name, x in reversed(covered.items())}
        )
    print(jc.Table(rows, above=[f"Percent covered, of {N_REPLICATES:,} replicates. No interval counts as a miss."]))


if __name__ == "__main__":
    main()
