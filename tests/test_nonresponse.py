import ast

import numpy as np
import pandas as pd
import pytest

import ehql
from ehql._base.spelling import calling_from
from ehql._nonresponse import codes_warning, find_codes
from ehql._table.codes import without_codes
from tests.support.fits import quick_fit

RNG = np.random.default_rng(0)
N = 200
SCALE, AGES = RNG.integers(1, 6, N), RNG.integers(18, 86, N)
BMI, SKEWED = RNG.normal(27, 4, N).round(1), np.exp(RNG.normal(10, 1, N)).round()


def survey():
    table = pd.DataFrame({"age": AGES, "health": SCALE, "smoker": ["Yes", "No"] * (N // 2)})
    table.loc[:4, "health"] = [77, 77, 99, 99, 99]
    table.loc[5:7, "smoker"] = ["Refused", "Refused", "Don't know"]
    return table


@pytest.mark.parametrize(
    ("real", "codes"),
    [
        (SCALE, {77: 2, 99: 3}),
        (SCALE, {7: 2, 9: 3}),
        (SCALE, {99: 1}),
        (SCALE, {-9: 2, -8: 1, 9: 4, 98: 2}),
        (SCALE % 2, {9: 2}),
        (SCALE - 1, {-9: 3}),
        (AGES, {-1: 4}),
        (AGES, {999: 1}),
        (BMI, {-99: 4}),
        (BMI - 30, {-999: 2}),
        (BMI, {99.9: 3}),
        (SKEWED, {9999998: 2, 9999999: 5}),
    ],
)
@pytest.mark.parametrize("dtype", ["float64", "float32", "Float64", "double[pyarrow]"])
def test_numeric_codes_are_found_with_their_counts(real, codes, dtype):
    cells = [*real, *np.repeat(list(codes), list(codes.values())), None]
    assert find_codes(pd.Series(cells, dtype=float).astype(dtype)) == codes


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("x", [*AGES, 99, 99, 99]),
        ("age", [*AGES[AGES < 66], *[99] * 12]),
        ("pulse", [*RNG.normal(70, 6, N).round(), 99, 99]),
        ("top_coded", np.minimum(SKEWED, 99999)),
        ("skewed", [*SKEWED[SKEWED < 6e4], 99999]),
        ("children", [*RNG.poisson(1, N), 9]),
        ("contrast", SCALE % 3 - 1),
        ("change", SCALE - 3),
        ("celsius", RNG.integers(-1, 30, N)),
        ("cylinders", [4, 6, 8] * 20),
        ("row", np.arange(1, 1000)),
        ("empty", [np.nan] * 3),
        ("infinite", [-np.inf, 1, 2, np.inf]),
        ("loan", ["Approved", "Declined"]),
        ("country", ["DK", "SE", "NO"]),
        ("work", ["Not applicable", "None", "Other", "Never", "Missing teeth"]),
        ("lists", [[1], [2]]),
    ],
)
def test_real_values_are_passed_over(name, values):
    assert find_codes(pd.Series(values, name=name)) == {}


@pytest.mark.parametrize(
    "answer",
    [
        *("REFUSED", "Don\u2019t Know", "dont_know", "Prefer not to say", "Declined to answer"),
        *("Don't know/Not sure", "7. Refused (DO NOT READ)", "DK/NA", "Weiß nicht", "-9"),
    ],
)
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_wordings_of_no_answer(answer, dtype):
    assert find_codes(pd.Series(["Yes", "No", None, answer, answer], dtype=dtype)) == {answer: 2}


@pytest.mark.parametrize("model", ["copula", "chained"])
def test_the_argument_in_the_warning_cures_it(model):
    table, options = survey(), {"model": model, "backend": "numpy"}
    (warning,) = [
        w for w in quick_fit(table, **options).summary().splitlines() if "nonresponse" in w
    ]
    assert "'health' has 77 (2 rows), 99 (3 rows); 'smoker' has 'Refused' (2 rows)" in warning
    fit = quick_fit(table, na=ast.literal_eval(warning.rpartition("na=")[2]), **options)
    assert "nonresponse" not in fit.summary()
    assert set(fit.complete(0)["health"]) == {1, 2, 3, 4, 5}
    assert set(fit.complete(0)["smoker"]) == {"Yes", "No"}
    pd.testing.assert_frame_equal(table, survey())


def test_only_an_empty_list_confirms_a_column():
    assert codes_warning(without_codes(survey(), {"health": [], "smoker": None})) is None
    assert "'health' has 77 (2 rows)." in codes_warning(
        without_codes(survey(), {"health": 99, "smoker": []})
    )


def test_the_cure_is_in_r_for_r():
    with calling_from("r"):
        warning = codes_warning(survey())
    assert warning.endswith('list("health" = c(77, 99), "smoker" = c("Refused", "Don\'t know"))')


def test_codes_become_missing_in_any_dtype():
    table = pd.DataFrame(
        {
            "large": [2**60 + 1, -9, 3],
            "single": np.float32([99.9, 1.5, 2]),
            "factor": pd.Categorical(["a", "Refused", "b"], ["b", "Refused", "a"], ordered=True),
            "text": ["1.5", " Refused", "2"],
            "postcode": ["0123", "Refused", "4567"],
            "flag": [True, False, True],
        }
    )
    result = without_codes(table, ["-9", 99.9, "Refused", 1])
    assert result.isna().sum().tolist() == [1, 1, 1, 1, 1, 0]
    assert result["large"][0] == 2**60 + 1
    assert result["factor"].dtype == pd.CategoricalDtype(["b", "a"], ordered=True)
    assert (result["text"][0], result["postcode"][0]) == (1.5, "0123")


def test_words_among_numbers_are_refused_with_the_cure():
    words = ["Refused", "Don't know", "No answer", "Unknown"]
    table = pd.DataFrame({"bmi": [*map(str, BMI[4:]), *words], "age": AGES})
    with pytest.raises(ehql.EhqlError) as caught:
        ehql.impute(table)
    na = ast.literal_eval(str(caught.value).rpartition("na=")[2])
    assert quick_fit(table, na=na, backend="numpy").types["bmi"] == "continuous"


@pytest.mark.parametrize(
    ("na", "message"), [({"helth": [9]}, "Did you mean 'health'"), ([[9]], "numbers and text")]
)
def test_mistakes_in_na(na, message):
    with pytest.raises(ehql.EhqlError, match=message):
        without_codes(survey(), na)
