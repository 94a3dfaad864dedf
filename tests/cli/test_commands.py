import csv
import io
import json
import os
import shlex

import jax
import matplotlib.image
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcir as jc

CATCHES = {"=1+1": [77, 50, 37], "<b>$x^$": [46, 17], "Weir": [5, 7], "Dry": [0, 0]}
SITES = "site,pass,catch\n" + "".join(f"{site},{i},{n}\n" for site in CATCHES for i, n in enumerate(CATCHES[site], 1))
DATA = "examples/data"


@pytest.fixture
def sites(tmp_path):
    (tmp_path / "sites.csv").write_text(SITES)
    return tmp_path / "sites.csv"


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def assert_is_a_picture(path):
    assert matplotlib.image.imread(path).std() > 0.02


def test_snow_crabs(command):
    [report] = strict_json(command("fit", f"{DATA}/snow_crab.csv", "--survey", "class", "--format", "json"))
    assert_allclose(
        [report["value"]["N"], report["se"]["N"], *report["interval"]["N"]],
        [3405993, 80976, 3258832, 3582185],
        rtol=1e-5,
    )
    assert report["group"] == {} and report["value"].keys() == report["se"].keys() == report["interval"].keys()
    text = command("fit", f"{DATA}/snow_crab.csv", "--survey", "class")
    assert "Ignored: notes" in text and "cir + index + removal" in text and "3,258,832" in text


def test_groups_in_each_format(command, sites, tmp_path):
    reports = strict_json(command("fit", sites, "--by", "site", "--format", "json", "--plot", tmp_path / "sites.png"))
    assert [(one["group"]["site"], one["status"]) for one in reports] == [
        ("=1+1", "OK"),
        ("<b>$x^$", "OK"),
        ("Weir", "UNBOUNDED"),
        ("Dry", "NOT_IDENTIFIABLE"),
    ]
    assert reports[2]["value"]["N"] == reports[2]["interval"]["N"][1] == "inf" and reports[3]["value"]["N"] is None
    assert [len(one["value"]["capture_probability"]) for one in reports] == [3, 2, 2, 2]
    assert_is_a_picture(tmp_path / "sites.png")

    rows = list(csv.DictReader(io.StringIO(command("fit", sites, "--by", "site", "--format", "csv"))))
    assert (rows[0]["site"], rows[0]["quantity"], float(rows[0]["high"])) == (
        "'=1+1",
        "N",
        reports[0]["interval"]["N"][1],
    )
    page = command("fit", sites, "--by", "site", "--format", "html")
    assert "<b>" not in page and "<style>" in page and 'src="data:image/svg+xml' in page and "http" not in page
    assert "4 groups: 2 OK, 1 UNBOUNDED, 1 NOT_IDENTIFIABLE" in command("fit", sites, "--by", "site")


def test_bootstrap_and_picture(command, tmp_path):
    (tmp_path / "one.csv").write_text("pass,catch\n1,540\n2,260\n3,90\n")
    words = "fit", tmp_path / "one.csv", "--bootstrap", 200, "--format", "json"
    [first], [again], [other] = (strict_json(command(*words, "--seed", seed)) for seed in (1, 1, 2))
    assert first == again != other and first["statistics"]["bootstrap_failed"] == 0
    assert_allclose(first["bootstrap"]["se"]["N"], first["se"]["N"], rtol=0.2)
    command(*words, "--plot", tmp_path / "fit.png")
    assert_is_a_picture(tmp_path / "fit.png")


def test_the_crews_sheet(command):
    words = "fit", f"{DATA}/electrofishing.csv"
    reports = strict_json(command(*words, "--format", "json"))
    assert reports[2]["group"] == {"line": "4", "Site": "Footbridge", "Species": "brown trout"}
    N = [reports[0][key]["N"] for key in ("value", "se")] + reports[0]["interval"]["N"]
    density = [reports[0][key]["density"] for key in ("value", "se")] + reports[0]["interval"]["density"]
    assert_allclose(density, [x / 310 for x in N])
    assert "Equal effort was assumed for every removal." in reports[0]["notes"]
    text = command(*words)
    assert [line.split()[-7:] for line in text.splitlines() if "83, 37" in line] == [
        ["143.3", "174.7", "165.6", "14.5", "0.54", "0.495", "OK"]
    ]
    assert text.count("Equal effort") == 1 and "removal_q" not in text and "removal_q" in command(*words, "--full")


