"""Tilts a column's missing values until the table meets its known figures.

Each missing value's distribution is multiplied by ``exp(c·s(y))``, which is the same as log odds of
being missing that are ``c·s(y)`` plus any function of the other columns. With fresh bootstrap
weights, and figures drawn from any outside sample, the coefficients minimise

    r'V⁻¹r + Σ (c / τ)²

where ``r`` is what the observed cells and the expected missing ones leave of each figure, and ``V``
is its sampling covariance. The second term keeps ``c`` finite where a figure is out of reach, and
near zero where the missing values are too few to move it.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ehql._base.arrays import Flags, Floats, Ints
from ehql._chained.design.coding import standardising
from ehql._chained.selection.figures import Figure, Group
from ehql._chained.selection.odds import Scales
from ehql._chained.transform.transformation import Transformation
from ehql._outside.auxiliary import Aux
from ehql._table.codec import Codec
from ehql._table.study import Study

# τ, for a log odds ratio: of a standard deviation or a level, of the difference between the two
# scales, and of the steps that mend what a smooth tilt leaves.
SLOPE_SD, MIX_SD, STEP_SD = 3.0, 1.0, 1.5
# A lone figure gets such a step only if the smooth tilt misses it by so many standard errors.
UNMET, STEEPEST_STEP = 2.0, 6.0
# A quantile lies at a random place in its tie, but a wide tie stays an inequality beyond this.
NARROW_TIE = 0.05
# Newton's method stops once it would gain less than this, in squared standard errors.
SOLVED, MOST_STEPS = 0.005, 30
# No segment is weighed down by more than this, in logarithms, against the most favoured one.
DEEPEST = 150.0


@dataclass(frozen=True, eq=False)
class Solution:
    """One sweep's tilt.

    logs
        ``(group, segment)``. A cell's tilt is the sum over the groups that it is in.
    found, coefficients
        For each of `Tilt.terms`: its ``c``, and the log odds ratio that this comes to.
    shares
        Of each segment in the population, with the missing values as expected.
    stalled
        Whether its last search ran out of steps.
    """

    logs: Floats
    found: Floats
    coefficients: Floats
    shares: Floats
    stalled: bool


@dataclass(frozen=True, eq=False)
class Tilt:
    """``observed`` is the column's numbers. A factor has a segment for each level."""

    codec: Codec
    transform: Transformation | None
    groups: tuple[Group, ...]
    observed: Floats

    @classmethod
    def of(
        cls,
        name: Hashable,
        transform: Transformation | None,
        figures: Mapping[int, tuple[Figure, ...]],
        entries: Sequence[Aux],
        study: Study,
    ) -> "Tilt":
        groups = tuple(Group.of(name, entries[k], study, own) for k, own in figures.items())
        return cls(study.codecs[name], transform, groups, study.numbers[name])

    @cached_property
    def figures(self) -> list[tuple[int, Figure]]:
        return [(g, figure) for g, group in enumerate(self.groups) for figure in group.figures]

    @cached_property
    def terms(self) -> list[tuple[int, Figure | None]]:
        """The group of each reported coefficient, and its figure unless it is the smooth slope."""
        smooth = [g for g, figure in self.figures if figure.kind != "share"]
        slopes: list[tuple[int, Figure | None]] = [(g, None) for g in dict.fromkeys(smooth)]
        return slopes + [(g, figure) for g, figure in self.figures if figure.kind == "share"]

    @cached_property
    def numbers(self) -> Floats:
        """A typical number of each segment."""
        if self.transform is None:
            return np.arange(np.nanmax(self.observed) + 1)
        return self.transform.typical

    @cached_property
    def units(self) -> tuple[float, float]:
        seen = self.observed[~np.isnan(self.observed)]
        varied = len(seen) and seen.min() < seen.max()
        return standardising(self.codec.magnitudes(seen if varied else self.numbers))

    def standardised(self, numbers: Floats) -> Floats:
        return (self.codec.magnitudes(numbers) - self.units[0]) / self.units[1]

    @cached_property
    def profiles(self) -> tuple[Floats, Floats, Floats]:
        """What each figure averages and the segment where it is tied, by segment; and its goal."""
        every, rows = np.arange(len(self.numbers)), list[tuple[np.ndarray, np.ndarray, float]]()
        for _, figure in self.figures:
            if figure.kind == "mean":
                goal = (figure.goal - self.units[0]) / self.units[1]
                rows.append((self.standardised(self.numbers), 0 * every, goal))
            else:
                at = every == self.segments(np.array([figure.number]))[0]
                counted = at if figure.kind == "share" else self.numbers <= figure.number
                rows.append((counted, at & figure.tied, figure.goal))
        counts, ties, goals = (np.array(part, dtype=float) for part in zip(*rows, strict=True))
        return counts, ties, goals

    @cached_property
    def _segments(self) -> Ints:
        return self.segments(np.nan_to_num(self.observed))

    def segments(self, numbers: Floats) -> Ints:
        return (
            numbers.astype(np.intp) if self.transform is None else self.transform.segments(numbers)
        )

    def members(self, table: Mapping[Hashable, Floats], rows: Ints | slice) -> Flags:
        """``(group, row)``."""
        count = len(table[self.codec.name][rows])
        return np.array(
            [
                np.ones(count, dtype=bool)
                if group.where is None
                else group.where({name: table[name][rows] for name in group.where.columns}) == 1
                for group in self.groups
            ]
        )

    def solve(
        self,
        table: Mapping[Hashable, Floats],
        rows: Ints,
        chances: Floats,
        weights: Floats,
        mix: float,
        last: Solution | None,
        rng: np.random.Generator,
    ) -> Solution:
        """For the cells in ``rows``, which have these ``chances``. The others are held as they are.

        ``mix`` is the weight of the value in ``s``, against the normal score.
        """
        balance = _Balance(self, table, rows, chances, weights, last, rng)
        counts, size = self.profiles[0], len(self.groups)
        values = self.standardised(self.numbers) if self.codec.levels is None else None
        scales = [
            Scales.of(*each)
            for each in zip(balance.first, [values] * size, balance.missing, strict=True)
        ]
        smooth = np.bincount([g for g, f in self.figures if f.kind != "share"], minlength=size)
        found = np.zeros(len(self.terms)) if last is None else last.found
        slopes = {g: found[k] for k, (g, figure) in enumerate(self.terms) if figure is None}
        mixes, none = np.full(size, mix), np.zeros((size, len(self.numbers)))

        def main() -> list[_Direction]:
            return [
                (
                    g,
                    scales[g].shape(mixes[g], slopes[g])
                    if f is None
                    else counts[self.figures.index((g, f))],
                    SLOPE_SD,
                )
                for g, f in self.terms
            ]

        if several := np.flatnonzero(smooth > 1).tolist():
            free = [
                (g, scales[g].shape(1, slopes[g]) - scales[g].shape(0, slopes[g]), MIX_SD)
                for g in several
            ]
            both = balance.minimise(main() + free, none, np.r_[found, np.zeros(len(free))])[0]
            found = both[: len(found)]
            main_slopes = found[[self.terms.index((g, None)) for g in several]]
            mixes[several] += both[len(found) :] * main_slopes / (main_slopes**2 + 1e-9)
            mixes = mixes.clip(0, 1)
        found, logs = balance.minimise(main(), none, found)
        # A smooth tilt that misses by far, as where a threshold hides values, needs steep steps.
        step_sd = STEP_SD * np.clip(np.abs(balance.left).max() / UNMET, 1, STEEPEST_STEP)
        stepped = [
            k
            for k, (g, _) in enumerate(self.figures)
            if smooth[g] and (len(self.groups[g].figures) > 1 or abs(balance.left[k]) > UNMET)
        ]
        rises = np.zeros(len(self.figures))
        if stepped:
            steps = [
                (g, scales[g].values if figure.kind == "mean" else counts[k], step_sd)
                for k, (g, figure) in enumerate(self.figures)
            ]
            rises[stepped], logs = balance.minimise(
                [steps[k] for k in stepped], logs, rises[stepped]
            )
        applied = self._applied(logs, found, rises, scales)
        return Solution(logs, found, applied, balance.shares, balance.stalled)

    def _applied(self, logs: Floats, found: Floats, rises: Floats, scales: list[Scales]) -> Floats:
        """Each term's log odds ratio, steps and all. A slope takes what is no level's own."""
        applied, rest = found.copy(), logs.copy()
        # The levels come last among the terms.
        for t, (g, figure) in reversed(list(enumerate(self.terms))):
            if figure is None:
                applied[t] = scales[g].per_deviation(rest[g])
            else:
                k = self.figures.index((g, figure))
                applied[t] += rises[k]
                rest[g] -= applied[t] * self.profiles[0][k]
        return applied


