"""Choosing the columns of a figure, and laying a column's values along an axis."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from ehql._base.arrays import Floats
from ehql._base.errors import EhqlError
from ehql._fit import Fit
from ehql._table.frame import column_list
from ehql._table.variable import Variable
from ehql.plot._canvas import MOST_PANELS, name_ticks
from ehql.plot._times import time_ticks

MOST_BARS = 25
# A column is skewed where its upper tail is this many times as long as its lower.
SKEWED = 4


def choose(
    fit: Fit, columns: Any, candidates: list[Variable], lack: str
) -> tuple[list[Variable], int]:
    """The columns asked for, or else the leading candidates; and how many there might be."""
    if columns is not None:
        chosen = [fit.variable(name) for name in column_list(columns, fit.data, "columns")]
        if not chosen:
            raise EhqlError("columns is empty: name some, or leave it out.")
        return chosen, len(chosen)
    if not candidates:
        raise EhqlError(f"There is nothing to draw: the fit has no {lack}.")
    ranked = sorted(candidates, key=lambda v: (not v.nonignorable, -len(v.holes)))
    return ranked[:MOST_PANELS], len(ranked)


def few_values(variable: Variable, numbers: Floats) -> Floats | None:
    """All the values of a discrete column, and for any other ``None``."""
    if variable.codec.levels is not None:
        return np.arange(len(variable.codec.levels), dtype=float)
    distinct = np.unique(numbers)
    if (distinct % 1 == 0).all() and np.ptp(distinct) < MOST_BARS:
        return np.arange(distinct[0], distinct[-1] + 1)
    return None


def level_ticks(ax: Axes, variable: Variable, values: Floats) -> None:
    """Label the places 0, 1, ... with a discrete column's values."""
    line = variable.codec.timeline
    shown = list(map(line.text, values)) if line else variable.codec.values(values).tolist()
    name_ticks(ax, [f"{x:.12g}" if isinstance(x, float) else x for x in shown])


def value_axis(ax: Axes, variable: Variable, numbers: Floats, count: int) -> Floats:
    """Scale the x axis to the bulk of the numbers, and return evenly spaced places on it.

    A column that is skewed and not negative gets a log scale, which turns linear near any zeros.
    """
    low, near, middle, far, high = np.quantile(numbers, [0.002, 0.02, 0.5, 0.98, 0.998])
    if low == high:
        low, high = numbers.min(), numbers.max()
    if (timeline := variable.codec.timeline) is not None:
        places = np.linspace(low, high if high > low else low + 1, count)
        time_ticks(ax.xaxis, timeline, places[[0, -1]], 3 if ax.get_position().width < 0.3 else 5)
        return places
    if low < 0 or far - middle <= SKEWED * (middle - near) or high < 10 * low:
        whole = bool((numbers % 1 == 0).all())
        ticks = 4 if ax.get_position().width < 0.5 else 8
        ax.xaxis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10], integer=whole))
        return np.linspace(low, high if high > low else low + 1, count)
    floor = np.quantile(numbers[numbers > 0], 0.05)
    if 20 * low > floor:
        ax.set_xscale("log")
        fine = np.log10(high / low) < 6 * ax.get_position().width
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if fine else (1,), numticks=6))
    else:
        ax.set_xscale("symlog", linthresh=10 ** np.round(np.log10(floor)), linscale=0.7)
        ax.xaxis.get_major_locator().set_params(numticks=6)  # type: ignore[call-arg]
    ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
    ax.set_xlabel("log scale", fontsize="small")
    transform = ax.xaxis.get_transform()
    start, stop = transform.transform(np.array([low, high])).ravel()
    return np.r_[low, transform.inverted().transform(np.linspace(start, stop, count))[1:-1], high]
