"""How often calibrated intervals cover on small studies, and how long one takes."""

import warnings
from itertools import product

import designs as d
import jax
import numpy as np
from timing import best_of, show, timed

import jaxcir as jc

KEY, REMOVAL = jax.random.key(0), jc.models.removal()
N_REPLICATES = 10_000


def coverage(model, studies, summary, truth):
    """Percentages for the profile and the calibrated interval. Studies with one `summary` have one likelihood."""
    _, firsts, counts = np.unique(summary, axis=0, return_index=True, return_counts=True)
    covered = []
    for first in firsts:
        study = jax.tree.map(lambda x, first=first: x[first], studies)
        intervals = jc.profile_interval(model, study, "N"), jc.calibrated_interval(KEY, model, study, "N")
        covered.append([low - 1e-6 <= truth <= high + 1e-6 for low, high in intervals])
    return dict(zip(("profile", "calibrated"), (100 * np.average(covered, 0, counts)).round(1).tolist(), strict=True))


def removals():
    for N, p, n_passes in product((10, 30, 100), (0.3, 0.5, 0.7), (2, 3, 4)):
        design = d.passes(N, p, n_passes)
        studies = d.draw_many(design, N_REPLICATES, seed=0)
        summary = studies.removals[..., 0] @ np.c_[np.ones(n_passes), np.arange(n_passes)]
        yield {"model": "removal", "design": design.about} | coverage(REMOVAL, studies, summary, N)


def surveys():
    small = {
        "cir": [
            d.ratios([15, 15], [[10, 1]], 10),
            d.ratios([25, 25], [[15, 2]], 20),
            d.ratios([50, 50], [[35, 5]], 30),
        ],
        "index_removal": [d.indices([30], [[20]], 0.3), d.indices([50], [[20]], 0.2), d.indices([100], [[60]], 0.2)],
    }
    for name, designs in small.items():
        for design in designs:
            studies = d.draw_many(design, N_REPLICATES, seed=0)
            found = coverage(getattr(jc.models, name)(), studies, studies.counts[..., 0], design.truth)
            yield {"model": name, "design": design.about} | found


def speed():
    sites = [jc.Study(removals=catch) for catch in ([15, 8, 4], [3, 1, 1], [12, 9, 8], [77, 50, 37])]
    timers = {}
    for site in sites:
        catch = ", ".join(f"{x:g}" for x in site.removals[:, 0])
        timers[f"calibrated {catch}"] = timed(lambda site=site: jc.calibrated_interval(KEY, REMOVAL, site, "N"))
    timers["bootstrap of 2,000"] = timed(lambda: jc.bootstrap(KEY, REMOVAL, sites[0]))
    show(best_of(5, timers), "seconds", [("calibrated 15, 8, 4", "bootstrap of 2,000")])


def main():
    jc.enable_x64()
    warnings.simplefilter("ignore", jc.EstimationWarning)
    speed()
    note = f"Percent covered, of {N_REPLICATES:,} studies. No interval counts as a miss."
    print(jc.Table([*removals(), *surveys()], above=["", note]))


if __name__ == "__main__":
    main()
