import datetime as dt
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ehql
from ehql._base.spelling import calling_from
from ehql._cli import build_parser, fitting

HEALTH = ["poor", "fair", "good", "excellent"]
USE = ["No", "Yes", "Yes, often", "$1,000"]


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "health": rng.choice([*HEALTH, None], 60),
            "use": rng.choice(USE, 60),
            "grade": rng.choice([1, 2, 3], 60),
            "smoker": rng.choice(["Yes", "No", "Refused"], 60),
            "day": pd.Timestamp("2021-01-01") + pd.to_timedelta(rng.permutation(60), unit="D"),
        }
    )
    table.assign(day=table["day"].mask(table["health"].isna())).to_csv("study.csv", index=False)


def prepared(line):
    return fitting.prepare(build_parser().parse_args(["impute", "study.csv", *shlex.split(line)]))


def fitted(line):
    table, options = prepared(f"{line} -m 2 --seed 1 --draws 10 --warmup 10 --backend numpy")
    return ehql.impute(table, **options)


@pytest.mark.parametrize(
    ("word", "levels"),
    [
        ("health=poor, fair,good,excellent", HEALTH),
        ("health=awful,poor,fair,good,excellent", ["awful", *HEALTH]),
        ("use=No,Yes,Yes, often,$1,000", USE),
        ("use=Yes, often,Yes,No,$1,000", ["Yes, often", "Yes", "No", "$1,000"]),
        ('use="Never, ever",No,Yes,"Yes, often",$1,000', ["Never, ever", *USE]),
        ("grade=4,3.0,2,1", [4, 3, 2, 1]),
    ],
)
def test_levels_give_the_order(word, levels):
    name = word.partition("=")[0]
    column = prepared(f"--levels {shlex.quote(word)}")[0][name]
    assert column.dtype == pd.CategoricalDtype(levels, ordered=True)
    assert column.dropna().tolist() == pd.read_csv("study.csv")[name].dropna().tolist()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--levels health=poor,fair,god,excellent", "holds 'good'.*They list 'god'"),
        ("--levels smoker=No,Yes", "--na smoker=Refused$"),
        ("--levels grade=1,2,3,2", "2 twice"),
        ("--levels grade=low,high", "List the numbers"),
        ("--levels health=poor,,fair", "none empty"),
        ("--levels grade=1,2,3 --type grade=integer", "Keep one"),
        ("--levels grade=1,2,3 --levels grade=3,2,1", "two answers"),
        ("--type health=ordinal", "--levels health="),
        ("--cdf health:fair=0.4", "--levels health="),
        ("--rule \"health > 'poor'\"", "--levels health="),
    ],
)
def test_mistakes_are_cured_in_flags(line, message):
    with calling_from("shell"), pytest.raises(ehql.EhqlError, match=message):
        fitted(line)


def test_r_is_told_of_an_ordered_factor():
    with calling_from("r"), pytest.raises(ehql.EhqlError, match="ordered factor"):
        ehql.impute(pd.read_csv("study.csv"), types={"health": "ordinal"})


@pytest.mark.filterwarnings("ignore::ehql.EhqlWarning")
def test_an_aux_file_gives_levels_dates_and_a_source():
    Path("aux.toml").write_text(
        f"[health]\nlevels = {HEALTH}\ncdf = {{poor = 0.2, fair = 0.45}}\n"
        '[day]\nquantiles = {"0.5" = 2021-01-30}\n[grade]\nsource = "Table 4"\n'
    )
    aux = prepared("--aux aux.toml")[1]["aux"]
    assert aux["day"].quantiles == {0.5: dt.date(2021, 1, 30)}
    assert aux["grade"].source == "Table 4"
    assert not aux["grade"].informative
    fit = fitted("--aux aux.toml")
    assert fit.cdf("health", "fair") == pytest.approx(0.45)
    assert fit.complete(0).notna().all().all()
    table = prepared("--aux aux.toml --levels health=excellent,good,fair,poor")[0]
    assert table["health"].cat.categories.tolist() == HEALTH[::-1]


@pytest.mark.parametrize(
    ("text", "bounds"),
    [
        ("2021-01-01:", ("2021-01-01", None)),
        ("2021-01-01 08:00:2021-03-01T20:30:15", ("2021-01-01 08:00", "2021-03-01T20:30:15")),
        ("`08:00`:36 hours", ("08:00", "36 hours")),
        ("1e3:2E3", (1000, 2000)),
    ],
)
def test_bounds_may_be_times(text, bounds):
    assert prepared(f"--bounds 'day={text}'")[1]["aux"]["day"].bounds == bounds


@pytest.mark.parametrize(
    ("line", "count"),
    [("", 1), ("--na smoker=", 0), ("--na smoker=Refused", 0), ("--exclude smoker", 0)],
)
def test_codes_are_warned_of_once(line, count):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fitted(line)
    assert sum("nonresponse" in str(each.message) for each in caught) == count
