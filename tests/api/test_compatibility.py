"""The fit's own analysis is pooled by default, and any other formula is held against the model."""

import ast
import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import ehql
from ehql._analysis.pooling import regression
from ehql._api import compatibility
from ehql._fit import record_of
from ehql._report.comparison import OWN

pytestmark = pytest.mark.filterwarnings("ignore::ehql.EhqlWarning")
QUICK = {"m": 2, "seed": 1, "warmup": 4, "draws": 4, "chains": 1, "backend": "numpy"}
KNOWN = {"x": ehql.Aux(quantiles={0.5: 1.0}, bounds=(0.01, None))}


def table(rows=200, **shares):
    rng = np.random.default_rng(0)
    x, (z, w, noise) = np.exp(rng.normal(size=rows) / 2), rng.normal(size=(3, rows))
    full = pd.DataFrame({"y": x + z + noise, "x": x, "z": z, "w": w})
    full["g"], full["died"] = rng.choice(list("abcde"), rows), rng.random(rows) < 0.5
    full["time"] = rng.exponential(size=rows)
    return full.assign(**{n: full[n].mask(rng.random(rows) < p) for n, p in shares.items()})


@pytest.fixture(scope="module")
def fits():
    covariate, response = table(x=0.3), table(y=0.3)
    chained = {"model": "chained"}
    calls = {
        "copula": (covariate, {}),
        "copula, y": (response, {}),
        "little": (table(x=0.02), {}),
        "excluded": (covariate, {"exclude": "z"}),
        "chained": (covariate, chained),
        "chained, y": (response, chained),
        "analysis": (covariate, {"aux": KNOWN, "analysis": "y ~ x * z + I(x**2)"}),
        "cox": (covariate, {"analysis": "Surv(time, died) ~ x + z"}),
        "logistic": (covariate, {"analysis": "died ~ x + z"}),
        "named": (response, {"predictors": {"y": ". + z:w - x"}}),
        "not y": (covariate, {"predictors": {"x": "z"}}),
    }
    with warnings.catch_warnings(action="ignore"):
        return {name: ehql.impute(data, **QUICK, **more) for name, (data, more) in calls.items()}


def said(function, *args, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        function(*args, **options)
    return [text for each in caught if "The imputation model" in (text := str(each.message))]


@pytest.fixture
def unguarded(monkeypatch):
    """A fault in the check must not pass for silence."""
    monkeypatch.setattr(compatibility, "suppress", lambda _: warnings.catch_warnings())


@pytest.mark.parametrize(
    ("fit", "formula", "words"),
    [
        ("copula", "y ~ x * z + I(x**2)", "cannot hold 'x:z', 'I(x ** 2)'. "),
        ("copula", "y ~ ns(x, df=3)", "cannot hold 'ns(x, df=3)'"),
        ("copula", "y ~ z + I(x * z)", "cannot hold 'I(x * z)'"),
        ("copula", "Surv(time, died) ~ x + z", "cannot hold a Cox model of 'x'. "),
        ("copula", "died ~ x + z", "cannot hold a logistic model of 'x'. "),
        ("copula, y", "y ~ g * z", "cannot hold 'g:z'"),
        ("excluded", "y ~ x + z", "left out 'z'"),
        ("chained", "y ~ x * g", "cannot hold 'x:g'"),
        ("chained", "Surv(time, died) ~ x + z", "cannot hold a Cox model of 'x'. "),
        ("chained, y", "y ~ x * z", "shrank 'x:z'"),
        ("chained, y", "y ~ x:z:w", "left out 'x:z:w'"),
        ("analysis", "y ~ x * z + x:w", "cannot hold 'x:w'. "),
        ("analysis", "w ~ x * z", "cannot hold 'x:z'"),
        ("named", "y ~ x + z * w", "left out 'x'. "),
        ("not y", "y ~ x + z", "left out 'x'. "),
    ],
)
def test_one_warning_names_the_terms_and_the_cure(fits, fit, formula, words):
    family = "binomial" if formula.startswith("died") else None
    (message,) = said(fits[fit].pool, formula, family=family)
    assert words in message
    assert f"analysis={formula!r}" in message


@pytest.mark.parametrize(
    ("fit", "formula", "options"),
    [
        ("copula", "log(y + 9) ~ log(x) + center(z) + g", {}),
        ("copula", "y ~ I(x > 1) + I(x - z)", {}),
        ("copula", "y ~ x + z * w + ns(time, df=3)", {}),
        ("copula", "died ~ z", {"family": "binomial"}),
        ("copula", "y ~ x * z", {"subset": lambda _: table(x=0.3)["x"].notna()}),
        ("little", "Surv(time, died) ~ x * z", {}),
        ("excluded", "y ~ x + w", {}),
        ("chained", "y ~ x + z + g", {"psu": "g"}),
        ("chained", "died ~ x + g", {"family": "binomial"}),
        ("chained, y", "y ~ x + z + g", {}),
        ("analysis", "y ~ I((x - 1) * (x - 1)) + z:x + z + x + w", {}),
        ("analysis", "y ~ x + z + I(z * x)", {}),
        ("cox", "Surv(time, died == True) ~ z + x", {}),
        ("named", "y ~ w * z", {}),
    ],
)
def test_sound_use_is_quiet(fits, fit, formula, options, unguarded):
    assert said(fits[fit].pool, formula, **options) == []


def test_the_cure_works_with_numpys_spellings(fits, unguarded):
    formula = "y ~ np.log2(x) * I((z > 0) & ~(w > 1)) + np.where(z > 0, np.log1p(z), 0)"
    (message,) = said(fits["copula"].pool, formula)
    cure = ast.literal_eval(re.search(r"analysis=('.*?')", message)[1])
    fit = ehql.impute(table(x=0.3), {"x": ehql.Aux(bounds=(0.01, None))}, analysis=cure, **QUICK)
    assert said(fit.pool, formula) == []
    assert_frame_equal(fit.pool(), fit.pool(formula))


def test_a_formula_that_only_python_can_run_is_not_given_as_the_cure(fits):
    (message,) = said(fits["copula"].pool, "y ~ np.sin(3 * x)")
    assert "analysis=" not in message
    assert "np.sin() is not available" in message


def test_a_fault_in_the_check_costs_no_result(fits, monkeypatch):
    expected = fits["copula"].pool("y ~ x * z")
    monkeypatch.setattr(compatibility, "model_of", lambda *_: 1 / 0)
    assert_frame_equal(fits["copula"].pool("y ~ x * z"), expected)


def test_main_effects_are_shrunk_in_a_small_wide_table():
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 25))).add_prefix("v")
    wide.loc[:14, "v0"] = np.nan
    (message,) = said(ehql.impute(wide, model="chained", **QUICK).pool, "v0 ~ v1")
    assert "shrank 'v1'" in message


