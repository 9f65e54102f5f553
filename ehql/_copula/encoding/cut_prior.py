"""The prior on an ordered column's cuts: which are pinned, and the Dirichlet on the rest.

Dirichlet(1) adds one pseudo-observation to every bin. That is harmless at fixed points. At
quantiles of the observed values it says that the population looks like the observed sample, which
is the very bias that ehql is there to remove. But such a cut is the latent of the value that
placed it, and in the rank likelihood that value lies on the cut and not inside a bin. So each such
value gives back one count.

Taking it from the bin below alone would lean the selection one way. The two bins give half each,
which is right for a point midway to the next value. At an end of the observed values the outer bin
is empty, so the inner one gives the whole count, and the point stays.
"""

from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from ehql._base.arrays import Floats, Ints
from ehql.interfaces import Column, CutPrior, Known


def rank_points(column: Column, points: Floats, known: list[Known]) -> tuple[Floats, Floats]:
    """Where points that were picked from the observed values go, and what each bin gives back."""
    observed = column.observed
    free = ~np.isin(points, [point.value for point in known if not point.tied])
    first, after = np.searchsorted(observed, points), np.searchsorted(observed, points, "right")
    inner = free & (first < after) & (after < len(observed))
    below = inner / 2 + (free & (points == observed[-1]))
    above = inner / 2 + (free & (points == column.below(observed[0])))
    spent = np.append(below, 0) + np.append(0, above)
    # Ties come of rounding or of a point mass, and there the cut is where it should be already.
    movable = inner & (after - first == 1) & ~np.isin(points, [point.value for point in known])
    following = np.minimum(observed.take(after, mode="clip"), np.append(points[1:], np.inf))
    middle = points + (following / 2 - points / 2)
    middle = np.floor(middle) if column.whole else middle
    moved = np.where(movable & (middle < following), middle, points)
    return moved, np.minimum(spent, np.diff(after, prepend=0, append=len(observed)))


def cut_prior(
    points: Floats, counts: Ints, spent: Floats, known: list[Known], sample_size: float | None
) -> CutPrior:
    """Each bin has ``counts`` observed values, of which ``spent`` have placed a cut."""
    pins = {point.value: point.probability for point in known if not point.tied}
    # Each cut is (value, whether it bounds a bin, probability or NaN). A tied quantile is a pin
    # inside its value's bin, which is the same as bounding that bin's two edges.
    cuts = sorted(
        [(value, True, pins.get(value, np.nan)) for value in points.tolist()]
        + [(point.value, False, point.probability) for point in known if point.tied]
    )
    is_edge = np.array([True, *(cut[1] for cut in cuts), True])
    levels = np.array([0.0, *(cut[2] for cut in cuts), 1.0])
    given, free = np.flatnonzero(~np.isnan(levels)), np.isnan(levels)
    edges, owner = np.flatnonzero(is_edge), np.cumsum(is_edge[:-1]) - 1
    pieces = np.bincount(owner)[owner]
    levels = _start(levels, given, (counts[owner] + 0.5) / pieces)
    spans, weights = _spans(edges)[spent > 0], -1.0 * spent[spent > 0]
    if sample_size is None or len(given) == 2:
        return CutPrior(ndtri(levels), free, edges, spans, weights)

    # The gaps' pseudo-observations would add to the outside sample. Taking those back leaves a
    # flat prior on the probabilities that the sample measures.
    free[1:-1] = True
    pseudo = np.add.reduceat(1 - spent[owner] / pieces, given[:-1])
    outside = sample_size * np.diff(levels[given]) - (pseudo - 1)
    spans, weights = np.vstack([_spans(given), spans]), np.append(outside, weights)
    return CutPrior(ndtri(levels), free, edges, spans, weights)


def _start(levels: Floats, given: Ints, sizes: Floats) -> Floats:
    """``F`` at every cut: each stretch between ``given`` levels, shared by its gaps' sizes."""
    levels = levels.copy()
    # A stretch of no probability keeps a sliver, so that its cuts stay in strict order.
    for a, b in pairwise(given[:-1]):
        levels[b] = max(levels[b], levels[a] + 1e-7 * min(levels[a], 1 - levels[a]))
    for a, b in pairwise(given):
        shares = np.cumsum(sizes[a:b])[:-1] / sizes[a:b].sum()
        levels[a + 1 : b] = levels[a] + shares * (levels[b] - levels[a])
    return levels


def _spans(cuts: Ints) -> Ints:
    return np.column_stack([cuts[:-1], cuts[1:]])
