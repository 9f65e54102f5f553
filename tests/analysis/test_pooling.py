import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from pandas.testing import assert_frame_equal

from ehql import EhqlError, EhqlWarning
from ehql._analysis.pooling.estimates import as_estimates
from ehql._analysis.pooling.rubin import analyse, pool
from ehql.datasets import nhanes
from tests.analysis.conftest import lacking

pytestmark = pytest.mark.filterwarnings("error::ehql.EhqlWarning", "error::RuntimeWarning")

X = "age + bmi + income_ratio"
# Each model as ehql takes it, and as R does.
MODELS = {
    "lm": (f"np.log(lead) ~ sex + {X}", {}, f"lm(log(lead) ~ sex + {X}, d)"),
    "agree": ("lead ~ age", {}, "lm(lead ~ age, d)"),
    "logit": (f"sex ~ {X}", {"family": "binomial"}, f"glm(sex ~ {X}, binomial, d)"),
    "poisson": (
        f"household_size ~ {X}",
        {"family": "poisson"},
        f"glm(household_size ~ {X}, poisson, d)",
    ),
    "gamma": ("bmi ~ age", {"family": "gamma"}, "glm(bmi ~ age, Gamma, d, epsilon = 1e-14)"),
    "large": (f"lead ~ {X}", {"df_complete": np.inf}, f"lm(lead ~ {X}, d)"),
}


@pytest.fixture(scope="module")
def tables():
    """Five completions of 300 rows, by hot deck."""
    rows = nhanes().head(300).drop(columns="education")
    rng = np.random.default_rng(0)

    def donors(name):
        return pd.Series(rng.choice(rows[name].dropna(), len(rows)))

    return [rows.fillna({c: donors(c) for c in ("bmi", "income_ratio")}) for _ in range(5)]


@pytest.fixture(scope="module")
def mice(tables, tmp_path_factory):
    if not shutil.which("Rscript"):
        lacking("R")
    folder = tmp_path_factory.mktemp("mice")
    pd.concat(tables, keys=range(5), names=["imp", "id"]).to_csv(folder / "long.csv")
    lines = [
        'if (!requireNamespace("mice", quietly = TRUE)) quit(status = 77)',
        'long <- read.csv("long.csv", stringsAsFactors = TRUE)',
        "floor <- is.finite(mice::pool.scalar(c(1, 1), c(1, 1))$df)",
    ]
    for name, (_, options, call) in MODELS.items():
        dfcom = "Inf" if "df_complete" in options else "NULL"
        lines += [
            f"p <- mice::pool(lapply(split(long, long$imp), function(d) {call}), dfcom = {dfcom})",
            "s <- summary(p, conf.int = TRUE)",
            "s <- cbind(s[c('estimate', 'std.error', 'df', 'p.value', '2.5 %', '97.5 %')],",
            "           fmi = p$pooled$fmi, share = p$pooled$lambda, floor = floor)",
            f"write.csv(s, '{name}.csv', row.names = FALSE)",
        ]
    (folder / "pool.R").write_text("\n".join(lines))
    run = subprocess.run(["Rscript", "pool.R"], cwd=folder, capture_output=True, text=True)
    if run.returncode == 77:
        lacking("mice")
    assert run.returncode == 0, run.stderr
    return {name: pd.read_csv(folder / f"{name}.csv") for name in MODELS}


@pytest.mark.parametrize("name", MODELS)
def test_equals_mice(tables, mice, name):
    formula, options, _ = MODELS[name]
    theirs = mice[name]
    if not theirs["floor"].all() and (theirs["share"] < 1e-4).any():
        pytest.skip("this mice has no floor under the between-imputation share")
    ours = pool(iter(tables), formula, **options)
    np.testing.assert_allclose(ours, theirs.drop(columns=["share", "floor"]), rtol=1e-6)


def returning(*results):
    """Stand-in tables, and an analysis that gives these results in turn."""
    return range(len(results)), results.__getitem__


def test_rubins_rules_by_hand():
    # B = 1 and T = 2 + 4/3, so that the between share is 0.4.
    result = pool(*returning((1, 1), (2, 2), (3, 3)), level=0.9)
    assert result.index.name == "term"
    assert list(result) == ["estimate", "std_error", "df", "p_value", "ci_low", "ci_high", "fmi"]
    row = result.loc["value"]
    assert [row.estimate, row.std_error**2, row.df] == pytest.approx([2, 10 / 3, 12.5])
    assert row.fmi == pytest.approx(0.4 + 1.2 / 15.5)
    assert (row.ci_high - 2) / row.std_error == pytest.approx(1.7764, abs=1e-4)
    small = pool(*returning((1, 1), (2, 2), (3, 3)), df_complete=10)
    assert small.df.item() == pytest.approx(1 / (1 / 12.5 + 13 / 66))