def test_a_small_survey_with_rare_levels_is_quiet(unguarded):
    people = ehql.datasets.nhanes()[["lead", "age", "race", "smoker"]].sample(120, random_state=0)
    people = people.astype({"smoker": "boolean"})
    holes = np.random.default_rng(0).random(people.shape) < 0.2
    fit = ehql.impute(people.mask(holes), model="chained", **QUICK)
    assert said(fit.pool, "smoker ~ lead + age + race", family="binomial") == []


def test_a_fit_that_kept_no_terms_is_trusted_with_main_effects(fits, unguarded):
    record = record_of(fits["chained, y"])
    old = ehql.Imputation(replace(record, posterior=replace(record.posterior, model=None)))
    (message,) = said(old.pool, "y ~ x * z")
    assert "may have shrunk 'x:z'. " in message


def test_a_wald_test_warns_too(fits):
    assert len(said(fits["copula"].test, "y ~ x * z", "y ~ x + z")) == 1


def test_sensitivity_warns_once_and_keeps_its_model():
    options = QUICK | {"values": [0.9, 1.1]}
    (message,) = said(ehql.sensitivity, table(x=0.3), KNOWN, "y ~ x * z", **options)
    assert "model='chained'. Then start the sensitivity analysis from that fit" in message


def test_sensitivity_keeps_and_pools_the_fits_analysis(fits):
    result = ehql.sensitivity(fit := fits["analysis"], values=[1.0])
    assert result.attrs["analysis"] == "y ~ x * z + I(x**2)"
    refitted = result.loc[result["scenario"] == "MNAR", "estimate"]
    np.testing.assert_allclose(refitted, fit.pool()["estimate"])


def test_a_loaded_fits_analysis_is_pooled_and_reported_without_python(fits, tmp_path, monkeypatch):
    expected = fits["logistic"].pool("died ~ x + z", family="binomial", exponentiate=True)
    fits["logistic"].save(tmp_path / "fit.ehql")
    monkeypatch.setattr(regression, "python_design", lambda *_: pytest.fail("It ran as Python."))
    fit = ehql.load(tmp_path / "fit.ehql")
    assert_frame_equal(fit.pool(exponentiate=True), expected)
    found = []
    monkeypatch.setattr("ehql._api.imputation.write_report", lambda *x: found.append(x[-1]()))
    fit.report(tmp_path / "report.html", exponentiate=True)
    assert found[0].title == "Coefficients of died ~ x + z (binomial)"
    assert_frame_equal(found[0].coefficients[OWN], expected)


def test_without_an_analysis_there_is_nothing_to_pool(fits):
    for function in (ehql.Imputation.pool, ehql.sensitivity):
        with pytest.raises(ehql.EhqlError, match=r"Give the analysis.*imputed with analysis"):
            function(fits["copula"])
