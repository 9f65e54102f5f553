"""Truncated normal draws and bivariate normal probabilities, right far into the tails.

A *strip* is the event ``a < X <= b, Y <= c`` for standard normals with correlation ``r``. On it,
``X`` has the log-concave density ``φ(x) Φ((c - rx)/s)``, where ``s = √(1 - r²)``.
"""

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri_exp, owens_t

from ehql.interfaces import Floats

FAR = 1e4
# Owen's T has an absolute error, so a smaller probability is integrated on the log scale.
SMALL = 1e-7
MOST_TRIES = 5000


def log_density(x: Floats) -> Floats:
    return -x * x / 2 - np.log(2 * np.pi) / 2


def _lower_side(a: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
    """``log Φ`` at both ends, of the interval or of its mirror image if that lies lower."""
    sign = np.where(a > -b, -1.0, 1.0)
    low, high = np.minimum(sign * a, sign * b), np.maximum(sign * a, sign * b)
    return log_ndtr(low), log_ndtr(high), sign


def log_interval(a: Floats, b: Floats) -> Floats:
    """``log P(a < X <= b)``."""
    low, high, _ = _lower_side(a, b)
    with np.errstate(divide="ignore"):
        return high + np.log(-np.expm1(low - high))


def truncated(a: Floats, b: Floats, rng: np.random.Generator) -> Floats:
    """Standard normals truncated to ``(a, b]``, by the inverse CDF."""
    low, high, sign = _lower_side(a, b)
    u = rng.random(len(a)) + 2.0**-54
    return np.clip(sign * ndtri_exp(high + np.log(u + (1 - u) * np.exp(low - high))), a, b)


def log_strip(a: Floats, b: Floats, c: Floats, r: float) -> Floats:
    """The log probability of each strip."""
    probability = _corner(b, c, r) - _corner(a, c, r)
    result = np.log(np.maximum(probability, SMALL))
    small = np.flatnonzero(probability < SMALL)
    for rows in np.array_split(small, len(small) // 1000 + 1):
        result[rows] = _integrate_strip(a[rows], b[rows], c[rows], r)
    return result


def draw_strip(
    a: Floats, b: Floats, c: Floats, r: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """``(X, Y)`` given each strip.

    ``log Φ`` is concave, so its tangent at the mode gives ``X`` a normal envelope. A try succeeds
    with a chance of the order of ``s``, which is at least 0.04, so the tries never run out.
    """
    s = np.sqrt(1 - r * r)
    mode = _strip_mode(a, b, c, r)
    level, slope = _selection(mode, c, r)
    x, left = mode.copy(), np.arange(len(a))
    for _ in range(MOST_TRIES):
        if not len(left):
            break
        x[left] = slope[left] + truncated(a[left] - slope[left], b[left] - slope[left], rng)
        tangent = level[left] + slope[left] * (x[left] - mode[left])
        shortfall = tangent - log_ndtr((c[left] - r * x[left]) / s)
        left = left[rng.standard_exponential(len(left)) < shortfall]
    return x, r * x + s * truncated(np.full(len(x), -FAR), (c - r * x) / s, rng)


def _corner(h: Floats, k: Floats, r: float) -> Floats:
    """``P(X <= h, Y <= k)``, by Owen's (1956) formula."""
    h, k = np.where(h == 0, 1e-100, h), np.where(k == 0, 1e-100, k)
    s = np.sqrt(1 - r * r)
    turns = owens_t(h, (k - r * h) / (h * s)) + owens_t(k, (h - r * k) / (k * s))
    return (ndtr(h) + ndtr(k) - (h * k < 0)) / 2 - turns


def _selection(x: Floats, c: Floats, r: float) -> tuple[Floats, Floats]:
    """``log P(Y <= c | X = x)``, and its derivative."""
    s = np.sqrt(1 - r * r)
    t = (c - r * x) / s
    level = log_ndtr(t)
    return level, -r / s * np.exp(log_density(t) - level)


def _strip_mode(a: Floats, b: Floats, c: Floats, r: float) -> Floats:
    """By bisection: the unconstrained mode is no further out than ``|c| + 4``."""
    low, high = -np.abs(c) - 4, np.abs(c) + 4
    for _ in range(20):
        middle = (low + high) / 2
        rising = _selection(middle, c, r)[1] > middle
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    return np.clip((low + high) / 2, a, b)


def _integrate_strip(a: Floats, b: Floats, c: Floats, r: float) -> Floats:
    """Gauss-Legendre on each side of the mode, as far as the integrand has any mass."""
    nodes, weights = np.polynomial.legendre.leggauss(64)
    mode = _strip_mode(a, b, c, r)
    slope = _selection(mode, c, r)[1] - mode
    terms = []
    for sign, end in ((-1, a), (1, b)):
        reach = np.minimum(np.abs(end - mode), 30 / (np.maximum(-sign * slope, 0) + 4))
        for near, far in ((0, 0.1), (0.1, 0.4), (0.4, 1)):
            x = mode + sign * reach * (near + (far - near) * (nodes[:, None] + 1) / 2)
            with np.errstate(divide="ignore"):
                widths = np.log(weights[:, None] * reach * (far - near) / 2)
            terms.append(widths + log_density(x) + _selection(x, c, r)[0])
    return logsumexp(np.concatenate(terms), axis=0)
