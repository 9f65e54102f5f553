import numpy as np
import pandas as pd
import pytest
from scipy import stats

LEVELS = (np.arange(1000) + 0.5) / 1000
NORMAL = pd.Series(stats.norm.ppf(LEVELS))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_cut_off_column_is_doubted_until_aux_explains_it(encoded, sign):
    columns, median = {"y": NORMAL.mask(sign * NORMAL > 0.5)}, {"quantiles": {0.5: 0}}
    (warning,) = encoded(columns, {"y": median}).warnings
    assert f"'y' stop abruptly at {sign * 0.49:g}" in warning
    share = {"cdf": {sign * 0.5: round(stats.norm.cdf(sign * 0.5), 3)}}
    bounds = {"bounds": (None, 0.5) if sign > 0 else (-0.5, None)}
    for more in (share, bounds):
        assert not encoded(columns, {"y": {**median, **more}}).warnings
    assert not encoded(columns, {"y": median}, mnar=[]).warnings


@pytest.mark.parametrize("truth", [stats.norm(), stats.expon(), stats.lognorm(1), stats.t(5)])
@pytest.mark.parametrize("slope", [2, -2])
def test_strong_but_gradual_selection_is_not_doubted(encoded, truth, slope):
    hidden = slope * NORMAL + np.random.default_rng(0).normal(size=1000) > 0.5
    columns = {"y": pd.Series(truth.ppf(LEVELS)).mask(hidden)}
    assert not encoded(columns, {"y": {"quantiles": {0.5: truth.median()}}}).warnings


def test_a_flat_column_is_not_doubted_if_its_holes_cannot_all_be_at_one_end(encoded):
    columns = {"y": pd.Series(LEVELS + 5).mask(np.arange(1000) % 3 == 0)}
    assert not encoded(columns, {"y": {"quantiles": {0.5: 5.5}}}).warnings
