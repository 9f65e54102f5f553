import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import ehql
from ehql.sklearn import Imputer
from tests.support import studies

pytestmark = pytest.mark.filterwarnings("ignore::ehql.EhqlWarning")
QUICK = {"m": 2, "draws": 4, "warmup": 2, "seed": 1}


@parametrize_with_checks([Imputer(**QUICK), Imputer(model="chained", **QUICK)])
def test_scikit_learns_own_checks_pass(estimator, check):
    check(estimator)


def test_it_gives_the_chosen_table_of_apply():
    seen = studies.normals(np.random.default_rng(1))[0]
    imputer = Imputer({"x0": ehql.Aux(quantiles={0.5: 0})}, imputation=1, **QUICK).fit(seen[:300])
    expected = imputer.imputation_.apply(seen[300:], seed=1)[1]
    pd.testing.assert_frame_equal(imputer.transform(seen[300:]), expected)
    with pytest.warns(UserWarning, match="feature names"):
        assert np.array_equal(imputer.transform(seen[300:].to_numpy()), expected)


def test_it_is_cross_validated_in_a_pipeline():
    """With a fifth of two predictors drawn, R² falls a little short of the whole table's 0.45."""
    seen, full = studies.normals(np.random.default_rng(1), 1500)
    pipeline = make_pipeline(Imputer(**QUICK), LinearRegression())
    scores = cross_val_score(pipeline, seen[["x1", "x2"]].to_numpy(), full["x0"], cv=3)
    assert 0.25 < scores.mean() < 0.45


@pytest.mark.parametrize("dtype", ["str", "category"])
def test_a_level_that_the_training_rows_lack_is_kept(dtype):
    data = studies.skipped(np.random.default_rng(1), 100)[0][["age", "smoker"]]
    rows = pd.DataFrame({"age": [np.nan, 30], "smoker": pd.Series(["pipe", None]).astype(dtype)})
    with pytest.warns(ehql.EhqlWarning, match="'pipe', which the training rows lack"):
        table = Imputer(**QUICK).fit(data).transform(rows.mask(rows == "None"))
    assert table["smoker"].tolist() in (["pipe", "yes"], ["pipe", "no"])
    assert table.notna().all(axis=None)
