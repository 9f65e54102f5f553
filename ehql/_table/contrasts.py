"""A factor with many levels, as predictors of the other latents.

Nested probits would give each level a latent that is unconstrained in nearly every row. Those mix
slowly, and cannot place a middling level narrowly, so they flatten the factor's effect. Contrasts
are known in every row instead, and the other latents are a linear regression on them. Contrast
``k`` compares level ``k`` with the later ones, as nested probit ``k`` would.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ehql._arrays import Floats, Ints

# From this many levels on, a factor gets contrasts unless it is in the diagonal orthant.
MANY_LEVELS = 20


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
        """Each level's part of a row."""
        return np.maximum(1 - self.counts / self.counts.mean(), 0)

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
