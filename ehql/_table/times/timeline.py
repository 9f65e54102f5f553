"""The grid on which a column's times lie. A model sees each time as a whole number of steps."""

import datetime as dt
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from ehql._base.arrays import Floats, Ints
from ehql._table.times.holders import CLOCK, DATE, DURATION, PER_SECOND, Holder, find_holder
from ehql._table.times.written import nanoseconds, read_length, read_moment

DAY = 86_400 * 10**9
# In nanoseconds: a day, an hour, a minute, a second and its decimal parts.
STEPS = (DAY, DAY // 24, DAY // 1440, *(10**k for k in range(9, -1, -1)))
# More steps than this would leave a double no room for the tails.
MOST_STEPS = 2**47
# Fewer dates could share their day of the month by chance.
FEWEST_MONTHS = 4
# Years 1 and 9999, as Python has them, with room for any time zone.
FIRST_DAY, LAST_DAY = -719_160, 2_932_894


class Timeline(ABC):
    """Dates are counted from the middle of those observed, and the other natures from zero.

    The models keep a column on the side of zero where it was seen. That suits a duration, but no
    date is such a barrier.
    """

    nature: str
    zone: dt.tzinfo | None = None

    @abstractmethod
    def numbers(self, cells: pd.Series) -> Floats:
        """Of cells of the column's own kind, none of them missing."""

    @abstractmethod
    def values(self, numbers: Floats) -> Any:
        """Whole numbers as cells, ready to be given the column's dtype."""

    @abstractmethod
    def limits(self) -> tuple[float, float]:
        """The range of numbers that the column can hold."""

    @abstractmethod
    def text(self, number: float) -> str:
        """The nearest point of the grid, in a form that `number` reads."""

    @abstractmethod
    def _days(self, steps: Ints) -> Floats: ...

    def days(self, numbers: Floats) -> Floats:
        """The scale that all columns share: days since 1970, or a length in days."""
        numbers = np.asarray(numbers, dtype=float)
        flat = numbers.ravel()
        inside = np.clip(np.nan_to_num(flat), *self.limits())
        steps = np.floor(inside).astype(np.int64)
        days = self._days(steps)
        if (between := inside != steps).any():
            days[between] += (inside - steps)[between] * (
                self._days(steps[between] + 1) - days[between]
            )
        return np.where(np.isnan(flat), np.nan, days).reshape(numbers.shape)

    def from_days(self, days: Floats) -> Floats:
        """The inverse of `days`, by Newton's method, since months and local days are uneven."""
        ends = self.days(np.array([0.0, *self.limits()]))
        low, high = self.limits()
        slope = (high - low) / (ends[2] - ends[1])
        numbers = (days - ends[0]) * slope
        for _ in range(self._refinements):
            numbers = numbers + (days - self.days(numbers)) * slope
        nearest = np.round(numbers)
        return np.where(np.abs(numbers - nearest) < 1e-4, nearest, numbers)

    @property
    def _refinements(self) -> int:
        return 6

    @property
    def coarse(self) -> bool:
        """Whether the steps are whole days or longer."""
        return bool(np.diff(self.days(np.array([0.0, 1.0])))[0] > 0.9)

    def number(self, value: Any) -> float:
        """Of a value that the user gave. It has a fraction off the grid, and is NaN if no time."""
        time = read_moment(value, self.zone) if self.nature == DATE else read_length(value)
        return np.nan if time is None else self._number(time)

    def _number(self, time: Any) -> float:
        return float(self.from_days(np.array(nanoseconds(time) / DAY)))


@dataclass(frozen=True, eq=False)
class Ticks(Timeline):
    """Number ``k`` is ``origin + k * step`` ticks, or with ``months`` so many months on.

    On a ``local`` grid the ticks are those of the wall clock, so midnight stays midnight in summer.
    """

    holder: Holder
    origin: int
    step: int
    local: bool = False
    months: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "nature", self.holder.nature)
        object.__setattr__(self, "zone", self.holder.zone)

    def numbers(self, cells: pd.Series) -> Floats:
        ticks = self.holder.read(cells)
        ticks = _on_the_wall(ticks, self.holder) if self.local else ticks
        if self.months:
            months = _months(np.r_[self.origin, ticks], self.holder)[0]
            return (months[1:] - months[0]) / self.months
        # Two far dates in nanoseconds differ by more than an integer holds.
        (steps, rest), (first, start) = np.divmod(ticks, self.step), divmod(self.origin, self.step)
        return (steps - first) + np.round((rest - start) / self.step)

    def values(self, numbers: Floats) -> Any:
        return self.holder.write(self._ticks(self._steps(numbers)))

    def limits(self) -> tuple[float, float]:
        day, most = self.holder.day, 2**63 - 1 - 400 * self.holder.day
        low, high = {
            DATE: (FIRST_DAY * day, LAST_DAY * day),
            DURATION: (-most, most),
            CLOCK: (0, day - 1),
        }[self.nature]
        low, high = max(low, -most) - self.origin, min(high, most) - self.origin
        step = self.months * 31 * day or self.step
        return float(max(-(-low // step), -(2**52))), float(min(high // step, 2**52))

    def text(self, number: float) -> str:
        ticks = int(self._ticks(self._steps(np.array([number])))[0])
        unit: Any = self.holder.unit
        if self.nature == DURATION:
            return str(pd.Timedelta(np.timedelta64(ticks, unit))).removesuffix(" 00:00:00")
        moment = pd.Timestamp(np.datetime64(ticks, unit))
        if self.nature == CLOCK:
            return str(moment.time())
        if self.zone is not None:
            moment = moment.tz_localize("UTC").tz_convert(self.zone).tz_localize(None)
        return str(moment).removesuffix(" 00:00:00")

    def _steps(self, numbers: Floats) -> Ints:
        return np.clip(np.round(numbers), *self.limits()).astype(np.int64)

    def _ticks(self, steps: Ints) -> Ints:
        holder = self.holder
        ticks: Ints
        if self.months:
            month, rest = _months(np.array([self.origin]), holder)
            starts = (month + self.months * steps).view("M8[M]").astype(f"M8[{holder.unit}]")
            ticks = starts.view(np.int64) + rest
        else:
            ticks = self.origin + steps * self.step
        if not self.local:
            return ticks
        wall = pd.DatetimeIndex(ticks.view(f"M8[{holder.unit}]"))
        first = np.ones(len(ticks), dtype=bool)
        moments = wall.tz_localize(holder.zone, ambiguous=first, nonexistent="shift_forward")
        return moments.tz_convert(None).to_numpy().view(np.int64)

    def _days(self, steps: Ints) -> Floats:
        return self._ticks(steps) / self.holder.day

    @property
    def _refinements(self) -> int:
        return 6 if self.months or self.local else 0

    def _number(self, time: Any) -> float:
        if self.months:
            return super()._number(time)
        exact = nanoseconds(time.tz_localize(None) if self.local else time)
        return float((Fraction(exact * self.holder.day, DAY) - self.origin) / self.step)


@dataclass(frozen=True, eq=False)
class Periods(Timeline):
    """Number ``k`` is the period whose ordinal is ``origin + k``. As a date, it is its start."""

    frequency: Any
    origin: int
    nature = DATE

    def numbers(self, cells: pd.Series) -> Floats:
        return (pd.PeriodIndex(cells, freq=self.frequency).asi8 - self.origin).astype(float)

    def values(self, numbers: Floats) -> Any:
        ordinals = np.round(numbers).astype(np.int64) + self.origin
        return pd.arrays.PeriodArray(ordinals, dtype=pd.PeriodDtype(self.frequency))

    def limits(self) -> tuple[float, float]:
        fine = self.frequency.rule_code == "ns"
        years = ("1678-01-01", "2261-01-01") if fine else ("0002-01-01", "9998-01-01")
        low, high = (pd.Period(year, self.frequency).ordinal - self.origin for year in years)
        return float(max(low, -(2**52))), float(min(high, 2**52))

    def text(self, number: float) -> str:
        return str(self.values(np.clip([number], *self.limits()))[0])

    def _days(self, steps: Ints) -> Floats:
        return self.values(steps.astype(float)).asfreq("us", "start").asi8 / (DAY // 1000)

    def number(self, value: Any) -> float:
        if not isinstance(value, str | int | dt.date | np.datetime64 | pd.Period):
            return np.nan
        if read_moment(value, None) is None and not (len(str(value)) == 4 and str(value).isdigit()):
            return np.nan
        period = pd.Period(value if isinstance(value, pd.Period) else str(value), self.frequency)
        return float(period.ordinal - self.origin)


def find_timeline(present: pd.Series) -> Timeline | None:
    """The coarsest grid that holds these observed cells, or None if they are not times."""
    first = present.iloc[0]
    if isinstance(first, pd.Period):
        if not all(isinstance(x, pd.Period) and x.freq == first.freq for x in present):
            return None
        ordinals = pd.PeriodIndex(present).asi8
        return Periods(first.freq, (int(ordinals.min()) + int(ordinals.max()) + 1) // 2)
    if (holder := find_holder(present)) is None:
        return None
    ticks = np.unique(holder.read(present))
    if holder.nature != DATE:
        step = _step(np.r_[0, ticks], holder)
        return Ticks(holder, int(ticks[0]) % step, step)
    wall = ticks if holder.zone is None else np.unique(_on_the_wall(ticks, holder))
    daily = _step(wall, holder) == holder.day
    local = daily and not isinstance(holder.zone, dt.timezone | None)
    ticks = wall if local else ticks
    timeline = Ticks(holder, int(ticks[0]), _step(ticks, holder), local)
    if daily and (local or holder.zone is None or (wall == ticks).all()):
        timeline = replace(timeline, months=_month_step(ticks, holder))
    middle = np.ceil(timeline.numbers(present).max(keepdims=True) / 2).astype(np.int64)
    return replace(timeline, origin=int(replace(timeline, local=False)._ticks(middle)[0]))


def _step(ticks: Ints, holder: Holder) -> int:
    """The longest of `STEPS` that all these lie apart by, or else the shortest that is usable."""
    tick, span = 10**9 // PER_SECOND[holder.unit], int(ticks.max()) - int(ticks.min())
    steps = [
        step // tick for step in STEPS if step // tick >= max(holder.finest, span / MOST_STEPS)
    ]
    steps = steps or [holder.day]
    return next((step for step in steps if np.ptp(ticks % step) == 0), steps[-1])


def _month_step(ticks: Ints, holder: Holder) -> int:
    """Dates that are kept to the month or the year share a day, such as the 1st or the 15th."""
    months, rest = _months(ticks, holder)
    if len(ticks) < FEWEST_MONTHS or np.ptp(rest) or rest[0] >= 28 * holder.day:
        return 0
    return 1 if np.ptp(months % 12) else 12


def _months(ticks: Ints, holder: Holder) -> tuple[Ints, Ints]:
    """The months since 1970, and the ticks since the start of each."""
    months = ticks.view(f"M8[{holder.unit}]").astype("M8[M]")
    return months.view(np.int64), ticks - months.astype(f"M8[{holder.unit}]").view(np.int64)


def _on_the_wall(ticks: Ints, holder: Holder) -> Ints:
    moments = pd.DatetimeIndex(ticks.view(f"M8[{holder.unit}]"), tz="UTC")
    return moments.tz_convert(holder.zone).tz_localize(None).to_numpy().view(np.int64)
