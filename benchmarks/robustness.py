"""How `fit` ends on 10,000 random identifiable studies: 100 of each of 100 designs.

They have 1 to 5 classes, 2 to 8 occasions and N from 10 to 1e12. SciPy checks the first ten of each design.
"""

import sys
import warnings
from collections import Counter

import jax
import numpy as np
from timing import ROOT

import jaxcir as jc

sys.path.insert(0, str(ROOT))
from tests import oracle

N_DESIGNS, N_STUDIES, N_CHECKED = 100, 100, 10


def main():
    jc.enable_x64()
    warnings.simplefilter("ignore", jc.EstimationWarning)
    rng, statuses, below_scipy = np.random.default_rng(0), Counter(), []
    while statuses.total() < N_DESIGNS * N_STUDIES:
        design = oracle.random_design(rng)
        if not oracle.is_identifiable(rng, design):
            continue
        model = jc.models.combined(**design.options())
        for i in range(N_STUDIES):
            study, truth = oracle.random_study(rng, design)
            fit = jc.fit(model, jc.Study(**study))
            statuses[jc.Status(int(fit.status)).name] += 1
            if fit.status == jc.Status.NOT_CONVERGED:
                print("not converged:", design, study)
            if i < N_CHECKED and fit.status == jc.Status.OK:
                below_scipy.append(oracle.shortfall(design, study, truth, fit.params) > 0)
                if below_scipy[-1]:
                    print("below SciPy:", design, study)
        jax.clear_caches()
    print(jc.Table([{"status": name, "studies": count} for name, count in statuses.most_common()]))
    print(f"OK at a lower likelihood than SciPy found: {sum(below_scipy)} of {len(below_scipy)}")


if __name__ == "__main__":
    main()
