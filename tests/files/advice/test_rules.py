"""The rules of reading, on made-up programmes whose headings mean nothing."""

import ast
import re
import warnings
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import jaxcir as jc
from jaxcir.files import shells
from jaxcir.files.advice.reading import read_table
from jaxcir.files.options import ReadOptions
from jaxcir.files.studies import studies_in

KNOWN = {"site": "site", "year": "year", "species": "species", "pass": "pass", "count": "count", "length": "length_mm"}
LAYOUTS = ("passes", "sequence", "across", "animals", "batches")


def programme(rng):
    """The catches of each site, year and species."""
    sites = [["Mill", "Weir", "Ford", "Dam"], [101, 102, 205, 340], [1, 2, 3, 4], ["A_us", "A_ds", "B_us", "B_ds"]]
    labels = {
        "site": sites[rng.integers(4)][: rng.integers(1, 5)],
        "year": [2019, 2020, 2021][: rng.choice([1, 1, 2, 3])],
        "species": ["trout", "eel", "dace"][: rng.choice([1, 1, 2, 3])],
    }
    index, chances = pd.MultiIndex.from_product(labels.values()), 0.5 ** np.arange(1, rng.integers(3, 6))
    return {key: (1 + rng.poisson(rng.integers(20, 90) * chances)).tolist() for key in index}


def export(rng, truth, layout):
    """In any order that the layout allows, with nonsense for some headings. Also those headings, by meaning."""
    rows = []
    for (site, year, species), catches in truth.items():
        labels = {"site": site, "year": year, "species": species}
        if layout == "across":
            rows.append(labels | {f"pass{i}": n for i, n in enumerate(catches, 1)})
        for number, n in enumerate(catches if layout != "across" else [], 1):
            row = labels | ({} if layout == "sequence" else {"pass": number})
            if layout == "animals":
                rows += [row | {"length": length} for length in rng.integers(40, 220, n)]
            elif layout == "batches":
                parts = zip(("fry", "parr", "adult"), rng.multinomial(n, [0.6, 0.3, 0.1]), strict=True)
                rows += [row | {"stage": stage, "count": part} for stage, part in parts if part]
            else:
                rows.append(row | {"count": n})
    frame = pd.DataFrame(rows)
    keys = list(rng.permutation([name for name in ("site", "year", "species", "pass") if name in frame]))
    if layout != "sequence" and rng.random() < 0.25:
        frame = frame.sample(frac=1, random_state=rng)
    elif rng.random() < 0.5:
        frame = frame.sort_values(keys, kind="stable")
    nonsense = ("".join(rng.choice(list("bdfgjkqvxz"), 5)) for _ in frame)
    names = {
        name: KNOWN.get(name, name) if rng.random() < 0.4 or name[-1].isdecimal() else next(nonsense) for name in frame
    }
    return frame.rename(columns=names).reset_index(drop=True), names


