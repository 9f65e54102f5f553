"""Tells a threshold from strong selection. Both leave one end of a scale without answers.

At a threshold the answers start abruptly, and under selection they fade in. So the chance of an
answer is fitted twice, as ``p Φ(b (z - c))`` in the gate's normal score ``z``: once as it stands,
and once cut off at the threshold. The cut must raise the likelihood well beyond chance.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from ehql._base.arrays import Ints

# The log likelihood ratio that it takes. The best cut in a smooth curve gains about 2.
GAIN = 7.0
# Selection may be this steep. A steeper curve is a threshold for all practical purposes.
STEEPEST = 5.0
# Just past a threshold, the rate of answers is at least this share of that in all the rows past it.
JUMP = 0.6
# Bins in z about the threshold, finest where the two fits differ.
_OFFSETS = np.array([0.02, 0.05, 0.1, 0.17, 0.26, 0.4, 0.6, 0.85, 1.2])
_EDGES = np.r_[-_OFFSETS[::-1], 0, _OFFSETS]
_SLOPES = np.array([0.06, 0.15, 0.3, 0.45, 0.6, 0.8, 1.0])[:, None, None, None]
_HEIGHTS = np.linspace(-2.5, 3.5, 19)[:, None, None]
_PLATEAUS = np.array([0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.99])[:, None]


def abrupt(rows: Ints, answers: Ints, cut: int) -> bool:
    """Whether answers start all at once, after the first ``cut`` of the gate's sorted values.

    ``rows`` and ``answers`` are the counts at each value.
    """
    places, totals = np.r_[0, rows.cumsum()], np.r_[0, answers.cumsum()]
    n, barred, strays = places[-1], places[cut], totals[cut]
    rate = (totals[-1] - strays) / (n - barred)
    near = min(max(np.sqrt(n), 15 / rate), n - barred)
    if np.interp(barred + near, places, totals) - strays < JUMP * rate * near:
        return False
    # Tied rows are spread evenly over their ranks.
    ranks = n * ndtr(ndtri(barred / n) + _EDGES)
    sizes, hits = np.diff(ranks), np.diff(np.interp(ranks, places, totals))
    z = (_EDGES[1:] + _EDGES[:-1]) / 2
    # More rows can tell a steeper curve from a step.
    steepest = max(STEEPEST, np.sqrt(n) / 5)
    floor = max(strays / barred, 1e-4)
    curves = np.maximum(_PLATEAUS * ndtr(_HEIGHTS + steepest * _SLOPES * z), floor)
    fits = hits * np.log(curves) + (sizes - hits) * np.log1p(-curves)
    before = z < 0
    cut_off = hits[before].sum() * np.log(floor) + (sizes - hits)[before].sum() * np.log1p(-floor)
    return bool(cut_off + fits[..., ~before].sum(axis=-1).max() - fits.sum(axis=-1).max() >= GAIN)
