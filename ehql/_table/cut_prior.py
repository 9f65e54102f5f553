"""The prior on an ordered column's cuts: which are pinned, and the Dirichlet on the rest.

Dirichlet(1) adds one pseudo-observation to every bin. That is harmless at fixed points. At
quantiles of the observed values it says that the population looks like the observed sample, which
is the very bias that ehql is there to remove. But such a cut is the latent of the value that
placed it, and in the rank likelihood that value lies on the cut and not inside the bin. So each
bin gives back one count for each of its values that places a free cut.
"""

from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from ehql._arrays import Floats, Ints
from ehql.interfaces import Column, CutPrior, Known


def placing_counts(column: Column, points: Floats, counts: Ints, known: list[Known]) -> Ints:
    """How many of each bin's ``counts`` observed values place one of its free cuts."""
    free = ~np.isin(points, [point.value for point in known if not point.tied])
    upper = free & np.isin(points, column.observed)
    lower = free & (points == column.below(column.observed[0]))
    return np.minimum(np.append(upper, 0) + np.append(0, lower), counts)


def cut_prior(
    points: Floats, counts: Ints, spent: Ints, known: list[Known], sample_size: float | None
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
