"""Elliptical slice sampling around a Student t fit (Nishihara, Murray and Adams, 2014)."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dtrsv

from ehql._base.arrays import Floats

# A bracket that has shrunk this often is narrower than rounding error.
SHRINKS = 100
# With one more for each dimension, the tails pull in a far start at little cost near the mode.
LEAST_DEGREES = 10


def slice_step(
    log_density: Callable[[Floats], float],
    x: Floats,
    centre: Floats,
    precision: Floats,
    rng: np.random.Generator,
) -> Floats:
    """One step that keeps ``log_density``. The fit must not depend on ``x``.

    A Gaussian reference would never move from a start many standard deviations out, where
    the target's tail is heavier than its own. A t reference does.
    """
    root = np.linalg.cholesky(precision).T
    dof = LEAST_DEGREES + len(x)
    power = (dof + len(x)) / 2

    def excess(point: Floats) -> float:
        white = root @ (point - centre)
        return log_density(point) + power * np.log1p(white @ white / dof)

    white = root @ (x - centre)
    spread = np.sqrt((dof + white @ white) / rng.chisquare(dof + len(x)))
    other = spread * dtrsv(root, rng.standard_normal(len(x)))
    level = excess(x) - rng.standard_exponential()
    angle = rng.uniform(0, 2 * np.pi)
    low, high = angle - 2 * np.pi, angle
    for _ in range(SHRINKS):
        proposal = centre + (x - centre) * np.cos(angle) + other * np.sin(angle)
        if excess(proposal) > level:
            return proposal
        low, high = (angle, high) if angle < 0 else (low, angle)
        angle = rng.uniform(low, high)
    return x
