"""What holds for every valid table, whatever its dtypes, labels and aux."""

import os
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import stats

import ehql

EXAMPLES = int(os.environ.get("EHQL_EXAMPLES", "120"))
INTEGERS = ["Int8", "UInt8", "Int16", "Int64", "UInt64", "int8[pyarrow]", "int64[pyarrow]"]
FLOATS = ["float64", "float32", "float16", "Float32", "Float64", "float[pyarrow]"]
SHAPES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "skewed": lambda rng, n: rng.lognormal(0, 1.5, n),
    "negative": lambda rng, n: -rng.exponential(size=n),
    "rounded": lambda rng, n: rng.gamma(2, size=n).round(1),
    "zeros": lambda rng, n: np.maximum(rng.normal(size=n), 0),
    "top code": lambda rng, n: np.minimum(rng.normal(size=n), 0.3),
    "counts": lambda rng, n: rng.poisson(1, n) * 1.0,
    "constant": lambda rng, n: np.full(n, 0.1),
}
LEVELS = [
    *((["a", "b", "", "é<"], dtype) for dtype in ("object", "string", "string[pyarrow]")),
    (["a", "b", "c"], pd.ArrowDtype(pa.string())),
    (["a", "b", "c"], pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))),
    *(([True, False], dtype) for dtype in ("object", "boolean", "bool[pyarrow]")),
    ([1, "one", 2.5, (1, 2)], "object"),
    *(
        (list(levels), pd.CategoricalDtype(levels, ordered))
        for levels in (["z", "y"], ["low", "mid", "high", "top"], [3, 1, 2], [False, True])
        for ordered in (False, True)
    ),
    (list(pd.interval_range(0, 3)), pd.CategoricalDtype(pd.interval_range(0, 3), True)),
]
MARGINALS = [
    *("ehql", "eql", "rank", "empirical", "paper"),
    {"name": "ehql", "interpolation": "spline"},
    {"name": "eql", "interpolation": "spline"},
    {"name": "ehql", "points": [-1, 0, 0.5, 100]},
]
NAMES = ["x", "a b", "missing(x)", "", 0, 1, 2.5, ("a", 1), None, pd.Timestamp("2020")]
INDEXES = [
    pd.RangeIndex,
    lambda n: pd.Index(np.arange(n)[::-1] // 2, name="x"),
    lambda n: pd.Index([None] * n),
    lambda n: pd.date_range("2020", periods=n, tz="UTC"),
    lambda n: pd.MultiIndex.from_arrays([np.arange(n) % 2, ["a"] * n]),
    lambda n: pd.CategoricalIndex(["k"] * n),
]


@st.composite
def numbers(draw, rng, n):
    values = SHAPES[draw(st.sampled_from(list(SHAPES)))](rng, n)
    dtype = draw(st.sampled_from([*INTEGERS, *FLOATS, *FLOATS, "object", "decimal", "sparse"]))
    if dtype in INTEGERS:
        info = np.iinfo(pd.api.types.pandas_dtype(dtype).numpy_dtype)
        scale = draw(st.sampled_from([1, 10, 100, 1e18]))
        whole = [min(max(int(x * scale), info.min), info.max) for x in values]
        return pd.Series(np.array(whole, dtype=info.dtype)).astype(dtype)
    if dtype == "decimal":
        texts = [Decimal(f"{x:.2f}") for x in np.clip(values * 5, -9.99, 9.99)]
        arrow = pd.ArrowDtype(pa.decimal128(3, 2))
        return pd.Series(texts, dtype=draw(st.sampled_from([object, arrow])))
    scales = [1, 1e-300, 1e-30, 1e18, 1e296] if dtype.endswith("64") else [1, 1e-3, 10]
    values = values * draw(st.sampled_from([1, *scales]))
    return pd.Series(values).astype(pd.SparseDtype(float) if dtype == "sparse" else dtype)


@st.composite
def knowledge(draw, full, numeric):
    """Aux that is true of the rows before any were hidden."""
    ranked = sorted(full.tolist()) if numeric else list(map(str, full.sort_values()))
    n, aux = len(ranked), {}
    if numeric:
        low, high = float(ranked[0]), float(ranked[-1])
        lows = [None, -np.inf, low, low - abs(low) - 1]
        aux["bounds"] = draw(st.sampled_from(lows)), draw(st.sampled_from([None, high, high + 9]))
    ranks = draw(st.sets(st.integers(0, n - 1), max_size=3))
    form = draw(st.sampled_from(["quantiles", "cdf", "distribution"]))
    if form == "quantiles":
        aux[form] = {(k + 0.5) / n: ranked[k] for k in ranks}
    elif form == "cdf":
        aux[form] = {ranked[k]: (n - ranked[::-1].index(ranked[k])) / n for k in ranks}
    elif numeric and n < 8 and 0 < high - low < 1e200:
        aux[form] = stats.norm((low + high) / 2, high - low)
    if (aux.get("quantiles") or aux.get("cdf")) and draw(st.booleans()):
        aux["sample_size"] = draw(st.sampled_from([1, 30, 1e7]))
    return aux


@st.composite
def studies(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    n = draw(st.sampled_from([60, 25, 1, 2, 3, 7, 200]))
    names = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True))
    columns, aux = [], {}
    for name in names:
        if columns and draw(st.integers(0, 7)) == 7:
            columns.append(columns[-1])
            continue
        numeric = draw(st.integers(0, 2)) < 2
        if numeric:
            full, ordered = draw(numbers(rng, n)), True
        else:
            levels, dtype = draw(st.sampled_from(LEVELS))
            picks = rng.choice(len(levels), n, p=rng.dirichlet(np.ones(len(levels))))
            full = pd.Series([levels[k] for k in picks], dtype=dtype)
            ordered = getattr(dtype, "ordered", False) or levels == [True, False]
        if ordered and draw(st.booleans()):
            aux[name] = draw(knowledge(full, numeric))
        chance = rng.random(n)
        if numeric and draw(st.booleans()):
            chance = stats.rankdata(full.to_numpy(float) * draw(st.sampled_from([1, -1]))) / n
        hidden = chance < draw(st.sampled_from([0.3, 0, 0.6, 0.9]))
        hidden[chance.argmax()] = False
        columns.append(full[~hidden].reindex(range(n)))
    data = pd.concat(columns, axis=1)
    data.columns = pd.Index(names, dtype=object, tupleize_cols=False)
    data.index = draw(st.sampled_from(INDEXES))(n)
    return data, aux


