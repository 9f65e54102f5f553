"""Cox regression, offsets and shared spline bases, against R and exact answers."""

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import ehql
from ehql import EhqlError, EhqlWarning
from ehql._analysis.pooling.cox import RiskSets
from ehql._analysis.pooling.rubin import analyse, pool
from ehql._analysis.pooling.survey import Survey
from ehql._analysis.pooling.wald import wald_test
from ehql._cli import main
from tests.support import peers

FORMULA = "Surv(time, died) ~ x + g + offset(0.3 * z)"
IN_R = FORMULA.replace("Surv", "survival::Surv")


@pytest.fixture(scope="module")
def table():
    rng, n = np.random.default_rng(0), 240
    x, z = rng.normal(size=(2, n))
    death, leaving = rng.exponential(np.exp(-x - 0.5 * z)), rng.exponential(2, n)
    columns = {"time": np.minimum(death, leaving).round(1), "died": 1 * (death < leaving)}
    design = {"w": rng.uniform(0.3, 3, n), "h": np.arange(n) % 3, "psu": np.arange(n) % 30}
    return pd.DataFrame(columns | design | {"x": x, "z": z, "g": rng.choice(list("abc"), n)})


@pytest.fixture(scope="module")
def tables(table):
    noise = np.random.default_rng(1).normal(size=(5, len(table))) * (table.index < 80)
    return [table.assign(x=table["x"] + each) for each in noise]


def flat(result, *more):
    return result[["estimate", "std_error", *more]].to_numpy().ravel("F")


def test_pooling_and_testing_are_those_of_mice(tables):
    peers.require("mitml")
    code = f"""
    fits <- lapply(split(data, data$m), function(d) survival::coxph({IN_R}, d))
    pooled <- summary(mice::pool(mice::as.mira(fits)))
    test <- mitml::testConstraints(
      qhat = sapply(fits, coef), uhat = simplify2array(lapply(fits, vcov)),
      constraints = c("gb", "gc"), df.com = fits[[1]]$nevent - 3
    )
    c(unlist(pooled[c(2, 3, 1), c("estimate", "std.error", "df")]), test$test[1:4])
    """
    theirs = peers.run(code, pd.concat(t.assign(m=m) for m, t in enumerate(tables)))
    assert_allclose(flat(pool(tables, FORMULA), "df"), theirs[:9], rtol=1e-6)
    assert_allclose(wald_test(tables, FORMULA, FORMULA.replace("+ g", "")), theirs[9:], rtol=1e-5)


def test_a_survey_gives_what_svycoxph_gives(table):
    peers.require("survey")
    code = f"""
    design <- survey::svydesign(~psu, strata = ~h, weights = ~w, data = data)
    fit <- survey::svycoxph({IN_R}, subset(design, z > -1))
    c(coef(fit)[c(2, 3, 1)], sqrt(diag(vcov(fit)))[c(2, 3, 1)])
    """
    ours = analyse(table, FORMULA, survey=Survey("w", "h", "psu", "z > -1"))
    assert_allclose(flat(ours), peers.run(code, table), rtol=1e-6)


def test_the_weighted_likelihood_is_that_of_coxph(table):
    peers.require("survival")
    code = """
    fit <- survival::coxph(survival::Surv(time, died) ~ x + z, data, weights = w, robust = FALSE)
    c(coef(fit), fit$loglik[2], solve(vcov(fit)))
    """
    sets, x = RiskSets(*table[["time", "died", "w"]].to_numpy().T), table[["x", "z"]].to_numpy()
    mode = sets.maximise(x, start=np.array([9.0, -9.0]))
    at = sets.likelihood(x, mode.coefficients)
    ours = [*mode.coefficients, at.value, *at.information.ravel()]
    assert_allclose(ours, peers.run(code, table), rtol=1e-6)


@pytest.mark.parametrize(
    ("written", "event"),
    [("died == 1", True), ("died + 1", 2), ("state", "dead"), ("`has died`", True)],
)
def test_the_event_may_be_coded_in_any_way(table, written, event):
    coded = {"state": np.where(table["died"], "dead", "alive"), "has died": table["died"] == 1}
    ours = analyse(table.assign(**coded), f"Surv(time, {written}) ~ 0 + g + x", exponentiate=True)
    plain = analyse(table, "Surv(time, died) ~ g + x")
    assert_allclose(np.log(ours["estimate"]), plain["estimate"])
    assert (ours.attrs["response"], ours.attrs["event"]) == (written, event)


def test_a_test_against_no_terms_is_the_square_of_t(table):
    estimate, error = flat(analyse(table, "Surv(time, died) ~ x"))
    tested = wald_test([table] * 2, "Surv(time, died) ~ x", "Surv(time, died) ~ 1")
    assert tested["statistic"] == pytest.approx((estimate / error) ** 2)


