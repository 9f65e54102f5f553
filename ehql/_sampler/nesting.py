"""A further prior on what the data cannot tell about the levels of a factor.

A later latent of an unordered factor is constrained only in rows where the earlier ones are below
their cuts, so the data say next to nothing of how a factor's own latents are correlated. Nor do
they show a level's effect on a column that is never observed at that level. Left free, those
entries wander and drag the other correlations along. So their partial correlations ``r`` get a
factor ``exp(-n r²/2)``, where the column is observed in ``n`` rows. That makes a factor's levels a
sequence of all but independent probit regressions.

Where the other columns separate a level from the rest, such a regression has no largest slope, and
takes ``C`` near singular. So each gets a factor ``exp(-P_jj/2s²)``, where ``P = C⁻¹`` and
``P_jj - 1`` is the variance of its linear predictor.

The nonignorable columns and their indicators are left out of ``r`` and ``P``, or they would hold
move 4 back.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ehql._arrays import Floats
from ehql._sampler.support import inverse_of

# s². A predictor of this variance already puts most rows' chance of a level under 1% or over 99%,
# and costs half a unit of log density.
PREDICTOR_VARIANCE = 10.0


class Nesting:
    """``groups`` has sets of latents whose ``r`` are held, each with its ``n``.

    ``probits`` are the latents of nested factors, and ``given`` all that ``r`` and ``P`` involve.
    """

    def __init__(
        self, groups: Mapping[tuple[int, ...], int], probits: Sequence[int], given: Sequence[int]
    ) -> None:
        self.given = np.array(given)
        self.ridge = np.isin(self.given, probits) / PREDICTOR_VARIANCE
        self.block = np.ix_(self.given, self.given)
        self.weights = np.zeros((len(given), len(given)))
        for latents, n in groups.items():
            own = np.isin(self.given, latents)
            self.weights[np.ix_(own, own)] = n
        np.fill_diagonal(self.weights, 0)

    def log_density(self, corr: Floats, precision: Floats) -> float:
        """``precision`` is the inverse of ``corr``."""
        precision = self._among_given(corr, precision)
        inverse = 1 / precision.diagonal()
        squares = inverse.dot(self.weights * precision * precision).dot(inverse)
        return -float(squares / 4 + self.ridge.dot(precision.diagonal()) / 2)

    def at(self, corr: Floats, precision: Floats) -> tuple[float, Floats]:
        """The log density, and its gradient by each correlation as in `Prior.gradient`."""
        precision = self._among_given(corr, precision)
        inverse = 1 / precision.diagonal()
        pull = self.weights * precision * inverse * inverse[:, None]
        squares = (pull * precision).sum(axis=1)
        pull.flat[:: len(pull) + 1] = self.ridge - squares * inverse
        gradient = precision.dot(pull).dot(precision)
        if len(gradient) < len(corr):
            among, gradient = gradient, np.zeros_like(corr)
            gradient[self.block] = among
        return -float(squares.sum() / 4 + self.ridge.dot(precision.diagonal()) / 2), gradient

    def mean_weight(self, d: int) -> float:
        """The rows that this prior is worth to the average correlation among ``d`` latents."""
        return float(self.weights.sum()) / (d * (d - 1))

    def _among_given(self, corr: Floats, precision: Floats) -> Floats:
        return precision if len(self.given) == len(corr) else inverse_of(corr[self.block])

    def curvature(self, corr: Floats, j: int) -> Floats:
        """Roughly this factor's precision on the regression of latent ``j``, at unit variance.

        It is ``(d - 1, d - 1)``, and does not depend on row ``j`` of ``corr``.
        """
        others = self.given != j
        given, weights = self.given[others], self.weights[~others].sum(axis=0)[others]
        precision = inverse_of(corr[np.ix_(given, given)])
        slopes = precision @ np.delete(corr[given], j, axis=1)
        return (slopes.T * (weights / precision.diagonal())) @ slopes