def test_no_upper_limit_shows_in_every_format(command):
    words = "fit", f"{DATA}/electrofishing.csv", "--format"
    weir = strict_json(command(*words, "json"))[3]
    assert (weir["status"], weir["verdict"], weir["interval"]["N"][1]) == ("OK", "no upper limit", "inf")
    verdicts = {row["Site"]: row["verdict"] for row in csv.DictReader(io.StringIO(command(*words, "csv")))}
    assert verdicts == {"Mill pool": "estimate", "Footbridge": "estimate", "Weir": "no upper limit"}
    [line] = [line for line in command(*words, "text").splitlines() if "Weir" in line]
    assert "(23.2)" in line and "NO UPPER LIMIT" in line
    [marked] = command(*words, "html").split('<tr class="marked">')[1:]
    assert "Weir" in marked


def test_a_refusal_ends_with_a_command_that_works(command, tmp_path):
    text = 'Site,"Reach, part",pass,catch\n' + "".join(
        f"{site},{part},{number},{catch}\n"
        for site, part, passes in (
            ("A", "x", "123"),
            ("A", "y", "12"),
            ("B", "x", "13"),
            ("B", "y", "12"),
            ("C", "x", "1"),
        )
        for number, catch in zip(passes, (77, 50, 37), strict=False)
    )
    (tmp_path / "my sites.csv").write_text(text)
    advice = shlex.split(command("fit", tmp_path / "my sites.csv", "--format", "json", status=2).splitlines()[-1])
    assert advice[:2] == ["jaxcir", "fit"] and "--keep-going" in advice and "Reach, part" in advice
    reports = strict_json(command(*advice[1:]))
    assert [one["status"] for one in reports] == ["OK", "OK", "INVALID_DATA", "OK", "NOT_IDENTIFIABLE"]
    assert "line 8" in reports[2]["explanation"] and reports[2]["value"]["N"] is None
    assert "line 8" in command(*advice[1:], "--format", "text")


def test_surveys_of_unknown_effort_are_not_an_index(command):
    [report] = strict_json(command("fit", f"{DATA}/grass_carp.csv", "--survey", "class", "--format", "json"))
    assert_allclose(report["value"]["N"], 1610, atol=1)
    assert "--parts cir index" in report["notes"][-1]


def test_each_class_has_its_own_closed_form(command, tmp_path):
    (tmp_path / "two.csv").write_text("pass,trout,eel\n1,138,77\n2,55,50\n3,48,37\n")
    reports = strict_json(command("fit", tmp_path / "two.csv", "--method", "leslie", "--format", "json"))
    assert [one["group"] for one in reports] == [{"class": "trout"}, {"class": "eel"}]
    slope, level = np.polyfit([0, 77, 127], [77, 50, 37], 1)
    assert_allclose(reports[1]["value"]["N"], -level / slope)


def test_compare_by_site(command, sites):
    reports = strict_json(command("compare", sites, "--by", "site", "--removal", "class", "--format", "json"))
    assert [one["models"][0]["verdict"] for one in reports] == ["estimate", "estimate", "no upper limit", "no estimate"]
    assert_allclose([reports[0]["models"][0][key] for key in ("N", "aic", "weight")], [237.6, 20.39, 1], atol=0.05)


def test_compare(command):
    [report] = strict_json(command("compare", f"{DATA}/grass_carp.csv", "--format", "json"))
    assert [row["model"] for row in report["models"]] == ["survey=class", "survey=constant"]
    assert_allclose(report["models"][0]["N"], 1610, atol=1)


def test_habitat(command, tmp_path):
    [report] = strict_json(
        command("habitat", f"{DATA}/striped_bass.csv", "--format", "json", "--plot", tmp_path / "a.png")
    )
    assert_allclose(report["se"]["proportion"][0], [0.0510, 0.0938, 0.0989], atol=0.0006)
    assert_is_a_picture(tmp_path / "a.png")


def test_catch_survey(command, tmp_path):
    words = (
        "catch-survey",
        f"{DATA}/stock.csv",
        "--natural-mortality",
        0.25,
        "--format",
        "json",
        "--plot",
        tmp_path / "a.png",
    )
    [report] = strict_json(command(*words))
    assert report["interval"]["q"][0] < 0.004 < report["interval"]["q"][1] and "pvalue" not in report["statistics"]
    assert_is_a_picture(tmp_path / "a.png")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fit missing.csv", "missing.csv: No such file"),
        ("fit examples", "examples: Is a directory"),
        ("fit stream_sites.csv", "line 5, column 'site'"),
        ("fit stream_sites.csv --by river", "no column 'river'"),
        ("fit stream_sites.csv --by site --parts cir", "need surveys"),
        ("fit grass_carp.csv --parts cir,removal", "needs the effort"),
        ("fit grass_carp.csv --parts tags", "--parts must be one of"),
        ("fit grass_carp.csv --survey size", "invalid choice"),
        ("fit grass_carp.csv --bootstrap 0", "--bootstrap must be"),
        ("fit grass_carp.csv --confidence-level 95", "between 0 and 1"),
        ("fit grass_carp.csv --plot nowhere/a.png", "no such folder"),
        ("fit grass_carp.csv --plot a.doc", "must end in"),
        ("fit grass_carp.csv --encoding klingon", "no text encoding"),
        ("fit grass_carp.csv --column effort", "ROLE=HEADING"),
        ("fit grass_carp.csv --method leslie", "removals alone"),
        ("fit electrofishing.csv --method leslie --bootstrap 9", "for the likelihood"),
        ("fit fish.csv", "--by Site Species --tally"),
        ("catch-survey stock.csv", "natural mortality"),
        ("", "required"),
    ],
)
def test_bad_input_gives_one_message(command, words, message):
    words = [f"{DATA}/{word}" if os.path.isfile(f"{DATA}/{word}") else word for word in words.split()]
    assert message in command(*words, status=2)


