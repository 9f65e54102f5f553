import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

from ehql import EhqlError, EhqlWarning
from ehql._base.spelling import calling_from
from ehql._read.tables import read_table
from ehql._table.structure import make_structure
from tests.support.fits import quick_fit

WRITERS = {
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
    "por": pyreadstat.write_por,
    "sas7bdat": getattr(pyreadstat, "write_sas7bdat", None),
    "parquet": pd.DataFrame.to_parquet,
}


@pytest.fixture
def save(tmp_path):
    def save(suffix, columns, **options):
        if WRITERS[suffix] is None:
            pytest.skip("this pyreadstat cannot write the test's input")
        path = tmp_path / f"data.{suffix}"
        WRITERS[suffix](pd.DataFrame(columns), str(path), **options)
        return path

    return save


@pytest.mark.parametrize("suffix", WRITERS)
def test_values_and_codes(save, suffix):
    columns = {"x": [0.0, 0.1, -99.0], "n": [0, -99, 3], "id": ["007", "None", "-99"]}
    frame = read_table(save(suffix, columns), na="-99").rename(columns=str.lower)
    np.testing.assert_array_equal(frame["x"], [0, 0.1, np.nan])
    assert (frame["n"].tolist(), frame["n"].dtype) == ([0, pd.NA, 3], "Int64")
    assert frame["id"].dropna().tolist() == ["007", "None"]


@pytest.mark.parametrize("suffix", WRITERS)
def test_measurements_stored_as_text(save, suffix):
    path = save(suffix, {"X": ["1.5", "ND", "2"], "N": [1, 2, 3]})
    with pytest.raises(EhqlError, match=r"'ND' \(row 2\)"):
        read_table(path)
    assert read_table(path, text=["X", "N"]).iloc[1].tolist() == ["ND", "2"]


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("lost", [30, 80, 4000])
def test_truncated(save, read, suffix, lost):
    whole = save(suffix, {name: np.arange(300) + 0.5 for name in "xyz"}).read_bytes()
    # A portable file is padded with Z, of which it needs only the first.
    whole = whole.rstrip(b"Z\r\n") if suffix == "por" else whole
    with pytest.raises(EhqlError, match="does not open"):
        read(whole[:-lost], f"cut.{suffix}")


def test_spss_labels_and_user_missing(save):
    path = save(
        "sav",
        {"health": [3, 1, 9, 2], "age": [30, 41, 999, 52]},
        variable_value_labels={
            "health": {1: "poor", 2: "fair", 3: "good", 9: "refused"},
            "age": {999: "refused"},
        },
        missing_ranges={"health": [9], "age": [999]},
        variable_measure={"health": "ordinal"},
    )
    frame = read_table(path)
    assert frame["health"].dtype == pd.CategoricalDtype(["poor", "fair", "good"], ordered=True)
    assert frame["health"].cat.codes.tolist() == [2, 0, -1, 1]
    assert frame["age"].tolist() == [30, 41, pd.NA, 52]


def test_stata_labels_and_tagged_missing(save):
    path = save(
        "dta",
        {"town": [1, 2, "a", 3], "age": [30, 41, 99, 52]},
        variable_value_labels={"town": {1: "A", 2: "B", 3: "B", "a": "?"}, "age": {99: "refused"}},
        missing_user_values={"town": ["a"]},
    )
    with pytest.warns(EhqlWarning, match="'age' keeps its codes.*99 = 'refused'"):
        assert read_table(path)["age"].tolist() == [30, 41, 99, 52]
    frame = read_table(path, na="refused")
    assert frame["age"].tolist() == [30, 41, pd.NA, 52]
    assert frame["town"].dropna().tolist() == ["A", "B (2)", "B (3)"]


def test_code_in_single_precision(tmp_path):
    pd.DataFrame({"x": np.float32([0.1, -9.9])}).to_stata(tmp_path / "old.dta", write_index=False)
    assert read_table(tmp_path / "old.dta", na=-9.9)["x"].isna().tolist() == [False, True]


def test_parquet_from_other_programs(tmp_path):
    path = tmp_path / "data.parquet"
    pq.write_table(pa.table({"id": [2**60 + 1, None], "ok": [True, None]}), path)
    frame = read_table(path)
    assert frame.dtypes.tolist() == ["Int64", "boolean"]
    assert frame["id"][0] == 2**60 + 1
    pq.write_table(pa.table([[1], [2]], names=["a", "a"]), path)
    with pytest.raises(EhqlError, match="More than one column is named 'a'"):
        read_table(path)


