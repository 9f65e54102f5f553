import numpy as np
import pandas as pd
import pytest

from ehql import EhqlError


def test_single_precision_values_are_the_decimals_they_print_as(mapped):
    observed = pd.Series([0.1, 0.3, 0.7], dtype="float32")
    assert mapped(observed, {"bounds": (0.1, 0.7)})[0].observed.tolist() == [0.1, 0.3, 0.7]


def test_a_probability_of_zero_excludes_its_value_in_single_precision(mapped):
    scale = mapped(pd.Series([1.5, 2.5, 3.5], dtype="float32"), {"cdf": {1: 0}})[0]
    assert np.float32(scale.low) > 1


def test_a_constant_too_long_for_a_double_comes_back_exactly(encoded):
    variable = encoded({"y": pd.array([2**62 + 1, None])}).variables[0]
    assert variable.codec.values(np.array([variable.constant])).tolist() == [2**62 + 1]


def test_levels_are_found_from_their_text(encoded):
    flag, code = encoded({"flag": [True, False], "code": [5, 7]}).variables
    assert [flag.codec.number(value) for value in ("TRUE", "false", 1)] == [1, 0, 1]
    assert [code.codec.number(value) for value in ("7", "5.0", 7.0)] == [1, 0, 1]
    with pytest.raises(EhqlError, match="<NA> is not a level of 'code', whose levels are 5, 7"):
        code.codec.number(pd.NA)


def test_a_boolean_has_both_levels_even_if_one_is_never_seen(mapped):
    values = mapped(pd.array([True] * 30), {"cdf": {False: 0.25}})[2]
    assert values.mean() == pytest.approx(0.75)
