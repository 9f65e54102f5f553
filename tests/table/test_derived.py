import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.filterwarnings("error")

X = np.random.default_rng(1).uniform(1, 2, 80)


def derivations(model):
    return {v.name: v.derivation for v in model.variables if v.derivation is not None}


@pytest.mark.parametrize("unit", [1, 1e-300, 1e18])
@pytest.mark.parametrize(
    "relation", [lambda x: x, lambda x: 32 - 1.8 * x, np.log, np.exp, np.sqrt, lambda x: 1 / x]
)
def test_a_restated_column_agrees_also_beyond_the_observed_values(encoded, relation, unit):
    derivation = derivations(encoded({"x": X * unit, "y": relation(X)}))["y"]
    new = np.array([0.2, 1.5, 7])
    np.testing.assert_allclose(derivation.apply(new * unit), relation(new), rtol=1e-8)


def test_whole_numbers_agree_between_the_observed_values(encoded):
    years = (X * 1000).round()
    derivation = derivations(encoded({"years": years, "months": 12 * years}))["months"]
    new = np.arange(900.0, 2100)
    np.testing.assert_array_equal(derivation.apply(new), 12 * new)


def test_any_other_curve_is_interpolated(encoded):
    derivation = derivations(encoded({"x": X, "y": np.tanh(X)}))["y"]
    found = derivation.apply(np.array([1.5, 9]))
    np.testing.assert_allclose(found, np.tanh([1.5, X.max()]), atol=1e-3)


def test_groupings_follow_their_source(encoded):
    town = pd.Series(list("abcd") * 20)
    region = town.map({"a": "north", "b": "south", "c": "north", "d": "south"})
    found = derivations(encoded({"x": X, "high": X > 1.5, "town": town, "region": region}))
    assert {name: found[name].source for name in found} == {"high": "x", "region": "town"}


@pytest.mark.parametrize("n", [3, 8, 25, 300])
def test_strongly_related_columns_are_not_taken_as_derived(encoded, n):
    rng = np.random.default_rng(n)
    for _ in range(10):
        z = 3 * rng.normal(size=n) + rng.normal(size=(5, n))
        columns = {"a": z[0], "b": z[1].round(), "c": z[2] > 0, "d": z[3] > 7, "e": z[4] ** 2}
        assert not derivations(encoded({**columns, "f": rng.choice(list("abcdefg"), n)}))


def test_a_column_with_other_holes_or_its_own_instructions_is_sampled(encoded):
    assert not derivations(encoded({"x": X, "y": np.where(X > 1.9, np.nan, X)}))
    for options in ({"aux": {"y": {"bounds": (0, 3)}}}, {"marginal": {"y": "rank"}}):
        assert list(derivations(encoded({"x": X, "y": X}, **options))) == ["x"]
