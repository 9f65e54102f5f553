"""Positive columns stay positive and shares stay in range, unless something stated says not."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ehql
from ehql._table.request import make_request
from ehql._table.roles import assign_roles
from tests.support.fits import quick_fit

LEVELS = (np.arange(200) + 0.5) / 200
COPPER = np.ceil(stats.gamma(1.3, scale=60).ppf(LEVELS)) + 1
SCORES = stats.beta(5, 1.3).ppf(LEVELS).round(3) * 100
AGES = stats.norm(62, 13).ppf(LEVELS).round()
models = pytest.mark.parametrize("model", ["copula", "chained"])


def with_extremes(values, name="y"):
    """The 60 missing values lie at both ends, by what ``x`` says of them."""
    rng = np.random.default_rng(0)
    x = np.r_[stats.norm.ppf(LEVELS) + 0.5 * rng.normal(size=200), np.tile([-4.0, 4.0], 30)]
    return pd.DataFrame({"x": x, name: pd.Series(values).reindex(range(260))})


def imputed(data, aux=None, **options):
    return pd.concat(table[200:] for table in quick_fit(data, aux, **options))


def implied(values, name="y", aux=None, **options):
    data = with_extremes(values, name)
    request = make_request(data, aux and {name: aux}, **options)
    return assign_roles(data, request, [], lambda *_: None).columns[1].implied


@models
@pytest.mark.parametrize(
    "values",
    [
        COPPER,
        COPPER / 100,
        stats.gamma(0.1).ppf(LEVELS).astype("float32"),
        [Decimal(int(x) - 1) / 10 for x in COPPER],
        pd.to_timedelta(COPPER, "D"),
    ],
    ids=["whole", "rounded", "single", "decimal", "duration"],
)
def test_a_positive_column_stays_positive_in_new_rows_too(model, values):
    data = with_extremes(values)
    fit = quick_fit(data, model=model)
    y = pd.concat([*(table[200:] for table in fit), *fit.apply(data[200:], seed=1)])["y"]
    assert 0 * values[0] < y.min() <= values[0]


@pytest.mark.parametrize("marginal", ["ehql", "eql", "rank", "empirical", "paper"])
def test_every_marginal_keeps_the_range(mapped, marginal):
    for values in (COPPER, SCORES):
        found = mapped(values, {"quantiles": {0.5: np.median(values) - 5}}, marginal=marginal)[2]
        assert found.min() > 0
    assert found.max() <= 100


@models
def test_bounds_allow_a_count_of_zero_but_no_concentration(model):
    aux = {"y": ehql.Aux(bounds=(0, None))}
    assert imputed(with_extremes(COPPER), aux, model=model)["y"].min() == 0
    assert imputed(with_extremes(COPPER / 100), aux, model=model)["y"].min() > 0


@models
def test_a_positive_distribution_is_not_rounded_to_zero(model):
    aux = {"y": ehql.Aux(distribution=stats.gamma(1.3, scale=60))}
    assert imputed(with_extremes(COPPER), aux, model=model)["y"].min() == 1


@models
@pytest.mark.parametrize(
    ("name", "values", "end"),
    [("y", SCORES, 100), ("y", SCORES / 100, 1), ("pctTreated", AGES, 100)],
)
def test_a_share_stays_in_range(model, name, values, end):
    assert values[-1] <= imputed(with_extremes(values, name), model=model)[name].max() <= end


@models
def test_an_age_may_pass_100(model):
    assert imputed(with_extremes(AGES), model=model)["y"].max() > 100


@pytest.mark.parametrize("name", ["smokers (%)", "urbanpercent", "vote_share", "PropMade"])
def test_a_name_marks_a_share(name):
    assert implied(AGES, name) == (1, 100)
    assert implied(AGES / 100, name)[1] == 1
    assert implied(AGES + 10, name)[1] == np.inf


@pytest.mark.parametrize("name", ["property", "shares", "problems", "fractures", 7])
def test_other_names_do_not(name):
    assert implied(AGES, name) == (1, np.inf)


@pytest.mark.parametrize(
    ("aux", "expected"),
    [
        ({"quantiles": {0.5: 85}}, (1, 100)),
        ({"mean": 83}, (1, 100)),
        ({"bounds": (None, 150)}, (1, np.inf)),
        ({"quantiles": {0.95: 110}}, (1, np.inf)),
        ({"cdf": {100: 0.9}}, (1, np.inf)),
        ({"mean": 95}, (1, np.inf)),
        ({"cdf": {0: 0.1}}, (-np.inf, 100)),
        ({"shares": {0: 0.1}}, (-np.inf, 100)),
        ({"bounds": (0, None), "where": "x < 0"}, (-np.inf, 100)),
        ({"distribution": stats.norm(80, 15)}, (-np.inf, np.inf)),
    ],
)
def test_what_is_stated_beyond_an_end_lifts_it(aux, expected):
    assert implied(SCORES.round(), aux=ehql.Aux(**aux)) == expected


@pytest.mark.parametrize(
    ("limits", "least", "most"), [((None, 0), -np.inf, 0), ((None, 1), 1, 1), ((None, 2), 1, 2)]
)
def test_censored_counts_are_positive_where_their_limit_lets_them(limits, least, most):
    y = imputed(with_extremes(COPPER), censored={"y": limits})["y"]
    assert y.between(least, most).all()


def test_censored_times_may_pass_100():
    assert imputed(with_extremes(SCORES), censored={"y": (99, None)})["y"].max() > 100


def test_a_limit_in_a_new_row_outweighs_the_range():
    data = with_extremes(COPPER).assign(limit=5.0)
    fit = quick_fit(data, censored={"y": (None, "limit")})
    for table in fit.apply(data[200:].assign(limit=0.0), seed=1):
        assert (table["y"] <= 0).all()


def test_a_rule_may_still_force_zero():
    y = imputed(with_extremes(COPPER), rules=["x > -4 or y == 0"])["y"]
    assert (y[::2] == 0).all()


def test_other_rules_leave_a_count_positive():
    assert imputed(with_extremes(COPPER), rules=["x > 0 or y < 500"])["y"].min() == 1


def test_an_observed_total_may_still_force_zero():
    data = with_extremes(COPPER).assign(other=np.arange(260) % 7 + 1)
    data["total"] = data["y"].fillna(0) + data["other"]
    assert (imputed(data, derived={"total": "y + other"})["y"] == 0).all()


@models
def test_a_column_that_restates_another_stays_positive_and_true_to_it(model):
    data = with_extremes(AGES).assign(adult=lambda table: table["y"] - AGES[0] + 1)
    found = imputed(data, model=model)
    assert found["adult"].min() == 1
    assert (found["y"] - found["adult"] == AGES[0] - 1).all()
