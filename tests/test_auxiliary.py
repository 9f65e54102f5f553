import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ehql import Aux, EhqlError
from ehql._outside.auxiliary import as_aux


def test_fields_are_normalised_and_copied():
    quantiles = {"0.75": 2, 0.5: 1}
    aux = Aux(quantiles=quantiles, bounds=np.array([0, np.inf]))
    quantiles.clear()
    assert list(aux.quantiles.items()) == [(0.5, 1), (0.75, 2)]
    assert aux.bounds == (0, np.inf)


def test_a_dict_or_a_series_will_do():
    given = {"quantiles": pd.Series([1, 2, 3]).quantile([0.5]), "bounds": [0, None]}
    assert as_aux("y", given) == Aux(quantiles={0.5: 2}, bounds=(0, None))


def test_only_more_than_bounds_is_informative():
    assert not Aux(quantiles={0: 1, 1: 5}, cdf={5: 1}, bounds=(0, 9)).informative
    assert Aux(cdf={2: 0.75}).informative
    assert Aux(distribution=stats.gamma(2)).informative


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"quantiles": {50: 1}}, "For 50%, write 0.5"),
        ({"cdf": {0.75: 2}}, "cdf is {value: probability}"),
        ({"quantiles": {np.nan: 1}}, "not between 0 and 1"),
        ({"quantiles": {"median": 1}}, "'median' is not a number"),
        ({"quantiles": {0.25: 2, 0.5: 1}}, "must not decrease"),
        ({"quantiles": {0.5: 1, "0.5": 2}}, "one probability twice"),
        ({"quantiles": [0.5, 1]}, "must be a dict"),
        *(({"bounds": bad}, "must be .low, high.") for bad in (0, "01", (1, 2, 3), {0: 1, 2: 3})),
        *(({"bounds": bad}, "low <= high") for bad in ((2, 1), (0, np.nan))),
        *(
            ({"distribution": bad}, "frozen SciPy distribution")
            for bad in ("gamma", stats.gamma, stats.gamma(-1), stats.norm([0, 1]))
        ),
        ({"distribution": stats.norm(), "cdf": {0: 0.5}}, "leave out quantiles and cdf"),
        ({"sample_size": 100}, "give one of them too"),
        *(({"cdf": {0: 0.5}, "sample_size": bad}, "at least 1") for bad in (0, True, "9", np.nan)),
        ({"quantile": {0.5: 1}}, "Did you mean 'quantiles'"),
        (0.95, "must be an ehql.Aux or a dict"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_mistakes_name_the_column_and_the_cure(given, message):
    with pytest.raises(EhqlError, match=f"^aux for 'lead'.*{message}"):
        as_aux("lead", given)