STATISTICAL = ("dta", "sav", "por", "xpt", "sas7bdat")


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_format_is_known_by_its_content(save, read, suffix):
    frame = read(save(suffix, {"X": [1.5, np.nan], "G": ["a", "b"]}).read_bytes(), "unnamed")
    assert (frame["X"].fillna(0).tolist(), frame["G"].tolist()) == ([1.5, 0], ["a", "b"])


@pytest.mark.parametrize("suffix", WRITERS)
def test_codes_by_column(save, suffix):
    path = save(suffix, {"A": [1, 9, 2], "B": [9, 30, 4]})
    assert read_table(path, na={"A": [9]}).isna().sum().tolist() == [1, 0]
    with pytest.warns(EhqlWarning, match="'A' has no entry '8'"):
        read_table(path, na={"A": [8, 9]})


@pytest.mark.parametrize("suffix", WRITERS)
def test_markers_in_text_are_missing_as_in_csv(save, suffix):
    path = save(suffix, {"R": ["north", "NA", ".", "south"], "X": ["1.5", "NA", "2", ""]})
    frame = read_table(path)
    assert frame["R"].dropna().tolist() == ["north", "south"]
    np.testing.assert_array_equal(frame["X"], [1.5, np.nan, 2, np.nan])
    path = save(suffix, {"C": ["ZA", "NA", "BW"]})
    with pytest.warns(EhqlWarning, match="keep='NA'"):
        read_table(path)
    assert read_table(path, keep="NA")["C"].tolist() == ["ZA", "NA", "BW"]


def test_markers_among_parquet_categories(save):
    frame = read_table(save("parquet", {"r": pd.Categorical(["north", "N/A", "south"])}))
    assert frame["r"].cat.categories.tolist() == ["north", "south"]


def test_labels_of_nonresponse(save):
    labels = {"smoker": {1: "Yes", 2: "No", 7: "Refused", 9: "Don't know"}}
    path = save("sav", {"smoker": [1, 2, 7, 9, 1]}, variable_value_labels=labels)
    with pytest.warns(EhqlWarning, match="'smoker' has .*Don't know.*Refused.* na="):
        read_table(path)
    for na in ({"smoker": ["Refused", "Don't know"]}, [7, 9]):
        assert read_table(path, na=na)["smoker"].cat.codes.tolist() == [0, 1, -1, -1, 0]


@pytest.fixture(params=STATISTICAL)
def wages(request, save):
    """A file where 6 wages do not apply and 3 were refused, and its two codes."""
    suffix, rng = request.param, np.random.default_rng(0)
    one, two = {"dta": "ab", "sav": (-1, -2), "por": (-1, -2)}.get(suffix, "AB")
    wage = [*rng.uniform(9, 30, 29).round(2).tolist(), *[one] * 6, *[two] * 3, np.nan, np.nan]
    columns = {"AGE": rng.uniform(20, 60, 40).round(1), "WAGE": wage}
    if suffix == "xpt":
        path = save(suffix, {**columns, "WAGE": pd.to_numeric(wage, errors="coerce")})
        blank = b"." + bytes(7)
        content = path.read_bytes().replace(blank, b"A" + blank[1:], 6)
        path.write_bytes(content.replace(blank, b"B" + blank[1:], 3))
    elif suffix == "por":
        # The record after a variable's formats declares a user-missing value.
        path = save(suffix, columns)
        text = path.read_text().replace("\n", "").rstrip("Z")
        text = text.replace("WAGE5/8/2/5/8/2/", "WAGE5/8/2/5/8/2/8-1/8-2/") + "Z" * 80
        path.write_text("".join(text[k : k + 80] + "\n" for k in range(0, len(text) - 79, 80)))
    else:
        options = {
            "missing_ranges" if suffix == "sav" else "missing_user_values": {"WAGE": [one, two]}
        }
        if suffix != "sas7bdat":
            options["variable_value_labels"] = {"WAGE": {one: "Not employed", two: "Refused"}}
        path = save(suffix, columns, **options)
    return path, *(f".{code}" if isinstance(code, str) else code for code in (one, two))


