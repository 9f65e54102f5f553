"""The statistics that a predictive check compares between a table and its replicates.

Below, y is a checked column, x another, and r is 1 where y is missing. The shape statistics use
normal scores, among the rows that have both columns, and are on the scale of a correlation.

    mean                     the mean of y, overall and at each level of x
    share                    the share of y at or below its observed 10, 50 and 90% points
    correlation              Pearson's, of the values
    curvature                the partial correlation of y with x², given x
    reverse curvature        that of x with y², given y
    spread                   Cov(e², x) / √2, for the standardised residual e of y on x
    tail spread              Cov(e², x²) / 2
    missingness curvature    the partial correlation of r with x², given x
    missingness interaction  that of r with the product of two columns, given both
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ehql._base.arrays import Flags, Floats, Ints
from ehql._table.variable import Variable

COMBINED = "(the others combined)"
FEWEST_ROWS = 20
# A column has a shape to check if at least this share lies outside its two commonest values.
SHAPED = 0.1
INTERACTING = 5
# The powers of this many rows stay in the cache.
BLOCK = 1024


@dataclass(frozen=True, eq=False)
class Coding:
    """A cell is coded as a position in ``numbers``, the column's distinct observed ones.

    ``values`` and ``scores`` are what each stands for, and ``shares`` how common it is. The
    missingness of a ``selected`` column is checked too.
    """

    variable: Variable
    numbers: Floats
    shares: Floats
    values: Floats
    scores: Floats
    selected: bool

    @classmethod
    def of(cls, variable: Variable, observed: Floats, selected: bool = False) -> "Coding":
        numbers, counts = np.unique(observed, return_counts=True)
        shares = counts / len(observed)
        scores = ndtri(np.cumsum(shares) - shares / 2)
        return cls(variable, numbers, shares, variable.codec.magnitudes(numbers), scores, selected)

    @property
    def shaped(self) -> bool:
        return 1 - np.sort(self.shares)[-2:].sum() >= SHAPED

    def codes(self, numbers: Floats) -> Ints:
        return np.minimum(np.searchsorted(self.numbers, numbers), len(self.numbers) - 1)

    def nearest(self, numbers: Floats) -> Ints:
        """The codes of numbers that may not have been observed."""
        return np.searchsorted(self.numbers[:-1] / 2 + self.numbers[1:] / 2, numbers)


@dataclass(frozen=True)
class Label:
    """What a statistic is of. ``unit`` is the gap in it that is worth a correlation of 1."""

    column: Hashable
    statistic: str
    against: Hashable = None
    level: Hashable = None
    unit: float = 1.0


class Compared(NamedTuple):
    """Statistics of the data, their ``(replicate, statistic)`` values, and the rows behind each."""

    labels: list[Label]
    observed: Floats
    replicated: Floats
    rows: Floats


class Statistics:
    """All the statistics of one fit, for any table of its columns.

    The ``ordered`` codings come before the ``factors`` in a table's ``(column, row)`` arrays,
    and the first ``targets`` are checked. ``correlation`` is that of the ordered columns'
    latents, and ``relevance`` is each one's ``(target, column)`` tie to a target or its holes.
    """

    def __init__(
        self,
        ordered: list[Coding],
        factors: list[Coding],
        targets: int,
        correlation: Floats,
        relevance: Floats,
    ) -> None:
        self.ordered, self.codings, self.targets = ordered, ordered + factors, targets
        self.shaped = np.array([coding.shaped for coding in ordered])
        self.centres = np.array([coding.values @ coding.shares for coding in ordered])
        # hypot takes no squares, which a column of extreme size would overflow or lose.
        spreads = [
            np.hypot.reduce((coding.values - centre) * np.sqrt(coding.shares))
            for coding, centre in zip(ordered, self.centres, strict=True)
        ]
        self.spreads = np.where(np.greater(spreads, 0), spreads, 1.0)
        self.standardised = [
            (coding.values - self.centres[j]) / self.spreads[j] for j, coding in enumerate(ordered)
        ]
        self.levelled = [k for k, c in enumerate(self.codings) if _has_levels(c)]
        self.marks = [
            np.unique(np.searchsorted(np.cumsum(coding.shares), [0.1, 0.5, 0.9]))
            for coding in ordered[:targets]
        ]
        # The best linear predictor of a target gathers evidence that no one column holds.
        precision = np.linalg.inv(correlation)[:targets]
        self.weights = -precision / np.diag(precision)[:, None]
        np.fill_diagonal(self.weights, 0.0)
        self.pairs = []
        for t in range(targets):
            near = [k for k in np.argsort(-relevance[t], kind="stable") if k != t][:INTERACTING]
            self.pairs.append(list(combinations(sorted(near), 2)))

    def __call__(self, codes: Ints, seen: Flags) -> tuple[Floats, Floats]:
        """Each statistic in the order of `labels`, and the rows that it rests on."""
        with np.errstate(all="ignore"):
            parts = [np.broadcast_arrays(*part[1:]) for part in self._blocks(codes, seen, False)]
        values, rows = (np.concatenate([np.ravel(part[k]) for part in parts]) for k in (0, 1))
        return values, rows

    def labels(self, codes: Ints, seen: Flags) -> list[Label]:
        with np.errstate(all="ignore"):
            blocks = list(self._blocks(codes[:, :1], seen[:, :1], True))
        return [label for block in blocks for label in block[0]]

    def _blocks(self, codes: Ints, seen: Flags, named: bool) -> Iterator[tuple]:
        """Labels (only if ``named``), values and row counts, a kind of statistic at a time."""
        k, targets = len(self.ordered), self.targets
        present = np.ones((k + targets, codes.shape[1]))
        present[:k] = seen[:k]
        scores, values = np.empty_like(present), np.empty_like(present[:k])
        for j, coding in enumerate(self.ordered):
            np.multiply(coding.scores.take(codes[j]), present[j], out=scores[j])
            np.multiply(self.standardised[j].take(codes[j]), present[j], out=values[j])
        scores[k:] = self.weights @ scores[:k]
        absent, leading = 1 - present[:targets], present[:targets]
        raw = _Moments(_power_sums(values, present[:k], values[:targets], leading, 2))
        ys = np.vstack([scores[:targets], absent]), np.vstack([leading, present[k:]])
        shape, holes = map(_Moments, np.split(_power_sums(scores, present, *ys, 4), 2, axis=2))

        names = [coding.variable.name for coding in self.ordered] + [COMBINED] * targets
        others = ~np.eye(targets, k, dtype=bool)
        partners = np.hstack([others, np.eye(targets, dtype=bool) * (k > 2)])
        curved = partners & np.append(self.shaped, [self.shaped.sum() > 1] * targets)
        own = self.shaped[:targets, None]
        holed = np.array([[c.selected] for c in self.ordered[:targets]])
        numeric = np.array([not _has_levels(coding) for coding in self.ordered])
        for statistic, moments, table, where in (
            ("correlation", raw, raw(1, 1), others & numeric),
            ("curvature", shape, shape.curvature(), curved),
            ("reverse curvature", shape, shape.curvature(reverse=True), curved & own),
            ("spread", shape, shape.spread(1), partners & own),
            ("tail spread", shape, shape.spread(2), curved & own),
            ("missingness curvature", holes, holes.curvature(), curved & holed),
        ):
            places = np.argwhere(where) if named else ()
            labels = [Label(names[t], statistic, names[j]) for t, j in places]
            yield labels, table[where], moments.rows[where]
        for t in range(targets):
            yield from self._means(t, values[t], codes, seen, named)
            for a, b in self.pairs[t] if holed[t, 0] else ():
                both = seen[a] & seen[b]
                label = Label(names[t], "missingness interaction", f"{names[a]} × {names[b]}")
                yield [label], _interaction(scores[a], scores[b], absent[t], both), both.sum()

    def _means(self, t: int, y: Floats, codes: Ints, seen: Flags, named: bool) -> Iterator[tuple]:
        target, centre, spread = self.ordered[t], self.centres[t], self.spreads[t]
        name, count = target.variable.name, seen[t].sum()
        yield [Label(name, "mean", unit=spread)], centre + spread * (y.sum() / count), count
        for mark in self.marks[t][self.marks[t] < len(target.numbers) - 1]:
            labels = []
            if named:
                share = target.shares[: mark + 1].sum()
                unit = np.sqrt(share * (1 - share))
                labels = [Label(name, "share", None, _shown(target)[mark], unit)]
            yield labels, (seen[t] & (codes[t] <= mark)).sum() / count, count
        for j in self.levelled:
            if j != t:
                other, both = self.codings[j], seen[t] & seen[j]
                counts = np.bincount(codes[j], both, len(other.numbers))
                sums = np.bincount(codes[j], y * both, len(other.numbers))
                units = spread * np.sqrt(1 / np.minimum(other.shares, 0.5) - 1)
                levels = zip(_shown(other), units, strict=True) if named else ()
                labels = [Label(name, "mean", other.variable.name, *level) for level in levels]
                yield labels, centre + spread * (sums / counts), counts


def _has_levels(coding: Coding) -> bool:
    return coding.variable.kind in ("binary", "ordinal", "categorical")


def _shown(coding: Coding) -> list:
    return coding.variable.codec.values(coding.numbers).tolist()


def _powers(x: Floats, present: Floats, highest: int) -> Floats:
    """``(power, column, row)``, and zero where a cell is missing."""
    powers = np.empty((highest + 1, *x.shape))
    powers[0] = present
    for p in range(highest):
        np.multiply(powers[p], x, out=powers[p + 1])
    return powers


def _power_sums(x: Floats, has_x: Floats, y: Floats, has_y: Floats, highest: int) -> Floats:
    """``Σ xᵖ yᵠ`` over the rows that have both, as ``(p, q, y, x)``."""
    sums = np.zeros(((highest + 1) * len(x), (highest + 1) * len(y)))
    for start in range(0, x.shape[1], BLOCK):
        rows = np.s_[:, start : start + BLOCK]
        left, right = _powers(x[rows], has_x[rows], highest), _powers(y[rows], has_y[rows], highest)
        sums += left.reshape(len(sums), -1) @ right.reshape(sums.shape[1], -1).T
    return sums.reshape(highest + 1, len(x), highest + 1, len(y)).transpose(0, 2, 3, 1)


class _Moments:
    """``E[xᵖ yᵠ]`` of each ``(y, x)`` pair of `_power_sums`, with both standardised."""

    def __init__(self, sums: Floats) -> None:
        self.rows, raw = sums[0, 0], sums / sums[0, 0]
        self.table = _standardised(_standardised(raw).swapaxes(0, 1)).swapaxes(0, 1)

    def __call__(self, p: int, q: int) -> Floats:
        return self.table[p, q]

    def curvature(self, reverse: bool = False) -> Floats:
        m = self.table.swapaxes(0, 1) if reverse else self.table
        left = (m[4, 0] - 1 - m[3, 0] ** 2) * (1 - m[1, 1] ** 2)
        return (m[2, 1] - m[1, 1] * m[3, 0]) / np.sqrt(left)

    def spread(self, p: int) -> Floats:
        m, r = self.table, self(1, 1)
        product = (m[p, 2] - 2 * r * m[p + 1, 1] + r**2 * m[p + 2, 0]) / (1 - r**2)
        return (product - m[p, 0]) / np.sqrt(2 * p)


def _standardised(raw: Floats) -> Floats:
    """Moments with the variable of the first axis centred and scaled."""
    mean = raw[1, 0]
    sd = np.sqrt(raw[2, 0] - mean**2)
    return np.array(
        [
            sum(comb(p, i) * raw[i] * (-mean) ** (p - i) for i in range(p + 1)) / sd**p
            for p in range(len(raw))
        ]
    )


def _interaction(a: Floats, b: Floats, r: Floats, both: Flags) -> float:
    table = np.array([np.ones_like(a), a, b, a * b, r])
    if not both.all():
        table *= both
    gram = table @ table.T
    for _ in range(3):
        gram = gram[1:, 1:] - np.outer(gram[1:, 0], gram[0, 1:]) / gram[0, 0]
    # Two rare flags that never meet leave their product nothing of its own.
    return gram[0, 1] / np.sqrt(gram[0, 0] * gram[1, 1]) if gram[0, 0] > 1e-6 else np.nan
