"""From an export to a report."""

import csv
import io
import json
import re
import shlex

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcir as jc
from jaxcir.cli.main import main

EXPORT = "examples/data/river_programme.csv"
READING = EXPORT, "--where", "Method=depletion", "--fill-zeros", "--per", "100"
REPORT = "sites", *READING, "--abundance", "~ Species * year", "--capture", "~ Species"


def wide(command, *words):
    return list(csv.DictReader(io.StringIO(command(*words, "--format", "wide"))))


def test_totals_and_trends_for_programs(command):
    sites = jc.read_sites(EXPORT, where={"Method": "depletion"}, fill_zeros=True)
    model = jc.models.sites("~ Species * year", "~ Species")
    fit = jc.fit(model, sites)
    totals, trend = jc.totals(fit, sites, "year"), jc.trend(model, fit, sites, "year")
    [report] = json.loads(command(*REPORT, "--total-by", "year", "--format", "json"))
    assert [one["group"] for one in report["totals"]] == [{"year": str(year)} for year in range(2015, 2025)]
    assert_allclose(
        [one["interval"]["density"] for one in report["totals"]], 100 * np.array(totals.interval("density")).T
    )
    assert_allclose([one["value"]["percent"] for one in report["trends"]], trend.value["percent"])
    assert_allclose(report["se"]["site_density"], 100 * fit.se["site_density"])
    yearly = wide(command, *REPORT, "--total-by", "year")
    assert_allclose([float(row["N"]) for row in yearly], totals.value["N"])
    assert [sum(float(row[name]) for row in yearly) for name in ("visits", "caught")] == [48, 3940]
    rows = wide(command, *REPORT)
    assert_allclose([float(row["density"]) for row in rows], 100 * fit.value["site_density"])
    assert [rows[2][name] for name in ("Site", "year", "Species", "verdict")] == [
        "Mill pool",
        "2015",
        "eel",
        "estimate",
    ]


def test_the_page(command):
    page = command(*REPORT, "--format", "html")
    assert "From 2015 to 2024, 48 visits to 5 sites" in page and page.count("<figure>") == 3
    assert re.findall("<h2>(.*?)</h2>", page)[:5] == [
        "Trend",
        "Plots",
        "Totals by Species and year",
        "The model",
        "Sites",
    ]
    assert "<td>Mill pool</td><td>2015</td><td>eel</td>" in page
    assert not re.search(r"\de-0", page.split("<h2>Sites</h2>")[1])


def test_rows_that_are_only_predicted_stand_apart(command, tmp_path):
    (tmp_path / "a.csv").write_text("site,species,run1,run2\nA,roach,120,41\nA,minnow,,\nB,roach,75,30\n")
    text = command("sites", tmp_path / "a.csv")
    [report] = json.loads(command("sites", tmp_path / "a.csv", "--format", "json"))
    assert_allclose(report["value"]["fished_N"], 195**2 / (195 - 71))
    assert text.startswith("The total at the 2 sites that were fished is estimated at 306.7")
    assert "minnow" in text.split("Only predicted:")[1] and "--abundance '~ (1 | species)'" in " ".join(text.split())


def test_a_change_of_sites_is_no_trend(command, tmp_path):
    rows = [
        f"{site},{year},{n},{n // 2}" for site, n, years in (("A", 20, (1, 2)), ("B", 80, (3, 4))) for year in years
    ]
    (tmp_path / "a.csv").write_text("\n".join(["site,Year,run1,run2", *(row.replace(",", ",202", 1) for row in rows)]))
    assert "Add (1 | site) to" in " ".join(command("sites", tmp_path / "a.csv", "--abundance", "year").split())
    assert "visited earlier" not in command("sites", tmp_path / "a.csv", "--abundance", "year + site")


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["A.2021,A", "A.2022,A", "B.2023,B", "B.2024,B"], r"4 visits to 2 sites.*Add \(1 \| stream\)"),
        (["a,A", "b,A", "c,B", "d,B"], r"4 sites.*Add \(1 \| stream\)"),
        (["a,A", "b,B", "c,C", "d,D"], "No site was visited at two times"),
    ],
)
def test_the_places_of_a_trend_are_those_visited_again(command, tmp_path, names, expected):
    rows = [f"{name},{2021 + i},{20 + 60 * (i // 2)},{10 + 30 * (i // 2)}" for i, name in enumerate(names)]
    (tmp_path / "a.csv").write_text("\n".join(["reach,stream,Year,run1,run2", *rows]))
    assert re.search(expected, " ".join(command("sites", tmp_path / "a.csv", "--abundance", "year").split()))


