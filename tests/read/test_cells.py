import numpy as np
import pandas as pd
import pytest

from ehql import EhqlError, EhqlWarning


@pytest.fixture
def column(read):
    def column(cells, delimiter=",", **options):
        rows = "".join(f'1{delimiter}"{cell}"\n' for cell in cells)
        return read(f"n{delimiter}x\n{rows}", **options)["x"]

    return column


@pytest.mark.parametrize(
    ("cells", "values", "dtype"),
    [
        (["1", "2.0", "−3"], [1, 2, -3], "int64"),
        (["1", ""], [1, pd.NA], "Int64"),
        (["9007199254740993", ""], [9007199254740993, pd.NA], "Int64"),
        (["1e-3", ".5", "-Inf"], [0.001, 0.5, -np.inf], "float64"),
        (["1,23,456.5", "2"], [123456.5, 2], "float64"),
        (["True", "FALSE"], [True, False], "bool"),
    ],
)
def test_types(column, cells, values, dtype):
    parsed = column(cells)
    assert (parsed.tolist(), parsed.dtype) == (values, dtype)


@pytest.mark.parametrize(
    "cells",
    [
        ["02134", "90210"],
        ["007", "008", "A12"],
        ["123456789012345678901", "123456789012345678902"],
        ["None", "Na", "null"],
        ["0", "1-2", "3-5"],
        ["T", "F"],
        ["31.01.2024", "01.02.2024"],
        ["'tis", "'-5"],
    ],
)
def test_text_stays_as_it_is(column, cells):
    assert column(cells).tolist() == cells


def test_strays_are_named_with_their_lines(column):
    cells = ["1.5", "<0.5", "2", "ND", "<0.5", "3"]
    with pytest.raises(EhqlError, match=r"'x'.*'<0.5' \(lines 3, 6\), 'ND' \(line 5\).*text='x'"):
        column(cells)
    assert column(cells, text="x").tolist() == cells
    assert column(cells, na=["<0.5", "ND"]).dropna().tolist() == [1.5, 2, 3]


@pytest.mark.parametrize(
    "cells",
    [
        ["~0.5"] * 9 + ["0.7"],
        ["ND"] * 9 + ["0.7", "0.8"],
        ["1", "2", "1_000"],
        ["1", "2", "3²"],
        ["1.5", "2.5", "3,5"],
        [f"{i}.5" for i in range(3000)] + ["ND"] * 4000,
    ],
)
def test_a_numeric_column_never_becomes_a_factor(column, cells):
    with pytest.raises(EhqlError, match="holds numbers"):
        column(cells)


@pytest.mark.parametrize("code", [-99, "-99", -99.0, ["-99.0"]])
def test_codes_match_by_value(column, code):
    assert column(["1", "-99", "-99.00"], na=code).tolist() == [1, pd.NA, pd.NA]
    assert column(["1,5", "-99,0"], ";", na=code).isna().tolist() == [False, True]
    assert column(["007", "-99"], na=code).dropna().tolist() == ["007"]
    assert column(["low", "-99.0"], na=code).dropna().tolist() == ["low"]


def test_a_marker_can_be_kept(column):
    assert column(["NA", "ZA", ""], keep="NA").dropna().tolist() == ["NA", "ZA"]


@pytest.mark.parametrize(
    ("cell", "delimiter", "guess"),
    [("1.234", ";", 1.234), ("1,234", ";", 1.234), ("1,234", ",", 1234), ("1,234", "\t", 1234)],
)
def test_thousands_or_decimals(column, cell, delimiter, guess):
    with pytest.warns(EhqlWarning, match=rf"'{cell}' \(line 2\) was read as {guess},.*decimal="):
        assert column([cell, "5"], delimiter)[0] == guess
    assert column([cell], delimiter, decimal=cell[1])[0] == 1.234
    assert column([cell], delimiter, decimal="." if cell[1] == "," else ",")[0] == 1234


def test_other_columns_settle_the_decimal_mark(read):
    assert read("a;b\n0,5;1,234\n")["b"][0] == 1.234
    assert read("a;b\n0.5;1.234\n")["b"][0] == 1.234


@pytest.mark.parametrize(
    ("cells", "warning"),
    [
        (["0.5", "1,234"], "read as 1234"),
        (["1,2", "1,3"], "read as 1.2"),
        (["008.45", "250.00"], "leading zero"),
        (["5", "07"], "leading zero"),
        (["low", "Low", "high"], "separate levels 'low', 'Low'"),
        ([f"{i}%" for i in range(20)], "amounts such as '0%'"),
    ],
)
def test_doubts_end_when_the_column_is_declared_text(column, cells, warning):
    with pytest.warns(EhqlWarning, match=warning):
        column(cells)
    assert column(cells, text=["x"]).tolist() == cells
