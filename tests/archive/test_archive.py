import dataclasses
import datetime as dt
import enum
import io
import json
import subprocess
import sys
import uuid
import warnings
import zipfile
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from dateutil import tz
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy import stats

import ehql
from ehql import load
from ehql._archive import container, frames
from ehql._archive.distributions import tabulate
from ehql._fit import record_of
from ehql._report.methods import methods

VERSION_1 = Path(__file__).parents[1] / "io" / "fixtures" / "version-1.ehql"
QUICK = settings(max_examples=120, derandomize=True, deadline=None, database=None)
N = 24


def fitted(table, aux=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ehql.EhqlWarning)
        short = {"m": 2, "seed": 1, "warmup": 1, "draws": 4, "backend": "numpy", "threads": 1}
        return ehql.impute(table, aux, **short | options)


def small():
    rng = np.random.default_rng(0)
    y = pd.Series(rng.gamma(2, size=N)).mask(np.arange(N) % 4 == 0)
    return pd.DataFrame({"y": y, "x": rng.normal(size=N)})


def reloaded(fit, folder):
    fit.save(folder / "fit.ehql")
    return load(folder / "fit.ehql")


def correlation(fit):
    """These runs are far too short for it."""
    with warnings.catch_warnings(action="ignore", category=ehql.EhqlWarning):
        return fit.correlation()


def fingerprint(value):
    """Tells apart what pandas calls equal: None and NaN, 1 and True, 0.0 and -0.0."""
    return type(value), repr(value)


def assert_same_table(found, expected):
    pd.testing.assert_frame_equal(
        found, expected, check_exact=True, check_index_type=True, check_column_type=True
    )
    for axis, original in zip(found.axes, expected.axes, strict=True):
        assert list(map(fingerprint, axis)) == list(map(fingerprint, original))
        assert getattr(axis, "freq", None) == getattr(original, "freq", None)
    for (_, ours), (_, theirs) in zip(found.items(), expected.items(), strict=True):
        assert repr(ours.dtype) == repr(theirs.dtype)
        assert list(map(fingerprint, ours.array)) == list(map(fingerprint, theirs.array))
    assert found.attrs == expected.attrs


def assert_same_fit(found, expected):
    assert len(found) == len(expected)
    for ours, theirs in zip([found.data, *found], [expected.data, *expected], strict=True):
        assert_same_table(ours, theirs)
    assert_same_table(found.diagnostics(), expected.diagnostics())
    assert_same_table(found.diagnostics(awaited=True), expected.diagnostics(awaited=True))
    assert_same_table(correlation(found), correlation(expected))
    np.testing.assert_array_equal(found.correlation_draws(), expected.correlation_draws())
    assert found.summary() == expected.summary()
    assert (found.seed, found.converged) == (expected.seed, expected.converged)


def assert_same_state(found, expected):
    """Every field, so that one which is added to a record cannot be left out of the file."""
    if isinstance(expected, ehql.Imputation):
        assert_same_state(record_of(found), record_of(expected))
    elif dataclasses.is_dataclass(expected):
        for field in dataclasses.fields(expected):
            assert_same_state(getattr(found, field.name), getattr(expected, field.name))
    elif isinstance(expected, dict):
        assert list(found) == list(expected)
        assert_same_state(list(found.values()), list(expected.values()))
    elif isinstance(expected, tuple | list):
        for ours, theirs in zip(found, expected, strict=True):
            assert_same_state(ours, theirs)
    elif isinstance(expected, pd.Series):
        pd.testing.assert_extension_array_equal(found.array, expected.array, check_exact=True)
    elif isinstance(expected, pd.DataFrame):
        assert_same_table(found, expected)
    elif hasattr(expected, "ppf"):
        np.testing.assert_array_equal(found.ppf([0.1, 0.7]), expected.ppf([0.1, 0.7]))
    else:
        np.testing.assert_array_equal(found, expected)


def through_a_file(table, folder):
    stored = container.Arrays()
    container.write(folder / "table", frames.store_frame(table, stored), stored)
    with open(folder / "table", "rb") as stream:
        return frames.restore_frame(*container.read(stream)[1:])


