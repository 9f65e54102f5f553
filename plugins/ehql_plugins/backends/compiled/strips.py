"""The rare rows of move 4: strips too improbable for the vectorised formulas.

A strip is ``a < X <= b, Y <= c``, as in the reference backend's `normal`.
"""

import math

import numpy as np

from ehql_plugins.backends.compiled.jit import helper
from ehql_plugins.backends.compiled.random import FAR, truncated, uniform
from ehql_plugins.backends.compiled.special import LOG_ROOT_2PI, log_cdf_and_slope
from ehql_plugins.backends.reference.normal import MOST_TRIES

NODES, WEIGHTS = np.polynomial.legendre.leggauss(6)


@helper
def _selection(x: float, c: float, r: float, s: float) -> tuple[float, float]:
    """``log P(Y <= c | X = x)``, and its derivative."""
    level, slope = log_cdf_and_slope((c - r * x) / s)
    return level, -r / s * slope


@helper
def _mode(a: float, b: float, c: float, r: float, s: float) -> float:
    """Newton's method. The slope is monotone and bends one way, so it converges from anywhere."""
    x = min(max(r * min(c, 0.0), a), b)
    for _ in range(30):
        t = (c - r * x) / s
        ratio = log_cdf_and_slope(t)[1]
        step = (-r / s * ratio - x) / (1 + (r / s) ** 2 * min(max(ratio * (ratio + t), 0.0), 1.0))
        x, before = min(max(x + step, a), b), x
        if abs(x - before) < 0.05 * s:
            break
    return x


@helper
def _log_probability(a: float, b: float, c: float, r: float, s: float) -> float:
    """Gauss-Legendre panels outward from the mode, each narrow beside the integrand's scale."""
    mode = _mode(a, b, c, r, s)
    peak, total = _selection(mode, c, r, s)[0] - mode * mode / 2, 0.0
    for sign, end in ((-1.0, a), (1.0, b)):
        x = mode
        for _ in range(1000):
            level, slope = _selection(x, c, r, s)
            width = min(2 / (1 / s + abs(slope - x) / 2), sign * (end - x))
            if width <= 1e-14 or level - x * x / 2 < peak - 22:
                break
            for k in range(len(NODES)):
                y = x + sign * width * (NODES[k] + 1) / 2
                height = math.exp(_selection(y, c, r, s)[0] - y * y / 2 - peak)
                total += WEIGHTS[k] * width / 2 * height
            x += sign * width
    return peak + math.log(total) - LOG_ROOT_2PI


@helper
def score_strip(a: float, b: float, c: float, r: float) -> tuple[float, float, float, float, float]:
    """The log probability, and its derivatives by ``a``, ``b``, ``c`` and ``r``."""
    s = math.sqrt(1 - r * r)
    total = _log_probability(a, b, c, r, s)
    scale = total + LOG_ROOT_2PI
    level_a, slope_a = log_cdf_and_slope((c - r * a) / s)
    level_b, slope_b = log_cdf_and_slope((c - r * b) / s)
    by_a, by_b = -math.exp(level_a - a * a / 2 - scale), math.exp(level_b - b * b / 2 - scale)
    low, high = (a - r * c) / s, (b - r * c) / s
    if low > -high:
        low, high = -high, -low
    low, high = log_cdf_and_slope(low)[0], log_cdf_and_slope(high)[0]
    by_c = math.exp(high - c * c / 2 - scale) * -math.expm1(low - high)
    return total, by_a, by_b, by_c, (by_a * slope_a + by_b * slope_b) / s


@helper
def draw_strip(a: float, b: float, c: float, r: float, stream: int) -> tuple[float, float]:
    """``(X, Y)`` given the strip, by rejection from the tangent at the mode."""
    s = math.sqrt(1 - r * r)
    x = mode = _mode(a, b, c, r, s)
    level, slope = _selection(mode, c, r, s)
    for attempt in range(MOST_TRIES):
        x = slope + truncated(a - slope, b - slope, uniform(stream, 2 * attempt + 1))
        shortfall = level + slope * (x - mode) - _selection(x, c, r, s)[0]
        if math.log(uniform(stream, 2 * attempt + 2)) < -shortfall:
            break
    return x, r * x + s * truncated(-FAR, (c - r * x) / s, uniform(stream, 0))
