"""Where to cut a column."""

import numpy as np

from ehql.interfaces import Column, Floats

# So few values can each have a bin, for about as many bins as quantiles would give.
FEW_VALUES = 25
# With fewer rows in a bin, the step on the cuts is far from normal, and slow.
ROWS_A_BIN = 5
# A value with this share of the rows fills a good part of a bin, and gets its own.
POINT_MASS_SHARE = 0.02


def is_coded(column: Column) -> bool:
    """Whether the values are a fixed set of codes, which another sample would share."""
    few = column.whole and len(column.distinct[0]) <= FEW_VALUES
    return few or column.kind in ("binary", "ordinal")


def quantile_points(column: Column, bins: int) -> Floats:
    """Points at quantiles of the observed values, or at every value where there are few.

    Selection thins out a tail, so a few observed values there may stand for much of the
    population. Bins therefore shrink toward both ends. A point mass gets a bin of its own.
    """
    observed, n = column.observed, len(column.observed)
    distinct, counts = column.distinct
    if len(distinct) <= FEW_VALUES:
        return distinct[:-1]
    bins = max(2, min(bins, n // ROWS_A_BIN))
    tail = n / bins / 3.0 ** np.arange(1, 5 if column.missing else 3)
    tail = tail[tail >= 3]
    ranks = np.concatenate([tail, np.arange(1, bins) * n / bins, n - tail]).round().astype(int)
    masses = np.flatnonzero(counts >= max(3, POINT_MASS_SHARE * n))
    ends = np.union1d(masses, masses[masses > 0] - 1)
    points = np.union1d(observed[ranks - 1], distinct[ends])
    return points[points < distinct[-1]]


def even_points(column: Column, bins: int) -> Floats:
    """The paper's grid: equal bins over the observed range, less those that are empty."""
    distinct = column.distinct[0]
    if len(distinct) <= FEW_VALUES:
        return distinct[:-1]
    grid = np.linspace(distinct[0], distinct[-1], bins + 1)[1:]
    return grid[np.unique(np.searchsorted(grid, distinct))[:-1]]


def outer_points(column: Column) -> list[float]:
    """Points that make what lies beyond the observed values reachable, as an empty bin.

    A scale is taken to end where values pile up, as at a detection limit or the last of a
    few codes, unless a bound or a known value says that it goes on.
    """
    if not column.missing:
        return []
    distinct, counts = column.distinct
    piled = is_coded(column) | (counts >= max(3, POINT_MASS_SHARE / 2 * len(column.observed)))
    known = [point.value for point in column.known]
    points = []
    if not piled[0] or np.isfinite(column.low) or min(known, default=np.inf) < distinct[0]:
        points.append(column.below(distinct[0]))
    # A quantile tied at the last value leaves open whether anything lies above it.
    goes_on = any(
        k.value > distinct[-1] or (k.value == distinct[-1] and not k.tied) for k in column.known
    )
    if not piled[-1] or np.isfinite(column.high) or goes_on:
        points.append(distinct[-1])
    # Zero is a limit for a column that has not been seen below it, unless more is known.
    implied = distinct[0] >= 0 and not np.isfinite(column.low) and min(known, default=1) > 0
    return [point for point in points if point >= 0 or not implied]
