"""Polars and Arrow tables: into pandas with nothing lost, and back as they came.

Narwhals takes each to and from Arrow. ``to_pandas`` is not used on the way in, since it turns
integers with nulls into floats, which rounds the large ones and lets fractions be imputed.
"""

import importlib
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ehql._base.arrays import Ints
from ehql._base.errors import EhqlError, listing, optional

#: The libraries that each kind of table needs.
KINDS = {
    "polars.DataFrame": ("polars", "pyarrow"),
    "polars.LazyFrame": ("polars", "pyarrow"),
    "pyarrow.Table": ("pyarrow",),
    "pyarrow.RecordBatch": ("pyarrow",),
}
_BEYOND_ARROW = ("Object", "Int128", "UInt128")


@dataclass(frozen=True, eq=False)
class Origin:
    """What a pandas frame cannot tell of the table that it was made from.

    schema
        Arrow's, serialised. Its metadata hold the levels of a Polars Enum.
    nans
        The rows of each column that were NaN and not null.
    beyond
        The Polars type of each column that Arrow has none for.
    """

    kind: str
    schema: bytes
    nans: dict[str, Ints] = field(default_factory=dict)
    beyond: dict[str, str] = field(default_factory=dict)

    def absent(self) -> str | None:
        """A library that the table needs, and that does not import."""
        for library in KINDS[self.kind]:
            try:
                importlib.import_module(library)
            except ImportError:
                return library
        return None


def take_foreign(data: Any) -> tuple[pd.DataFrame, Origin] | None:
    """A Polars or Arrow table as pandas, and None for anything else."""
    kinds = (f"{cls.__module__.partition('.')[0]}.{cls.__name__}" for cls in type(data).__mro__)
    if (kind := next((kind for kind in kinds if kind in KINDS), None)) is None:
        return None
    pa = optional("pyarrow", "files", "A Polars table")
    beyond: dict[str, str] = {}
    objects: dict[str, pd.Series] = {}
    if kind.startswith("polars"):
        table, beyond, objects = _from_polars(data)
    else:
        table = pa.table(data)
    names = table.column_names
    if repeated := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise EhqlError(f"Duplicate column names: {listing(repeated)}. Give each its own name.")
    columns = {name: _to_series(table[name]) for name in names} | objects
    frame = pd.DataFrame(columns, index=pd.RangeIndex(table.num_rows))
    if labels := _index_columns(table.schema):
        frame = frame.set_index(labels)
    nans = {
        name: rows
        for name in names
        if pa.types.is_floating(table[name].type) and len(rows := _nan_rows(table[name]))
    }
    return frame, Origin(kind, table.schema.serialize().to_pybytes(), nans, beyond)


def give_back(origin: Origin | None, parts: Iterable[pd.DataFrame]) -> Any:
    """The frames, one under another, as the kind of table that came. Each has all its rows."""
    frames = list(parts)
    if origin is None:
        return frames[0] if len(frames) == 1 else pd.concat(frames, ignore_index=True)
    import pyarrow as pa

    table = pa.concat_tables(
        (_to_arrow(origin, frame, origin.nans) for frame in frames), promote_options="default"
    )
    if origin.kind == "pyarrow.Table":
        return table
    if origin.kind == "pyarrow.RecordBatch":
        return table.combine_chunks().to_batches()[0]
    result = _to_polars(origin, table, frames)
    return result.lazy() if origin.kind == "polars.LazyFrame" else result


def on_plain_pandas(origin: Origin | None, given: Any) -> Any:
    """A user's function, made to receive what the table's own ``to_pandas`` gives.

    That is what statsmodels reads, and what such functions have always been handed.
    """
    if origin is None or not callable(given):
        return given
    function: Callable[[pd.DataFrame], Any] = given

    def converted(frame: pd.DataFrame) -> Any:
        table = _to_arrow(origin, frame, {}).select(list(frame.columns))
        plain = table.to_pandas(
            date_as_object=origin.kind.startswith("pyarrow"), ignore_metadata=True
        ).set_axis(frame.index)
        for name, cells in frame.items():
            if isinstance(cells.array, pd.arrays.IntegerArray):
                plain[name] = cells.to_numpy(float, na_value=np.nan)
            elif origin.beyond.get(str(name)) == "Object":
                plain[name] = cells.array
        return function(plain)

    return converted