def followed(frame, **options):
    """The studies and the warnings, after any advice; and whether there was advice. None for a refusal."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            return jc.read_studies(frame, **options), " ".join(str(x.message) for x in caught), False
        except ValueError as refusal:
            advice = re.search(r"(?:reads it|is read) with (.*)$", str(refusal))
    if advice is None:
        return None
    keywords = ast.parse(f"f({advice[1]})").body[0].value.keywords
    with warnings.catch_warnings(record=True, action="always") as caught:
        studies = jc.read_studies(frame, **{x.arg: ast.literal_eval(x.value) for x in keywords})
    return studies, " ".join(str(x.message) for x in caught), True


def outcome(seed, layout):
    rng = np.random.default_rng([seed, LAYOUTS.index(layout)])
    truth = programme(rng)
    frame, names = export(rng, truth, layout)
    found = followed(frame, **({"tally": True} if layout in LAYOUTS[3:] and rng.random() < 0.5 else {}))
    if found is None:
        return "refused"
    studies, checks, was_advised = found
    got = [np.asarray(study.removals).sum(1).tolist() for study in studies.values()]
    if layout == "batches" and len(got) > len(truth):  # by stage as well, which is as right
        by = next(iter(studies))
        place = next(i for i, label in enumerate(by) if label in ("fry", "parr", "adult"))
        sums = Counter()
        for key, catches in zip(studies, got, strict=True):
            sums.update({(key[:place] + key[place + 1 :], number): n for number, n in enumerate(catches)})
        n_passes = max(map(len, got))
        got = [[sums[key, number] for number in range(n_passes)] for key in dict.fromkeys(key for key, _ in sums)]
    if sorted(got) == sorted(truth.values()):
        return "right"
    if layout == "batches" and "were left out" in checks:  # a stage that only a later pass caught
        return "checked"
    differing = [names[name] for name in ("site", "year", "species") if frame[names[name]].nunique() > 1]
    differing += re.findall(r"(\w+) was counted, though", checks)
    unmet = [name for name in [*differing, names.get("pass"), names.get("count")] if name and name in checks]
    return "checked" if unmet and not was_advised else "wrong"


@pytest.mark.parametrize("layout", LAYOUTS)
def test_advice_gives_the_truth_or_nothing(layout):
    outcomes = {seed: outcome(seed, layout) for seed in range(120)}
    assert [seed for seed, found in outcomes.items() if found == "wrong"] == []
    assert list(outcomes.values()).count("right") > 30


@pytest.mark.parametrize("seed", range(20))
def test_values_that_name_passes_set_their_order(seed):
    rng = np.random.default_rng(seed)
    catches, order = [83, 37, 19, 8], rng.permutation(4)
    heading = rng.choice(["Gear", "xqz", "notes", "stage", "when"])
    frame = pd.DataFrame({heading: [f"Run {i + 1}" for i in order], "catch": [catches[i] for i in order]})
    assert jc.read_study(frame).removals.ravel().tolist() == catches


@pytest.mark.parametrize("heading", ["haul_number_pass_number", "xqz"])
@pytest.mark.parametrize("label", ["stage", "vvk"])
def test_rows_of_one_pass_are_not_several(heading, label):
    frame = pd.DataFrame({heading: 1, label: ["fry", "parr", "adult"], "total_number": [60, 22, 7]})
    assert followed(frame) is None


@pytest.mark.parametrize("first", [0, 6, 27, 2019])
def test_a_run_is_no_catch(first):
    studies, _, was_advised = followed(pd.DataFrame({"xqz": first + np.arange(4), "crabs": [90, 66, 43, 37]}))
    assert was_advised and [x.removals.tolist() for x in studies.values()] == [[[90], [66], [43], [37]]]


def test_the_number_of_the_one_site_is_named(catches):
    with pytest.warns(UserWarning, match="xqz was counted, though it holds the same numbers"):
        catches("xqz,pass,vvk|1,1,17|1,2,13")


def test_months_are_the_order_and_communes_the_groups(advised):
    rows = "1,2021,north,96|1,2021,south,40|2,2021,north,71|2,2021,south,31|3,2021,north,55|3,2021,south,19"
    assert advised(f"Month,Year,commune,n|{rows}") == ({"by": ["commune"]}, [[[96, 71, 55]], [[40, 31, 19]]])


def test_a_count_is_not_ignored(advised):
    text = "pass,stage,total_num,min_length|1,fry,40,41|1,parr,22,70|2,fry,18,42|2,parr,9,73"
    assert advised(text, tally=True) == ({"columns": {"count": "total_num"}, "tally": True}, [[[62, 27]]])


def test_a_time_for_each_fish_makes_no_count_of_its_length(catches):
    rows = [f"{1 + i // 6},10:{10 + i},{40 + 37 * i % 90}" for i in range(9)]
    with pytest.warns(UserWarning) as caught:
        assert catches("|".join(["pass,time,LT", *rows]), tally=True) == [[[6, 3]]]
    assert "one animal, whatever its LT" in str(caught[0].message)


def test_what_is_pooled_is_named(catches):
    with pytest.warns(UserWarning, match="counted together whatever their xqz"):
        catches("site,pass,xqz|A,1,net|A,1,shock|A,1,net|A,2,shock|A,2,net", tally=True)
    with pytest.warns(UserWarning, match="occasions of one study whatever their xqz"):
        catches("date,xqz,catch|2024-06-01,A,9|2024-06-02,A,4|2024-06-03,B,8|2024-06-04,B,3")
    with pytest.warns(UserWarning, match="fall where xqz is D, but not where it is M"):
        catches("site,pass1,pass2,xqz|A,90,31,D|B,70,26,D|C,80,77,M")


def test_a_count_beside_its_weight_is_not_advised_as_two_classes(catches):
    with pytest.raises(ValueError, match=r"(?s)more than one way.*with 83, 37, 19 from the column Capturas"):
        catches("Pasada,Capturas,Biomasa|1,83,2450|2,37,1100|3,19,480")


def test_a_weight_among_the_classes_is_named(catches):
    with pytest.warns(UserWarning, match="xqz was counted as a class, though it is many times truites"):
        catches("pass,truites,xqz|1,83,4150|2,37,1790|3,0,0")
    assert catches("pass,truites,xqz|1,28,415|2,0,179|3,4,101") == [[[28, 0, 4], [415, 179, 101]]]
    assert catches("pass,truites,xqz|1,28,415|2,12,179", classes=["truites", "xqz"]) == [[[28, 12], [415, 179]]]


@pytest.mark.parametrize("seed", range(12))
def test_a_subtotal_is_named_and_no_other_kind(seed):
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product([list("ABCD"), [1, 2, 3]], names=["site", "pass"])
    means = np.tile([1, 0.5, 0.25], 4)[:, None] * rng.choice([0.5, 10, 60], 4) + [8, 4, 0, 0]
    kinds = pd.DataFrame(rng.poisson(means), index, pd.Index(["trout", "char", "eel", "dace"], name="species"))
    for summed in [], ["trout", "char"], list(kinds):
        frame = kinds.assign(**{"xqz": kinds[summed].sum(axis=1)} if summed else {}).stack().rename("count")
        across = frame.unstack("pass").add_prefix("pass").reset_index()
        for checks in followed(frame.reset_index(), by=["site", "species"])[1], followed(across)[1]:
            assert re.findall("Where species is (.*?), the catch is the sum", checks) == ["xqz"] * bool(summed)


@pytest.mark.parametrize(
    ("rows", "options", "expected"),
    [
        (
            "A,trout,fry,40,16|A,dace,fry,21,9|A,eel,fry,11,5|A,xqz,fry,72,30",
            {"where": {"species!=": "eel"}},
            "species",
        ),
        ("A,trout,fry,40,16|A,trout,parr,21,9|A,eel,fry,11,5|A,xqz,all,72,30", {}, "species"),
        ("A,trout,fry,40,16|B,trout,fry,21,9|C,trout,fry,11,5|xqz,trout,fry,72,30", {}, "site"),
    ],
)
def test_other_subtotals(catches, rows, options, expected):
    with pytest.warns(UserWarning) as caught:
        catches(f"site,species,stage,run1,run2|{rows}", **options)
    assert f"--where '{expected}!=xqz'" in str(caught[0].message)
    assert len(catches(f"site,species,stage,run1,run2|{rows}", where={expected: "xqz"})) == 1


def test_a_subtotal_of_one_kind_is_named(catches):
    rows = "site,species,run1,run2|A,trout,60,25|A,xqz,60,25|B,trout,40,15|B,xqz,40,15"
    with pytest.warns(UserWarning, match="is xqz, the catch is the same as for trout.*--where 'species!=xqz'"):
        catches(rows)
    assert catches(rows, where={"species!=": "xqz"}) == [[[60, 25]], [[40, 15]]]
    assert catches(rows, where={"species!=": "trout"}) == [[[60, 25]], [[40, 15]]]
    with pytest.warns(UserWarning, match="is all, the catch is the sum of others"):
        catches(rows + "|A,eel,9,4|B,eel,7,2|A,all,69,29|B,all,47,17", where={"species!=": "xqz"})
    assert len(catches("site,species,run1,run2|A,trout,16,7|A,dace,16,7")) == 2  # which may be chance


@pytest.mark.parametrize(
    ("name", "totals", "is_named"),
    [
        ("xqz", ("62,25,9", "41,17,7"), True),
        ("xqz", ("80,35,12", "55,21,11"), False),
        ("All species", ("80,35,12", "55,21,11"), True),
        ("All others", ("80,35,12", "55,21,11"), False),
    ],
)
def test_a_subtotal_with_animals_that_are_not_listed(table, name, totals, is_named):
    rows = "site,species,run1,run2,run3|A,trout,40,16,6|A,eel,20,8,3|B,trout,30,12,5|B,eel,10,4,2"
    checks = followed(table(f"{rows}|A,{name},{totals[0]}|B,{name},{totals[1]}"))[1]
    assert (f"is {name}, the catch is at least the sum of others" in checks) == is_named


def test_a_subtotal_among_tallied_stages_is_named(catches):
    with pytest.warns(UserWarning, match="--where 'stage!=all'"):
        catches("pass,stage,count|1,fry,40|1,parr,22|1,all,62|2,fry,18|2,parr,9|2,all,27", tally=True)


def test_no_group_is_lost_to_an_effort_that_changes_nothing(advised):
    rows = "site,pass,effort,catch|A,1,3,9|A,2,3,4|B,1,,8|B,2,,3"
    assert advised(rows, by="site") == ({"by": ["site"], "columns": {"ignore": "effort"}}, [[[9, 4]], [[8, 3]]])
    assert advised(rows.replace("A,2,3", "A,2,2"), by="site")[0]["keep_going"]


def test_rows_that_are_no_pass_are_left_out_by_name(advised):
    advice, got = advised("method,length|Pass 1,90|Spot shock,80|Pass 1,95|Pass 2,70", tally=True)
    assert advice == {"tally": True, "where": {"method!=": "Spot shock"}} and got == [[[2, 1]]]


def test_a_passage_is_no_age(advised):
    assert advised("Passage,Effectif|1,83|2,37|3,19") == ({"columns": {"pass": "Passage"}}, [[[83, 37, 19]]])


def test_no_advice_leaves_single_passes(catches):
    with pytest.raises(ValueError, match=r"no group has two passes[^\n]*$"):
        catches("site,pass,catch|A,1,9|B,1,7")


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, "Read 26 animals from the column catch, in 5 rows; 2 rows were left out (in groups with a fault)."),
        ({"where": {"site": "A"}}, "Read 15 animals from the column catch, in 3 rows; 4 rows were left out (by the"),
    ],
)
def test_every_reading_is_accounted_for(table, options, expected):
    path = table("site,pass,catch|A,1,9|A,2,4|A,3,2|B,1,8|B,2,3|C,1,5|C,3,1")
    sheet, _ = read_table(path, ReadOptions.of(by="site", keep_going=True, **options), studies_in)
    assert sheet.notes[1].startswith(expected)


@pytest.mark.parametrize(
    ("environment", "word", "quoted"),
    [
        ({}, r"C:\My data\a.csv", r'"C:\My data\a.csv"'),
        ({}, "count=n", "count=n"),
        ({}, "~ C(`Fish's name`)", "'~ C(`Fish''s name`)'"),
        ({"PROMPT": "$P$G"}, 'over 6" `x`', '"over 6"" `x`"'),
        ({"SHELL": "/usr/bin/bash"}, "my data.csv", "'my data.csv'"),
    ],
)
def test_commands_on_windows(monkeypatch, environment, word, quoted):
    monkeypatch.setattr(shells, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(shells, "os", SimpleNamespace(environ=environment))
    assert shells.as_command(["jaxcir", word]) == f"jaxcir {quoted}"
