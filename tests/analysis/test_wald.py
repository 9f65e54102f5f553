import numpy as np
import pytest
from pandas.testing import assert_series_equal

from ehql import EhqlError, EhqlWarning
from ehql._analysis.pooling.rubin import pool
from ehql._analysis.pooling.survey import Survey
from ehql._analysis.pooling.wald import wald_test
from tests.analysis.test_survey import DESIGN, r_design, run_r, surveyed

pytestmark = pytest.mark.filterwarnings("error::ehql.EhqlWarning", "error::RuntimeWarning")

# The formulas and options, then R's fit of the formula f and its complete-data df.
TESTS = {
    "linear": ("y ~ x + g + z", "y ~ x", {}, "lm(f, d)", "NULL"),
    "one": ("y ~ x + z", "y ~ z", {}, "lm(f, d)", "NULL"),
    "small": ("y ~ x * g", "y ~ x + g", {"df_complete": 12}, "lm(f, d)", "12"),
    "logit": ("ill ~ x + g", "ill ~ 1", {"family": "binomial"}, "glm(f, binomial, d)", "NULL"),
    "survey": ("y ~ x + g", "y ~ x", {"survey": DESIGN}, f"survey::svyglm(f, {r_design()})", "12"),
}


@pytest.fixture(scope="module")
def tables():
    return surveyed(m=6)


@pytest.fixture(scope="module")
def mice(tables, tmp_path_factory):
    lines = []
    for name, (full, reduced, _, call, df) in TESTS.items():
        lines += [
            f"fits <- function(f) mice::as.mira(lapply(tables, function(d) {call}))",
            f"give('{name}', mice::D1(fits({full}), fits({reduced}), dfcom = {df})$result)",
        ]
    lines += [
        "fits <- function(f) lapply(tables, function(d) lm(f, d))",
        "give('large', mitml::testModels(fits(y ~ x + z), fits(y ~ 1))$test)",
        "give('few', mitml::testModels(fits(y ~ x + z)[1:3], fits(y ~ 1)[1:3])$test)",
    ]
    return run_r(tmp_path_factory.mktemp("wald"), tables, ["mice", "mitml", "survey"], lines)


@pytest.mark.parametrize("name", TESTS)
def test_equals_mice(tables, mice, name):
    full, reduced, options, *_ = TESTS[name]
    ours = wald_test(iter(tables), full, reduced, **options)
    assert ours.index.tolist() == ["statistic", "df1", "df2", "p_value"]
    np.testing.assert_allclose(ours, mice[name][0, :4], rtol=1e-6)


@pytest.mark.parametrize(("name", "m"), [("large", 6), ("few", 3)])
def test_a_large_sample_equals_mitml(tables, mice, name, m):
    ours = wald_test(tables[:m], "y ~ x + z", "y ~ 1", df_complete=np.inf)
    np.testing.assert_allclose(ours, mice[name][0, :4], rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"quantile": 0.5}, {"survey": Survey(psu="h")}])
def test_one_term_in_five_tables_is_the_pooled_t_test(tables, options):
    row = pool(tables[:5], "y ~ x + z", **options).loc["x"]
    expected = [(row.estimate / row.std_error) ** 2, 1, row.df, row.p_value]
    np.testing.assert_allclose(wald_test(tables[:5], "y ~ x + z", "y ~ z", **options), expected)


def test_few_clusters_bound_df2_and_warn(tables):
    with pytest.warns(EhqlWarning, match="likely to be too small"):
        result = wald_test(tables, "y ~ x + g", "y ~ x", survey=Survey(psu="h"))
    assert 1 < result.df2 < 5


def test_tables_that_agree_give_the_ordinary_f_statistic(tables):
    table = tables[0]
    total = ((table.y - table.y.mean()) ** 2).sum()
    within = ((table.y - table.groupby("g").y.transform("mean")) ** 2).sum()
    result = wald_test([table] * 5, "y ~ g", "y ~ 1")
    assert result.statistic == pytest.approx((total - within) / 2 / (within / 357))
    assert result.df2 == pytest.approx(357 * 358 / 360)


@pytest.mark.parametrize(
    ("written", "plain"),
    [
        (("y ~ x + z", "y ~ I(x + z)"), ("y ~ I(x + z) + z", "y ~ I(x + z)")),
        (("y ~ 0 + g + x", "y ~ x"), ("y ~ g + x", "y ~ x")),
        (("y ~ x * z + g", "y ~ z * x"), ("y ~ x * z + g", "y ~ x * z")),
        (("y ~ I(x * 1e9) + I(z / 1e9) + g", "y ~ z"), ("y ~ x + z + g", "y ~ z")),
    ],
)
def test_the_parametrisation_changes_nothing(tables, written, plain):
    assert_series_equal(wald_test(tables, *written), wald_test(tables, *plain), rtol=1e-7)


@pytest.mark.parametrize(
    ("full", "reduced", "options", "message"),
    [
        ("y ~ x + g", "y ~ z", {}, "not nested.*'z'"),
        ("y ~ x", "y ~ x + z", {}, "larger formula first"),
        ("y ~ x + z", "y ~ z + x", {}, "same model"),
        ("y ~ x + z", "cost ~ x", {}, "different responses"),
        ("y ~ x + gappy", "y ~ x", {}, "different rows.*'gappy'"),
        ("y ~ x + z + g", "y ~ x + I(2 * x)", {}, "rank deficient"),
        ("y ~ x + z", "y ~ 0 + center(x)", {}, "differently in each table"),
        ("y ~ x + offset(z)", "y ~ 1", {}, "different times or offsets"),
        ("y ~ x + z + g", "y ~ 1", {"survey": Survey(psu="c")}, "only 2 degrees of freedom"),
        ("y ~ x", len, {}, "two formulas"),
        ("y ~ x", "y ~ 1", {"df_complete": 0}, "df_complete must"),
    ],
)
def test_mistakes(tables, full, reduced, options, message):
    with pytest.raises(EhqlError, match=message):
        wald_test(tables[:2], full, reduced, **options)


def test_one_table_is_refused(tables):
    with pytest.raises(EhqlError, match="at least two"):
        wald_test(tables[:1], "y ~ x", "y ~ 1")
