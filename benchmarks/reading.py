"""Reading a table with a row for each animal, as it grows, beside Python's own CSV reader and pandas."""

import csv
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import best_of, show, timed

import jaxcir as jc

SIZES = 10_000, 100_000, 1_000_000


def write_animals(path, n):
    """About 100 animals of four species at each site."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({
        "FishID": [f"F{i}" for i in range(n)],
        "Site": [f"site {i // 100}" for i in range(n)],
        "Pass": rng.choice([1, 2, 3], n, p=[0.6, 0.27, 0.13]),
        "Species": rng.choice(["brown trout", "salmon", "eel", "sculpin"], n),
        "Length_mm": rng.integers(40, 400, n),
        "Weight_g": rng.lognormal(3, 1, n).round(1),
    })  # fmt: skip
    table.to_csv(path, index=False)
    return path


def with_jaxcir(path, n):
    studies = jc.read_studies(path, by=["Site", "Species"], tally=True)
    assert sum(study.removals.sum() for study in studies.values()) == n


def with_csv(path):
    with open(path, newline="") as file:
        return list(csv.reader(file))


def with_pandas(path):
    return pd.read_csv(path).groupby(["Site", "Species", "Pass"]).size().unstack(fill_value=0)


def main(folder):
    paths = {n: write_animals(folder / f"{n}.csv", n) for n in SIZES}
    timers = {f"{n:,} animals": timed(lambda n=n: with_jaxcir(paths[n], n)) for n in SIZES}
    small, medium, large = timers
    timers["csv.reader alone"] = timed(lambda: with_csv(paths[SIZES[-1]]))
    timers["pandas, unchecked"] = timed(lambda: with_pandas(paths[SIZES[-1]]))
    ratios = [(medium, small), (large, medium), (large, "csv.reader alone"), (large, "pandas, unchecked")]
    show(best_of(3, timers), "seconds", ratios)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
