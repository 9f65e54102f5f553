"""What a reviewer looks for: one verdict, the data, the sources, and times as times."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ehql
from ehql._base.spelling import calling_from
from ehql._fit import record_of
from tests.report.pages import rows, section, words, written
from tests.support import studies
from tests.support.fits import HOSTILE, quick_fit

VERDICTS = ("Do not use these", "Use these imputations with care", "ready to analyse")


def ended(fit, ending, warnings=()):
    record = record_of(fit)
    return ehql.Imputation(
        replace(record, run=replace(record.run, ending=ending), warnings=warnings)
    )


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture(scope="module")
def sound():
    study = ehql.simulate.copula_study(200, 2, seed=1)
    return quick_fit(study.data, study.aux)


@pytest.mark.parametrize(
    ("ending", "warnings", "verdict", "step"),
    [
        ("length", ("It is slow.",), 0, "without draws and warmup"),
        ("interrupted", ("It was cut.", "Odd codes."), 0, "Read the other warning"),
        ("converged", ("Odd codes.",), 1, "Read the warning"),
        ("converged", (), 2, "ehql.sensitivity()"),
    ],
)
def test_the_page_and_the_summary_give_one_verdict(
    sound, tmp_path, ending, warnings, verdict, step
):
    fit = ended(sound, ending, warnings)
    page = written(fit, tmp_path, mar=False)
    for text in (words(page), fit.summary()):
        assert [text.count(each) for each in VERDICTS] == [k == verdict for k in range(3)]
    for text in (words(section(page, "verdict")), fit.summary()):
        assert all(each in text for each in (VERDICTS[verdict], step, *warnings))


@pytest.mark.parametrize(
    ("syntax", "cure"),
    [("python", "model='chained'"), ("shell", "--model chained"), ("r", 'model = "chained"')],
)
def test_flagged_checks_are_never_called_sound(rng, tmp_path, syntax, cure):
    fit = ended(quick_fit(studies.curve(rng)[0]), "converged")
    with calling_from(syntax):
        top = words(section(written(fit, tmp_path), "verdict"))
    assert VERDICTS[1] in top
    assert f"fails {fit.checks()['flagged'].sum()} of {len(fit.checks())} checks" in top
    assert cure in top
    assert "arning" not in top


def test_patterns_tell_missing_from_not_applicable(rng, tmp_path):
    kinds = [("no", np.nan)] * 40 + [("yes", 1)] * 30 + [("yes", np.nan)] * 20
    data = pd.DataFrame(kinds + [(None, np.nan)] * 10, columns=["smokes", "packs"])
    data = data.assign(packs=data["packs"] * rng.gamma(3, size=100), age=rng.normal(size=100))
    aux = {
        "packs": ehql.Aux(quantiles={0.5: 2.7}, source=HOSTILE),
        "smokes": ehql.Aux(shares={"yes": 0.55}),
    }
    applies = {"packs": "smokes == 'yes'"}
    fit = quick_fit(data.assign(note=None), aux, applies=applies, exclude="note", draws=4, warmup=4)
    page = written(fit, tmp_path, source=HOSTILE, mar=False)
    assert rows(section(page, "data"))[-5:] == [
        ["rows", "smokes", "packs", "missing"],
        ["40", "40.0%", "", "–", "0"],
        ["30", "30.0%", "", "", "0"],
        ["20", "20.0%", "", "×", "1"],
        ["10", "10.0%", "×", "?", "2"],
    ]
    assert f"Source {HOSTILE} Size 100 rows and 4 columns, 3 of them in the model" in words(page)
    assert "Complete cases 70 rows (70.0%)" in words(page)
    sources = {row[0]: row[-1] for row in rows(section(page, "known-values"))[1:]}
    assert sources == {"packs": HOSTILE, "smokes": "not given"}
    assert "<script" not in page
    assert "arXiv:2406.03463" in section(page, "references")
    assert f"ehql, version {ehql.__version__}" in section(page, "references")


@pytest.mark.parametrize("model", ["copula", "chained"])
def test_times_of_a_polars_table_are_shown_as_times(rng, tmp_path, model):
    polars = pytest.importorskip("polars")
    days, hours = rng.normal(0, 200, 200).round(), rng.normal(100, 10, 200).round()
    data = pd.DataFrame(
        {
            "onset": pd.Timestamp("2020-06-01") + pd.to_timedelta(days, "D"),
            "stay": pd.to_timedelta(hours, "h"),
        }
    ).mask(rng.random((200, 2)) < 0.3)
    fit = quick_fit(polars.from_pandas(data), model=model, draws=10, warmup=10)
    page = written(fit, tmp_path)
    results = {row[0]: row[2] for row in rows(section(page, "results"))}
    assert results["Mean of onset"].startswith(f"{data['onset'].mean():%Y-%m-%d} (2020-")
    mean = data["stay"].mean() / pd.Timedelta(days=1)
    assert results["Mean of stay, in days"].startswith(f"{mean:.3f} (")

    # The imputed stays average about 100 hours, with a spread of 10.
    traced = {row[0]: row[1] for row in rows(section(page, "convergence"))}
    assert traced["mean(onset)"].startswith("2020-")
    assert float(traced["mean(stay)"].removesuffix(" days")) == pytest.approx(100 / 24, rel=0.05)
    assert float(traced["var(stay), in days²"]) == pytest.approx((10 / 24) ** 2, rel=0.5)
    (ax,) = ehql.plot.traces(fit, "mean(stay)").axes
    assert ax.get_ylabel() == "days"
    assert ax.lines[0].get_ydata().mean() == pytest.approx(100 / 24, rel=0.05)
