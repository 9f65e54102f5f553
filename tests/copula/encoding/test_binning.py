import numpy as np
import pytest
from scipy.special import ndtri

import ehql
from ehql.interfaces import Known, Margin

POSITIVE = ndtri(0.5 + (np.arange(200) + 0.5) / 400)


@pytest.mark.parametrize("marginal", ["ehql", "eql", "paper"])
@pytest.mark.parametrize(
    ("observed", "median"),
    [
        (np.repeat([0, 1, 2], [60, 30, 10]), 0),
        (np.repeat([1, 2, 3], [60, 30, 10]), 1),
        (np.repeat([3, 4, 5], [10, 30, 60]), 5),
        (np.repeat([0, 0.5, 1.5], [60, 30, 10]), 0),
        (np.repeat([0.5, 1.5, 2.5], [10, 30, 60]), 2.5),
    ],
)
def test_a_quantile_tied_at_an_end_opens_nothing_beyond(mapped, observed, median, marginal):
    values = mapped(observed, {"quantiles": {0.5: median}}, marginal=marginal)[2]
    assert set(values) == set(observed)


def test_a_continuous_column_hidden_below_a_known_zero_goes_negative(mapped):
    values = mapped(POSITIVE, {"quantiles": {0.5: 0}})[2]
    assert np.quantile(values, 0.16) == pytest.approx(-1, abs=0.1)


@pytest.mark.parametrize(
    ("observed", "bounds"), [(np.ceil(POSITIVE * 3), None), (POSITIVE, (0, None))]
)
def test_hidden_zeros_of_counts_or_above_a_bound_are_zeros(mapped, observed, bounds):
    values = mapped(observed, {"cdf": {0: 0.4}, "bounds": bounds})[2]
    assert np.mean(values == 0) == pytest.approx(0.4)


def test_a_column_seen_on_one_side_of_zero_stays_there(mapped):
    assert mapped(POSITIVE)[2].min() > 0
    assert mapped(-POSITIVE)[2].max() <= 0
    assert mapped(POSITIVE, {"bounds": (-5, None)})[2].min() < 0


@pytest.mark.parametrize(
    ("margin", "message"),
    [
        (Margin([np.nan]), "finite"),
        (Margin(known=[Known(1, 1.5)]), "between 0 and 1"),
        (Margin(known=[Known(1, 0.6), Known(2, 0.4)]), "must rise"),
        (Margin(interpolation="linear"), "'observed' or 'spline'"),
        (Margin(np.linspace(0.1, 2, 300)), "at most 250"),
        ("a margin", "gives no margin"),
    ],
)
def test_an_invalid_margin_is_refused_by_column(mapped, margin, message):
    class Broken(ehql.MarginalEstimator):
        def margin(self, column):
            return margin

    with pytest.raises(ehql.EhqlError, match=message) as error:
        mapped(POSITIVE, marginal=Broken())
    assert "'y'" in str(error.value)