def test_a_constant_with_no_variance_has_a_point_interval():
    row = pool(*returning(*[(0.1, 0)] * 3)).iloc[0]
    assert row.std_error == 0
    assert row.ci_low == row.ci_high == pytest.approx(0.1)


@pytest.mark.parametrize(
    "second",
    [
        ({"b": 5, "a": 2}, {"a": 1, "b": 4}),
        (pd.Series({"a": 2, "b": 5}, dtype="Int64"), [1, 4]),
        ({"a": 2, "b": 5}, np.array([[1, 0.5], [0.5, 4]])),
        ({"a": 2, "b": 5}, pd.DataFrame([[0.5, 4], [1, 0.5]], ["b", "a"], ["a", "b"])),
    ],
)
def test_results_are_matched_by_name(second):
    result = pool(*returning(({"a": 0, "b": 5}, {"a": 1, "b": 4}), second))
    assert result.estimate.to_dict() == {"a": 1, "b": 5}
    assert result.std_error.tolist() == pytest.approx([2, 2])


def test_a_statsmodels_result_pools_as_its_formula_does(tables):
    formula = f"lead ~ race + {X}"
    assert_frame_equal(pool(tables, lambda t: smf.ols(formula, t).fit()), pool(tables, formula))


def test_a_multinomial_result_has_a_term_for_each_outcome(tables):
    fit = smf.mnlogit("household_size ~ age", tables[0]).fit(disp=False)
    row = analyse(tables[0], lambda t: fit).loc["2: age"]
    assert [row.estimate, row.std_error] == [fit.params.loc["age", 2], fit.bse.loc["age", 2]]


def test_analyse_takes_the_complete_cases():
    fit = smf.ols(f"lead ~ {X}", nhanes()).fit()
    expected = np.c_[fit.params, fit.bse, [fit.df_resid] * 4, fit.pvalues, fit.conf_int()]
    result = analyse(nhanes(), f"lead ~ {X}")
    np.testing.assert_allclose(result.drop(columns="fmi"), expected, rtol=1e-8)
    assert result.fmi.isna().all()


@pytest.mark.parametrize("analysis", ["lead ~ age", lambda t: smf.ols("lead ~ age", t).fit()])
def test_dropped_rows_warn_once(tables, analysis):
    holed = [t.assign(age=t.age.mask(t.index < 7)) for t in tables]
    with pytest.warns(EhqlWarning, match="left out 7 rows") as caught:
        result = pool(holed, analysis)
    assert len(caught) == 1
    assert_frame_equal(result, pool([t[7:] for t in tables], analysis))


def test_a_changed_baseline_is_not_pooled():
    table = pd.DataFrame({"y": [1, 2, 4, 8], "g": list("aacc")})
    with pytest.raises(EhqlError, match=r"terms differ.*g\[a\]"):
        pool([table, table.replace("a", "b")], "y ~ g")


@pytest.mark.parametrize(
    ("results", "message"),
    [
        ([(1, 1)], "at least two"),
        ([({"a": 1}, 1), ({"b": 1}, 1)], "terms differ"),
        ([1.0], "must return"),
        ([([1, 2], [1, 2, 3])], "2 estimates"),
        ([({"a": 1}, {"b": 1})], "same names"),
        ([(1, -1)], "no usable result"),
        ([(np.nan, 1)], "no usable result"),
        ([("a", 1)], "not numbers"),
    ],
)
def test_bad_results(results, message):
    with pytest.raises(EhqlError, match=message):
        pool(*returning(*results))


@pytest.mark.parametrize(
    ("analysis", "options", "message"),
    [
        ("lead ~ age", {"level": 95}, "level must"),
        ("lead ~ age", {"quantile": 1}, "quantile must"),
        ("lead ~ age", {"df_complete": 0}, "df_complete must"),
        ("lead ~ age", {"family": "binomal"}, "Did you mean 'binomial'"),
        ("lead ~ age", {"family": "gamma", "quantile": 0.5}, "not both"),
        (len, {"family": "gamma"}, "apply to a formula"),
        (3, {}, "must be a formula"),
        (lambda t: smf.ols("lead ~ age + I(2 * age)", t).fit(), {}, "rank deficient"),
    ],
)
@pytest.mark.filterwarnings("ignore:The design matrix is rank")
def test_bad_options(tables, analysis, options, message):
    with pytest.raises(EhqlError, match=message):
        pool(tables, analysis, **options)


