"""A factor with many levels or a rare one, as predictors of the other latents.

As a nested probit, a rare level mixes slowly, and a middling one among many cannot be placed
narrowly, which flattens the factor's effect. Contrasts are known in every row instead, and the
other latents are a linear regression on them. Contrast ``k`` compares level ``k`` with the later
ones, as nested probit ``k`` would.

Beside contrasts, another column's latent is a mixture of normals, one for each level. `cdf` allows
for that, but a known quantile is imposed as if the mixture were normal. In `correlation`, a
contrast's entries are those of the dummy itself, and so nearer zero than a probit's.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ehql._base.arrays import Floats, Ints

# By default a factor gets contrasts from this many levels on, or with a level under this share.
MANY_LEVELS, RARE = 7, 0.02
# Missing levels are slow to redraw as contrasts. Beyond this share of them, only very many levels
# make up for that.
MOST_MISSING, VERY_MANY_LEVELS = 0.2, 20
# Two factors may share a level, such as "unknown". Adding this share of every level's rows keeps
# their contrasts from being collinear.
RIDGE = 0.002
# A missing level is drawn as if other factors' contrasts were normal, which is far too sharp where
# they are related. The smaller factor then keeps nested probits. This is the canonical correlation,
# beyond chance, from which that happens.
ENTANGLED = 0.25


def contrasted(factors: Mapping[Hashable, Floats], every: bool) -> set[Hashable]:
    """Which of these factors' codes become contrasts: ``every`` one that can, or those in need."""
    counts = {name: level_counts(codes) for name, codes in factors.items()}
    chosen: set[Hashable] = set()
    for name in sorted(factors, key=lambda name: -len(counts[name])):
        wanted = every or _needs_contrasts(counts[name], len(factors[name]))
        if wanted and not any(_entangled(factors[name], factors[other]) for other in chosen):
            chosen.add(name)
    return chosen


def level_counts(codes: Floats) -> Ints:
    return np.bincount(codes[~np.isnan(codes)].astype(np.intp))


def _needs_contrasts(counts: Ints, rows: int) -> bool:
    if counts.sum() < (1 - MOST_MISSING) * rows:
        return len(counts) >= VERY_MANY_LEVELS
    return len(counts) >= MANY_LEVELS or (len(counts) > 2 and counts.min() < RARE * counts.sum())


def _entangled(first: Floats, second: Floats) -> bool:
    """Whether a missing level of one factor would hang on the other's."""
    both = ~np.isnan(first) & ~np.isnan(second)
    if both.all() or not both.any():
        return False
    table = pd.crosstab(first[both], second[both]).to_numpy()
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / both.sum()
    canonical = np.linalg.norm((table - expected) / np.sqrt(expected * both.sum()), 2)
    return bool(canonical > min(ENTANGLED + np.sqrt(table.shape / both.sum()).sum(), 0.9))


@dataclass(frozen=True, eq=False)
class Contrasts:
    """``counts`` are the observed rows of each level, and ``rows`` all those of the table.

    A prior on the correlation would let a rare level's effect be huge, since its contrast is huge.
    So each level gets up to one more row, in which the other latents are zero. Under ``wishart``
    every level's effect then has a prior about as wide as the residual.
    """

    counts: Ints
    rows: int

    @cached_property
    def added(self) -> Floats:
        """The rows that each level gains."""
        return np.maximum(1 - self.counts / self.counts.mean(), 0) + RIDGE * self.counts

    @cached_property
    def values(self) -> Floats:
        """``(contrast, level)``, orthogonal, with a mean of zero and a mean square of one."""
        weights = self.counts * self.rows / self.counts.sum() + self.added
        later = weights[::-1].cumsum()[-2::-1]
        size = len(later)
        raw = np.eye(size, size + 1) * later[:, None]
        raw -= np.triu(np.ones((size, size + 1)), 1) * weights[:-1, None]
        return raw / np.sqrt(raw**2 @ weights / self.rows)[:, None]

    @property
    def padding(self) -> Floats:
        """What the added rows bring to ``Z'Z``."""
        return (self.values * self.added) @ self.values.T
