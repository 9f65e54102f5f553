"""Ticks at round dates, times of day or durations."""

import datetime as dt

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator

from ehql._analysis.describing.shown import duration_unit
from ehql._base.arrays import Floats
from ehql._table import times
from ehql._table.times import Timeline

# NumPy's units, from the longest, with the multiples of each that make round steps.
_STEPS = {"Y": (1, 2, 5, 10, 20, 50, 100, 500, 2000), "M": (1, 2, 3, 6), "D": (1, 2, 3, 7, 14)}
_STEPS |= {"h": (1, 2, 3, 6, 12), "m": (1, 2, 5, 10, 15, 30), "s": (1, 2, 5, 10, 15, 30)}
_DAYS = {"Y": 365.25, "M": 30.44, "D": 1, "h": 1 / 24, "m": 1 / 1440, "s": 1 / 86_400}


def time_ticks(axis: Axis, line: Timeline, ends: Floats, most: int, in_days: bool = False) -> None:
    """The axis and its ``ends`` are in the timeline's steps, or else ``in_days``."""
    low, high = ends if in_days else line.days(ends)
    if line.nature == times.DURATION:
        unit, per_day = duration_unit(max(abs(low), abs(high)))
        ticks = MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low * per_day, high * per_day)
        days, labels = np.asarray(ticks) / per_day, [f"{x:g}" for x in ticks]
        axis.set_label_text(unit)
    else:
        days, labels = _moments(line, low, high, most)
    places = days if in_days else line.from_days(days)
    by_place = dict(zip(places.tolist(), labels, strict=True))

    def label(x: float, _: object) -> str:
        return by_place.get(x) or line.text(float(line.from_days(np.array(x))) if in_days else x)

    axis.set_major_locator(FixedLocator(list(by_place)))
    axis.set_major_formatter(FuncFormatter(label))


def _moments(line: Timeline, low: float, high: float, most: int) -> tuple[Floats, list[str]]:
    """Days since 1970 that are round on the column's own clock, and their labels."""
    lengths = sorted((k * _DAYS[unit], unit, k) for unit, each in _STEPS.items() for k in each)
    _, unit, step = next((x for x in lengths if high - low <= most * x[0]), lengths[-1])
    start, stop = (
        np.datetime64(round(x * 86_400), "s").astype(f"M8[{unit}]").astype(np.int64)
        for x in (low + _offset(line, low), high + _offset(line, high))
    )
    # Years are counted from 1970, but are round by their own number.
    first = start - (start + 1970 * (unit == "Y")) % step
    ticks = np.arange(first, stop + 1, step).astype(f"M8[{unit}]")
    wall = ticks.astype("M8[s]").astype(np.int64) / 86_400
    days = wall - [_offset(line, x) for x in wall]
    texts = np.datetime_as_string(ticks, "m" if unit == "h" else None)
    parts = [str(text).split("T") for text in texts[days >= low]]
    labels = [x[-1] if line.nature == times.CLOCK else "\n".join(x[::-1]) for x in parts]
    return days[days >= low], labels


def _offset(line: Timeline, days: float) -> float:
    """How many days the column's clock is ahead of UTC."""
    if line.zone is None:
        return 0.0
    moment = dt.datetime(1970, 1, 1, tzinfo=dt.UTC) + dt.timedelta(days=days)
    return (moment.astimezone(line.zone).utcoffset() or dt.timedelta()) / dt.timedelta(days=1)
