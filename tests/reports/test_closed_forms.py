import math

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

import jaxcir as jc
from jaxcir.reports.closed_forms import closed_form_reports
from jaxcir.reports.overview import statuses_explained


def reports(method, *studies):
    return list(closed_form_reports(method, dict(enumerate(studies)), 0.95).values())


def test_carle_strub():
    catches = [138, 55, 48], [4, 3, 4], [14, 4, 0], [9]
    unequal = jc.Study(removals=[9, 4, 1], removal_effort=[1, 2, 1])
    good, level, emptied, once, unsuited = reports("carle-strub", *(jc.Study(removals=c) for c in catches), unequal)
    assert good.named("value")["N"] == 287 and good.verdict == "estimate"
    # The formula's own limit is finite for any catches.
    assert level.named("value")["N"] == 15 and level.verdict == "no upper limit"
    assert emptied.named("value")["N"] == emptied.named("low")["N"] == 18 < emptied.named("high")["N"] < 20
    assert (once.status.name, unsuited.status.name) == ("NOT_IDENTIFIABLE", "INVALID_DATA")


def test_leslie():
    falling, level = reports("leslie", jc.Study(removals=[77, 50, 37, 22]), jc.Study(removals=[40, 22, 35]))
    assert level.named("high")["N"] == math.inf and level.verdict == "no upper limit"
    # At each of Fieller's limits, the fitted line is Student's t of its standard errors from 0.
    line, covariance = np.polyfit([0, 77, 127, 164], [77, 50, 37, 22], 1, cov=True)
    for end in "low", "high":
        at = np.array([falling.named(end)["N"], 1])
        assert_allclose(abs(at @ line) / np.sqrt(at @ covariance @ at), stats.t.ppf(0.975, 2), rtol=1e-6)
    assert "degrees of freedom" in falling.cautions[-1]


def test_where_delury_fails():
    emptied, steep = reports("delury", jc.Study(removals=[14, 4, 0]), jc.Study(removals=[138, 55, 48]))
    assert emptied.verdict == "no estimate" and "logarithm" in emptied.explanation
    slope, level = np.polyfit([0, 1, 2], np.log([138, 55, 48]), 1)
    assert str(steep).startswith(f"INFEASIBLE: The formula gives {np.exp(level) / -slope:.1f}, fewer than were caught")


def test_many_infeasible_studies_are_explained_once():
    [line] = statuses_explained(reports("delury", jc.Study(removals=[138, 55, 48]), jc.Study(removals=[83, 37, 19])))
    assert line.startswith("INFEASIBLE: The formula gives fewer than were caught")
