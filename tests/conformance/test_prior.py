import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import ehql
from ehql._copula.moves import correlation_rows
from ehql.interfaces import CorrelationSampler
from ehql.interfaces.matrices import to_correlation
from ehql.testing import check_prior
from ehql_plugins.priors import LKJ


@pytest.mark.parametrize("prior", ["lkj", {"name": "lkj", "eta": 4}, "wishart"], ids=str)
def test_built_in_priors_pass(prior):
    check_prior(prior)


class Density(ehql.Prior):
    def __init__(self, function):
        self.function = function

    def log_density(self, corr):
        return self.function(corr)


def test_a_density_with_a_kink_and_a_wall_passes():
    check_prior(Density(lambda c: -3 * abs(c[0, 2]) if c[0, 1] > 0 else -np.inf))


class HalfGradient(LKJ):
    def gradient(self, corr):
        return super().gradient(corr) / 2


class Unbound(LKJ):
    def bind(self, labels):
        pass


class Rescaled(ehql.Prior, CorrelationSampler):
    """Draws a covariance and rescales it: right without data, and wrong with."""

    def __init__(self, df=5):
        self.df = df

    def log_density(self, corr):
        raise NotImplementedError

    def sampler(self, size, rng):
        return self

    def simulate(self, size, rng):
        root = rng.standard_normal((size, 5))
        return to_correlation(np.linalg.inv(root @ root.T))

    def draw(self, scatter, n, rng, tuning):
        return to_correlation(stats.invwishart.rvs(self.df + n, scatter + np.eye(3), 1, rng))


class Unsimulated(Rescaled):
    simulate = ehql.Prior.simulate


class Stuck(Rescaled):
    def draw(self, scatter, n, rng, tuning):
        return np.eye(3)


class Unscaled(Rescaled):
    def draw(self, scatter, n, rng, tuning):
        return 2 * super().draw(scatter, n, rng, tuning)


noise = np.random.default_rng(1)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (Density(lambda c: np.nan), "returned NaN"),
        (Density(lambda c: c[0]), "must return a finite number"),
        (Density(lambda c: c[5, 6]), "raised IndexError"),
        (Density(lambda c: -np.inf), "-inf at all"),
        (Density(lambda c: noise.random()), "two answers for one matrix"),
        (Density(lambda c: np.fill_diagonal(c, 0) or 0.0), "wrote to its argument"),
        (HalfGradient(3), "gradient, for corr"),
        (Unbound(), "bind must return a Prior"),
        (Rescaled(df=7), "given no rows: the sampler does not recover it"),
        (Rescaled(), "given 6 rows: the sampler does not recover it"),
        (Unsimulated(), "needs simulate"),
        (Stuck(), "hardly moves"),
        (Unscaled(), "unit diagonal"),
        ("lkk", "no prior named 'lkk'"),
    ],
)
def test_a_fault_is_caught_and_named(prior, message):
    with pytest.raises(AssertionError, match=message):
        check_prior(prior, draws=600)


def test_a_move_that_ignores_the_prior_is_caught(monkeypatch):
    monkeypatch.setattr(correlation_rows, "log_prior", lambda prior, corr: 0.0)
    with pytest.raises(AssertionError, match="given no rows: the sampler does not recover it"):
        check_prior(LKJ(2), draws=600)


def test_checks_need_no_pytest():
    script = (
        "import sys; sys.modules['pytest'] = None; import ehql\n"
        "class Bad(ehql.Prior):\n"
        "    def log_density(self, corr): return float('-inf')\n"
        "ehql.testing.check_prior(Bad())"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "AssertionError: The prior 'Bad': log_density is -inf" in run.stderr
