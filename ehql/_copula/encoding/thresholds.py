"""Notices a nonignorable column whose observed values stop as if cut off by a threshold.

A scale that ends there and one whose rest is hidden give nearly the same data, and the
posterior leans toward the first. Only the user can tell them apart.
"""

import numpy as np

from ehql._copula.encoding.scale import Scale
from ehql.interfaces import Column

# An end is judged by its outer share of the values, which takes about ten of them.
FEWEST_VALUES = 200
OUTER_SHARE = 0.05
# An end is abrupt where its outer values are at least half as dense as the central ones.
ABRUPT_WIDTH = 0.2


def threshold_doubts(column: Column, scale: Scale) -> list[str]:
    observed = column.observed
    if len(observed) < FEWEST_VALUES or column.distribution is not None:
        return []
    shares = [OUTER_SHARE, 0.25, 0.75, 1 - OUTER_SHARE]
    low, first, third, high = np.quantile(observed, shares)
    near, doubts = ABRUPT_WIDTH * (third - first), []
    for end, inner, limit in ((observed[0], low, scale.low), (observed[-1], high, scale.high)):
        piled = np.count_nonzero(observed == end) > max(2, 0.01 * len(observed))
        explained = abs(limit - end) <= third - first or any(
            abs(point.value - end) <= near for point in column.known
        )
        if (
            abs(end - inner) < near
            and not (piled or explained)
            and _may_all_lie_beyond(column, end)
        ):
            doubts.append(
                f"The observed values of {column.name!r} stop abruptly at {end:.6g}. If those "
                "beyond are all hidden, too few will be imputed there unless aux gives the share "
                "at or below that value, in cdf. If the scale ends there, give bounds."
            )
    return doubts


def _may_all_lie_beyond(column: Column, end: float) -> bool:
    """Whether the known figures agree with every hole lying past this end."""
    observed, n = column.observed, len(column.observed) + column.missing
    # Three standard errors of a share, at their largest.
    error = 1.5 * np.sqrt(1 / n + 1 / (column.sample_size or np.inf))
    under = column.missing if end == observed[0] else 0
    return all(
        np.count_nonzero(observed < point.value) + under <= n * (point.probability + error)
        and np.count_nonzero(observed <= point.value) + under >= n * (point.probability - error)
        for point in column.known
        if observed[0] <= point.value <= observed[-1]
    )
