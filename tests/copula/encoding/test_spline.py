import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from ehql._copula.encoding.spline import monotone_piece


def test_the_spline_is_that_of_r(mapped):
    """R 4.2's splinefun(c(0, 1, 1.5, 4, 5, 9), c(0, .05, .6, .62, .9, 1), "monoH.FC")."""
    expected = {
        0.25: 0.002635,
        0.5: 0.007945,
        1.125: 0.145900,
        1.25: 0.332888,
        2.125: 0.610584,
        2.75: 0.615372,
        3.375: 0.617474,
        4.5: 0.751503,
        6: 0.954982,
        8: 0.991427,
    }
    aux = {"cdf": {1: 0.05, 1.5: 0.6, 4: 0.62, 5: 0.9}, "bounds": (0, 9)}
    marginal = {"name": "eql", "interpolation": "spline"}
    scale, edges, _ = mapped(np.pi * np.array([0.1, 0.4, 1.4, 2]), aux, 100, marginal=marginal)
    found = scale.cdf(np.array(list(expected)), edges[None])[0]
    np.testing.assert_allclose(found, list(expected.values()), atol=1e-6)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.floats(1e-6, 1), st.floats(0, 1)), min_size=1, max_size=6))
def test_each_piece_rises_from_zero_to_one(steps):
    knots, levels = np.cumsum([(0, 0), *steps], axis=0).T
    for piece in range(len(steps)):
        curve = monotone_piece(knots, levels[None], piece)[0]
        assert curve[[0, -1]].tolist() == [0, 1]
        assert (np.diff(curve) >= 0).all()
