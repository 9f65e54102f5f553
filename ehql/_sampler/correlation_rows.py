"""Move 3 for tables with few rows: the correlation matrix one row at a time.

With ``A`` the matrix without row and column ``j``, that row is ``Aβ``, and

    z_j | z_-j ~ N(β'z_-j, σ²),   σ² = 1 - β'Aβ

``A`` is fixed, so the Jacobian is constant and ``β`` has the log density

    -(n/2) log σ² - (S_jj - 2β'S_-j,j + β'S_-j β)/2σ² + log prior(C)

A slice step needs no tuning, and works with no rows at all, where the whole-matrix move
cannot find a metric.
"""

import numpy as np

from ehql._arrays import Floats
from ehql._sampler.nesting import NO_NESTING, Nesting
from ehql._sampler.slice import slice_step
from ehql._sampler.support import allowed, log_prior
from ehql.interfaces import Prior


def draw_rows(
    corr: Floats,
    scatter: Floats,
    n: int,
    prior: Prior,
    rng: np.random.Generator,
    nesting: Nesting = NO_NESTING,
) -> Floats:
    """Update each row in turn."""
    precision = np.linalg.inv(corr)
    for j in range(len(corr)):
        corr, precision = _draw_row(j, corr, precision, scatter, n, prior, nesting, rng)
    return corr


def _draw_row(
    j: int,
    corr: Floats,
    precision: Floats,
    scatter: Floats,
    n: int,
    prior: Prior,
    nesting: Nesting,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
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
        return log_prior(prior, parts[0]) + nesting.log_density(parts[1]) - deviance / 2

    # A ridge regression, whose penalty has the spread of a uniform β in the ellipsoid β'Aβ < 1.
    penalty = (len(corr) + 1) * others
    explained = cross @ np.linalg.solve(gram + others, cross)
    variance = (scatter[j, j] - explained + 1) / (max(n - len(rest), 0) + 2)
    curvature = gram / variance + penalty
    centre = np.linalg.solve(curvature, cross / variance)
    beta = slice_step(log_density, -precision[rest, j] / precision[j, j], centre, curvature, rng)
    parts = assemble(beta)
    return (corr, precision) if parts is None else parts[:2]
