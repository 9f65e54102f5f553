"""The monotone cubic of Fritsch and Carlson (1980), which is R's ``splinefun(, "monoH.FC")``."""

import numpy as np

from ehql._base.arrays import Floats

# A piece is tabulated at so many points, between which a line is as good as the cubic.
NODES = 129


def monotone_piece(knots: Floats, levels: Floats, piece: int) -> Floats:
    """The share of one piece's rise that is reached at `NODES` even steps across it.

    ``knots`` increase, and each row of ``levels``, ``(draws, len(knots))``, does not decrease.
    The result is ``(draws, NODES)``.
    """
    widths = np.diff(knots) / (knots[-1] - knots[0])
    secants = np.maximum(np.diff(levels), 1e-100) / widths
    padded = np.column_stack([secants[:, 0], secants, secants[:, -1]])
    slopes = (padded[:, :-1] + padded[:, 1:]) / 2
    # A piece that would turn back has both its slopes shrunk, in order from the left. So no
    # piece after the next can change this one.
    for k in range(min(piece + 2, len(widths))):
        a, b = slopes[:, k] / secants[:, k], slopes[:, k + 1] / secants[:, k]
        left, right = 2 * a + b - 3, a + 2 * b - 3
        turns = (left > 0) & (right > 0) & (a * (left + right) < left**2)
        slopes[turns, k : k + 2] *= 3 / np.hypot(a, b)[turns, None]
    a, b = (slopes[:, [k]] / secants[:, [piece]] for k in (piece, piece + 1))
    t = np.linspace(0, 1, NODES)
    curve = t**2 * (3 - 2 * t) + t * (1 - t) * (a * (1 - t) - b * t)
    # Shrinking the next piece's slopes can leave this one with a slight overshoot.
    return np.maximum.accumulate(np.clip(curve, 0, 1), axis=1)