def test_kinds_of_missing_are_counted(wages):
    path, one, two = wages
    with pytest.warns(EhqlWarning, match="'WAGE' has .* 2 without a code.*keep=") as caught:
        assert read_table(path)["WAGE"].isna().sum() == 11
    labelled = path.suffix in (".dta", ".sav")
    for code, label, count in ((one, " 'Not employed'", 6), (two, " 'Refused'", 3)):
        assert f"{code}{label * labelled} ({count})" in str(caught[0].message)
    assert list(read_table(path, na={"WAGE": [one, two]})) == ["AGE", "WAGE"]


def impute(frame, **options):
    return quick_fit(frame, m=2, draws=4, warmup=2, backend="numpy", **options)


def test_a_kept_kind_is_not_imputed(wages):
    path, one, two = wages
    frame = read_table(path, keep=f"WAGE={one}", na={"WAGE": [two]})
    assert np.flatnonzero(impute(frame).complete(0)["WAGE"].isna()).tolist() == list(range(29, 35))


@pytest.fixture
def skipped(save):
    """Two questions that the same rows skip, with a code that the file does not call missing."""
    rng = np.random.default_rng(0)
    columns = {name: [8] * 10 + rng.choice([1, 2], 30).tolist() for name in ("a.b", "c")}
    labels = {1: "yes", 2: "no", 8: "Not applicable"}
    path = save("sav", columns, variable_value_labels=dict.fromkeys(columns, labels))
    return read_table(path, na="Not applicable", keep="Not applicable")


def test_questions_that_are_skipped_together_share_a_column(skipped):
    assert list(skipped) == ["a.b", "c", "a.b_applies"]
    assert impute(skipped).complete(0).isna().sum().tolist() == [10, 10, 0]
    assert impute(skipped.drop(columns="c")).complete(0).isna().sum().tolist() == [10, 0]


def test_losing_the_gate_or_its_column_is_noticed(skipped):
    with pytest.raises(EhqlError, match=r"no longer has 'a\.b_applies'"):
        make_structure(skipped[["a.b", "c"]])
    renamed = skipped.rename(columns={"c": "d"})
    with pytest.warns(EhqlWarning, match=r"says where 'c' applies.*applies="):
        make_structure(renamed)
    assert set(make_structure(renamed, applies={"d": "a.b_applies == 'yes'"}).applies) == {
        "a.b",
        "d",
    }


def test_keep_that_names_nothing(save):
    with pytest.warns(EhqlWarning, match=r"keep names '\.q'"):
        read_table(save("dta", {"x": [1.5, 2]}), keep=".q")


@pytest.mark.parametrize(
    ("labels", "ordered"),
    [
        ("Strongly disagree|Disagree|Neither agree nor disagree|Agree|Strongly agree", True),
        (
            "1. Very satisfied|2. Fairly satisfied|3. Somewhat dissatisfied|4. Very dissatisfied",
            True,
        ),
        ("Excellent|Very good|Good|Fair|Poor", True),
        ("Never|Rarely|Sometimes|Often|Always", True),
        ("No pain|Mild pain|Severe pain", True),
        ("Under 18|18-34|35 to 64|65+", True),
        ("Less than $10,000|$10,000 to $49,999|$50,000 or more", True),
        ("Agree|Disagree|Neutral", False),
        ("Low|High|Medium", False),
        ("Never|Former|Current", False),
        ("Site 1|Site 2|Site 3", False),
        ("White|Black|Other", False),
    ],
)
def test_a_plain_scale_is_ordered(save, labels, ordered):
    values = dict(enumerate(labels.split("|"), 1))
    frame = read_table(save("dta", {"q": list(values)[::-1]}, variable_value_labels={"q": values}))
    assert frame["q"].dtype == pd.CategoricalDtype(labels.split("|"), ordered)


def test_a_doubtful_scale_names_the_argument(save):
    values = {1: "Very liberal", 2: "Liberal", 3: "Conservative", 4: "Very conservative"}
    path = save("dta", {"q": list(values)}, variable_value_labels={"q": values})
    with calling_from("shell"), pytest.warns(EhqlWarning, match="--type q=ordinal"):
        read_table(path)


def test_sas_codes_whose_labels_are_in_a_catalog(save):
    path = save(
        "xpt",
        {"race": [1, 2, 3], "n": [1, 2, 3]},
        variable_format={"race": "RACEF.", "n": "BEST12."},
    )
    with pytest.warns(EhqlWarning, match=r"types=\{'race': 'categorical'\}"):
        read_table(path)