def column(values, dtype=None):
    values = pd.Series(values, dtype=dtype)
    return values.take(np.arange(N) % len(values)).reset_index(drop=True)


def modelled_columns():
    levels = pd.CategoricalDtype(["unused", "low", "mid", "high"], ordered=True)
    return {
        "single": column([0.1, 2.5, np.nan, 7.25, 1.5], "float32"),
        "nullable": column([1, None, 2**40, 7, 9, 4, 3], "Int64"),
        "unsigned": column([1, 200, None, 3], "UInt8"),
        "flag": column([True, None, False, False, True], "boolean"),
        "ordered": column(["high", "low", None, "mid", "low", "low", "high"], levels),
        "cut": pd.cut(column([1, 5, np.nan, 9, 2]), [0, 3, 6, 10]),
        "python": column(["b", "a", None, "é", "a"], "string[python]"),
        "pyarrow": column(["b", None, "a", "", "a", "b", "b"], "string[pyarrow]"),
        "text": column(["x", "y", None, "z", "z", "y"]),
        "object": column(["u", None, "v", np.nan, "u", "u", "v"], object),
        "decimal": column([Decimal("1.10"), None, Decimal("2.5"), Decimal(3), Decimal(8)], object),
        "arrow": column([1.5, None, 2.5, 0.25, 9.0, 3.5, 4.5], "double[pyarrow]"),
        "sparse": column([0.0, 0.0, np.nan, 2.5, 1.5], pd.SparseDtype(float, 0.0)),
        "constant": column([3.0, np.nan]),
        "double": small()["y"] * 2,
    }


def carried_columns():
    times = pd.to_datetime(["2021-10-31 00:30", None, "2021-10-31 01:30"])
    london = dt.datetime(2021, 10, 31, 1, 30, tzinfo=ZoneInfo("Europe/London"), fold=1)
    mixed = [1, True, 1.0, "1", None, np.nan, pd.NA, pd.NaT, -0.0, 10**30, b"\0", (1, ("a",))]
    mixed += [np.float32(0.1), np.str_(""), london, pd.Timestamp(london), pd.Timedelta(5), "\ud800"]
    mixed += [pd.Period("2020Q1"), pd.Interval(0, 1.5, "both"), uuid.UUID(int=5), Fraction(1, 3)]
    return {
        "mixed": column(mixed, object),
        "nested": column([{"a": [1, None]}, np.array([1, 2]), np.array(["a", None])], object),
        "all text": column(["a", "b"], object),
        "timestamps": column([pd.Timestamp("2020-01-01")], object),
        "dates": column([dt.date(2020, 2, 29), None], object),
        "seconds": column(times.as_unit("s")),
        "zoned": column(times.tz_localize("UTC").tz_convert("Europe/London")),
        "dateutil": column(times.tz_localize("UTC").tz_convert(tz.gettz("Asia/Tokyo"))),
        "fixed": column(times.tz_localize("+05:30")),
        "waits": column(times - times[0]),
        "months": column(times.to_period("M")),
        "fiscal": column(times.to_period("Q-MAR")),
        "spans": column(pd.interval_range(times[0], periods=3, closed="left")),
        "zoned spans": column(pd.interval_range(pd.Timestamp("2020", tz="CET"), periods=3)),
        "gaps": column([pd.Interval(0.5, 1), None], "interval"),
        "complex": column([1 + 2j, np.nan]),
        "half": column([0.5, np.inf], "float16"),
        "sparse int": column([0, 2**60 + 1], pd.SparseDtype(int, 0)),
        "sparse text": column(["a", np.nan], pd.SparseDtype(object)),
        "lists": column([[1, None], None], pd.ArrowDtype(pa.list_(pa.int8()))),
        "money": column([Decimal("1.25"), None], pd.ArrowDtype(pa.decimal128(7, 2))),
        "arrow text": column(["a", None], pd.ArrowDtype(pa.string())),
        "coded": column(["a", None], pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string(), True))),
    }


