"""A margin that is known in full, as a frozen SciPy distribution."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ehql._base.arrays import Floats


def is_discrete(distribution: Any) -> bool:
    return hasattr(distribution, "pmf")


def known_cdf(distribution: Any, values: Floats, whole: bool) -> Floats:
    """``F``. A continuous distribution of a whole-numbered column is that before rounding."""
    if whole:
        # Several of SciPy's discrete distributions are wrong between whole numbers.
        values = np.floor(values) + (0.0 if is_discrete(distribution) else 0.5)
    with np.errstate(all="ignore"):
        return np.asarray(distribution.cdf(values), dtype=float)


def known_quantile(distribution: Any, z: Floats, whole: bool) -> Floats:
    """``F⁻¹(Φ(z))``."""
    with np.errstate(all="ignore"):
        values = distribution.ppf(np.clip(ndtr(z), 1e-15, 1 - 1e-15))
    return np.round(values) + 0.0 if whole else values


def normal_scores(distribution: Any, values: Floats, n: int) -> Floats:
    """``Φ⁻¹(F(y))``. A value on the edge of the support counts as the extreme of ``n`` rows."""
    scores = np.clip(ndtri(known_cdf(distribution, values, whole=False)), -8, 8)
    low, high = support(distribution)
    inside = scores[(low < values) & (values < high)]
    extreme = float(ndtri(0.5 / n))
    scores[values <= low] = inside.min(initial=extreme)
    scores[values >= high] = inside.max(initial=-extreme)
    return scores


def support(distribution: Any) -> tuple[float, float]:
    low, high = distribution.support() if hasattr(distribution, "support") else (-np.inf, np.inf)
    return float(low), float(high)
