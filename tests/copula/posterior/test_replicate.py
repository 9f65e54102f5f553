import numpy as np
import pandas as pd
import pytest

import ehql
from tests.support.fits import HOSTILE, quick_fit


def test_keeps_the_form_of_the_modelled_columns(awkward):
    data, table = awkward.data.drop(columns="when"), awkward.replicate(5)
    pd.testing.assert_series_equal(table.dtypes, data.dtypes)
    assert table.index.equals(data.index)
    pd.testing.assert_frame_equal(table, awkward.replicate(5))
    assert not table.equals(awkward.replicate(6))

    at_random = ["count", "grade", "group", 7, "single", "constant"]
    pd.testing.assert_frame_equal(table[at_random].isna(), data[at_random].isna())
    assert not table[HOSTILE].isna().equals(data[HOSTILE].isna())
    assert table["doubled"].isna().equals(table[HOSTILE].isna())


def test_resembles_the_observed_values_and_not_the_true_ones(awkward):
    def figures(table):
        y = table[HOSTILE]
        return [y.isna().mean(), np.log(y).mean(), table["single"][y.isna()].mean()]

    replicated = np.array([figures(awkward.replicate(seed)) for seed in range(20)])
    distance = (replicated.mean(axis=0) - figures(awkward.data)) / replicated.std(axis=0)
    assert np.abs(distance).max() < 1
    assert replicated[:, 1].min() > 0.1  # The true mean of the logarithm is 0.


def test_a_table_of_constants_replicates_as_itself():
    data = pd.DataFrame({"a": [1.5, np.nan, 1.5], "b": ["x", "x", "x"]})
    pd.testing.assert_frame_equal(quick_fit(data).replicate(), data)


def test_a_wrong_seed(awkward):
    with pytest.raises(ehql.EhqlError, match="seed must"):
        awkward.replicate(-1)
