"""pandas columns, indexes and tables, as JSON and arrays, with their dtypes.

An index is a range, or levels and codes, or a column of labels. A column has a kind:

    numpy, object, string    values, with null where a string is missing
    masked                   values, and a mask that is true where missing
    category                 codes, -1 where missing, and an index of levels
    zoned, period            values in UTC and the zone, or ordinals and the freq
    interval, sparse         left and right, or which cells are present, their values and the fill
    arrow                    the bytes of an Arrow IPC stream of one column
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pandas as pd

from ehql._archive.container import Arrays
from ehql._archive.values import NUMPY_KINDS, Unstorable, objects, restore, store
from ehql._base.errors import optional

Node = dict[str, Any]

_MASKED = {
    "b": pd.arrays.BooleanArray,
    "i": pd.arrays.IntegerArray,
    "u": pd.arrays.IntegerArray,
    "f": pd.arrays.FloatingArray,
}
_FRAME_STARTS = 0x184D2204, 0xFD2FB528


@contextmanager
def located(place: str) -> Iterator[None]:
    """Say where something that cannot be stored was met."""
    try:
        yield
    except Unstorable as error:
        raise Unstorable(f"{place} holds {error}") from None
    except RecursionError:
        raise Unstorable(f"{place} holds a value that contains itself") from None


def store_frame(frame: pd.DataFrame, arrays: Arrays) -> Node:
    node: Node = {"columns": []}
    for name, column in frame.items():
        with located(f"the column {name!r}"):
            node["columns"].append(store_column(column, arrays))
    with located("the index"):
        node["index"] = store_index(frame.index, arrays)
    with located("the header"):
        node["names"] = store_index(frame.columns, arrays)
    return node


def restore_frame(node: Node, arrays: Arrays) -> pd.DataFrame:
    columns = [restore_column(column, arrays) for column in node["columns"]]
    index = restore_index(node["index"], arrays)
    if any(len(column) != len(index) for column in columns):
        raise ValueError("its columns differ in length")
    frame = pd.DataFrame(dict(enumerate(columns)), index=pd.RangeIndex(len(index)))
    frame.index, frame.columns = index, restore_index(node["names"], arrays)
    return frame


def store_index(index: pd.Index, arrays: Arrays) -> Node:
    names = {"names": [store(name) for name in index.names]}
    if isinstance(index, pd.RangeIndex):
        return names | {"range": [int(index.start), int(index.stop), int(index.step)]}
    if isinstance(index, pd.MultiIndex):
        levels = [store_index(level, arrays) for level in index.levels]
        return names | {"levels": levels, "codes": [arrays.put(codes) for codes in index.codes]}
    regular = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex)
    freq = index.freq if regular else None
    return names | {"labels": store_column(index, arrays), "freq": store(freq)}


def restore_index(node: Node, arrays: Arrays) -> pd.Index:
    names = [restore(name) for name in node["names"]]
    if "range" in node:
        return pd.RangeIndex(*node["range"], name=names[0])
    if "levels" in node:
        levels = [restore_index(level, arrays) for level in node["levels"]]
        return pd.MultiIndex(levels, [arrays.get(codes) for codes in node["codes"]], names=names)
    labels = restore_column(node["labels"], arrays)
    index = pd.Index(labels, dtype=labels.dtype, tupleize_cols=False)
    if node["freq"] is not None:
        index = type(index)(index, freq=restore(node["freq"]))
    return index.set_names(names)


def store_column(column: pd.Series | pd.Index, arrays: Arrays) -> Node:
    """The values and their dtype, without a name or an index."""
    dtype, values = column.dtype, column.array

    def inner(part: Any) -> Node:
        return store_column(pd.Series(part, dtype=part.dtype), arrays)

    if isinstance(dtype, np.dtype) and dtype.kind in NUMPY_KINDS:
        return {"kind": "numpy", "values": arrays.put(column.to_numpy())}
    if isinstance(dtype, np.dtype) and dtype.kind == "O":
        return {"kind": "object", "values": [store(value) for value in column.to_numpy()]}
    if type(values) in _MASKED.values():
        filled = values.to_numpy(dtype.numpy_dtype, na_value=dtype.numpy_dtype.type(0))
        return {"kind": "masked", "values": arrays.put(filled), "mask": arrays.put(values.isna())}
    if isinstance(dtype, pd.StringDtype):
        texts = values.to_numpy(object, na_value=None).tolist()
        storage, missing = dtype.storage.removesuffix("_numpy"), store(dtype.na_value)
        return {"kind": "string", "values": texts, "storage": storage, "missing": missing}
    if isinstance(dtype, pd.CategoricalDtype):
        return {
            "kind": "category",
            "codes": arrays.put(values.codes),
            "levels": store_index(dtype.categories, arrays),
            "ordered": bool(dtype.ordered),
        }
    if isinstance(dtype, pd.DatetimeTZDtype):
        instants = arrays.put(values.tz_convert(None).to_numpy())
        return {"kind": "zoned", "values": instants, "zone": store(dtype.tz)}
    if isinstance(dtype, pd.PeriodDtype):
        return {"kind": "period", "values": arrays.put(values.asi8), "freq": store(dtype.freq)}
    if isinstance(dtype, pd.IntervalDtype):
        left, right = inner(values.left), inner(values.right)
        return {"kind": "interval", "left": left, "right": right, "closed": values.closed}
    if isinstance(dtype, pd.SparseDtype):
        present = np.zeros(len(values), dtype=bool)
        present[values.sp_index.indices] = True
        return {
            "kind": "sparse",
            "values": inner(values.sp_values),
            "present": arrays.put(present),
            "fill": store(dtype.fill_value),
            "layout": values.kind,
        }
    if isinstance(dtype, pd.ArrowDtype):
        return {"kind": "arrow", "stream": arrays.put(_arrow_stream(values))}
    raise Unstorable(f"values of the dtype {dtype}")


def restore_column(node: Node, arrays: Arrays) -> pd.Series:
    values = _restore_values(node, arrays)
    return pd.Series(values, dtype=values.dtype)


def _restore_values(node: Node, arrays: Arrays) -> Any:
    match node["kind"]:
        case "numpy":
            return arrays.get(node["values"])
        case "object":
            return objects(map(restore, node["values"]))
        case "masked":
            filled = arrays.get(node["values"])
            return _MASKED[filled.dtype.kind](filled, arrays.get(node["mask"]))
        case "string":
            return _strings(node["values"], node["storage"], restore(node["missing"]))
        case "category":
            dtype = pd.CategoricalDtype(restore_index(node["levels"], arrays), node["ordered"])
            return pd.Categorical.from_codes(arrays.get(node["codes"]), dtype=dtype)
        case "zoned":
            instants = pd.DatetimeIndex(arrays.get(node["values"]))
            return instants.tz_localize("UTC").tz_convert(restore(node["zone"])).array
        case "period":
            dtype = pd.PeriodDtype(restore(node["freq"]))
            return pd.arrays.PeriodArray(arrays.get(node["values"]), dtype=dtype)
        case "interval":
            left, right = (_restore_values(node[side], arrays) for side in ("left", "right"))
            return pd.arrays.IntervalArray.from_arrays(left, right, node["closed"])
        case "sparse":
            kept, present = _restore_values(node["values"], arrays), arrays.get(node["present"])
            return _sparse(kept, present, restore(node["fill"]), node["layout"])
        case "arrow":
            arrow = optional("pyarrow", "files", "A table with Arrow dtypes")
            stream = arrays.get(node["stream"]).tobytes()
            arrays.allow_for(_packed_within(stream))
            table = arrow.ipc.open_stream(stream).read_all()
            table.validate(full=True)
            return pd.arrays.ArrowExtensionArray(table.column(0))
    raise ValueError(f"it has a column of the unknown kind {node['kind']!r}")


def _strings(texts: list[str | None], storage: str, missing: Any) -> Any:
    """pandas keeps ordinary text in Arrow wherever that is installed, but it may not be here."""
    options = {} if missing is pd.NA else {"na_value": missing}
    for choice in (storage, "python"):
        with suppress(ImportError, TypeError):
            return pd.array(objects(texts), dtype=pd.StringDtype(choice, **options))
    # Before 2.3, pandas had only `object` for text whose holes are NaN.
    return objects(missing if text is None else text for text in texts)


def _sparse(kept: np.ndarray, present: np.ndarray, fill: Any, layout: Any) -> Any:
    """Not by way of a dense array, whose dtype may be unable to hold the fill value."""
    sparse: Any = pd.arrays.SparseArray
    if hasattr(sparse, "from_indices"):
        places = np.flatnonzero(present)
        return sparse.from_indices(kept, places, len(present), fill, layout, kept.dtype)
    places = sparse(present, fill_value=False, kind=layout).sp_index
    return sparse(kept, sparse_index=places, dtype=pd.SparseDtype(kept.dtype, fill))


def _packed_within(stream: bytes) -> int:
    """ehql compresses no Arrow buffer. One that is has its size, then an LZ4 or Zstandard frame."""
    words = np.frombuffer(stream, "<u8", len(stream) // 8)
    sizes = words[:-1][np.isin(words[1:] & 0xFFFFFFFF, _FRAME_STARTS) & (words[1:] >> 32 > 0)]
    # Data may look like a frame by chance, but then hardly follow a size that memory could have.
    return int(sizes[sizes < 2**40].sum())


def _arrow_stream(values: Any) -> np.ndarray:
    import pyarrow

    table, sink = (
        pyarrow.table([values.__arrow_array__()], ["values"]),
        pyarrow.BufferOutputStream(),
    )
    with pyarrow.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return np.frombuffer(sink.getvalue(), dtype=np.uint8)
