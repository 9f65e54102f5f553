"""Each kind of known figure is met, and one that cannot be is refused."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr

import ehql
from ehql import Aux, EhqlError, EhqlWarning
from tests.support import studies

pytestmark = pytest.mark.filterwarnings("error")
TRUTH, ROWS = stats.lognorm(0.5), 3000
# Of a share among these rows, at its largest.
ERROR = 0.5 / np.sqrt(ROWS)


@pytest.fixture(scope="module")
def study():
    """``z`` is the normal score of a column whose low values are ``hidden``."""
    rng = np.random.default_rng(2)
    full = studies.normals(rng, ROWS, lost=0)[1]
    z = full.pop("x0")
    return full, z, rng.random(ROWS) < ndtr(-0.5 - 1.3 * z)


def impute(data, aux, **options):
    return ehql.impute(data, {"y": aux}, **{"model": "chained", "seed": 1, **options})


def skewed(study):
    others, z, hidden = study
    return others.assign(y=np.exp(z / 2).mask(hidden))


def graded(study):
    others, z, hidden = study
    grades = pd.Categorical.from_codes(np.digitize(z, [-1, 0, 1]), list("abcd"), ordered=True)
    return others.assign(y=pd.Series(grades).mask(hidden))


def average(fit, statistic):
    return np.mean([statistic(table["y"]) for table in fit], axis=0)


@pytest.mark.parametrize(
    "aux",
    [
        Aux(quantiles={0.5: 1}),
        Aux(cdf={TRUTH.ppf(0.3): 0.3}),
        Aux(mean=TRUTH.mean()),
        Aux(quantiles={p: TRUTH.ppf(p) for p in (0.25, 0.5, 0.9)}),
        Aux(distribution=TRUTH),
        [Aux(mean=TRUTH.mean()), Aux(cdf={1: 0.5})],
    ],
    ids=["median", "cdf", "mean", "quantiles", "distribution", "two entries"],
)
def test_a_figure_repairs_the_distribution(study, aux):
    data, points = skewed(study), TRUTH.ppf([0.3, 0.5, 0.9])
    fit = impute(data, aux)
    assert data["y"].mean() > TRUTH.mean() + 0.18
    assert average(fit, np.mean) == pytest.approx(TRUTH.mean(), abs=3 * TRUTH.std() / np.sqrt(ROWS))
    shares = average(fit, lambda y: [np.mean(y <= point) for point in points])
    assert shares == pytest.approx([0.3, 0.5, 0.9], abs=3 * ERROR)


def test_tables_vary_about_a_figure_as_samples_do_and_more_if_it_is_uncertain(study):
    """The population's own share does not vary, unless the figure is from a sample."""
    for size, error in ((None, ERROR), (300, np.hypot(ERROR, 0.5 / np.sqrt(300)))):
        fit = impute(skewed(study), Aux(cdf={1: 0.5}, sample_size=size), m=60)
        assert np.std([np.mean(t["y"] <= 1) for t in fit]) == pytest.approx(error, rel=0.35)
        draws = fit.cdf("y", [1])
        assert draws.mean() == pytest.approx(0.5, abs=0.01)
        assert draws.std() == pytest.approx(np.sqrt(error**2 - ERROR**2), rel=0.25, abs=0.002)


def test_a_binary_tilt_is_the_exact_odds_ratio():
    """Of 2,000 ones and 2,000 zeros, 1,200 and 400 are missing: odds of 1.5 and 0.25."""
    y = np.repeat([1, np.nan, 0, np.nan], [800, 1200, 1600, 400])
    row = impute(pd.DataFrame({"y": y}), Aux(mean=0.5), draws=500).mechanism("y").iloc[0]
    assert row["estimate"] == pytest.approx(6, rel=0.03)


def test_a_tied_quantile_is_an_inequality(study):
    def at_most_b(aux):
        with pytest.warns(EhqlWarning, match="has ties"):
            return average(impute(graded(study), aux), lambda y: np.mean(y <= "b"))

    at_random = average(impute(graded(study), Aux()), lambda y: np.mean(y <= "b"))
    assert at_random < 0.42
    assert at_most_b(Aux(quantiles={0.7: "c"})) == pytest.approx(at_random, abs=ERROR)
    assert 0.48 - ERROR < at_most_b(Aux(quantiles={0.48: "b"})) < 0.53 + ERROR


def test_a_share_reaches_a_level_that_is_never_seen(study):
    data = graded(study)
    data["y"] = data["y"].mask(data["y"] == "a")
    assert average(impute(data, Aux()), lambda y: np.mean(y == "a")) == 0
    fit = impute(data, Aux(shares={"a": 0.16}))
    assert average(fit, lambda y: np.mean(y == "a")) == pytest.approx(0.16, abs=ERROR)


