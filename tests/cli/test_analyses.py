import io
from pathlib import Path

import pandas as pd
import pytest

import ehql
from ehql._analysis.pooling.footers import p_text

pytestmark = pytest.mark.filterwarnings("ignore::ehql.EhqlWarning")
AUX = {"lead": {"quantiles": {0.5: 1}}}


@pytest.fixture
def fit(study, quick):
    fit = ehql.impute(study, AUX, **quick[1])
    fit.save("fit.ehql")
    return fit


@pytest.fixture
def sensitivity(run, quick):
    start = ("sensitivity", "study.csv", "score ~ lead", "--quantile", "lead:0.5=1", *quick[0])
    return lambda *words: run(*start, *words)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("score ~ lead + health", {}),
        ("score ~ lead", {"quantile": 0.4, "level": 0.9}),
        ("I(score > 0) ~ lead", {"family": "binomial"}),
    ],
)
def test_pool_gives_what_python_gives(run, fit, formula, options):
    flags = [f"--{key}={value}" for key, value in options.items()]
    assert run("pool", "fit.ehql", formula, *flags, "-o", "pooled.csv").status == 0
    found = pd.read_csv("pooled.csv", index_col="term")
    pd.testing.assert_frame_equal(found, fit.pool(formula, **options), rtol=1e-12, atol=0)


def test_pool_prints_a_table_and_warns_of_an_unconverged_fit(run, fit):
    outcome = run("pool", "fit.ehql", "score ~ lead")
    shown = pd.read_csv(io.StringIO(outcome.out), sep=r"\s+", index_col="term", dtype={4: str})
    expected = fit.pool("score ~ lead")
    assert shown.pop("p_value").tolist() == list(map(p_text, expected.pop("p_value")))
    pd.testing.assert_frame_equal(shown, expected, rtol=1e-4)
    assert outcome.err.count("not converged") == 1


def test_mistakes_in_pooling(refused, fit):
    assert "not a saved ehql fit" in refused("pool", "study.csv", "score ~ lead")
    assert "Give the analysis" in refused("pool", "fit.ehql")
    assert "must end in .csv" in refused("pool", "fit.ehql", "score ~ lead", "-o", "fit.ehql")
    Path("fit.ehql").rename("fit.csv")
    assert "the saved fit" in refused("pool", "fit.csv", "score ~ lead", "-o", "fit.csv")


def test_sensitivity_gives_what_python_gives(sensitivity, study, quick):
    outcome = sensitivity(
        *("--values", "-5,0.9", "1.1", "--bounds", "lead=0:", "--term", "lead", "--level", "0.9"),
        *("--regression-quantile", "0.6", "--null", "-1", "-o", "grid.csv"),
    )
    aux = {"lead": AUX["lead"] | {"bounds": (0, None)}}
    options = {"values": [-5, 0.9, 1.1], "term": "lead", "level": 0.9, "quantile": 0.6, "null": -1}
    expected = ehql.sensitivity(study, aux, "score ~ lead", **options, **quick[1])
    found = pd.read_csv("grid.csv")
    assert outcome.status == 0
    assert found["estimate"].isna().tolist() == [False, False, True, False, False]
    for name in ("value", "estimate", "ci_low"):
        assert found[name].tolist() == pytest.approx(expected[name].tolist(), nan_ok=True)
    assert expected.conclusion() in outcome.err


def test_sensitivity_prints_a_table_and_writes_a_report(sensitivity):
    outcome = sensitivity("--probabilities", "0.45", "0.55", "--term", "lead", "--report", "r.html")
    assert outcome.status == 0
    rows = [line.split()[:4] for line in outcome.out.splitlines()]
    assert rows[3:] == [["MNAR", "1", "0.45", "lead"], ["MNAR", "1", "0.55", "lead"]]
    assert "score ~ lead" in Path("r.html").read_text(encoding="utf-8")


def test_an_interrupted_grid_is_still_written(sensitivity, monkeypatch):
    from ehql._api import refits

    def interrupted(frame, job, whole=refits.refit):
        if job["mnar"] != []:
            raise KeyboardInterrupt
        return whole(frame, job)

    monkeypatch.setattr(refits, "refit", interrupted)
    assert sensitivity("--term", "lead", "-o", "grid.csv").status == 130
    assert pd.read_csv("grid.csv")["estimate"].notna().tolist() == [True, True, False, False, False]


def test_mistakes_in_a_grid(refused):
    start = ("sensitivity", "study.csv", "score ~ lead")
    assert "nothing to vary" in refused(*start)
    assert "Did you mean 'lead'?" in refused(*start, "--cdf", "lead:1=0.5", "--term", "laed")
    assert "needs a number" in refused(*start, "--cdf", "lead:1=0.5", "--probabilities", "half")