@pytest.mark.parametrize("term", ["I((died == 0) & (z > 0))", "I(-time)"])
def test_a_monotone_likelihood_names_its_term(table, term):
    with pytest.warns(EhqlWarning, match=r"zero or infinite for 'I\([^']*', as"):
        analyse(table, f"Surv(time, died) ~ x + {term}")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Surv(time, 0 * died) ~ x", {}, "no events"),
        ("Surv(time - 1, died) ~ x", {}, "'time - 1' is negative in"),
        ("Surv(time, h) ~ x", {}, "two values, and it has 0, 1, 2"),
        ("Surv(time, g) ~ x", {}, "g == 'c'"),
        ("Surv(g, died) ~ x", {}, "must be a number"),
        ("Surv(z, time, died) ~ x", {}, "Delayed entry"),
        ("Surv(time, died) ~ 1", {}, "nothing to estimate"),
        ("Surv(time, time > 1) ~ I(time < 0.5)", {}, "constant among the rows at risk"),
        ("Surv(time, died) ~ x", {"family": "poisson"}, "leave out family"),
        ("z ~ x:offset(w)", {}, "a term of its own"),
        ("z ~ 0 + offset(w)", {}, "no term to estimate"),
        ("z ~ bs(x)", {}, "needs df or knots"),
    ],
)
def test_mistakes(table, formula, options, message):
    with pytest.raises(EhqlError, match=message):
        analyse(table, formula, **options)


def test_offsets_and_natural_splines_are_those_of_r(table):
    peers.require("survey")
    code = """
    model <- died ~ splines::ns(x, df = 3) + offset(log(w))
    design <- survey::svydesign(~psu, weights = ~w, data = data)
    weighted <- survey::svyglm(model, design, family = quasipoisson)
    fits <- list(lm(model, data), glm(model, poisson, data), weighted)
    sapply(fits, function(fit) c(coef(fit), sqrt(diag(vcov(fit)))))
    """
    ways = {}, {"family": "poisson"}, {"family": "poisson", "survey": Survey("w", psu="psu")}
    ours = [flat(analyse(table, "died ~ ns(x, df=3) + offset(log(w))", **way)) for way in ways]
    assert_allclose(np.ravel(ours), peers.run(code, table), rtol=1e-5)


@pytest.mark.parametrize(
    "spline", ["bs(z, 5)", "bs(z, knots=[0, 0], degree=2)", "bs(z, df=3, degree=0).iloc[:, 1:]"]
)
def test_a_spline_in_a_complete_column_is_patsys_on_the_rows_analysed(tables, table, spline):
    ours = pool(tables, f"w ~ {spline}", survey=Survey(subset="h > 0"), observed=table)
    y, x = patsy.dmatrices(f"w ~ {spline}", table[table["h"] > 0])
    assert_allclose(ours["estimate"], np.linalg.lstsq(x, y)[0].ravel())


@pytest.mark.parametrize("spline", ["bs(x, df=5)", "cr(x, df=3, constraints='center')"])
def test_all_tables_share_the_knots_of_the_observed_values(tables, table, spline):
    observed = table.assign(x=table["x"].mask(table.index < 80))
    tables = [t.assign(x=t["x"].clip(observed["x"].min(), observed["x"].max())) for t in tables]
    basis = patsy.dmatrix(spline, observed.dropna()).design_info
    each = [np.linalg.lstsq(patsy.dmatrix(basis, t), t["z"])[0] for t in tables]
    assert_allclose(pool(tables, f"z ~ {spline}", observed=observed)["estimate"], np.mean(each, 0))


def test_a_line_is_nested_in_a_spline_beyond_its_knots(tables, table):
    full, reduced = "Surv(time, died) ~ bs(x, df=4)", "Surv(time, died) ~ x"
    observed = table.assign(x=table["x"].mask(table.index < 80))
    assert wald_test(tables, full, reduced, observed=observed)["df1"] == 3


def test_a_fit_and_the_shell_pool_it(table, tmp_path, capsys):
    data = table[["time", "died", "x"]].assign(x=table["x"].mask(table.index < 40))
    fit = ehql.impute(data, m=3, seed=1, backend="numpy")
    formula = "Surv(time, died) ~ ns(x, df=2)"
    with pytest.warns(ehql.EhqlWarning, match="cannot hold a Cox model"):
        assert_frame_equal(fit.pool(formula), pool(list(fit), formula, observed=data))
    fit.save(path := tmp_path / "fit.ehql")
    assert main(["pool", str(path), formula, "--exponentiate"]) == 0
    assert main(["pool", str(path), formula, "--reduced", "Surv(time, died) ~ x"]) == 0
    assert "Event: died = 1" in capsys.readouterr().err