def test_a_known_quantile_leads_into_a_tail_that_is_wholly_hidden(study):
    others, z, _ = study
    data = others.assign(y=np.exp(z / 2).mask(z > 0.5))
    # No value under the median is missing, and by chance this sample has just over half there.
    warnings.filterwarnings("ignore", ".*within sampling error")
    top = TRUTH.ppf(0.9)
    fit = impute(data, Aux(quantiles={0.5: 1, 0.9: top}))
    # Each table's share has the sampling error of one at 0.9, and this is the mean of them all.
    error = np.sqrt(0.9 * 0.1 / ROWS / len(fit))
    assert average(fit, lambda y: np.mean(y <= top)) == pytest.approx(0.9, abs=4 * error)
    assert average(fit, lambda y: np.mean(y <= 1)) == pytest.approx(0.5, abs=2 * ERROR)
    with pytest.warns(EhqlWarning, match=r"stop abruptly .* censored=\{'y': \(1\.28\d*, None\)\}"):
        unled = impute(data, Aux(quantiles={0.5: 1}))
    assert average(unled, lambda y: np.mean(y <= top)) > 0.9 + 3 * ERROR


def test_quantiles_are_met_where_both_tails_are_hidden(study, rng):
    """No smooth tilt can do it, since that favours one tail. It takes the steps."""
    others, z, _ = study
    data = others.assign(y=np.exp(z / 2).mask(rng.random(ROWS) < ndtr(-1.1 + 0.8 * z**2)))
    levels = np.array([0.1, 0.5, 0.9])
    fit = impute(data, Aux(quantiles=dict(zip(levels, TRUTH.ppf(levels), strict=True))))
    shares = average(fit, lambda y: [np.mean(y <= value) for value in TRUTH.ppf(levels)])
    assert (abs(shares - levels) < np.sqrt(levels * (1 - levels) / ROWS)).all()


def test_a_figure_for_a_derived_column_tilts_its_inputs(rng, agrees):
    full = studies.derived(rng)[1]
    seen = full.assign(weight=full["weight"].mask(rng.random(1500) < ndtr((full["bmi"] - 27) / 4)))
    seen["bmi"] = seen.eval(studies.BMI)
    fit = ehql.impute(seen, {"bmi": Aux(quantiles={0.5: 25})}, derived={"bmi": studies.BMI}, seed=1)
    assert full["bmi"].mean() - seen["bmi"].mean() > 1.2
    agrees(fit, full, lambda table: table["bmi"].mean(), 0.35)


@pytest.mark.parametrize(
    ("aux", "message"),
    [
        (Aux(mean=50), r"mean of 50, but the reachable range is 0\.8"),
        (Aux(cdf={1: 0.5}, where="x1 > 99"), "selects no row"),
        (Aux(cdf={1: 0.5}, where="y > 1"), "must not depend on that column"),
        (Aux(cdf={1: 0.5}, where="x11 > 1"), "Did you mean 'x1'"),
        (Aux(cdf={1: 0.9}, where="x1 > 0"), r"where x1 > 0, puts probability 0\.9.*reachable"),
        ([Aux(cdf={1: 0.5}), Aux(cdf={1: 0.51})], "contradict each other"),
        (Aux(mean=0.9, cdf={1: 0.25}), "the other known values the reachable range"),
        (
            [Aux(cdf={1: 0.25}), Aux(cdf={1: 0.72}, where="x1 <= 0")],
            "the other known values the reachable range",
        ),
        (Aux(shares={0.123: 0.1}), "never takes"),
    ],
)
def test_impossible_figures_are_refused(study, aux, message):
    with pytest.raises(EhqlError, match=message):
        impute(skewed(study), aux)


@pytest.mark.parametrize(
    ("aux", "message"),
    [
        (Aux(shares={"a": 0.1}), r"share of 0\.1, but the reachable range is 0\.4"),
        (Aux(shares={"a": 0.45, "b": 0.3, "c": 0.1}), "add up to 0.85"),
        (Aux(shares={"d": 0.1}), "not a level"),
        (Aux(mean=1), "unordered factor"),
        (Aux(cdf={"a": 0.5}), "give only their shares"),
    ],
)
def test_impossible_shares_are_refused(rng, aux, message):
    with pytest.raises(EhqlError, match=message):
        ehql.impute(studies.shy_level(rng)[0], {"party": aux})


def test_undeclared_weights_are_named_where_a_figure_is_out_of_reach(rng):
    seen = studies.weighted(rng)[0]
    with pytest.raises(EhqlError, match=r"reachable range.*give weights='wt'"):
        ehql.impute(seen, {"lead": Aux(cdf={1: 0.53})})
    reachable = np.mean(~(seen["lead"] > 1))
    with pytest.warns(EhqlWarning, match=r"within sampling error.*give weights='wt'"):
        ehql.impute(seen, {"lead": Aux(cdf={1: reachable + 0.005})}, model="chained", seed=1)


def test_a_figure_that_the_other_columns_rule_out_is_reported(rng):
    seen = studies.near_copy(rng)[0]
    with pytest.warns(EhqlWarning, match="do not meet aux for 'after'"):
        ehql.impute(seen, {"after": Aux(cdf={79: 0.62})}, rules="abs(after - before) < 4", seed=1)


def test_selection_without_a_figure_and_a_figure_without_selection_are_doubted(study):
    with pytest.warns(EhqlWarning, match="imputed as missing at random. Give what is known"):
        impute(skewed(study), Aux(), mnar="y")
    with pytest.warns(EhqlWarning, match="known values are not used"):
        impute(skewed(study), Aux(mean=TRUTH.mean()), mnar=[])
