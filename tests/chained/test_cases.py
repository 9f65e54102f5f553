"""Studies with a known answer, under default arguments."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import ehql
from ehql import Aux
from tests.support import cases, peers, studies

pytestmark = pytest.mark.filterwarnings("error")


def impute(data, aux=None, checked=True, **options):
    """An unordered or censored column is not ``checked``."""
    fit = ehql.impute(data, aux, model="chained", seed=1, **options)
    assert fit.converged
    checks = fit.checks()
    assert checks.empty != checked
    assert not checks["flagged"].any()
    return fit


def coefficient(formula, term):
    return lambda table: smf.ols(formula, table).fit().params[term]


def test_the_checks_flag_what_the_model_cannot_follow(rng):
    """No regression has a product of three columns, so that shows as uneven spread."""
    full = studies.normals(rng, 3000, lost=0, correlation=0)[1]
    full["y"] = rng.normal(full["x0"] * full["x1"] * full["x2"], 0.3)
    checks = ehql.impute(cases.lose(full, rng, y=0.3)[0], model="chained", seed=1).checks()
    flagged = checks[checks["flagged"]]
    assert set(flagged["column"]) == {"y"}
    assert "tail spread" in set(flagged["statistic"])


def test_a_curve_keeps_its_bend(rng, agrees):
    seen, full = studies.curve(rng)
    bend = coefficient("pay ~ age + I((age / 20)**2)", "I((age / 20) ** 2)")
    agrees(impute(seen), full, bend, 0.03)


def test_an_interaction_keeps_its_size(rng, agrees):
    seen, full = studies.interaction(rng)
    agrees(impute(seen), full, coefficient("y ~ treated * x", "treated:x"), 0.05)


def test_a_near_copy_stays_near(rng, agrees):
    seen, full = studies.near_copy(rng)
    agrees(impute(seen), full, lambda t: (t["after"] - t["before"]).std(), 0.012)


def test_forty_levels_keep_their_effect(agrees):
    seen, full = cases.many_levels(40)
    agrees(impute(seen), full, cases.explained, 0.012)


def test_a_weighted_median_repairs_the_weighted_mean(rng, agrees):
    seen, full = studies.weighted(rng)
    fit = impute(seen, {"lead": Aux(quantiles={0.5: 1})}, weights="wt")
    agrees(fit, full, lambda t: np.average(t["lead"], weights=t["wt"]), 0.03)
    assert fit.mechanism("lead").loc["lead", "ci_high"] < 1


def test_each_group_gets_its_own_selection(rng, agrees):
    seen, full = studies.subgroups(rng)
    medians = {"female": 70, "male": 84}
    aux = [Aux(quantiles={0.5: value}, where=f"sex == '{sex}'") for sex, value in medians.items()]
    fit = impute(seen, {"weight": aux})
    agrees(fit, full, lambda t: t.groupby("sex")["weight"].mean().diff().iloc[1], 1.5)
    women, men = fit.mechanism("weight").to_dict("records")
    assert women["ci_low"] > 1 > men["ci_high"]


def test_shares_bring_back_a_shy_level(rng, agrees):
    seen, full = studies.shy_level(rng)
    fit = impute(seen, {"party": Aux(shares={"a": 0.5, "b": 0.35, "c": 0.15})}, checked=False)
    agrees(fit, full, lambda t: (t["party"] == "c").mean(), 0.012)
    odds = fit.mechanism("party", level=0.99).loc["party = c"]
    assert odds["ci_low"] < (0.7 / 0.3) / (0.15 / 0.85) < odds["ci_high"]


def test_only_smokers_get_cigarettes(rng, agrees):
    seen, full = studies.skipped(rng)
    fit = impute(seen, applies={"cigarettes": "smoker == 'yes'"})
    agrees(fit, full, lambda t: t["cigarettes"].fillna(0).mean(), 0.1)
    per_head = np.mean([table["cigarettes"].fillna(0).mean() for table in fit])
    for formula in ("cigarettes.fillna(0) ~ 1", "np.nan_to_num(`cigarettes`) ~ 1"):
        assert fit.pool(formula)["estimate"].iloc[0] == pytest.approx(per_head)
    for table in fit:
        assert table["cigarettes"].notna().equals(table["smoker"] == "yes")


def test_a_derived_column_keeps_its_formula(rng, agrees):
    seen, full = studies.derived(rng)
    fit = impute(seen, derived={"bmi": studies.BMI})
    agrees(fit, full, lambda t: t["bmi"].std(), 0.1)
    for table in fit:
        assert table["bmi"].to_numpy() == pytest.approx(table.eval(studies.BMI), rel=1e-12)


def test_parts_add_up_to_their_known_total(rng, agrees):
    seen, full = studies.total(rng)
    fit = impute(seen, derived={"total": "rent + food + other"})
    agrees(fit, full, lambda t: t["other"].mean(), 1.0)
    agrees(fit, full, lambda t: t["food"].corr(t["other"]), 0.025)
    assert all(table.eval("rent + food + other == total").all() for table in fit)


def test_values_under_a_detection_limit(rng, agrees):
    seen, full = studies.detection_limit(rng)
    fit = impute(
        seen, {"level": Aux(bounds=(0, None))}, checked=False, censored={"level": (None, "limit")}
    )
    agrees(fit, full, lambda t: np.log(t["level"]).mean(), 0.025)
    agrees(fit, full, coefficient("np.log(level) ~ x", "x"), 0.025)
    cells = fit.imputed("level")
    assert (cells > 0).all(axis=None)
    assert cells.le(seen["limit"][cells.index], axis=0).all(axis=None)


def test_a_censored_slope_is_survregs(rng):
    """Two estimates of the same data differ by less than either's standard error."""
    peers.require("survival")
    seen, _ = studies.detection_limit(rng)
    fit = impute(seen, checked=False, censored={"level": (None, "limit")})
    ours, (estimates, errors) = fit.pool("np.log(level) ~ x"), peers.survreg(seen)
    assert (abs(ours["estimate"] - estimates) < errors).all()
    assert ours["std_error"].to_numpy() == pytest.approx(errors, rel=0.35)


