"""Between an ordered column's values and the normal scale ``z = h(y)`` of its regression.

The values are cut into segments, and ``h`` is linear on each. A *position* is a segment's number
plus the share of it that lies below a value. ``h`` is fitted at the edges that have data on both
sides, and at the ends of the data. Beyond those knots it is extrapolated.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from ehql._base.arrays import Flags, Floats, Ints
from ehql._table.rounding import rounded

# The narrowest cell, as a share of its segment. Any narrower would lose digits in Φ(hi) - Φ(lo).
NARROWEST = 1e-3
# The slope of a tail is measured over so many standard deviations next to it.
TAIL_BASE = 1.5
# One observed value shows no slope, so its tail spans so many.
LONE_TAIL = 4.0
# A tail keeps its usual scale unless another leaves only this share of the squared error.
STRAIGHTER = 0.5
# A known figure beyond the data lies at most so many standard deviations past the one before it,
# or the tilt would have nothing there to work on.
FIGURE_SPACING = 0.35
# Values follow the observed ones of a segment if their unevenness adds at most this share of σ.
SHAPE_NOISE = 0.15
# They always do if there are enough, and the predictors narrow the spread by less than this.
GENTLE, ENOUGH_VALUES = 2.5, 30
FARTHEST_SCORE = 8.0
# A coarse grid's spacing and extent, in normal scores.
COARSE_SPACING, COARSE_REACH = 0.5, 5.0


@dataclass(frozen=True, eq=False)
class Transformation:
    """Segment ``k`` holds ``edges[k] < y <= edges[k + 1]``.

    atoms
        The one value of each segment that has only one, and otherwise NaN.
    first, last
        The outermost edges that are knots. With one observed value there is none: ``first > last``.
    scores
        The normal score of each edge, among the cells that are known. Outside the data it is NaN,
        but between levels.
    observed
        The observed values, sorted.
    low, high
        The least and the greatest value that may be imputed.
    bounds
        What the values approach. Either may be infinite.
    reached
        For each tail, the outermost edge at a known figure, and how many figures are out there.
    censored
        Whether censored cells lie in each tail.
    """

    edges: Floats
    atoms: Floats
    first: int
    last: int
    scores: Floats
    observed: Floats
    low: float
    high: float
    bounds: tuple[float, float]
    decimals: int | None
    whole: bool
    reached: tuple[tuple[int, int], tuple[int, int]]
    censored: tuple[bool, bool] = (False, False)

    def __len__(self) -> int:
        return len(self.atoms)

    @property
    def knots(self) -> int:
        return max(self.last - self.first + 1, 0)

    @cached_property
    def discrete(self) -> bool:
        return not np.isnan(self.atoms).any()

    @property
    def separate(self) -> bool:
        """Whether it takes only separate values, and so has no density."""
        return self.whole or self.discrete

    @cached_property
    def starts(self) -> Ints:
        """Where each segment's values start among the observed, and where the last one's end."""
        return np.r_[
            0, np.searchsorted(self.observed, self.edges[1:-1], "right"), len(self.observed)
        ]

    @cached_property
    def counts(self) -> Ints:
        return np.diff(self.starts)

    @cached_property
    def typical(self) -> Floats:
        """The mean of each segment's observed values, or else its middle."""
        parts = np.split(self.observed, self.starts[1:-1])
        means = np.array([np.sum(part / len(part)) if len(part) else np.nan for part in parts])
        middles = np.clip(self.edges[:-1] / 2 + self.edges[1:] / 2, self.low, self.high)
        return np.where(np.isnan(self.atoms), np.where(self.counts, means, middles), self.atoms)

    @cached_property
    def typical_scores(self) -> Floats:
        """The normal score of each segment's middle."""
        z = self.latent_edges(self.scores[self.first : self.last + 1]).clip(-37, 37)
        side = np.where(z[:-1] + z[1:] > 0, -1, 1)
        middles = side * ndtri((ndtr(side * z[:-1]) + ndtr(side * z[1:])) / 2)
        return middles.clip(-FARTHEST_SCORE, FARTHEST_SCORE)

    @cached_property
    def coarse(self) -> tuple[Floats, Floats]:
        """Some of the typical values, and the ``(value, segment)`` shares that interpolate them."""
        scores = self.typical_scores.clip(-COARSE_REACH, COARSE_REACH)
        kept = np.unique(np.round(scores / COARSE_SPACING), return_index=True)[1]
        values = np.unique(self.typical[np.r_[kept, -1]])
        return values, np.array([np.interp(self.typical, values, x) for x in np.eye(len(values))])

    def segments(self, values: Floats) -> Ints:
        return np.searchsorted(self.edges[1:-1], values)

    def span(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The positions between which lie the values that round to ``low`` up to ``high``.

        A continuous column's limits are exact, and a value that was seen at one lies beyond it.
        """
        strict = (low < high) & (not self.whole)
        half = np.where(strict, 0, 0.0 if self.decimals is None else 10.0**-self.decimals / 2)
        ends: list[Floats] = []
        for limits, side in ((low, 0), (high, 1)):
            values = np.clip(limits, self.edges[0], self.edges[-1])
            k = self.segments(values)
            width = np.maximum(np.diff(self.edges), np.finfo(float).tiny)[k]
            share = np.clip(((values - self.edges[k]) + (2 * side - 1) * half) / width, 0, 1)
            passed = np.where(strict == side, self.atoms[k] < limits, self.atoms[k] <= limits)
            ends.append(np.where(np.isnan(self.atoms[k]), share, passed) + k.astype(float))
        return ends[0], ends[1]

    def cells(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """`span` among the knots, for the likelihood, which looks no further than the outermost."""
        lo, hi = (end - self.first for end in self.span(low, high))
        top = self.knots - 1
        open_below, open_above = lo < 0, hi > top
        lo, hi = lo.clip(0, top), hi.clip(0, top)
        lack = np.where(open_below | open_above, 0, np.maximum(NARROWEST - (hi - lo), 0))
        shift = np.clip(lack / 2, hi + lack - top, lo) * (lack > 0)
        lo, hi = lo - shift, np.minimum(hi + lack - shift, top)
        open_below |= np.isneginf(low) & (hi < top)
        open_above |= np.isposinf(high) & (lo > 0)
        return np.where(open_below, -np.inf, lo), np.where(open_above, np.inf, hi)

    def latent_edges(self, alpha: Floats, runs: tuple[Floats, Floats] | None = None) -> Floats:
        """``h`` at every edge, from ``α`` at the knots and each tail's `runs`."""
        z, first, last = self.scores.copy(), self.first, self.last
        slope = 1.0
        if self.knots > 1:
            slope = (alpha[-1] - alpha[0]) / (z[last] - z[first])
        if self.knots:
            z[:first] = alpha[0] + slope * (z[:first] - z[first])
            z[last + 1 :] = alpha[-1] + slope * (z[last + 1 :] - z[last])
            z[first : last + 1] = alpha
        for side, (tail, end, base) in enumerate(self._tails):
            if len(tail):
                run = (runs or self.runs(alpha))[side]
                rise = run[tail] - run[end]
                if self.observed[0] == self.observed[-1] and not self.knots:
                    rise *= LONE_TAIL / np.abs(rise).max()
                else:
                    rise *= (z[end] - z[base]) / (run[end] - run[base])
                edge, figures = self.reached[side]
                if figures:
                    rise *= min(FIGURE_SPACING * figures * slope / abs(rise[edge - tail[0]]), 1)
                z[tail] = z[end] + rise
        return z

    def runs(self, alpha: Floats) -> tuple[Floats, Floats]:
        """For each tail, the edges on the scale in which ``h`` is the straightest next to it.

        That is the logarithm of the distance from a bound, or the value itself.
        """
        found = []
        for side, (tail, end, base) in enumerate(self._tails):
            scales = self._scales[side]
            knots = np.arange(max(min(end, base), self.first), min(max(end, base), self.last) + 1)
            best = 0
            if len(tail) and len(knots) > 2:
                z = alpha[knots - self.first]
                errors = [1 - np.corrcoef(scale[knots], z)[0, 1] ** 2 for scale in scales]
                best = int(np.argmin([STRAIGHTER * errors[0], *errors[1:]]))
            found.append(scales[best])
        return found[0], found[1]

    def shaped(self, z_edges: Floats, sigma: float) -> Flags:
        """The segments whose values are to follow the observed ones. Others are too wide."""
        rises, first, last = z_edges[1:] - z_edges[:-1], self.first, self.last
        if len(self.observed) >= ENOUGH_VALUES and self.knots > 1:
            marginal = self.scores[last] - self.scores[first]
            if z_edges[last] - z_edges[first] < GENTLE * sigma * marginal:
                return self.counts > 0
        return rises < sigma * self._widest

    def values(self, positions: Floats, shaped: Flags | None, snapped: bool = True) -> Floats:
        k = np.minimum(positions.astype(np.intp), len(self) - 1)
        if self.discrete:
            return self.atoms[k]
        share, counts = positions - k, self.counts[k]
        y = self.observed.take(self.starts[k] + (share * counts).astype(np.intp), mode="clip")
        own = np.arange(len(k)) if shaped is None else np.flatnonzero(~shaped[k] | (share == 1))
        if len(own):
            k = k[own]
            line = self.edges[k] + share[own] * (self.edges[k + 1] - self.edges[k])
            if snapped:
                line = (line if self.decimals is None else rounded(line, self.decimals)).clip(
                    self.low, self.high
                )
            y[own] = np.where(np.isnan(self.atoms[k]), line, self.atoms[k])
        return y

    @cached_property
    def _widest(self) -> Floats:
        """An order statistic strays by about ``1/(2√k)`` of a segment that holds ``k`` values."""
        return 2 * SHAPE_NOISE * np.sqrt(self.counts)

    @cached_property
    def _tails(self) -> list[tuple[Ints, int, int]]:
        """For each side: the edges beyond the data, that at their end, and one well inside."""
        known = np.flatnonzero(~np.isnan(self.scores))
        finite, tails = known[np.isfinite(self.scores[known])], []
        for outer, end in (
            (np.arange(known[0]), known[0]),
            (np.arange(known[-1] + 1, len(self) + 1), known[-1]),
        ):
            base = end
            if len(outer):
                inner = finite[finite != end]
                base = inner[
                    np.abs(np.abs(self.scores[inner] - self.scores[end]) - TAIL_BASE).argmin()
                ]
            tails.append((outer, int(end), int(base)))
        return tails

    @cached_property
    def _scales(self) -> list[list[Floats]]:
        """Each tail's candidates, the usual one first.

        A logarithm grows fast away from its bound, so only censored cells are led out by one.
        """
        unit = np.abs(self.edges).max() or 1.0
        straight = self.edges / unit
        logs: list[list[Floats]] = [[], []]
        for side, (bound, sign) in enumerate(zip(self.bounds, (1, -1), strict=True)):
            distance = sign * (straight - bound / unit)
            if np.isfinite(bound) and distance.min() > 0:
                scale = sign * np.log(distance)
                logs[side] += [scale] * bool((np.diff(scale)[np.isnan(self.atoms)] > 0).all())
        line = (straight - straight[0]) / ((straight[-1] - straight[0]) or 1.0)
        return [[*logs[k], line, *logs[1 - k] * self.censored[k]] for k in (0, 1)]
