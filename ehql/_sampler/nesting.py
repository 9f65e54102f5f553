"""Identifies an unordered factor's nested probits.

A later latent of a factor is constrained only in rows where the earlier ones are below their
cuts, so the data say next to nothing of how a factor's own latents are correlated. Left free,
those entries wander, drag the factor's other correlations along, and take ``C`` near singular.

So their partial correlations ``r`` get a further prior factor ``exp(-n r²/2)``. That makes the
levels a sequence of all but independent probit regressions on the rest of the table.
"""

from dataclasses import dataclass

import numpy as np

from ehql._arrays import Floats
from ehql.interfaces import Layout


@dataclass(frozen=True, eq=False)
class Nesting:
    """``weights`` is ``n`` for two latents of one nested factor and else 0, or ``None``."""

    weights: Floats | None = None

    def log_density(self, precision: Floats) -> float:
        if self.weights is None:
            return 0.0
        inverse = 1 / precision.diagonal()
        return -float(inverse @ (self.weights * precision**2) @ inverse) / 4

    def gradient(self, precision: Floats) -> Floats | float:
        """By each correlation, as in `Prior.gradient`."""
        if self.weights is None:
            return 0.0
        inverse = 1 / precision.diagonal()
        pull = self.weights * precision * inverse * inverse[:, None]
        pull -= np.diag((pull * precision).sum(axis=1) * inverse)
        return precision @ pull @ precision


def nesting_of(factors: list[tuple[int, ...]], layout: Layout) -> Nesting:
    """``factors`` has the latents of each nested factor."""
    d, n = layout.bins.shape
    weights = np.zeros((d, d))
    for latents in factors:
        weights[np.ix_(latents, latents)] = n
    np.fill_diagonal(weights, 0)
    return Nesting(weights if weights.any() else None)


NO_NESTING = Nesting()
