import itertools

import numpy as np
import pytest
from scipy import stats

import ehql
from ehql.interfaces import Known, Margin
from ehql.testing import check_marginal


@pytest.mark.parametrize("name", ["ehql", "eql", "rank", "known", "empirical", "paper"])
def test_built_in_marginals_pass(name):
    check_marginal(name)


class Given(ehql.MarginalEstimator):
    def __init__(self, function):
        self.function = function

    def margin(self, column):
        return self.function(column)


def negates(column):
    column.observed[:] *= -1


calls = itertools.count()


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda c: None, "None for every column"),
        (lambda c: [0.5], "must return a Margin or None"),
        (negates, "wrote to column.observed"),
        (lambda c: Margin([next(calls)]), "two calls of margin differ"),
        (lambda c: Margin([np.nan]), "must be finite"),
        (lambda c: Margin(c.observed), "at most 250 fit"),
        (lambda c: Margin([c.known[0].value]), "without aux.*raised IndexError"),
        (lambda c: Margin([0], sample_size=0), "sample_size must be positive"),
        (lambda c: Margin(known=[(0, 0.5)]), "must hold Known records"),
        (lambda c: Margin(known=[Known(0, 50)]), "between 0 and 1"),
        (lambda c: Margin(known=[Known(c.observed.mean(), 0.5)]), "but the true F there is"),
        (
            lambda c: Margin(known=[Known(k.value, k.probability) for k in c.known]),
            "tied median.*the true F there is 0.647",
        ),
        (
            lambda c: None if c.whole else Margin(distribution=stats.norm(0, 9)),
            "the fitted F of a known median",
        ),
    ],
)
def test_a_fault_is_caught_and_named(function, message):
    with pytest.raises(AssertionError, match=f"The marginal 'Given'.*{message}"):
        check_marginal(Given(function))