def test_every_dtype_comes_back(tmp_path):
    table = pd.concat([small(), pd.DataFrame(modelled_columns() | carried_columns())], axis=1)
    table.attrs = {"source": "survey", "waves": [1, 2], 3: {"when": dt.date(2020, 1, 1)}}
    aux = {
        "y": ehql.Aux(quantiles={0.5: 1.6}, bounds=(0, np.inf), sample_size=300),
        "ordered": ehql.Aux(cdf={"low": 0.5}),
    }
    fit = fitted(table, aux, exclude=list(carried_columns()), seed=2**70)
    loaded = reloaded(fit, tmp_path)
    assert_same_fit(loaded, fit)
    for name, values in (("y", [0.1, 1.6, 3, 50]), ("ordered", ["low", "mid"]), ("constant", [3])):
        np.testing.assert_array_equal(loaded.cdf(name, values), fit.cdf(name, values))


def test_every_field_of_a_fit_comes_back(tmp_path):
    table = small().assign(**modelled_columns(), day=pd.date_range("2020", periods=N))
    aux = {"y": {"quantiles": {0.5: 1.6}}, "x": {"distribution": stats.t(5, scale=1.1)}}
    fit = fitted(table, aux, unordered="orthant", marginal={"y": "paper"})
    assert any(variable.derivation for variable in record_of(fit).variables)
    assert_same_state(reloaded(fit, tmp_path), fit)


def test_a_table_of_constants_comes_back(tmp_path):
    fit = fitted(pd.DataFrame({"a": [1.0, np.nan, 1.0]}))
    assert_same_fit(reloaded(fit, tmp_path), fit)


