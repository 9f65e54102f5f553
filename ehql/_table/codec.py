"""Between a column's own values and the numbers that the model works with."""

from collections.abc import Hashable
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from ehql._arrays import Floats
from ehql._errors import EhqlError, listing


@dataclass(frozen=True, eq=False)
class Codec:
    """A number is the value itself, or its position in ``levels``.

    ``sample`` is one observed value in the column's own dtype. ``levels`` has that dtype too.
    """

    name: Hashable
    sample: pd.Series
    levels: pd.Series | None = None

    @property
    def storage(self) -> np.dtype:
        """The NumPy type whose range and precision a numeric column has."""
        dtype = self.sample.dtype
        for wrapped in ("numpy_dtype", "subtype"):
            dtype = getattr(dtype, wrapped, dtype)
        return dtype if isinstance(dtype, np.dtype) and dtype.kind in "iuf" else np.dtype(float)

    def limits(self) -> tuple[float, float]:
        """The range of numbers that the column can hold."""
        if self.levels is not None:
            return 0.0, len(self.levels) - 1.0
        if self.storage.kind == "f":
            largest = float(np.finfo(self.storage).max)
            return -largest, largest
        info = np.iinfo(self.storage)
        return float(info.min), float(np.floor(np.nextafter(float(info.max + 1), 0)))

    def number(self, value: Any) -> float:
        """The number for a value that the user wrote, perhaps as text."""
        if self.levels is not None:
            position = self.position(value)
            if position is None:
                raise EhqlError(
                    f"{value!r} is not a level of {self.name!r}, "
                    f"whose levels are {listing(self.levels.tolist())}."
                )
            return float(position)
        number = as_number(value)
        if np.isnan(number):
            raise EhqlError(f"{self.name!r} is numeric, but {value!r} is not a number.")
        # A single-precision 0.1 is above the double 0.1, yet the user means the same value.
        narrow = self.storage.kind == "f" and abs(number) <= self.limits()[1]
        return float(self.storage.type(number)) if narrow else number

    def position(self, value: Any) -> int | None:
        """Where ``value`` stands among the levels. Files and R give levels as text."""
        assert self.levels is not None
        levels = self.levels.tolist()
        tests = (
            lambda level: level == value,
            lambda level: str(level) == str(value),
            lambda level: as_number(level) == as_number(value),
            lambda level: isinstance(level, bool) and str(level).lower() == str(value).lower(),
        )
        return next((k for test in tests for k, level in enumerate(levels) if test(level)), None)

    def magnitudes(self, numbers: Floats) -> Floats:
        """Numbers on the scale whose mean is traced, as in mice.

        That is a numeric or boolean column's own value, and otherwise a level's position,
        from 1, among the categories or the sorted levels.
        """
        if self.levels is None:
            return numbers
        if pd.api.types.is_numeric_dtype(self.levels.infer_objects()):
            sizes = self.levels.to_numpy(dtype=float)
        elif isinstance(self.levels.dtype, pd.CategoricalDtype):
            sizes = self.levels.cat.codes.to_numpy() + 1.0
        else:
            sizes = self.levels.astype(str).rank().to_numpy(dtype=float)
        return np.interp(numbers, np.arange(len(sizes)), sizes)

    def values(self, numbers: Floats) -> pd.Series:
        """Numbers as values of the column's dtype."""
        if self.levels is not None:
            return self.levels.take(numbers.astype(np.intp)).reset_index(drop=True)
        first, dtype = self.sample.iloc[0], self.sample.dtype
        if isinstance(first, Decimal):
            places = getattr(getattr(dtype, "pyarrow_dtype", None), "scale", None)
            texts = (repr(x) if places is None else f"{x:.{places}f}" for x in numbers.tolist())
            return pd.Series([Decimal(text) for text in texts], dtype=dtype)
        if pd.api.types.is_object_dtype(dtype):
            whole = isinstance(first, Integral) and bool((numbers % 1 == 0).all())
            return pd.Series([int(x) if whole else x for x in numbers.tolist()], dtype=object)
        return pd.Series(numbers.astype(self.storage)).astype(dtype)


def as_number(value: Any) -> float:
    """A number, or the text of one, as a float. Anything else is NaN."""
    try:
        return float(value) if isinstance(value, Real | Decimal | str | np.bool_) else np.nan
    except ValueError:
        return np.nan
