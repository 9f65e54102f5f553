"""Estimates as a reader would write them: numbers without exponents, dates and durations."""

import math

import numpy as np

from ehql._analysis.describing.readings import CLOCK, DATE, PER_DAY
from ehql._fit import Fit
from ehql._table import times
from ehql._table.times import Timeline


def timed_traces(fit: Fit) -> dict[str, Timeline | None]:
    """The quantities that are traced in days, with their timeline, or in days squared, without."""
    found: dict[str, Timeline | None] = {}
    for variable in fit.variables:
        if (line := variable.codec.timeline) is not None:
            found |= {f"mean({variable.name})": line, f"var({variable.name})": None}
    return found


def number_text(x: float, digits: int = 4) -> str:
    return f"{x:,.0f}" if 10**digits - 0.5 <= abs(x) < 1e12 else f"{x:.{digits}g}"


def duration_unit(days: float) -> tuple[str, int]:
    """The longest unit of which this length has at least two, and how many make a day."""
    return next((x for x in PER_DAY.items() if abs(days) * x[1] >= 2), ("seconds", 86_400))


def length_text(days: float) -> str:
    unit, per_day = duration_unit(days)
    return f"{number_text(days * per_day, 3)} {unit}"


def time_text(timeline: Timeline, days: float) -> str:
    """Of a mean on the scale of `Timeline.days`. A date goes to the nearest that could be held."""
    if not math.isfinite(days):
        return ""
    if timeline.nature == times.DURATION:
        return length_text(days)
    return timeline.text(float(timeline.from_days(np.array(days))))


def to_width(x: float, width: float, unit: str = "") -> str:
    """With the digits that an interval so wide deserves. ``unit`` is ``%``, or a `Reading`'s."""
    if not math.isfinite(x):
        return "?" if math.isnan(x) else f"{x:g}"
    if unit in (DATE, CLOCK):
        minutes = round(x * (1440 if unit == DATE else 60))
        day, _, clock = str(np.datetime64(minutes, "m")).partition("T")
        return clock if unit == CLOCK else f"{day} {clock}" if width < 2 else day
    if unit == "%":
        return f"{100 * x:.{2 if width < 0.002 else 1}f}%"
    if not 1e-7 < width < 1e12 or abs(x) >= 1e12:
        return number_text(x)
    return f"{x:z,.{max(1 - math.floor(math.log10(width / 2)), 0)}f}"
