"""Move 3, against quadrature over all 3 × 3 correlation matrices."""

import numpy as np
import pytest

import ehql
from ehql._copula.moves import correlation
from ehql._copula.moves.correlation import CorrelationMove
from ehql._copula.moves.correlation_rows import draw_rows
from ehql._copula.moves.identifying import IdentifyingPrior
from ehql.interfaces.matrices import allowed
from ehql_plugins.priors import LKJ
from tests.support.exact import LIMIT, largest_error, weighted

TRUTH = np.array([[1, 0.7, -0.3], [0.7, 1, 0.2], [-0.3, 0.2, 1]])
UPPER = np.triu_indices(3, 1)


class Pull(ehql.Prior):
    """A strong prior with no gradient of its own."""

    def log_density(self, corr):
        return -(((corr[..., 0, 1] - 0.2) / 0.04) ** 2) / 2


def scatter_of(n):
    z = np.random.default_rng(3).multivariate_normal(np.zeros(3), TRUTH, n)
    # Variances away from 1 tell a unit diagonal apart from a rescaled covariance.
    z *= [1.25, 0.8, 1.0]
    return z.T @ z


def exact(scatter, n, log_prior, identifying=0.0):
    axis = (np.arange(110) + 0.5) / 55 - 1
    a, b, c = (grid.ravel() for grid in np.meshgrid(axis, axis, axis))
    corr = np.stack([a**0, a, b, a, a**0, c, b, c, a**0], axis=1).reshape(-1, 3, 3)
    corr = corr[1 + 2 * a * b * c - a * a - b * b - c * c > 1e-9]
    p = np.linalg.inv(corr)
    log_weights = -(n * np.log(np.linalg.det(corr)) + (p * scatter).sum(axis=(1, 2))) / 2
    log_weights -= identifying * p[:, 1, 2] ** 2 / (p[:, 1, 1] * p[:, 2, 2]) / 2
    return weighted(corr[:, *UPPER], log_weights + log_prior(corr))[0]


def run(move, scatter, n, steps=4000):
    rng, corr, draws = np.random.default_rng(4), np.eye(3), []
    for step in range(200 + steps):
        corr = move.draw(corr, scatter, n, rng, tuning=step < 200)
        draws.append(corr[UPPER])
    return draws[200:]


def lkj(eta):
    return lambda corr: (eta - 1) * np.log(np.linalg.det(corr))


@pytest.mark.parametrize(
    ("n", "prior", "log_prior"),
    [(40, LKJ(), lkj(1)), (40, LKJ(6), lkj(6)), (40, Pull(), Pull().log_density)],
    ids=["uniform", "lkj 6", "strong"],
)
def test_the_whole_matrix_step_is_exact(n, prior, log_prior):
    scatter = scatter_of(n)
    draws = run(CorrelationMove(prior), scatter, n)
    assert largest_error(draws, exact(scatter, n, log_prior)) < LIMIT


@pytest.mark.parametrize("n", [0, 2, 9])
def test_the_row_step_is_exact(n):
    scatter, rng, corr, draws = scatter_of(n), np.random.default_rng(5), np.eye(3), []
    for _ in range(2500):
        corr = draw_rows(corr, scatter, n, LKJ(2), rng)
        draws.append(corr[UPPER])
    assert largest_error(draws, exact(scatter, n, lkj(2))) < LIMIT


@pytest.mark.parametrize("n", [10, 40])
def test_nested_latents_get_their_extra_prior(n):
    scatter = scatter_of(n)
    draws = run(CorrelationMove(LKJ(), IdentifyingPrior({(1, 2): n}, range(3))), scatter, n, 2000)
    assert largest_error(draws, exact(scatter, n, lkj(1), identifying=n)) < LIMIT
    assert largest_error(draws, exact(scatter, n, lkj(1))) > LIMIT


def test_the_comparison_notices_a_velocity_that_does_not_match_the_metric(monkeypatch):
    matching = correlation.Metric.velocity
    monkeypatch.setattr(correlation.Metric, "velocity", lambda *given: 1.5 * matching(*given))
    scatter = scatter_of(40)
    draws = run(CorrelationMove(LKJ()), scatter, 40)
    assert largest_error(draws, exact(scatter, 40, lkj(1))) > LIMIT


def test_the_diagonal_stays_at_one_exactly():
    move, rng, scatter = CorrelationMove(LKJ()), np.random.default_rng(6), scatter_of(100)
    corr = np.eye(3)
    for _ in range(50):
        corr = move.draw(corr, scatter, 100, rng, tuning=True)
    assert corr[0, 1] > 0.3
    assert (corr.diagonal() == 1).all()
    assert (corr == corr.T).all()


@pytest.mark.parametrize(("rho", "inside"), [(0.9989, True), (0.9991, False), (-0.9991, False)])
def test_partial_correlations_are_limited(rho, inside):
    assert allowed(np.linalg.inv([[1, rho], [rho, 1]])) is inside
