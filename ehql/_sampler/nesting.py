"""Identifies an unordered factor's nested probits.

A later latent of a factor is constrained only in rows where the earlier ones are below their
cuts, so the data say next to nothing of how a factor's own latents are correlated. Left free,
those entries wander, drag the factor's other correlations along, and take ``C`` near singular.

So their partial correlations ``r`` get a further prior factor ``exp(-n r²/2)``. That makes the
levels a sequence of all but independent probit regressions on the ignorable columns. The
nonignorable columns and their indicators are left out of ``r``, or it would hold move 4 back.
"""

from collections.abc import Sequence

import numpy as np

from ehql._arrays import Floats


class Nesting:
    """``factors`` has each nested factor's latents, and ``given`` all that ``r`` involves."""

    def __init__(self, factors: Sequence[Sequence[int]], given: Sequence[int], n: int) -> None:
        self.given = np.array(given)
        self.block = np.ix_(self.given, self.given)
        self.weights = np.zeros((len(given), len(given)))
        for latents in factors:
            own = np.isin(self.given, latents)
            self.weights[np.ix_(own, own)] = n
        np.fill_diagonal(self.weights, 0)

    def log_density(self, corr: Floats) -> float:
        precision = np.linalg.inv(corr[self.block])
        inverse = 1 / precision.diagonal()
        return -float(inverse @ (self.weights * precision**2) @ inverse) / 4

    def gradient(self, corr: Floats) -> Floats:
        """By each correlation, as in `Prior.gradient`."""
        precision = np.linalg.inv(corr[self.block])
        inverse = 1 / precision.diagonal()
        pull = self.weights * precision * inverse * inverse[:, None]
        pull -= np.diag((pull * precision).sum(axis=1) * inverse)
        result = np.zeros_like(corr)
        result[self.block] = precision @ pull @ precision
        return result

    def curvature(self, corr: Floats, j: int) -> Floats:
        """Roughly this factor's precision on the regression of latent ``j``, at unit variance.

        It is ``(d - 1, d - 1)``, and does not depend on row ``j`` of ``corr``.
        """
        others = self.given != j
        given, weights = self.given[others], self.weights[~others].sum(axis=0)[others]
        precision = np.linalg.inv(corr[np.ix_(given, given)])
        slopes = precision @ np.delete(corr[given], j, axis=1)
        return (slopes.T * (weights / precision.diagonal())) @ slopes
