"""One chain's latents in a NumPy array."""

import numpy as np

from ehql.interfaces import FIXED, FREE, Floats, Holes, Ints, Layout, Rows, Score, Selection
from ehql_plugins.backends.reference import selection as collapsed
from ehql_plugins.backends.reference.normal import truncated


def bin_limits(edges: Floats) -> tuple[Floats, Floats]:
    """One column's lower and upper limit for each of the 256 values that a bin can have."""
    edges = edges[: FIXED + 1]
    low, high = np.full(256, -np.inf), np.full(256, np.inf)
    low[: len(edges) - 1], high[: len(edges) - 1] = edges[:-1], edges[1:]
    return low, high


class NumpyRows(Rows):
    def __init__(self, layout: Layout, latents: Floats) -> None:
        self.z, self.layout = latents, layout
        changing = any(holes.orthant for holes in layout.holes)
        self.bins = layout.bins.copy() if changing else layout.bins

    def draw(
        self,
        first: int,
        last: int,
        precision: Floats,
        edges: Floats,
        key: int,
        overshoot: float = 0.0,
    ) -> Floats:
        rng = np.random.default_rng(key)
        for j in range(first, last + 1):
            mean = self.z[j] - precision[j] @ self.z / precision[j, j]
            sd = precision[j, j] ** -0.5
            low, high = (limit[self.bins[j]] for limit in bin_limits(edges[j]))
            a, b = (low - mean) / sd, (high - mean) / sd
            drawn = mean + sd * truncated(a, b, rng)
            if overshoot:
                noise = sd * np.sqrt(1 - overshoot**2) * rng.standard_normal(len(mean))
                across = mean - overshoot * (self.z[j] - mean) + noise
                across = np.where((low < across) & (across <= high), across, self.z[j])
                drawn = np.where((a < -1) & (b > 1), across, drawn)
            self.z[j] = np.where(self.bins[j] == FIXED, self.z[j], np.clip(drawn, low, high))

        binned = self.bins[last] < FIXED
        q, mean = self.bins[last, binned], mean[binned]
        e = self.z[last, binned] - edges[last, np.maximum(q, 1)]
        terms = (np.ones(len(e)), e, e * e, mean, e * mean)
        return np.column_stack([np.bincount(q, term, edges.shape[1] - 1) for term in terms])

    def stretch(self, column: int, old: Floats, new: Floats) -> None:
        # Interpolating the shift leaves it constant beyond the first and the last cut.
        finite, binned = np.isfinite(old), self.bins[column] < FIXED
        z = self.z[column, binned]
        self.z[column, binned] = z + np.interp(z, old[finite], new[finite] - old[finite])

    def scatter(self, among: int | None = None) -> Floats:
        z = self.z if among is None else self.z[:, self.bins[among] != FREE]
        return z @ z.T

    def score(self, selection: Selection, information: bool = False) -> Score:
        return collapsed.score(self.z, self.bins, selection, information)

    def redraw(self, selection: Selection, key: int) -> None:
        collapsed.redraw(self.z, self.bins, selection, np.random.default_rng(key))

    def switch(self, holes: Holes, precision: Floats, edges: Floats, key: int) -> None:
        own = slice(holes.first, holes.first + holes.count)
        z, cuts = self.z[:, holes.rows], edges[own, 1:2]
        covariance = np.linalg.inv(precision[own, own])
        noise = np.random.default_rng(key).standard_normal(z[own].shape)
        proposal = z[own] - covariance @ precision[own] @ z + np.linalg.cholesky(covariance) @ noise
        kept = np.where((proposal > cuts).sum(axis=0) == 1, proposal, z[own])
        self.z[own, holes.rows] = kept
        self.bins[own, holes.rows] = np.arange(holes.count)[:, None] == (kept - cuts).argmax(axis=0)

    def tally(self, edges: Floats) -> Ints:
        counts = np.zeros((len(self.layout.holes), edges.shape[1] - 1), dtype=np.int64)
        for row, holes, z in zip(counts, self.layout.holes, self.holes(), strict=True):
            if holes.count == 1:
                outcome = np.searchsorted(edges[holes.first, 1:], z[0])
            else:
                below = z <= edges[holes.first : holes.first + holes.count, 1:2]
                outcome = below.cumprod(axis=0).sum(axis=0)
            row += np.bincount(outcome, minlength=len(row))
        return counts

    def holes(self) -> list[Floats]:
        return [self.z[h.first : h.first + h.count].take(h.rows, axis=1) for h in self.layout.holes]

    def latents(self) -> Floats:
        return self.z.copy()