@pytest.fixture
def survey(study, quick):
    """A weighted fit with a name that needs backticks, saved under another suffix."""
    rows = study.index
    table = study.rename(columns={"score": "test score"})
    table = table.assign(w=1 + rows % 3, h=rows % 4, c=rows // 4 % 6)
    table.to_csv("survey.csv", index=False)
    fit = ehql.impute(table, AUX, weights="w", exclude=["h", "c"], **quick[1])
    fit.save("survey.fit")
    return fit


DESIGN = {"strata": "h", "psu": "c", "subset": "health != 'poor'"}
FLAGS = [f"--{key}={value}" for key, value in DESIGN.items()]


def test_pool_takes_backticks_a_design_and_a_subgroup(run, survey):
    formula, how = "I(`test score` > 0) ~ lead", ("--family", "binomial", "--exponentiate")
    outcome = run("pool", "survey.fit", formula, *how, *FLAGS, "-o", "-")
    expected = survey.pool(formula, family="binomial", exponentiate=True, **DESIGN)
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(outcome.out), index_col=0), expected)
    assert "Event: I(`test score` > 0) = True" in outcome.err
    assert f"Rows used: {(survey.data['health'] != 'poor').sum()}" in outcome.err


def test_pool_tests_a_reduced_formula(run, refused, survey):
    words = ("pool", "survey.fit", "lead ~ `test score`", "--reduced", "lead ~ 1", *FLAGS)
    expected = survey.test("lead ~ `test score`", "lead ~ 1", **DESIGN)
    found = pd.read_csv(io.StringIO(run(*words, "-o", "-").out))
    assert found.iloc[0].to_dict() == pytest.approx(expected.to_dict())
    assert run(*words).out.split()[-1] == p_text(expected["p_value"])
    assert "leave out --exponentiate" in refused(*words, "--exponentiate")


def test_messages_name_flags(refused, survey):
    assert "--family binomial" in refused("pool", "survey.fit", "lead ~ w", "--exponentiate")
    assert "--family binomial" in refused("pool", "survey.fit", "health ~ lead")
    assert "Write `test score`" in refused("pool", "survey.fit", "lead ~ test")


def test_describe_gives_what_python_gives(run, refused, survey):
    words = ("describe", "survey.fit", "--by", "health", "--column", "lead,test score", *FLAGS)
    options = {"columns": ["lead", "test score"], "quantiles": [0.5, 0.6], **DESIGN}
    expected = survey.describe("health", **options)
    assert run(*words, "--quantile", "0.5,0.6").out == f"{expected!r}\n"
    assert run(*words, "--quantile", "0.5", "--quantile", "0.6", "-o", "one.csv").status == 0
    found, numbers = pd.read_csv("one.csv"), expected.select_dtypes(float)
    pd.testing.assert_frame_equal(found[numbers.columns], numbers, check_dtype=False)
    assert "Did you mean 'health'?" in refused("describe", "survey.fit", "--by", "helth")


def test_sensitivity_takes_a_saved_fit(run, refused, survey):
    words = ("sensitivity", "survey.fit", "`test score` ~ lead", "--term", "lead", *FLAGS)
    outcome = run(*words, "--values", "1", "-o", "grid.csv")
    pooled = survey.pool("`test score` ~ lead", **DESIGN)
    assert pd.read_csv("grid.csv")["estimate"][2] == pytest.approx(pooled["estimate"]["lead"])
    assert "for complete cases" in outcome.err
    assert "Every fit has seed 9" in run(*words, "--values", "1", "--seed", "9").err
    for flag, value in (("--bounds", "lead=0:"), ("--na", "-9"), ("--weights", "w")):
        assert f"Leave out {flag}" in refused(*words, flag, value)


def test_apply_writes_the_long_form(run, refused, fit, study):
    rows = study.head(12)
    rows.to_csv("new.csv", index=False, sep=";", na_rep="-99")
    outcome = run("apply", "fit.ehql", "new.csv", "--na", "-99", "--seed", "3")
    long = pd.read_csv(io.StringIO(outcome.out))
    expected = pd.concat([rows, *fit.apply(rows, seed=3)])
    assert long[".imp"].tolist() == [0] * 12 + [1] * 12 + [2] * 12
    assert long["lead"].tolist() == pytest.approx(expected["lead"].tolist(), nan_ok=True)
    assert "the input" in refused("apply", "fit.ehql", "new.csv", "-o", "new.csv")
