"""Random intercepts, where the joint mode of ``θ`` and the effects does not give them.

For a discrete column in small clusters that mode makes their variance much too small, as penalised
quasi-likelihood does. So a scale and a shift of the linear predictor, and the effects' standard
deviation, are set by the marginal likelihood on a grid, and the effects are drawn on that grid.

A cluster that only new rows have gets its effect as the fit's did, with ``θ`` held.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, ndtr

from ehql._base.arrays import Floats, Ints
from ehql._chained.effects.clusters import Clusters
from ehql.interfaces import Cells

GRID = np.linspace(-3.75, 3.75, 21)
# From so many known rows a cluster the joint mode will do. The fit reads about so many rows.
ENOUGH_ROWS, FITTED_ROWS = 7, 5000
# The prior standard deviation of the effects' own, which clusters of one row leave unidentified.
SPREAD_SD = 3.0
# Where the likelihood is flatter than this, a normal approximation would reach too far.
LEAST_CURVATURE = 10.0
NEWTON_STEPS = 3

# Each cell's interval on the normal scale, less the fixed part of ``μ``.
Ends = Callable[[Cells], Floats]
# Given the effects: the score and the information of each, from these cells.
Derivatives = Callable[[Cells, Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Intercepts:
    """``error`` is a standard error of the spread, last, and what the other two move with it."""

    scale: float
    shift: float
    spread: float
    error: tuple[float, ...] = (0.0, 0.0, 0.0)

    @classmethod
    def fit(cls, clusters: Clusters, cells: Cells, ends: Ends) -> "Intercepts | None":
        from scipy.optimize import approx_fprime, minimize

        labels = np.unique(clusters.labels[cells.rows], return_inverse=True)[1]
        if not 0 < len(labels) < ENOUGH_ROWS * (labels.max(initial=0) + 1):
            return None
        stride = -(-len(labels) // FITTED_ROWS)
        labels, skipped = np.divmod(labels, stride)
        labels, intervals = labels[skipped == 0], ends(cells[skipped == 0])

        def cost(point: Floats) -> float:
            logs = cls(*point)._logs(intervals, labels, 0)
            return float((point[2] / SPREAD_SD) ** 2 / 2 - logsumexp(logs, axis=0).sum())

        bounds = [(0.5, 4), (-3, 3), (0.01, 5)]
        best = minimize(cost, [1.2, 0, 1], bounds=bounds, tol=1e-6).x
        hessian = approx_fprime(best, lambda point: approx_fprime(point, cost, 1e-4), 1e-3)
        values, vectors = np.linalg.eigh(stride * (hessian + hessian.T) / 2)
        along = vectors @ (vectors[2] / np.maximum(values, LEAST_CURVATURE))
        return cls(best[0], best[1], best[2], tuple(along / np.sqrt(along[2])))

    def drawn(self, rng: np.random.Generator) -> "Intercepts":
        noise = np.clip(rng.standard_normal(), -3, 3) * np.array(self.error)
        scale, shift, spread = np.add(noise, [self.scale, self.shift, self.spread])
        return Intercepts(max(scale, self.scale / 2), shift, spread)

    def effects(
        self, clusters: Clusters, cells: Cells, ends: Ends, rng: np.random.Generator
    ) -> Floats:
        logs = self._logs(ends(cells), clusters.labels[cells.rows], clusters.labels.max() + 1)
        return self.spread * GRID[(logs + rng.gumbel(size=logs.shape)).argmax(axis=0)]

    def _logs(self, ends: Floats, labels: Ints, count: int) -> Floats:
        """``(point, cluster)``: the log posterior of each cluster's effect."""
        low, high = (self.scale * ends + self.shift)[:, None] - self.spread * GRID[:, None]
        logs = np.log(ndtr(high) - ndtr(low) + 1e-15)
        return np.array([np.bincount(labels, row, count) for row in logs]) - GRID[:, None] ** 2 / 2


def with_unseen(
    fitted: Floats,
    prior: Intercepts | float,
    clusters: Clusters,
    cells: Cells,
    ends: Ends,
    derivatives: Derivatives,
    rng: np.random.Generator,
) -> Floats:
    """The ``fitted`` effects, and a draw of each later one given its cluster's own ``cells``.

    The ``prior`` is the grid's, or else a precision.
    """
    seen, count = len(fitted), clusters.labels.max() + 1
    if count <= seen:
        return fitted
    cells = clusters.in_order(cells[clusters.labels[cells.rows] >= seen])
    if isinstance(prior, Intercepts):
        drawn = Intercepts(1, 0, prior.spread).effects(clusters, cells, ends, rng)
        return np.r_[fitted, drawn[seen:]]
    effects, precision = np.r_[fitted, np.zeros(count - seen)], np.full(count - seen, prior)
    for _ in range(NEWTON_STEPS if len(cells) else 0):
        score, information = derivatives(cells, effects)
        precision = prior + information[seen:]
        effects[seen:] += (score[seen:] - prior * effects[seen:]) / precision
    effects[seen:] += rng.standard_normal(count - seen) / np.sqrt(precision)
    return effects
