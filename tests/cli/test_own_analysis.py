"""--analysis shapes the imputations, and with --report still does what it did without that."""

import re
import shlex
from pathlib import Path

import pytest

import ehql
from ehql._fit import record_of

FORMULA = "score ~ lead * health"


@pytest.fixture
def impute(run, quick):
    def impute(*words):
        outcome = run("impute", "study.csv", *quick[0], "--save", "fit.ehql", "-q", *words)
        assert outcome.status == 0, outcome.err
        fit = ehql.load("fit.ehql")
        return fit.model, record_of(fit).structure.analysis, outcome.err

    return impute


def test_the_warnings_cure_gives_a_fit_that_needs_no_formula(impute, run, refused):
    impute()
    assert "--analysis 'y ~ x'" in refused("pool", "fit.ehql")
    cure = re.search(r"with (--analysis '.*?')", run("pool", "fit.ehql", FORMULA).err)[1]
    assert impute(*shlex.split(cure))[:2] == ("chained", FORMULA)
    named = run("pool", "fit.ehql", "--level", "0.9", FORMULA)
    assert "imputation model" not in named.err
    assert run("pool", "fit.ehql", "--level", "0.9").out == named.out != ""
    assert "give the full one" in refused("pool", "fit.ehql", "--reduced", "score ~ lead")


@pytest.mark.parametrize(
    ("model", "formula", "reason"),
    [
        ("copula", FORMULA, "only --model chained"),
        ("chained", "score ~ np.tanh(lead)", "np.tanh() is not available"),
        ("chained", FORMULA, None),
    ],
)
def test_with_a_report_it_never_changes_the_model(impute, monkeypatch, model, formula, reason):
    monkeypatch.setattr("ehql._api.imputation.write_report", lambda *x: found.append(x[-1]()))
    found, chosen = [], ["--model", "chained"] * (model == "chained")
    *made, err = impute("--report", "r.html", "--analysis", formula, *chosen)
    assert made == [model, None if reason else formula]
    assert reason in err if reason else "not made for it" not in err
    assert found[0].title == f"Coefficients of {formula}"


def test_a_report_fits_a_two_valued_response_by_least_squares(impute, monkeypatch):
    monkeypatch.setattr("ehql._api.imputation.write_report", lambda *x: found.append(x[-1]()))
    found, formula = [], "I(1 * (score > 0)) ~ lead"
    start = "--report", "r.html", "--no-mar", "--model", "chained", "--analysis", formula
    impute(*start)
    impute(*start, "--family", "gaussian")
    assert repr(found[0]) == repr(found[1]).replace(" (gaussian)", "")


def test_an_aux_files_formula_is_never_run(run):
    Path("aux.toml").write_text("analysis = \"score ~ open('ran', 'w').write('')\"")
    start = ["impute", "study.csv", "--aux", "aux.toml"]
    for words in (start, [*start, "--report", "r.html"]):
        assert "open() is not available" in run(*words).err
    assert not Path("ran").exists()


def test_sensitivity_makes_every_fit_for_it(impute, run, quick):
    known = ["--quantile", "lead:0.5=1", "--analysis", FORMULA]
    impute(*known)
    from_data = run("sensitivity", "study.csv", *known, *quick[0], "--values", "0.9")
    assert "imputation model" not in from_data.err
    assert from_data.out == run("sensitivity", "fit.ehql", "--values", "0.9").out != ""
