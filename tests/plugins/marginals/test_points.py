import numpy as np
import pytest
from scipy.special import ndtri

from ehql import EhqlError
from ehql.interfaces import Column, Known
from ehql_plugins.marginals import EHQL, EQL, Empirical, Paper, Rank
from ehql_plugins.marginals.points import even_points, outer_points, quantile_points

SKEWED = np.exp(2 * ndtri((np.arange(1000) + 0.5) / 1000))


def column(observed, kind="continuous", **fields):
    return Column("y", kind, np.asarray(observed, dtype=float), 100, **fields)


def test_quantile_points_share_out_a_skewed_column():
    counts = np.bincount(np.searchsorted(quantile_points(column(SKEWED), 20), SKEWED))
    assert counts.min() >= 3
    assert counts.max() == 50


def test_even_points_are_the_grid_less_its_empty_bins():
    observed = np.concatenate([np.linspace(0, 2.5, 30), np.linspace(7.5, 10, 30)])
    assert even_points(column(observed), 10).tolist() == [1, 2, 3, 8, 9]


@pytest.mark.parametrize("place", [quantile_points, even_points])
def test_few_values_each_get_a_bin(place):
    assert place(column([1, 1, 2, 5, 9]), 20).tolist() == [1, 2, 5]


def test_a_point_mass_gets_a_bin_of_its_own():
    observed = np.sort([*SKEWED, *[3.0] * 30])
    bins = np.searchsorted(quantile_points(column(observed), 20), observed)
    assert set(observed[bins == bins[observed == 3][0]]) == {3}


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({}, []),
        ({"low": 0, "high": 9}, [1, 4]),
        ({"known": (Known(4, 0.9),)}, [4]),
        ({"known": (Known(4, 0.9, tied=True),)}, []),
        ({"known": (Known(1, 0.1),)}, [1]),
    ],
)
def test_a_few_codes_end_where_they_are_seen_unless_aux_goes_on(fields, expected):
    assert outer_points(column([2, 3, 4] * 9, "integer", **fields)) == expected


def test_what_each_estimator_takes_as_known():
    given = column(SKEWED, known=(Known(1, 0.4),), sample_size=50)
    for estimator in (EHQL(), EQL(), Paper()):
        margin = estimator.margin(given)
        assert (margin.known, margin.sample_size) == (given.known, 50)
    assert not len(EQL().margin(given).points)
    assert not Rank().margin(given).known
    assert Paper().margin(given).interpolation == "spline"
    deciles = [Known(SKEWED[100 * k - 1], k / 10) for k in range(1, 10)]
    assert Empirical().margin(given).known == Paper().margin(column(SKEWED)).known == deciles


def test_a_count_of_bins_may_be_a_float():
    assert len(Empirical(bins=4.0).margin(column(SKEWED)).known) == 3
    found, expected = (EHQL(points=k).margin(column(SKEWED)).points for k in (5.0, 5))
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        *((EHQL, {"points": bad}) for bad in (1, 2.5, 999, "9", None, [1, np.nan], [[1], [2, 3]])),
        (Rank, {"spacing": "log"}),
        (EHQL, {"interpolation": "linear"}),
        (EQL, {"interpolation": "linear"}),
        (Empirical, {"bins": 1}),
    ],
)
def test_bad_options_are_refused_at_once(estimator, options):
    with pytest.raises(EhqlError, match=f"{next(iter(options))} must be"):
        estimator(**options)
