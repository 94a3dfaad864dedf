import pickle
from dataclasses import replace

import pytest

import jaxcir as jc

REMOVAL = jc.models.removal()


def analyse(*catch, effort=None):
    return jc.analyze(REMOVAL, jc.Study(removals=catch, removal_effort=effort))


def labels(analysis):
    return [row[""] for row in analysis.report.brief().rows]


def test_a_sentence_and_then_each_fact_once():
    got = analyse(77, 50, 37)
    assert str(got).startswith("The population at the start is estimated at 237.6 (95% interval 194.6 to 370.9;")
    assert labels(got) == ["Left at the end", "Share removed", "Capture probability"]
    assert str(got).count("237.6") == 1 and "Equal effort was assumed" in str(got)


def test_occasions_count_from_one():
    got = analyse(138, 55, 48, effort=[1450, 1180, 960])
    assert labels(got)[2:] == [f"Capture probability, removal {number}" for number in (1, 2, 3)]
    assert "Equal effort" not in str(got)


def test_an_estimate_with_no_upper_limit_looks_different():
    got = analyse(4, 3, 4)
    assert got.report.status == jc.Status.OK and got.report.verdict == "no upper limit"
    assert str(got).startswith("NO UPPER LIMIT: The population at the start was at least 11")
    assert got.table().text().startswith("NO UPPER LIMIT") and 'class="marked"' in got._repr_html_()


def test_density():
    report = analyse(77, 50, 37).report
    report.add_density(200)
    assert report.named("high")["density"] == pytest.approx(370.908 / 200, rel=1e-5)
    with pytest.raises(ValueError, match="one area"):
        report.add_density(200)


def test_a_report_stored_with_cautions_as_text_and_no_meanings_still_prints():
    report = jc.analyze(jc.models.removal(), jc.Study(removals=[12, 9, 8])).report
    now = str(report)
    report.layout = replace(report.layout, meanings=())
    del report.assumptions, report.diagnostics
    stored = pickle.loads(pickle.dumps(report))
    assert stored.cautions == report.cautions and stored.verdict == "no upper limit"
    assert str(stored).splitlines()[0] == now.splitlines()[0] and "Left at the end" in str(stored)


def test_a_report_takes_and_keeps_a_users_own_cautions():
    report = jc.analyze(jc.models.removal(), jc.Study(removals=[77, 50, 37])).report
    report = replace(report, cautions=["The block net failed."])
    report.add_bootstrap(None)
    assert report.cautions == ["The block net failed.", str(report.diagnostics[-1])]
    assert "Caution: The block net failed." in str(report)