HOLIDAYS = {"weekmask": "Mon Wed Sat", "holidays": ["2020-01-04"]}
INDEXES = [
    pd.RangeIndex(100, 100 - 2 * N, -2, name=("a", 1)),
    pd.Index([7] * N, dtype="int8"),
    pd.Index([f"r{i}" for i in range(N)], dtype=object, name="id"),
    pd.Index([(i, "a") for i in range(N)], tupleize_cols=False),
    pd.Index([None, np.nan, 1] * (N // 3), dtype=object),
    pd.date_range("2020-03-20", periods=N, freq="D", tz="Europe/Paris"),
    pd.date_range("2020", periods=N, freq="QE-NOV")[::-1],
    pd.date_range("2020-01-15", periods=N, freq=pd.DateOffset(months=1)),
    pd.date_range("2020", periods=N, freq=pd.offsets.CustomBusinessDay(**HOLIDAYS)),
    pd.date_range("2020", periods=N, freq=pd.offsets.CDay(calendar=np.busdaycalendar(**HOLIDAYS))),
    pd.date_range("2020", periods=N, freq="bh"),
    pd.timedelta_range(0, periods=N, freq="90min"),
    pd.period_range("2020", periods=N, freq="2W"),
    pd.interval_range(0, N),
    pd.CategoricalIndex(["a", "b"] * (N // 2), categories=["z", "b", "a"], ordered=True),
    pd.MultiIndex.from_product(
        [["b", None, "a", "unused"], pd.date_range("2020", periods=N // 3)], names=["site", None]
    )[:N],
]


@pytest.mark.parametrize("index", INDEXES, ids=lambda index: type(index).__name__)
def test_any_index_comes_back(index, tmp_path):
    table = small().set_axis(index)
    assert_same_table(through_a_file(table, tmp_path), table)


@pytest.mark.parametrize(
    "names",
    [
        pd.RangeIndex(2),
        pd.Index([1.5, dt.date(2020, 1, 1)], name="what"),
        pd.MultiIndex.from_tuples([("a", 1), ("a", 2)], names=["test", "wave"]),
        pd.date_range("2020", periods=2),
    ],
)
def test_names_need_not_be_text(names, tmp_path):
    table = small().set_axis(names, axis=1).set_axis(INDEXES[-1])
    fit = fitted(table, {names[0]: {"quantiles": {0.5: 1.6}}})
    loaded = reloaded(fit, tmp_path)
    assert_same_fit(loaded, fit)
    np.testing.assert_array_equal(loaded.cdf(names[0], [1]), fit.cdf(names[0], [1]))


ZONES = st.sampled_from([None, dt.UTC, dt.timezone(dt.timedelta(hours=-3), "X"), ZoneInfo("CET")])
LABELS = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(),
    st.text(max_size=4),
    st.binary(max_size=4),
    st.decimals(allow_nan=False),
    st.dates(),
    st.times(),
    st.datetimes(dt.datetime(1800, 1, 1), dt.datetime(2200, 1, 1), timezones=ZONES),
    st.timedeltas(),
    st.sampled_from([pd.NA, pd.NaT]),
)
VALUES = st.recursive(
    LABELS | st.complex_numbers() | st.frozensets(st.integers(), max_size=1),
    lambda inner: st.lists(inner) | st.tuples(inner) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=3,
)


@st.composite
def columns(draw, n):
    def some(values):
        return draw(st.lists(values, min_size=n, max_size=n))

    match draw(st.integers(0, 4)):
        case 0:
            dtype = draw(st.sampled_from(["?", "i1", "u8", "f4", "f8", "c16", "M8[ns]", "m8[s]"]))
            return pd.Series(draw(arrays.arrays(dtype, n)))
        case 1:
            return pd.Series(np.fromiter(some(VALUES), object), dtype=object)
        case 2:
            dtype = draw(st.sampled_from(["Int8", "Float32", "int16[pyarrow]", "Sparse[float]"]))
            return pd.Series(some(st.none() | st.integers(-99, 99)), dtype=dtype)
        case 3:
            dtype = draw(st.sampled_from(["str", "string[python]", "string[pyarrow]"]))
            return pd.Series(some(st.none() | st.text(max_size=4)), dtype=dtype)
    levels = draw(st.lists(st.integers() | st.sampled_from("abc"), unique=True, max_size=4))
    codes = np.array(some(st.integers(-1, len(levels) - 1)), dtype=int)
    return pd.Series(pd.Categorical.from_codes(codes, levels, draw(st.booleans())))


@QUICK
@given(st.data())
def test_any_table_comes_back(tmp_path_factory, data):
    n = data.draw(st.integers(0, 5))
    parts = data.draw(st.lists(columns(n), min_size=1, max_size=3))
    table = pd.DataFrame(dict(enumerate(parts)))
    for axis, size in enumerate(table.shape):
        labels = data.draw(st.lists(LABELS, min_size=size, max_size=size))
        table = table.set_axis(pd.Index(labels, dtype=object, name=data.draw(LABELS)), axis=axis)
    found = through_a_file(table, tmp_path_factory.getbasetemp())
    for axis, original in zip(found.axes, table.axes, strict=True):
        assert fingerprint(axis.name) == fingerprint(original.name)
        assert list(map(fingerprint, axis)) == list(map(fingerprint, original))
    for (_, ours), (_, theirs) in zip(found.items(), table.items(), strict=True):
        assert repr(ours.dtype) == repr(theirs.dtype)
        assert list(map(fingerprint, ours.array)) == list(map(fingerprint, theirs.array))


@settings(QUICK, max_examples=6)
@given(st.lists(st.sampled_from(list(modelled_columns())), unique=True, max_size=4), st.data())
def test_any_fit_comes_back(tmp_path_factory, names, data):
    available = modelled_columns()
    table = small().assign(**{name: available[name] for name in names})
    table = table.set_axis(data.draw(st.sampled_from(INDEXES)))
    fit = fitted(table, m=data.draw(st.integers(1, 3)), seed=data.draw(st.integers(0, 99)))
    assert_same_fit(reloaded(fit, tmp_path_factory.getbasetemp()), fit)


def test_a_named_distribution_is_exact(tmp_path):
    fit = fitted(small(), {"y": {"distribution": stats.truncnorm(-1, np.inf, 1, scale=2)}})
    values = np.linspace(0, 9, 50)
    np.testing.assert_array_equal(reloaded(fit, tmp_path).cdf("y", values), fit.cdf("y", values))


def test_a_histogram_is_tabulated_and_says_so(tmp_path):
    histogram = stats.rv_histogram(([5, 4, 2, 0, 1], [0, 1.3, 2.9, 9.1, 11, 20]), density=False)
    fit = fitted(small(), {"y": {"distribution": histogram}})
    with pytest.warns(ehql.EhqlWarning, match="'y' is not a named SciPy family") as caught:
        loaded = reloaded(fit, tmp_path)
    assert len(caught) == 1
    assert_same_fit(loaded, fit)
    values = np.linspace(-1, 21, 5001)
    np.testing.assert_allclose(loaded.cdf("y", values)[0], histogram.cdf(values), atol=1e-6, rtol=0)
    again = reloaded(loaded, tmp_path)
    np.testing.assert_array_equal(again.cdf("y", values), loaded.cdf("y", values))


@pytest.mark.parametrize(
    "known",
    [
        stats.cauchy(),
        stats.gamma(0.3),
        stats.poisson(40),
        stats.rv_discrete(values=([0.5, 2, 7], [0.2, 1e-9, 0.8 - 1e-9]))(loc=1),
    ],
)
def test_tables_follow_their_distributions(known):
    table = tabulate(known)
    shares = np.random.default_rng(1).uniform(size=5000)
    values = np.concatenate([known.ppf(shares), np.linspace(-5, 90, 951)])
    np.testing.assert_allclose(table.cdf(values), known.cdf(values), atol=1e-6, rtol=0)
    reached = known.cdf(table.ppf(shares))
    np.testing.assert_allclose(reached, known.cdf(known.ppf(shares)), atol=1e-6, rtol=0)


@pytest.mark.parametrize("odd", [object(), enum.IntEnum("Level", "low").low, [len]])
def test_a_value_that_cannot_be_stored_leaves_the_earlier_file(odd, tmp_path):
    fit = fitted(small().assign(odd=column([odd], object)), exclude="odd")
    path = tmp_path / "fit.ehql"
    path.write_bytes(b"earlier")
    with pytest.raises(ehql.EhqlError, match="the column 'odd' holds a value of type"):
        fit.save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"earlier"]


def test_attrs_that_are_not_plain_are_left_out_with_a_warning(tmp_path):
    table = small()
    table.attrs = {"plain": 1, "reader": len}
    with pytest.warns(ehql.EhqlWarning, match=r"attrs\['reader'\].*not saved"):
        assert reloaded(fitted(table), tmp_path).complete(0).attrs == {"plain": 1}


def test_a_full_disk_leaves_the_earlier_file(tmp_path):
    pytest.importorskip("resource")
    path = tmp_path / "fit.ehql"
    path.write_bytes(b"earlier")
    code = (
        "import resource, sys; from ehql import load; fit = load(sys.argv[1]);"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)); fit.save(sys.argv[2])"
    )
    run = subprocess.run([sys.executable, "-c", code, VERSION_1, path], capture_output=True)
    assert b"EhqlError: Cannot write" in run.stderr
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"earlier"]


def test_only_arrow_dtypes_need_pyarrow(tmp_path):
    text = small().assign(text=column(["a", "b", None], "string[pyarrow]"))
    fitted(text).save(tmp_path / "text.ehql")
    fitted(small().astype("double[pyarrow]")).save(tmp_path / "arrow.ehql")
    (tmp_path / "pyarrow.py").write_text("raise ImportError('not installed')")
    code = (
        "from ehql import load;"
        "print(load('text.ehql').complete(0)['text'].tolist()[:2]); load('arrow.ehql')"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=tmp_path)
    assert run.stdout == "['a', 'b']\n"
    assert "EhqlError: Cannot load arrow.ehql: A table with Arrow dtypes needs" in run.stderr


def test_version_1_stays_readable():
    """The file must never be written again: it stands for those that users have."""
    fit = load(VERSION_1)
    assert (len(fit), fit.seed, fit.converged) == (2, 5, False)
    table = fit.complete(1)
    assert table["lead"].tolist() == [0.4, 2.3, 1.2, 2.5, 0.5, 0.9, 3.1, 1.7]
    assert fit.complete(0)["lead"].tolist() == [0.4, 0.7, 1.2, 2.5, 0.4, 0.9, 3.1, 1.7]
    assert table["visits"].tolist() == [1, 0, 4, 4, 2, 3, 6, 2]
    assert table["score"].iloc[2] == -1.8406017989760988
    assert table["site"].tolist() == ["a", "b", "c", "a", "a", "b", "c", "é"]
    assert table["health"].cat.codes.tolist() == [2, 0, 2, 0, 2, 1, 1, 2]
    assert table["health"].dtype == pd.CategoricalDtype(["poor", "fair", "good", "excellent"], True)
    assert table[7].tolist() == [1.0] * 8
    notes = [None, np.nan, Decimal("1.50"), dt.date(2020, 2, 29), (1, "a"), 2**70, b"x", pd.NA]
    assert list(map(fingerprint, table["note"])) == list(map(fingerprint, notes))
    assert table["seen"].iloc[2].isoformat() == "2021-11-01T00:00:00+00:00"
    assert table["month"].iloc[-1] == pd.Period("2020-08")
    assert table["band"].iloc[1] == pd.Interval(1, 2)
    assert table["rare"].tolist() == [0, 0, 5, 0, 0, 0, 0, 0]
    assert " ".join(map(str, table.dtypes)) == (
        "float64 Int16 float64 float64 category string float64 object "
        "datetime64[s, Europe/London] period[M] interval[int64, right] Sparse[int64, 0]"
    )
    assert table.index.names == ["region", "wave"]
    assert table.index[5] == ("s", pd.Timestamp("2020-02-29"))
    assert table.index.levels[1].freq == pd.offsets.MonthEnd()
    assert table.attrs == {"study": "fixture"}

    assert fit.correlation_draws().shape == (2, 4, 9, 9)
    assert fit.correlation_draws()[1, 2, 0, 1] == 0.1907954391503684
    assert correlation(fit).loc["lead", "missing(lead)"] == pytest.approx(0.09177603155062075)
    assert fit.diagnostics().loc["corr(lead, visits)", "rhat"] == 2.046751525329616
    assert fit.chain_statistics("lead")[0][0, 0] == 0.925
    assert fit.cdf("lead", [1.0])[0] == pytest.approx([0.5])
    assert fit.cdf("score", [0, 2])[0] == pytest.approx([0.5, 0.841344746])
    assert fit.cdf("wait", [0.5, 2.5])[0] == pytest.approx([0.25, 0.75], abs=1e-6)
    assert "0.5 quantile 1.0, at least 0" in fit.summary()


def test_version_1_is_migrated_as_a_run_that_waited_for_everything():
    fit = load(VERSION_1)
    assert_same_table(fit.diagnostics(awaited=True), fit.diagnostics())
    assert (record_of(fit).posterior.until, record_of(fit).run.fixed_length) == (
        "correlations",
        True,
    )


@pytest.mark.parametrize(
    ("text", "choice"),
    [
        ("lkj", {"name": "lkj"}),
        ("wishart(df=9.5)", {"name": "wishart", "df": 9.5}),
        (
            "earlier(path=a (1), b.ehql, n=7, x=...)",
            {"name": "earlier", "path": "a (1), b.ehql", "n": 7, "x": None},
        ),
    ],
)
def test_version_1_text_becomes_fields_and_reads_as_it_did(tmp_path, text, choice):
    def rewritten(content):
        document = json.loads(content)
        document["run"]["prior"] = text
        document["variables"][0]["marginal"] = "empirical(bins=4)"
        passed_over = "The marginal 'empirical(bins=4)' does not use what aux says of 'lead', so"
        document["run"]["warnings"].append(passed_over)
        return json.dumps(document)

    fit = reloaded(load(rezipped(tmp_path, "fit.json", rewritten)), tmp_path)
    assert fit.prior == choice
    assert f"prior {text}," in fit.summary()
    lead, *others = record_of(fit).variables
    assert (lead.aux_used, lead.empirical, lead.marginal.options) == (False, True, {"bins": 4})
    assert all(other.aux_used and not other.empirical for other in others)


def test_version_2_stays_readable():
    fit = load(VERSION_1.with_name("version-2.ehql"))
    assert fit.imputed("after").iloc[0].tolist() == [85.4, 85.2]
    assert fit.imputed("site").iloc[0].tolist() == ["e", "b"]
    assert fit.cdf("after", [80])[0] == pytest.approx([0.576762237])
    assert (len(fit.diagnostics()), len(fit.diagnostics(awaited=True))) == (38, 22)
    assert fit.prior == {"name": "wishart", "df": 12}
    assert "contrasts, missing at random" in fit.summary()
    assert "refined by before" in fit.summary()


def test_a_chained_fit_of_version_2_stays_readable():
    fit = load(VERSION_1.with_name("version-2-chained.ehql"))
    assert fit.imputed("income").iloc[0].tolist() == [26402.0, 25058.0]
    assert str(fit.imputed("visit").iloc[0, 0]) == "2020-10-28 00:00:00"
    assert fit.mechanism("income")["estimate"].tolist() == pytest.approx([0.8400645, 14.5006706])
    assert fit.pool("yearly ~ 1")["estimate"].iloc[0] == pytest.approx(5714.6207)
    for words in ("a register", "age < 50", "works == 'yes'", "12 * rent", "age >= 18", "2000"):
        assert words in fit.summary()


def test_a_chained_fit_of_version_3_stays_readable():
    fit = load(VERSION_1.with_name("version-3-chained.ehql"))
    assert fit.imputed("income").iloc[0].tolist() == [11690.0, 13848.0]
    assert fit.pool().loc["age", "estimate"] == pytest.approx(-0.26733928)
    assert fit.terms("visit")["term"].tolist() == ["age", "log(rent)", "(1 | psu)"]
    assert "I(age ** 2)" in set(fit.terms("age")["term"])
    assert "the outcome, through the analysis" in fit.summary()


def rezipped(folder, name, change):
    with zipfile.ZipFile(VERSION_1) as old, zipfile.ZipFile(folder / "new.ehql", "w") as new:
        for member in reversed(old.namelist()):
            new.writestr(member, change(old.read(member)) if member == name else old.read(member))
    return folder / "new.ehql"


def test_a_fit_keeps_the_release_that_made_it(tmp_path):
    for fit, release in ((load(VERSION_1), "0.1.0"), (fitted(small()), ehql.__version__)):
        assert f"with ehql {release}." in methods(record_of(reloaded(fit, tmp_path)), None)[0]


def test_a_newer_file_asks_for_an_upgrade(tmp_path):
    label = json.dumps({"format": "ehql", "version": 9, "written_by": "3.0"})
    with pytest.raises(ehql.EhqlError, match=r"version 9, from the newer ehql 3\.0.*upgrade"):
        load(rezipped(tmp_path, "ehql.json", lambda _: label))


def test_an_array_that_needs_pickle_is_refused(tmp_path):
    buffer = io.BytesIO()
    np.save(buffer, np.array([None] * N), allow_pickle=True)
    with pytest.raises(ehql.EhqlError, match=r"damaged.*would need pickle"):
        load(rezipped(tmp_path, "arrays/0.npy", lambda _: buffer.getvalue()))


def test_parts_that_do_not_belong_together_are_refused(tmp_path):
    def one_more_imputation(text):
        document = json.loads(text)
        document["run"]["sources"].append([0, 1])
        return json.dumps(document)

    with pytest.raises(ehql.EhqlError, match="do not match its missing ones"):
        load(rezipped(tmp_path, "fit.json", one_more_imputation))


def test_other_files_are_named_as_such(tmp_path):
    (tmp_path / "data.csv").write_text("a,b\n1,2\n")
    (tmp_path / "empty").touch()
    np.savez(tmp_path / "other.npz", x=[1])
    causes = {"data.csv": "not a saved", "other.npz": "not a saved", "empty": "is empty"}
    for name, cause in (causes | {"absent": "No such file", ".": "Check the path"}).items():
        with pytest.raises(ehql.EhqlError, match=f"Cannot load .*{cause}"):
            load(tmp_path / name)


def test_damage_is_an_error_or_harmless(tmp_path):
    whole, path, expected = VERSION_1.read_bytes(), tmp_path / "fit.ehql", load(VERSION_1)
    refused = 0
    for place in range(50, len(whole), len(whole) // 60):
        path.write_bytes(whole[:place])
        with pytest.raises(ehql.EhqlError, match="damaged or cut short"):
            load(path)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x11]) + whole[place + 1 :])
        try:
            found = load(path)
        except ehql.EhqlError:
            refused += 1
        else:  # The byte was one that zip does not use, such as a date.
            assert_same_state(found, expected)
    assert refused > 30