def test_a_cluster_robust_result_has_its_clusters_degrees_of_freedom(tables):
    def clustered(table):
        groups = {"groups": np.arange(len(table)) % 6}
        return smf.ols("lead ~ bmi", table).fit(cov_type="cluster", cov_kwds=groups)

    assert analyse(tables[0], clustered).df.tolist() == [5, 5]
    assert pool(tables, clustered).df.max() < 5


def test_estimates_carry_the_covariance_in_the_order_of_their_terms(tables):
    matrix = pd.DataFrame([[9, 2, 3], [2, 4, 1], [3, 1, 5]], list("cab"), list("cab"))
    named = {"a": 0, "b": 0, "c": 0}
    found = as_estimates((named, matrix[list("bca")])).covariance
    assert found.tolist() == [[4, 1, 2], [1, 5, 3], [2, 3, 9]]
    assert as_estimates((named, [1, 2, 3])).covariance is None
    fit = smf.ols("lead ~ age", tables[0]).fit()
    np.testing.assert_array_equal(as_estimates(fit).covariance, fit.cov_params())


@pytest.mark.parametrize(
    ("analysis", "options"),
    [
        ("sex ~ bmi", {"family": "binomial"}),
        ("household_size ~ bmi", {"family": "poisson"}),
        (lambda t: smf.logit("I(1 * (age > 40)) ~ bmi", t).fit(disp=False), {}),
        (lambda t: smf.poisson("household_size ~ bmi", t).fit(disp=False), {}),
        (lambda t: (np.log(t.bmi).mean(), 0.01), {}),
    ],
)
def test_ratios_are_pooled_on_the_log_scale(tables, analysis, options):
    logs = pool(tables[:2], analysis, **options)
    ratios = pool(tables[:2], analysis, exponentiate=True, **options)
    raised = {name: np.exp(logs[name]) for name in ("estimate", "ci_low", "ci_high")}
    assert_frame_equal(ratios, logs.assign(**raised))
    assert "log scale" in repr(ratios)
    assert "log scale" not in repr(logs)


@pytest.mark.parametrize(
    ("analysis", "options", "link"),
    [
        ("lead ~ age", {}, "identity"),
        ("lead ~ age", {"quantile": 0.5}, "identity"),
        ("lead ~ age", {"family": "gamma"}, "inversepower"),
        ("sex ~ age", {"family": sm.families.Binomial(sm.families.links.Probit())}, "probit"),
        (lambda t: smf.ols("lead ~ age", t).fit(), {}, "identity"),
        (lambda t: smf.probit("I(1 * (age > 40)) ~ bmi", t).fit(disp=False), {}, "probit"),
    ],
)
def test_other_links_have_no_ratios(tables, analysis, options, link):
    with pytest.raises(EhqlError, match=f"log or logit link, and this model's is {link}"):
        pool(tables, analysis, exponentiate=True, **options)


@pytest.mark.parametrize(
    ("response", "event", "shown"),
    [
        ("sex", "male", "sex = male"),
        ("I(age > 40)", True, "I(age > 40) = True"),
        ("old", 1, "old = 1"),
        ("C(old)", 1, "C(old) = 1"),
        ("band", "(40, 200]", "band = (40, 200]"),
        ("old + household_size", "old", "old"),
    ],
)
def test_a_binomial_table_names_its_event(tables, response, event, shown):
    more = [t.assign(old=1 * (t.age > 40), band=pd.cut(t.age, [-1, 40, 200])) for t in tables[:2]]
    result = pool(more, f"{response} ~ bmi", family="binomial")
    attrs = json.loads(json.dumps(result.attrs))
    assert (attrs["rows"], attrs["event"]) == (300, event)
    assert str(result[["estimate"]].round(3)).endswith(f"\nRows used: 300\nEvent: {shown}")


def test_statsmodels_models_the_first_level(tables):
    result = pool(tables, lambda t: smf.glm("sex ~ 1", t, family=sm.families.Binomial()).fit())
    assert result.attrs["event"] == "female"
    assert 1 / (1 + np.exp(-result.estimate.item())) == pytest.approx(
        (tables[0].sex == "female").mean()
    )


def test_every_table_counts_its_rows(tables):
    result = pool(tables, lambda t: smf.ols("lead ~ age", t[:100]).fit())
    assert (result.attrs["rows"], result.attrs["event"]) == (100, None)
    assert repr(result).endswith("\nRows used: 100")
    assert result._repr_html_().endswith("<p>Rows used: 100</p>")
    assert repr(pool(tables, lambda t: (t.bmi.mean(), 1))).endswith("given to the analysis: 300")