def _from_polars(data: Any) -> tuple[Any, dict[str, str], dict[str, pd.Series]]:
    """The Arrow table, the types that it could not hold, and the columns of Python objects."""
    import narwhals as nw
    import polars as pl

    try:
        table = nw.from_native(data).lazy().collect().to_native()
        beyond = {n: str(dtype) for n, dtype in table.schema.items() if str(dtype) in _BEYOND_ARROW}
        objects = {
            name: pd.Series(np.fromiter(table[name], dtype=object), dtype=object)
            for name in beyond
            if beyond[name] == "Object"
        }
        stand_ins = [
            pl.Series(name, [None] * len(table), dtype=pl.Null)
            if name in objects
            else table[name].cast(pl.Decimal(38, 0))
            for name in beyond
        ]
        return nw.from_native(table.with_columns(stand_ins)).to_arrow(), beyond, objects
    except (pl.exceptions.PolarsError, OSError, ValueError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise EhqlError(
            f"Cannot read the Polars table ({cause}). Check that its collect() and to_arrow() work."
        ) from None


def _to_polars(origin: Origin, table: Any, frames: list[pd.DataFrame]) -> Any:
    import narwhals as nw
    import polars as pl

    result = nw.from_arrow(table, backend="polars").to_native()
    for name, dtype in result.schema.items():
        if origin.beyond.get(name) == "Object":
            cells = [cell for frame in frames for cell in frame[name]]
            result = result.with_columns(pl.Series(name, cells, dtype=pl.Object))
        elif name in origin.beyond and dtype == pl.Decimal:
            result = result.cast({name: getattr(pl, origin.beyond[name])})
        elif isinstance(dtype, pl.Enum):
            # New rows may be given a level that their Enum lacks, which Polars would make null.
            levels = table[name].chunk(0).dictionary.to_pylist()
            if not set(levels) <= set(dtype.categories):
                wider = pl.Series(name, table[name].to_pylist(), dtype=pl.Enum(levels))
                result = result.with_columns(wider)
    return result


def _index_columns(schema: Any) -> list[str]:
    """The columns that were the index of a pandas frame, and so are labels and not data."""
    listed = (schema.pandas_metadata or {}).get("index_columns", [])
    return [name for name in listed if isinstance(name, str) and name in schema.names]


def _nan_rows(column: Any) -> Ints:
    return np.flatnonzero(np.isnan(column.to_numpy()) & column.is_valid().to_numpy())


def _to_series(column: Any) -> pd.Series:
    import pyarrow as pa
    import pyarrow.compute as pc

    kind, types = column.type, pa.types
    if types.is_dictionary(kind):
        # Chunks may have different dictionaries, and one may hold a null or a value twice.
        listed = pa.chunked_array([chunk.dictionary for chunk in column.chunks], kind.value_type)
        cells = pa.chunked_array([c.dictionary_decode() for c in column.chunks], kind.value_type)
        levels = pc.drop_null(pc.unique(listed))
        if types.is_floating(kind.value_type):
            levels = levels.filter(pc.invert(pc.is_nan(levels)))
        codes = pc.index_in(cells, value_set=levels).fill_null(-1).to_numpy()
        categories = pd.Index(_to_series(pa.chunked_array([levels])))
        return pd.Series(pd.Categorical.from_codes(codes, categories, ordered=kind.ordered))
    if types.is_null(kind):
        return pd.Series(np.full(len(column), np.nan))
    if (types.is_integer(kind) or types.is_boolean(kind)) and column.null_count:
        filled = column.fill_null(pa.scalar(0).cast(kind)).to_numpy().copy()
        masked = pd.arrays.BooleanArray if types.is_boolean(kind) else pd.arrays.IntegerArray
        return pd.Series(masked(filled, column.is_null().to_numpy().copy()))
    if kind == pa.string_view():
        column = column.cast(pa.large_string())
    plain = (
        *(types.is_integer, types.is_boolean, types.is_floating, types.is_string),
        *(types.is_large_string, types.is_date, types.is_timestamp, types.is_duration),
    )
    if any(test(column.type) for test in plain):
        return column.to_pandas(date_as_object=False)
    return pd.Series(pd.arrays.ArrowExtensionArray(column))


def _to_arrow(origin: Origin, frame: pd.DataFrame, nans: dict[str, Ints]) -> Any:
    import pyarrow as pa

    schema = pa.ipc.read_schema(pa.py_buffer(origin.schema))
    columns: dict[Any, pd.Series] = dict(frame.items())
    columns |= {
        name: frame.index.get_level_values(name).to_series()
        for name in _index_columns(schema)
        if name in frame.index.names
    }
    added = [name for name in columns if name not in schema.names]
    fields, arrays = [], []
    for name in added + [name for name in schema.names if name in columns]:
        cells = columns[name]
        if name in added:
            # Labels of several levels are tuples of any types.
            array = pa.array(cells.map(str) if isinstance(cells.iloc[0], tuple) else cells)
        elif origin.beyond.get(name) == "Object":
            array = pa.nulls(len(cells))
        else:
            array = _to_array(cells, schema.field(name).type, nans.get(name))
        own = pa.field(name, array.type) if name in added else schema.field(name)
        fields.append(own.with_type(array.type).with_nullable(own.nullable or array.null_count > 0))
        arrays.append(array)
    whole = not added and len(fields) == len(schema)
    metadata = {k: v for k, v in (schema.metadata or {}).items() if whole or k != b"pandas"}
    return pa.Table.from_arrays(arrays, schema=pa.schema(fields, metadata or None))


def _to_array(cells: pd.Series, kind: Any, nans: Ints | None = None) -> Any:
    """In the type ``kind``, unless that cannot hold the values, as an empty column's may not."""
    import pyarrow as pa

    types = pa.types
    if isinstance(cells.dtype, pd.ArrowDtype) and cells.dtype.pyarrow_dtype == kind:
        return cells.array.__arrow_array__()
    if types.is_dictionary(kind):
        cells = cells.astype("category")
        codes = cells.cat.codes.to_numpy()
        levels = _to_array(pd.Series(cells.cat.categories), kind.value_type)
        levels = levels.combine_chunks() if isinstance(levels, pa.ChunkedArray) else levels
        indices = pa.array(codes, mask=codes < 0).cast(kind.index_type)
        return pa.DictionaryArray.from_arrays(indices, levels, ordered=kind.ordered)
    if types.is_floating(kind) and cells.dtype.kind == "f" and nans is not None:
        null = cells.isna().to_numpy(copy=True)
        null[nans] = False
        return pa.array(cells.to_numpy(na_value=np.nan), mask=null).cast(kind)
    try:
        array = pa.array(cells, from_pandas=True)
    except (pa.ArrowInvalid, pa.ArrowTypeError):
        array = pa.array(cells.map(str, na_action="ignore"), from_pandas=True)
    if array.null_count == len(array):
        return pa.nulls(len(array), kind)
    if _family(array.type) == _family(kind):
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return array.cast(kind, safe=not types.is_date(kind))
    return array


def _family(kind: Any) -> str:
    """Arrow would also cast between families, and make a date a number."""
    families = {"u?int|.*float|double|decimal": "number", ".*string": "text", "date|timest": "date"}
    found = (name for pattern, name in families.items() if re.match(pattern, str(kind)))
    return "levels" if str(kind).startswith("dictionary") else next(found, str(kind.id))
