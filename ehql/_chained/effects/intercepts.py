"""Mends a discrete column's random intercepts where clusters are small.

The joint mode of ``θ`` and the effects makes their variance much too small there, as penalised
quasi-likelihood does. So a scale and a shift of the linear predictor, and the effects' standard
deviation, are set by the marginal likelihood on a grid, and the effects are drawn on that grid.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, ndtr

from ehql._base.arrays import Floats, Ints
from ehql._chained.regression.likelihood import Likelihood
from ehql._chained.regression.newton import Draw, Regression
from ehql.interfaces import Cells

GRID = np.linspace(-3.75, 3.75, 21)
# From so many known rows a cluster the joint mode will do. The fit reads about so many rows.
ENOUGH_ROWS, FITTED_ROWS = 7, 5000
# The prior standard deviation of the effects' own, which clusters of one row leave unidentified.
SPREAD_SD = 3.0
# Where the likelihood is flatter than this, a normal approximation would reach too far.
LEAST_CURVATURE = 10.0


@dataclass(frozen=True)
class Intercepts:
    """``error`` is a standard error of the spread, last, and what the other two move with it."""

    scale: float
    shift: float
    spread: float
    error: tuple[float, ...] = (0.0, 0.0, 0.0)

    @classmethod
    def fit(cls, regression: Regression, likelihood: Likelihood) -> "Intercepts | None":
        from scipy.optimize import approx_fprime, minimize

        equation = regression.equation
        if likelihood.clusters is None or not (equation.discrete and equation.clusters):
            return None
        clusters = np.unique(likelihood.clusters[equation.cells.rows], return_inverse=True)[1]
        if not 0 < len(clusters) < ENOUGH_ROWS * (clusters.max(initial=0) + 1):
            return None
        stride = -(-len(clusters) // FITTED_ROWS)
        clusters, skipped = np.divmod(clusters, stride)
        clusters, cells = clusters[skipped == 0], equation.cells[skipped == 0]
        ends = _ends(regression, likelihood, cells, regression.mode[: regression.count])

        def cost(point: Floats) -> float:
            logs = cls(*point)._logs(ends, clusters, 0)
            return float((point[2] / SPREAD_SD) ** 2 / 2 - logsumexp(logs, axis=0).sum())

        bounds = [(0.5, 4), (-3, 3), (0.01, 5)]
        best = minimize(cost, [1.2, 0, 1], bounds=bounds, tol=1e-6).x
        curvatures = approx_fprime(best, lambda point: approx_fprime(point, cost, 1e-4), 1e-3)
        values, vectors = np.linalg.eigh(stride * (curvatures + curvatures.T) / 2)
        along = vectors @ (vectors[2] / np.maximum(values, LEAST_CURVATURE))
        return cls(best[0], best[1], best[2], tuple(along / np.sqrt(along[2])))

    def redraw(
        self, regression: Regression, likelihood: Likelihood, draw: Draw, rng: np.random.Generator
    ) -> Draw:
        assert likelihood.clusters is not None
        cells = regression.equation.cells
        ends = _ends(regression, likelihood, cells, draw.theta)
        noise = np.clip(rng.standard_normal(), -3, 3) * np.array(self.error)
        scale, shift, spread = np.add(noise, [self.scale, self.shift, self.spread])
        own = Intercepts(max(scale, self.scale / 2), shift, spread)
        logs = own._logs(ends, likelihood.clusters[cells.rows], len(draw.effects))
        chosen = GRID[(logs + rng.gumbel(size=logs.shape)).argmax(axis=0)]
        theta = own.scale * draw.theta
        theta[: regression.knots] += shift
        return replace(draw, theta=theta, effects=spread * chosen)

    def _logs(self, ends: Floats, clusters: Ints, count: int) -> Floats:
        """``(point, cluster)``: the log posterior of each cluster's effect."""
        low, high = (self.scale * ends + self.shift)[:, None] - self.spread * GRID[:, None]
        logs = np.log(ndtr(high) - ndtr(low) + 1e-15)
        return (
            np.array([np.bincount(clusters, row, count) for row in logs]) - GRID[:, None] ** 2 / 2
        )


def _ends(regression: Regression, likelihood: Likelihood, cells: Cells, theta: Floats) -> Floats:
    """Each cell's interval, less the fixed part of ``μ``."""
    knots = np.arange(regression.knots)
    mu = likelihood.predict(regression.equation.terms, cells.rows, theta, np.empty(0))[0]
    ends = [np.interp(x, knots, theta[knots], -np.inf, np.inf) for x in (cells.low, cells.high)]
    return np.array(ends) - mu
