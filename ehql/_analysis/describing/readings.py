"""Reads a column for a descriptive table: as levels, or as numbers in some unit."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ehql._base.arrays import Floats
from ehql._base.errors import EhqlError
from ehql._fit import Fit
from ehql._table import times
from ehql._table.codec import Codec
from ehql._table.times import Timeline

# The first is also how R counts a date.
DATE, CLOCK = "days since 1970-01-01", "hours since midnight"
MOST_LEVELS = 200
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")
PER_DAY = {"days": 1, "hours": 24, "minutes": 1440, "seconds": 86_400}


@dataclass(frozen=True)
class Reading:
    """A column has ``levels``, or else is numbers. Those of a time have a ``unit``."""

    name: Hashable
    levels: list[Any] | None = None
    unit: str = ""
    timeline: Timeline | None = None

    @property
    def step(self) -> str:
        """The unit of a difference between two values."""
        return self.unit.partition(" ")[0]

    def __call__(self, table: pd.DataFrame) -> Floats:
        """Each row's number, or its position among the levels, and NaN where it has none."""
        cells = cells_of(table, self.name)
        numbers, seen = np.full(len(cells), np.nan), cells.notna().to_numpy()
        if not len(cells := cells[seen]):
            return numbers
        if self.levels is not None:
            codes, distinct = pd.factorize(cells)
            places = {level: k for k, level in enumerate(self.levels)}
            numbers[seen] = np.array([places[level] for level in distinct.tolist()])[codes]
        elif self.timeline is not None:
            numbers[seen] = _days(self.timeline, cells) * PER_DAY[self.step]
        else:
            numbers[seen] = cells.to_numpy(dtype=float)
        return np.where(np.isfinite(numbers), numbers, np.nan)


def cells_of(table: pd.DataFrame, name: Hashable) -> pd.Series:
    return table.iloc[:, list(table.columns).index(name)]


def reading_of(fit: Fit, name: Hashable, as_levels: bool = False) -> Reading:
    """By the column's type in the model, or for one outside it by its values."""
    variable = next((v for v in fit.variables if v.name == name), None)
    cells = cells_of(fit.data, name).dropna()
    if name in fit.cells:
        imputed = fit.cells[name].dropna()
        cells = pd.concat([part for part in (cells, imputed) if len(part)] or [cells])
    categorical = isinstance(cells.dtype, pd.CategoricalDtype)
    if variable is None:
        as_levels = as_levels or categorical
    else:
        as_levels = as_levels or variable.kind in ("binary", "ordinal", "categorical")
    if not as_levels and len(cells):
        codec = Codec(name, cells) if variable is None else variable.codec
        if codec.timeline is not None:
            return _timed(name, codec.timeline, cells)
        if variable is not None or pd.api.types.infer_dtype(np.asarray(cells)) in _NUMBERS:
            return Reading(name)
    try:
        levels = cells.cat.categories.tolist() if categorical else cells.drop_duplicates().tolist()
        set(levels)
    except (TypeError, NotImplementedError):
        raise EhqlError(f"{name!r} holds lists or other nested values. Leave it out.") from None
    if not categorical:
        levels.sort(key=str)
        with suppress(TypeError):
            levels = sorted(levels)
    if variable is not None and variable.kind == "ordinal" and variable.codec.levels is not None:
        ranked = variable.codec.levels.tolist()
        if set(levels) <= set(ranked):
            levels = ranked
    if len(levels) > MOST_LEVELS:
        raise EhqlError(
            f"{name!r} has {len(levels):,} different values, too many to list. "
            "Group them in a column of their own, or leave it out."
        )
    return Reading(name, levels)


def _timed(name: Hashable, timeline: Timeline, cells: pd.Series) -> Reading:
    if timeline.nature != times.DURATION:
        return Reading(name, None, DATE if timeline.nature == times.DATE else CLOCK, timeline)
    typical = np.abs(timeline.days(timeline.numbers(cells))).mean()
    unit = next((unit for unit, count in PER_DAY.items() if typical * count >= 2), "seconds")
    return Reading(name, None, unit, timeline)


def _days(timeline: Timeline, cells: pd.Series) -> Floats:
    """On the column's own clock, since midnight in Berlin is the day before in UTC."""
    days = timeline.days(timeline.numbers(cells))
    if timeline.zone is None:
        return days
    moments = pd.DatetimeIndex(np.round(days * 86_400).astype(np.int64).view("M8[s]"))
    wall = moments.tz_localize("UTC").tz_convert(timeline.zone).tz_localize(None)
    return np.round(days + (wall - moments).total_seconds().to_numpy() / 86_400, 11)