def test_onset_never_follows_age(rng, agrees):
    seen, full = studies.onset(rng)
    fit = impute(seen, rules=["onset <= age"])
    agrees(fit, full, lambda t: (t["age"] - t["onset"]).mean(), 0.15)
    assert all((table["onset"] <= table["age"]).all() for table in fit)


def test_schools_keep_their_share_of_the_variance(rng, agrees):
    def within_share(table):
        return table.groupby("school")["score"].var().mean() / table["score"].var()

    seen, full = studies.schools(rng)
    fit = impute(seen, cluster="school")
    agrees(fit, full, within_share, 0.02)
    agrees(fit, full, coefficient("score ~ budget", "budget"), 0.06)
    assert all(table.groupby("school")["budget"].nunique().max() == 1 for table in fit)
    assert fit.pool("score ~ budget")["df"].max() < 150


def test_a_nonignorable_income_of_workers_in_a_weighted_clustered_survey(rng, agrees):
    def mean_income(table):
        workers = table.dropna(subset="income")
        return np.average(workers["income"], weights=workers["wt"])

    seen, full = studies.survey(rng)
    workers = full.dropna()
    median = np.quantile(workers["income"], 0.5, weights=workers["wt"], method="inverted_cdf")[()]
    design = {"weights": "wt", "cluster": "psu", "applies": {"income": "works == 'yes'"}}
    fit = impute(seen, {"income": Aux(quantiles={0.5: median})}, **design)
    agrees(fit, full, mean_income, 1500)
    assert mean_income(full) - mean_income(seen) > 2500
    assert all(table["income"].notna().equals(table["works"] == "yes") for table in fit)
    assert "among the rows where it applies (works == 'yes')" in fit.summary()
