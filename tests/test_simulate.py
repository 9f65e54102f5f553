import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

from ehql import EhqlError
from ehql.simulate import _values, copula_study, hide, lead_study


def assert_only_hidden(study):
    assert_frame_equal(study.data, study.full.mask(study.data.isna()))
    assert study.data.dtypes.equals(study.full.dtypes)


@pytest.mark.parametrize("margin", [stats.gamma(1), stats.nct(5, 2), stats.beta(1, 2)])
def test_margins_are_exact_into_the_tails(margin):
    z = np.linspace(-6, 6, 487)
    y = _values(margin, z)
    back = np.where(z < 0, stats.norm.ppf(margin.cdf(y)), stats.norm.isf(margin.sf(y)))
    np.testing.assert_allclose(back, z, atol=1e-6)


def test_copula_study_has_its_stated_truth():
    n = 40_000
    study = copula_study(n, 4, missing=0.25, known=(0.5, 0.75), seed=1)
    assert_only_hidden(study)
    assert list(study.correlation) == [*study.data, *(f"missing(y{j})" for j in range(1, 5))]
    np.testing.assert_allclose(study.data.isna().mean(), 0.25, atol=4 * 0.44 / np.sqrt(n))
    assert study.aux["y4"].quantiles == pytest.approx({0.5: np.log(2), 0.75: np.log(4)})
    assert [aux.bounds for aux in study.aux.values()][:3] == [
        (0, np.inf),
        (-np.inf, np.inf),
        (0, 1),
    ]

    z = np.array([stats.norm.ppf(f.cdf(study.full[y])) for y, f in study.distributions.items()])
    assert all(stats.kstest(row, "norm").pvalue > 1e-3 for row in z)
    truth = study.correlation.to_numpy()
    np.testing.assert_allclose(np.corrcoef(z), truth[:4, :4], atol=4 / np.sqrt(n))
    # E[z; missing] is the correlation times the normal density at the indicator's cut.
    moments = z @ study.data.isna().to_numpy() / n
    density = stats.norm.pdf(stats.norm.isf(0.25))
    np.testing.assert_allclose(moments, truth[:4, 4:] * density, atol=4 * 0.7 / np.sqrt(n))


@pytest.mark.parametrize("generate", [copula_study, lead_study])
def test_the_seed_decides_the_study(generate):
    assert generate(50, seed=1).data.equals(generate(50, seed=1).data)
    assert not generate(50, seed=1).data.equals(generate(50, seed=2).data)


@pytest.fixture(scope="module")
def children():
    return lead_study(seed=1)


def test_lead_study_has_its_stated_truth(children):
    assert_only_hidden(children)
    assert children.data.shape == (170_000, 14)
    holes = children.data.isna().mean()
    assert holes.pop("lead") == pytest.approx(0.35, abs=0.005)
    assert holes.between(0, 2e-4, inclusive="neither").all()
    assert set(children.full.lead) == set(range(1, 11))
    assert children.data.lead.mean() == pytest.approx(2.79, abs=0.025)
    assert children.distributions["lead"].cdf([1, 2]) == pytest.approx([0.45, 0.75])
    assert children.aux["lead"].cdf == {2: 0.75}

    assert children.correlation.shape == (16, 16)
    assert children.correlation.loc["lead", "missing(lead)"] == -0.9
    assert np.linalg.eigvalsh(children.correlation)[0] > 0.09
    both = ((children.full.lead == 1) & children.data.lead.isna()).mean()
    exact = stats.multivariate_normal.cdf(stats.norm.ppf([0.45, 0.35]), cov=[[1, 0.9], [0.9, 1]])
    assert both == pytest.approx(exact, abs=0.005)


@pytest.mark.parametrize(
    ("column", "tested", "untested"),
    [
        ("math_score", 448.9, 452.5),
        ("reading_score", 445.2, 448.5),
        ("education_no_degree", 0.25, 0.10),
        ("education_college", 0.21, 0.42),
        ("race_white", 0.57, 0.76),
        ("race_black", 0.31, 0.19),
        ("birthweight_percentile", 46.9, 51.7),
        ("mother_age", 25.9, 28.7),
        ("gestation", 38.6, 38.7),
        ("male", 0.5, 0.5),
        ("smoker", 0.15, 0.09),
        ("not_married", 0.46, 0.22),
        ("economic_disadvantage", 0.61, 0.32),
        ("residential_isolation", 0.23, 0.18),
        ("neighborhood_deprivation", 0.10, -1.04),
    ],
)
def test_lead_study_matches_the_papers_table(children, column, tested, untested):
    values = pd.get_dummies(children.full)[column].astype(float)
    groups = values.groupby(children.data.lead.isna())
    rounding = 0.005
    assert (abs(groups.mean() - [tested, untested]) < 4 * groups.sem() + rounding).all()


def population(n):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"y": rng.gamma(2, size=n), "count": rng.poisson(3, n)})
    return table.assign(flag=table.y > 1, text=rng.choice(["a", "b"], n), f=pd.cut(table.y, 3))


def test_hide_follows_the_probit():
    from statsmodels.api import Probit

    table = population(20_000)
    study = hide(table, "y", seed=1)
    design = np.c_[np.ones(len(table)), stats.zscore(table.y)]
    fit = Probit(study.data.y.isna().to_numpy(), design).fit(disp=False)
    assert (abs(fit.params - [-0.5, -1.3]) < 4 * fit.bse).all()
    np.testing.assert_allclose(study.data.drop(columns="y").isna().mean(), 0.05, atol=0.006)


def test_hide_samples_rows_but_describes_the_population():
    table = population(1001).set_axis([7] * 1001)
    before = table.copy()
    study = hide(table, "y", n=200, seed=1)
    assert_frame_equal(table, before)
    assert_only_hidden(study)
    assert study.full.y.nunique() == len(study.data) == 200
    assert [str(study.data[c].dtype) for c in ("count", "flag")] == ["Int64", "boolean"]
    assert study.aux["y"].quantiles == {0.5: table.y.median()}
    assert study.aux["y"].bounds == (table.y.min(), table.y.max())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: hide(t, "cuont"), "Did you mean 'count'"),
        (lambda t: hide(t, "text"), "numeric"),
        (lambda t: hide(t.assign(y=t.y.shift()), "y"), "1 missing"),
        (lambda t: hide(t.assign(y=1), "y"), "does not vary"),
        (lambda t: hide(t, "y", n=21), "only 20 rows"),
        (lambda t: hide(t, "y", others=5), "others must be a share"),
        (lambda t: hide(t, "y", slope=np.nan), "slope"),
        (lambda t: copula_study(known=(50,)), "probabilities"),
        (lambda t: lead_study(0), "n must be"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(EhqlError, match=message):
        call(population(20))
