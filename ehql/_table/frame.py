"""Takes the caller's table, and the arguments that name its columns."""

import os
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ehql._base.errors import EhqlError, listing, suggestion
from ehql._base.spelling import by_syntax, place, reader
from ehql._registry import registry
from ehql._table.foreign import Origin, take_foreign


def take_table(data: Any) -> tuple[pd.DataFrame, Origin | None]:
    """A private copy as a data frame, and the way back to a Polars or Arrow table."""
    origin = None
    if isinstance(data, pd.DataFrame):
        frame = data
    elif foreign := take_foreign(data):
        frame, origin = foreign
    elif isinstance(data, np.ndarray) and (data.ndim == 2 or data.dtype.names):
        frame = pd.DataFrame(data.astype(data.dtype.newbyteorder("="), copy=False))
    elif hasattr(data, "to_pandas"):
        frame = data.to_pandas()
    else:
        frame = registry().manager.hook.ehql_to_frame(data=data)
    if not isinstance(frame, pd.DataFrame):
        hint = by_syntax("Pass it to pandas.DataFrame", "Save it as CSV", "Pass it to data.frame()")
        if isinstance(data, str | os.PathLike):
            hint = f"Read the file with {reader()}"
        raise EhqlError(
            f"data must be a data frame or a 2-D array, not {type(data).__name__}. {hint} first."
        )
    if frame.empty:
        raise EhqlError(f"The table is empty: {len(frame)} rows and {frame.shape[1]} columns.")
    for position, (name, again) in enumerate(zip(frame.columns, frame.columns, strict=True)):
        if name not in {again}:
            raise EhqlError(f"Column {place(position)} has a missing name. Give it one.")
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise EhqlError(f"Duplicate column names: {listing(repeated)}. Give each its own name.")
    return frame.copy(), origin


def require_columns(names: Iterable[Hashable], columns: Iterable[Hashable], argument: str) -> None:
    choices = list(columns)
    known = set(choices)
    for name in names:
        if not isinstance(name, Hashable) or name not in known:
            raise EhqlError(
                f"{argument} names {name!r}, which is not a column. {suggestion(name, choices)}"
            )


def column_list(given: Any, frame: pd.DataFrame, argument: str) -> list[Hashable]:
    """One name or several, as a checked list."""
    if given is None:
        return []
    one = isinstance(given, str) or not isinstance(given, Iterable)
    names = [given] if one or (isinstance(given, tuple) and given in set(frame)) else list(given)
    require_columns(names, frame.columns, argument)
    return names


def column_dict(given: Any, frame: pd.DataFrame, argument: str) -> dict[Hashable, Any]:
    """A dict by column name, checked."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        form = by_syntax("a dict by column name", "given by column", "named by column")
        raise EhqlError(f"{argument} must be {form}, not {type(given).__name__}.")
    require_columns(given, frame.columns, argument)
    return dict(given)
