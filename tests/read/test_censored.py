import warnings

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import ehql
from ehql import EhqlError, EhqlWarning

QUICK = {"m": 2, "seed": 1, "warmup": 2, "draws": 4}


@pytest.fixture
def cells(read):
    def cells(entries, **options):
        return read("n;x\n" + "".join(f"1;{entry}\n" for entry in entries), **options)

    return cells


def noted(reader, *args, **options):
    with pytest.warns(EhqlWarning, match="read as censored.*'x_at_"):
        return reader(*args, **options)


def listed(column):
    return [None if pd.isna(value) else value for value in column]


@pytest.mark.parametrize(
    ("entries", "values", "column", "limit", "dtype"),
    [
        (["<0.5", "1.5", "2"], [1.5, 2], "x_at_most", 0.5, "float64"),
        (["< 0,5", "1", "7"], [1, 7], "x_at_most", 0.5, "float64"),
        (["≤1e-3", "1.5", "null"], [1.5], "x_at_most", 0.001, "float64"),
        ([">= 1.200,5", "1,5", "NA"], [1.5], "x_at_least", 1200.5, "float64"),
        (["<5", "7", "30"], [7, 30], "x_at_most", 4, "Int64"),
        (["<=5", "7", "30"], [7, 30], "x_at_most", 5, "Int64"),
        ([">100", "7", "30"], [7, 30], "x_at_least", 101, "Int64"),
        (["≥100", "7", "30"], [7, 30], "x_at_least", 100, "Int64"),
        (["<1", "7", "30"], [7, 30], "x_at_most", 1, "float64"),
        (["<-2", "0", "30"], [0, 30], "x_at_most", -3, "Int64"),
    ],
)
def test_the_entry_is_missing_and_its_limit_kept(cells, entries, values, column, limit, dtype):
    table = noted(cells, entries)
    assert list(table) == ["n", "x", column]
    assert (table["x"].dropna().tolist(), table["x"].dtype) == (values, dtype)
    assert listed(table[column]) == [limit, None, None]


@pytest.mark.parametrize(
    "entries",
    [["<18", "18-30", ">65"], ["<1", "1", "2", ">2"], ["0", "1", "2", ">=3"], ["<50", ">=50"]],
)
def test_levels_stay_levels(cells, entries):
    table = cells(entries)
    assert (list(table), table["x"].tolist(), table.attrs) == (["n", "x"], entries, {})


def test_an_open_ended_scale_keeps_its_order(cells):
    scale = cells(["2", ">2", "", "<1", "1"])["x"].cat
    assert (scale.ordered, list(scale.categories)) == (True, ["<1", "1", "2", ">2"])


def test_the_options_come_first(cells):
    entries = ["<5", "5", "7.5"]
    assert cells(entries, text="x")["x"].tolist() == entries
    assert list(cells(entries, na="<5")) == ["n", "x"]
    assert listed(noted(cells, entries, na=5)["x_at_most"]) == [5, None, None]


def test_a_limit_without_its_number_is_refused(cells):
    with pytest.raises(EhqlError, match="'<LOD' does not say what the limit is"):
        cells(["<LOD"] * 5 + ["1.5"])


def test_a_column_of_the_file_keeps_its_name(read):
    table = noted(read, "x,x_at_most\n1.5,a\n2.5,b\n< 0.5,\n")
    assert listed(table["x_at_most_"]) == [None, None, 0.5]


def write_sheet(table, path):
    book = openpyxl.Workbook()
    for row in (["x"], [1.5], ["<0,5"], [">9"]):
        book.active.append(row)
    book.save(path)


@pytest.mark.parametrize(
    ("suffix", "write"),
    [
        ("xlsx", write_sheet),
        ("dta", pyreadstat.write_dta),
        ("sav", pyreadstat.write_sav),
        ("xpt", pyreadstat.write_xport),
        ("parquet", lambda table, path: table.set_axis([7, 3, 5]).to_parquet(path)),
    ],
)
def test_every_format(tmp_path, suffix, write):
    write(pd.DataFrame({"x": ["1.5", "<0.5", ">9"]}), path := str(tmp_path / f"data.{suffix}"))
    assert {name: listed(column) for name, column in noted(ehql.read_table, path).items()} == {
        "x": [1.5, None, None],
        "x_at_least": [None, None, 9],
        "x_at_most": [None, 0.5, None],
    }


@pytest.fixture
def assay(read):
    warnings.filterwarnings("ignore", "The run has not converged")
    rng = np.random.default_rng(1)
    z = rng.normal(size=120)
    level = np.exp(1 + z + rng.normal(0, 0.5, 120))
    entries = np.where(level < 1, "<1", np.where(level > 12, ">12", level.round().astype(str)))
    entries[:5] = ""
    return noted(read, pd.DataFrame({"x": entries, "z": z}).to_csv(index=False))


def test_impute_keeps_to_the_limits_of_the_rows_that_are_left(assay):
    table = assay.sample(90, random_state=1)
    fit = ehql.impute(table, **QUICK)
    done = fit.complete(0)
    assert fit.model == "chained"
    assert done["x"][table["x_at_most"].notna()].between(0, 1, inclusive="neither").all()
    assert done["x"][table["x_at_least"].notna()].min() >= 12
    assert done["x"].notna().all()
    uncensored = ehql.impute(table[table["x_at_most"].isna()], **QUICK)
    assert uncensored.complete(0)["x_at_most"].isna().all()


def test_an_explicit_declaration_wins(assay):
    fit = ehql.impute(assay, censored={"x": (50, 60)}, **QUICK)
    assert fit.complete(0)["x"][assay["x"].isna()].between(50, 60).all()
    assert ehql.impute(assay, censored={"x": (None, None)}, **QUICK).model == "copula"


def test_the_column_can_be_excluded(assay):
    assay.loc[:9, "z"] = np.nan
    fit = ehql.impute(assay, exclude="x", **QUICK)
    pd.testing.assert_series_equal(fit.complete(0)["x"], assay["x"])
    assert "excluded" in fit.summary()
    assert fit.apply(assay)[0]["z"].notna().all()


def test_the_copula_names_the_columns_of_limits(assay):
    with pytest.raises(EhqlError, match="cannot take the censoring limits in 'x_at_least'"):
        ehql.impute(assay, model="copula")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.drop(columns="x_at_most"), "'x_at_most' is no longer in the table"),
        (lambda t: t.rename(columns={"x": "lead"}), "'x' is no longer in the table"),
        (lambda t: t.assign(x=np.log(t["x"])), "do the same to the limits"),
        (lambda t: pd.DataFrame(dict(t.items())), r"censored=\{'x': \('x_at_least', 'x_at_most'"),
    ],
)
def test_limits_are_never_lost_in_silence(assay, change, message):
    with pytest.warns(EhqlWarning, match=message):
        ehql.impute(change(assay), **QUICK)


def test_a_declaration_under_the_new_name_settles_it(assay):
    table = assay.rename(columns={"x": "lead"})
    fit = ehql.impute(table, censored={"lead": ("x_at_least", "x_at_most")}, **QUICK)
    assert "no longer" not in fit.summary()
