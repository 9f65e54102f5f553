"""Finds sets of columns with a linear relation that is all but exact, in spite of some bad rows.

Trying every set would take exponential time. Instead the columns in such a relation show in the
inverse of a correlation matrix, and stepwise regression then finds the fewest that give it.
"""

from collections.abc import Iterator

import numpy as np

from ehql._base.arrays import Flags, Floats, Ints

# A relation may leave this share of a column's variance to rounding.
UNEXPLAINED = 0.02
# Added to the diagonal, so that an exact relation can be inverted. It is the finest that is seen.
RIDGE = 1e-10
# The farthest rows are set aside, so many times over. They must include any bad ones.
TRIMMED, TRIMMINGS = 0.12, 3
# A set needs this many complete rows beyond two a column, and uses no more than the most.
SPARE_ROWS, MOST_ROWS = 10, 400
# The most columns that are looked at together, which bounds the terms of a sum.
MOST_COLUMNS = 32
# In a wide table, the search ends after so many columns in a row that are in no relation.
PATIENCE = 12


class Search:
    """Over the columns of ``values``, ``(row, column)``, with NaN where one is missing.

    Each relation that it yields has a column that is ``wanted``.
    """

    def __init__(self, values: Floats, wanted: Flags) -> None:
        self.wanted = wanted
        self.seen = np.isfinite(values)
        # In these units no square overflows.
        self.units = np.abs(np.where(self.seen, values, 0)).max(axis=0).clip(min=1e-300)
        self.values = values / self.units
        self.active = self.seen.sum(axis=0) >= 6 + SPARE_ROWS
        self.idle = 0

    def settle(self, column: int) -> None:
        """Take out a column that others give, so that their relation is not found again."""
        self.active[column], self.idle = False, 0

    def __iter__(self) -> Iterator[tuple[Ints, Floats]]:
        """Columns, and weights under which their sum is nearly constant."""
        for group in self._groups():
            rows = np.flatnonzero(self.seen[:, group].all(axis=1))[:MOST_ROWS]
            correlation, spreads = _trimmed(self.values[np.ix_(rows, group)])
            untried = self.wanted[group]
            while (live := np.flatnonzero(self.active[group] & (spreads > 0))).size > 2:
                among = correlation[np.ix_(live, live)]
                left = np.where(untried[live], 1 / np.linalg.inv(among).diagonal(), 1)
                if left[target := int(left.argmin())] > UNEXPLAINED:
                    break
                members, weights = _fewest(among, target, 2 * left[target] + 100 * RIDGE)
                places = live[members]
                untried[places[0]] = False
                yield group[places], weights / spreads[places] / self.units[group[places]]

    def _groups(self) -> Iterator[Ints]:
        """All the columns if enough rows are complete, and otherwise each one's nearest."""
        columns = np.flatnonzero(self.active)
        if len(columns) < 3 or not self.wanted[columns].any():
            return
        seen = self.seen[:, columns]
        if len(columns) <= MOST_COLUMNS and seen.all(axis=1).sum() >= _needed(len(columns)):
            yield columns
            return
        precision = _rough_precision(np.where(seen, self.values[:, columns], np.nan))
        closeness = np.abs(precision) / np.sqrt(precision.diagonal())
        done = set()
        for target in np.argsort(-precision.diagonal()):
            if self.idle >= PATIENCE:
                return
            if not (self.active & self.wanted)[columns[target]]:
                continue
            group, rows = [target], seen[:, target]
            for other in np.argsort(-closeness[target])[: 2 * MOST_COLUMNS]:
                if other != target and self.active[columns[other]] and len(group) < MOST_COLUMNS:
                    both = rows & seen[:, other]
                    if np.count_nonzero(both) >= _needed(len(group) + 1):
                        group, rows = [*group, other], both
            if len(group) > 2 and frozenset(group) not in done:
                done.add(frozenset(group))
                self.idle += 1
                yield columns[group]


def _needed(columns: int) -> int:
    return 2 * columns + SPARE_ROWS


def _rough_precision(values: Floats) -> Floats:
    """With means for the missing values, and outliers drawn in. It only ranks the columns."""
    for _ in range(2):
        values = values - np.nanmean(values, axis=0)
        values = (values / np.nanstd(values, axis=0).clip(min=1e-300)).clip(-3, 3)
    filled = np.nan_to_num(values)
    filled /= np.linalg.norm(filled, axis=0).clip(min=1e-300)
    # There may be more columns than rows.
    ridge = 0.01 + 0.1 * filled.shape[1] / len(filled)
    return np.linalg.inv(filled.T @ filled + ridge * np.eye(filled.shape[1]))


def _trimmed(values: Floats) -> tuple[Floats, Floats]:
    """The correlations and spreads of the rows that lie nearest, by Mahalanobis distance."""
    kept, count = values, len(values) - int(TRIMMED * len(values))
    for trimming in range(TRIMMINGS + 1):
        centre = kept.mean(axis=0)
        spreads = np.sqrt(np.square(kept - centre).sum(axis=0))
        spreads[spreads < 1e-12] = 0
        scale = np.where(spreads > 0, spreads, np.inf)
        scores = (kept - centre) / scale
        correlation = scores.T @ scores
        np.fill_diagonal(correlation, 1 + RIDGE)
        if trimming < TRIMMINGS:
            scores = (values - centre) / scale
            distances = (scores @ np.linalg.inv(correlation) * scores).sum(axis=1)
            kept = values[np.argsort(distances)[:count]]
    return correlation, spreads


def _fewest(correlation: Floats, target: int, allowed: float) -> tuple[list[int], Floats]:
    """The target, and few others that leave no more of its variance than is ``allowed``."""
    rest, members = correlation.copy(), [target]
    while rest[target, target] > allowed and len(members) < len(rest):
        gains = rest[target] ** 2 / rest.diagonal().clip(min=RIDGE)
        gains[members] = -1
        members.append(best := int(gains.argmax()))
        rest -= np.outer(rest[best], rest[best]) / max(rest[best, best], RIDGE)
    while True:
        inputs = members[1:]
        inverse = np.linalg.inv(correlation[np.ix_(inputs, inputs)])
        slopes = inverse @ correlation[inputs, target]
        left = correlation[target, target] - slopes @ correlation[inputs, target]
        losses = slopes**2 / inverse.diagonal()
        if len(inputs) == 1 or left + losses.min() > allowed:
            return members, np.r_[-1, slopes]
        del members[1 + int(losses.argmin())]
