"""A regression's likelihood. Threads share its rows, in pieces that do not depend on them."""

import copy
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from ehql._base.arrays import Floats, Ints
from ehql._chained.effects.clusters import Clusters
from ehql._chained.effects.information import Information
from ehql._chained.regression.links import LINKS
from ehql.interfaces import Cells, Regressions, Terms

# A piece is worth a thread's waking, and a slab of one stays in the cache.
PIECE, SLAB = 16_384, 1024

T = TypeVar("T")


class Likelihood:
    """``inputs`` is one chain's. A vector of parameters is ``θ``, and then any cluster effects."""

    def __init__(
        self, loops: Regressions, inputs: Floats, clusters: Clusters, threads: int = 1
    ) -> None:
        self.loops, self.inputs, self.clusters = loops, inputs, clusters
        self.pool = ThreadPoolExecutor(threads, "ehql-rows") if threads > 1 else None

    def close(self) -> None:
        if self.pool is not None:
            self.pool.shutdown()

    def over(self, count: int, work: Callable[[slice], T]) -> list[T]:
        pieces = [slice(start, start + PIECE) for start in range(0, max(count, 1), PIECE)]
        return list((self.pool.map if self.pool and pieces[1:] else map)(work, pieces))

    def linked(self, family: str | None) -> "Likelihood":
        """With the errors of this family of analysis."""
        if family not in LINKS:
            return self
        other = copy.copy(self)
        other.loops = LINKS[family](self.loops)
        return other

    def predict(
        self, terms: Terms, rows: Ints, theta: Floats, effects: Floats, own: Floats | None = None
    ) -> Floats:
        """``μ`` and ``log σ``. The rows may bring their ``own`` inputs."""
        inputs, places = (self.inputs, rows) if own is None else (own, np.arange(len(rows)))
        parts = self.over(
            len(rows), lambda at: self.loops.predict(inputs, terms, places[at], theta)
        )
        result = np.concatenate(parts, axis=1) if parts[1:] else parts[0]
        if len(effects):
            result[0] += self.clusters.offsets(rows, effects)
        return result

    def score(
        self, terms: Terms, cells: Cells, theta: Floats, effects: Floats
    ) -> tuple[float, Floats]:
        """The log likelihood and its gradient."""

        def work(at: slice) -> tuple[float, Floats, Floats]:
            part = cells[at]
            return self.loops.score(
                self.inputs, terms, part, theta, self.clusters.offsets(part.rows, effects)
            )

        values, gradients, row_scores = zip(*self.over(len(cells), work), strict=True)
        gradient = sum(gradients[1:], gradients[0])
        if len(effects):
            sums = self.clusters.sums(cells.rows, np.concatenate(row_scores), len(effects))
            gradient = np.concatenate([gradient, sums])
        return sum(values), gradient

    def information(
        self, terms: Terms, cells: Cells, theta: Floats, effects: Floats
    ) -> Information:
        """With clusters, the cells must be in their order."""
        size = len(theta)
        knots = size - len(terms.kinds) - len(terms.spread)
        widening = np.r_[:knots, size - len(terms.spread) : size]

        def work(at: slice) -> tuple[Floats, list[tuple[Ints, Floats, Floats]]]:
            piece, sums = cells[at], []
            among, wide = np.zeros((size, size)), np.zeros((len(widening),) * 2)
            for start in range(0, len(piece), SLAB):
                part = piece[start : start + SLAB]
                offsets = self.clusters.offsets(part.rows, effects)
                moves, widths, own = self.loops.roots(self.inputs, terms, part, theta, offsets)
                among += moves @ moves.T
                wide += widths @ widths.T
                if len(effects):
                    sums.append(self.clusters.products(part.rows, moves, own))
            among[np.ix_(widening, widening)] += wide
            return among, sums

        results = self.over(len(cells), work)
        cross, own = np.zeros((len(effects), size)), np.zeros(len(effects))
        for present, products, squares in (each for _, sums in results for each in sums):
            cross[present] += products
            own[present] += squares
        return Information(np.sum([among for among, _ in results], axis=0), cross, own)

    def of_effects(
        self, terms: Terms, theta: Floats, cells: Cells, effects: Floats
    ) -> tuple[Floats, Floats]:
        """The score and the information of each effect, with ``θ`` held."""
        score = self.score(terms, cells, theta, effects)[1][len(theta) :]
        return score, self.information(terms, cells, theta, effects).own
