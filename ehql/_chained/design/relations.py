"""A quick look at how the columns go together, under a joint normal model of some rows.

It only ranks predictors, and finds the columns that nearly determine each other.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ehql._base.arrays import Flags, Floats, Ints
from ehql._chained.design.coding import Coding

MOST_ROWS, SWEEPS = 4000, 6
# This caps a squared partial correlation near 0.99, and keeps a wide table's matrix invertible.
RIDGE = 0.003


@dataclass(frozen=True, eq=False)
class Relations:
    """Squared partial correlations, each ``(column, ...)`` in the order of ``names``.

    ties
        With each column.
    slopes
        With each of the ``terms``, which are a row of the inputs and any level of it.
    curvatures
        With each column's square.
    """

    names: dict[Hashable, int]
    terms: dict[tuple[int, float | None], int]
    ties: Floats
    slopes: Floats
    curvatures: Floats

    def tie(self, first: Hashable, second: Hashable) -> float:
        return float(self.ties[self.names[first], self.names[second]])


def relate(
    codings: Sequence[Coding],
    inputs: Floats,
    blank: Mapping[Hashable, Flags],
    rng: np.random.Generator,
) -> Relations:
    """``inputs`` has any values in the ``blank`` cells."""
    n = inputs.shape[1]
    rows = np.arange(n) if n <= MOST_ROWS else rng.integers(n, size=MOST_ROWS)
    sample = inputs[:, rows]
    terms = [(k, c.first, level) for k, c in enumerate(codings) for level in _levels(c, sample)]
    owners = np.array([k for k, _, _ in terms], dtype=np.intp)
    groups = [np.flatnonzero(owners == k) for k in range(len(codings))]
    holes = [np.flatnonzero(blank[coding.name][rows]) for coding in codings]
    member = (owners == np.arange(len(codings))[:, None]).astype(float)
    ties = np.zeros((len(codings),) * 2)
    # A sum shows in the values themselves, and most else better in their normal scores.
    for raw in (True, False) if any(coding.own > 1 for coding in codings) else (False,):
        table = np.array(
            [
                sample[first + raw * (codings[k].own - 1)]
                if level is None
                else sample[first] == level
                for k, first, level in terms
            ],
            dtype=float,
        ).T
        table = np.ascontiguousarray(_standardised(table))
        precision = _fill(table, groups, holes, rng)
        whitened = precision.copy()
        for group in groups:
            whitened[group] = np.linalg.solve(
                np.linalg.cholesky(precision[np.ix_(group, group)]), whitened[group]
            )
        slopes = member @ whitened**2 / precision.diagonal()
        for group in groups:
            whitened[:, group] = np.linalg.solve(
                np.linalg.cholesky(precision[np.ix_(group, group)]), whitened[:, group].T
            ).T
        ties = np.maximum(ties, member @ whitened**2 @ member.T)
    residuals, squares = _standardised(table @ precision), _standardised(table**2)
    curvatures = member @ (residuals.T @ squares / len(rows)) ** 2 @ member.T
    return Relations(
        {coding.name: k for k, coding in enumerate(codings)},
        {(first, level): t for t, (_, first, level) in enumerate(terms)},
        np.minimum(ties, 1 - RIDGE),
        slopes,
        curvatures,
    )


def _levels(coding: Coding, sample: Floats) -> Sequence[float | None]:
    """A factor's commonest level is left out, since the others imply it."""
    if len(coding.levels) < 2:
        return [*coding.levels.tolist()] or [None]
    counts = (sample[coding.first] == coding.levels[:, None]).sum(axis=1)
    return np.delete(coding.levels, counts.argmax()).tolist()


def _standardised(table: Floats) -> Floats:
    spread = table.std(axis=0)
    return (table - table.mean(axis=0)) / np.where(spread > 1e-9, spread, 1)


def _fill(
    table: Floats, groups: Sequence[Ints], holes: Sequence[Ints], rng: np.random.Generator
) -> Floats:
    """Impute in place, and return the precision."""
    rows, size = table.shape
    ridge = (RIDGE + (size / rows) ** 2) * np.eye(size)
    incomplete = [(group, here) for group, here in zip(groups, holes, strict=True) if len(here)]
    for _ in range(SWEEPS if incomplete else 0):
        precision = np.linalg.inv(table.T @ table / rows + ridge)
        for group, here in incomplete:
            covariance = np.linalg.inv(precision[group[:, None], group])
            noise = rng.standard_normal((len(here), len(group))) @ np.linalg.cholesky(covariance).T
            table[here[:, None], group] += noise - table[here] @ precision[:, group] @ covariance
    return np.linalg.inv(table.T @ table / rows + ridge)
