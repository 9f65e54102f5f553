"""From latent to value, ``y = F⁻¹(Φ(z))``, and back.

The cuts give ``F`` at the bins' edges. Inside a bin, values follow the observed ones there,
which keeps shape, ties and rounding, or else a monotone spline. An empty end bin is a `Tail`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ehql._base.arrays import Flags, Floats, Ints
from ehql._copula.encoding.spline import NODES, monotone_piece
from ehql._copula.encoding.tails import NEGLIGIBLE, Tail, fit_tail
from ehql._table.distribution import known_cdf, known_quantile
from ehql._table.rounding import Grid

# A spline leaves alone a value with this share of the rows and thrice its neighbours' count.
SPIKE_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Scale:
    """One ordered column's map. Bin ``q`` holds ``points[q - 1] < y <= points[q]``.

    observed
        The observed numbers, sorted.
    low, high
        Limits that no value crosses. ``stated`` says which of them the user gave.
    decimals
        The decimals that all observed values are rounded to, or ``None``.
    distribution
        ``F`` itself, where it is known. It then replaces the bins.
    """

    observed: Floats
    points: Floats
    low: float
    high: float
    stated: tuple[bool, bool]
    whole: bool
    decimals: int | None
    interpolation: str = "observed"
    distribution: Any = None

    def quantile(self, z: Floats, edges: Floats) -> Floats:
        """The values of latents, under one draw of the ``len(points) + 2`` edges."""
        z = np.asarray(z, dtype=float)
        if self.distribution is not None:
            y = known_quantile(self.distribution, z, self.whole or self.decimals == 0)
            return np.clip(y, self.low, self.high)
        if self._splits:
            return self._finer.quantile(z, self._finer_edges(edges[None])[0])
        q = np.searchsorted(edges[1:-1], z)
        levels = ndtr(edges)
        u = np.clip((ndtr(z) - levels[q]) / np.maximum(np.diff(levels), 1e-300)[q], 0, 1)
        y = np.empty(len(z))
        for b in np.unique(q):
            here, members = q == b, self._members(b)
            if self._repeats[b]:
                y[here] = members[np.minimum(u[here] * len(members), len(members) - 1).astype(int)]
            elif self._is_tail(b):
                y[here] = self._grid(b).snap(self._tail(b, edges[None]).value(z[here]))
            else:
                values, shares = self._curve(b, levels[None])
                y[here] = self._grid(b).snap(np.interp(u[here], shares[0], values))
        return y

    def cdf(self, values: Floats, edges: Floats) -> Floats:
        """``F`` at the values under each row of edges: ``(draws, len(values))``."""
        if self.distribution is not None:
            known = known_cdf(self.distribution, values, self.whole)
            known = np.where(values < self.low, 0.0, np.where(values >= self.high, 1.0, known))
            return np.tile(known, (len(edges), 1))
        if self._splits:
            return self._finer.cdf(values, self._finer_edges(edges))
        levels = ndtr(edges)
        return np.column_stack([self._cdf_at(value, edges, levels) for value in values.tolist()])

    def span(self, values: Floats, edges: Floats) -> Floats:
        """``(2, value)``: the latents that give each value, by its rank among those of its bin."""
        q = np.searchsorted(self.points, values)
        ranks = [np.searchsorted(self.observed, values, "left")]
        ranks += [np.searchsorted(self.observed, values, "right") + 1]
        shares = (ranks - self._starts[q]) / (np.diff(self._starts)[q] + 1)
        low, high = ndtr(edges[q]), ndtr(edges[q + 1])
        inside = ndtri(np.clip(low + shares * (high - low), 1e-15, 1 - 1e-15))
        return np.clip(inside, edges[q], edges[q + 1])

    def typical(self) -> Floats:
        """A typical value of each bin: the mean of the observed ones, where there are any."""
        bins = range(len(self.points) + 1)
        parts = [self._members(b) if len(self._members(b)) else self._ends[b : b + 2] for b in bins]
        return np.array([np.sum(part / len(part)) for part in parts])

    @cached_property
    def _splits(self) -> list[tuple[int, float, float]]:
        """The bin, point and share below it of each split at an end of the observed values.

        A bin may reach past them, to a bound or a known value. That stretch gets the
        probability of one more observed value.
        """
        if self.interpolation == "spline":
            return []
        least, most = float(self.observed[0]), float(self.observed[-1])
        under = least - 1 if self.whole else float(np.nextafter(least, -np.inf))
        first, last = np.searchsorted(self.points, [least, most]).tolist()
        splits = []
        if self.points[first - 1] < under if first else self.stated[0] and self.low < least:
            splits.append((first, under, 1 / (len(self._members(first)) + 2)))
        inner = last < len(self.points)
        if self.points[last] > most if inner else self.stated[1] and self.high > most:
            splits.append((last, most, 1 - 1 / (len(self._members(last)) + 2)))
        return splits

    @cached_property
    def _finer(self) -> "Scale":
        return replace(self, points=np.union1d(self.points, [split[1] for split in self._splits]))

    def _finer_edges(self, edges: Floats) -> Floats:
        levels = ndtr(edges)
        added = [
            np.clip(
                ndtri(np.clip(levels[:, b : b + 2] @ [1 - share, share], 1e-300, 1 - 1e-16)),
                edges[:, b],
                edges[:, b + 1],
            )
            for b, _, share in self._splits
        ]
        return np.sort(np.column_stack([edges, *added]), axis=1)

    @cached_property
    def _starts(self) -> Ints:
        inner = np.searchsorted(self.observed, self.points, "right")
        return np.concatenate([[0], inner, [len(self.observed)]])

    @cached_property
    def _repeats(self) -> Flags:
        """Bins that repeat their observed values and add no new ones, as ties call for."""
        values, ties = np.unique(self.observed, return_counts=True)
        owners, counts = np.searchsorted(self.points, values), np.diff(self._starts)
        distinct = np.bincount(owners, minlength=len(counts))
        if self.interpolation == "spline":
            neighbours = np.maximum(np.append(ties[1:], 1), np.append(1, ties[:-1]))
            spikes = ties >= np.maximum(3 * neighbours, SPIKE_SHARE * len(self.observed))
            repeats = np.bincount(owners, spikes, len(counts)) > 0
            return repeats | ((distinct == 1) & (counts > 1 - self.whole))
        mostly = (2 * distinct <= counts) | (2 * len(values) <= len(self.observed))
        return (counts > 0) & (mostly | (self.whole & (distinct == 1)))

    @cached_property
    def _ends(self) -> Floats:
        """Where each bin's curve starts and stops. A tail has no curve, and so no width."""
        first = self.low if self.stated[0] else self.observed[0]
        last = self.high if self.stated[1] else self.observed[-1]
        first = self.points[0] if self._is_tail(0) else first - self.whole
        last = self.points[-1] if self._is_tail(len(self.points)) else last
        return np.concatenate([[first], self.points, [last]]) + self.whole / 2

    def _members(self, b: int) -> Floats:
        return self.observed[self._starts[b] : self._starts[b + 1]]

    def _is_tail(self, b: int) -> bool:
        return b in (0, len(self.points)) and not len(self._members(b))

    def _grid(self, b: int) -> Grid:
        last = float(self.points[b]) if b < len(self.points) else self.high
        first = float(np.nextafter(self.points[b - 1] if b else self.low, np.inf))
        # Data that stay off their lower limit may be meant for a logarithm.
        if not b and (self.whole or self.observed[0] == self.low):
            first = self.low
        return Grid.within(min(first, last), last, 0 if self.whole else self.decimals)

    def _curve(self, b: int, levels: Floats) -> tuple[Floats, Floats]:
        """Values through a bin, and the share of the bin below each, for each draw."""
        ends = self._ends
        left, right = ends[b : b + 2]
        # A tail has no width, and a point mass next to none: neither can bear a slope.
        narrow = np.flatnonzero(np.diff(ends) <= NEGLIGIBLE * (ends[-1] - ends[0]))
        if self.interpolation == "spline" and b not in narrow:
            start = narrow[narrow < b].max(initial=-1) + 1
            run = slice(start, narrow[narrow > b].min(initial=len(ends) - 1) + 1)
            shares = monotone_piece(ends[run], levels[:, run], b - start)
            return np.linspace(left, right, NODES), shares
        members = self._members(b)
        values = np.concatenate([[left], members, [] if right in members[-1:] else [right]])
        return values, np.linspace(0, 1, len(values))[None]

    def _tail(self, b: int, edges: Floats) -> Tail:
        sign, limit = (1.0, self.high) if b else (-1.0, self.low)
        known = np.concatenate([self.points, self.observed[[0, -1]]])
        spread, size = float(np.ptp(known)), float(np.abs(known).max())
        if spread <= 4 * np.spacing(size):
            spread = size if size > np.finfo(float).tiny else 1.0
        half, anchor = self.whole / 2, self._anchor(b, edges)
        points, cuts = self.points + half, edges[:, 1:-1]
        return fit_tail(sign, points, cuts, anchor, limit + sign * half, spread)

    def _anchor(self, b: int, edges: Floats) -> Floats:
        """The cut next to a tail, or the far side of a point mass there, which has no slope."""
        outer, inner = (b, b - 1) if b else (1, 2)
        members = self._members(min(outer, inner))
        end = self.points[-1] if b else np.nextafter(self.points[0], np.inf)
        ties = np.count_nonzero(members == end)
        if self.whole or ties < 2:
            return edges[:, outer]
        share = ties / len(members)
        return ndtri(ndtr(edges[:, [outer, inner]]) @ [1 - share, share]).clip(-40, 40)

    def _cdf_at(self, value: float, edges: Floats, levels: Floats) -> Floats:
        b = int(np.searchsorted(self.points, value))
        grid = self._grid(b)
        if value < grid.first or value >= grid.last:
            return levels[:, b + (value >= grid.last)]
        if self._is_tail(b):
            return ndtr(self._tail(b, edges).latent(grid.threshold(value)))
        share: Any
        if self._repeats[b]:
            share = np.mean(self._members(b) <= value)
        else:
            share = _share_below(grid.threshold(value), *self._curve(b, levels))
        return np.minimum(levels[:, b] + share * np.diff(levels)[:, b], levels[:, b + 1])


def _share_below(value: float, values: Floats, shares: Floats) -> Floats:
    """Interpolate every row of ``shares``. At a tie, the whole of it counts."""
    k = int(np.searchsorted(values, value, "right"))
    if k in (0, len(values)):
        return shares[:, max(k - 1, 0)]
    part = (value - values[k - 1]) / (values[k] - values[k - 1])
    return shares[:, k - 1] + part * (shares[:, k] - shares[:, k - 1])