@pytest.mark.parametrize(
    ("suffix", "display", "stored", "meant"),
    [
        ("sav", "TIME8", 108_000, pd.Timedelta(hours=30)),
        ("sav", "DTIME11", -90.5, pd.Timedelta(seconds=-90.5)),
        ("por", "TIME8", 108_000, pd.Timedelta(hours=30)),
        ("xpt", "TIME8.", 108_000, pd.Timedelta(hours=30)),
        ("sas7bdat", "MMSS5.", 200, pd.Timedelta(seconds=200)),
        ("dta", "%tcHH:MM", 108e6, pd.Timedelta(hours=30)),
        ("dta", "%tcHH:MM", 1_893_456_060_000, pd.Timestamp("2020-01-01 00:01")),
        ("dta", "%tcDDmonCCYY_HH:MM", 1, pd.Timestamp("1960-01-01 00:00:00.001")),
        ("dta", "%-tdDD/NN/CCYY", -1, pd.Timestamp("1959-12-31")),
        ("sav", "MOYR8", 13_797_216_000, pd.Timestamp("2020-01-01")),
        ("sav", "DATETIME23.2", 13_797_216_000.07, pd.Timestamp("2020-01-01 00:00:00.07")),
        ("xpt", "MONYY7.", 21_915, pd.Timestamp("2020-01-01")),
        ("sas7bdat", "DTDATE9.", 86_400, pd.Timestamp("1960-01-02")),
        ("dta", "%tm", 720, 720),
    ],
)
def test_dates_and_durations(save, suffix, display, stored, meant):
    path = save(suffix, {"T": [stored, np.nan]}, variable_format={"T": display})
    column = read_table(path)["T"]
    assert (column[0], column.isna().tolist()) == (meant, [False, True])


@pytest.mark.parametrize(
    ("suffix", "display", "far"),
    [
        ("dta", "%td", 99999999),
        ("xpt", "DATE9.", -99999999),
        ("sav", "DATE11", 999999999999),
        ("parquet", "", 99999999),
    ],
)
def test_a_date_beyond_the_calendar(save, tmp_path, suffix, display, far):
    if suffix == "parquet":
        days = pa.array([99, far, None], pa.int32()).view(pa.date32())
        pq.write_table(pa.table({"visit": days}), path := tmp_path / "far.parquet")
    else:
        path = save(suffix, {"visit": [99, far, np.nan]}, variable_format={"visit": display})
    with pytest.raises(
        EhqlError, match=rf"'visit'.* row 2 has the value {far}.*na=\{{'visit': \[{far}"
    ):
        read_table(path)
    for na in ({"visit": [far]}, [99, far]):
        visit = read_table(path, na=na)["visit"]
        assert (visit.dtype.kind, visit.isna().tolist()) == ("M", [False, True, True])


@pytest.mark.parametrize("suffix", ["dta", "parquet"])
def test_a_date_as_a_code(save, suffix):
    path = save(suffix, {"end": [datetime.date(2020, 1, 1), datetime.date(9999, 12, 31)]})
    assert read_table(path, na={"end": "9999-12-31"})["end"].isna().tolist() == [False, True]


@pytest.mark.parametrize("suffix", ["dta", "sav", "xpt", "sas7bdat", "parquet"])
def test_the_declared_size_is_checked(save, monkeypatch, suffix):
    monkeypatch.setattr("ehql._base.sizes.MOST_CELLS", 1000)
    with pytest.raises(EhqlError, match="600 rows and 2 columns"):
        read_table(save(suffix, {"x": np.zeros(600), "y": np.zeros(600)}))


@pytest.mark.parametrize(("suffix", "options"), [("sav", {"compress": True}), ("parquet", {})])
def test_a_small_file_that_unpacks_to_much(save, monkeypatch, suffix, options):
    path = save(suffix, {"text": ["abcdefgh" * 25] * 5000}, **options)
    monkeypatch.setattr("ehql._base.sizes.MOST_BYTES", 500_000)
    assert path.stat().st_size < 50_000
    with pytest.raises(EhqlError, match=r"at least 1\.\d MB when unpacked"):
        read_table(path)


def test_parquet_with_damaged_notes(tmp_path):
    table = pa.table({"x": [1]}).replace_schema_metadata({"pandas": "{"})
    pq.write_table(table, tmp_path / "data.parquet")
    with pytest.raises(EhqlError, match="does not open as Parquet"):
        read_table(tmp_path / "data.parquet")
