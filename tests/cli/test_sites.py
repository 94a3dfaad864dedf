import json
import shlex

import matplotlib.image
import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import jaxcir as jc

STREAMS = "examples/data/streams.csv"
FORMULAS = "--abundance", "~ cover", "--capture", "~ depth"


def test_json_is_one_report_with_the_librarys_numbers(command):
    [report] = json.loads(command("sites", STREAMS, *FORMULAS, "--format", "json"))
    fit = jc.fit(jc.models.sites("~ cover", "~ depth"), jc.read_sites(STREAMS))
    assert report["status"] == "OK" and report["labels"]["capture_coef"] == [["Intercept", "depth"]]
    for name in "N", "site_N", "site_density", "capture_coef":
        assert_allclose([report["value"][name], *report["interval"][name]], [fit.value[name], *fit.interval(name)])
    first = report["diagnostics"][0]
    assert (first["kind"], first["text"]) == ("varying_abundance", report["cautions"][0])
    assert first["remedy"] == ["covariates", "(1 | site)", "negative_binomial"]
    assert [caution.split(" more than")[0] for caution in report["cautions"]][:1] == [
        "Abundance varies among the sites"
    ]


def test_text_and_html_have_a_row_for_each_site_and_a_picture(command, tmp_path):
    text = command("sites", STREAMS, *FORMULAS, "--plot", tmp_path / "sites.png")
    assert text.startswith("The total at the 24 sites") and "Capture (logit): depth" in text
    assert sum(line.startswith(("Alder", "Willow")) for line in text.splitlines()) == 8
    assert np.ptp(matplotlib.image.imread(tmp_path / "sites.png")) > 0
    page = command("sites", STREAMS, *FORMULAS, "--format", "html")
    assert "<h2>Sites</h2>" in page and "<td>Willow</td><td>4</td>" in page and "<figure>" in page


def test_fit_points_here_with_a_command_that_runs(command):
    [pointer] = [x for x in json.loads(command("fit", STREAMS, "--format", "json"))[0]["notes"] if "jaxcir sites" in x]
    assert pointer.startswith("12 of 24 groups have no estimate of their own")
    [report] = json.loads(command(*shlex.split(pointer.split(": jaxcir ")[1]), "--format", "json"))
    assert np.isfinite(report["interval"]["site_N"]).all()
    assert "jaxcir sites" not in command("fit", "examples/data/electrofishing.csv")


def test_the_link_and_a_site_beyond_the_domain_of_a_term(command, tmp_path):
    table = pd.read_csv(STREAMS)
    beyond = table.tail(1).assign(reach=9, depth=-1.0, **dict.fromkeys(table.filter(like="pass"), np.nan))
    pd.concat([table, beyond]).to_csv(tmp_path / "more.csv", index=False)
    page = command("sites", tmp_path / "more.csv", "--capture", "log(depth)", "--link", "cloglog", "--format", "html")
    assert "Capture (cloglog): log(depth)" in page and "not fished" in page and "<figure>" in page


def test_faults(command):
    assert "Did you mean 'depth'" in command("sites", STREAMS, "--capture", "dept", status=2)
    assert "cannot go with" in command(
        "sites", STREAMS, "--abundance", "none", "--distribution", "negative-binomial", status=2
    )
