"""Factors with many or rare levels, and relations that no row shows."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import ehql
from tests.support.cases import explained, lose, many_levels

short = pytest.mark.filterwarnings("ignore:The run has not converged")


@pytest.mark.parametrize("factor_lost", [0, 0.15])
def test_forty_levels_converge_and_keep_their_effect(factor_lost):
    table, full = many_levels(40, factor_lost=factor_lost)
    fit = ehql.impute(table, seed=1)
    assert fit.converged
    assert np.mean([explained(t) for t in fit]) == pytest.approx(explained(full), abs=0.03)
    assert explained(fit.replicate(1).dropna()) == pytest.approx(explained(full), abs=0.06)
    assert not fit.checks()["flagged"].any()


@short
def test_nested_probits_say_that_they_flatten_an_effect():
    table, full = many_levels(40)
    with pytest.warns(ehql.EhqlWarning, match="'y' between the levels of 'site'.*'contrasts'"):
        fit = ehql.impute(table, unordered="nested", seed=1, draws=50)
    assert np.mean([explained(t) for t in fit]) < explained(full) - 0.08


def lopsided(rng, n=4000):
    """One of eight levels holds a third of the rows, and lies far from the rest."""
    codes = rng.choice(8, n, p=[0.3] + [0.1] * 7)
    y = 5.0 * (codes == 0) + rng.standard_normal(n)
    return pd.DataFrame({"site": np.array(list("abcdefgh"))[codes], "y": y})


def test_the_distribution_function_allows_for_the_levels():
    rng = np.random.default_rng(2)
    table, full = lose(lopsided(rng), rng, y=0.2)
    values = full["y"].quantile([0.1, 0.5, 0.7, 0.9])
    found = ehql.impute(table, seed=1).cdf("y", values).mean(axis=0)
    assert found == pytest.approx(values.index, abs=0.025)


@short
def test_a_known_quantile_that_contrasts_miss_is_reported():
    rng = np.random.default_rng(2)
    table, full = lose(lopsided(rng), rng, y=0.2)
    aux = {"y": {"quantiles": {0.5: full["y"].median()}}}
    with pytest.warns(ehql.EhqlWarning, match="levels of 'site' split 'y'.*unordered='nested'"):
        ehql.impute(table, aux, seed=1, draws=100)


def test_a_known_median_corrects_a_column_beside_contrasts():
    _, full = many_levels(30, rows=6000)
    full["y"] += 2 * np.random.default_rng(3).standard_normal(6000)
    table = lose(full, np.random.default_rng(4), y=ndtr(-0.4 - 0.4 * full["y"]))[0]
    fit = ehql.impute(table, {"y": {"quantiles": {0.5: full["y"].median()}}}, seed=1)
    assert table["y"].mean() - full["y"].mean() > 0.3 * full["y"].std()
    assert abs(np.mean([t["y"].mean() for t in fit]) - full["y"].mean()) < 0.05 * full["y"].std()


def test_a_level_seen_once_gets_no_wild_value_and_a_shared_level_does_no_harm():
    rng, n = np.random.default_rng(5), 5000
    table = pd.DataFrame({k: rng.choice(list("abcdefg"), n) for k in "fg"}).assign(
        y=rng.normal(size=n)
    )
    table.loc[: n // 4, ["f", "g"]] = "unknown"
    table.loc[n - 10 :, "f"] = [f"once {k}" for k in range(10)]
    table.loc[n - 10 :, "y"] = np.nan
    fit = ehql.impute(table, seed=1)
    assert fit.converged
    assert 1 < fit.imputed("y").to_numpy().std() < 1.8


@short
@pytest.mark.parametrize("together", [False, True])
def test_related_factors_keep_their_shares_and_their_agreement(together):
    rng, n = np.random.default_rng(8), 1500
    first = rng.integers(8, size=n)
    second = np.where(rng.random(n) < 0.8, first, rng.integers(8, size=n))
    full = pd.DataFrame({"a": first, "b": second}).map("level {}".format)
    lost = rng.random(n) < 0.12
    table = full.assign(a=full["a"].mask(lost), b=full["b"].mask(lost & together))
    rows = pd.concat([t[lost] for t in ehql.impute(table, seed=1, draws=300)])
    assert rows["a"].value_counts(normalize=True).max() < 0.2
    assert (rows["a"] == rows["b"]).mean() == pytest.approx(0.825, abs=0.1)


@pytest.mark.filterwarnings("ignore::ehql.EhqlWarning")
@pytest.mark.parametrize("unordered", ["nested", "contrasts"])
def test_an_unseen_level_is_like_all_the_others_and_not_the_rarest(unordered):
    rng, n = np.random.default_rng(9), 2000
    codes = rng.choice(5, n, p=[0.4, 0.25, 0.2, 0.1, 0.05])
    y = 3.0 * (codes == 3) + rng.standard_normal(n)
    table = pd.DataFrame(
        {"site": np.array(list("abcde"))[codes], "y": np.where(codes < 4, y, np.nan)}
    )
    fit = ehql.impute(table, unordered=unordered, seed=1, draws=200)
    assert fit.imputed("y").mean(axis=None) == pytest.approx(table["y"].mean(), abs=0.25)


@short
def test_a_prior_of_low_rank_says_that_it_flattens_contrasts():
    table = many_levels(12)[0]
    rng, codes = np.random.default_rng(10), table["site"].cat.codes
    for name in ("u", "v"):
        table[name] = 2 * rng.standard_normal(12)[codes] + rng.standard_normal(len(table))
    with pytest.warns(ehql.EhqlWarning, match="levels of 'site'.*prior='wishart'"):
        ehql.impute(table, prior={"name": "factor", "rank": 1}, seed=1, warmup=60, draws=40)


@pytest.fixture
def sources():
    rng, n = np.random.default_rng(6), 1200
    x = rng.standard_normal(n)
    full = pd.DataFrame({"x": x} | {k: x + rng.standard_normal(n) for k in "ab"})
    return full.assign(source=np.array(["first", "second", "third"]).repeat(n // 3))


def test_a_level_where_a_column_is_never_observed_has_no_effect_of_its_own(sources):
    table = sources.assign(a=sources["a"].mask(sources["source"] == "second"))
    with pytest.warns(ehql.EhqlWarning, match="'a' is never observed where 'source' is 'second'"):
        fit = ehql.impute(table, seed=1)
    assert fit.converged
    gaps = fit.imputed("a").mean() - sources["x"][table["a"].isna()].mean()
    assert abs(gaps.mean()) < 0.12
    assert gaps.std() < 0.15


def test_columns_that_are_never_observed_together_are_unrelated_given_the_rest(sources):
    even = sources.index % 2 == 0
    table = pd.DataFrame({"x": sources.x, "a": sources.a.mask(even), "b": sources.b.mask(~even)})
    with pytest.warns(ehql.EhqlWarning, match="'a' is never observed in the same row as 'b'"):
        fit = ehql.impute(table, seed=1)
    assert fit.converged
    assert abs(fit.pool("a ~ b + x").loc["b", "estimate"]) < 0.05


@short
def test_holes_that_fall_in_a_small_level_by_chance_draw_no_warning(sources):
    table = lose(sources, np.random.default_rng(7), a=0.8)[0]
    table.loc[table.index[table["a"].isna()][:25], "source"] = "small"
    assert "never observed" not in ehql.impute(table, seed=1, draws=10).summary()