def check_column(before, after, bounds):
    holes = before.isna().to_numpy()
    observed, imputed = before[~holes].tolist(), after[holes].tolist()
    assert after.dtype == before.dtype
    assert after[~holes].tolist() == observed
    assert not after.isna().any()
    if isinstance(before.dtype, pd.CategoricalDtype):
        assert after.cat.categories.equals(before.cat.categories)
    elif all(isinstance(value, bool) for value in observed):
        assert all(isinstance(value, bool) for value in imputed)
    elif any(isinstance(value, str | tuple) for value in observed):
        assert set(imputed) <= set(observed)
    else:
        values = np.array(imputed, dtype=float)
        assert np.isfinite(values).all()
        if all(float(value) % 1 == 0 for value in observed):
            assert (values % 1 == 0).all()
        narrow = getattr(before.dtype, "numpy_dtype", before.dtype)
        stored = narrow.type if narrow in (np.float16, np.float32) else float
        low, high = bounds
        assert low is None or (values >= stored(low)).all()
        assert high is None or (values <= stored(high)).all()


@settings(
    max_examples=EXAMPLES, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck)
)
@given(studies(), st.sampled_from(MARGINALS), st.sampled_from(["nested", "orthant"]))
def test_any_valid_table_is_filled_and_otherwise_unchanged(study, marginal, unordered):
    data, aux = study
    original = data.copy(deep=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", ehql.EhqlWarning)
        fit = ehql.impute(
            data,
            aux,
            marginal=marginal,
            unordered=unordered,
            warmup=5,
            draws=5,
            m=2,
            seed=1,
            threads=1,
        )
        tables, long = list(fit), fit.long()
        imputed = [fit.imputed(name) for name in data.columns]
    pd.testing.assert_frame_equal(data, original, check_exact=True)
    assert len(tables) == 2
    assert len(long) == 3 * len(data)
    assert long.dtypes.tolist()[2:] == data.dtypes.tolist()
    assert [len(cells) for cells in imputed] == [column.isna().sum() for _, column in data.items()]
    for table in tables:
        pd.testing.assert_index_equal(table.index, data.index)
        pd.testing.assert_index_equal(table.columns, data.columns)
        for j, name in enumerate(data.columns):
            bounds = aux.get(name, {}).get("bounds", (None, None))
            check_column(data.iloc[:, j], table.iloc[:, j], bounds)
