"""Profile intervals and curves of sparse studies of two or three classes, against fits on a grid of their sizes."""

import warnings
from itertools import product

import jax
import numpy as np
from jax.tree_util import Partial

import jaxcir as jc

# A grid point counts if its deviance is this far below what the profile says.
CUTOFF, MARGIN = 3.841459, 0.01
ALL = ("cir", "index", "removal")
# Parts, survey catchability, classes and schedule.
DESIGNS = [
    ("removal", "constant", 2, "RRR"),
    ("cir", "constant", 2, "SRS"),
    ("cir", "class", 2, "SRSRS"),
    ("cir", "constant", 3, "SRSRS"),
    *((parts, "constant", 2, "SRRS") for parts in (ALL[:2], ALL[::2], ALL[1:], ALL)),
    *((parts, "class", 2, "SRSRS") for parts in (ALL[:2], ALL[::2], ALL[1:])),
    *((parts, "constant", 3, "SRRS") for parts in (ALL[::2], ALL[1:], ALL)),
]


def sparse_study(rng, n_classes, schedule):
    """From 4 to 90 animals of each class."""
    left = np.exp(rng.uniform(1.5, 4.5, n_classes)).round().astype(int)
    caught, seen, counts, removals = rng.uniform(0.1, 0.6, n_classes), rng.uniform(0.05, 0.4), [], []
    for event in schedule:
        if event == "S":
            counts.append(rng.poisson(seen * left))
        else:
            removals.append(rng.binomial(left, caught))
            left = left - removals[-1]
    return jc.Study(counts=counts or None, removals=removals, schedule=schedule)


def check(model, studies):
    """For each study with an estimate: whether an interval is too short, and whether a curve is too high."""
    n_classes = studies[0].removals.shape[1]
    ticks = np.r_[1e-6, np.geomspace(0.1, 1e3, 30 if n_classes == 2 else 12), 1e4, 1e6]
    survivors = np.array(list(product(ticks, repeat=n_classes)))

    def height(study, X):
        return jc.fit(model, study, fixed={"X": X}).log_likelihood

    for study in studies:
        fit, X = jc.fit(model, study), study.removals.sum(0) + survivors
        if fit.status > jc.Status.UNBOUNDED:
            continue
        deviance = 2 * (float(fit.log_likelihood) - np.asarray(jc.batch(Partial(height, study), X)))
        inside = np.c_[X.sum(1), X][deviance < CUTOFF - MARGIN]
        low, high = np.c_[
            np.array(jc.profile_interval(model, study, "N")), np.array(jc.profile_interval(model, study, "X"))
        ]
        least = np.fmin.reduce(deviance.reshape(len(ticks), -1), 1)
        curve = jc.profile_curve(model, study, "X", study.removals[:, 0].sum() + ticks, index=0).deviance
        is_held = (inside >= low * (1 - 1e-3)) & (inside <= high * (1 + 1e-3))
        yield not is_held.all(), bool(np.any((least < 3 * CUTOFF) & ~(curve <= least + MARGIN)))


def main():
    jc.enable_x64()
    warnings.simplefilter("ignore", jc.EstimationWarning)
    rng, rows = np.random.default_rng(2026), []
    for parts, survey, n_classes, schedule in DESIGNS:
        model = jc.models.combined(parts, survey=survey)
        studies = [sparse_study(rng, n_classes, schedule) for _ in range(300 if n_classes == 2 else 100)]
        found = np.array(list(check(model, studies)))
        design = {"parts": model.observes, "survey": survey, "classes": n_classes, "studies": len(found)}
        rows.append(design | dict(zip(("too short", "too high"), found.sum(0).tolist(), strict=True)))
        jax.clear_caches()
    totals = (f"{sum(row[key] for row in rows):,} {key}" for key in ("studies", "too short", "too high"))
    print(jc.Table(rows, below=[", ".join(totals)]))


if __name__ == "__main__":
    main()
