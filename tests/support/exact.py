"""Compares a Markov chain's averages with exact ones."""

import numpy as np

from ehql._run.convergence import bulk_ess

LIMIT = 4.0


def moments(values):
    """Each column, and its square: a chain must get both the centre and the spread right."""
    return np.column_stack([values, values**2])


def weighted(values, log_weights):
    """The moments under weights, and their standard errors if the points are random."""
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    terms = moments(values)
    mean = weights @ terms
    return mean, np.sqrt(weights**2 @ (terms - mean) ** 2)


def largest_error(draws, expected, expected_error=0.0):
    """The largest gap between the chain's moments and the expected ones, in standard errors."""
    terms = moments(np.asarray(draws))
    ess = bulk_ess(terms[None])
    assert ess.min() > 100, f"the chain hardly moves: ESS {ess.min():.0f}"
    error = np.sqrt(terms.var(axis=0) / ess + expected_error**2)
    return np.abs((terms.mean(axis=0) - expected) / error).max()
