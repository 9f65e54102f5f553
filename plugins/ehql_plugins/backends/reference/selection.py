"""Move 4's work on rows: the selection model's likelihood, and the redraw of its latents."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from ehql.interfaces import FREE, Flags, Floats, Score, Selection
from ehql_plugins.backends.reference.normal import (
    FAR,
    draw_strip,
    log_density,
    log_interval,
    log_strip,
    truncated,
)

Bins = NDArray[np.uint8]
CHUNK = 4096


def score(z: Floats, bins: Bins, selection: Selection, information: bool) -> Score:
    seen, a, b, c, _ = _limits(z, bins, selection)
    r, s = selection.rho, np.sqrt(1 - selection.rho**2)
    log_p, slopes = np.empty(len(c)), np.zeros((4, len(c)))

    side = np.where(bins[selection.indicator, ~seen] == 0, 1.0, -1.0)
    log_p[~seen] = log_ndtr(side * c[~seen])
    slopes[2, ~seen] = side * np.exp(log_density(c[~seen]) - log_p[~seen])

    c = c[seen]
    log_p[seen] = total = log_strip(a, b, c, r)
    for k, sign, x in ((0, -1, a), (1, 1, b)):
        t = (c - r * x) / s
        slopes[k, seen] = sign * np.exp(log_density(x) + log_ndtr(t) - total)
        slopes[3, seen] += sign * np.exp(log_density(x) + log_density(t) - total) / s
    across = log_interval((a - r * c) / s, (b - r * c) / s)
    slopes[2, seen] = np.exp(log_density(c) + across - total)

    size = 2 * len(z) + len(selection.edges)
    gradient, products = np.zeros(size), np.zeros((size, size))
    for scores in row_scores(z, bins, selection, slopes):
        gradient += scores.sum(axis=1)
        if information:
            products += scores @ scores.T
    return Score(float(log_p.sum()), gradient, products if information else None)


def row_scores(z: Floats, bins: Bins, selection: Selection, slopes: Floats) -> Iterator[Floats]:
    """``(parameter, row)`` gradients a chunk at a time, from those by ``a, b, c, r``."""
    d, n = z.shape
    size = 2 * d + len(selection.edges)
    for start in range(0, n, CHUNK):
        rows = slice(start, start + CHUNK)
        by_a, by_b, by_c, by_r = slopes[:, rows]
        scores = np.zeros((size, len(by_a)), dtype=z.dtype)
        scores[:d], scores[d : 2 * d] = -(by_a + by_b) * z[:, rows], -by_c * z[:, rows]
        # Edge e is at 2d + 1 + e. The infinite ends have no slope, and are not parameters.
        q = bins[selection.column, rows].astype(np.intp)
        for place, slope in ((q, by_a), (q + 1, by_b)):
            finite = np.flatnonzero((place > 0) & (place < len(selection.edges) - 1) & (q != FREE))
            scores[2 * d + 1 + place[finite], finite] = slope[finite]
        scores[2 * d], scores[2 * d + 1] = by_r, by_c
        yield scores


def redraw(z: Floats, bins: Bins, selection: Selection, rng: np.random.Generator) -> None:
    seen, a, b, c, means = _limits(z, bins, selection)
    r, pair = selection.rho, np.empty((2, len(c)))
    pair[:, seen] = draw_strip(a, b, c[seen], r, rng)
    below, c = bins[selection.indicator, ~seen] == 0, c[~seen]
    pair[1, ~seen] = truncated(np.where(below, -FAR, c), np.where(below, c, FAR), rng)
    pair[0, ~seen] = r * pair[1, ~seen] + np.sqrt(1 - r * r) * rng.standard_normal(len(c))
    z[[selection.column, selection.indicator]] = (means + pair) * np.c_[list(selection.scales)]


def _limits(
    z: Floats, bins: Bins, selection: Selection
) -> tuple[Flags, Floats, Floats, Floats, Floats]:
    """Which rows are observed, their ``a`` and ``b``, and every row's ``c`` and two means."""
    means = selection.coefficients @ z
    seen = bins[selection.column] != FREE
    q, edges = bins[selection.column, seen], np.clip(selection.edges, -FAR, FAR)
    a, b = edges[q] - means[0, seen], edges[q + 1] - means[0, seen]
    return seen, a, b, selection.cut - means[1], means
