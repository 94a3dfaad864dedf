import pytest

from jaxcir.files.roles.headings import meaning, numbered, words_of


@pytest.mark.parametrize(
    ("heading", "words"),
    [
        ("siteID", "site id"),
        ("SITEID", "site id"),
        ("PassNo", "pass no"),
        ("water_temp", "water temp"),
        ("watertemp", "water temp"),
        ("Area m2", "area m 2"),
        ("EFpasscount", "ef pass count"),
        ("nTrout", "n trout"),
        ("second", "second"),
        ("longear sunfish", "longear sunfish"),
    ],
)
def test_words_however_they_are_joined(heading, words):
    assert words_of(heading) == tuple(words.split())


ROLES = {
    "count": ["Catch", "No. of fish", "fish_caught", "n", "Catch per pass"],
    "total": ["Total", "total_fish"],
    "pass": ["passNumber", "Run no.", "sweep"],
    "n_passes": ["No. of passes", "EFpasscount"],
    "effort": ["Effort (h)", "trap_effort", "effort n traps"],
    "exertion": ["seconds", "ShockTime", "No. of nets", "trap_nights", "pass_1_time"],
    "area": ["Area m2", "wettedarea", "Area (m²)"],
    "rate": ["fish_per_min", "catch/effort", "% riffle"],
    "measure": ["Length_mm", "totallength", "WaterTempC", "Voltage (V)", "avg_depth_cm", "min.FL", "cum_catch"],
    None: ["lake trout", "spring_run", "age0", "0+", "<100mm", "Length 100-150", "size_m", "trout_count", "doe/fawn"],
}


@pytest.mark.parametrize(("role", "heading"), [(role, heading) for role in ROLES for heading in ROLES[role]])
def test_roles(role, heading):
    assert meaning(heading).role == role


@pytest.mark.parametrize("text", ["pass3", "Run 3", "third", "3rd set", "Pass III", "Pass #3", "catch_pass_3"])
def test_passes(text):
    assert numbered(text).number == 3 and numbered(text).names_a_pass and not numbered(text).qualifier