@pytest.mark.parametrize(("flag", "shown"), [("--help", "catch-survey"), ("--version", jc.__version__)])
def test_help_loads_no_jax(python, flag, shown):
    done = python("-X", "importtime", "-m", "jaxcir", flag)
    loaded = {line.split()[-1] for line in done.stderr.splitlines()}
    assert shown in done.stdout and "jaxcir.cli.options" in loaded and not loaded & {"jax", "numpy"}


def test_the_cache(python, tmp_path):
    def run(catch):
        (tmp_path / "one.csv").write_text(f"pass,catch\n1,{catch}\n2,50\n3,37\n")
        settings = {"JAXCIR_CACHE_DIR": str(tmp_path / "cache"), "JAX_LOG_COMPILES": "1"}
        done = python("-m", "jaxcir", "fit", tmp_path / "one.csv", "--format", "json", **settings)
        assert done.returncode == 0, done.stderr
        return strict_json(done.stdout)[0]["value"]["N"], "examine" in done.stderr or "as_kernel" in done.stderr

    assert run(99)[1]
    for entry in (tmp_path / "cache").iterdir():
        entry.write_bytes(entry.read_bytes()[:-9])
    assert run(77) == (pytest.approx(237.6, abs=0.05), True)
    assert run(77) == (pytest.approx(237.6, abs=0.05), False)


def test_an_unsafe_impossible_or_unwanted_cache_is_not_used(command, tmp_path, monkeypatch):
    (tmp_path / "open").mkdir()
    (tmp_path / "open").chmod(0o770)
    (tmp_path / "file").touch()
    monkeypatch.delenv("JAXCIR_NO_CACHE")
    for folder, flags in ("unwanted", ["--no-cache"]), ("file/impossible", []), ("open", []):
        monkeypatch.setenv("JAXCIR_CACHE_DIR", str(tmp_path / folder))
        assert "153.5" in command("fit", f"{DATA}/electrofishing.csv", *flags)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["file", "open"]


@pytest.mark.filterwarnings("ignore::jaxcir.EstimationWarning")
def test_calibrated_intervals_are_the_librarys_for_one_site_or_many(command, sites, tmp_path):
    words = "--interval", "calibrated", "--seed", 3, "--format", "json"
    reports = strict_json(command("fit", sites, "--by", "site", *words))
    for report, catch in zip(reports[:3], CATCHES.values(), strict=False):
        low, high = map(
            float, jc.calibrated_interval(jax.random.key(3), jc.models.removal(), jc.Study(removals=catch), "N")
        )
        limits = {name: np.ravel(ends).astype(float).tolist() for name, ends in report["interval"].items()}
        assert limits["N"] == limits["X"] == [low, high] and limits["N_final"] == [low - sum(catch), high - sum(catch)]
        assert_allclose(limits["exploitation"], [sum(catch) / high, sum(catch) / low])
        assert not any("few animals" in caution for caution in report["cautions"])
    assert reports[3]["verdict"] == "no estimate"
    (tmp_path / "one.csv").write_text("catch\n46\n17\n")
    assert strict_json(command("fit", tmp_path / "one.csv", *words))[0]["interval"]["N"] == reports[1]["interval"]["N"]


@pytest.mark.parametrize("option", [("--dispersion", 2), ("--method", "leslie")])
def test_what_calibration_cannot_go_with(command, sites, option):
    assert f"cannot go with {option[0]}" in command(
        "fit", sites, "--by", "site", "--interval", "calibrated", *option, status=2
    )


def test_a_table_of_estimated_removals(command, tmp_path):
    (tmp_path / "hunt.csv").write_text("event,deer,removals_var\nsurvey,300,\nremoval,2000,40000\nsurvey,100,\n")
    text = command("fit", tmp_path / "hunt.csv")
    assert "346.4" in text and "variance of deer" in text
    (tmp_path / "hunt.csv").write_text("catch,removals_var\n90,25\n40,9\n15,4\n")
    assert "needs exact removals" in command("fit", tmp_path / "hunt.csv", "--method", "leslie", status=2)
