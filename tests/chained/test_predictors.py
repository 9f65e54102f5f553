"""What predicts a column: main effects, the user's own terms, and rows beyond the data."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import ehql
from ehql import EhqlError, EhqlWarning
from ehql._fit import record_of
from ehql._report.methods import methods
from tests.support import studies
from tests.support.fits import quick_fit


def chained(data, **options):
    return quick_fit(data, model="chained", **{"draws": 10, "warmup": 1} | options)


@pytest.mark.parametrize("arms", [2, 6])
def test_a_small_main_effect_is_that_of_least_squares(arms):
    """The effect is made one standard error, which the evidence alone would shrink by half."""
    arm, scores = (
        np.resize(list("abcdef"[:arms]), 240),
        ndtri((np.arange(120 // arms) + 0.5) * arms / 120),
    )
    effect = np.sqrt(arms / 120 * arms / (arms - 1))
    y = np.r_[np.repeat(scores, arms), np.full(120, np.nan)] + effect * (arm == "a")
    data = pd.DataFrame({"arm": arm, "y": y})
    cells = chained(data, m=400, draws=200).imputed("y")
    treated = (data["arm"][120:] == "a").to_numpy()
    gaps = cells[treated].mean() - cells[~treated].mean()
    assert gaps.mean() == pytest.approx(effect, abs=3 * gaps.std() / np.sqrt(400))
    assert gaps.std() / np.sqrt(400) < 0.09 * effect


def test_many_main_effects_leave_the_spread_that_least_squares_gives(rng):
    """At the mean of 12 predictors, a new value has the variance s²(1 + 1/n) of a t with 59 df."""
    x = rng.normal(size=(72, 12))
    x -= x.mean(axis=0)
    y = rng.normal(size=72)
    squares = np.linalg.lstsq(x, y - y.mean())[1][0]
    data = pd.DataFrame(np.r_[x, np.zeros((100, 12))]).add_prefix("z")
    given = {"y": " + ".join(data.columns)}
    data["y"] = np.r_[y, np.full(100, np.nan)]
    cells = chained(data, m=200, draws=100, predictors=given).imputed("y").to_numpy()
    assert cells.var() == pytest.approx(squares / 57 * (1 + 1 / 72), rel=0.08)


@pytest.fixture
def table(rng):
    data = pd.DataFrame({"age": rng.normal(50, 9, 600), "dose": rng.lognormal(0, 1, 600)})
    data = data.assign(arm=rng.choice(["a", "b"], 600), year=rng.integers(2000, 2020, 600))
    data["y"] = rng.normal(data["age"] / 9 + 2 * (data["arm"] == "b"))
    return studies.lose(data, rng, y=0.3)[0]


def test_named_terms_and_no_others_predict(table):
    fit = chained(table, predictors={"y": "age + np.log(dose)"})
    terms = fit.terms("y")
    assert terms[["term", "kind", "reason"]].to_numpy().tolist() == [
        ["age", "linear", "predictors"],
        ["np.log(dose)", "curve", "predictors"],
    ]
    assert (terms["shrinkage"] < 0.001).all()
    # The arms differ by 2, which these imputations cannot know.
    means = fit.imputed("y").mean(axis=1).groupby(table["arm"]).mean()
    assert abs(means["b"] - means["a"]) < 0.6
    assert "- y: age, dose; as given: age + np.log(dose)" in fit.summary()
    assert "We predicted y from age and dose." in " ".join(methods(record_of(fit), None))


def test_the_dot_is_all_the_rest(table):
    terms = chained(table, predictors={"y": ". - year + arm:dose"}).terms("y").set_index("term")
    assert {name for read in terms["columns"] for name in read} == {"age", "arm", "dose"}
    assert terms.loc["arm[T.b]:dose", "shrinkage"] < 0.001
    assert terms.loc["arm", "reason"] == "main effect"
    assert terms.loc["arm", "shrinkage"] < 0.02
    assert terms.loc["curve(age)", "shrinkage"] > 0.5
    assert set(terms["kind"]) == {"linear", "curve", "product", "spread"}


def test_a_named_predictor_is_never_screened_out(rng):
    data = pd.DataFrame(rng.normal(size=(400, 130))).add_prefix("z")
    data["y"] = np.where(rng.random(400) < 0.1, np.nan, data.iloc[:, 1:].sum(axis=1))
    assert "z0" not in set(chained(data, draws=2).terms("y")["term"])
    assert "z0" in set(chained(data, draws=2, analysis="y ~ z0").terms("y")["term"])


def test_a_random_intercept_is_a_term(rng):
    terms = chained(studies.schools(rng, 600, 30)[0], cluster="school").terms("score")
    assert terms.iloc[-1][["term", "kind", "reason"]].tolist() == [
        "(1 | school)",
        "random",
        "cluster",
    ]


def test_terms_that_cannot_be_given_or_shown(table):
    with pytest.raises(EhqlError, match="'age' has no missing values"):
        chained(table).terms("age")
    with pytest.raises(EhqlError, match="The copula has no terms"):
        quick_fit(table).terms("y")
    with pytest.raises(EhqlError, match="predictors for 'y' holds 'twice', which is made from"):
        chained(table.assign(twice=np.nan), derived={"twice": "2 * y"}, predictors={"y": "twice"})
    with pytest.raises(EhqlError, match="entry for 'y', which is not imputed"):
        chained(table, exclude="y", predictors={"y": "age"})
    with pytest.raises(EhqlError, match="Did you mean 'dose'"):
        chained(table, analysis="y ~ dos")


@pytest.fixture
def late(rng):
    """Measured only from 2010 on, in an arch with no trend that is steep at its ends."""
    year = rng.uniform(1980, 2020, 4000)
    y = np.where(year < 2010, np.nan, rng.normal(-((year - 2015) ** 2) / 8, 0.5))
    return pd.DataFrame({"the year": year, "x": rng.normal(size=4000), "y": y})


def test_a_curve_is_flat_beyond_the_data_and_the_cure_works(late):
    with pytest.warns(EhqlWarning, match="far outside .* by 'the year' in 2,8.. of") as caught:
        fit = ehql.impute(late, model="chained", seed=1)
    [warning] = (str(each.message) for each in caught if "far outside" in str(each.message))
    # The arch ends at -3. Its slope there would reach -25 by 1990.
    assert fit.imputed("y").mean(axis=None) == pytest.approx(-3.6, abs=1)
    assert "ready to analyse" not in fit.summary()
    cured = chained(late, **eval(f"dict({re.search('predictors=.*', warning)[0]})"))
    assert not any("far outside" in text for text in record_of(cured).warnings)
    assert cured.imputed("y").mean(axis=None) == pytest.approx(late["y"].mean(), abs=0.1)


@pytest.mark.parametrize("named", [{"analysis": "y ~ year"}, {"predictors": {"y": "log(year)"}}])
def test_a_named_term_beyond_the_data_is_reported_too(late, named):
    warnings = record_of(chained(late.rename(columns={"the year": "year"}), **named)).warnings
    assert any(re.search("far outside .* by 'year'", text) for text in warnings)


def test_new_rows_must_leave_the_terms_defined(table):
    fit = chained(table, predictors={"y": "log(dose)"}, draws=2)
    with pytest.raises(EhqlError, match=r"log\(dose\) has no value .* in 1 row \(1\)"):
        fit.apply(table[:3].assign(dose=[1, 0, np.nan], y=np.nan))


def test_a_straight_line_goes_on_for_new_rows(rng):
    x = rng.uniform(0, 1, 3000)
    data = studies.lose(pd.DataFrame({"x": x, "y": rng.normal(x, 2)}), rng, y=0.2)[0]
    fit = chained(data, m=20)
    assert not any("far outside" in text for text in record_of(fit).warnings)
    with pytest.warns(EhqlWarning, match="far outside .* by 'x' in 500 of 500"):
        tables = fit.apply(pd.DataFrame({"x": [3.0] * 500, "y": np.nan}), 1)
    filled = [table["y"].mean() for table in tables]
    line = np.polyfit(*data.dropna().to_numpy().T, 1)
    assert np.mean(filled) == pytest.approx(np.polyval(line, 3), abs=0.4)