# A group, what its coefficient multiplies in each segment, and its τ.
_Direction = tuple[int, Floats, float]


def weights_of(logs: Floats) -> Floats:
    return np.exp(np.maximum(logs - logs.max(axis=-1, keepdims=True), -DEEPEST))


class _Balance:
    """One sweep's equations. Cells in the same groups share a tilt, and form a *part*."""

    def __init__(
        self,
        tilt: Tilt,
        table: Mapping[Hashable, Floats],
        rows: Ints,
        chances: Floats,
        weights: Floats,
        last: Solution | None,
        rng: np.random.Generator,
    ) -> None:
        numbers, size = table[tilt.codec.name], chances.shape[1]
        self.counts, self.ties, goals = tilt.profiles
        self.owners = np.array([g for g, _ in tilt.figures])
        members = tilt.members(table, slice(None))
        weights = np.where(np.isnan(numbers), 0, weights)
        held = weights.copy()
        held[rows] = 0
        segments = tilt._segments.copy()
        drawn = np.flatnonzero(np.isnan(tilt.observed) & (held > 0))
        segments[drawn] = tilt.segments(numbers[drawn])
        self.everyone = np.bincount(segments, held, size)
        self.held = np.array(
            [self.everyone if m.all() else np.bincount(segments, held * m, size) for m in members]
        )
        self.totals = np.array([weights @ m for m in members]) + 1e-300
        self.parts = list(split_parts(members[:, rows], chances, weights[rows]))
        self.offsets = np.zeros(len(goals))
        for k, (g, figure) in enumerate(tilt.figures):
            if figure.kind == "mean":
                within = tilt.standardised(numbers) - self.counts[k][segments]
                self.offsets[k] = np.nan_to_num(within) @ (held * members[g]) / self.totals[g]

        shares = self._expect(np.zeros((len(members), size)) if last is None else last.logs)[0]
        self.first, self.missing = shares, 1 - self.held.sum(axis=1) / self.totals
        self.goals, roots = goals.copy(), []
        for g, group in enumerate(tilt.groups):
            own = self.owners == g
            centred = self.counts[own] - self.counts[own] @ shares[g, :, None]
            covariance = (centred * shares[g]) @ centred.T
            # Bootstrap weights double the sum of squares.
            count = 2 * self.totals[g] ** 2 / (weights**2 @ members[g] + 1e-300) + 1e-9
            if outside := group.aux.sample_size:
                noise = centred @ (np.sqrt(shares[g]) * rng.standard_normal(size))
                self.goals[own] += noise / np.sqrt(outside)
                count = 1 / (1 / count + 1 / outside)
            covariance += (0.01 * covariance.diagonal() + 0.25 / count) * np.eye(own.sum())
            roots.append(np.linalg.inv(np.linalg.cholesky(covariance / count)))
        self.root = block_diag(*roots)
        masses = np.einsum("kg,kg->k", self.ties, shares[self.owners])
        narrow, place = np.minimum(NARROW_TIE / (masses + 1e-300), 1), rng.random(len(goals))
        # The least and the most of each tie that may lie above its quantile.
        self.above = place * narrow, 1 - (1 - place) * narrow

    def minimise(
        self, directions: Sequence[_Direction], base: Floats, start: Floats
    ) -> tuple[Floats, Floats]:
        """By Gauss and Newton. Returns the coefficients, and the logs that they add to ``base``."""
        groups, shapes, sds = (np.array(part) for part in zip(*directions, strict=True))
        placed = groups == np.arange(len(base))[:, None]

        def at(point: Floats) -> tuple[float, Floats, Floats]:
            residuals, slopes = self._residuals(base + (placed * point) @ shapes, groups, shapes)
            return float(residuals @ residuals + np.sum((point / sds) ** 2)), residuals, slopes

        point, self.stalled = start, False
        cost, residuals, slopes = at(point)
        for _ in range(MOST_STEPS):
            gradient = residuals @ slopes + point / sds**2
            step = -np.linalg.solve(slopes.T @ slopes + np.diag(sds**-2.0), gradient)
            if -step @ gradient < SOLVED:
                break
            # Far from the solution a share is flat in c, and a whole step would overshoot.
            step /= max(np.abs(step).max() / 2, 1)
            for halvings in range(8):
                if (tried := at(point + step / 2**halvings))[0] < cost:
                    break
            else:
                at(point)
                break
            point, (cost, residuals, slopes) = point + step / 2**halvings, tried
        else:
            self.stalled = True
        self.left = residuals
        return point, base + (placed * point) @ shapes

    def _expect(self, logs: Floats, basis: Floats | None = None) -> tuple[Floats, list[Floats]]:
        """Each group's shares by segment, and each part's summed covariance of the basis."""
        expected, everyone, covariances = self.held.copy(), self.everyone.copy(), []
        for member, chances, weights in self.parts:
            tilt = weights_of(member @ logs)
            columns = tilt[None] if basis is None else np.vstack([tilt, basis * tilt])
            sums = columns @ chances.T
            norms = sums[0] + 1e-300
            masses = tilt * ((weights / norms) @ chances)
            expected[member] += masses
            everyone += masses
            if basis is not None:
                means = sums[1:] / norms
                covariances.append((basis * masses) @ basis.T - (means * weights) @ means.T)
        self.shares = everyone / everyone.sum()
        return expected / self.totals[:, None], covariances

    def _residuals(self, logs: Floats, groups: Ints, shapes: Floats) -> tuple[Floats, Floats]:
        """In standard errors, and their ``(figure, direction)`` derivatives."""
        count, tied = len(self.goals), np.flatnonzero(self.ties.any(axis=1))
        shares, covariances = self._expect(logs, np.vstack([self.counts, self.ties[tied], shapes]))
        excess = np.einsum("kg,kg->k", self.counts, shares[self.owners]) + self.offsets - self.goals
        masses = np.einsum("kg,kg->k", self.ties, shares[self.owners])
        wanted = excess / (masses + 1e-300)
        above = wanted.clip(*self.above) * (masses > 0)
        slopes = np.zeros((count, len(groups)))
        for (member, _, _), covariance in zip(self.parts, covariances, strict=True):
            moved = covariance[:count, -len(groups) :].copy()
            moved[tied] -= above[tied, None] * covariance[count : count + len(tied), -len(groups) :]
            slopes += moved * np.outer(member[self.owners], member[groups])
        slopes[(masses > 0) & (above == wanted)] = 0
        slopes /= self.totals[self.owners, None]
        return self.root @ (excess - above * masses), self.root @ slopes


def split_parts(
    members: Flags, chances: Floats, weights: Floats
) -> list[tuple[Flags, Floats, Floats]]:
    if (members == members[:, :1]).all():
        return [(members[:, 0], chances, weights)] if len(weights) else []
    packed = np.ascontiguousarray(np.packbits(members, axis=0).T)
    _, first, part = np.unique(
        packed.view(f"V{packed.shape[1]}")[:, 0], return_index=True, return_inverse=True
    )
    return [
        (members[:, row], chances[part == k], weights[part == k]) for k, row in enumerate(first)
    ]
