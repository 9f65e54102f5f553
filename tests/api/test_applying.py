"""New rows get the fit's own distribution, under either model, and bear on nothing."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import ehql
from ehql import Aux, EhqlError, EhqlWarning
from tests.support import cases, studies
from tests.support.fits import awkward_table, quick_fit

pytestmark = pytest.mark.filterwarnings("error")
both_models = pytest.mark.parametrize("model", ["copula", "chained"])


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def cells(tables, rows, name):
    """``(imputation, cell)``."""
    return np.array([table[name][rows[name].isna()] for table in tables])


@both_models
def test_a_normal_row_gets_its_exact_conditional_distribution(rng, model):
    """With correlations of 0.6, two columns given a third have slopes 0.6 and covariance 0.24."""
    fit = quick_fit(studies.normals(rng, 4000, lost=0)[0], model=model, m=10)
    rows = pd.DataFrame({"x0": np.full(1000, 1.0), "x1": np.nan, "x2": np.nan})
    drawn = pd.concat(fit.apply(rows, seed=1))[["x1", "x2"]]
    assert drawn.mean().to_numpy() == pytest.approx(0.6, abs=3 * np.sqrt(0.64 * (2 / 4000 + 1e-4)))
    assert drawn.cov().to_numpy() == pytest.approx(0.24 + 0.4 * np.eye(2), abs=0.05)


@both_models
def test_new_rows_follow_the_fitted_selection(rng, model):
    def study():
        full = studies.normals(rng, 3000, lost=0)[1]
        return cases.lose(full, rng, x0=ndtr(-0.5 - 1.3 * full["x0"]), x1=0.1)

    fit = ehql.impute(study()[0], {"x0": Aux(quantiles={0.5: 0})}, model=model, seed=1)
    rows, full = study()
    tables = fit.apply(rows, seed=1)
    # The median is met as closely as by the fit's own rows, but for the new rows' sampling error.
    shares = np.array([np.mean(table["x0"] <= 0) for table in tables])
    assert shares.mean() == pytest.approx(0.5, abs=3 * np.sqrt(2 * 0.25 / 3000))
    assert shares.std() < 1.5 * 0.5 / np.sqrt(3000)
    means = cells(tables, rows, "x0").mean(axis=1)
    hidden = full["x0"][rows["x0"].isna()]
    assert means.mean() == pytest.approx(hidden.mean(), abs=2 * means.std())
    assert hidden.mean() + 2 * means.std() < full["x0"][rows["x0"].notna()].mean() - 0.5


@pytest.mark.parametrize(
    "options",
    [
        {"unordered": "nested"},
        {"unordered": "contrasts"},
        {"unordered": "orthant"},
        {"model": "chained"},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:The diagonal orthant")
def test_the_fitted_rows_are_imputed_again_as_they_were(rng, options):
    full = studies.normals(rng, 1500, 4, lost=0)[1]
    full["site"] = pd.cut(full.pop("x2"), [-9, -0.8, 0.5, 9], labels=list("abc")).astype(str)
    full["ill"] = pd.array(full.pop("x3") > 0.5, dtype="boolean")
    seen = cases.lose(full, rng, x0=0.3, site=0.15, ill=0.2)[0]
    fit = quick_fit(seen, m=20, draws=150, **options)
    statistics = [
        lambda t: t["x0"][seen["x0"].isna()].corr(t["site"] == "c"),
        lambda t: t["x1"][seen["site"].isna()].corr(t["site"] == "a"),
        lambda t: (t["site"] == "b")[seen["site"].isna()].mean(),
        lambda t: t["ill"][seen["ill"].isna()].astype(float).corr(t["x0"]),
    ]
    first, again = (
        [[f(t) for f in statistics] for t in tables] for tables in (fit, fit.apply(seen, 1))
    )
    errors = np.hypot(np.std(first, axis=0), np.std(again, axis=0)) / np.sqrt(20)
    assert (np.abs(np.mean(first, axis=0) - np.mean(again, axis=0)) < 3.5 * errors).all()


@both_models
@pytest.mark.parametrize("lost", ["after", "before"])
def test_a_near_copy_stays_near(rng, model, lost):
    fit = quick_fit(studies.near_copy(rng)[0], model=model)
    rows = cases.lose(studies.near_copy(rng)[1], rng, **{lost: 1})[0]
    spreads = [(table["after"] - table["before"]).std() for table in fit.apply(rows, seed=1)]
    assert np.mean(spreads) == pytest.approx(0.5, abs=0.04)


@both_models
@pytest.mark.filterwarnings("ignore::ehql.EhqlWarning")
def test_every_dtype_comes_back_and_a_loaded_fit_gives_the_same(model, tmp_path):
    data, aux = awkward_table()
    fit = quick_fit(data, aux, model=model, draws=5, warmup=2)
    fit.save(tmp_path / "fit.ehql")
    rows = data.iloc[::-3, ::-1].assign(note="kept")
    before, tables = rows.copy(), fit.apply(rows, seed=3)
    pd.testing.assert_frame_equal(rows, before)
    assert len(tables) == len(fit)
    for table, again in zip(tables, ehql.load(tmp_path / "fit.ehql").apply(rows, 3), strict=True):
        assert table.notna().all(axis=None)
        pd.testing.assert_frame_equal(table.mask(rows.isna()), rows)
        pd.testing.assert_frame_equal(table, again)
        assert table["doubled"].equals(2 * table[data.columns[0]])
    assert not tables[0].equals(fit.apply(rows, seed=4)[0])
    assert (
        fit.apply(rows.iloc[:1].assign(**dict.fromkeys(["doubled"], 8.0)))[0].notna().all(axis=None)
    )


@both_models
def test_rows_may_be_typed_otherwise_than_the_fits(rng, model):
    data = studies.skipped(rng, 200)[0][["age", "smoker"]].assign(flag=np.arange(200) % 2)
    data["grade"] = pd.Categorical(rng.choice(list("abc"), 200), list("cba"), ordered=True)
    data["months"] = 12 * data["age"]
    rows = pd.DataFrame(
        {
            "age": [np.nan, 40.5, np.nan],
            "smoker": np.nan,
            "flag": [1.0, np.nan, 0.0],
            "grade": pd.Categorical(["a", None, None], ordered=True),
            "months": [360, None, None],
        }
    )
    for table in quick_fit(data, model=model).apply(rows, seed=1):
        assert table["age"].tolist()[:2] == [30, 40.5]
        assert table["months"].equals(12 * table["age"])
        assert set(table["smoker"]) <= {"yes", "no"}
        assert table["flag"].isin([0, 1]).all()
        assert table["grade"].dtype == data["grade"].dtype


def test_the_structure_holds_in_new_rows(rng):
    def study(n):
        seen = studies.survey(rng, n, 30)[0].assign(yearly=np.nan)
        return seen.assign(cap=np.where(seen["rent"].isna(), 450, np.nan))

    fit = quick_fit(
        study(600),
        {"income": Aux(quantiles={0.5: 19_000})},
        weights="wt",
        cluster="psu",
        applies={"income": "works == 'yes'"},
        derived={"yearly": "12 * rent"},
        censored={"rent": (None, "cap")},
        rules=["age >= 18"],
    )
    new = study(200).assign(psu=lambda t: t["psu"] + 15)
    for rows in (new, new.query("works == 'no'").iloc[:1], new.dropna(subset="cap").iloc[:1]):
        for table in fit.apply(rows, seed=1):
            assert table["income"].notna().equals(table["works"] == "yes")
            assert table["yearly"].equals(12 * table["rent"])
            assert table.eval("age >= 18 and not rent > cap and rent == rent").all()
    with pytest.raises(EhqlError, match="new rows lack 'cap'"):
        fit.apply(new.drop(columns="cap"))
    with pytest.raises(EhqlError, match="weights in 'wt' are missing in 1 row"):
        fit.apply(new.assign(wt=new["wt"].mask(new.index == 3)))
    with pytest.warns(EhqlWarning, match=r"break the rule 'age >= 18' in 1 row \(3\)"):
        fit.apply(new.assign(age=new["age"].mask(new.index == 3, 9)))


def test_a_row_takes_its_clusters_effect_whether_or_not_the_fit_saw_it(rng):
    """Given k other pupils, the squared error of the best guess is 1 + 1 / (k + 1 / 0.92²)."""
    full = studies.schools(rng, 3000, 150)[1]
    old, held = full["school"] < 100, rng.random(3000) < 0.25
    fit = ehql.impute(full[old & ~held], cluster="school", seed=1)
    rows = full.assign(score=full["score"].mask(held), budget=full["budget"].mask(old))[~old | held]
    tables = fit.apply(rows, seed=1)
    assert tables[0]["budget"].equals(full["budget"][rows.index])
    errors = cells(tables, rows, "score").mean(axis=0) - full["score"][held]
    exact = (1 + 1 / (15 + 1 / 0.92**2)) * (1 + 1 / 20)
    for group in (errors[old], errors[~old]):
        assert np.mean(group**2) == pytest.approx(exact, rel=3 * np.sqrt(2 / len(group)))
    unseen = pd.DataFrame({"school": np.arange(2000) // 2 + 999, "budget": np.nan, "score": np.nan})
    pairs = fit.apply(unseen, seed=1)[0][["budget", "score"]].to_numpy().reshape(-1, 2, 2)
    assert (pairs[:, 0, 0] == pairs[:, 1, 0]).all()
    assert np.corrcoef(pairs[:, :, 1].T)[0, 1] == pytest.approx(0.5, abs=0.15)


@both_models
def test_a_mistake_is_named(rng, model):
    data = studies.skipped(rng, 100)[0][["age", "smoker"]]
    fit = quick_fit(data, model=model, draws=2)
    for rows, message in (
        (
            data.rename(columns={"age": "Age"}),
            "lack 'age'.*Did you mean 'Age'.*every value missing",
        ),
        (data.replace("no", "No"), "'smoker' has 'No' in .* never saw.*make them missing"),
        (data.assign(age="old"), "'age' holds 'old' in 100 rows"),
        (data.assign(age=np.inf), "'age' holds inf"),
        (data.iloc[:0], "empty"),
    ):
        with pytest.raises(EhqlError, match=message):
            fit.apply(rows)


@pytest.mark.parametrize("version", ["1", "2", "2-chained", "3-chained"])
@pytest.mark.filterwarnings("ignore::ehql.EhqlWarning")
def test_a_fit_of_any_format_version_can_be_applied(version):
    fit = ehql.load(Path(__file__).parents[1] / f"io/fixtures/version-{version}.ehql")
    filled = fit.apply(fit.data, seed=1)[0]
    assert filled.notna().all().equals(fit.complete().notna().all())
