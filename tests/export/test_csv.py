import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ehql import EhqlError, EhqlWarning
from ehql._export.csv import write_csv
from ehql._read.formulas import guard, unguard
from ehql._read.tables import read_table
from tests.read.conftest import _unexpected_warnings_fail  # noqa: F401


def written(*frames):
    stream = io.StringIO()
    write_csv(frames, stream)
    return stream.getvalue()


def test_frames_follow_one_header():
    first = pd.DataFrame({"x": [0.1, np.nan, 0.0], "n": pd.array([1, 2, None], dtype="Int64")})
    second = first.assign(x=[0.1, 2.5, -0.0])
    assert written(first, second, first[:1]) == (
        "x,n\n0.1,1\n,2\n0.0,\n0.1,1\n2.5,2\n-0.0,\n0.1,1\n"
    )


@pytest.mark.parametrize("name", ["out.csv", "out.TSV", "out.csv.gz"])
def test_round_trip(tmp_path, name):
    frame = pd.DataFrame(
        {
            "x": [-1 / 3, 5e-324, 1e300, np.nan],
            "n": pd.array([2**62 + 1, None, -3, None], dtype="Int64"),
            "ok": pd.array([True, False, None, None], dtype="boolean"),
            "a, b": ['say "é"', "two\nlines", "a;b\tc", None],
            "sign": ["-", "+", "+/-", None],
        }
    )
    write_csv([frame], tmp_path / name)
    pd.testing.assert_frame_equal(read_table(tmp_path / name), frame, check_exact=True)


def test_tsv_has_tabs(tmp_path):
    write_csv([pd.DataFrame({"a": [1], "b": np.float32([0.1])})], tmp_path / "out.tsv")
    assert (tmp_path / "out.tsv").read_text() == "a\tb\n1\t0.1\n"


def test_random_doubles_round_trip(tmp_path):
    bits = np.random.default_rng(1).integers(0, 2**64, (3000, 2), dtype=np.uint64)
    frame = pd.DataFrame(bits.view(float), columns=["a", "b"])
    write_csv([frame], tmp_path / "out.csv")
    pd.testing.assert_frame_equal(read_table(tmp_path / "out.csv"), frame, check_exact=True)


def test_formulas_stay_text(tmp_path):
    cells = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", "\r=1", "'=1"]
    frame = pd.DataFrame({"=name": 1, "note": cells, "level": pd.Categorical(cells), "n": -1})
    with pytest.warns(EhqlWarning, match="'=name', 'note', 'level' would run") as caught:
        write_csv([frame, frame], tmp_path / "out.csv")
    assert len(caught) == 1
    with open(tmp_path / "out.csv", newline="") as stream:
        rows = list(csv.reader(stream))
    assert rows[0][0] == "'=name"
    assert rows[1:8] == [["1", "'" + cell, "'" + cell, "-1"] for cell in cells]
    assert read_table(tmp_path / "out.csv")[:7].to_dict("list") == frame.to_dict("list")


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.text("'=+-@\t1a.", max_size=5))
def test_guard_is_reversible(text):
    assert unguard(guard(text)) == text
    assert not guard(text).startswith(("=", "@", "\t"))


def test_failure_midway_leaves_earlier_output(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("earlier")
    with pytest.raises(EhqlError, match="same columns"):
        write_csv([pd.DataFrame({"a": [1]}), pd.DataFrame({"b": [1]})], path)
    assert path.read_text() == "earlier"
