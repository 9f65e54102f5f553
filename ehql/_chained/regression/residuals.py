"""The shape of a regression's residuals, where it is not quite normal.

``h`` makes the residuals normal on the whole. Yet their lower tail is often long where ``μ`` is
high, and short where it is low, and a tilt magnifies just that tail. So a standardised residual is

    shift + core · w(ε),    with w(ε) = ε within ±1, and a slope of its own in each tail,

where ``ε`` is standard normal, and the logarithm of each slope is linear in ``μ``.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ehql._base.arrays import Floats

# Prior standard deviations: of the core's log width, and of a log slope's two coefficients.
CORE_SD, TAIL_SD = 0.15, 0.2
# For a standard normal: the mean of its excess over 1 where it has any, and the squared
# coefficient of variation of that; the mean where none counts as 0; n·var(log(q₈₄ - q₁₆)).
EXCESS, EXCESS_NOISE, WHOLE_EXCESS, CORE_NOISE = 0.5251, 0.722, 0.0833, 0.93
# μ counts as at most so many standard deviations from its mean.
FARTHEST = 2.5


@dataclass(frozen=True, eq=False)
class Shape:
    """``slopes`` is ``(tail, coefficient)``, and ``roots`` has the roots of their covariances."""

    centre: float
    spread: float
    core: float
    slopes: Floats
    roots: Floats

    def drawn(self, rng: np.random.Generator) -> "Shape":
        noise = (self.roots @ rng.standard_normal((2, 2, 1)))[..., 0]
        return Shape(self.centre, self.spread, self.core, self.slopes + noise, self.roots)

    def apply(self, mu: Floats, sigma: Floats) -> tuple[Floats, Floats, Floats]:
        """The centre, the core's width and the ``(2, cell)`` slopes. The mean stays at ``μ``."""
        place = np.minimum(np.maximum((mu - self.centre) / self.spread, -FARTHEST), FARTHEST)
        tails, width = np.exp(self.slopes[:, :1] + self.slopes[:, 1:] * place), self.core * sigma
        return mu - WHOLE_EXCESS * width * (tails[1] - tails[0]), width, tails


def fit_shape(residuals: Floats, mu: Floats) -> Shape:
    """Each tail's slope comes from a gamma regression of the excesses beyond its quantile."""
    ends = np.quantile(residuals, ndtr([-1, 1]))
    trust = len(mu) / (len(mu) + CORE_NOISE / CORE_SD**2)
    half = max((ends[1] - ends[0]) / 2, 1e-3)
    core, centre, spread = float(half**trust), float(mu.mean()), float(mu.std()) or 1.0
    slopes, roots = np.zeros((2, 2)), np.zeros((2, 2, 2))
    for side, sign in enumerate((-1, 1)):
        beyond = sign * (residuals - ends[side]) > 0
        excess = sign * (residuals[beyond] - ends[side]) / (core * EXCESS)
        x = np.array(
            [np.ones(len(excess)), ((mu[beyond] - centre) / spread).clip(-FARTHEST, FARTHEST)]
        )
        for _ in range(4):
            ratios = excess * np.exp(-slopes[side] @ x)
            precision = (x * np.maximum(ratios, 1)) @ x.T / EXCESS_NOISE + np.eye(2) / TAIL_SD**2
            slopes[side] += np.linalg.solve(
                precision, x @ (ratios - 1) / EXCESS_NOISE - slopes[side] / TAIL_SD**2
            )
        roots[side] = np.linalg.cholesky(np.linalg.inv(precision))
    return Shape(centre, spread, core, slopes, roots)


def stretched(z: Floats, tails: Floats | None) -> Floats:
    """``w(z)``. With the reciprocals of the slopes, its inverse."""
    if tails is None:
        return z
    core = np.minimum(np.maximum(z, -1), 1)
    return core + (z - core) * np.where(z < 0, tails[0], tails[1])
