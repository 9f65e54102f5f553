import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pandas.testing import assert_frame_equal
from scipy.special import logit, ndtri

from ehql import EhqlError, EhqlWarning
from ehql._analysis.pooling.rubin import analyse

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    columns = {
        "y": rng.gamma(2, size=90),
        "n": rng.integers(1, 4, 90),
        "flag": rng.random(90) < 0.3,
        "g": rng.choice(["a", "b", "c"], 90),
    }
    return pd.DataFrame(columns, index=[0] * 90)


@pytest.mark.parametrize(
    "recast",
    [
        lambda t: t.convert_dtypes(),
        lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
        lambda t: t.astype(object),
        lambda t: t.astype({"n": "uint8", "g": pd.CategoricalDtype(list("zabcd"))}),
        lambda t: t.astype({"g": pd.CategoricalDtype(list("abc"), ordered=True)}),
    ],
)
@pytest.mark.parametrize("formula", ["np.log(y) ~ g * flag + I(n**6)", "flag ~ C(n) + y"])
def test_dtypes_do_not_change_the_answer(table, recast, formula):
    assert_frame_equal(analyse(recast(table), formula), analyse(table, formula))


def test_an_arrow_dictionary_keeps_its_order(table):
    arrow = pytest.importorskip("pyarrow")
    table = table.astype({"g": pd.CategoricalDtype(list("cba"))})
    coded = arrow.Table.from_pandas(table).to_pandas(types_mapper=pd.ArrowDtype)
    assert_frame_equal(analyse(coded, "y ~ g"), analyse(table, "y ~ g"))


def test_treatment_contrasts_are_differences_of_means(table):
    means = table.groupby("g").y.mean()
    result = analyse(table, "y ~ C(g, Treatment('b'))").estimate
    np.testing.assert_allclose(result, [means.b, means.a - means.b, means.c - means.b])


def test_awkward_names(table):
    renamed = table.rename(columns={"y": "a b", "n": 7, "g": "C", "flag": "log"})
    np.testing.assert_allclose(
        analyse(renamed, 'np.log(Q("a b")) ~ Q(7) + C + log'),
        analyse(table, "log(y) ~ n + g + flag"),
    )


def test_units_and_large_powers_cost_no_accuracy(table):
    plain = analyse(table, "y ~ I(n**4)").estimate
    large = analyse(table.assign(n=table.n * 10**6), "y ~ I(n**4)").estimate
    np.testing.assert_allclose(large * [1, 1e24], plain)


@pytest.mark.parametrize(
    "response", ["flag", "nullable", "text", "factor", "I(1 * flag)", "I(1 * flag) + I(1 - flag)"]
)
def test_binomial_models_the_second_level(table, response):
    table["nullable"] = table.flag.astype("boolean")
    table["text"] = np.where(table.flag, "yes", "no")
    table["factor"] = pd.Categorical.from_codes(1 + table.flag, ["unused", "well", "ill"])
    result = analyse(table, f"{response} ~ 1", family="binomial")
    assert result.estimate.item() == pytest.approx(logit(table.flag.mean()))


def test_a_statsmodels_family_keeps_its_link(table):
    probit = sm.families.Binomial(sm.families.links.Probit())
    result = analyse(table, "flag ~ 1", family=probit)
    assert result.estimate.item() == pytest.approx(ndtri(table.flag.mean()))


def test_a_gaussian_glm_is_least_squares(table):
    table["y"] -= table.y.mean()
    assert_frame_equal(analyse(table, "y ~ 1 + g", family="gaussian"), analyse(table, "y ~ g"))
    assert analyse(table, "y ~ 1", family="gaussian").estimate.item() == pytest.approx(0)


@pytest.mark.parametrize("formula", ["I(y > 2) ~ y", "I(flag & (g != 'c')) ~ g"])
def test_separation_warns(table, formula):
    with pytest.warns(EhqlWarning) as caught:
        analyse(table, formula, family="binomial")
    assert any("separates" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("y ~ np.log(flagg)", None, "Did you mean 'flag'"),
        ("y ~ id", None, "'id', which is not a column"),
        ("y ~ a.bb", None, "uses 'a.bb'.*Did you mean 'a.b'"),
        ("y ~ b-c", None, "Write `b-c`"),
        ("y ~ `b-d`", None, "Did you mean 'b-c'"),
        ("y ~ `b-c", None, "never closed"),
        ("y ~ .", None, "Cannot read"),
        ("n + g", None, "Cannot read"),
        ("y ~ I(n^2)", None, r"I\(x\*\*2\)"),
        ("y ~ nothing(n)", None, "nothing"),
        ("y ~ np.log(n - 1)", None, "infinite or undefined"),
        ("y ~ n + I(3 - n)", None, r"rank deficient: 'I\(3 - n\)'"),
        ("y ~ g + I(0 * n)", "gamma", "rank deficient"),
        ("y ~ one", None, "only the level 'x'"),
        ("y ~ day", None, "datetime"),
        ("y ~ hole", None, "every row has a missing value in 'hole'"),
        ("n ~ C(y)", None, "90 terms for only 90 rows"),
        ("g ~ y", "binomial", "has the levels"),
        ("n ~ y", "binomial", "must be 0 or 1"),
        ("I(-n) ~ y", "poisson", "0 or more"),
        ("y + n ~ g", None, "several responses"),
    ],
)
def test_mistakes(table, formula, family, message):
    table = table.assign(
        one="x", day=pd.Timestamp("2020-01-01"), hole=np.nan, **{"a.b": 1, "b-c": 1}
    )
    with pytest.raises(EhqlError, match=message):
        analyse(table, formula, family=family)
