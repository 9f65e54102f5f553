"""Standard normal intervals, for the moves that run in NumPy. ``ends`` is ``(2, cell)``."""

import numpy as np
from scipy.special import ndtr, ndtri

from ehql._base.arrays import Floats

# Quantiles stay this far inside (0, 1), so that an infinite end is never reached.
LEAST_QUANTILE = 1e-12


def mirrored(ends: Floats) -> tuple[Floats, Floats]:
    """The sign that puts each interval in the lower tail, which keeps digits, and ``Φ`` there."""
    side = np.copysign(1.0, -ends[0] - ends[1])
    return side, ndtr(side * ends)


def point_at(side: Floats, levels: Floats, weights: Floats) -> Floats:
    """The quantile ``u`` of each `mirrored` interval. ``weights`` are ``1 - u`` and ``u``."""
    return side * ndtri(levels[0] * weights[0] + levels[1] * weights[1])


def weights_of(ends: Floats, points: Floats) -> Floats:
    """The inverse of `point_at`."""
    side, levels = mirrored(ends)
    gaps = np.abs(levels[::-1] - ndtr(side * np.clip(points, *ends)))
    gaps = np.maximum(gaps, LEAST_QUANTILE * gaps.sum(axis=0))
    return gaps / gaps.sum(axis=0)


def random_weights(count: int, rng: np.random.Generator) -> Floats:
    u = np.clip(rng.random(count), LEAST_QUANTILE, 1 - LEAST_QUANTILE)
    return np.array([1 - u, u])
