"""A further prior, on what the data cannot tell. ``P`` is ``C⁻¹``.

A later latent of a nested factor is constrained only in rows where the earlier ones are below
their cuts, so the data say next to nothing of how a factor's own latents are correlated. Left free,
those entries wander and drag the other correlations along. So their partial correlations ``r`` get
a factor ``exp(-n r²/2)``, where the factor is observed in ``n`` rows. That makes the levels a
sequence of all but independent probit regressions.

Two sets of latents whose relation is `Unseen` get the same. Their ``r²`` is the sum of their
squared partial canonical correlations, ``tr(P_aa⁻¹ P_ab P_bb⁻¹ P_ba)``.

Where the other columns separate a level from the rest, its regression has no largest slope, and
takes ``C`` near singular. So each nested probit gets a factor ``exp(-P_jj/2s²)``: ``P_jj - 1`` is
the variance of its linear predictor.

The nonignorable columns and their indicators are left out of ``P``, or they would hold move 4 back.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ehql._base.arrays import Floats, Ints
from ehql._copula.encoding.unseen import Unseen
from ehql.interfaces.matrices import inverse_of

# s². A predictor of this variance already puts most rows' chance of a level under 1% or over 99%,
# and costs half a unit of log density.
PREDICTOR_VARIANCE = 10.0


class IdentifyingPrior:
    """``factors`` has each nested factor's latents and ``n``. ``given`` are those in ``P``."""

    def __init__(
        self,
        factors: Mapping[tuple[int, ...], int],
        given: Sequence[int],
        unseen: Sequence[Unseen] = (),
    ) -> None:
        self.given = np.array(given)
        self.block = np.ix_(self.given, self.given)
        self.weights, self.ridge = np.zeros((len(given), len(given))), np.zeros(len(given))
        for latents, n in factors.items():
            own = self._places(latents)
            self.weights[np.ix_(own, own)], self.ridge[own] = n, 1 / PREDICTOR_VARIANCE
        np.fill_diagonal(self.weights, 0)
        # Every pair that is held, as if each were held by itself.
        self.rough = self.weights.copy()
        self.sets: list[tuple[tuple[Ints, Ints], int, int]] = []
        for entry in unseen:
            a, b = self._places(entry.first), self._places(entry.second)
            both = np.concatenate([a, b])
            self.sets.append(((both[:, None], both), len(a), entry.rows))
            self.rough[np.ix_(a, b)] = self.rough[np.ix_(b, a)] = entry.rows

    def log_density(self, corr: Floats, precision: Floats) -> float:
        """``precision`` is the inverse of ``corr``."""
        return self._evaluate(self._among_given(corr, precision))[0]

    def at(self, corr: Floats, precision: Floats) -> tuple[float, Floats]:
        """The log density, and its gradient by each correlation as in `Prior.gradient`."""
        precision = self._among_given(corr, precision)
        log_density, pull = self._evaluate(precision)
        gradient = precision.dot(pull).dot(precision)
        if len(gradient) < len(corr):
            among, gradient = gradient, np.zeros_like(corr)
            gradient[self.block] = among
        return log_density, gradient

    def mean_weight(self, d: int) -> float:
        """The rows that this prior is worth to the average correlation among ``d`` latents."""
        return float(self.rough.sum()) / (d * (d - 1))

    def curvature(self, corr: Floats, j: int) -> Floats:
        """Roughly this prior's precision on the regression of latent ``j``, at unit variance.

        It is ``(d - 1, d - 1)``, and does not depend on row ``j`` of ``corr``.
        """
        others = self.given != j
        given, weights = self.given[others], self.rough[~others].sum(axis=0)[others]
        precision = inverse_of(corr[np.ix_(given, given)])
        slopes = precision @ np.delete(corr[given], j, axis=1)
        return (slopes.T * (weights / precision.diagonal())) @ slopes

    def _places(self, latents: Sequence[int]) -> Ints:
        return np.flatnonzero(np.isin(self.given, latents))

    def _among_given(self, corr: Floats, precision: Floats) -> Floats:
        return precision if len(self.given) == len(corr) else inverse_of(corr[self.block])

    def _evaluate(self, precision: Floats) -> tuple[float, Floats]:
        """The log density, and -2 times its derivative by ``P``."""
        inverse = 1 / precision.diagonal()
        pull = self.weights * precision * inverse * inverse[:, None]
        squares = (pull * precision).sum(axis=1)
        pull.flat[:: len(pull) + 1] = self.ridge - squares * inverse
        deviance = squares.sum() / 2 + self.ridge.dot(precision.diagonal())
        for block, size, n in self.sets:
            # r² is tr(DXDX)/2, where X has P_ab and P_ba, and D the inverses of P_aa and P_bb.
            own, a, b = precision[block], slice(size), slice(size, None)
            scaling = np.zeros_like(own)
            scaling[a, a], scaling[b, b] = inverse_of(own[a, a]), inverse_of(own[b, b])
            own[a, a] = own[b, b] = 0
            scaled = scaling.dot(own)
            across = scaled.dot(scaling)
            deviance += n * np.vdot(across, own) / 2
            pull[block] += n * (across - scaled.dot(across))
        return -float(deviance) / 2, pull
