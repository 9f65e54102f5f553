"""Between a column's own values and the numbers that the model works with."""

from collections.abc import Hashable
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from ehql._base.arrays import Floats
from ehql._base.errors import EhqlError, listing
from ehql._table.times import EXAMPLES, Timeline, find_timeline

# Sums of many values of this size are still finite.
LARGEST = 1e303


@dataclass(frozen=True, eq=False)
class Codec:
    """A number is the value itself, its position in ``levels``, or its step on a `timeline`.

    ``sample`` is one observed value in the column's own dtype. For times it is all the distinct
    ones, from which the timeline follows. ``levels`` has that dtype too.
    """

    name: Hashable
    sample: pd.Series
    levels: pd.Series | None = None

    @cached_property
    def timeline(self) -> Timeline | None:
        """The grid of a column of dates, durations or times of day."""
        if self.levels is not None or self.sample.dtype.kind in "biuf" or not self.sample.count():
            return None
        return find_timeline(self.sample)

    @cached_property
    def storage(self) -> np.dtype:
        """The NumPy type whose range and precision a numeric column has."""
        if self.timeline is not None:
            return np.dtype(np.int64)
        dtype = self.sample.dtype
        for wrapped in ("numpy_dtype", "subtype"):
            dtype = getattr(dtype, wrapped, dtype)
        return dtype if isinstance(dtype, np.dtype) and dtype.kind in "iuf" else np.dtype(float)

    @property
    def _arrow_decimal(self) -> Any:
        arrow = getattr(self.sample.dtype, "pyarrow_dtype", None)
        return arrow if hasattr(arrow, "scale") else None

    def widened(self, numbers: Floats) -> Floats:
        """Single-precision numbers as the decimals they print as, which is what was meant."""
        if self.storage.kind != "f" or self.storage.itemsize >= 8:
            return numbers
        distinct, inverse = np.unique(numbers, return_inverse=True)
        return distinct.astype(self.storage).astype(str).astype(float)[inverse]

    def above(self, number: float) -> float:
        """The next number up that the column can tell from this one."""
        if self.levels is not None or self.storage.kind != "f" or abs(number) >= self.limits()[1]:
            return float(np.nextafter(number, np.inf))
        storage = self.storage.type if self.storage.itemsize < 8 else np.float64
        return self.number(float(np.nextafter(storage(number), storage(np.inf))))

    def least_positive(self) -> float:
        """The least number that a column of fractions does not store as zero."""
        return self.above(0.0) if self._arrow_decimal is None else 10.0**-self._arrow_decimal.scale

    def limits(self) -> tuple[float, float]:
        """The range of numbers that the column can hold."""
        if self.levels is not None:
            return 0.0, len(self.levels) - 1.0
        if self.timeline is not None:
            return self.timeline.limits()
        if self._arrow_decimal is not None:
            digits, places = self._arrow_decimal.precision, self._arrow_decimal.scale
            largest = float(f"{'9' * min(digits, 15)}e{max(digits - 15, 0) - places}")
            return -largest, largest
        if self.storage.kind == "f":
            narrow = self.storage.itemsize < 8
            largest = float(str(np.finfo(self.storage).max)) if narrow else LARGEST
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
        if self.timeline is not None and not np.isinf(number):
            return self._step(self.timeline, value)
        if np.isnan(number):
            raise EhqlError(f"{self.name!r} is numeric, but {value!r} is not a number.")
        storable = abs(number) <= self.limits()[1]
        return float(self.widened(np.array([number]))[0]) if storable else number

    def _step(self, timeline: Timeline, value: Any) -> float:
        if np.isnan(number := timeline.number(value)):
            raise EhqlError(
                f"Each value of {self.name!r} is a {timeline.nature}, but {value!r} is not one. "
                f"Write it like {EXAMPLES[timeline.nature]!r}."
            )
        return number

    def position(self, value: Any) -> int | None:
        """Where ``value`` stands among the levels. Files and R give levels as text."""
        assert self.levels is not None
        if not isinstance(value, Hashable) or value is pd.NA:
            return None
        levels = self.levels.tolist()
        tests = (
            lambda level: level == value,
            lambda level: str(level) == str(value),
            lambda level: as_number(level) == as_number(value),
            lambda level: isinstance(level, bool) and str(level).lower() == str(value).lower(),
        )
        return next((k for test in tests for k, level in enumerate(levels) if test(level)), None)

    def show(self, number: float) -> str:
        """A number as the user would write its value."""
        if self.timeline is not None and np.isfinite(number):
            return repr(self.timeline.text(number))
        return f"{number:.12g}" if self.levels is None else repr(self.levels.tolist()[int(number)])

    def magnitudes(self, numbers: Floats) -> Floats:
        """Numbers on the scale whose mean is traced, as in mice.

        That is a numeric or boolean column's own value, a time in days, and otherwise a level's
        position, from 1, among the categories or the sorted levels.
        """
        if self.timeline is not None:
            return self.timeline.days(numbers)
        if self.levels is None:
            return numbers
        if self.levels.infer_objects().dtype.kind in "biuf":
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
        if self.timeline is not None:
            return pd.Series(self.timeline.values(numbers), dtype=dtype)
        if isinstance(first, Decimal):
            places = getattr(self._arrow_decimal, "scale", None)
            texts = (repr(x) if places is None else f"{x:.{places}f}" for x in numbers.tolist())
            return pd.Series([Decimal(text) for text in texts], dtype=dtype)
        if pd.api.types.is_object_dtype(dtype):
            whole = isinstance(first, Integral) and bool((numbers % 1 == 0).all())
            return pd.Series([int(x) if whole else x for x in numbers.tolist()], dtype=object)
        stored = numbers.astype(self.storage)
        if self.storage.kind != "f":
            # A constant beyond the precision of a double must come back as itself.
            stored[numbers == min(float(first), self.limits()[1])] = first
        return pd.Series(stored).astype(dtype)


def as_number(value: Any) -> float:
    """A number, or the text of one, as a float. Anything else is NaN."""
    if isinstance(value, np.timedelta64):
        return np.nan  # NumPy counts it among the integers.
    try:
        return float(value) if isinstance(value, Real | Decimal | str | np.bool_) else np.nan
    except (ValueError, OverflowError):
        return np.nan


def as_numbers(codec: Codec, cells: pd.Series) -> Floats:
    """Cells as the model's numbers, with NaN for a hole."""
    numbers, seen = np.full(len(cells), np.nan), cells.notna().to_numpy()
    if codec.timeline is not None:
        numbers[seen] = codec.timeline.numbers(cells[seen]) if seen.any() else ()
    elif codec.levels is None:
        numbers[seen] = cells[seen].to_numpy(dtype=float)
    else:
        codes, distinct = pd.factorize(cells[seen])
        places = {level: k for k, level in enumerate(codec.levels.tolist())}
        numbers[seen] = np.array([places[level] for level in distinct.tolist()])[codes]
    return numbers
