import numpy as np
import pandas as pd
import pytest

import ehql
from ehql import EhqlError

Y = np.where(np.arange(60) % 3, np.sin(np.arange(60)), np.nan)
MEDIAN = {"quantiles": {0.5: 0}}


def test_row_numbers_do_not_take_the_place_of_a_sorted_group(encoded):
    columns = {"n": np.arange(60), "arm": np.arange(60) // 30, "y": Y}
    model = encoded(columns)
    assert model.carried == {"n": "identifiers"}
    assert model.labels == ("arm", "y")
    assert encoded(columns, types={"n": "integer"}).labels == ("n", "y")


def test_naming_an_identifier_in_another_argument_models_it(encoded):
    columns = {"id": np.arange(60), "y": Y}
    assert encoded(columns).labels == ("y",)
    for options in ({"types": {"id": "integer"}}, {"aux": {"id": {"bounds": (0, None)}}}):
        assert encoded(columns, **options).labels == ("id", "y")


def test_indicators_go_to_informed_incomplete_columns(encoded):
    columns = {"y": Y, "bounded": np.roll(Y, 1), "complete": np.cos(np.arange(60))}
    aux = {"y": MEDIAN, "bounded": {"bounds": (-1, 1)}, "complete": MEDIAN}
    assert encoded(columns, aux).labels[3:] == ("missing(y)",)
    assert encoded(columns, aux, mnar=[]).labels[3:] == ()
    model = encoded(columns, aux, mnar=["bounded", "complete"])
    assert model.labels[3:] == ("missing(bounded)",)
    assert "'bounded' is taken to be missing not at random but has no known" in model.warnings[1]
    assert "'complete', which has no missing values" in model.warnings[0]


def test_columns_that_go_missing_together_share_an_indicator(encoded):
    columns = {"y": Y, "w": np.cos(9 * Y)}
    assert encoded(columns, {"y": MEDIAN, "w": MEDIAN}).labels == ("y", "w", "missing(y)")
    assert "'w' is missing wherever 'y' is" in encoded(columns, {"y": MEDIAN}).warnings[0]


def test_a_mostly_blank_constant_is_doubted(encoded):
    assert "'tick' is mostly missing" in encoded({"tick": ["x", None, None]}).warnings[0]
    assert not encoded({"tick": ["x", "x", None]}).warnings


def test_aux_that_says_nothing_is_allowed_anywhere(encoded):
    model = encoded({"g": list("abc")}, {"g": {"bounds": (None, np.inf), "quantiles": {}}})
    assert model.labels == ("g[a]", "g[b]")


def test_too_many_latents_name_the_columns_responsible(encoded):
    with pytest.raises(EhqlError, match=r"limit is 400: 'town' takes 499\. Merge"):
        encoded({"town": [f"t{k % 500}" for k in range(1500)], "y": np.arange(1500) / 7})
    with pytest.raises(EhqlError, match="the 401 columns are 0, 1"):
        encoded(np.random.default_rng(0).normal(size=(3, 401)))
    assert encoded(np.ones((3, 401))).labels == ()


def test_the_orthant_is_doubted_where_it_has_much_to_impute(encoded):
    columns = {"g": [*"abc" * 9, None, None]}
    assert "commonest level of 'g'" in encoded(columns, unordered="orthant").warnings[0]
    assert not encoded(columns).warnings
    assert not encoded({"g": [*"abc" * 9, None]}, unordered="orthant").warnings


def test_a_very_wide_table_is_refused_with_its_true_count():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 1200))).add_prefix("v")
    with pytest.raises(EhqlError, match="need 1199 variables"):
        ehql.impute(table.assign(id=range(20), constant=1.5), exclude="v0")
