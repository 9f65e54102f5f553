import warnings

import numpy as np
import pytest

import ehql

PAIRS = np.triu_indices(20, 1)


def fitted(correlation, prior):
    """Twenty items with one common factor: the warnings, and the error in posterior SDs."""
    z = np.random.default_rng(1).normal(size=(500, 21))
    items = np.sqrt(correlation) * z[:, :1] + np.sqrt(1 - correlation) * z[:, 1:]
    with warnings.catch_warnings(action="ignore", category=ehql.EhqlWarning):
        fit = ehql.impute(items, prior=prior, m=1, seed=1, draws=200, threads=1)
    draws = np.concatenate(fit.correlation_draws())[:, *PAIRS]
    errors = (draws.mean(axis=0) - np.corrcoef(items.T)[PAIRS]) / draws.std(axis=0)
    return fit.summary(), np.sqrt(np.mean(errors**2))


def test_lkj_says_how_far_it_flattens_a_strong_common_factor():
    summary, error = fitted(0.5, "lkj")
    stated = float(summary.split("by roughly ")[1].split()[0])
    assert "Use prior='wishart'." in summary
    assert error > 1.5
    assert stated == pytest.approx(error, rel=0.3)


@pytest.mark.parametrize(("correlation", "prior"), [(0.5, "wishart"), (0.05, "lkj")])
def test_a_prior_that_suits_the_table_follows_it_and_does_not_warn(correlation, prior):
    summary, error = fitted(correlation, prior)
    assert "wishart'" not in summary
    assert error < 0.8
