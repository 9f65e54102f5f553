"""Hands the chained model's arrays to its kernels, which release the GIL."""

from typing import Any

import numpy as np

from ehql.interfaces import Cells, Floats, Ints, Regressions, Terms
from ehql.interfaces.regressions import OPEN
from ehql_plugins.backends.compiled.chained import kernels
from ehql_plugins.backends.compiled.jit import plain


class NumbaRegressions(Regressions):
    def predict(self, inputs: Floats, terms: Terms, rows: Ints, theta: Floats) -> Floats:
        return kernels.predict(*_arguments(inputs, terms, rows, theta))

    def score(
        self, inputs: Floats, terms: Terms, cells: Cells, theta: Floats, offsets: Floats
    ) -> tuple[float, Floats, Floats]:
        given = _arguments(inputs, terms, cells.rows, theta, cells.low, cells.high, offsets)
        gradient, pulls = np.zeros(len(theta)), np.empty(len(cells))
        return kernels.score(*given, gradient, pulls), gradient, pulls

    def roots(
        self, inputs: Floats, terms: Terms, cells: Cells, theta: Floats, offsets: Floats
    ) -> tuple[Floats, Floats, Floats]:
        given = _arguments(inputs, terms, cells.rows, theta, cells.low, cells.high, offsets)
        moves, own = np.empty((len(theta), len(cells))), np.empty(len(cells))
        widths = np.zeros((len(theta) - len(terms.kinds), len(cells)))
        moves[: len(widths) - len(terms.spread)] = 0
        kernels.roots(*given, moves, widths, own)
        return moves, widths, own

    def chances(self, mu: Floats, sigma: Floats, tails: Floats, edges: Floats) -> Floats:
        return kernels.chances(
            *plain(mu, 1 / sigma, 1 / tails), np.clip(edges, -(OPEN**2), OPEN**2)
        )

    def choose(self, chances: Floats, tilt: Floats, u: Floats) -> Floats:
        return kernels.choose(*plain(chances, tilt, u))


def _arguments(inputs: Floats, terms: Terms, *rest: np.ndarray) -> list[Any]:
    parts = terms.kinds, terms.first, terms.second, terms.points, terms.centres, terms.spread
    return [*plain(inputs), tuple(plain(*parts)), *plain(*rest)]
