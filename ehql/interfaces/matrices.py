"""Correlation matrices: their inverses, and the limits that every prior is truncated to."""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ehql._base.arrays import Floats

# Every prior is truncated to these limits. They keep single-precision latents meaningful, and
# give collinear columns, or values hidden by a sharp threshold, a proper posterior.
SMALLEST_VARIANCE = 1e-5
LARGEST_PARTIAL = 0.999


def invert(corr: Floats) -> tuple[Floats, float] | None:
    """The precision matrix and ``log|C|``, or ``None`` unless ``C`` is positive definite."""
    root, failed = dpotrf(corr, lower=1)
    if failed:
        return None
    log_determinant = 2 * math.fsum(map(math.log, root.diagonal().tolist()))
    inverse_root = dtrtri(root, lower=1, overwrite_c=1)[0]
    return inverse_root.T.dot(inverse_root), log_determinant


def inverse_of(matrix: Floats) -> Floats:
    """The inverse of a matrix that is positive definite, or would be but for rounding."""
    inverted = invert(matrix)
    return np.linalg.inv(matrix) if inverted is None else inverted[0]


def allowed(precision: Floats) -> bool:
    """Whether all conditional variances and partial correlations are within the limits."""
    diagonal = precision.diagonal()
    largest = diagonal.max()
    # A partial correlation r needs two diagonal entries of at least 1/(1 - r²).
    if largest * (1 - LARGEST_PARTIAL**2) < 1:
        return True
    if not largest * SMALLEST_VARIANCE <= 1:
        return False
    # Only the diagonal itself may pass the limit.
    beyond = precision * precision > (LARGEST_PARTIAL**2 * diagonal)[:, None] * diagonal
    return int(np.count_nonzero(beyond)) <= len(diagonal)


def to_correlation(covariance: Floats) -> Floats:
    scale = 1 / np.sqrt(covariance.diagonal())
    corr = covariance * np.outer(scale, scale)
    np.fill_diagonal(corr, 1.0)
    return corr
