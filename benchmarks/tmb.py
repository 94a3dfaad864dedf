"""Studies for the combined model, and TMB as a peer that fits them.

Needs R with TMB (on Debian: r-cran-tmb, r-cran-rcppeigen and r-base-dev).
"""

import shutil
import subprocess
from typing import NamedTuple

import numpy as np
from timing import ROOT

import jaxcir as jc


class Design(NamedTuple):
    """1,000 animals of each class, of which a survey sees a tenth and a removal takes the class's share."""

    shares: np.ndarray
    n_surveys: int

    @property
    def rates(self):
        return -np.log1p(-self.shares)

    @property
    def truth(self):
        ratios = {"removal_class_ratio": self.rates[1:] / self.rates[0]} if len(self.shares) > 1 else {}
        return {"X": np.full(len(self.shares), 1000.0), "survey_q": 0.1, "removal_q": self.rates[0]} | ratios

    @property
    def start(self):
        """The truth, as the peers take it."""
        return np.log(np.r_[1000 * (1 - self.shares) ** (self.n_surveys - 1), 0.1, self.rates])

    def simulate(self, n):
        """[study, row, class]: the surveys, and then the removals."""
        rng, present, removals = np.random.default_rng(1), [np.full((n, len(self.shares)), 1000)], []
        for _ in range(self.n_surveys - 1):
            removals.append(rng.binomial(present[-1], self.shares))
            present.append(present[-1] - removals[-1])
        return np.stack([*(rng.poisson(0.1 * x) for x in present), *removals], 1).astype(float)

    def as_study(self, rows):
        return jc.Study(counts=rows[: self.n_surveys], removals=rows[self.n_surveys :])


def copy_peers(folder):
    shutil.copytree(ROOT / "benchmarks" / "peers", folder, dirs_exist_ok=True)


def tmb_peer(folder, design, studies):
    """TMB's estimates of N, and a timer of its microseconds for each."""

    def run():
        done = subprocess.run(
            ["Rscript", "fit_tmb.R", str(studies[0].size)], cwd=folder, check=True, capture_output=True
        )
        return 1e6 * float(done.stdout.split()[-1])

    studies.tofile(folder / "studies.bin")
    design.start.tofile(folder / "start.bin")
    run()
    return np.fromfile(folder / "estimates.bin"), run
