import io
from pathlib import Path

import pandas as pd
import pytest

import ehql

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
    shown = pd.read_csv(io.StringIO(outcome.out), sep=r"\s+", index_col="term")
    pd.testing.assert_frame_equal(shown, fit.pool("score ~ lead"), rtol=1e-4)
    assert outcome.err.count("not converged") == 1


def test_mistakes_in_pooling(refused, fit):
    assert "not a saved ehql fit" in refused("pool", "study.csv", "score ~ lead")
    assert "FORMULA" in refused("pool", "fit.ehql")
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
