"""`fit` against SciPy on random studies. benchmarks/robustness.py does the same on many more designs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxcir as jc
from tests import oracle

DESIGNS = [
    oracle.Design(("removal",), "constant", "class", 1, "RR"),
    oracle.Design(("cir",), "class", "class", 2, "SRSRS"),
    oracle.Design(("cir", "index"), "class", "class", 3, "SRRS"),
    oracle.Design(("index", "removal"), "constant", "time", 4, "RSRSSR"),
    oracle.Design(("cir", "index", "removal"), "class", "class", 5, "SRRSRSRS"),
]


@pytest.mark.filterwarnings("ignore::jaxcir.EstimationWarning")
@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: f"{design.n_classes}-{design.schedule}")
@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 2**32), digits=st.floats(1, 12))
def test_never_ok_below_scipy(design, seed, digits):
    study, truth = oracle.random_study(np.random.default_rng(seed), design, 10**digits)
    fit = jc.fit(jc.models.combined(**design.options()), jc.Study(**study))
    assert fit.status not in (jc.Status.NOT_CONVERGED, jc.Status.INVALID_DATA)
    if fit.status == jc.Status.OK:
        assert oracle.shortfall(design, study, truth, fit.params) <= 0
