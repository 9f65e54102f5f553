"""Move 3, one row of the correlation matrix at a time.

With ``A`` the matrix without row and column ``j``, that row is ``Aβ``, and

    z_j | z_-j ~ N(β'z_-j, σ²),   σ² = 1 - β'Aβ

``A`` is fixed, so the Jacobian is constant and ``β`` has the log density

    -(n/2) log σ² - (S_jj - 2β'S_-j,j + β'S_-j β)/2σ² + log prior(C)

A slice step needs no tuning, and works with few rows or none, where the whole-matrix move
cannot find a metric. It also serves a latent that is unconstrained in most rows: with ``S`` and
``n`` taken over the other rows only, those cells are integrated out, and no longer hold ``β``
back. They must then be redrawn before anything else looks at them.
"""

from collections.abc import Sequence

import numpy as np

from ehql._base.arrays import Floats
from ehql._copula.moves.identifying import IdentifyingPrior
from ehql._copula.moves.priors import log_prior
from ehql.interfaces import Prior
from ehql.interfaces.matrices import allowed
from ehql.interfaces.slice import slice_step


def draw_rows(
    corr: Floats,
    scatter: Floats,
    n: int,
    prior: Prior,
    rng: np.random.Generator,
    identifying: IdentifyingPrior | None = None,
    rows: Sequence[int] | None = None,
) -> Floats:
    """Update these rows in turn, or else all."""
    precision = np.linalg.inv(corr)
    for j in range(len(corr)) if rows is None else rows:
        corr, precision = draw_row(j, corr, precision, scatter, n, prior, identifying, rng)
    return corr


def draw_row(
    j: int,
    corr: Floats,
    precision: Floats,
    scatter: Floats,
    n: int,
    prior: Prior,
    identifying: IdentifyingPrior | None,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Update row ``j``, and return the new ``C`` and its inverse."""
    rest = np.delete(np.arange(len(corr)), j)
    block = np.ix_(rest, rest)
    others, gram, cross = corr[block], scatter[block], scatter[rest, j]
    without = precision - np.outer(precision[j], precision[j]) / precision[j, j]

    def assemble(beta: Floats) -> tuple[Floats, Floats, float] | None:
        row = others @ beta
        variance = 1 - float(beta @ row)
        if variance <= 0:
            return None
        matrix, residual = corr.copy(), np.ones(len(corr))
        matrix[j, rest] = matrix[rest, j] = row
        residual[rest] = -beta
        return matrix, without + np.outer(residual, residual / variance), variance

    def log_density(beta: Floats) -> float:
        parts = assemble(beta)
        if parts is None or not allowed(parts[1]):
            return -np.inf
        squares = scatter[j, j] - 2 * beta @ cross + beta @ gram @ beta
        deviance = n * np.log(parts[2]) + squares / parts[2]
        nested = identifying.log_density(*parts[:2]) if identifying else 0.0
        return log_prior(prior, parts[0]) + nested - deviance / 2

    # A ridge regression, whose penalty has the spread of a uniform β in the ellipsoid β'Aβ < 1.
    penalty = (len(corr) + 1) * others
    explained = cross @ np.linalg.solve(gram + others, cross)
    variance = (scatter[j, j] - explained + 1) / (max(n - len(rest), 0) + 2)
    curvature = gram / variance + penalty
    if identifying:
        curvature += identifying.curvature(corr, j) / variance
    centre = np.linalg.solve(curvature, cross / variance)
    beta = slice_step(log_density, -precision[rest, j] / precision[j, j], centre, curvature, rng)
    parts = assemble(beta)
    return (corr, precision) if parts is None else parts[:2]
