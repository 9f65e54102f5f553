"""The copula's own part of a `Fit`."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ehql._base.arrays import Floats, Ints
from ehql._copula.encoding.variable import CopulaVariable
from ehql._fit import Fit
from ehql._registry import Choice


@dataclass(frozen=True, eq=False)
class Draws:
    """The kept draws. Each array but ``sweeps`` starts with the axes ``(chain, draw)``.

    ``sweeps`` numbers the draws. ``triangles`` has the correlations above the diagonal, by row.
    ``edges`` is ``(d, width)`` a draw, and ``moments`` is as in `Tally.moments`.
    """

    sweeps: Ints
    triangles: Floats
    edges: Floats
    moments: Floats

    def entries(self, rows: Ints, columns: Ints) -> Floats:
        """``C[rows, columns]`` of every draw, with the indices broadcast."""
        d = self.edges.shape[2]
        if d < 2:
            return np.ones((*self.triangles.shape[:2], *np.broadcast(rows, columns).shape))
        place = np.zeros((d, d), dtype=np.intp)
        place[np.triu_indices(d, 1)] = np.arange(d * (d - 1) // 2)
        return np.where(rows == columns, 1.0, self.triangles[..., (place + place.T)[rows, columns]])

    def mean(self) -> Floats:
        """Of ``C``, ``(d, d)``."""
        return self._matrix(self.triangles.mean(axis=(0, 1))) + np.eye(self.edges.shape[2])

    def sd(self) -> Floats:
        return self._matrix(self.triangles.std(axis=(0, 1)))

    def _matrix(self, triangle: Floats) -> Floats:
        d = self.edges.shape[2]
        upper = np.zeros((d, d))
        upper[np.triu_indices(d, 1)] = triangle
        return upper + upper.T


@dataclass(frozen=True, eq=False)
class Posterior:
    """``collapsed`` has the columns that took the collapsed move."""

    draws: Draws
    prior: Choice
    until: str
    collapsed: tuple[Hashable, ...]


CopulaFit = Fit[CopulaVariable, Posterior]


def draw_count(draws: Draws) -> int:
    return draws.edges.shape[0] * draws.edges.shape[1]


def picked(draws: Draws, positions: Ints) -> Draws:
    """Some draws as one chain. Positions count through one chain after another."""
    chain, draw = np.divmod(positions, draws.edges.shape[1])
    parts = (part[chain, draw][None] for part in (draws.triangles, draws.edges, draws.moments))
    return Draws(draws.sweeps[draw], *parts)


def spaced(draws: Draws, count: int) -> Draws:
    """``count`` evenly spaced draws as one chain. They repeat if there are fewer."""
    return picked(draws, np.arange(count) * draw_count(draws) // count)
