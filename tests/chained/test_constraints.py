"""Constraints hold in every row, and the draws under them have the right distribution."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import ehql
from ehql import Aux, EhqlError, EhqlWarning
from ehql._chained.planning.plan import make_plan
from ehql._table.request import make_request
from ehql._table.structure import make_structure
from tests.support import cases, peers, studies
from tests.support.fits import quick_fit

pytestmark = pytest.mark.filterwarnings("error")
briefly = pytest.mark.usefixtures("unconverged")
DECLARED = {
    "applies": {"hours": "works == 'yes' and age >= 16", "sector": "hours > 20"},
    "derived": {"total": "rent + food + fuel", "share": "rent / total"},
    "censored": {"level": (None, "limit")},
    "rules": ["onset <= age", "works == 'no' or age >= 14"],
}


@pytest.fixture
def unconverged():
    """A few extreme rows keep a run going long after the bulk has its distribution."""
    warnings.filterwarnings("ignore", "The run has not converged")


def household(rng, n, lost, decimals):
    """A table that obeys all of `DECLARED`, with cells lost anywhere."""
    age = rng.integers(5, 70, n)
    works = (rng.random(n) < 0.7) & (age >= 14)
    table = pd.DataFrame(
        rng.lognormal(3, 0.4, (n, 3)).round(decimals), columns=["rent", "food", "fuel"]
    )
    table["total"] = table.sum(axis=1).round(decimals)
    table = table.assign(
        share=table["rent"] / table["total"], age=age, onset=rng.integers(0, age + 1)
    )
    table["works"] = np.where(works, "yes", "no")
    table["hours"] = pd.Series(rng.integers(1, 60, n)).where(works & (age >= 16))
    table["sector"] = pd.Series(rng.choice(["a", "b", "c"], n)).where(table["hours"] > 20)
    table["limit"], level = rng.choice([0.5, 0.9], n), pd.Series(rng.lognormal(size=n))
    table = table.mask(rng.random(table.shape) < lost)
    table["level"] = level.mask(level < table["limit"])
    return table.assign(wt=rng.integers(4, size=n), home=rng.integers(n // 4, size=n))


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 2**20),
    lost=st.sampled_from([0.05, 0.2, 0.4]),
    decimals=st.integers(0, 2),
    design=st.sampled_from([{}, {"weights": "wt"}, {"cluster": "home"}]),
    tilted=st.sampled_from([None, "age", "hours", "total", "works"]),
)
def test_no_completed_row_breaks_a_declaration(seed, lost, decimals, design, tilted):
    data = household(np.random.default_rng(seed), 120, lost, decimals)
    figure = (
        Aux(shares={"yes": 0.6}) if tilted == "works" else tilted and Aux(mean=data[tilted].mean())
    )
    aux = {tilted: figure} if tilted else None
    fit = quick_fit(data, aux, draws=3, warmup=1, seed=seed, **DECLARED, **design)
    under = data["level"].isna() & data["limit"].notna()
    for table in fit:
        pd.testing.assert_frame_equal(table.mask(data.isna()), data)
        assert table.drop(columns=["hours", "sector"]).notna().all(axis=None)
        assert table["hours"].notna().equals((table["works"] == "yes") & (table["age"] >= 16))
        assert table["sector"].notna().equals(table["hours"] > 20)
        assert table["total"].to_numpy() == pytest.approx(
            table.eval("rent + food + fuel"), abs=1e-9
        )
        slack = 2 * 10.0**-decimals / table["total"]
        assert (abs(table["share"] - table["rent"] / table["total"]) <= slack).all()
        assert (table["level"][under] <= data["limit"][under]).all()
        assert table.eval("onset <= age and (works == 'no' or age >= 14)").all()


def test_a_rule_truncates_the_distribution_and_does_not_clip_it(rng):
    """Where ``y`` is missing, it is under a cap that says nothing else about it."""
    y = np.r_[rng.normal(size=4000), np.full(500, np.nan)]
    data = pd.DataFrame({"y": y, "cap": np.where(np.isnan(y), -1, 99)})
    fit = ehql.impute(data, rules="y <= cap", exclude="cap", seed=1)
    exact = stats.truncnorm(-np.inf, -1)
    drawn = fit.imputed("y").to_numpy().ravel()
    assert stats.kstest(drawn, exact.cdf).statistic < 1.63 / np.sqrt(np.sum(y <= -1))


@briefly
def test_two_parts_of_a_known_sum_have_their_conditional_distribution(rng):
    """For independent normals of variances 1 and 4, ``a`` given the sum is ``N(sum / 5, 0.8)``."""
    full = pd.DataFrame(rng.normal(0, [1, 2], (4000, 2)), columns=["a", "b"])
    data = full.mask(pd.Series(np.arange(4000) < 800), axis=0).assign(s=full.sum(axis=1))
    fit = ehql.impute(data, derived={"s": "a + b"}, seed=1, draws=40)
    residuals = fit.imputed("a").sub(data["s"][:800] / 5, axis=0)
    assert residuals.to_numpy().var() == pytest.approx(0.8, rel=0.08)
    assert residuals.mean(axis=1).cov(data["s"][:800]) / 5 == pytest.approx(0, abs=0.025)


@briefly
def test_a_known_product_needs_its_jacobian(rng):
    """For standard normal logarithms, ``log a`` given the product is centred at half of its own."""
    full = pd.DataFrame(rng.lognormal(0, 0.7, (4000, 2)), columns=["a", "b"])
    data = full.mask(pd.Series(np.arange(4000) < 800), axis=0).assign(p=full.prod(axis=1))
    fit = ehql.impute(data, derived={"p": "a * b"}, seed=1, draws=40)
    residuals = np.log(fit.imputed("a")).sub(np.log(data["p"][:800]) / 2, axis=0).to_numpy()
    assert residuals.mean() == pytest.approx(0, abs=0.035)
    assert residuals.var() == pytest.approx(0.49 / 2, rel=0.1)


PARTS = {
    "whole factors": ("a * b", lambda rng, size: rng.integers(1, 7, size)),
    "gaps in the scale": ("a + b", lambda rng, size: rng.choice([0, 1, 2, 3, 5, 10, 20], size)),
    "many zeros": (
        "a + b",
        lambda rng, size: rng.lognormal(1, 0.5, size).round(2) * (rng.random(size) < 0.6),
    ),
    "a ratio of near-copies": (
        "a / b",
        lambda rng, size: rng.lognormal(0, 0.5, (size[0], 1)) * rng.lognormal(0, 0.14, size),
    ),
}


@briefly
@pytest.mark.parametrize(("formula", "draw"), PARTS.values(), ids=PARTS)
def test_two_missing_inputs_keep_the_distribution_of_the_hidden_ones(rng, formula, draw):
    full = pd.DataFrame(draw(rng, (2000, 2)), columns=["a", "b"])
    data = full.mask(pd.Series(np.arange(2000) < 600), axis=0).assign(s=full.eval(formula))
    fit = ehql.impute(data, derived={"s": formula}, seed=1, draws=40)
    for name, column in full.items():
        imputed, hidden = fit.imputed(name).to_numpy(float), column[:600]
        # The hidden values are a sample, and so are those that the model is fitted to.
        allowed = 3 * np.sqrt(1 / 600 + 1 / 1400)
        assert imputed.mean() == pytest.approx(hidden.mean(), abs=allowed * column.std())
        zeros = column == 0
        assert np.mean(imputed == 0) == pytest.approx(zeros[:600].mean(), abs=allowed * zeros.std())
        assert column.nunique() > 7 or np.isin(imputed, column).mean() > 0.99


def test_boys_with_only_a_bmi_get_the_height_of_their_age(rng):
    peers.require("mice")
    boys = peers.dataset("mice", "boys")[["age", "hgt", "wgt", "bmi", "hc"]]
    hidden = (rng.random(len(boys)) < 0.15) & boys["bmi"].notna()
    data = boys.assign(hgt=boys["hgt"].mask(hidden), wgt=boys["wgt"].mask(hidden))
    fit = ehql.impute(data, derived={"bmi": "wgt / (hgt / 100)**2"}, seed=1)
    errors = np.array([(table["hgt"] - boys["hgt"])[hidden] for table in fit])
    # At one age height has an SD of 8 cm at most, so a draw and the truth differ by one of 11.
    assert fit.converged
    assert errors.std() < 11
    assert abs(errors.mean()) < 3 * 8 / np.sqrt(hidden.sum())


@pytest.mark.parametrize("asked_anyway", [True, False])
def test_a_blank_answer_is_evidence_only_if_the_question_was_put(rng, agrees, asked_anyway):
    full = studies.skipped(rng)[1]
    seen = full.assign(smoker=full["smoker"].mask(rng.random(2000) < 0.3))
    lost = (rng.random(2000) < 0.2) | (seen["smoker"].isna() & (not asked_anyway))
    seen["cigarettes"] = full["cigarettes"].mask(lost)
    fit = ehql.impute(seen, applies={"cigarettes": "smoker == 'yes'"}, seed=1)
    agrees(fit, full, lambda table: (table["smoker"] == "yes").mean(), 0.01)


def test_brackets_and_ordinary_missing_values_share_a_column(rng, agrees):
    full = studies.detection_limit(rng)[1].drop(columns="limit")
    edges, kind = np.array([np.nan, 0.5, 1, 2, np.nan]), rng.choice(3, 2000, p=[0.4, 0.5, 0.1])
    bracket = np.digitize(full["level"], edges[1:-1])
    low, high = (np.where(kind == 1, edges[bracket + k], np.nan) for k in (0, 1))
    seen = full.assign(level=full["level"].where(kind == 0), low=low, high=high)
    fit = ehql.impute(seen, censored={"level": ("low", "high")}, seed=1)
    # The exact values alone give a standard error of σ/√(2n).
    agrees(fit, full, lambda table: np.log(table["level"]).std(), 0.94 / np.sqrt(2 * 800))
    assert not any(table.eval("level < low or level > high").any() for table in fit)
    assert "carried through: censoring limits" in fit.summary()


def test_a_top_coded_skewed_tail_is_long_enough(rng, agrees):
    full = studies.detection_limit(rng)[1].drop(columns="limit")
    fit = ehql.impute(
        full.assign(level=full["level"].mask(full["level"] > 2)),
        censored={"level": (2, None)},
        seed=1,
    )
    agrees(fit, full, lambda table: np.log(table["level"]).std(), 0.025)


def test_bounds_for_a_group_hold_in_that_group(rng):
    seen = studies.subgroups(rng, 400)[0]
    high = seen.query("sex == 'female'")["weight"].max()
    fit = quick_fit(seen, {"weight": Aux(bounds=(None, high), where="sex == 'female'")}, m=40)
    tops = fit.long().groupby("sex")["weight"].max()
    assert tops["female"] == high < tops["male"]


def test_an_empty_derived_column_is_computed(rng):
    seen = studies.derived(rng, 200)[0].assign(bmi=np.nan, obese=np.nan)
    table = quick_fit(seen, derived={"bmi": studies.BMI, "obese": "bmi >= 30"}).complete()
    assert table["obese"].equals((table.eval(studies.BMI) >= 30).astype(float))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"wt": [np.nan, 1, 1, 1]}, {"weights": "wt"}, r"weights in 'wt' are missing in 30 rows"),
        ({"wt": [-1, 1, 1, 1]}, {"weights": "wt"}, "negative"),
        ({"wt": 0}, {"weights": "wt"}, "all zero"),
        ({"wt": "heavy"}, {"weights": "wt"}, "must be numbers"),
        ({}, {"weights": np.ones(120)}, "name of a column"),
        ({"home": [None, 1, 2, 3]}, {"cluster": "home"}, "cluster, 'home', is missing in 30 rows"),
        ({"home": 1}, {"cluster": "home"}, "one cluster"),
        ({}, {"applies": {"hours": "age > 0", "age": "hours > 0"}}, "circle through '(hours|age)'"),
        ({}, {"derived": {"total": "rent + total"}}, "circle through 'total'"),
        ({}, {"applies": {"hours": "works == 'no'"}}, "break applies for 'hours'.*right way round"),
        ({}, {"applies": {"hours": "works == 'ye'"}}, "Did you mean 'yes'"),
        ({}, {"derived": {"total": "rent + food"}}, "break derived for 'total'"),
        ({}, {"derived": {"works": "age > 14"}}, "numbers or booleans"),
        ({}, {"derived": {"bmi": "age"}}, "add it to the table empty"),
        ({}, {"rules": "onset > age"}, "break the rule 'onset > age'"),
        ({}, {"rules": "__import__('os')"}, "A rule"),
        ({}, {"censored": {"level": (2, 1)}}, "low limit above its high one"),
        ({}, {"censored": {"level": (None, "limits")}}, "Did you mean 'limit'"),
        ({}, {"censored": {"level": 0.5}}, "a low and a high limit"),
        ({}, {"censored": {"sector": (None, "a")}}, "unordered factor"),
        ({}, {"censored": {"age": (3.2, 3.8)}}, "must be a whole number"),
    ],
)
def test_a_mistake_is_named(rng, change, options, message):
    data = household(rng, 120, 0.1, 1)
    data = data.assign(**{name: np.resize(values, 120) for name, values in change.items()})
    with warnings.catch_warnings(action="ignore"), pytest.raises(EhqlError, match=message):
        ehql.impute(data, **options)


def test_a_row_that_nothing_satisfies_is_named(rng):
    data = pd.DataFrame(np.sort(rng.normal(size=(50, 3))), columns=list("abc")).rename(index=str)
    data.loc["7"] = [3, np.nan, 1]
    with pytest.raises(EhqlError, match=r"1 row \('7'\).*'b' must meet 'a <= b', 'b <= c'"):
        ehql.impute(data, rules=["a <= b", "b <= c"])


def test_a_few_observed_cells_that_break_a_declaration_are_kept(rng):
    seen = studies.skipped(rng, 400)[0]
    rows = seen.index[seen["smoker"] == "no"][:2]
    seen.loc[rows, "cigarettes"] = 5
    with pytest.warns(EhqlWarning, match=rf"in 2 rows \({rows[0]}, {rows[1]}\). They are kept"):
        fit = ehql.impute(seen, applies={"cigarettes": "smoker == 'yes'"}, seed=1)
    assert (fit.complete()["cigarettes"][rows] == 5).all()


def test_a_total_that_forces_an_absurd_part_is_doubted(rng):
    seen = studies.total(rng, 200)[1]
    seen.loc[0, ["rent", "total"]] = np.nan, 5
    with pytest.warns(EhqlWarning, match=r"forces 'rent' far from its observed values in 1 row"):
        ehql.impute(seen, derived={"total": "rent + food + other"}, seed=1)


def test_a_limit_informs_the_other_missing_values_of_its_row(rng, agrees):
    full = studies.normals(rng, 2000)[1]
    under = full["x0"] < -0.5
    seen = cases.lose(full, rng, x0=under, x1=0.3 * under)[0]
    fit = ehql.impute(seen, censored={"x0": (None, -0.5)}, seed=1)
    agrees(fit, full, lambda table: table["x1"][seen["x1"].isna()].mean(), 0.1)


def test_a_flag_of_censoring_is_no_predictor(rng, agrees):
    seen, full = studies.detection_limit(rng, limits=[0.8])
    seen = seen.assign(under=seen["level"].isna()).drop(columns="limit")
    fit = ehql.impute(seen, censored={"level": (0, 0.8)}, seed=1)
    agrees(fit, full, lambda table: np.log(table["level"]).mean(), 0.03)


def test_rows_with_a_missing_gate_stay_out_of_a_censored_columns_regression(rng):
    """Only those above the limit are seen to apply, so they would lift it."""
    full = studies.detection_limit(rng, 300)[1].drop(columns="limit")
    full["asked"] = 1.0 * (rng.random(300) < 0.6)
    full["level"] = full["level"].where(full["asked"] == 1)
    seen = cases.lose(full, rng, level=full["level"] < 0.8, asked=0.3)[0]
    declared = make_structure(seen, applies={"level": "asked == 1"}, censored={"level": (0, 0.8)})
    plan = make_plan(seen, make_request(seen, structure=declared), seed=1)
    [equation] = plan.steps[-1].patterns[0].equations
    assert equation.cells.rows.tolist() == seen.index[seen["asked"] == 1].tolist()


@pytest.mark.parametrize("copies", [1, 10])
@pytest.mark.parametrize("limits", [(50, 50), (50, 51), (None, 50), (52, None)])
def test_limits_may_lie_between_the_only_values_seen(copies, limits):
    data = pd.DataFrame({"a": [49, 51, None] * copies, "x": np.arange(3 * copies) % 7})
    cells = quick_fit(data, censored={"a": limits}, types={"a": "integer"}, draws=2).imputed("a")
    assert cells.equals(cells.clip(*limits).round())


def stays(rng):
    admitted, nights = rng.integers(1000, size=800), np.ceil(rng.lognormal(1.3, 0.6, 800))
    return pd.DataFrame({"admitted": admitted, "left": admitted + nights, "x": rng.normal(nights)})


def mean_stay(table):
    return (table["left"] - table["admitted"]).mean()


def test_a_limit_that_is_a_variable_of_its_own_still_predicts(rng, agrees):
    seen, full = cases.lose(stays(rng), rng, left=0.2)
    agrees(ehql.impute(seen, censored={"left": ("admitted", None)}, seed=1), full, mean_stay, 0.1)


def test_a_time_of_follow_up_does_not_predict_the_time_that_it_censors(rng, agrees):
    full = studies.detection_limit(rng)[1].drop(columns="limit")
    end = rng.uniform(0.3, 4, len(full))
    seen = cases.lose(full, rng, level=full["level"] > end)[0]
    seen["followed"] = np.minimum(full["level"], end)
    fit = ehql.impute(seen, censored={"level": ("followed", None)}, seed=1)
    agrees(fit, full, lambda table: np.log(table["level"]).mean(), 0.02)


def test_a_difference_of_near_copies_converges_where_both_are_missing(rng, agrees):
    seen, full = cases.lose(stays(rng), rng, admitted=0.2, left=0.2)
    seen["stay"] = seen["left"] - seen["admitted"]
    fit = ehql.impute(seen, derived={"stay": "left - admitted"}, seed=1)
    agrees(fit, full, mean_stay, 0.15)


def test_values_rounded_to_the_limit_do_not_draw_the_censored_ones_to_it(rng, agrees):
    full = studies.detection_limit(rng)[1].drop(columns="limit")
    full["level"] *= 2
    under = full["level"] < 1
    seen = full.assign(level=full["level"].round().mask(under))
    fit = ehql.impute(seen, censored={"level": (0, 1)}, types={"level": "continuous"}, seed=1)
    assert fit.imputed("level").max(axis=None) < 1
    agrees(fit, full, lambda table: table["level"][under].mean(), 0.03)
