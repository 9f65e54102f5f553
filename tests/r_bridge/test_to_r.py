"""What pandas columns and labels become, as real R reads them."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ehql
import ehql_r
from ehql_r._objects import data_frame, strings
from ehql_r._rpy2 import send
from ehql_r._to_r import row_names, syntactic_names, unique_names, write_column

DAY = datetime.date(2020, 2, 29)
NOON = pd.Timestamp("2020-02-29 12:00:00.5")
COLUMNS = {
    "c(1L, NA, -3L)": pd.Series([1, None, -3], dtype="Int64"),
    "c(1L, 255L)": pd.Series([1, 255], dtype="uint8"),
    "c(4L, NA)": pd.Series([4, None], dtype="int64[pyarrow]"),
    "c(5L, NA)": pd.Series([5, None], dtype=object),
    "c(-2147483648, NA)": pd.Series([-(2**31), None], dtype="Int32"),
    "c('9007199254740993', NA)": pd.Series([2**53 + 1, None], dtype="Int64"),
    "c(0.5, NA, Inf)": pd.Series([0.5, np.nan, np.inf], dtype="float32"),
    "c(1.25, NA)": pd.Series([Decimal("1.25"), None]),
    "c(NA_real_, NA)": pd.Series([np.nan, np.nan]),
    "c(TRUE, NA, FALSE)": pd.Series([True, None, False], dtype="boolean"),
    "c(FALSE, NA)": pd.Series([False, np.nan], dtype=object),
    r"c('NA', NA, '', 'Zo\u00eb \u4e2d')": pd.Series(["NA", None, "", "Zoë 中"], dtype="string"),
    "c('a', '1', NA)": pd.Series(["a", 1, None]),
    "factor(c('b', NA), c('z', 'b'))": pd.Series(pd.Categorical(["b", None], ["z", "b"])),
    "ordered(c(1, NA), c(10, 1))": pd.Series(pd.Categorical([1, None], [10.0, 1.0], ordered=True)),
    "factor(c(TRUE, FALSE))": pd.Series([True, False], dtype="category"),
    "as.Date(c('2020-02-29', NA))": pd.Series(pd.to_datetime([DAY, None])),
    "as.Date(c(NA, '2020-02-29'))": pd.Series([None, DAY]),
    "as.POSIXct(c('2020-02-29 12:00:00.5', NA), 'UTC')": pd.Series([NOON, None]),
    "as.POSIXct('2020-02-29 12:00:00.5', 'Asia/Tokyo')": pd.Series(
        [NOON.tz_localize("Asia/Tokyo")]
    ),
    "as.POSIXct('2020-02-29 10:00:00.5', 'UTC')": pd.Series([NOON.tz_localize("+02:00")]),
    "as.difftime(c(90, NA), units = 'secs')": pd.Series(pd.to_timedelta(["90s", None])),
}


@pytest.mark.parametrize("expected", COLUMNS)
def test_columns(expected, embedded):
    vector = send(write_column(COLUMNS[expected]))
    assert embedded(f"identical(x, {expected})", x=vector)[0], embedded("deparse(x)")[0]


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (pd.RangeIndex(2), "1:2"),
        (pd.Index([7, 0]), "c(7L, 0L)"),
        (pd.Index([7, 7]), "c('7', '7.1')"),
        (pd.Index([2**40, 1]), "c('1099511627776', '1')"),
        (pd.Index(["é", "b"]), r"c('\u00e9', 'b')"),
        (pd.MultiIndex.from_tuples([("a", 1), ("a", 2)]), "c('a_1', 'a_2')"),
        (pd.to_datetime(["2020-02-29", "2020-03-01"]), "c('2020-02-29', '2020-03-01')"),
    ],
)
def test_row_names(index, expected, embedded):
    table = send(data_frame({}, row_names(index)))
    assert embedded(f"identical(attr(x, 'row.names'), {expected})", x=table)[0]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.lists(st.text("a.1`(; é_", max_size=3) | st.sampled_from(["if", "NA", "..1"]), max_size=8)
)
def test_r_parses_safe_names_as_distinct_variables(embedded, names):
    assert len(set(unique_names(names))) == len(names)
    check = (
        "!anyDuplicated(x) && all(vapply(x, function(n) identical(str2lang(n), as.name(n)), NA))"
    )
    assert embedded(check, x=send(strings(syntactic_names(names))))[0]


def test_a_nul_is_refused_and_the_earlier_file_kept(quick, tmp_path):
    fit = quick(pd.DataFrame({"x": [1.5, None, 2.5, 4], "note": "a\0b"}), exclude="note")
    (path := tmp_path / "imp.rds").write_text("earlier")
    with pytest.raises(ehql.EhqlError, match="NUL"):
        ehql_r.write_rds(fit, path)
    assert path.read_text() == "earlier"
