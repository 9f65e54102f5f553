"""One column's regression, against statsmodels and dense linear algebra."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import ndtri
from statsmodels.miscmodels.ordinal_model import OrderedModel

from ehql._chained.design.penalties import Family, PenaltyGroups
from ehql._chained.design.terms import Specification
from ehql._chained.effects.clusters import Clusters
from ehql._chained.effects.information import Information, Normal
from ehql._chained.regression.likelihood import PIECE, Likelihood
from ehql._chained.regression.newton import Equation, Fitting, Regression
from ehql._chained.regression.residuals import fit_shape, stretched
from ehql.interfaces import Cells, Regressions, Terms


def linear(count):
    zeros = np.zeros(count, dtype=np.int64)
    return Terms(zeros, np.arange(count), zeros, 0.0 * zeros, 0.0 * zeros, zeros[:0])


def fitted(x, low, high, start, clusters=None, moving=False):
    """With next to no penalty on the slopes."""
    rows, count = np.arange(x.shape[1]), 0 if clusters is None else clusters.max() + 1
    members = np.r_[np.zeros(len(x), dtype=int), np.ones(count, dtype=int)]
    least, most = np.full((2, len(Family)), [[1e-6], [1e5]])
    most[Family.LINEAR] = 1e-6
    groups = PenaltyGroups(
        members, np.array([Family.LINEAR, Family.CLUSTER]), least, most, 0.5, len(rows)
    )
    cells, none = Cells(rows, low, high), rows[:0]
    specification = Specification(linear(len(x)), groups)
    equation = Equation(specification, cells, np.full(len(rows), moving), start, none, False)
    regression = Regression(equation)
    likelihood = Likelihood(Regressions(), x, Clusters.of(clusters))
    regression.update(likelihood, Fitting.ADAPT)
    return regression, likelihood


def on_a_line(y):
    """Narrow cells between two knots, at -20 and 20."""
    place = (y + 20) / 40
    return place - 1e-5, place + 1e-5, np.array([-20.0, 20.0]) / y.std()


def test_levels_give_the_ordered_probit(rng):
    x = rng.normal(size=(2, 600))
    y = np.digitize(rng.normal([0.8, -0.4] @ x), [-1, 0, 1.2])
    ends = np.array([-np.inf, 0, 1, 2, np.inf])
    regression, _ = fitted(x, ends[y], ends[y + 1], ndtri([0.2, 0.5, 0.8]))
    model = OrderedModel(y, x.T)
    peer = model.fit(method="newton", disp=False)
    cuts = model.transform_threshold_params(peer.params)[1:-1]
    assert regression.mode == pytest.approx(np.r_[cuts, peer.params[:2]], abs=0.1 * peer.bse.min())
    assert np.sqrt(regression.normal.variances()[3:]) == pytest.approx(peer.bse[:2], rel=0.1)


def test_a_straight_transformation_gives_least_squares(rng):
    x = rng.normal(size=(2, 2000))
    y = rng.normal([2, -1] @ x + 1, 0.7)
    regression, likelihood = fitted(x, *on_a_line(y))
    peer = sm.OLS(y, sm.add_constant(x.T)).fit()
    draws = np.array([regression.draw(likelihood, rng).theta for _ in range(2000)])
    slopes = draws[:, 2:] * 40 / np.diff(draws[:, :2])
    assert slopes.mean(axis=0) == pytest.approx(peer.params[1:], abs=0.15 * peer.bse[1])
    assert slopes.std(axis=0) == pytest.approx(peer.bse[1:], rel=0.15)


def test_cluster_effects_give_the_mixed_models_variances(rng):
    clusters, x = np.repeat(np.arange(120), 6), rng.normal(size=(1, 720))
    y = rng.normal(x[0] + rng.normal(0, 0.8, 120)[clusters])
    regression, _ = fitted(x, *on_a_line(y), clusters)
    peer = sm.MixedLM(y, sm.add_constant(x.T), clusters).fit()
    within = (40 / np.diff(regression.mode[:2])[0]) ** 2
    assert within == pytest.approx(peer.scale, rel=0.02)
    assert within / regression.penalties.own[1] == pytest.approx(peer.cov_re[0, 0], rel=0.04)


def test_one_step_follows_the_mode_as_predictors_move(rng):
    x = rng.normal(size=(2, 2000))
    cells = on_a_line(rng.normal([1, 1] @ x))
    regression, likelihood = fitted(x, *cells, moving=True)
    before = regression.mode
    x[0, :40] = rng.normal(size=40)
    regression.update(likelihood, Fitting.FOLLOW)
    afresh, errors = fitted(x, *cells)[0].mode, np.sqrt(regression.normal.variances())
    assert np.abs((afresh - before) / errors).max() > 0.5
    assert np.abs((afresh - regression.mode) / errors).max() < 0.1


def test_eliminating_clusters_equals_the_dense_inverse(rng):
    design = np.hstack([rng.normal(size=(60, 3)), np.eye(6)[np.arange(60) % 6]])
    gram, ridge, vector = design.T @ design, rng.uniform(1, 2, 9), rng.normal(size=9)
    normal = Normal(Information(gram[:3, :3], gram[3:, :3], gram.diagonal()[3:]), ridge)
    covariance = np.linalg.inv(gram + np.diag(ridge))
    assert normal.solve(vector)[0] == pytest.approx(covariance @ vector, abs=1e-6)
    assert normal.variances() == pytest.approx(covariance.diagonal())
    root = np.array([normal.deviation(unit) for unit in np.eye(9)])
    assert root.T @ root == pytest.approx(covariance, abs=1e-6)


def test_threads_change_no_digit(rng):
    x = rng.normal(size=(2, 2 * PIECE + 5))
    low, high, start = on_a_line(rng.normal(x[0]))
    arguments = linear(2), Cells(np.arange(len(low)), low, high), np.r_[start, 0.5, 0], np.empty(0)
    one, three = (Likelihood(Regressions(), x, Clusters.of(None), threads) for threads in (1, 3))
    assert np.array_equal(one.score(*arguments)[1], three.score(*arguments)[1])
    assert np.array_equal(one.information(*arguments).among, three.information(*arguments).among)
    three.close()


def test_the_residuals_shape_is_recovered(rng):
    mu = rng.normal(size=40_000)
    tails = np.exp(np.array([0.2 + 0.15 * mu, -0.1 + 0 * mu]))
    shape = fit_shape(0.9 * stretched(rng.normal(size=len(mu)), tails), mu)
    assert shape.core == pytest.approx(0.9, abs=0.02)
    assert shape.slopes == pytest.approx(np.array([[0.2, 0.15], [-0.1, 0]]), abs=0.04)
    centre, width, slopes = shape.apply(np.full(400_000, 2.0), np.ones(400_000))
    assert np.mean(centre + width * stretched(rng.normal(size=400_000), slopes)) == pytest.approx(
        2, abs=0.005
    )
