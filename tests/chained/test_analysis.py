"""Imputations that are compatible with the user's own regression."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit, ndtr

import ehql
from ehql import Aux, EhqlError
from ehql._analysis.pooling.cox import RiskSets
from ehql._analysis.pooling.rubin import analyse
from ehql._chained.fitted.parameters import parameters_of
from ehql._fit import record_of
from tests.support import analyses, studies
from tests.support.fits import quick_fit

pytestmark = pytest.mark.filterwarnings("ignore::ehql.EhqlWarning")


def imputed(seen, formula, aux=None, **options):
    return quick_fit(seen, aux, analysis=formula, **{"m": 10, "draws": 25, "warmup": 8} | options)


def assert_survives(fit, full, formula, term, at_most, **options):
    """It differs from the estimate with nothing lost by the spread between the tables."""
    values = [analyse(table, formula, **options).loc[term, "estimate"] for table in fit]
    error = np.std(values, ddof=1) * np.sqrt(1 + 1 / len(values))
    assert error < at_most
    whole = analyse(full, formula, **options).loc[term, "estimate"]
    assert np.mean(values) == pytest.approx(whole, abs=3 * error)


@pytest.mark.parametrize("loss", ["", "_mar", "_mnar"])
@pytest.mark.parametrize("name", ["marker_by_arm", "survival", "curved_risk"])
def test_the_coefficient_survives(name, loss, rng):
    case = analyses.CASES[name + loss]
    seen, full = analyses.replace(case, rows=6000).sample(rng)
    fit, [term] = imputed(seen, case.formula, case.aux), case.truth
    # A curve is hard to see where its lower arm is hidden.
    at_most = 0.12 if name + loss == "curved_risk_mnar" else 0.04
    assert_survives(fit, full, case.formula, term, at_most, family=case.family)


def test_a_covariate_has_its_exact_distribution_given_the_outcome(rng):
    """Where y = x² + noise is 4, x is near 2 or -2, which no regression of x on y can say."""
    x = rng.normal(size=20_000)
    data = pd.DataFrame({"x": x, "y": rng.normal(x * x, 0.7)})
    data.loc[:999, "x"] = np.nan
    fit = imputed(data, "y ~ x + I(x ** 2)", m=2, draws=2, warmup=1)
    rows = pd.DataFrame({"x": np.full(4000, np.nan), "y": 4.0})
    drawn = np.concatenate([table["x"] for table in fit.apply(rows, seed=1)])
    grid = np.linspace(0, 4, 2001)
    density = np.exp(-(grid**2) / 2 - (4 - grid**2) ** 2 / (2 * 0.49))
    mean = grid @ density / density.sum()
    assert np.mean(drawn > 0) == pytest.approx(0.5, abs=0.06)
    assert np.abs(drawn).mean() == pytest.approx(mean, abs=0.02)
    spread = np.sqrt((grid - mean) ** 2 @ density / density.sum())
    assert np.abs(drawn).std() == pytest.approx(spread, rel=0.08)


def outcome_coefficients(data, formula):
    """At the mode of the outcome's regression, in the data's units, with their standard errors."""
    rows = data.assign(x=data["x"].mask(data.index == 0))
    response = formula.partition("(")[2].partition(",")[0] or "ill"
    fit = imputed(rows, formula, predictors={response: "x + z"}, m=2, draws=2, warmup=1)
    parameters = parameters_of(record_of(fit))
    model = parameters.fitted(
        (parameters.model.outcome.name, frozenset()), np.random.default_rng(1)
    )
    [regression], labels = model.regressions, parameters.model.labels
    names = [labels[row][0] for row in regression.equation.terms.first]
    spreads = [parameters.model.codings[name].spread for name in names]
    found = np.array([regression.mode, np.sqrt(regression.normal.variances())])
    return pd.DataFrame(found[:, regression.knots :] / spreads, columns=names)[
        ["x", "z"]
    ].to_numpy()


def test_the_outcomes_regression_is_the_logistic_one(rng):
    data = analyses.curved_risk(rng, 3000)
    peer = sm.Logit(data["ill"], sm.add_constant(data[["x", "z"]])).fit(disp=False)
    estimates, errors = outcome_coefficients(data, "ill ~ x + z")
    assert estimates == pytest.approx(peer.params[1:], abs=0.15 * errors.min())
    assert errors == pytest.approx(peer.bse[1:], rel=0.02)


def test_the_outcomes_regression_is_coxs(rng):
    data = analyses.survival(rng, 3000)
    sets = RiskSets(data["time"].to_numpy(), data["died"].to_numpy())
    peer = sets.maximise(data[["x", "z"]].to_numpy())
    estimates, errors = outcome_coefficients(data, "Surv(time, died) ~ x + z")
    assert -estimates == pytest.approx(peer.coefficients, abs=0.25 * errors.min())
    exact = np.sqrt(np.linalg.inv(peer.likelihood.information).diagonal())
    assert errors == pytest.approx(exact, rel=0.03)


def test_a_factor_and_the_outcome_may_be_missing_too(rng):
    n = 6000
    full = pd.DataFrame({"x": rng.normal(size=n), "g": rng.choice(["a", "b", "c"], n)})
    full["y"] = rng.normal(full["x"] * full["g"].map({"a": -1, "b": 0, "c": 1}))
    seen = studies.lose(full, rng, x=0.3, g=0.3, y=0.3)[0]
    assert_survives(imputed(seen, "y ~ x * g"), full, "y ~ x * g", "x:g[T.c]", 0.06)


def test_a_derived_covariate_carries_the_outcome_to_its_inputs(rng):
    full = studies.derived(rng, 5000)[1]
    full["ill"] = 1 * (rng.random(5000) < expit(0.05 * (full["bmi"] - 25) ** 2 - 1.5))
    seen = studies.lose(full, rng, height=0.3, weight=0.3)[0]
    seen["bmi"] = seen["bmi"].where(seen.notna().all(axis=1) | (rng.random(5000) < 0.3))
    formula = "ill ~ bmi + I(bmi ** 2)"
    fit = imputed(seen, formula, derived={"bmi": studies.BMI})
    assert_survives(fit, full, formula, "I(bmi ** 2)", 0.004, family="binomial")


def test_a_censored_covariate_keeps_its_limits_and_its_slope(rng):
    seen, full = studies.detection_limit(rng, 5000)
    seen["y"] = full["y"] = rng.normal(np.log(full["level"]) * full["x"])
    formula = "y ~ np.log(level) * x"
    fit = imputed(seen, formula, censored={"level": (0, "limit")})
    assert all((t["level"] <= t["limit"])[seen["level"].isna()].all() for t in fit)
    assert_survives(fit, full, formula, "np.log(level):x", 0.03)


def test_a_clusters_covariate_answers_for_all_its_rows(rng):
    school, budget = np.repeat(np.arange(400), 10), rng.normal(size=400)
    full = pd.DataFrame({"school": school, "budget": budget[school], "x": rng.normal(size=4000)})
    full["y"] = rng.normal(full["x"] * full["budget"] + rng.normal(0, 0.3, 400)[school])
    seen = full.assign(budget=full["budget"].mask(school % 2 == 0))
    fit = imputed(seen, "y ~ x * budget", cluster="school")
    assert (fit.complete().groupby("school")["budget"].nunique() == 1).all()
    assert_survives(fit, full, "y ~ x * budget", "x:budget", 0.04)


@pytest.mark.parametrize("part", ["time", "died"])
def test_half_of_an_outcome_still_tells_of_the_covariate(part, rng):
    full, gone = analyses.survival(rng, 4000), rng.random(4000) < 0.3
    seen, formula = studies.lose(full, rng, x=gone, **{part: gone})[0], "Surv(time, died) ~ x + z"
    assert_survives(imputed(seen, formula), full, formula, "x", 0.04)


def test_a_response_may_be_derived_from_a_covariate(rng):
    full = pd.DataFrame({"pre": rng.normal(size=3000)})
    full["post"] = rng.normal(0.8 * full["pre"], 0.6)
    full["change"] = full["post"] - full["pre"]
    seen = studies.lose(full, rng, pre=0.4)[0].assign(change=np.nan)
    fit = imputed(seen, "change ~ pre", derived={"change": "post - pre"})
    assert_survives(fit, full, "change ~ pre", "pre", 0.02)


def test_a_missing_outcome_follows_an_exchange(rng):
    full = pd.DataFrame(rng.normal(size=(3000, 2)), columns=["a", "b"])
    full = full.assign(total=full["a"] + full["b"], y=rng.normal(full["a"] - full["b"], 0.5))
    seen = full.mask((rng.random((3000, 1)) < 0.3) & (full.columns != "total"))
    fit = imputed(seen, "y ~ a + b", derived={"total": "a + b"})
    assert_survives(fit, full, "y ~ a + b", "a", 0.02)


@pytest.mark.parametrize("response", ["I(y > 1)", "abs(y)"])
def test_the_response_is_the_expression_and_not_its_column(response, rng):
    full = pd.DataFrame({"x": rng.normal(size=4000)})
    full["y"] = (
        rng.normal(full["x"] + 1) if "I" in response else rng.normal(0, np.exp(full["x"] / 2))
    )
    seen = studies.lose(full, rng, x=0.4, y=(full["y"] < 0.6) * ("I" in response))[0]
    fit = imputed(seen, f"{response} ~ x", censored={"y": (None, 0.6)} if "I" in response else None)
    assert_survives(fit, full, f"I(1.0 * {response}) ~ x", "x", 0.015)


def test_an_analysis_needs_some_whole_outcomes(rng):
    data = analyses.survival(rng, 100)
    data["time"] = data["time"].mask(data["died"] == 1)
    with pytest.raises(EhqlError, match="No row has both a time and its event"):
        imputed(data, "Surv(time, died) ~ x")


def test_known_values_are_met_with_weights(rng):
    full = analyses.survival(rng, 4000).assign(wt=lambda t: np.where(t["z"] > 0, 3.0, 1.0))
    seen = studies.lose(full, rng, x=ndtr(-0.5 - 1.3 * full["x"]))[0]
    aux = {"x": Aux(cdf={0: (share := np.average(full["x"] <= 0, weights=full["wt"]))})}
    fit = imputed(seen, "Surv(time, died) ~ x + z", aux, weights="wt")
    found = np.mean([np.average(t["x"] <= 0, weights=t["wt"]) for t in fit])
    assert found == pytest.approx(share, abs=3 * 0.009 / np.sqrt(10))


def test_a_saved_fit_applies_and_is_checked_under_its_analysis(rng, tmp_path):
    case = analyses.CASES["curved_risk_mar"]
    fit = imputed(seen := case.sample(rng)[0], case.formula, m=2)
    fit.save(tmp_path / "fit.ehql")
    loaded = ehql.load(tmp_path / "fit.ehql")
    pd.testing.assert_frame_equal(loaded.apply(seen, 1)[1], fit.apply(seen, 1)[1])
    pd.testing.assert_frame_equal(loaded.terms("x"), fit.terms("x"))
    assert len(loaded.checks()) > 10
    assert not loaded.checks()["flagged"].any()
    assert "coefficient(I(x ** 2))" in loaded.diagnostics().index
    assert "- x: z; with curves, a varying spread; the outcome, through" in loaded.summary()


def test_a_term_that_imputed_values_could_leave_undefined_is_refused(rng):
    data = pd.DataFrame({"x": np.r_[np.nan, rng.normal(9, 1, 99)], "y": rng.normal(size=100)})
    with pytest.raises(
        EhqlError, match=r"np.log\(x - 5\) cannot be computed where 'x' is .*bounds"
    ):
        imputed(data, "y ~ np.log(x - 5)")
    assert (
        imputed(data, "y ~ np.log(x - 5)", {"x": Aux(bounds=(5.1, None))})
        .imputed("x")
        .min(axis=None)
        >= 5.1
    )
