"""Whole fits under each built-in prior, and under priors that have only a density."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ehql
from ehql._fit import record_of

pytestmark = pytest.mark.filterwarnings("ignore:The run has not converged")


class Density(ehql.Prior):
    def __init__(self, function):
        self.function = function

    def log_density(self, corr):
        return self.function(corr)


def fit(study, prior, **options):
    return ehql.impute(study.data, study.aux, prior=prior, m=4, seed=1, threads=1, **options)


@pytest.mark.parametrize("prior", ["lkj", "wishart", "factor"])
def test_each_built_in_recovers_the_papers_correlations(prior):
    study = ehql.simulate.copula_study(seed=1)
    draws = fit(study, prior, chains=1, warmup=200, draws=700).correlation_draws()[0]
    upper = np.triu_indices(10, 1)
    errors = (draws.mean(axis=0) - study.correlation.to_numpy())[upper]
    spread = draws.std(axis=0)[upper]
    assert spread.max() < 0.1
    assert np.abs(errors / spread).max() < 4
    assert np.sqrt(np.mean((errors / spread) ** 2)) < 1.5


@pytest.fixture(scope="module")
def small():
    """A table with a few holes, and the draws of its first correlation under the flat prior."""
    full = ehql.simulate.copula_study(300, 2, seed=1).full
    data = full.mask(np.random.default_rng(1).random(full.shape) < 0.1)
    study = ehql.simulate.Study(data, full, {}, None, {})
    return study, fit(study, "lkj", draws=500).correlation_draws()[..., 0, 1].ravel()


def test_a_strong_density_moves_the_posterior_and_converges(small):
    study, flat = small
    centre = flat.mean() + 0.3
    strong = fit(study, Density(lambda c: -(((c[0, 1] - centre) / 0.01) ** 2) / 2))
    draws = strong.correlation_draws()[..., 0, 1]
    assert strong.converged
    assert flat.max() < draws.min()
    assert centre - 0.03 < draws.mean() < centre
    assert draws.std() == pytest.approx(0.01, rel=0.25)


@pytest.mark.parametrize("ruled_out", [0.15, 0.6])
def test_a_hard_constraint_truncates_the_posterior_and_converges(small, ruled_out):
    study, flat = small
    wall = np.quantile(flat, ruled_out)
    walled = fit(study, Density(lambda c: 0.0 if c[0, 1] > wall else -np.inf), draws=400)
    draws, exact = walled.correlation_draws()[..., 0, 1], flat[flat > wall]
    assert walled.converged
    assert draws.min() > wall
    assert abs(draws.mean() - exact.mean()) < 4 * exact.std() * np.sqrt(2 / 100)


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_prior_may_fix_the_sign_of_selection(sign):
    study = ehql.simulate.copula_study(600, 2, known=(0.25, 0.5, 0.75), seed=1)
    signed = fit(study, Density(lambda c: 0.0 if sign * c[0, 2] > 0 else -np.inf), draws=20)
    assert (sign * signed.correlation_draws()[..., 0, 2] > 0).all()


@pytest.fixture(scope="module")
def selected():
    """Selection so strong that the collapsed move is used, and its flat posterior."""
    corr = np.array([[1, 0.3, -0.85], [0.3, 1, -0.2], [-0.85, -0.2, 1]])
    z = np.random.default_rng(1).multivariate_normal(np.zeros(3), corr, 600)
    full = pd.DataFrame(
        {"y": np.digitize(z[:, 0], stats.norm.ppf([0.45, 0.75, 0.9])), "x": z[:, 1]}
    )
    data = full.assign(y=full["y"].mask(z[:, 2] > 0.4))
    study = ehql.simulate.Study(data, full, {"y": ehql.Aux(cdf={1: 0.75})}, None, {})
    return study, fit(study, "lkj", draws=1500).correlation_draws()[..., 0, 2].ravel()


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_a_density_alone_works_with_the_collapsed_move(selected, backend):
    study, flat = selected
    centre, sd = flat.mean() + flat.std(), flat.std() / 3
    prior = Density(lambda c: -(((c[0, 2] - centre) / sd) ** 2) / 2)
    result = fit(study, prior, backend=backend, chains=1, draws=300)
    assert record_of(result).posterior.collapsed == ("y",)

    # Reweighting the flat posterior gives this one.
    exact = np.average(flat, weights=stats.norm.pdf(flat, centre, sd))
    found = result.diagnostics().loc["corr(y, missing(y))"]
    error = 4 * found["sd"] * np.sqrt(1 / found["ess"] + 1 / 100)
    assert abs(found["mean"] - exact) < error < abs(found["mean"] - flat.mean())
