"""Clustered tables keep their slopes and their spread, however small the clusters."""

import numpy as np
import pandas as pd
import pytest

import ehql
from tests.support.cases import lose
from tests.support.fits import quick_fit

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*not converged")


def impute(data, **options):
    return ehql.impute(data, cluster="id", seed=1, draws=40, **options)


def slope(response, term):
    return lambda table: table[response].cov(table[term]) / table[term].var()


def within(table):
    """What is left of each column beside its cluster's mean."""
    return table - table.groupby("id").transform("mean")


def between(table):
    return table.groupby("id").mean()


@pytest.mark.parametrize("size", [1, 2])
def test_tiny_clusters_keep_the_slope(rng, agrees, size):
    ids, x = np.arange(1000) // size, rng.normal(size=1000)
    full = pd.DataFrame({"id": ids, "x": x, "y": rng.normal(x + rng.normal(size=1000)[ids])})
    fit = impute(lose(full, rng, x=0.3, y=0.3)[0])
    agrees(fit, full, slope("y", "x"), 0.07)
    agrees(fit, full, lambda table: table["y"].std(), 0.06)


def test_pairs_stay_alike(rng, agrees):
    """A model with no clusters keeps the slope and the spread, but not this."""
    ids, x = np.arange(1000) // 2, rng.normal(size=1000)
    full = pd.DataFrame({"id": ids, "x": x, "y": rng.normal(x + rng.normal(size=1000)[ids])})
    fit = impute(lose(full, rng, y=0.3)[0])
    agrees(fit, full, lambda table: within(table).eval("y - x").std(), 0.03)


def visits(rng):
    """The slope is 1 within people and 1.8 between them. Also the visits that are missed."""
    ids = np.arange(4000) // 4
    usual, own = 0.7 * rng.normal(size=(2, 1000))[:, ids]
    full = pd.DataFrame({"id": ids, "x": rng.normal(usual, 0.7)})
    full["y"] = rng.normal(full["x"] + usual + own, 0.5)
    return full, rng.random(4000) < 0.35


def test_missed_visits_keep_the_slope(rng, agrees):
    full, missed = visits(rng)
    agrees(impute(lose(full, rng, x=missed, y=missed)[0]), full, slope("y", "x"), 0.025)


BIASED = pytest.mark.xfail(
    strict=True, raises=AssertionError, reason="The slope within people is 8% too steep."
)


@pytest.mark.parametrize("lost", ["y", pytest.param("xy", marks=BIASED)])
def test_missed_visits_keep_the_slopes_within_and_between_people(rng, agrees, lost):
    full, missed = visits(rng)
    fit = impute(lose(full, rng, **dict.fromkeys(lost, missed))[0])
    agrees(fit, full, lambda table: slope("y", "x")(within(table)), 0.018)
    agrees(fit, full, lambda table: slope("y", "x")(between(table)), 0.022)
    agrees(fit, full, lambda table: within(table).eval("y - x").std(), 0.009)


def test_clusters_that_lack_two_columns_keep_their_spread(rng, agrees):
    ids = np.arange(1600) // 4
    z, own = rng.normal(size=(2, 400))[:, ids]
    full = pd.DataFrame({"id": ids, "z": z, "y": rng.normal(z + 0.3 * own)})
    lost = (rng.random(400) < 0.4)[ids]
    fit = impute(lose(full, rng, z=lost, y=lost)[0])
    agrees(fit, full, lambda table: table["z"].std(), 0.045)
    agrees(fit, full, slope("y", "z"), 0.045)


def test_a_binary_outcome_keeps_its_prevalence_after_dropout(rng, agrees):
    """People leave after a positive visit, which only their own intercept can make up for."""
    ill = rng.normal(1.5 * rng.normal(size=(750, 1)), 1, (750, 4)) > 1
    left = np.c_[np.zeros(750), rng.random((750, 3)) < 0.05 + 0.5 * ill[:, :3]].cumsum(axis=1) > 0
    full = pd.DataFrame({"id": np.arange(3000) // 4, "ill": 1.0 * ill.ravel()})
    fit = impute(lose(full, rng, ill=left.ravel())[0])
    agrees(fit, full, lambda table: table["ill"][3::4].mean(), 0.025)
    agrees(fit, full, lambda table: (table.groupby("id")["ill"].nunique() == 1).mean(), 0.03)


@pytest.mark.filterwarnings("ignore::ehql.EhqlWarning")
def test_a_recorded_sex_is_kept_where_a_condition_reads_it(rng):
    ids = np.arange(800) // 4
    full = pd.DataFrame({"id": ids, "female": rng.integers(2, size=200)[ids]})
    full["pregnant"] = np.where(full["female"], rng.random(800) < 0.2, np.nan)
    seen = lose(full, rng, pregnant=0.3, female=0.4)[0]
    recorded = seen.groupby("id")["female"].transform("count") > 0
    assert not recorded.all()
    for table in quick_fit(seen, cluster="id", applies={"pregnant": "female == 1"}, draws=4):
        assert (table["female"] == full["female"])[recorded].all()
