"""The tilt, the transformation and the random intercepts, each against an exact answer."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit, logit, ndtr
from statsmodels.tools.numdiff import approx_hess

from ehql import Aux
from ehql._chained.effects.clusters import Clusters
from ehql._chained.effects.intercepts import Intercepts, with_unseen
from ehql._chained.planning.plan import make_plan
from ehql._table.request import make_request
from ehql.interfaces import Cells
from tests.support.fits import quick_fit

NODES, MASSES = np.polynomial.hermite_e.hermegauss(80)


def test_a_tilt_is_the_odds_ratio_that_meets_a_share(rng):
    n, lost = 200_000, 60_000
    y = np.r_[np.full(lost, np.nan), rng.random(n - lost) < 0.3]
    data = pd.DataFrame({"y": y, "x": rng.normal(size=n)})
    plan = make_plan(data, make_request(data, {"y": Aux(shares={1: 0.42})}), seed=1)
    p = expit(rng.normal(-1, 1.5, lost))
    solution = (
        plan.steps[0]
        .tilts[0]
        .solve(
            {"y": np.nan_to_num(y)}, np.arange(lost), np.c_[1 - p, p], np.ones(n), 0.5, None, rng
        )
    )
    exact = optimize.brentq(lambda c: np.nansum(y) + expit(logit(p) + c).sum() - 0.42 * n, -9, 9)
    assert solution.coefficients == pytest.approx([exact], abs=0.002)
    assert np.diff(solution.logs[0]) == pytest.approx([exact], abs=0.002)
    assert solution.shares == pytest.approx([0.58, 0.42], abs=1e-4)


def test_the_mechanism_is_the_selection_that_the_tables_show(rng):
    """A hidden tail makes the smooth tilt steep, and steps then undo half of it."""
    y = rng.normal(size=20_000)
    hidden = rng.random(len(y)) < np.where(y > 1.3, 0.9, 0.1)
    data = pd.DataFrame({"y": np.where(hidden, np.nan, y), "x": rng.normal(size=len(y))})
    aux = Aux(cdf={0: 0.5, 1.3: ndtr(1.3)})
    fit = quick_fit(data, {"y": aux}, model="chained", m=20, draws=10, warmup=5)
    imputed, seen = fit.imputed("y").to_numpy(), y[~hidden]
    low, high = (
        (np.sum(abs(imputed - z) < 0.15, axis=0) + 0.5) / np.sum(abs(seen - z) < 0.15)
        for z in (-1, 1)
    )
    # Each draw gives a table. About ten of its cells lie at -1, so a log is good to about 0.3.
    reported = np.log(fit.mechanism("y")["estimate"].iloc[0])
    assert reported == pytest.approx(np.median(np.log(high / low)) / 2, abs=0.3)


@pytest.mark.parametrize("marginal", [stats.lognorm(0.9), stats.beta(0.7, 3), stats.t(4)])
def test_the_transformation_gives_the_conditional_quantiles(marginal, rng):
    """The normal score is 0.6x plus noise, so at x = 1 each quantile is known."""
    n, rows = 20_000, 5000
    x = np.r_[np.ones(rows), rng.normal(size=n)]
    y = marginal.ppf(ndtr(rng.normal(0.6 * x, 0.8)))
    y[:rows] = np.nan
    fit = quick_fit(pd.DataFrame({"x": x, "y": y}), model="chained", m=8, draws=8, warmup=1)
    levels = np.array([0.01, 0.1, 0.5, 0.9, 0.99])
    exact = marginal.ppf(ndtr(0.6 + 0.8 * stats.norm.ppf(levels)))
    found = (fit.imputed("y").to_numpy().reshape(-1, 1) <= exact).mean(axis=0)
    # About a quarter of the observed rows inform the fit at that x.
    errors = np.sqrt(levels * (1 - levels) * (4 / n + 1 / (8 * rows)))
    assert (np.abs(found - levels) < 3.5 * errors).all()


def probit_clusters(rng, count, size=3):
    labels, mu = np.repeat(np.arange(count), size), rng.normal(0, 0.7, count * size)
    y = rng.normal(mu + rng.normal(0, 1.1, count)[labels]) > 0
    cells = Cells(np.arange(len(y)), np.where(y, 0, -np.inf), np.where(y, np.inf, 0))
    return Clusters.of(labels), cells, lambda c: np.array([c.low, c.high]) - mu[c.rows]


def by_quadrature(point, intervals, size=3):
    """``(node, cluster)`` masses, which add up to each cluster's marginal likelihood."""
    scale, shift, spread = point
    low, high = (scale * intervals + shift)[:, None] - spread * NODES[:, None]
    chances = (ndtr(high) - ndtr(low)).reshape(len(NODES), -1, size)
    return MASSES[:, None] * chances.prod(axis=2)


def test_the_grid_finds_the_marginal_maximum_of_a_mixed_probit(rng):
    clusters, cells, ends = probit_clusters(rng, 1200)

    def cost(point):
        return -np.log(by_quadrature(point, ends(cells)).sum(axis=0)).sum()

    best = optimize.minimize(cost, [1, 0, 1])
    found = Intercepts.fit(clusters, cells, ends)
    assert [found.scale, found.shift, found.spread] == pytest.approx(best.x, abs=0.005)
    covariance = np.linalg.inv(approx_hess(best.x, cost))
    assert found.error[2] == pytest.approx(np.sqrt(covariance[2, 2]), rel=0.03)


def test_an_effect_on_the_grid_has_its_exact_posterior(rng):
    clusters, cells, ends = probit_clusters(rng, 5)
    masses = by_quadrature((1, 0, 1.1), ends(cells))
    mean, square = ((1.1 * NODES) ** k @ masses / masses.sum(axis=0) for k in (1, 2))
    prior, count = Intercepts(1.3, 0.2, 1.1), 4000
    draws = np.array(
        [with_unseen(np.empty(0), prior, clusters, cells, ends, None, rng) for _ in range(count)]
    )
    spread = np.sqrt(square - mean**2)
    assert (np.abs(draws.mean(axis=0) - mean) < 3.5 * spread / np.sqrt(count)).all()
    assert draws.std(axis=0) == pytest.approx(spread, rel=3.5 / np.sqrt(2 * count))


def test_a_new_clusters_rows_are_shrunk_as_a_mixed_model_would(rng):
    """With variances of 1 and 1, three rows at 2 give a fourth the mean 1.5 and variance 1.25."""
    labels = np.repeat(np.arange(1500), 8)
    y = rng.normal(rng.normal(size=1500)[labels])
    data = pd.DataFrame({"g": labels, "y": np.where(rng.random(len(y)) < 0.05, np.nan, y)})
    fit = quick_fit(data, cluster="g", draws=8, warmup=1)
    rows = pd.DataFrame({"g": np.repeat(np.arange(2000, 4000), 4), "y": [2, 2, 2, np.nan] * 2000})
    filled = np.array([table["y"].to_numpy()[3::4] for table in fit.apply(rows, seed=1)])
    assert filled.mean() == pytest.approx(1.5, abs=0.06)
    assert filled.var() == pytest.approx(1.25, abs=0.09)
