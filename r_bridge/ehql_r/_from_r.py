"""An R data frame as a pandas one, with a note of the classes that it had in R."""

import base64
import json
import os
import zoneinfo
from collections.abc import Container
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ehql import EhqlError
from ehql_r._objects import NA_INTEGER, RObject, Type
from ehql_r._serialize import serialize
from ehql_r._unserialize import unserialize

# The key in ``DataFrame.attrs`` of the R frame without its rows. It is kept as text, since
# pandas copies attrs at every step and writes them to files as JSON.
PROTOTYPE = "ehql_r.prototype"
# The attribute of an R frame that holds, as JSON, what ``ehql.read_table`` left in ``attrs``.
NOTES = "ehql_notes"
NA_LEVEL = "<NA>"
_SECONDS = {"mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_READABLE = (Type.LOGICAL, Type.INTEGER, Type.DOUBLE, Type.CHARACTER)


def read_frame(table: RObject | None, typed: Container[str] = ()) -> pd.DataFrame:
    """Labelled columns named in ``typed`` stay numeric, since the user says what they are."""
    if table is None or not table.inherits("data.frame"):
        raise EhqlError("data must be a data frame. Convert it with as.data.frame() first.")
    names = table.attribute("names")
    if len(names) < len(table.values) or not all(names):
        raise EhqlError("A column has no name. Give each its own name.")
    columns = [read_column(name, vector, name in typed) for name, vector in table.items()]
    frame = pd.DataFrame(dict(enumerate(columns)))
    frame.columns = pd.Index(names, dtype=object)
    if columns:
        frame.index = _index(table.attributes["row.names"])
    if notes := table.attribute(NOTES):
        frame.attrs = json.loads(notes[0])
    empty = replace(table, values=[_without_cells(vector) for vector in table.values])
    frame.attrs[PROTOTYPE] = base64.b64encode(serialize(empty.without("row.names"))).decode()
    return frame


def prototype(frame: pd.DataFrame) -> RObject | None:
    """The R frame that this one was read from, without its rows."""
    text = frame.attrs.get(PROTOTYPE)
    return None if text is None else unserialize(base64.b64decode(text))


def read_column(name: str, vector: RObject | None, typed: bool = False) -> pd.Series:
    if vector is None or vector.type not in _READABLE or len(vector.attribute("dim")) > 1:
        raise EhqlError(
            f"{name!r} is a list, a matrix or another kind of column that mice cannot hold. "
            "Drop it, or make it a plain vector, as with as.numeric() or as.POSIXct()."
        )
    if vector.inherits("factor"):
        return _factor(name, vector)
    column = _plain(vector)
    if vector.inherits("Date") or vector.inherits("POSIXct"):
        return _moments(vector, column.to_numpy(dtype=float, na_value=np.nan))
    if vector.inherits("haven_labelled"):
        return _labelled(vector, column, typed)
    return column


def _plain(vector: RObject) -> pd.Series:
    values = vector.values
    if vector.type == Type.CHARACTER:
        return pd.Series(values, dtype=object)
    if vector.type == Type.LOGICAL:
        return pd.Series(pd.arrays.BooleanArray(values != 0, values == NA_INTEGER))
    if vector.inherits("integer64"):
        values = values.view(np.int64)
    if values.dtype.kind == "i":
        return pd.Series(pd.arrays.IntegerArray(values, values == np.iinfo(values.dtype).min))
    # R's NA is a signalling NaN, on which NumPy's arithmetic warns.
    return pd.Series(np.where(np.isnan(values), np.nan, values))


def levels(vector: RObject) -> list[str]:
    """A factor's levels. pandas has no missing category, which ``addNA`` makes."""
    return [NA_LEVEL if level is None else level for level in vector.attribute("levels")]


def _factor(name: str, vector: RObject) -> pd.Series:
    categories = pd.Index(levels(vector), dtype=object)
    if categories.has_duplicates:
        raise EhqlError(f"{name!r} has repeated levels. Merge them with factor() first.")
    codes = np.where(vector.values == NA_INTEGER, 0, vector.values) - 1
    return pd.Series(pd.Categorical.from_codes(codes, categories, vector.inherits("ordered")))


def _moments(vector: RObject, numbers: np.ndarray) -> pd.Series:
    seconds = numbers * 86_400 if vector.inherits("Date") else numbers
    known = np.isfinite(seconds)
    ticks = np.round(np.where(known, seconds, 0) * 1e6).astype("datetime64[us]")
    column = pd.Series(np.where(known, ticks, np.datetime64("NaT", "us")))
    if vector.inherits("Date"):
        return column
    # On the column's own clock, times that are all at midnight are imputed at midnight.
    column = column.dt.tz_localize("UTC")
    with suppress(ValueError, LookupError, OSError):
        if (zone := _zone(vector)) != "UTC":
            return column.dt.tz_convert(zoneinfo.ZoneInfo(zone))
    return column


def _zone(vector: RObject) -> str:
    """Without a zone of its own, R shows a time in the computer's."""
    system = os.path.realpath("/etc/localtime").partition("zoneinfo/")[2]
    names = (*vector.attribute("tzone")[:1], os.environ.get("TZ"), system, "UTC")
    return next(filter(None, names)).replace("Etc/UTC", "UTC")


def seconds_in_unit(vector: RObject | None) -> int:
    """Of a ``difftime``. Durations from Python reach R in seconds."""
    units = vector.attribute("units") if vector else []
    return _SECONDS.get(units[0], 1) if units else 1


def _labelled(vector: RObject, column: pd.Series, typed: bool) -> pd.Series:
    """As in ``ehql.read_table``, codes that all have labels are levels and not quantities."""
    column = column.mask(column.isin(vector.attribute("na_values")))
    if span := vector.attribute("na_range"):
        column = column.mask(column.between(*span).fillna(False))
    observed = column.dropna()
    if typed or observed.empty or not observed.isin(vector.attribute("labels")).all():
        return column
    return column.astype("category")


def _index(row_names: RObject) -> pd.Index:
    values: Any = row_names.values
    if row_names.type == Type.CHARACTER:
        return pd.Index(values, dtype=object)
    if len(values) == 2 and values[0] == NA_INTEGER:
        return pd.RangeIndex(abs(int(values[1])))
    return pd.Index(values, dtype=np.int64)


def _without_cells(vector: RObject) -> RObject:
    return vector.part(0, 0).without("names", "dim", "dimnames", "tsp")
