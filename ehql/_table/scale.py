"""From latent to value, ``y = F⁻¹(Φ(z))``, and back.

The cuts give ``F`` at the bins' edges. Inside a bin, values follow the observed ones there,
which keeps shape, ties and rounding. Beyond the last observed value, ``y`` goes on linearly in
``z``; toward a limit it is ``log|y - limit|`` that does, so the limit is never crossed.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ehql._arrays import Flags, Floats, Ints

SPLINE_NODES = 65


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
            return self._known_quantile(z)
        q = np.searchsorted(edges[1:-1], z)
        levels = ndtr(edges)
        u = np.clip((ndtr(z) - levels[q]) / np.maximum(np.diff(levels), 1e-300)[q], 0, 1)
        y = np.empty(len(z))
        for b in np.unique(q):
            here, members = q == b, self._members(b)
            if self._repeats[b]:
                y[here] = members[np.minimum(u[here] * len(members), len(members) - 1).astype(int)]
            elif self._is_tail(b):
                y[here] = self._round(self._tail(b, edges[None]).value(z[here]), b)
            else:
                values, positions = self._curve(b, levels[None])
                y[here] = self._round(np.interp(u[here], positions[0], values), b)
        return y

    def cdf(self, values: Floats, edges: Floats) -> Floats:
        """``F`` at the values under each row of edges: ``(draws, len(values))``."""
        if self.whole:
            values = np.floor(values)
        if self.distribution is not None:
            known = self.distribution.cdf(values + 0.5 * self.whole)
            known = np.where(values < self.low, 0.0, np.where(values >= self.high, 1.0, known))
            return np.tile(known, (len(edges), 1))
        levels = ndtr(edges)
        return np.column_stack([self._cdf_at(value, edges, levels) for value in values.tolist()])

    def typical(self) -> Floats:
        """A typical value of each bin: the mean of the observed ones, where there are any."""
        return np.array(
            [
                members.mean() if len(members := self._members(b)) else np.mean(self._span(b))
                for b in range(len(self.points) + 1)
            ]
        )

    @cached_property
    def _starts(self) -> Ints:
        inner = np.searchsorted(self.observed, self.points, "right")
        return np.concatenate([[0], inner, [len(self.observed)]])

    @cached_property
    def _repeats(self) -> Flags:
        """Bins whose values are mostly ties. They repeat observed values and add no new ones."""
        counts = np.diff(self._starts)
        news = np.concatenate([[0, 1], 1 + np.cumsum(np.diff(self.observed) > 0)])
        distinct = np.diff(news[self._starts])
        mostly = (2 * distinct <= counts) | (2 * distinct.sum() <= counts.sum())
        return (counts > 0) & (mostly | (self.whole & (distinct == 1)))

    def _members(self, b: int) -> Floats:
        return self.observed[self._starts[b] : self._starts[b + 1]]

    def _is_tail(self, b: int) -> bool:
        return b in (0, len(self.points)) and not len(self._members(b))

    def _span(self, b: int) -> tuple[float, float]:
        """A bin's ends. An end bin stops at a stated bound, or else at the last known value."""
        known = np.concatenate([self.points, self.observed[[0, -1]]])
        first = self.low if self.stated[0] else known.min()
        last = self.high if self.stated[1] else known.max()
        if self._is_tail(b):
            first, last = known.min(), known.max() + self.whole
        ends = np.concatenate([[first], self.points, [last]])
        return ends[b], ends[b + 1]

    def _curve(self, b: int, levels: Floats) -> tuple[Floats, Floats]:
        """Values through a bin, and the share of the bin below each, for each draw."""
        left, right = self._span(b)
        if self.whole:
            left, right = left + (0.5 if b else -0.5), right + 0.5
        if self.interpolation == "spline" and right > left:
            return self._spline(b, left, right, levels)
        members = self._members(b)
        values = np.concatenate([[left], members, [] if right in members[-1:] else [right]])
        return values, np.linspace(0, 1, len(values))[None]

    def _spline(self, b: int, left: float, right: float, levels: Floats) -> tuple[Floats, Floats]:
        from scipy.interpolate import PchipInterpolator

        ends = [self._span(0)[0], self._span(len(self.points))[1]]
        knots = np.concatenate([[ends[0] - self.whole], self.points, ends[1:]]) + self.whole / 2
        # A tail bin has no width, and a point mass next to none: neither can bear a slope.
        wide = np.diff(knots) > 1e-9 * (knots[-1] - knots[0])
        start, stop = b, b + 1
        start -= start > 0 and wide[start - 1]
        stop += stop < len(wide) and wide[stop]
        values = np.linspace(left, right, SPLINE_NODES)
        if not wide[b]:
            return values, np.linspace(0, 1, SPLINE_NODES)[None]
        near = slice(start, stop + 1)
        curve = PchipInterpolator(knots[near], levels[:, near], axis=1)(values)
        return values, (curve - curve[:, :1]) / np.maximum(curve[:, -1:] - curve[:, :1], 1e-300)

    def _tail(self, b: int, edges: Floats) -> "_Tail":
        """The extrapolation beyond an end, with the slope of the last standard deviation."""
        sign, limit = (-1.0, self.low) if b == 0 else (1.0, self.high)
        inward = slice(None, None, 1 if b == 0 else -1)
        points = self.points[inward] + self.whole / 2
        cuts = edges[:, 1:-1][:, inward]
        limit += sign * self.whole / 2
        far = np.minimum((np.abs(cuts - cuts[:, :1]) < 1).sum(axis=1), len(points) - 1)
        rise, run = (
            np.abs(points[far] - points[0]),
            np.abs(cuts[np.arange(len(cuts)), far] - cuts[:, 0]),
        )
        if len(points) == 1:
            rise, run = (
                np.abs(self.observed - points[0]).max(keepdims=True),
                np.full(len(cuts), 2.0),
            )
        room = min(max(sign * (limit - points[0]), 1e-300), 1e9 * rise.max() + 1e-300)
        return _Tail(sign, points[0], cuts[:, 0], room, np.log1p(rise / room) / run)

    def _round(self, y: Floats, b: int) -> Floats:
        """Round as the data are, but never out of the bin."""
        left = self.points[b - 1] if b else self.low - self.whole
        right = self.points[b] if b < len(self.points) else self.high
        y = np.clip(y, np.nextafter(left, np.inf), right)
        if self.whole:
            return np.clip(np.round(y), left + 1, right)
        if self.decimals is None:
            return y
        rounded = np.round(y, self.decimals)
        rounded += 10.0**-self.decimals * ((rounded <= left) * 1.0 - (rounded > right))
        rounded = np.round(rounded, self.decimals)
        return np.where((left < rounded) & (rounded <= right), rounded, y)

    def _cdf_at(self, value: float, edges: Floats, levels: Floats) -> Floats:
        b = int(np.searchsorted(self.points, value))
        if value < self.low or value >= self.high:
            return np.full(len(edges), float(value >= self.high))
        if value in self.points[b : b + 1]:
            return levels[:, b + 1]
        if self._is_tail(b):
            return ndtr(self._tail(b, edges).latent(value + self.whole / 2))
        share: Any
        if self._repeats[b]:
            share = np.mean(self._members(b) <= value)
        else:
            values, positions = self._curve(b, levels)
            share = np.array([np.interp(value + self.whole / 2, values, row) for row in positions])
        return levels[:, b] + share * (levels[:, b + 1] - levels[:, b])

    def _known_quantile(self, z: Floats) -> Floats:
        y = self.distribution.ppf(np.clip(ndtr(z), 1e-15, 1 - 1e-15))
        return np.clip(np.round(y) if self.whole else y, self.low, self.high)


@dataclass(frozen=True, eq=False)
class _Tail:
    """``y = start ± room·(1 - exp(-rate·|z - cut|))``, which is linear where room is plenty."""

    sign: float
    start: float
    cut: Floats
    room: float
    rate: Floats

    def value(self, z: Floats) -> Floats:
        return self.start - self.sign * self.room * np.expm1(-self.rate * np.abs(z - self.cut))

    def latent(self, value: float) -> Floats:
        used = min(abs(value - self.start) / self.room, 1.0)
        with np.errstate(divide="ignore"):
            return self.cut - self.sign * np.log1p(-used) / np.maximum(self.rate, 1e-300)


def normal_scores(probabilities: Floats, n: int) -> Floats:
    """``Φ⁻¹``, kept finite for a value that lies on the edge of its distribution's support."""
    inside = np.where(probabilities <= 0, 0.5 / n, probabilities)
    return np.clip(ndtri(np.where(probabilities >= 1, 1 - 0.5 / n, inside)), -8, 8)
