"""Unconstrained coordinates for move 4, with their Jacobians."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import ndtr, ndtri

from ehql._base.arrays import Floats
from ehql.interfaces import CutPrior
from ehql.interfaces.cuts import normal_density
from ehql.interfaces.matrices import LARGEST_PARTIAL

# The power in `partial_of`. It leaves r = v to within 0.2% up to 0.9.
BEND = 32


def partial_of(v: float) -> tuple[float, float]:
    """``r`` and ``dr/dv``. This is the identity, but for bending near ±1 to stay inside.

    The ridge of a strongly selected column is straight in ``r``. In ``artanh r`` it is curved
    enough to trap a Hamiltonian step at its far end.
    """
    squeeze = (1 + v**BEND) ** (-1 / BEND)
    return LARGEST_PARTIAL * v * squeeze, LARGEST_PARTIAL * squeeze ** (BEND + 1)


@dataclass(frozen=True, eq=False)
class CutPoint:
    """Cuts, their derivative by the logits, and the logits' log prior with its gradient."""

    cuts: Floats
    jacobian: Floats
    log_prior: float
    gradient: Floats


class CutLogits:
    """Free cuts as log ratios of the probabilities of the gaps between two pins.

    The Dirichlet(1) prior and the Jacobian together give the log density ``Σ log(gap)``.
    """

    def __init__(self, prior: CutPrior) -> None:
        self.prior = prior
        pins = np.flatnonzero(~prior.free)
        self.segment = np.repeat(np.arange(len(pins) - 1), np.diff(pins))
        start = np.diff(ndtr(prior.start))
        self.mass = np.diff(ndtr(prior.start[pins]))[self.segment]
        # The widest gap is the best determined, so it is each segment's reference.
        references = np.array([a + np.argmax(start[a:b]) for a, b in pairwise(pins)])
        self.moving = np.setdiff1d(np.arange(len(start)), references)
        self.reference = references[self.segment[self.moving]]
        self.together = (self.segment[:, None] == self.segment).astype(float)
        self.beside = self.together[:, self.moving]
        self.own = np.eye(len(start))[:, self.moving]
        self.cumulative = np.tri(len(start) + 1, len(start), -1)
        self.across = self.cumulative[prior.spans[:, 1]] - self.cumulative[prior.spans[:, 0]]
        self.size = len(self.moving)

    def of(self, cuts: Floats) -> Floats:
        gaps = np.log(np.maximum(np.diff(ndtr(cuts)), 1e-300))
        return gaps[self.moving] - gaps[self.reference]

    def at(self, logits: Floats) -> CutPoint:
        weight = np.exp(self.own @ logits)
        share = weight / (self.together @ weight)
        gaps = share * self.mass
        relative = self.own - self.beside * share[self.moving]
        by_logits = gaps[:, None] * relative
        free = self.prior.free
        cuts = np.where(free, ndtri(self.cumulative @ gaps), self.prior.start)
        slope = free / normal_density(np.where(free, cuts, 0.0))
        log_prior, gradient = float(np.log(gaps).sum()), relative.sum(axis=0)
        if len(self.across):
            masses = self.across @ gaps
            log_prior += self.prior.weights @ np.log(masses)
            gradient += (self.prior.weights / masses) @ self.across @ by_logits
        return CutPoint(cuts, slope[:, None] * (self.cumulative @ by_logits), log_prior, gradient)

    def outside_information(self, point: CutPoint) -> Floats:
        """The Fisher information about the logits in an outside sample."""
        by_logits = normal_density(point.cuts)[:, None] * point.jacobian
        lower, upper = self.prior.spans.T
        scores = (by_logits[upper] - by_logits[lower]) / np.diff(ndtr(point.cuts)[self.prior.spans])
        return (scores.T * np.maximum(self.prior.weights, 0)) @ scores


class PairRegressions:
    """Two rows of ``C`` as probit regressions on the other latents ``x``, whose matrix is ``A``.

    Coordinates are ``γ`` for each of the two latents, and ``v``. A latent's residual standard
    deviation is ``σ = (1 + γ'Aγ)^(-1/2)``, its regression is ``β = σγ``, and the partial
    correlation is ``r = partial_of(v)``. With ``m`` latents in ``x``, the Jacobian to ``C`` is
    proportional to ``(σ_y σ_r)^(m + 3) dr/dv``.
    """

    def __init__(self, corr: Floats, pair: tuple[int, int]) -> None:
        self.corr, self.pair = corr, np.array(pair)
        self.rest = np.delete(np.arange(len(corr)), pair)
        self.others = corr[np.ix_(self.rest, self.rest)]

    def current(self) -> Floats:
        cross = self.corr[np.ix_(self.rest, self.pair)]
        beta = np.linalg.solve(self.others, cross)
        residual = self.corr[np.ix_(self.pair, self.pair)] - cross.T @ beta
        scales = np.sqrt(residual.diagonal())
        ratio = np.clip(residual[0, 1] / scales.prod() / LARGEST_PARTIAL, -1 + 1e-12, 1 - 1e-12)
        return np.append((beta / scales).T, ratio / (1 - ratio**BEND) ** (1 / BEND))

    def scales(self, gamma: Floats) -> tuple[Floats, Floats]:
        """Both ``σ``, and the ``(2, m)`` derivative of each ``log σ`` by its own ``γ``."""
        pulled = gamma @ self.others
        variance = 1 / (1 + (pulled * gamma).sum(axis=1))
        return np.sqrt(variance), -variance[:, None] * pulled

    def log_jacobian(self, scales: Floats, shrink: Floats, v: float) -> tuple[float, Floats, float]:
        """The log Jacobian to ``C``, and its derivatives by ``γ`` and by ``v``."""
        power = len(self.rest) + 3
        value = power * np.log(scales).sum() + np.log(partial_of(v)[1])
        return value, power * shrink, -(BEND + 1) * v ** (BEND - 1) / (1 + v**BEND)

    def matrix(self, gamma: Floats, scales: Floats, rho: float) -> Floats:
        corr = self.corr.copy()
        rows = scales[:, None] * gamma @ self.others
        for j, row in zip(self.pair, rows, strict=True):
            corr[j, self.rest] = corr[self.rest, j] = row
        y, r = self.pair
        corr[y, r] = corr[r, y] = scales[1] * (rows[0] @ gamma[1] + scales[0] * rho)
        return corr

    def pull_back(self, gradient: Floats, gamma: Floats, corr: Floats) -> tuple[Floats, float]:
        """Turn a gradient by the correlations into one by ``γ``, and by ``r``."""
        scales, shrink = self.scales(gamma)
        y, r = self.pair
        block = np.ix_(self.pair, self.rest)
        by_row, by_pair = gradient[block], gradient[y, r]
        by_scale = (by_row * corr[block]).sum(axis=1) + by_pair * corr[y, r]
        direct = scales[:, None] * (by_row @ self.others + by_pair * corr[block][::-1])
        return direct + by_scale[:, None] * shrink, float(by_pair * scales.prod())
