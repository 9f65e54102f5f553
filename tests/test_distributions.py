import json

import numpy as np
import pytest
from scipy import stats

from ehql import EhqlError
from ehql._outside.distributions import distribution_from_spec, distribution_to_spec


@pytest.mark.parametrize(
    ("frozen", "spec"),
    [
        (stats.gamma(np.int64(2), scale=1.5), {"name": "gamma", "a": 2, "scale": 1.5}),
        (stats.norm(1, 2), {"name": "norm", "loc": 1, "scale": 2}),
        (stats.binom(5, 0.3, 1), {"name": "binom", "n": 5, "p": 0.3, "loc": 1}),
    ],
)
def test_both_ways(frozen, spec):
    assert json.loads(json.dumps(distribution_to_spec(frozen))) == spec
    assert distribution_from_spec(spec).cdf(2.5) == frozen.cdf(2.5)


def test_what_scipy_cannot_name_has_no_spec():
    namesake = stats.rv_discrete(name="poisson", values=([0, 1], [0.5, 0.5]))
    histogram = stats.rv_histogram(([1], [0, 1]))
    assert [distribution_to_spec(d) for d in (namesake(), histogram(), object())] == [None] * 3


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"name": "normal"}, "Did you mean 'norm'"),
        ({"name": "ttest_ind"}, "no distribution"),
        ({"a": 2}, "needs a name"),
        ({"name": "gamma"}, "needs a value for 'a'"),
        ({"name": "gamma", "a": 2, "scal": 1}, "Did you mean 'scale'"),
        ({"name": "gamma", "a": "2"}, "must be a number"),
        ({"name": "gamma", "a": -2}, "not valid"),
        ({"name": "gamma", "a": [1, 2]}, "not valid"),
    ],
)
def test_mistakes(spec, message):
    with pytest.raises(EhqlError, match=message):
        distribution_from_spec(spec)
