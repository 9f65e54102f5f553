"""Reads a column of any dtype for a condition, whether or not it could be modelled."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ehql._base.arrays import Floats
from ehql._table.codec import Codec, as_number, as_numbers

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal"}


def read_plain(name: Hashable, series: pd.Series) -> tuple[Codec, Floats] | None:
    """The column's codec and numbers, or None if its values cannot be compared."""
    sample, seen = series.iloc[:1], series.notna().to_numpy()
    if isinstance(series.dtype, pd.CategoricalDtype):
        every = pd.Categorical.from_codes(range(len(series.cat.categories)), dtype=series.dtype)
        return Codec(name, sample, pd.Series(every)), np.where(seen, series.cat.codes, np.nan)
    codec, numbers = Codec(name, sample), np.full(len(series), np.nan)
    if series.dtype.kind in "iuf":
        numbers[seen] = series[seen].to_numpy(dtype=float)
        return codec, codec.widened(numbers)
    cells = series[seen].to_numpy(dtype=object)
    if pd.api.types.infer_dtype(cells) in _NUMBERS:
        numbers[seen] = [as_number(cell) for cell in cells]
        return codec, numbers
    if (
        len(cells)
        and not isinstance(cells[0], str)
        and (times := Codec(name, series[seen])).timeline
    ):
        return times, as_numbers(times, series)
    try:
        numbers[seen], distinct = pd.factorize(cells)
    except TypeError:
        return None
    return Codec(name, sample, pd.Series(distinct, dtype=object)), numbers
