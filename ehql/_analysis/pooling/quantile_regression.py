"""Quantile regression, solved as a linear programme.

statsmodels reweights least squares, which only approaches the minimum. This is the interior
point method of Portnoy and Koenker (1997), with Mehrotra's predictor and corrector.
"""

import numpy as np
from scipy.special import ndtri

from ehql._analysis.pooling.survey import Sample
from ehql._base.errors import EhqlError

_MOST_STEPS = 500
# The corrector assumes a whole step, and with short ones can cycle. A step under this gives way to
# a plain one, toward the central path at half the gap.
_SHORT_STEP = 0.1


def quantile_regression(
    basis: np.ndarray, y: np.ndarray, sample: Sample | None, tau: float
) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
    """Coefficients, their covariance and any warnings, for an orthonormal basis X (row, term).

    The covariance is Hendricks and Koenker's (1992) sandwich, τ (1 - τ) (X'FX)⁻¹ X'X (X'FX)⁻¹.
    F holds each row's density at its quantile, 2h over the gap between the fits at τ ± h.

    A survey's weights W multiply the rows' losses. A row's influence is then
    (X'WFX)⁻¹ x w (τ - [residual < 0]), and h is that of Kish's effective number of rows.
    """
    centre = basis.T @ y
    residuals = y - basis @ centre
    weights = np.ones(len(y)) if sample is None else sample.weights / sample.weights.mean()
    scale = (weights * np.abs(residuals)).mean()
    if scale <= 1e-13 * np.abs(y).max():
        return centre, np.zeros((len(centre), len(centre))), ()
    residuals /= scale

    h = _bandwidth(weights.sum() ** 2 / (weights @ weights), tau)
    # The check loss is homogeneous, so weighting a row's loss is scaling the row.
    x, target = basis * weights[:, None], residuals * weights
    low, middle, high = (solve(x, target, level) for level in (tau - h, tau, tau + h))
    gaps = basis @ (high - low)
    density = np.divide(2 * h, gaps, out=np.zeros_like(gaps), where=gaps > 1e-7)
    information = (x.T * density) @ basis
    if np.linalg.matrix_rank(information, rtol=1e-11, hermitian=True) < len(centre):
        raise EhqlError(
            f"The regression for quantile {tau:g} has no standard errors, because the response "
            "ties there or too few rows lie near it. Choose a more central quantile, merge rare "
            "levels, or model a response with few values by a GLM."
        )
    bread = scale * np.linalg.inv(information)

    warnings: tuple[str, ...] = ()
    residuals -= basis @ middle
    on_the_fit = np.abs(residuals) < 1e-7
    ties = np.count_nonzero(on_the_fit) - len(centre)
    if ties > h * len(y):
        warnings = (
            f"The response ties heavily at its fitted {tau:g} quantile, so the standard errors, "
            "which assume a continuous response, are unreliable. Consider a GLM.",
        )
    if sample is None:
        return centre + scale * middle, tau * (1 - tau) * bread @ bread, warnings
    # Rounding must not decide the side of a row that the fit passes through.
    below = np.where(on_the_fit, 0.5, residuals < 0)
    return centre + scale * middle, sample.covariance(x * (tau - below)[:, None] @ bread), warnings


def solve(x: np.ndarray, y: np.ndarray, tau: float) -> np.ndarray:
    """The b that minimises the check loss of y - Xb, for y of about unit scale.

    The dual maximises y'a subject to X'a = (1 - τ) X'1 and 0 <= a <= 1. With s = 1 - a and the
    residual split as y - Xb = w - z, Newton steps drive a·z and s·w to zero together. Where
    several b tie for the minimum, the answer lies among them and not at a corner.
    """
    n = len(y)
    b = np.zeros(x.shape[1])
    dual = np.stack([np.full(n, 1 - tau), np.full(n, tau)])  # a, s
    parts = np.stack([np.maximum(-y, 0), np.maximum(y, 0)]) + 0.1  # z, w
    for _ in range(_MOST_STEPS):
        products = dual * parts
        gap = products.sum()
        if gap < 1e-13 * n:
            return b
        ratios = parts / dual
        weights = 1 / (ratios[0] + ratios[1])
        inverse = np.linalg.pinv((x.T * weights) @ x, rtol=1e-15, hermitian=True)
        drift = dual[0] - (1 - tau)

        change = -parts
        for stage in ("predict", "correct", "centre"):
            pull = change[0] - change[1]
            d_b = inverse @ (x.T @ (weights * pull + drift))
            d_a = weights * (pull - x @ d_b)
            d_dual = np.stack([d_a, -d_a])
            d_parts = change - ratios * d_dual
            dual_step, step = _step(dual, d_dual), _step(parts, d_parts)
            new_dual, new_parts = dual + dual_step * d_dual, parts + step * d_parts
            if stage == "predict":
                target = (np.vdot(new_dual, new_parts) / gap) ** 3 * gap / (2 * n)
                change = (target - products - d_dual * d_parts) / dual
            elif max(dual_step, step) >= _SHORT_STEP:
                break
            else:
                change = (gap / (4 * n) - products) / dual
        b, dual, parts = b + step * d_b, new_dual, new_parts
    raise EhqlError(f"The regression for quantile {tau:g} did not converge. Try fewer terms.")


def _step(values: np.ndarray, direction: np.ndarray) -> float:
    """The longest step, up to a whole one, that keeps the values positive."""
    return 0.999 / max(0.999, -(direction / values).min())


def _bandwidth(n: float, tau: float) -> float:
    """Hall and Sheather's (1988) bandwidth, halved until τ ± h are probabilities."""
    z = ndtri(tau)
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    h = float(1.5 * (ndtri(0.975) * density) ** 2 / (n * (2 * z * z + 1))) ** (1 / 3)
    while h >= min(tau, 1 - tau):
        h /= 2
    return h