def test_the_stages_of_a_visit_are_not_more_evidence_of_a_trend(command, tmp_path):
    rows = [
        f"{site},{2020 + year},{stage},{n * size},{n * size // 2}"
        for site, sizes in (("A", [3, 9, 4, 12]), ("B", [8, 2, 10, 5]))
        for year, size in enumerate(sizes)
        for stage, n in (("fry", 8), ("parr", 4))
    ]
    (tmp_path / "a.csv").write_text("\n".join(["site,year,stage,run1,run2", *rows]))
    words = "sites", tmp_path / "a.csv", "--abundance"
    assert "Add (1 | site:year) to" in " ".join(command(*words, "year + stage").split())
    assert "independent" not in command(*words, "year + stage + (1 | site:year)")
    assert "independent" not in command(*words, "year * stage")


def test_a_slope_in_the_sites_numbers_is_no_term_for_them(command, tmp_path):
    (tmp_path / "a.csv").write_text(
        "site,Year,run1,run2\n1,2021,20,10\n1,2022,20,10\n2,2023,80,40\n2,2024,80,40\n3,2021,20,9"
    )
    assert "visited earlier" in command("sites", tmp_path / "a.csv", "--abundance", "year + site")


def test_a_year_of_two_digits_is_not_guessed(command, tmp_path):
    (tmp_path / "a.csv").write_text("site,date,run1,run2\nA,08/09/16,9,4\nA,07/09/17,7,3\n")
    for words in ("--total-by", "year"), ("--where", "year=2016"):
        assert "no one year of four digits" in command("sites", tmp_path / "a.csv", *words, status=2)


def test_a_row_for_each_study(command):
    rows = wide(command, "fit", "examples/data/electrofishing.csv", "--per", "100")
    assert_allclose([float(rows[0][key]) for key in ("N", "left", "density")], [153.5, 14.5, 49.5], atol=0.05)
    assert (rows[3]["Site"], rows[3]["high"], rows[3]["verdict"]) == ("Weir", "inf", "no upper limit")


def test_the_advice_to_fit_together_keeps_species_apart(command):
    notes = json.loads(command("fit", *READING, "--format", "json"))[0]["notes"]
    words = shlex.split(next(note for note in notes if "jaxcir sites" in note).split(": jaxcir ")[1])
    assert words[words.index("--abundance") + 1] == words[words.index("--capture") + 1] == "~ C(Species)"
    assert {"--fill-zeros", "Method=depletion", "100"} < set(words)


def test_the_advice_to_fit_together_leaves_out_what_has_no_species(command, tmp_path):
    (tmp_path / "a.csv").write_text("site,species,run1,run2\nA,eel,4,5\nA,dace,3,6\nB,NA,2,4\nB,eel,1,3\n")
    assert "--where 'species!=NA'" in command("fit", tmp_path / "a.csv")


def test_a_check_is_marked_among_the_notes_of_a_table(command, tmp_path, capsys):
    (tmp_path / "a.csv").write_text("site,pass1,pass2,pass3\nA,83,37,19.5\nB,24,9,3\n")
    assert main(["fit", str(tmp_path / "a.csv"), "--format", "wide"]) == 0
    [check] = [line for line in capsys.readouterr().err.splitlines() if line.startswith("Check: ")]
    assert "fractional" in check


def test_missing_glyphs_give_one_warning(command, tmp_path, capsys):
    (tmp_path / "a.csv").write_text("site,pass1,pass2,pass3\n上流,83,37,19\n下流,24,9,3\n", "utf-8")
    assert main(["fit", str(tmp_path / "a.csv"), "--plot", str(tmp_path / "a.png")]) == 0
    assert capsys.readouterr().err.count("warning") == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--where", "Method"], "HEADING=VALUES"),
        (["--per", "0"], "--per"),
        (["--per", "100", "--column", "ignore=Area_m2"], "needs a column of areas"),
        (["--total-by", "yeer"], "Did you mean 'year'"),
        (["--trend", "year"], "no effect of 'year'"),
    ],
)
def test_faults(command, words, message):
    assert message in command("sites", EXPORT, *words, status=2)
