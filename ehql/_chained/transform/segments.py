"""Lays out an ordered column's `Transformation`: its knots, its point masses and its tails."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ehql._base.arrays import Flags, Floats, Ints
from ehql._chained.transform.transformation import Transformation
from ehql._outside.auxiliary import Aux
from ehql._table.codec import Codec
from ehql._table.distribution import known_quantile
from ehql._table.kinds import Typed
from ehql._table.knowledge import describe_column
from ehql._table.rounding import Grid, decimals_of
from ehql.interfaces import Column

# Tied numbers with at most so many values are imputed among those alone.
FEW_VALUES = 25
# Knots are this far apart in normal scores, times n^(-1/3), within the limits that follow.
SPACING, CLOSEST, FARTHEST = 2.2, 0.2, 0.8
FEWEST_A_SEGMENT = 3
# A scale ends at a value that is this many times as common as its neighbour.
PILED_UP = 1.5
# Without a bound or a figure to reach, values go at most so many ranges beyond the observed ones.
REACH = 2.0
# Censored cells are known to lie out there, and a skewed tail is long.
CENSORED_REACH = 100.0
# A tail's edges, in standard deviations from its start. The tilt needs them close together.
TAIL_STEPS = np.r_[np.arange(1, 9) / 4, 2.5, 3, 4, 5, 7, 10, 15, 25, 50]


@dataclass(frozen=True, eq=False)
class Marks:
    """What else bears on the layout.

    cuts, singled
        The values that a known figure is at or below, and those that one is of alone.
    limits
        ``(2, cell)``, of the censored cells.
    tilted
        Whether selection may hide values as far out as the stated bounds.
    """

    cuts: tuple[float, ...] = ()
    singled: tuple[float, ...] = ()
    limits: Floats = field(default_factory=lambda: np.empty((2, 0)))
    tilted: bool = False


def make_transformation(column: Column, codec: Codec, marks: Marks) -> Transformation:
    return (
        _of_numbers(column, codec, marks)
        if codec.levels is None
        else _of_levels(column, codec, marks)
    )


def transformation_of(values: Floats, marks: Marks) -> Transformation:
    """For numbers that are no column of the table."""
    typed = Typed("continuous", values, Codec("", pd.Series([0.0])))
    return make_transformation(describe_column(typed, Aux(), []), typed.codec, marks)


def _of_levels(column: Column, codec: Codec, marks: Marks) -> Transformation:
    """A level that is never seen is imputed only where a figure or a limit may call for it."""
    assert codec.levels is not None
    levels, seen = column.distinct[0], column.observed
    if marks.tilted or marks.limits.size:
        levels = np.arange(max(column.low, 0), min(column.high, len(codec.levels) - 1) + 1)
    edges = np.r_[levels[0] - 0.5, levels + 0.5]
    sample = _with_censored(seen, marks.limits, 1.0).clip(levels[0], levels[-1])
    counts = np.bincount(np.searchsorted(levels, sample), minlength=len(levels))
    shares = np.cumsum(np.r_[0, np.where(counts, counts, 0.5)])
    used = np.flatnonzero(counts)
    return Transformation(
        edges=edges,
        atoms=levels.astype(float),
        first=int(used[0]) + 1,
        last=int(used[-1]),
        scores=ndtri(shares / shares[-1]),
        observed=seen,
        low=float(levels[0]),
        high=float(levels[-1]),
        bounds=(-np.inf, np.inf),
        decimals=0,
        whole=True,
        reached=((0, 0), (0, 0)),
    )


def _of_numbers(column: Column, codec: Codec, marks: Marks) -> Transformation:
    values, counts = column.distinct
    decimals = 0 if column.whole else decimals_of(np.r_[values, marks.singled])
    bounds = _bounds(column, codec, marks)
    figures = np.unique(
        [_above(value, decimals) for value in (*marks.cuts, *marks.singled)]
        + [_below(value, decimals) for value in marks.singled]
    )
    sample = _with_censored(column.observed, marks.limits, 10.0 ** -(decimals or 0) * column.whole)
    few = len(values) <= max(min(FEW_VALUES, len(column.observed) // 2), 1)
    piled = [few or _piled(counts[::sign]) for sign in (1, -1)]
    ends = np.array([_below(values[0], decimals), _above(values[-1], decimals)])
    if not column.whole:
        # What was seen at a limit was rounded from its far side only.
        lows, highs = marks.limits
        under = np.nextafter(highs[highs <= values[0]].max(initial=-np.inf), -np.inf)
        ends = np.array([max(ends[0], under), lows[lows >= values[-1]].min(initial=ends[1])])
    inner = _inner_edges(
        column, sample, figures[(ends[0] < figures) & (figures < ends[1])], few, piled
    )
    edges = np.r_[ends[0], inner, ends[1]]
    starts = np.r_[0, np.searchsorted(values, inner, "right"), len(values)]
    only = np.minimum(starts[:-1], len(values) - 1)
    alone = (np.diff(starts) == 1) & (few | (counts[only] > 1))
    below = np.r_[np.count_nonzero(sample < values[0]), np.searchsorted(sample, edges[1:], "right")]
    masses = np.r_[below[0], np.diff(below), len(sample) - below[-1]]
    shares = np.cumsum(np.where(masses, masses, 0.5))
    scores = ndtri(shares[:-1] / shares[-1])

    tails, reached, closed = [], [], []
    for side, sign in enumerate((-1, 1)):
        beyond = figures[sign * (figures - ends[side]) > 0][::sign]
        censored, at = bool(masses[-side]), -side
        closed.append(bool(alone[at] and not censored))
        stated = np.isfinite((column.low, column.high)[side])
        at_end = (ends[side] in figures) and (side == 0 or values[-1] not in marks.singled)
        opened = marks.tilted and (
            stated or at_end or column.distribution is not None or (few and len(values) == 1)
        )
        tail: Floats = np.empty(0)
        if len(beyond) or opened or not closed[side]:
            tail = _tail(column, edges, scores, sign, bounds[side], beyond, marks.limits, decimals)
        # A lone value keeps both its scores, which give the other tail its slope.
        if closed[side] and not len(tail) and len(values) > 1:
            scores[at] = sign * np.inf
        tails.append(tail)
        reached.append(beyond[np.isin(beyond, tail)] if not censored else beyond[:0])
    every = np.r_[tails[0][::-1], edges, tails[1]]
    blank = [np.full(len(tail), np.nan) for tail in tails]
    atoms = np.r_[blank[0], np.where(alone, values[only], np.nan), blank[1]]
    for value in marks.singled:
        if every[0] < value <= every[-1]:
            atoms[np.searchsorted(every[1:-1], value)] = value
    # Data that stay off a bound may be meant for a logarithm.
    low, high = (
        bound if column.whole or bound == end else float(np.nextafter(bound, end))
        for bound, end in zip(bounds, values[[0, -1]], strict=True)
    )
    grid = Grid.within(max(low, every[0]), min(high, every[-1]), decimals)
    # Whole numbers stop at 1, but like other positive values they thin out toward zero.
    floor = 0.0 if column.whole and bounds[0] == 1 else bounds[0] - column.whole / 2
    outermost = [(int(np.searchsorted(every, x[-1])) if len(x) else 0, len(x)) for x in reached]
    return Transformation(
        edges=every,
        atoms=atoms,
        first=len(tails[0]) + closed[0],
        last=len(tails[0]) + len(edges) - 1 - closed[1],
        scores=np.r_[blank[0], scores, blank[1]],
        observed=column.observed,
        low=min(grid.first, values[0]),
        high=max(grid.last, values[-1]),
        bounds=(floor, bounds[1] + column.whole / 2),
        decimals=decimals,
        whole=column.whole,
        reached=(outermost[0], outermost[1]),
        censored=(bool(masses[0]), bool(masses[-1])),
    )


def _above(value: float, decimals: int | None) -> float:
    """The edge up to which a draw is rounded to at most this value."""
    return Grid(-np.inf, np.inf, decimals).threshold(float(value))


def _below(value: float, decimals: int | None) -> float:
    return _above(np.nextafter(value, -np.inf), decimals)


def _with_censored(observed: Floats, limits: Floats, step: float) -> Floats:
    """The observed values, sorted, with a stand-in for each censored cell: it only ranks them."""
    low, high = limits
    with np.errstate(invalid="ignore"):
        middle = low / 2 + high / 2
    under, over = np.nextafter(high - step / 2, -np.inf), np.nextafter(low + step / 2, np.inf)
    stand_ins = np.where(np.isinf(low), under, np.where(np.isinf(high), over, middle))
    return np.sort(np.r_[observed, stand_ins]) if len(stand_ins) else observed


def _bounds(column: Column, codec: Codec, marks: Marks) -> tuple[float, float]:
    """A column seen on one side of zero stays there, unless something stated lies on the other."""
    limits = marks.limits[np.isfinite(marks.limits)]
    named = np.r_[column.observed[[0, -1]], marks.cuts, marks.singled, limits]
    low, high = column.low, column.high
    if column.distribution is None:
        passed = 0 in marks.cuts and 0 not in column.distinct[0] and not column.whole
        if np.isinf(low) and named.min() >= 0 and not passed and 0 not in marks.limits[1]:
            low = 0.0
        if np.isinf(high) and named.max() < 0:
            high = 0.0
    else:
        ends = known_quantile(column.distribution, np.array([-7.0, 7.0]), column.whole)
        low, high = max(low, min(ends[0], named[0])), min(high, max(ends[1], named[1]))
    low, high = max(low, column.implied[0]), min(high, column.implied[1])
    least, most = codec.limits()
    if column.whole:
        return max(low, least), min(high, most)
    return low, high


def _piled(counts: Ints) -> bool:
    return bool(counts[0] >= max(FEWEST_A_SEGMENT, PILED_UP * counts[1]))


def _inner_edges(
    column: Column, sample: Floats, figures: Floats, few: bool, piled: list[bool]
) -> Floats:
    """Evenly spaced in normal scores, with one at each figure and on each side of a point mass."""
    values, counts = column.distinct
    middles = values[:-1] / 2 + values[1:] / 2
    middles = np.where(middles < values[1:], middles, values[:-1])
    taken: Flags = np.zeros(len(middles), dtype=bool)
    gaps = np.searchsorted(values, figures, "right") - 1
    gaps = gaps[(gaps >= 0) & (gaps < len(middles))]
    if few:
        taken[:] = True
    else:
        n, rank = len(sample), np.searchsorted(sample, middles, "right")
        spacing = float(np.clip(SPACING * n ** (-1 / 3), CLOSEST, FARTHEST))
        tied = np.flatnonzero(counts[1:-1] >= 2 * FEWEST_A_SEGMENT)
        heavy = tied[ndtri(rank[tied + 1] / n) - ndtri(rank[tied] / n) > spacing / 2]
        taken[np.r_[heavy, heavy + 1, gaps]] = True
        taken[0] |= piled[0]
        taken[-1] |= piled[1]
        steps = spacing * np.arange(1, int(6 / spacing))
        wanted = n * ndtr(np.r_[0, np.column_stack([steps, -steps]).ravel()])
        seen = np.cumsum(counts)
        chosen = [0, int(seen[-1]), *seen[:-1][taken].tolist()]
        for k in np.searchsorted((rank[1:] + rank[:-1]) / 2, wanted).tolist():
            # An end that is not a point mass needs two values to show its slope.
            if (
                0 < k < len(middles) - 1
                and min(abs(seen[k] - x) for x in chosen) >= FEWEST_A_SEGMENT
            ):
                taken[k] = True
                chosen.append(int(seen[k]))
    taken[gaps] = False
    return np.union1d(middles[taken], figures)


def _tail(
    column: Column,
    edges: Floats,
    scores: Floats,
    sign: int,
    bound: float,
    figures: Floats,
    limits: Floats,
    decimals: int | None,
) -> Floats:
    """The edges beyond one end of the data, outward. Toward a near bound they are geometric."""
    start = edges[0 if sign < 0 else -1]
    width = np.ptp(np.r_[edges, figures])
    if len(column.distinct[0]) == 1 and not len(figures):
        width = max(width, abs(start))
    room = sign * (bound - start) + column.whole / 2
    if not room > 0:
        return np.empty(0)
    named = sign * (np.r_[figures, limits[np.isfinite(limits)]] - start)
    censored = (sign * (limits[int(sign > 0)] - start) > 0).any()
    far = min(named.max(initial=0) + (CENSORED_REACH if censored else REACH) * float(width), 1e303)
    inward = np.abs(np.abs(scores - scores[0 if sign < 0 else -1]) - 1.5)
    inward[0 if sign < 0 else -1] = np.inf
    base = int(inward.argmin())
    run, rise = abs(scores[base] - scores[0 if sign < 0 else -1]), abs(edges[base] - start)
    if len(column.distinct[0]) == 1:
        run, rise = 4.0, width
    if column.distribution is not None:
        values = known_quantile(column.distribution, sign * np.arange(-3, 5.1, 0.25), False)
        distances = np.r_[sign * (values - start), min(room, far)]
    elif room <= far:
        distances = -room * np.expm1(-np.minimum(np.log1p(rise / room) / run * TAIL_STEPS, 20))
    else:
        distances = np.r_[np.minimum(rise / run * TAIL_STEPS, far), far]
    tail = start + sign * distances[(distances > 0) & (distances <= room)]
    if decimals == 0 and (column.whole or not censored):
        tail = sign * (np.ceil(sign * tail - 0.5) + 0.5)
    tail = np.union1d(tail, figures)
    inside = (sign * (tail - start) > 0) & (sign * (tail - bound) <= column.whole / 2)
    return tail[inside][::sign]
