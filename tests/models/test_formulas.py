"""Formulas mean what they do in R, or are refused; and their terms depend on the fished sites alone."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxcir as jc
from jaxcir.models.programmes.effects import effect_of
from jaxcir.models.programmes.likelihood import hooks_of
from tests.models.test_sites import AREA, CATCH, COVARIATES, PLAIN, STREAM, X

FOLDER = Path(__file__).parent / "r_formulas"
TABLE = pd.read_csv(FOLDER / "covariates.csv").astype({"kind": pd.CategoricalDtype([3, 1, 2])})
SITES = jc.Sites(removals=np.tile([20, 9, 4], (len(TABLE), 1)), covariates=TABLE)
ANSWERS = pd.read_csv(FOLDER / "answers.csv", dtype={"formula": str})


def terms_of(formula, sites=SITES):
    return hooks_of(jc.models.sites(formula)).formulas.predictors(sites)["abundance"]


@pytest.mark.parametrize("answer", list(ANSWERS.itertuples()), ids=list(ANSWERS.formula))
def test_against_model_matrix_in_r(answer):
    """The columns are R's, in some order. Where R's are not independent, they span the same space."""
    matrix, probe = terms_of(answer.formula).matrix[:, 0].T, TABLE.probe.to_numpy()
    assert matrix.shape[1] == answer.rank
    assert_allclose(np.sum((probe - matrix @ np.linalg.lstsq(matrix, probe)[0]) ** 2), answer.residual, rtol=1e-9)
    if len(columns := np.array(answer.columns.split(), float)) == answer.rank:
        assert_allclose(np.sort(probe @ matrix), np.sort(columns), rtol=1e-9)


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("a * f", ["Intercept", "a", "f[T.y]", "f[T.z]", "a:f[T.y]", "a:f[T.z]"]),
        ("~ 0 + factor(year)", [f"C(year)[{year}]" for year in range(2011, 2015)]),
        ("~ `Temp (C)` + I(class^2) + pop.cs", ["Intercept", "Temp (C)", "I(class ** 2)", "pop.cs"]),
        ("~ (1 | C(year)) + A + (1 | f:year)", ["Intercept", "A"]),
        ("flag + I(a > 1) + C(b > 1)", ["Intercept", "flag", "I(a > 1)", "C(b > 1)[T.True]"]),
        ("0 + flag", ["flag[False]", "flag[True]"]),
        ("C(g, contr.treatment('v'))", ["Intercept", "C(g, contr.treatment('v'))[T.u]"]),
        ("C(g, contr.sum) + poly(a, 2)", ["Intercept", "C(g, contr.sum)[S.u]", "poly(a, 2)[1]", "poly(a, 2)[2]"]),
    ],
)
def test_terms_are_named_as_written(formula, terms):
    sites = SITES.replace(covariates=TABLE.assign(**{"Temp (C)": TABLE.a, "class": TABLE.b, "pop.cs": TABLE.c}))
    assert list(jc.models.sites(formula).labels(sites)["abundance_coef"][0]) == terms


MANY = [f"x{i}" for i in range(26)]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("*".join(MANY), "over 500 terms"),
        (f"({'+'.join(MANY)})^5", "over 500 terms"),
        (":".join(f"I({x} > 0)" for x in MANY), "over 500 terms"),
        (":".join(f"poly({x}, 5)" for x in MANY), "over 500 terms"),
        ("+".join(f"poly({x}, 500, raw=TRUE)" for x in MANY), "over 500 terms"),
        (f"(1 | {'/'.join(MANY)})", "26 random terms"),
        ("poly(a, 100000000)", "degree must be a whole number from 1 to 500"),
        ("bs(a, df=10^9)", "df must be a whole number"),
        ("I(a * 9^9^9)", "is not finite"),
        ("(" * 5000 + "a" + ")" * 5000, "too many brackets"),
        ("poly(year, 4)", "more terms than its 4 different values"),
        ("bs(I(a * (a < 1)), df=8)", "a knot is too"),
        ("poly(a, b)", "degree must be one number"),
        ("bs(a, 4, 2)", r"bs takes \(x, df, degree\)"),
        ("sqrt(a, b)", r"sqrt takes \(x\)"),
        ("offset(a)", "offset is not among the functions"),
        ("2 * a", "2 cannot be a term"),
        ("a^0.5", "needs a whole number"),
        ("I(2)", "has no covariate"),
        ("I(a:b)", "a colon joins terms"),
        ("I(0 < a < 1)", "cannot be chained"),
        ("I(kind * 2)", "kind is a factor or text, which has no arithmetic"),
        ("I(kind > 1)", "compares a factor or text by size"),
        ("I(log(a - 1) > 0)", "is not finite"),
        ("I(poly(a, 2) + 1)", "not one column"),
        ("factor(a > 0)", "only one level"),
        ("C(f, contr.treatment(3))", "base must be one of the levels: x, y, z"),
        ("a:b + a:f", "R would leave a level out of a:f.*add the term a$"),
        ("0 + (1 | f)", "no fixed term"),
        ("a - (1 | f)", "must be added to the rest"),
        ("a +", "missing at the end"),
        ("year + I(year^2) + I((year - 2012)^2)", "collinear"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals(formula, message):
    wide = TABLE.assign(**dict(zip(MANY, np.random.default_rng(0).normal(size=(26, len(TABLE))), strict=True)))
    with pytest.raises(ValueError, match=message):
        jc.fit(jc.models.sites(formula), SITES.replace(covariates=wide))


@pytest.mark.parametrize(
    "formula",
    [
        "~ open('{file}', 'w')",
        "~ I(open('{file}', 'w'))",
        "~ {{open('{file}', 'w')}}",
        "~ I((x).tofile('{file}'))",
        "~ I(x.tofile('{file}'))",
        "~ I([open('{file}', 'w') for _ in x])",
        "~ C(stream, f\"{{open('{file}', 'w')}}\")",
        "~ `open('{file}', 'w')`",
    ],
)
def test_a_formula_is_never_run_as_code(formula, tmp_path):
    file = tmp_path / "written"
    with pytest.raises(ValueError):
        jc.fit(jc.models.sites(formula.format(file=file)), PLAIN)
    assert not file.exists()


def test_nor_is_a_heading(tmp_path):
    heading = f"open('{tmp_path / 'written'}', 'w')"
    labels = jc.models.sites(f"~ log(`{heading}`)").labels(PLAIN.replace(covariates={heading: AREA}))
    assert labels["abundance_coef"][0][1] == f"log({heading})" and not list(tmp_path.iterdir())


CODES = np.tile([1, 2, 3], 4)


@pytest.mark.parametrize(
    ("frame", "levels"),
    [
        (pd.DataFrame({"kind": pd.Categorical(CODES)}), "123"),
        (pd.DataFrame({"kind": pd.Categorical(CODES, [3, 9, 1, 2], ordered=True)}), "312"),
        (pd.DataFrame({"kind": pd.Categorical(CODES * 1.0, [2.0, 1.0, 3.0])}), "213"),
        (pd.DataFrame({"kind": pd.Categorical(STREAM, ["c", "a", "b"])}), "cab"),
        (pl.DataFrame({"kind": pl.Series(CODES[::-1].astype(str), dtype=pl.Categorical)}), "123"),
        (pl.DataFrame({"kind": pl.Series(CODES.astype(str), dtype=pl.Enum(["2", "3", "1"]))}), "231"),
    ],
)
def test_a_categorical_is_a_factor_in_its_declared_order(frame, levels):
    table = type(frame)({"kind": frame["kind"], "pass 1": np.arange(20, 32), "pass 2": np.arange(12)})
    given = PLAIN.replace(covariates=frame)
    for sites in given, given.replace(removals=CATCH[:, :2]), jc.read_sites(table):
        assert terms_of("0 + kind", sites).terms == tuple(f"kind[{level}]" for level in levels)


def test_nullable_frames():
    catches = pd.DataFrame(CATCH).astype("Int64")
    flag = pd.array([None, *(X[1:] > 0)], "boolean")
    sites = jc.Sites(removals=catches, effort=catches * 0 + 2, covariates={"flag": flag, "count": catches[1]})
    assert_allclose([sites.removals, sites.effort], [CATCH, 0 * CATCH + 2])
    assert_allclose(sites.covariates["count"], CATCH[:, 1])
    assert terms_of("0 + flag", sites).terms == ("flag[False]", "flag[True]")


CURVED = jc.models.sites("~ bs(x, df=4)", "~ I(scale(x) * scale(x)) + log(size)")
FISHED = PLAIN.replace(covariates={"x": X, "size": AREA})
WITH_MORE = jc.Sites(
    removals=np.r_[CATCH, np.full((3, 3), np.nan)],
    covariates={"x": np.r_[X, 0, 0.1, X.max() + 0.1], "size": np.r_[AREA, -1, 1e300, np.nan]},
)


def test_sites_to_predict_change_nothing_however_the_fit_is_run():
    alone, analysis = jc.fit(CURVED, FISHED), jc.analyze(CURVED, WITH_MORE, profile=())
    traced = jax.jit(lambda catch: jc.fit(CURVED, WITH_MORE.replace(removals=catch)).value)(WITH_MORE.removals)
    for found in analysis.fit.value, traced:
        assert_allclose(found["site_N"][:12], alone.value["site_N"], rtol=1e-7)
        for name in "abundance_coef", "capture_coef":
            assert_allclose(found[name], alone.value[name], atol=1e-6)
    assert any("At 1 of the sites that were not fished, x is outside" in text for text in analysis.cautions)


def test_effects_stay_within_the_fished_sites_and_keep_their_centring():
    fit = jc.fit(CURVED, WITH_MORE)
    found = effect_of(CURVED, fit, WITH_MORE, "x", "capture", 0.95)
    square = ((found.values - X.mean()) / X.std(ddof=1)) ** 2
    terms = np.c_[np.ones(len(square)), square, np.full(len(square), np.log(AREA.mean()))]
    logit, se = terms @ fit.value["capture_coef"], np.sqrt(np.diag(terms @ fit.covariance("capture_coef") @ terms.T))
    assert_allclose(found.values[[0, -1]], [X.min(), X.max()])
    assert_allclose([found.estimate, found.high], jax.nn.sigmoid(np.array([logit, logit + 1.959964 * se])), rtol=1e-6)
    assert_allclose(effect_of(CURVED, fit, WITH_MORE, "size", None, 0.95).values[[0, -1]], [AREA.min(), AREA.max()])


def test_a_level_that_was_not_fished_matters_only_to_abundance():
    sites = jc.Sites(removals=np.r_[np.full((1, 3), np.nan), CATCH], covariates={"stream": ["A", *STREAM]})
    assert jc.models.sites(capture="stream").labels(sites)["capture_coef"] == [
        ("Intercept", "stream[T.b]", "stream[T.c]")
    ]
    with pytest.raises(ValueError, match="stream has a level that no fished site has at 1 of 13 sites"):
        jc.fit(jc.models.sites("stream"), sites)


def test_sites_that_differ_in_what_was_fished_still_stack():
    each = [jc.Sites(removals=np.where(np.eye(12)[:, [i]], np.nan, CATCH), covariates=COVARIATES) for i in (0, 1)]
    assert np.isnan(jc.stack(each).removals).all(2).sum(1).tolist() == [1, 1]
