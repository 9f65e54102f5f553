import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ehql import EhqlError

pytestmark = pytest.mark.filterwarnings("error")

# 1,000 rows: the values 0.5, 1.5, ..., 799.5, and 200 holes.
Y = np.append(np.arange(800) + 0.5, np.full(200, np.nan))
CODES = pd.array([1] * 30 + [2] * 30 + [3] * 20 + [None] * 20, dtype="UInt8")
ANSWERS = ["no", "yes", None] * 20


@pytest.mark.parametrize("p", [0.4, 0.5, 0.6])
def test_a_reachable_figure_raises_no_doubt(encoded, p):
    assert not encoded({"y": Y}, {"y": {"quantiles": {p: 400}}}, mnar=[]).warnings


@pytest.mark.parametrize("p", [0.38, 0.3999, 0.62])
def test_a_figure_just_out_of_reach_is_doubted(encoded, p):
    (warning,) = encoded({"y": Y}, {"y": {"quantiles": {p: 400}}}, mnar=[]).warnings
    assert "range is 0.400 to 0.600. That is within sampling error" in warning


@pytest.mark.parametrize("p", [0.3, 0.7])
def test_a_figure_far_out_of_reach_is_refused_unless_its_sample_is_small(encoded, p):
    with pytest.raises(EhqlError, match=r"'y'.*range is 0\.400 to 0\.600.*same units"):
        encoded({"y": Y}, {"y": {"cdf": {400: p}}})
    assert encoded({"y": Y}, {"y": {"cdf": {400: p}, "sample_size": 50}}).warnings


def test_two_figures_can_be_out_of_reach_together(encoded):
    with pytest.raises(EhqlError, match=r"0\.11 between 300 and 600.*0\.300 to 0\.500"):
        encoded({"y": Y}, {"y": {"cdf": {300: 0.49, 600: 0.6}}})


def test_ties_may_fall_on_either_side_of_a_quantile(encoded):
    (warning,) = encoded({"y": CODES}, {"y": {"quantiles": {0.3: 2}}}).warnings
    assert "P(y < 2) <= 0.3 <= P(y <= 2)" in warning
    assert "cdf={2: share}" in warning
    with pytest.raises(EhqlError, match=r"range is 0\.300 to 0\.800"):
        encoded({"y": CODES}, {"y": {"quantiles": {0.05: 2}}})
    with pytest.raises(EhqlError, match=r"range is 0\.600 to 0\.800"):
        encoded({"y": CODES}, {"y": {"cdf": {2: 0.3}}})


def test_true_figures_of_a_complete_column_are_not_refused(encoded):
    rng, levels = np.random.default_rng(0), np.arange(1, 40) / 40
    aux = {"y": {"quantiles": dict(zip(levels, levels, strict=True))}}
    for _ in range(30):
        assert "within sampling error" in encoded({"y": rng.random(200)}, aux).warnings[0]


@pytest.mark.parametrize(
    ("values", "aux", "message"),
    [
        (Y, {"bounds": (1, None)}, r"1 observed values outside its bounds \(1, inf\), such as 0.5"),
        (Y, {"quantiles": {1: 700}}, "100 observed values outside"),
        (Y, {"cdf": {300: 0.5, 400: 0.45}}, "must not decrease"),
        (Y, {"cdf": {400: 0.5}, "quantiles": {0.55: 400}}, "a value has only one"),
        (Y, {"quantiles": {0.5: "high"}}, "'high' is not a number"),
        (Y, {"quantiles": {0.5: np.nan}}, "nan is not a number"),
        (Y, {"quantiles": {0.5: np.inf}}, "at or below inf"),
        (Y, {"cdf": {-1: 0.1}, "bounds": (0, None)}, "its bounds start at 0"),
        (Y, {"distribution": stats.uniform(0, 500)}, "holds 500.5, which its distribution cannot"),
        (Y, {"distribution": stats.poisson(400)}, "holds 0.5, which its distribution cannot"),
        (Y, {"distribution": stats.norm(4, 2)}, "same units"),
        (CODES, {"cdf": {-1: 0.1}}, "dtype UInt8 start at 0"),
        (CODES, {"quantiles": {0.6: 2.2, 0.7: 2.7}}, "known values are rounded down"),
        (ANSWERS, {"cdf": {"yes": 0.5}}, "cumulative, in the order 'no', 'yes'"),
        (ANSWERS, {"cdf": {"maybe": 0.5}}, "not a level"),
        (ANSWERS, {"bounds": (0, 1)}, "leave out its bounds"),
        (ANSWERS, {"distribution": stats.bernoulli(0.5)}, "give their shares in cdf"),
    ],
)
def test_refusals_name_the_column(encoded, values, aux, message):
    with pytest.raises(EhqlError, match=message) as error:
        encoded({"y": values}, {"y": aux})
    assert "'y'" in str(error.value)


def test_bounds_that_cut_into_a_distribution_are_doubted(encoded):
    aux = {"distribution": stats.norm(400, 300), "bounds": (0, None)}
    assert "has 9% of its probability outside" in encoded({"y": Y}, {"y": aux}).warnings[0]
    assert not encoded({"y": Y}, {"y": {**aux, "bounds": (-900, None)}}).warnings


def test_a_fractional_quantile_and_bound_of_whole_numbers_are_rounded_down_alike(encoded):
    aux = {"quantiles": {0.9: 3.5}, "bounds": (None, 3.5)}
    assert "has ties at 3," in encoded({"y": CODES}, {"y": aux}).warnings[0]
