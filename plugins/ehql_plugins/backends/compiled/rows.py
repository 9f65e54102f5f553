"""One chain's latents, and the threads that run kernels over them."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np

from ehql.interfaces import CutPrior, Floats, Ints, Layout, Score, Selection
from ehql_plugins.backends.compiled import latents as kernels
from ehql_plugins.backends.compiled import selection as collapsed
from ehql_plugins.backends.compiled.cuts import draw_cuts
from ehql_plugins.backends.compiled.jit import plain
from ehql_plugins.backends.compiled.latents import CHUNK, LINE
from ehql_plugins.backends.compiled.random import FAR
from ehql_plugins.backends.plackett import plackett_rule
from ehql_plugins.backends.reference.rows import NumpyRows
from ehql_plugins.backends.reference.selection import row_scores

# A thread must get this many chunks to be worth waking.
CHUNKS_A_THREAD = 2


class NumbaRows(NumpyRows):
    """Replaces every method of the reference that is on the hot path.

    Kernels release the GIL and run on plain Python threads. Numba's own thread pool is not
    safe to enter from several chains at once, or after a fork.
    """

    def __init__(self, layout: Layout, latents: Floats, threads: int) -> None:
        d, n = latents.shape
        # Kernels see each column padded, so that all start on a cache line.
        line = LINE // 4
        stride = (-(-n // line) | 1) * line
        space = np.zeros(d * stride + line, dtype=np.float32)
        self.padded = space[-space.ctypes.data % LINE // 4 :][: d * stride].reshape(d, stride)
        self.padded[:, :n] = latents
        super().__init__(layout, self.padded[:, :n])
        self.chunks = -(-n // CHUNK)
        parts = max(1, min(threads, self.chunks // CHUNKS_A_THREAD))
        self.ranges = list(pairwise([*(k * self.chunks // parts * CHUNK for k in range(parts)), n]))
        self.pool = ThreadPoolExecutor(parts - 1) if parts > 1 else None
        ends = np.cumsum([0, *(len(holes.rows) for holes in layout.holes)])
        groups = [(h.first, h.count, *ends[k : k + 2]) for k, h in enumerate(layout.holes)]
        self.groups = np.array(groups, dtype=np.int64).reshape(-1, 4)
        self.hole_rows = np.concatenate([[], *(h.rows for h in layout.holes)]).astype(np.uint32)
        # An unpickled array may be read-only, which a compiled signature does not accept.
        self.bins = np.require(self.bins, requirements=["C", "W"])

    def draw(
        self,
        first: int,
        last: int,
        precision: Floats,
        edges: Floats,
        key: int,
        overshoot: float = 0.0,
    ) -> Floats:
        sums = np.zeros((self.chunks, edges.shape[1], 5))
        self._run(
            kernels.draw,
            sums,
            self.padded,
            self.bins,
            first,
            last,
            *plain(precision, edges),
            key,
            overshoot,
        )
        return _total(sums[:, :-1])

    def draw_cuts(
        self, cuts: Floats, prior: CutPrior, sums: Floats, variance: float, key: int
    ) -> Floats:
        return draw_cuts(cuts, prior, sums, variance, key)

    def stretch(self, column: int, old: Floats, new: Floats) -> None:
        self._run(kernels.stretch, self.z[column], self.bins[column], *plain(old, new))

    def scatter(self, among: int | None = None) -> Floats:
        sums = np.zeros((self.chunks, len(self.z), len(self.z)))
        self._run(kernels.scatter, sums, self.padded, self.bins, -1 if among is None else among)
        return _total(sums)

    def score(self, selection: Selection, information: bool = False) -> Score:
        d, n = self.z.shape
        sums = np.zeros((self.chunks, 2 * d + 3 + len(selection.edges)))
        slopes = np.zeros((4 * information, n), dtype=np.float32)
        bins = self.bins[selection.column], self.bins[selection.indicator]
        rule = plackett_rule(selection.rho)
        self._run(collapsed.score, sums, slopes, self.padded, *bins, *_parameters(selection), rule)
        total = _total(sums)
        gradient = np.concatenate([total[1 : 2 * d + 3], total[2 * d + 4 : -1]])
        if not information:
            return Score(total[0], gradient)
        parts = row_scores(self.z, self.bins, selection, slopes)
        return Score(total[0], gradient, sum((s @ s.T for s in parts), np.zeros((1, 1))))

    def redraw(self, selection: Selection, key: int) -> None:
        pair, parameters = (selection.column, selection.indicator), _parameters(selection)
        self._run(
            collapsed.redraw, self.padded, self.bins, *pair, *parameters, *selection.scales, key
        )

    def tally(self, edges: Floats) -> Ints:
        counts = np.zeros((len(self.groups), edges.shape[1] - 1), dtype=np.int64)
        kernels.tally(counts, self.padded, *plain(edges), self.groups, self.hole_rows)
        return counts

    def close(self) -> None:
        if self.pool is not None:
            self.pool.shutdown()

    def _run(self, kernel: Callable[..., None], *arguments: Any) -> None:
        if self.pool is None:
            kernel(*self.ranges[0], *arguments)
            return
        others = [self.pool.submit(kernel, *rows, *arguments) for rows in self.ranges[1:]]
        kernel(*self.ranges[0], *arguments)
        for future in others:
            future.result()


def _total(sums: Floats) -> Floats:
    return sums[0] if len(sums) == 1 else sums.sum(axis=0)


def _parameters(selection: Selection) -> tuple[Floats, Floats, float, float]:
    edges = selection.edges.copy()
    edges[0], edges[-1] = -FAR, FAR
    return selection.coefficients.astype(np.float32, order="C"), edges, selection.cut, selection.rho
